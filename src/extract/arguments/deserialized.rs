//! The crate's own arguments that serde deserializes: `Path`, `Query`, `Form` and `Json`.

use serde::de::DeserializeOwned;

use super::built_in::{deref_to_field, read_without_waiting};
use super::{DeclaredNeeds, FromRequest, OptionalFromRequest};
use crate::extract::{RequestExt, param_mismatches, unreadable_form_cause};
#[cfg(feature = "json")]
use crate::message::Json;
use crate::message::{Rejection, Request, Response};
use crate::table::Requirement;

/// An argument for the route's parameters: one value, a tuple by position, or a struct or map by name.
///
/// The values are parsed in the same way as by [`Params::parse`](crate::Params::parse). If a value does not parse, the
/// response is a 400. `Router::new` fails if `T` cannot be deserialized from the parameters that the route declares.
///
/// ```
/// use tower_trie::typed::Path;
/// use tower_trie::{Group, Router};
///
/// async fn show(Path((repo, issue)): Path<(String, u32)>) -> String {
///     format!("{repo}#{issue}")
/// }
///
/// assert!(Router::new(Group::new().get("/{repo}/issues/{issue}", show)).is_ok());
/// assert!(Router::new(Group::new().get("/issues/{issue}", show)).is_err());
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Path<T>(pub T);

/// An argument for the query string, deserialized as by [`RequestExt::query`].
///
/// A handler can take several `Query` arguments, and each reads only the keys that its own type names. `Router::new`
/// fails if `T` has a `#[serde(flatten)]` field.
///
/// ```
/// use tower_trie::Route;
/// use tower_trie::typed::Query;
///
/// #[derive(serde::Deserialize)]
/// struct Search {
///     q: String,
///     page: Option<u32>,
/// }
///
/// // For `GET /search?q=trie&page=2`.
/// async fn search(Query(search): Query<Search>) -> String {
///     format!("page {} for {}", search.page.unwrap_or(1), search.q)
/// }
///
/// let route = Route::get("/search", search);
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Query<T>(pub T);

/// An argument for an HTML form in the body, deserialized as by [`RequestExt::form`].
///
/// With the method GET, a browser sends a form in the query string, so read such a form with [`Query`]. `Router::new`
/// fails if a route that accepts only GET requires a `Form`.
///
/// A handler can take several `Form` arguments, and each reads only the keys that its own type names. `Router::new`
/// fails if `T` has a `#[serde(flatten)]` field.
///
/// ```
/// use tower_trie::Route;
/// use tower_trie::typed::Form;
///
/// #[derive(serde::Deserialize)]
/// struct Signup {
///     email: String,
/// }
///
/// let route = Route::post("/signup", async |Form(signup): Form<Signup>| format!("Welcome, {}", signup.email));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Form<T>(pub T);

deref_to_field!(Path, Query, Form);
#[cfg(feature = "json")]
deref_to_field!(Json);

impl<T: DeserializeOwned + Send + 'static> FromRequest for Path<T> {
    read_without_waiting!(|req| req.params().parse().map(Self));

    fn declare(needs: &mut DeclaredNeeds) {
        needs.mark_reads_input();
        needs.add(Requirement::Params(param_mismatches::<T>));
    }
}

impl<T: DeserializeOwned + Send + 'static> OptionalFromRequest for Path<T> {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Option<Self>, Rejection> {
        Ok(req.params().parse_if_present()?.map(Path))
    }

    fn declare(needs: &mut DeclaredNeeds) {
        needs.mark_reads_input();
        needs.add(Requirement::Params(|offered| {
            if offered.is_empty() { Vec::new() } else { param_mismatches::<T>(offered) }
        }));
    }
}

impl<T: DeserializeOwned + Send + 'static> FromRequest for Query<T> {
    read_without_waiting!(|req| req.query().map(Self));

    fn declare(needs: &mut DeclaredNeeds) {
        needs.mark_reads_input();
        needs.add(Requirement::Readable(unreadable_form_cause::<T>));
    }
}

impl<T: DeserializeOwned + Send + 'static> OptionalFromRequest for Query<T> {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Option<Self>, Rejection> {
        Ok(req.query::<Option<T>>()?.map(Self))
    }

    fn declare(needs: &mut DeclaredNeeds) {
        needs.mark_reads_input();
        needs.add(Requirement::Readable(unreadable_form_cause::<T>));
    }
}

impl<T: DeserializeOwned + Send + 'static> FromRequest for Form<T> {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        req.form().await.map(Self)
    }

    fn declare(needs: &mut DeclaredNeeds) {
        <Self as OptionalFromRequest>::declare(needs);
        needs.add(Requirement::Form);
    }
}

impl<T: DeserializeOwned + Send + 'static> OptionalFromRequest for Form<T> {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Option<Self>, Rejection> {
        // Read the body before checking its media type. A body that is too large or cut short then gets a 413 or 400,
        // instead of a misleading 415.
        req.bytes().await?;
        Ok(req.form::<Option<T>>().await?.map(Self))
    }

    fn declare(needs: &mut DeclaredNeeds) {
        needs.mark_reads_input();
        needs.add(Requirement::Readable(unreadable_form_cause::<T>));
    }
}

#[cfg(feature = "json")]
impl<T: DeserializeOwned + Send + 'static> FromRequest for Json<T> {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        req.json().await.map(Self)
    }

    fn declare(needs: &mut DeclaredNeeds) {
        needs.mark_reads_input();
    }
}

#[cfg(feature = "json")]
impl<T: DeserializeOwned + Send + 'static> OptionalFromRequest for Json<T> {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Option<Self>, Rejection> {
        if req.bytes().await?.is_empty() { Ok(None) } else { Ok(Some(Self(req.json().await?))) }
    }

    fn declare(needs: &mut DeclaredNeeds) {
        needs.mark_reads_input();
    }
}
