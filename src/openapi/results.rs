//! Describes the responses of a handler's return type.

use std::borrow::Cow;
use std::convert::Infallible;

use bytes::Bytes;
use http::{HeaderMap, StatusCode};
use schemars::JsonSchema;
use serde_json::{Value, json};
use tower::BoxError;

use super::Doc;
use super::body::JSON;
use super::operation::Response;
use super::responses::Status;
use super::types::Type;
use crate::{
    Body, BodyError, Created, Html, Json, NoContent, Redirect, Rejection, UrlError, WithStatus,
};

/// Describes the responses of a type that a handler returns, as its value or as its error.
///
/// ```
/// use tower_trie::http::StatusCode;
/// use tower_trie::openapi::{DescribeResponse, Doc};
/// use tower_trie::{IntoResponse, Rejection, Response};
///
/// struct NameTaken;
///
/// fn taken() -> Rejection {
///     Rejection::new(StatusCode::CONFLICT, "that name is taken")
/// }
///
/// impl IntoResponse for NameTaken {
///     fn into_response(self) -> Response {
///         taken().into_response()
///     }
/// }
///
/// impl DescribeResponse for NameTaken {
///     fn describe() -> Doc {
///         Doc::new().rejection(taken())
///     }
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "the response `{Self}` cannot be described",
    label = "`{Self}` does not implement `tower_trie::openapi::DescribeResponse`",
    note = "in place of `impl IntoResponse` name the type, such as `Json<T>`, `Created<Json<T>>` or `NoContent`",
    note = "implement that trait for a type of your own, or do not wrap this handler in `described`"
)]
pub trait DescribeResponse {
    /// Lists the statuses and bodies that this type can respond with.
    fn describe() -> Doc;
}

fn ok(response: Response) -> Doc {
    Doc::new().responding("200".into(), response)
}

fn ok_with_body(media_type: &str, schema: Option<Value>) -> Doc {
    ok(Response::default().with_body(media_type, schema))
}

fn text(media_type: &str) -> Doc {
    ok_with_body(media_type, Some(json!({ "type": "string" })))
}

fn binary() -> Doc {
    ok_with_body("application/octet-stream", Some(json!({ "type": "string", "format": "binary" })))
}

fn with_location(description: &str) -> Response {
    let header = json!({ "schema": { "type": "string", "format": "uri-reference" } });
    Response { headers: [("Location".into(), header)].into(), ..Response::new(description) }
}

fn any_failure() -> Doc {
    Doc::new().step(|draft| draft.add_unknown_rejection())
}

fn server_error() -> Doc {
    Doc::new().rejection(Rejection::internal("The server has failed."))
}

macro_rules! describe_responses {
    ($([$($generics:tt)*] $type:ty => $doc:expr;)*) => {$(
        impl<$($generics)*> DescribeResponse for $type {
            fn describe() -> Doc {
                $doc
            }
        }
    )*};
}

describe_responses! {
    [T: JsonSchema] Json<T> => Doc::new().step_with(Type::output::<T>(), |draft, schema| {
        draft.add_response("200", Response::default().with_body(JSON, Some(schema)));
    });
    [] () => ok(Response::default());
    [] &'static str => text("text/plain");
    [] String => text("text/plain");
    [] Cow<'static, str> => text("text/plain");
    [T] Html<T> => text("text/html");
    [] Bytes => binary();
    [] Vec<u8> => binary();
    [] &'static [u8] => binary();
    [const N: usize] &'static [u8; N] => binary();
    [] Cow<'static, [u8]> => binary();
    [] Body => ok_with_body("*/*", None);

    [] NoContent => <()>::describe().with_status(Status::OfType(StatusCode::NO_CONTENT));
    [T: DescribeResponse] Created<T> => T::describe().and(ok(with_location(""))).with_status(Status::OfType(StatusCode::CREATED));
    [const CODE: u16, T: DescribeResponse] WithStatus<CODE, T> => T::describe().with_status(Status::OfType(Self::STATUS));
    [] Redirect => Doc::new().responding("3XX".into(), with_location("A redirect."));

    [T: DescribeResponse, E: DescribeResponse] Result<T, E> => T::describe().and(E::describe());
    [] Infallible => Doc::new();
    [] Rejection => any_failure();
    [] crate::HandlerError => any_failure();
    [] BoxError => any_failure();
    [] BodyError => any_failure();
    [] std::io::Error => any_failure();
    [] UrlError => server_error();
    [] http::Error => server_error();

    // Only the handler knows the status of these.
    [] StatusCode => <(StatusCode, ())>::describe();
    [B] http::Response<B> => <(StatusCode, Body)>::describe();
    [T: DescribeResponse] (StatusCode, T) => T::describe().with_status(Status::Unknown);
    [H, T: DescribeResponse] (StatusCode, H, T) => <(StatusCode, T)>::describe();

    [] HeaderMap => <()>::describe();
    [K, V, const N: usize] [(K, V); N] => <()>::describe();
    [T: DescribeResponse] (HeaderMap, T) => T::describe();
    [K, V, T: DescribeResponse, const N: usize] ([(K, V); N], T) => T::describe();
}
