//! Describes the input and the rejections of a handler's arguments.

use std::any::TypeId;
use std::convert::Infallible;

use bytes::Bytes;
use futures_util::FutureExt;
use http::{HeaderMap, Method, Uri};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::json;

use super::Doc;
use super::body::{FORM, JSON};
use super::draft::Leniency;
use super::types::Type;
use crate::typed::{
    ClientIp, Data, Extension, Form, FromRequest, Json, OptionalFromRequest, Path, Query,
};
use crate::{Body, PeerAddr, Rejection, RejectionKind, Request, RequestExt};

/// Describes what an argument of your own adds to an operation. The arguments in its `Needs` add their own parts.
///
/// ```
/// use tower_trie::Rejection;
/// use tower_trie::http::StatusCode;
/// use tower_trie::openapi::{DescribeArgument, Doc, Security};
///
/// struct User(String);
///
/// fn stranger() -> Rejection {
///     Rejection::new(StatusCode::UNAUTHORIZED, "send a valid bearer token")
/// }
///
/// impl DescribeArgument for User {
///     fn describe() -> Doc {
///         Doc::new().security("token", Security::bearer()).rejection(stranger())
///     }
/// }
/// ```
///
/// If a handler takes an `Option` or a `Result` of the argument, everything that the argument requires becomes
/// optional. Its error responses are left out for a `Result`, and for an `Option` whose `Rejection` is `Infallible`.
#[diagnostic::on_unimplemented(
    message = "the argument `{Self}` cannot be described",
    label = "`{Self}` does not implement `tower_trie::openapi::DescribeArgument`",
    note = "implement that trait, if only with `Doc::new()`, or do not wrap this handler in `described`"
)]
pub trait DescribeArgument {
    /// Lists the parameters, body and security that this argument requires, and its error responses.
    fn describe() -> Doc;
}

/// An argument that can be described with all its needs: one of this crate's, one that implements
/// [`DescribeArgument`], or an `Option`, a `Result` or a tuple of such.
#[diagnostic::on_unimplemented(
    message = "the argument `{Self}` cannot be described",
    note = "a type of your own implements `tower_trie::openapi::DescribeArgument`, and so does each of its `Needs`",
    note = "for one of axum's extractors that reads the body, leave out `described` and give the route a `Doc`"
)]
pub trait Argument {
    /// The description of the argument's `Needs`, and that of the argument itself.
    #[doc(hidden)]
    fn docs(_: Sealed) -> [Doc; 2];
}

/// Keeps a trait to this crate, since nobody else can name it.
pub struct Sealed;

pub(super) fn doc_of<A: Argument>() -> Doc {
    let [needs, own] = A::docs(Sealed);
    needs.and(own)
}

impl<T: DescribeArgument + FromRequest<Needs: Argument>> Argument for T {
    fn docs(_: Sealed) -> [Doc; 2] {
        [doc_of::<T::Needs>(), T::describe().into_argument(Leniency::Required, true)]
    }
}

impl<T: DescribeArgument + OptionalFromRequest<Needs: Argument>> Argument for Option<T> {
    fn docs(_: Sealed) -> [Doc; 2] {
        let can_reject = TypeId::of::<T::Rejection>() != TypeId::of::<Infallible>();
        [doc_of::<T::Needs>(), T::describe().into_argument(Leniency::MayBeAbsent, can_reject)]
    }
}

impl<T: Argument, E> Argument for Result<T, E> {
    fn docs(_: Sealed) -> [Doc; 2] {
        let [needs, own] = T::docs(Sealed);
        [needs, own.into_argument(Leniency::MayFail, false)]
    }
}

impl Argument for Request {
    fn docs(_: Sealed) -> [Doc; 2] {
        Default::default()
    }
}

macro_rules! tuples {
    ($($all:ident)*) => {
        impl<$($all: Argument),*> Argument for ($($all,)*) {
            fn docs(_: Sealed) -> [Doc; 2] {
                [Doc::new(), Doc::new()$(.and(doc_of::<$all>()))*]
            }
        }

        tuples!(@shorter $($all)*);
    };
    (@shorter) => {};
    (@shorter $first:ident $($rest:ident)*) => {
        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L);

/// Whether `T` cannot be read from an empty body, as an `Option` can.
fn needs_a_body<T: DeserializeOwned>() -> bool {
    !matches!(Request::new(Body::empty()).json::<T>().now_or_never(), Some(Ok(_)))
}

macro_rules! describe_arguments {
    ($($(#[$cfg:meta])* [$($generics:tt)*] $type:ty => $doc:expr;)*) => {$(
        $(#[$cfg])*
        impl<$($generics)*> DescribeArgument for $type {
            fn describe() -> Doc {
                $doc
            }
        }
    )*};
}

describe_arguments! {
    [T: JsonSchema] Path<T> => Doc::new().step_with(Type::inline::<T>(), |draft, schema| draft.add_path(&schema));
    [T: JsonSchema] Query<T> => Doc::new().step_with(Type::inline::<T>(), |draft, schema| draft.add_query(&schema));
    [T: JsonSchema + DeserializeOwned] Json<T> => Doc::new().step_with(Type::input::<T>(), |draft, schema| {
        draft.add_typed_body(JSON, schema, needs_a_body::<T>());
    });
    [T: JsonSchema + DeserializeOwned] Form<T> => Doc::new().step_with(Type::input::<T>(), |draft, schema| {
        draft.add_typed_body(FORM, schema, needs_a_body::<T>());
    });
    [] Bytes => Doc::new().step(|draft| {
        draft.add_raw_body("application/octet-stream", json!({ "type": "string", "format": "binary" }));
    });
    [] Body => Bytes::describe();
    [] String => Doc::new().step(|draft| draft.add_raw_body("text/plain", json!({ "type": "string" })))
        .rejection(Rejection::of(RejectionKind::MediaType, "The body has an unknown charset."));
    #[cfg(feature = "multipart")]
    [] crate::typed::Multipart => Doc::new().step(|draft| {
        draft.add_typed_body(super::body::MULTIPART, super::body::any_upload(), true);
    });
    [T] Data<T> => Doc::new();
    [T] Extension<T> => Doc::new();
    [] ClientIp => Doc::new();
    [] PeerAddr => Doc::new();
    [] HeaderMap => Doc::new();
    [] Method => Doc::new();
    [] Uri => Doc::new();
    [] crate::Shutdown => Doc::new();
    #[cfg(feature = "axum")]
    [T, S] crate::typed::Axum<T, S> => Doc::new();
}
