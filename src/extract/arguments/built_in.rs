//! The arguments that need no serde. Each is a call of `RequestExt`.

use std::any::type_name;
use std::net::IpAddr;
use std::panic::Location;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Method, Uri};

use super::from_request::Sealed;
use super::late::Late;
use super::{FromRequest, Needs};
use crate::extract::{RequestExt, text};
use crate::message::{Body, Matched, PeerAddr, Rejection, RejectionKind, Request, Response};
use crate::table::{DataType, Requirement, RouteInfo};

/// The innermost [`data`](crate::Group::data) of this type. The build fails if there is none.
#[derive(Debug)]
#[doc(alias = "State")]
pub struct Data<T>(pub Arc<T>);

/// A clone of what a layer put into the request's extensions. If there is none, that is a logged 500.
#[derive(Clone, Copy, Debug)]
pub struct Extension<T>(pub T);

/// The client's address, as [`RequestExt::client_ip`] gives it. If there is none, that is a logged 500.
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

/// The items of a `FromRequest` that waits for nothing, and so needs no state machine.
macro_rules! at_once {
    (|$req:ident| $read:expr) => {
        type Needs = ();
        type Rejection = Rejection;

        async fn from_request((): (), $req: &mut Request) -> Result<Self, Rejection> {
            $read
        }

        fn begin(
            $req: &mut Request,
            _: super::Sealed,
        ) -> impl Future<Output = Result<Self, Response>> + Send {
            std::future::poll_fn(move |_| match $read {
                Ok(value) => std::task::Poll::Ready(Ok(value)),
                Err(refusal) => {
                    std::task::Poll::Ready(Err(crate::IntoResponse::into_response(refusal)))
                }
            })
        }
    };
}

#[cfg(feature = "serde")]
pub(super) use {at_once, deref_to_field};

deref_to_field!(Extension);

impl<T: Send + Sync + 'static> FromRequest for Data<T> {
    at_once!(|req| req.shared().map(Self).map_err(|_| never_inherited::<T>(req)));

    fn declare(needs: &mut Needs) {
        needs.add(Requirement::Data(DataType::of::<T>()));
    }
}

/// Only a router that was promised the value can lack it.
#[cold]
fn never_inherited<T: 'static>(req: &Request) -> Rejection {
    let asker = req.route().map_or(Location::caller(), RouteInfo::location);
    Rejection::no_data::<T>(Matched::of(req.extensions()), asker)
}

impl<T: Clone + Send + Sync + 'static> FromRequest for Extension<T> {
    at_once!(|req| {
        let remedy = "add the layer that gives it, or take an `Option`";
        req.extensions()
            .get()
            .cloned()
            .map(Self)
            .ok_or_else(|| lacks(req, type_name::<Self>(), remedy))
    });
}

const GIVE_A_PEER: &str = "in a test or under another server, put a `PeerAddr` into its extensions";

impl FromRequest for ClientIp {
    at_once!(|req| req.client_ip().map(Self).ok_or_else(|| lacks(
        req,
        type_name::<Self>(),
        GIVE_A_PEER
    )));
}

impl FromRequest for PeerAddr {
    at_once!(|req| req.peer_addr().map(Self).ok_or_else(|| lacks(
        req,
        type_name::<Self>(),
        GIVE_A_PEER
    )));
}

macro_rules! perhaps_there {
    ($([$($generics:tt)*] $type:ty: |$req:ident| $value:expr;)*) => {$(
        impl<$($generics)*> super::OptionalFromRequest for $type {
            type Needs = ();
            type Rejection = Rejection;

            async fn from_request((): (), $req: &mut Request) -> Result<Option<Self>, Rejection> {
                Ok($value.map(Self))
            }
        }
    )*};
}

perhaps_there! {
    [T: Send + Sync + 'static] Data<T>: |req| req.shared().ok();
    [T: Clone + Send + Sync + 'static] Extension<T>: |req| req.extensions().get().cloned();
    [] ClientIp: |req| req.client_ip();
    [] PeerAddr: |req| req.peer_addr();
}

#[cold]
fn lacks(req: &Request, wanted: &str, remedy: &str) -> Rejection {
    let asker = req.route().map_or("a handler".into(), |it| format!("{it} at {}", it.location()));
    let wanted = crate::table::short_type_name(wanted);
    Rejection::internal(format_args!("{asker} takes `{wanted}`, which the request lacks; {remedy}"))
}

impl FromRequest for Bytes {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        req.bytes().await
    }

    fn declare(needs: &mut Needs) {
        needs.add_input();
    }
}

impl FromRequest for String {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        let charset = text::charset(req.headers(), encoding_rs::UTF_8)?;
        text::decode(&req.bytes().await?, charset).map(Self::from).map_err(|cause| {
            Rejection::of(RejectionKind::BodyUnreadable, format_args!("bad text: {cause}"))
        })
    }

    fn declare(needs: &mut Needs) {
        needs.add_input();
    }
}

#[cfg(feature = "multipart")]
impl FromRequest for crate::extract::Multipart {
    at_once!(|req| req.multipart());

    fn declare(needs: &mut Needs) {
        needs.add_input();
    }
}

#[cfg(feature = "multipart")]
impl super::OptionalFromRequest for crate::extract::Multipart {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Option<Self>, Rejection> {
        use http_body::Body as _;

        // To learn more it would have to read, perhaps before a login.
        let is_empty = req.body().is_end_stream() || req.body().size_hint().exact() == Some(0);
        (!is_empty).then(|| req.multipart()).transpose()
    }

    fn declare(needs: &mut Needs) {
        needs.add_input();
    }
}

/// The body as a stream, for an upload that should not be held in memory.
///
/// A handler gets it after its other arguments have been read. It is bounded by a [`BodyLimit`](crate::BodyLimit) that
/// is given as `data`, and by `defaults()`, but not by the default limit of a body that is read whole.
impl FromRequest for Body {
    type Needs = ();
    type Rejection = Rejection;

    const LATE: Option<fn(&mut Self) -> Late<'_>> = Some(|place| Late::Stream(place));

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        Ok(take_stream(req))
    }

    async fn begin(_: &mut Request, _: Sealed) -> Result<Self, Response> {
        Ok(Self::empty())
    }

    fn declare(needs: &mut Needs) {
        needs.add_input();
        needs.moved.push("Body");
    }
}

/// Takes the request's body. A later reader gets an error, so that it cannot mistake the body for an empty one.
pub(super) fn take_stream(req: &mut Request) -> Body {
    let taken = "the request's body was moved into the argument `Body`; read it from there";
    std::mem::replace(req.body_mut(), Body::failing(Rejection::internal(taken)))
}

impl FromRequest for HeaderMap {
    type Needs = ();
    type Rejection = Rejection;

    const LATE: Option<fn(&mut Self) -> Late<'_>> = Some(|it| Late::Headers(it));

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        Ok(req.headers().clone())
    }

    async fn begin(_: &mut Request, _: Sealed) -> Result<Self, Response> {
        Ok(Self::new())
    }
}

impl FromRequest for Method {
    at_once!(|req| Ok::<_, Rejection>(req.method().clone()));
}

impl FromRequest for Uri {
    at_once!(|req| Ok::<_, Rejection>(req.uri().clone()));
}

#[cfg(any(feature = "serve", feature = "proxy"))]
impl FromRequest for crate::Shutdown {
    at_once!(|req| Ok::<_, Rejection>(req.shutdown()));
}
