//! Describes what each argument of a handler reads from the request, and which error responses it can produce.

use std::any::TypeId;
use std::convert::Infallible;

use bytes::Bytes;
use futures_util::FutureExt;
use http::{HeaderMap, Method, Uri};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Doc;
use super::body::{BodyReaderDoc, BodyReaderKind, FORM, JSON, MULTIPART, bytes_as_file};
use super::draft::ArgumentOptionality;
use super::json::child_values_mut;
use super::operation::{HEADER, QUERY};
use super::types::RustType;
use crate::extract::field_names;
use crate::middleware::{Next, NextWith};
use crate::typed::{
    ClientIp, Data, Extension, Form, FromRequest, Headers, Json, OptionalFromRequest, Path,
    Provided, Query,
};
use crate::{Body, PeerAddr, Rejection, RejectionKind, Request, RequestExt};

/// Implement this trait for your own handler argument, so that it appears in the OpenAPI document. Describe only the
/// argument itself. The other arguments that it is built from (its `Needs`) are described automatically.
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
/// If a handler takes the argument in an `Option` or a `Result`, everything that the argument requires becomes optional
/// in the document. With a `Result`, the handler receives the error, so the argument's error responses are left out.
/// They are also left out for an `Option` whose `Rejection` type is `Infallible`.
#[diagnostic::on_unimplemented(
    message = "the argument `{Self}` cannot be described",
    label = "`{Self}` does not implement `tower_trie::openapi::DescribeArgument`",
    note = "implement that trait, if only with `Doc::new()`, or do not wrap this handler in `described`"
)]
pub trait DescribeArgument {
    /// Lists the parameters, body and security that this argument requires, and its error responses.
    fn describe() -> Doc;
}

/// A handler argument that can be described in an OpenAPI document. The arguments that it is built from (its `Needs`)
/// must implement this trait too.
///
/// This trait is implemented for this crate's arguments, for each type that implements [`DescribeArgument`], and for an
/// `Option`, a `Result` or a tuple of those types.
#[diagnostic::on_unimplemented(
    message = "the argument `{Self}` cannot be described",
    note = "a type of your own implements `tower_trie::openapi::DescribeArgument`, and so does each of its `Needs`",
    note = "for one of axum's extractors that reads the body, leave out `described` and give the route a `Doc`"
)]
pub trait Argument {
    /// Returns two descriptions. The first describes the other arguments that this argument is built from (its
    /// `Needs`). The second describes this argument itself.
    #[doc(hidden)]
    fn docs(_: Sealed) -> [Doc; 2];
}

/// A type that other crates cannot name. The method of [`Argument`] takes it, so other crates cannot implement that
/// trait.
pub struct Sealed;

impl Doc {
    /// Adds everything that a handler's argument of this type would add, such as `Query<T>` or `Json<T>`.
    ///
    /// Use this when the input is not read through such an argument, but by a layer or by a handler that takes the
    /// whole `Request`.
    pub fn argument<A: Argument>(mut self) -> Self {
        self.argument_type_names.push(std::any::type_name::<A>());
        self.and(doc_of::<A>())
    }

    /// Adds a request header whose value has the type `T`. The header is required, unless `T` is an `Option`.
    ///
    /// OpenAPI does not allow parameters for `Authorization`, `Accept` and `Content-Type`. So `Authorization` is
    /// described as a security scheme, and the other two are left out.
    pub fn header<T: JsonSchema>(self, name: impl Into<String>) -> Self {
        let name = name.into().to_ascii_lowercase();
        self.with_draft_edit_using_schema(RustType::input::<T>(), move |draft, schema| {
            draft.add_header(&name, &schema)
        })
    }

    /// Describes the request's body as `multipart/form-data` with the fields of `T`. A `Vec<u8>` stands for a file.
    ///
    /// If the handler has `Form` arguments, their fields stay in the body. A body that any other argument describes is
    /// replaced.
    ///
    /// ```
    /// use tower_trie::openapi::Doc;
    ///
    /// #[derive(schemars::JsonSchema)]
    /// struct Files {
    ///     photo: Vec<u8>,
    /// }
    ///
    /// let doc = Doc::new().multipart_body::<Files>();
    /// ```
    pub fn multipart_body<T: JsonSchema>(self) -> Self {
        self.with_draft_edit_using_schema(RustType::inline::<T>(), |draft, mut schema| {
            schema
                .get_mut("properties")
                .into_iter()
                .flat_map(child_values_mut)
                .for_each(bytes_as_file);
            let (kind, media_type) = (BodyReaderKind::ListedInDoc, MULTIPART);
            draft.add_body_reader(BodyReaderDoc { kind, media_type, schema, is_required: true });
        })
    }

    /// Turns this `Doc` into the description of one handler argument. `optionality` says whether the handler takes the
    /// argument in an `Option` or a `Result`. If `can_reject` is `false`, the argument's error responses are left out.
    pub(super) fn into_argument_doc(
        self,
        optionality: ArgumentOptionality,
        can_reject: bool,
    ) -> Self {
        self.wrap_draft_edits(move |draft, inner| {
            draft.add_argument(optionality, can_reject, |draft| inner.apply(draft));
        })
    }

    /// Adds the rejections of an argument that reads the whole body.
    fn with_body_read_errors(self) -> Self {
        self.rejection(Rejection::of(RejectionKind::BodyUnreadable, "The body cannot be read."))
            .rejection(Rejection::of(RejectionKind::BodyTooLarge, "The body is too large."))
    }
}

/// Returns the description of the argument type `A`. It also covers the other arguments that `A` is built from (its
/// `Needs`).
pub(super) fn doc_of<A: Argument>() -> Doc {
    let [needs, own] = A::docs(Sealed);
    needs.and(own)
}

impl<T: DescribeArgument + FromRequest<Needs: Argument>> Argument for T {
    fn docs(_: Sealed) -> [Doc; 2] {
        [doc_of::<T::Needs>(), T::describe().into_argument_doc(ArgumentOptionality::Required, true)]
    }
}

impl<T: DescribeArgument + OptionalFromRequest<Needs: Argument>> Argument for Option<T> {
    fn docs(_: Sealed) -> [Doc; 2] {
        let can_reject = TypeId::of::<T::Rejection>() != TypeId::of::<Infallible>();
        [
            doc_of::<T::Needs>(),
            T::describe().into_argument_doc(ArgumentOptionality::MayBeAbsent, can_reject),
        ]
    }
}

impl<T: Argument, E> Argument for Result<T, E> {
    fn docs(_: Sealed) -> [Doc; 2] {
        let [needs, own] = T::docs(Sealed);
        [needs, own.into_argument_doc(ArgumentOptionality::MayFail, false)]
    }
}

impl Argument for Request {
    fn docs(_: Sealed) -> [Doc; 2] {
        Default::default()
    }
}

impl Argument for Next {
    fn docs(_: Sealed) -> [Doc; 2] {
        Default::default()
    }
}

impl<T> Argument for NextWith<T> {
    fn docs(_: Sealed) -> [Doc; 2] {
        Default::default()
    }
}

macro_rules! tuples {
    ($($all:ident)*) => {
        impl<$($all: Argument),*> Argument for ($($all,)*) {
            fn docs(_: Sealed) -> [Doc; 2] {
                [Doc::new(), Doc::new()$(.argument::<$all>())*]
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

/// Describes an argument such as `Query<T>`, which reads each field of `T` as one parameter. `location` is `query`,
/// `header` or `cookie`. `error` and `message` describe its error response.
fn parameters<T: JsonSchema + DeserializeOwned>(
    location: &'static str,
    error: RejectionKind,
    message: &'static str,
) -> Doc {
    Doc::new()
        .with_draft_edit_using_schema(RustType::inline::<T>(), move |draft, schema| {
            draft.warn_of_values_left_as_text::<T>(&schema);
            draft.add_fields(location, &schema, field_names::<T>().unwrap_or_default());
            draft.add_invalid_input_rejection(error, message);
        })
        .warn_of_unenforced_rules::<T>()
}

/// Describes an argument such as `Json<T>`, which deserializes a `T` from the body. `errors` lists the kinds of
/// rejection that it produces for a body that is not a valid `T`.
fn typed_body<T: JsonSchema + DeserializeOwned>(
    media_type: &'static str,
    errors: &'static [RejectionKind],
) -> Doc {
    // Find out whether the body is required by trying to deserialize a `T` from an empty body. That succeeds if `T` is
    // an `Option`.
    let from_nothing = Request::new(Body::empty()).json::<T>().now_or_never();
    let (kind, is_required) = (BodyReaderKind::Strict, !matches!(from_nothing, Some(Ok(_))));
    let doc =
        Doc::new().with_draft_edit_using_schema(RustType::input::<T>(), move |draft, schema| {
            if media_type == FORM {
                draft.warn_of_values_left_as_text::<T>(&schema);
            }
            draft.add_body_reader(BodyReaderDoc { kind, media_type, schema, is_required });
            for &error in errors {
                draft.add_invalid_input_rejection(error, "The body does not fit its type.");
            }
        });
    doc.rejection(Rejection::of(RejectionKind::MediaType, "The body has another media type."))
        .with_body_read_errors()
}

/// Describes an argument that takes any body.
fn raw_body(media_type: &'static str, schema: Value) -> Doc {
    let reader =
        BodyReaderDoc { kind: BodyReaderKind::Raw, media_type, schema, is_required: false };
    Doc::new()
        .with_draft_edit(move |draft| draft.add_body_reader(reader.clone()))
        .with_body_read_errors()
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
    [T: JsonSchema + DeserializeOwned] Path<T> => Doc::new().with_draft_edit_using_schema(RustType::inline::<T>(), |draft, schema| {
        draft.warn_of_values_left_as_text::<T>(&schema);
        draft.add_path_argument(&schema);
    }).warn_of_unenforced_rules::<T>();
    [T: JsonSchema + DeserializeOwned] Query<T> => parameters::<T>(QUERY, RejectionKind::Query, "The query does not fit its type.");
    [T: JsonSchema + DeserializeOwned] Headers<T> => parameters::<T>(HEADER, RejectionKind::Header, "A header is missing or invalid.");
    #[cfg(feature = "cookies")]
    [T: JsonSchema + DeserializeOwned] crate::typed::Cookies<T> => parameters::<T>(super::operation::COOKIE, RejectionKind::Cookie, "A cookie is missing or invalid.");
    [T: JsonSchema + DeserializeOwned] Json<T> => typed_body::<T>(JSON, &[RejectionKind::JsonSyntax, RejectionKind::JsonShape])
        .warn_of_unenforced_rules::<T>();
    [T: JsonSchema + DeserializeOwned] Form<T> => typed_body::<T>(FORM, &[RejectionKind::Form])
        .warn_of_unenforced_rules::<T>();
    #[cfg(feature = "validate")]
    [A: DescribeArgument] crate::typed::Valid<A> => A::describe().with_validation();
    #[cfg(feature = "multipart")]
    [] crate::typed::Multipart => typed_body::<serde_json::Map<String, Value>>(MULTIPART, &[RejectionKind::Form]);
    [] Bytes => raw_body("application/octet-stream", json!({ "type": "string", "format": "binary" }));
    [] Body => Bytes::describe();
    [] String => raw_body("text/plain", json!({ "type": "string" }))
        .rejection(Rejection::of(RejectionKind::MediaType, "The body has an unknown charset."));
    [T] Data<T> => Doc::new();
    [T] Extension<T> => Doc::new();
    [T] Provided<T> => Doc::new();
    [] ClientIp => Doc::new();
    [] PeerAddr => Doc::new();
    [] HeaderMap => Doc::new();
    [] Method => Doc::new();
    [] Uri => Doc::new();
    [] crate::Shutdown => Doc::new();
    #[cfg(feature = "axum")]
    [T, S] crate::typed::Axum<T, S> => Doc::new();
}
