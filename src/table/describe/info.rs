//! What is known about one route.

use std::fmt;
use std::panic::Location;
use std::sync::Arc;

use http::Method;

use super::{DataList, DataType, Need};
use crate::matcher::condition::{Condition, Conditions};
use crate::matcher::pattern::Pattern;

/// A route as it was declared: what [`Router::routes`](crate::Router::routes) lists and what a
/// request matched. Clones are cheap.
#[derive(Clone)]
pub struct RouteInfo {
    /// The names of the host's parameters, then the path's. Equal lists are shared.
    pub(crate) params: Arc<[Box<str>]>,
    pub(crate) kind: EndpointKind,
    /// Which `format_errors` its hooks hold. Every request asks, so it is kept at hand.
    pub(crate) formatter_kind: FormatterKind,
    pub(crate) details: Arc<EndpointDetails>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum EndpointKind {
    Route,
    Mount,
    /// Not a route: stands for a group when a request misses.
    Group,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FormatterKind {
    None,
    Plain,
    /// It wants to know something of the request.
    ReadsRequest,
}

/// What an endpoint passes its requests to.
#[derive(Clone)]
pub(crate) enum EndpointTarget {
    Handler,
    Redirect,
    /// A service, which may have a router inside it.
    Service,
    /// A service with a check for `Router::new` to run, which fails with advice.
    CheckedService(Arc<dyn Fn() -> Result<(), String> + Send + Sync>),
    Router(Arc<RouterSummary>),
}

/// The facts about a router that a router around it needs. They do not keep the inner router alive, since a
/// `Reloadable` may replace it.
pub(crate) struct RouterSummary {
    /// The types of `data` that no handler takes as an argument.
    pub(crate) data_for_layers: Vec<DataType>,
    /// The handlers' needs that depend on where the router is mounted.
    pub(crate) open_needs: Vec<Need>,
}

impl EndpointTarget {
    pub(crate) fn is_service(&self) -> bool {
        !matches!(self, Self::Handler | Self::Redirect)
    }

    pub(crate) fn router(&self) -> Option<&RouterSummary> {
        if let Self::Router(router) = self { Some(router) } else { None }
    }

    pub(crate) fn open_needs(&self) -> Vec<Need> {
        self.router().map(|router| router.open_needs.clone()).unwrap_or_default()
    }
}

pub(crate) struct EndpointDetails {
    pub(crate) method: Option<Method>,
    pub(crate) host: Option<Arc<str>>,
    pub(crate) host_pattern: Option<Arc<Pattern>>,
    pub(crate) pattern: Box<str>,
    pub(crate) name: Option<Box<str>>,
    pub(crate) handler: &'static str,
    pub(crate) target: EndpointTarget,
    pub(crate) conditions: Conditions,
    pub(crate) layers: Arc<[Arc<str>]>,
    pub(crate) data: DataList,
    pub(crate) hooks: DataList,
    pub(crate) location: &'static Location<'static>,
    pub(crate) group: u32,
    pub(crate) host_params: usize,
    /// A bit for each of the path's parameters, set if it is a catch-all.
    pub(crate) catch_all_mask: u32,
    /// A bit for each of the path's parameters, set if it has no constraint.
    pub(crate) unconstrained_mask: u32,
    /// A catch-all, a mount or a user's fallback: something that may hand the path to a file server.
    pub(crate) takes_any_path: bool,
    /// What an adapter has worked out about the route, for as long as the route lasts.
    #[cfg(feature = "axum")]
    pub(crate) adapter_cache: std::sync::OnceLock<Box<dyn std::any::Any + Send + Sync>>,
}

impl RouteInfo {
    /// The whole pattern as written, prefixes included. For a mount, its prefix.
    pub fn pattern(&self) -> &str {
        &self.details.pattern
    }

    /// The method, or `None` for a route or mount that takes any.
    pub fn method(&self) -> Option<&Method> {
        self.details.method.as_ref()
    }

    /// The name, with the prefixes that its groups add.
    pub fn name(&self) -> Option<&str> {
        self.details.name.as_deref()
    }

    /// The host pattern, as written.
    pub fn host(&self) -> Option<&str> {
        self.details.host.as_deref()
    }

    /// Its own [conditions](crate::When) and those of its groups, in an order of their own.
    ///
    /// ```
    /// use tower_trie::{Condition, Group, Router, When};
    ///
    /// let router = Router::new(Group::new().when(When::has_header("X-Beta")).get("/", async || {}))?;
    /// let route = router.routes().next().unwrap();
    /// assert!(route.conditions().eq([Condition::Header { name: "x-beta", value: None }]));
    /// # Ok::<(), tower_trie::BuildError>(())
    /// ```
    pub fn conditions(&self) -> impl Iterator<Item = Condition<'_>> {
        self.details.conditions.iter()
    }

    /// Whether this is a [mounted](crate::Group::mount) service.
    pub fn is_mount(&self) -> bool {
        self.kind == EndpointKind::Mount
    }

    /// The innermost value of this type that the route or its groups were given.
    pub fn data<T: 'static>(&self) -> Option<&T> {
        self.details.data.get()
    }

    /// Every value of this type, from the outermost group's to the route's own.
    pub fn all_data<T: 'static>(&self) -> impl Iterator<Item = &T> {
        self.details.data.all()
    }

    /// The type names of all its `data`. Like [`std::any::type_name`], they are meant for people.
    pub fn data_types(&self) -> impl Iterator<Item = &'static str> {
        self.details.data.type_names()
    }

    /// The type name of the handler or service, meant for people.
    pub fn handler(&self) -> &'static str {
        self.details.handler
    }

    /// The layers that a request passes after it is matched, outermost first. A
    /// [named](crate::Group::layer_named) layer shows its name, a `before` or an `after` its function, and any
    /// other its type.
    pub fn layers(&self) -> impl Iterator<Item = &str> {
        self.details.layers.iter().map(|label| &**label)
    }

    /// The file and line that declared the route.
    pub fn location(&self) -> &'static Location<'static> {
        self.details.location
    }

    pub(crate) fn as_route(&self) -> Option<&Self> {
        Some(self).filter(|it| it.kind != EndpointKind::Group)
    }

    pub(crate) fn has_conditions(&self) -> bool {
        !self.details.conditions.is_empty()
    }

    /// The method as listings and errors show it.
    pub(crate) fn method_label(&self) -> &str {
        match self.method() {
            Some(method) => method.as_str(),
            None if self.is_mount() => "MOUNT",
            None => "ANY",
        }
    }
}

/// The method, host, pattern and any conditions, as in `GET /users/{id} when accepts text/csv`.
impl fmt::Display for RouteInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}{}", self.method_label(), self.host().unwrap_or_default(), self.pattern())?;
        if self.has_conditions() {
            write!(f, " when {}", self.details.conditions)?;
        }
        Ok(())
    }
}

impl fmt::Debug for RouteInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RouteInfo")
            .field("method", &self.method())
            .field("host", &self.host())
            .field("pattern", &self.pattern())
            .field("conditions", &Vec::from_iter(self.conditions()))
            .field("name", &self.name())
            .finish_non_exhaustive()
    }
}

/// Drops the module paths from a type name: `a::B<c::D>` becomes `B<D>`.
pub(crate) fn short_type_name(full: &str) -> String {
    let mut full = full.replace("::{{closure}}", "{closure}");
    // An item that is declared in a closure or an async function has a name of its own.
    while full.contains("{closure}::") {
        full = full.replace("{closure}::", "::");
    }
    let pieces = full.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_' && c != ':');
    pieces.filter_map(|piece| piece.rsplit("::").next()).collect()
}
