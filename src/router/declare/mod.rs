//! The types with which users declare their routes: `Group`, `Route` and `Resource`.
//!
//! They are plain data. Their methods never fail or panic: a mistake is recorded, and `compile` reports it when
//! `Router::new` runs. Begin with `group.rs`.

mod group;
mod layer;
mod leaf_service;
mod resource;
mod route;
mod settings;

pub use group::Group;
pub(crate) use layer::{ErasedLayer, LayerFactory};
pub use layer::{HttpLayer, IntoLayer};
pub(crate) use leaf_service::HandlerOrService;
pub use resource::{Action, Resource};
pub use route::Route;
pub(crate) use route::{Destination, FirstInputArgument, Methods, RouteTarget};
pub(crate) use settings::{Located, SharedSettings};

pub use crate::extract::arguments::Handler;
