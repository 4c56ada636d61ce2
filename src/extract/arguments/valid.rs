//! The argument `Valid`, which checks another argument's value with the crate `validator`.

use std::cell::LazyCell;
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind};

use bytes::Bytes;
use encoding_rs::UTF_8;
use serde::de::DeserializeOwned;
use serde_json::Value;
use validator::Validate;

use super::built_in::deref_to_field;
use super::deserialized::{Form, Path, Query};
use super::from_request::{FromRequest, OptionalFromRequest};
use super::headers;
use super::needs::DeclaredNeeds;
use crate::extract::type_probe::expected_at;
use crate::extract::validation::{ClientFieldNames, panic_to_rejection, to_rejection};
use crate::extract::{RequestExt, form, json};
use crate::message::{Json, Rejection, Request};

/// A handler argument that reads the argument `A`, and then checks the value inside `A` against its `#[validate]`
/// rules.
///
/// `A` is a `Json`, `Form`, `Query`, `Path`, `Headers` or `Cookies`. The rules are those of the crate
/// [validator](https://docs.rs/validator/0.21), which your crate must depend on too.
///
/// If the value breaks a rule, the response is a 422. It lists each invalid field in [`Rejection::field_errors`], and
/// never quotes a field's value. If the input cannot be deserialized at all, the response is a 400, as it is without
/// `Valid`. See [validation](crate::manual::validation).
///
/// ```
/// use tower_trie::Route;
/// use tower_trie::typed::{Json, Valid};
///
/// #[derive(serde::Deserialize, validator::Validate)]
/// struct NewArticle {
///     #[validate(length(min = 1, max = 80))]
///     title: String,
/// }
///
/// async fn create(Valid(Json(article)): Valid<Json<NewArticle>>) -> String {
///     article.title
/// }
///
/// let route = Route::post("/articles", create);
/// ```
#[derive(Clone, Copy, Debug)]
#[doc(alias = "validate", alias = "validation")]
pub struct Valid<A>(pub A);

deref_to_field!(Valid);

/// An argument that [`Valid`] can wrap. Other crates cannot name this trait.
#[diagnostic::on_unimplemented(
    message = "`Valid` cannot wrap `{Self}`",
    note = "`Valid` wraps `Json`, `Form`, `Query`, `Path`, `Headers` or `Cookies`",
    note = "for an optional argument, write `Option<Valid<..>>`"
)]
pub trait ValidatedArgument: Deref<Target: Validate + DeserializeOwned + Sized> {
    /// Whether the value is read from the body.
    const IS_BODY: bool = false;
    /// Whether the value is read from headers, so that an error names the field `x_api_key` as `x-api-key`.
    const IS_HEADERS: bool = false;

    /// Parses the input a second time, into a generic JSON `Value` instead of the handler's type. The keys of that
    /// value show how the client spelled each field's name, so that an error can use the same spelling.
    fn parse_untyped(_req: &Request, _body: &[u8]) -> Option<Value> {
        None
    }
}

impl<T: Validate + DeserializeOwned> ValidatedArgument for Json<T> {
    const IS_BODY: bool = true;

    fn parse_untyped(_: &Request, body: &[u8]) -> Option<Value> {
        json::from_body(body, UTF_8).ok()
    }
}
impl<T: Validate + DeserializeOwned> ValidatedArgument for Form<T> {
    const IS_BODY: bool = true;

    fn parse_untyped(_: &Request, body: &[u8]) -> Option<Value> {
        form::from_body(body, UTF_8).ok()
    }
}
impl<T: Validate + DeserializeOwned> ValidatedArgument for Query<T> {
    fn parse_untyped(req: &Request, _: &[u8]) -> Option<Value> {
        req.query().ok()
    }
}
impl<T: Validate + DeserializeOwned> ValidatedArgument for headers::Headers<T> {
    const IS_HEADERS: bool = true;
}
#[cfg(feature = "cookies")]
impl<T: Validate + DeserializeOwned> ValidatedArgument for headers::Cookies<T> {}
impl<T: Validate + DeserializeOwned> ValidatedArgument for Path<T> {}

async fn validate_argument<A: ValidatedArgument>(
    argument: A,
    req: &mut Request,
) -> Result<Valid<A>, Rejection> {
    let outcome = catch_unwind(AssertUnwindSafe(|| Validate::validate(&*argument)));
    let Err(errors) = outcome.map_err(panic_to_rejection)? else { return Ok(Valid(argument)) };
    // The argument has already read the body and left a copy in the request, so `bytes` returns at once.
    let body = if A::IS_BODY { req.bytes().await? } else { Bytes::new() };
    let sent = LazyCell::new(|| A::parse_untyped(req, &body).unwrap_or_default());
    let names = ClientFieldNames { expected_at: expected_at::<A::Target>, sent: &sent };
    Err(to_rejection(&errors, names, A::IS_HEADERS))
}

impl<A: ValidatedArgument + FromRequest<Needs = (), Rejection = Rejection>> FromRequest
    for Valid<A>
{
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        let argument = A::from_request((), req).await?;
        validate_argument(argument, req).await
    }

    fn declare(needs: &mut DeclaredNeeds) {
        A::declare(needs);
    }
}

impl<A: ValidatedArgument + OptionalFromRequest<Needs = (), Rejection = Rejection>>
    OptionalFromRequest for Valid<A>
{
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Option<Self>, Rejection> {
        let Some(argument) = A::from_request((), req).await? else { return Ok(None) };
        validate_argument(argument, req).await.map(Some)
    }

    fn declare(needs: &mut DeclaredNeeds) {
        A::declare(needs);
    }
}
