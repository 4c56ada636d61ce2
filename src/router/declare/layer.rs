//! Stores tower layers of any type in one form, and gives each a label for the route listing.

use std::any::type_name;
use std::sync::{Arc, Mutex, PoisonError};

use tower::Layer;

use crate::extract::arguments::Sealed;
use crate::stack::{BoxedService, HttpService, Inner};
use crate::table::{DataList, LayerInfo, LayerSignature, RouteInfo, short_type_name};

/// A [`tower::Layer`] that a group or a route can use: it is `Send`, and turns an [`Inner`] into an [`HttpService`].
///
/// This trait is implemented for every such type. Examples are the layers of tower and tower-http, tuples and
/// `ServiceBuilder`s of those layers, and [`from_fn`](crate::middleware::from_fn). Write `impl HttpLayer` to return a
/// layer from a function:
///
/// ```
/// use tower::limit::ConcurrencyLimitLayer;
/// use tower::load_shed::LoadShedLayer;
/// use tower_trie::{Group, HttpLayer};
///
/// fn public_api() -> impl HttpLayer {
///     (LoadShedLayer::new(), ConcurrencyLimitLayer::new(100))
/// }
///
/// let api = Group::new().layer(public_api());
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a tower layer that the router can use",
    note = "it must be a `Send` `tower::Layer` that makes a `Clone + Send` service of `tower_trie::Request`s",
    note = "`provide`, `around` and `provided_by` make an `IntoLayer`, which only a group, a route or a resource takes"
)]
pub trait HttpLayer: Layer<Inner, Service: HttpService> + Send + 'static {}

#[diagnostic::do_not_recommend]
impl<L: Layer<Inner, Service: HttpService> + Send + 'static> HttpLayer for L {}

/// Anything that [`Group::layer`](crate::Group::layer) and the like accept: an [`HttpLayer`], or middleware from
/// [`provide`](crate::middleware::provide), [`around`](crate::middleware::around) or
/// [`provided_by`](crate::middleware::provided_by).
///
/// Write `impl IntoLayer` to return such middleware from a function:
///
/// ```
/// use tower_trie::http::{HeaderMap, StatusCode};
/// use tower_trie::middleware::provide;
/// use tower_trie::{Group, IntoLayer};
///
/// fn require_header(name: &'static str) -> impl IntoLayer {
///     provide(async move |headers: HeaderMap| headers.get(name).map(drop).ok_or(StatusCode::BAD_REQUEST))
/// }
///
/// let api = Group::new().layer(require_header("api-version"));
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a layer that the router can use",
    note = "it must be a `Send` `tower::Layer` that makes a `Clone + Send` service of `tower_trie::Request`s",
    note = "wrap an `async fn(Request, Next)` in `middleware::from_fn`, and a layer for axum's `Request` \
            in `tower_trie::axum::layer`",
    note = "if its service is not `Clone`, as with `RateLimitLayer`, pass `(BufferLayer::new(n), layer)`",
    note = "`provide`, `around` and `provided_by` cannot be inside another layer; call `layer` once for each"
)]
pub trait IntoLayer: Send + 'static {
    /// Describes the arguments that the layer takes and the value that it passes to handlers. Returns `None` for a
    /// plain tower layer. This function takes no `self`, because `Router::new` must check the layers of `layer_each`
    /// before it creates them.
    #[doc(hidden)]
    fn signature(_: Sealed) -> Option<LayerSignature>;

    #[doc(hidden)]
    fn into_layer(self, _: Sealed) -> impl HttpLayer;
}

#[diagnostic::do_not_recommend]
impl<L: HttpLayer> IntoLayer for L {
    fn signature(_: Sealed) -> Option<LayerSignature> {
        None
    }

    fn into_layer(self, _: Sealed) -> impl HttpLayer {
        self
    }
}

type WrapShared = dyn Fn(Inner) -> BoxedService + Send + Sync;
type WrapPerRoute = dyn Fn(&RouteInfo, Inner) -> BoxedService + Send + Sync;

/// The function that wraps a service in a layer.
#[derive(Clone)]
pub(crate) enum LayerFactory {
    /// Called once, so that all the routes inside the layer share its state.
    Shared(Arc<WrapShared>),
    /// From `layer_each`: called separately for each route and mount.
    PerRoute(Arc<WrapPerRoute>),
}

/// A layer of any type, with its description.
#[derive(Clone)]
pub(crate) struct ErasedLayer {
    pub(crate) info: LayerInfo,
    pub(crate) wrap: LayerFactory,
    /// `None` for a user's layer. When a request goes through a group's layers to an outer group's fallback, the router
    /// inserts a layer of its own in front of them. For that inserted layer, this field holds the inner group's `data`,
    /// which the following layers then see.
    pub(crate) switches_data_to: Option<DataList>,
}

// Each layer is put in a `Mutex` and an `Arc`, so that a `Group` is `Clone` and `Sync` even if its layers are not.
impl ErasedLayer {
    pub(crate) fn new<L: IntoLayer>(name: Option<String>, layer: L) -> Self {
        let layer = Mutex::new(layer.into_layer(Sealed));
        let wrap = move |inner| {
            BoxedService::new(layer.lock().unwrap_or_else(PoisonError::into_inner).layer(inner))
        };
        let wrap = LayerFactory::Shared(Arc::new(wrap));
        Self::with_info(name, type_name::<L>(), L::signature(Sealed), wrap)
    }

    pub(crate) fn per_route<L: IntoLayer>(
        make: impl FnMut(&RouteInfo) -> L + Send + 'static,
    ) -> Self {
        let make = Mutex::new(make);
        let wrap = move |route: &RouteInfo, inner| {
            let layer = make.lock().unwrap_or_else(PoisonError::into_inner)(route);
            BoxedService::new(layer.into_layer(Sealed).layer(inner))
        };
        let wrap = LayerFactory::PerRoute(Arc::new(wrap));
        Self::with_info(None, type_name::<L>(), L::signature(Sealed), wrap)
    }

    fn with_info(
        name: Option<String>,
        type_name: &str,
        signature: Option<LayerSignature>,
        wrap: LayerFactory,
    ) -> Self {
        let call = signature.as_ref().map(|signature| signature.call_text.clone());
        let info = LayerInfo {
            is_named: name.is_some(),
            label: name.or(call).unwrap_or_else(|| label_of(type_name)).into(),
            is_per_route: matches!(wrap, LayerFactory::PerRoute(_)),
            signature: signature.map(Arc::new),
        };
        Self { info, wrap, switches_data_to: None }
    }
}

/// Shortens a layer's type name for the route listing. The type of `before(f)` is a long `FromFnLayer<before<f, ..>>`
/// in which `f` is hard to find, so it is written as `before(f)`. The same goes for `after(f)`.
fn label_of(type_name: &str) -> String {
    let mut label = short_type_name(type_name);
    for hook in ["before", "after"] {
        let start = format!("FromFnLayer<{hook}<");
        while let Some((head, rest)) = label.split_once(&start) {
            let (function, whole) =
                (len_until_unbracketed(rest, &[',', '>']), len_until_unbracketed(rest, &['>']));
            let Some((_, tail)) = rest.get(whole + 1..).and_then(|rest| rest.split_once('>'))
            else {
                break;
            };
            label = format!("{head}{hook}({}){tail}", &rest[..function]);
        }
    }
    label
}

/// Returns the byte offset of the first character in `text` that is one of `ends` and is not inside brackets. Returns
/// the length of `text` if there is no such character.
fn len_until_unbracketed(text: &str, ends: &[char]) -> usize {
    let (mut depth, mut previous) = (0, ' ');
    let is_end = |c: char| {
        let is_arrow = std::mem::replace(&mut previous, c) == '-';
        let is_end = depth == 0 && !is_arrow && ends.contains(&c);
        depth += i32::from("<([".contains(c)) - i32::from(">)]".contains(c) && !is_arrow);
        is_end
    };
    text.find(is_end).unwrap_or(text.len())
}
