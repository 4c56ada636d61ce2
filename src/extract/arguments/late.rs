//! The arguments that move a part out of the request. They are read last, wherever they stand among the others.

use futures_util::future::BoxFuture;
use http::HeaderMap;

use super::built_in::take_stream;
use crate::message::{Body, Request, Response};

/// The placeholder of a late argument, which `fill` replaces with the real value.
pub enum Late<'a> {
    #[cfg_attr(not(feature = "axum"), allow(dead_code))]
    Body(&'a mut dyn TakesBody),
    /// This crate's `Body`, which takes the stream once every other reader has had its copy.
    Stream(&'a mut Body),
    Headers(&'a mut HeaderMap),
    Request(&'a mut Request),
}

pub trait TakesBody: Send {
    /// Unless it `owns` the body, it must leave that as it was.
    fn take<'a>(
        &'a mut self,
        req: &'a mut Request,
        owns: bool,
    ) -> BoxFuture<'a, Result<(), Response>>;
}

/// A part of the request is moved if one argument alone wants it, and otherwise copied.
pub(super) async fn fill(req: &mut Request, all: &mut [Option<Late<'_>>]) -> Result<(), Response> {
    let bodies = all.iter().flatten().filter(|late| !matches!(late, Late::Headers(_))).count();
    let headers = all
        .iter()
        .flatten()
        .filter(|late| matches!(late, Late::Headers(_) | Late::Request(_)))
        .count();
    for late in all.iter_mut() {
        if let Some(Late::Body(reader)) = late {
            reader.take(req, bodies == 1).await?;
        }
    }
    for late in all.iter_mut() {
        match late {
            Some(Late::Headers(place)) if headers == 1 => std::mem::swap(*place, req.headers_mut()),
            Some(Late::Headers(place)) => place.clone_from(req.headers()),
            Some(Late::Stream(place)) => **place = take_stream(req),
            Some(Late::Body(_) | Late::Request(_)) | None => {}
        }
    }
    for late in all {
        if let Some(Late::Request(place)) = late {
            std::mem::swap(*place, req);
        }
    }
    Ok(())
}
