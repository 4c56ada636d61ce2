//! The argument `Valid`, which checks another argument's value with the crate `validator`.

use std::ops::Deref;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use validator::Validate;

use super::built_in::deref_to_field;
use super::deserialized::{Form, Path, Query};
use super::from_request::{FromRequest, OptionalFromRequest};
use super::headers;
use super::needs::DeclaredNeeds;
use crate::extract::RequestExt;
use crate::extract::type_probe::expected_at;
use crate::extract::validation::to_rejection;
use crate::message::{Json, Rejection, Request};

/// An argument that reads `A`, and then checks the `#[validate]` rules of the value in it.
///
/// `A` is a `Json`, `Form`, `Query`, `Path`, `Headers` or `Cookies`. The rules are those of the crate
/// [validator](https://docs.rs/validator/0.21), which your crate must depend on too.
///
/// A value that breaks rules is a 422, which lists each bad field in [`Rejection::field_errors`] and never repeats
/// a value. Input that cannot be read at all stays a 400. See [validation](crate::manual::validation).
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
    /// Whether the value is read from the body as JSON.
    const IS_JSON: bool = false;
    /// Whether the value is read from headers, so that an error names the field `x_api_key` as `x-api-key`.
    const IS_HEADERS: bool = false;
}

impl<T: Validate + DeserializeOwned> ValidatedArgument for Json<T> {
    const IS_JSON: bool = true;
}
impl<T: Validate + DeserializeOwned> ValidatedArgument for headers::Headers<T> {
    const IS_HEADERS: bool = true;
}
#[cfg(feature = "cookies")]
impl<T: Validate + DeserializeOwned> ValidatedArgument for headers::Cookies<T> {}
impl<T: Validate + DeserializeOwned> ValidatedArgument for Form<T> {}
impl<T: Validate + DeserializeOwned> ValidatedArgument for Path<T> {}
impl<T: Validate + DeserializeOwned> ValidatedArgument for Query<T> {}

async fn check<A: ValidatedArgument>(
    argument: A,
    req: &mut Request,
) -> Result<Valid<A>, Rejection> {
    let Err(errors) = Validate::validate(&*argument) else { return Ok(Valid(argument)) };
    // The `Json` argument has already read the body and left a copy in the request, so `bytes` returns at once.
    let json_text = if A::IS_JSON { req.bytes().await? } else { Bytes::new() };
    Err(to_rejection(&errors, expected_at::<A::Target>, &json_text, A::IS_HEADERS))
}

impl<A: ValidatedArgument + FromRequest<Needs = (), Rejection = Rejection>> FromRequest
    for Valid<A>
{
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        let argument = A::from_request((), req).await?;
        check(argument, req).await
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
        check(argument, req).await.map(Some)
    }

    fn declare(needs: &mut DeclaredNeeds) {
        A::declare(needs);
    }
}
