//! Layers, with their types erased.

use std::any::type_name;
use std::sync::{Arc, Mutex, PoisonError};

use tower::Layer;

use crate::stack::{BoxedService, HttpService, Inner};
use crate::table::{RouteInfo, short_type_name};

/// A `Send` [`tower::Layer`] that turns an [`Inner`] into an [`HttpService`].
///
/// It is implemented for every such type: the layers of tower and tower-http, tuples and
/// `ServiceBuilder`s of them, and [`from_fn`](crate::middleware::from_fn).
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a layer that the router can use",
    note = "it must be a `Send` `tower::Layer` that makes a `Clone + Send` service of `tower_trie::Request`s",
    note = "wrap an `async fn(Request, Next)` in `middleware::from_fn`, and a layer for axum's `Request` \
            in `tower_trie::axum::layer`",
    note = "if its service is not `Clone`, as with `RateLimitLayer`, pass `(BufferLayer::new(n), layer)`"
)]
pub trait HttpLayer: Layer<Inner, Service: HttpService> + Send + 'static {}

#[diagnostic::do_not_recommend]
impl<L: Layer<Inner, Service: HttpService> + Send + 'static> HttpLayer for L {}

type Once = dyn Fn(Inner) -> BoxedService + Send + Sync;
type Each = dyn Fn(&RouteInfo, Inner) -> BoxedService + Send + Sync;

#[derive(Clone)]
pub(crate) enum LayerFactory {
    Once(Arc<Once>),
    Each(Arc<Each>),
}

#[derive(Clone)]
pub(crate) struct ErasedLayer {
    /// Its name, if it has one, and otherwise its type's.
    pub(crate) label: Arc<str>,
    pub(crate) is_named: bool,
    pub(crate) wrap: LayerFactory,
}

// The mutexes let a group be cloned and shared whatever its layers are.
impl ErasedLayer {
    pub(crate) fn new<L: HttpLayer>(name: Option<String>, layer: L) -> Self {
        let layer = Mutex::new(layer);
        let wrap = move |inner| {
            BoxedService::new(layer.lock().unwrap_or_else(PoisonError::into_inner).layer(inner))
        };
        Self::labelled(name, type_name::<L>(), LayerFactory::Once(Arc::new(wrap)))
    }

    pub(crate) fn each<L: HttpLayer>(make: impl FnMut(&RouteInfo) -> L + Send + 'static) -> Self {
        let make = Mutex::new(make);
        let wrap = move |route: &RouteInfo, inner| {
            BoxedService::new(
                make.lock().unwrap_or_else(PoisonError::into_inner)(route).layer(inner),
            )
        };
        Self::labelled(None, type_name::<L>(), LayerFactory::Each(Arc::new(wrap)))
    }

    fn labelled(name: Option<String>, type_name: &str, wrap: LayerFactory) -> Self {
        let is_named = name.is_some();
        Self { label: name.unwrap_or_else(|| label_of(type_name)).into(), is_named, wrap }
    }
}

/// A layer's type, for people. That of `before(f)` or `after(f)` would bury `f` among closures and futures.
fn label_of(type_name: &str) -> String {
    let mut label = short_type_name(type_name);
    for hook in ["before", "after"] {
        let start = format!("FromFnLayer<{hook}<");
        while let Some((head, rest)) = label.split_once(&start) {
            let (function, whole) = (len_until(rest, &[',', '>']), len_until(rest, &['>']));
            let Some((_, tail)) = rest.get(whole + 1..).and_then(|it| it.split_once('>')) else {
                break;
            };
            label = format!("{head}{hook}({}){tail}", &rest[..function]);
        }
    }
    label
}

/// The length of `text` up to the first of `ends` that stands outside all brackets.
fn len_until(text: &str, ends: &[char]) -> usize {
    let (mut depth, mut previous) = (0, ' ');
    let is_end = |c: char| {
        let is_arrow = std::mem::replace(&mut previous, c) == '-';
        let is_end = depth == 0 && !is_arrow && ends.contains(&c);
        depth += i32::from("<([".contains(c)) - i32::from(">)]".contains(c) && !is_arrow);
        is_end
    };
    text.find(is_end).unwrap_or(text.len())
}
