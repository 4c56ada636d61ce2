//! The built-in handler arguments that do not use serde, such as `Data` and `ClientIp`. Most of them call one method of
//! `RequestExt`.

use std::any::type_name;
use std::net::IpAddr;
use std::panic::Location;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Method, Uri};

use super::from_request::{FromRequest, OptionalFromRequest, Sealed};
use super::late::{LateSlot, take_body};
use super::needs::DeclaredNeeds;
use crate::extract::{RequestExt, text};
use crate::message::{Body, Matched, PeerAddr, Rejection, Request, Response};
use crate::table::{DataType, Requirement, RouteInfo};

/// A handler argument that holds application state: the value of type `T` that was given to the route or to one of its
/// groups with [`data`](crate::Group::data). If there are several, the one nearest to the route is used.
///
/// `Router::new` fails if neither the route nor its groups have a value of type `T`.
///
/// ```
/// use tower_trie::typed::Data;
/// use tower_trie::{Group, Router};
///
/// struct Config {
///     title: &'static str,
/// }
///
/// let app = Group::new().get("/", async |config: Data<Config>| config.title);
/// assert!(Router::new(app.clone()).is_err());
/// assert!(Router::new(app.data(Config { title: "Notes" })).is_ok());
/// ```
#[derive(Debug)]
#[doc(alias = "State")]
pub struct Data<T>(pub Arc<T>);

/// A handler argument that holds a clone of the value that a [`provide`](crate::middleware::provide) layer made for
/// this request.
///
/// `Router::new` fails unless a layer that runs before the handler provides a `T`. If several layers do, the value of
/// the innermost layer is used. Take an `Option<Provided<T>>` if some of the handler's routes have no such layer.
///
/// ```
/// use tower_trie::middleware::provide;
/// use tower_trie::typed::{Path, Provided};
/// use tower_trie::{Group, Rejection, Router};
///
/// #[derive(Clone)]
/// struct Shop(u32);
///
/// let shop = Group::new()
///     .layer(provide(async |Path(id): Path<u32>| Ok::<_, Rejection>(Shop(id))))
///     .get("/orders", async |Provided(Shop(id)): Provided<Shop>| format!("orders of shop {id}"));
/// assert!(Router::new(Group::new().nest("/shops/{shop}", shop)).is_ok());
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Provided<T>(pub T);

/// A handler argument that holds a clone of the `T` that a layer put into the request's extensions.
///
/// If the extensions have no `T`, the response is a 500 and the cause is logged. Take an `Option<Extension<T>>` if the
/// value might be absent. [`Provided`] reads the value in the same way, but also makes `Router::new` check that a layer
/// provides it.
///
/// ```
/// use tower::util::MapRequestLayer;
/// use tower_trie::typed::Extension;
/// use tower_trie::{Group, Request};
///
/// #[derive(Clone)]
/// struct Language(&'static str);
///
/// let choose_language = MapRequestLayer::new(|mut req: Request| {
///     req.extensions_mut().insert(Language("en"));
///     req
/// });
/// let app = Group::new().layer(choose_language).get("/", async |Extension(Language(code)): Extension<Language>| code);
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Extension<T>(pub T);

/// An argument for the client's IP address, as [`RequestExt::client_ip`] gives it.
///
/// If the server gave no address, the response is a 500 and the cause is logged.
///
/// ```
/// use tower_trie::Route;
/// use tower_trie::typed::ClientIp;
///
/// let route = Route::get("/ip", async |ClientIp(address): ClientIp| address.to_string());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClientIp(pub IpAddr);

impl<T> Clone for Data<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> std::ops::Deref for Data<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// Implements `Deref` and `DerefMut` for tuple structs whose one field is a `T`.
macro_rules! deref_to_field {
    ($($type:ident),*) => {$(
        impl<T> std::ops::Deref for $type<T> {
            type Target = T;

            fn deref(&self) -> &T {
                &self.0
            }
        }

        impl<T> std::ops::DerefMut for $type<T> {
            fn deref_mut(&mut self) -> &mut T {
                &mut self.0
            }
        }
    )*};
}

/// Expands to the items of a `FromRequest` implementation for an argument that is available without `.await`, such as
/// `Method`. The expression `$read` computes the argument.
///
/// `read_in_order` returns a `poll_fn` instead of an `async` block. An `async` block would add a state machine for this
/// argument to the future of every handler that takes it.
macro_rules! read_without_waiting {
    (|$req:ident| $read:expr) => {
        type Needs = ();
        type Rejection = Rejection;

        async fn from_request((): (), $req: &mut Request) -> Result<Self, Rejection> {
            $read
        }

        fn read_in_order(
            $req: &mut Request,
            _: super::Sealed,
        ) -> impl Future<Output = Result<Self, Response>> + Send {
            let into_response = <Rejection as crate::IntoResponse>::into_response;
            std::future::poll_fn(move |_| std::task::Poll::Ready($read.map_err(into_response)))
        }
    };
}

#[cfg(feature = "serde")]
pub(super) use {deref_to_field, read_without_waiting};

deref_to_field!(Extension, Provided);

impl<T: Send + Sync + 'static> FromRequest for Data<T> {
    read_without_waiting!(|req| req.shared().map(Self).map_err(|_| missing_data::<T>(req)));

    fn declare(needs: &mut DeclaredNeeds) {
        needs.add(Requirement::Data(DataType::of::<T>()));
    }
}

impl<T: Clone + Send + Sync + 'static> FromRequest for Provided<T> {
    read_without_waiting!(|req| {
        let value = req.extensions().get().cloned();
        value.map(Self).ok_or_else(|| missing_value(req, type_name::<Self>(), NOT_PROVIDED))
    });

    fn declare(needs: &mut DeclaredNeeds) {
        needs.add(Requirement::Provided(DataType::of::<T>()));
        needs.add_type::<T>();
    }
}

/// Creates the 500 error for a `Data<T>` argument whose route has no `data` of type `T`. `Router::new` normally reports
/// that mistake before any request arrives. The exception is a router built with `inherit_data`, which promises that an
/// outer router will supply the value. If no outer router does, the mistake shows only here.
#[cold]
fn missing_data<T: 'static>(req: &Request) -> Rejection {
    let location = req.route().map_or(Location::caller(), RouteInfo::location);
    Rejection::missing_data::<T>(Matched::of(req.extensions()), location)
}

/// Implements `OptionalFromRequest` for a tuple struct with one field, such as `ClientIp`. The expression `$value`
/// returns the value of that field as an `Option`.
///
/// If `$advice` is given, the macro also implements `FromRequest`. When `$value` is `None`, that implementation logs
/// the advice and responds with a 500. If the field's type is given as `$wrapped`, `RouteInfo::takes` reports that the
/// handler takes that type too.
macro_rules! impl_from_option {
    ([$($generics:tt)*] $type:ty, |$req:ident| $value:expr) => {
        impl<$($generics)*> OptionalFromRequest for $type {
            type Needs = ();
            type Rejection = Rejection;

            async fn from_request((): (), $req: &mut Request) -> Result<Option<Self>, Rejection> {
                Ok($value.map(Self))
            }
        }
    };
    ([$($generics:tt)*] $type:ty, |$req:ident| $value:expr, $advice:expr $(, $wrapped:ty)?) => {
        impl_from_option!([$($generics)*] $type, |$req| $value);

        impl<$($generics)*> FromRequest for $type {
            read_without_waiting!(|$req| {
                $value.map(Self).ok_or_else(|| missing_value($req, type_name::<Self>(), $advice))
            });

            $(fn declare(needs: &mut DeclaredNeeds) {
                needs.add_type::<$wrapped>();
            })?
        }
    };
}

const NO_EXTENSION: &str = "add the layer that gives it, or take an `Option`";
const NOT_PROVIDED: &str = "`provided_by` or `inherit_provided` promised it, but no layer gave it";
const NO_PEER: &str = "in a test or under another server, put a `PeerAddr` into its extensions";

impl_from_option!([T: Send + Sync + 'static] Data<T>, |req| req.shared().ok());
impl_from_option!(
    [T: Clone + Send + Sync + 'static] Extension<T>, |req| req.extensions().get().cloned(), NO_EXTENSION, T
);
impl_from_option!([T: Clone + Send + Sync + 'static] Provided<T>, |req| req.extensions().get().cloned());
impl_from_option!([] ClientIp, |req| req.client_ip(), NO_PEER);
impl_from_option!([] PeerAddr, |req| req.peer_addr(), NO_PEER);

/// Creates the 500 error for a handler argument that the request has no value for. `argument` is the name of the
/// argument's type, and `advice` tells the programmer how to supply the value.
#[cold]
fn missing_value(req: &Request, argument: &str, advice: &str) -> Rejection {
    let route =
        req.route().map_or("a handler".into(), |route| format!("{route} at {}", route.location()));
    let argument = crate::table::short_type_name(argument);
    Rejection::internal(format_args!(
        "{route} takes `{argument}`, which the request lacks; {advice}"
    ))
}

impl FromRequest for Bytes {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        req.bytes().await
    }

    fn declare(needs: &mut DeclaredNeeds) {
        needs.mark_reads_input();
    }
}

impl FromRequest for String {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        text::read_string(req).await
    }

    fn declare(needs: &mut DeclaredNeeds) {
        needs.mark_reads_input();
    }
}

#[cfg(feature = "multipart")]
impl FromRequest for crate::extract::Multipart {
    read_without_waiting!(|req| req.multipart());

    fn declare(needs: &mut DeclaredNeeds) {
        needs.mark_reads_input();
    }
}

#[cfg(feature = "multipart")]
impl OptionalFromRequest for crate::extract::Multipart {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Option<Self>, Rejection> {
        use http_body::Body as _;

        // Decide whether the body is empty from its declared length, without reading the body. A later argument, such
        // as a login check, must get the chance to reject the request before an upload is received.
        let is_empty = req.body().is_end_stream() || req.body().size_hint().exact() == Some(0);
        (!is_empty).then(|| req.multipart()).transpose()
    }

    fn declare(needs: &mut DeclaredNeeds) {
        needs.mark_reads_input();
    }
}

/// The body as a stream, for an upload that should not be held in memory.
///
/// If `Body` is a direct argument of the handler, it is taken from the request after the other arguments have been
/// read. If it is inside a tuple or in another argument's `Needs`, it is taken immediately, and a later argument that
/// reads the body fails with a 500.
///
/// Two things limit the size of the stream: a [`BodyLimit`](crate::BodyLimit) that is given as `data`, and the
/// `defaults()` middleware. The default limit applies only to bodies that are read into memory, and not to this stream.
impl FromRequest for Body {
    type Needs = ();
    type Rejection = Rejection;

    const LATE_SLOT: Option<fn(&mut Self) -> LateSlot<'_>> = Some(|body| LateSlot::Body(body));

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        Ok(take_body(req))
    }

    async fn read_in_order(_: &mut Request, _: Sealed) -> Result<Self, Response> {
        Ok(Self::empty())
    }

    fn declare(needs: &mut DeclaredNeeds) {
        needs.mark_reads_input();
        needs.body_owning_arguments.push("Body");
    }
}

impl FromRequest for HeaderMap {
    type Needs = ();
    type Rejection = Rejection;

    const LATE_SLOT: Option<fn(&mut Self) -> LateSlot<'_>> =
        Some(|headers| LateSlot::Headers(headers));

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        Ok(req.headers().clone())
    }

    async fn read_in_order(_: &mut Request, _: Sealed) -> Result<Self, Response> {
        Ok(Self::new())
    }
}

impl FromRequest for Method {
    read_without_waiting!(|req| Ok::<_, Rejection>(req.method().clone()));
}

impl FromRequest for Uri {
    read_without_waiting!(|req| Ok::<_, Rejection>(req.uri().clone()));
}

impl FromRequest for crate::Shutdown {
    read_without_waiting!(|req| Ok::<_, Rejection>(req.shutdown()));
}
