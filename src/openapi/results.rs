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
use super::draft::OperationDraft;
use super::merge::with_media_type;
use super::operation::{ANY_SUCCESS, DEFAULT, Response};
use super::responses::{ResponseEntry, status_key};
use super::types::RustType;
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

impl Doc {
    /// Adds a response with this status. Its body is described as if a handler returned an `R`, such as `Json<T>`.
    pub fn response_with<R: DescribeResponse>(
        self,
        status: StatusCode,
        description: impl Into<String>,
    ) -> Self {
        let stated = R::describe().with_status(status).map_responses(move |draft, entry| {
            if entry.is_rejection && entry.status_key == DEFAULT {
                draft.add_rejection(&Rejection::new(status, ""));
            } else {
                draft.responses.push(entry);
            }
        });
        self.and(stated).response(status, description)
    }

    /// Changes this `Doc` so that each response it would add is passed to `map` instead. `map` can add the response to
    /// the draft, change it, or drop it.
    fn map_responses(
        self,
        map: impl Fn(&mut OperationDraft<'_>, ResponseEntry) + Send + Sync + 'static,
    ) -> Self {
        self.wrap_draft_edits(move |draft, inner| {
            let earlier = std::mem::take(&mut draft.responses);
            inner.apply(draft);
            let added = std::mem::replace(&mut draft.responses, earlier);
            added.into_iter().for_each(|entry| map(draft, entry));
        })
    }

    /// Lists each response of this `Doc` under the statuses in `keys`, such as `201` or `2XX`, instead of under its
    /// original status. The response for a `Rejection` is not moved, because a `Rejection` keeps its status even if a
    /// handler returns it in a tuple with another status.
    fn with_status_keys(self, keys: Vec<String>) -> Self {
        self.map_responses(move |draft, entry| {
            let keys =
                if entry.is_rejection { std::slice::from_ref(&entry.status_key) } else { &keys };
            draft.responses.extend(
                keys.iter().map(|key| ResponseEntry { status_key: key.clone(), ..entry.clone() }),
            );
        })
    }

    fn with_status(self, status: StatusCode) -> Self {
        self.with_status_keys(vec![status_key(status)])
    }

    /// Removes the `2XX` responses. This is used for the `Err` type of a `Result`. For example, a `StatusCode` is
    /// normally listed under both `2XX` and `default`, but as an `Err` it is listed only under `default`.
    fn into_error(self) -> Self {
        self.map_responses(|draft, entry| {
            draft.responses.extend((entry.status_key != ANY_SUCCESS).then_some(entry))
        })
    }

    /// If the route has a `When::accepts` condition, lists the bodies of the 2xx responses under that condition's media
    /// type. This is used for return types that can set their own `Content-Type`.
    fn with_accepted_media_type(self) -> Self {
        self.map_responses(|draft, mut entry| {
            let has_body = entry.status_key.starts_with('2') && !entry.response.content.is_empty();
            if let Some(accepted) =
                draft.route.details.conditions.accepted_types().find(|_| has_body)
            {
                entry.response.content = with_media_type(accepted, entry.response.content);
            }
            draft.responses.push(entry);
        })
    }
}

fn ok(response: Response) -> Doc {
    Doc::new().with_response("200".into(), response)
}

fn ok_with_body(media_type: &str, schema: Option<Value>) -> Doc {
    ok(Response::default().with_body(media_type, schema))
}

fn ok_with_text_body(media_type: &str) -> Doc {
    ok_with_body(media_type, Some(json!({ "type": "string" })))
}

fn ok_with_binary_body() -> Doc {
    ok_with_body("application/octet-stream", Some(json!({ "type": "string", "format": "binary" })))
}

fn response_with_location_header(description: &str) -> Response {
    let header = json!({ "schema": { "type": "string", "format": "uri-reference" } });
    Response { headers: [("Location".into(), header)].into(), ..Response::new(description) }
}

fn doc_for_unknown_error() -> Doc {
    Doc::new().with_draft_edit(|draft| draft.add_unknown_rejection())
}

fn doc_for_server_error() -> Doc {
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
    [T: JsonSchema] Json<T> => Doc::new().with_draft_edit_using_schema(RustType::output::<T>(), |draft, schema| {
        draft.add_response("200", Response::default().with_body(JSON, Some(schema)), false);
    });
    [] () => ok(Response::default());
    [] &'static str => ok_with_text_body("text/plain");
    [] String => ok_with_text_body("text/plain");
    [] Cow<'static, str> => ok_with_text_body("text/plain");
    [T] Html<T> => ok_with_text_body("text/html");
    [] Bytes => ok_with_binary_body();
    [] Vec<u8> => ok_with_binary_body();
    [] &'static [u8] => ok_with_binary_body();
    [const N: usize] &'static [u8; N] => ok_with_binary_body();
    [] Cow<'static, [u8]> => ok_with_binary_body();
    [] Body => ok_with_body("*/*", None).with_accepted_media_type();

    [] NoContent => <()>::describe().with_status(StatusCode::NO_CONTENT);
    [T: DescribeResponse] Created<T> => T::describe().and(ok(response_with_location_header(""))).with_status(StatusCode::CREATED);
    [const CODE: u16, T: DescribeResponse] WithStatus<CODE, T> => T::describe().with_status(Self::STATUS);
    [] Redirect => Doc::new().with_response("3XX".into(), response_with_location_header("A redirect."));

    [T: DescribeResponse, E: DescribeResponse] Result<T, E> => T::describe().and(E::describe().into_error());
    [] Infallible => Doc::new();
    [] Rejection => doc_for_unknown_error();
    [] crate::HandlerError => doc_for_unknown_error();
    [] BoxError => doc_for_unknown_error();
    [] BodyError => doc_for_unknown_error();
    [] std::io::Error => doc_for_unknown_error();
    [] UrlError => doc_for_server_error();
    [] http::Error => doc_for_server_error();

    // The status of these types is chosen at run time, so they are listed under `default`. They are also listed under
    // `2XX`, because generated clients look there for the body of a success.
    [] StatusCode => <(StatusCode, ())>::describe();
    [B] http::Response<B> => <(StatusCode, Body)>::describe();
    [T: DescribeResponse] (StatusCode, T) => T::describe().with_status_keys(vec![ANY_SUCCESS.into(), DEFAULT.into()]);
    [H, T: DescribeResponse] (StatusCode, H, T) => <(StatusCode, (HeaderMap, T))>::describe();

    [] HeaderMap => <()>::describe();
    [K, V, const N: usize] [(K, V); N] => <()>::describe();
    [T: DescribeResponse] (HeaderMap, T) => T::describe().with_accepted_media_type();
    [K, V, T: DescribeResponse, const N: usize] ([(K, V); N], T) => <(HeaderMap, T)>::describe();
}
