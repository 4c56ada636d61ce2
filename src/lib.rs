#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "axum")]
pub mod axum;
mod compile;
mod declare;
mod dispatch;
#[cfg(feature = "files")]
mod files;
mod message;
pub mod middleware;
#[cfg(feature = "openapi")]
pub mod openapi;
mod path;
mod pattern;
#[cfg(feature = "proxy")]
mod proxy;
mod seam;
#[cfg(feature = "serve")]
mod serve;
mod stack;
mod table;
mod trie;

pub use compile::BuildError;
pub use declare::{Action, Group, Handler, HttpLayer, Resource, Route};
#[cfg(feature = "reload")]
pub use dispatch::Reloadable;
pub use dispatch::{Router, RouterBuilder};
#[cfg(feature = "files")]
pub use files::Files;
pub use http;
#[cfg(any(feature = "serve", feature = "proxy"))]
pub use message::Shutdown;
pub use message::{
    Body, BodyError, BodyLimit, Html, IntoResponse, Params, PeerAddr, Redirect, Rejection,
    RejectionKind, Request, RequestExt, Response, ResponseExt,
};
#[cfg(feature = "json")]
pub use message::{Json, problem_json};
#[cfg(feature = "proxy")]
pub use proxy::{InvalidUpstream, Proxy};
#[cfg(feature = "serve")]
pub use serve::{Listener, Serve, serve};
pub use stack::{HttpService, Inner, ResponseFuture};
pub use table::{Match, ParamInfo, RouteInfo, Routes, TrailingSlash, UrlError, UrlParams};
