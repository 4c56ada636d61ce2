//! What `Router::new` knows about the service at a leaf, so that it can check it.

use std::any::Any;

use crate::Router;
use crate::table::{EndpointTarget, Need};

#[derive(Clone)]
pub(crate) enum ServiceKind {
    Handler,
    Redirect,
    Router(Router),
    #[cfg(feature = "files")]
    Files(crate::Files),
    Other,
}

impl ServiceKind {
    pub(super) fn of(service: &dyn Any) -> Self {
        #[cfg(feature = "files")]
        if let Some(files) = service.downcast_ref::<crate::Files>() {
            return Self::Files(files.clone());
        }
        #[cfg(feature = "reload")]
        if let Some(reloadable) = service.downcast_ref::<crate::Reloadable>() {
            return Self::Router(reloadable.current());
        }
        service.downcast_ref().cloned().map_or(Self::Other, Self::Router)
    }

    pub(crate) fn router(&self) -> Option<&Router> {
        if let Self::Router(router) = self { Some(router) } else { None }
    }

    /// The needs that a router's handlers have of the router around it.
    pub(super) fn needs(&self) -> Vec<Need> {
        self.router().map(|router| router.table().open_needs.clone()).unwrap_or_default()
    }

    pub(crate) fn callee(&self) -> EndpointTarget {
        match self {
            Self::Handler => EndpointTarget::Handler,
            Self::Redirect => EndpointTarget::Redirect,
            Self::Router(router) => crate::router::dispatch::target_of(router),
            #[cfg(feature = "files")]
            Self::Files(_) => EndpointTarget::Service,
            Self::Other => EndpointTarget::Service,
        }
    }
}
