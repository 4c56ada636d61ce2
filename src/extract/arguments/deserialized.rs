//! The arguments that serde reads. Each is a call of `RequestExt`.

use serde::de::DeserializeOwned;

use super::built_in::{at_once, deref_to_field};
use super::{FromRequest, Needs, OptionalFromRequest};
use crate::extract::{RequestExt, misfits, unreadable};
#[cfg(feature = "json")]
use crate::message::Json;
use crate::message::{Rejection, Request, Response};
use crate::table::Requirement;

/// The parameters, as [`Params::parse`](crate::Params::parse) reads them: one value, a tuple by position, or
/// a struct or map by name. The build fails if the route's parameters cannot fill `T`.
#[derive(Clone, Copy, Debug)]
pub struct Path<T>(pub T);

/// The query, as [`RequestExt::query`] reads it.
///
/// A handler may take several, each for its own keys. `Router::new` fails if `T` has `#[serde(flatten)]`.
#[derive(Clone, Copy, Debug)]
pub struct Query<T>(pub T);

/// The body, as [`RequestExt::form`] reads it. A form that is sent by GET is a [`Query`], so
/// `Router::new` fails if a route for GET alone requires a `Form`.
///
/// A handler may take several, each for its own keys. `Router::new` fails if `T` has `#[serde(flatten)]`.
#[derive(Clone, Copy, Debug)]
pub struct Form<T>(pub T);

deref_to_field!(Path, Query, Form);
#[cfg(feature = "json")]
deref_to_field!(Json);

impl<T: DeserializeOwned + Send + 'static> FromRequest for Path<T> {
    at_once!(|req| req.params().parse().map(Self));

    fn declare(needs: &mut Needs) {
        needs.add_input();
        needs.add(Requirement::Params(misfits::<T>));
    }
}

impl<T: DeserializeOwned + Send + 'static> OptionalFromRequest for Path<T> {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Option<Self>, Rejection> {
        Ok(req.params().parse_if_present()?.map(Path))
    }

    fn declare(needs: &mut Needs) {
        needs.add_input();
        needs.add(Requirement::Params(|offered| match offered {
            [] => Vec::new(),
            _ => misfits::<T>(offered),
        }));
    }
}

impl<T: DeserializeOwned + Send + 'static> FromRequest for Query<T> {
    at_once!(|req| req.query().map(Self));

    fn declare(needs: &mut Needs) {
        needs.add_input();
        needs.add(Requirement::Readable(unreadable::<T>));
    }
}

impl<T: DeserializeOwned + Send + 'static> OptionalFromRequest for Query<T> {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Option<Self>, Rejection> {
        Ok(req.query::<Option<T>>()?.map(Self))
    }

    fn declare(needs: &mut Needs) {
        needs.add_input();
        needs.add(Requirement::Readable(unreadable::<T>));
    }
}

impl<T: DeserializeOwned + Send + 'static> FromRequest for Form<T> {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        req.form().await.map(Self)
    }

    fn declare(needs: &mut Needs) {
        <Self as OptionalFromRequest>::declare(needs);
        needs.add(Requirement::Form);
    }
}

impl<T: DeserializeOwned + Send + 'static> OptionalFromRequest for Form<T> {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Option<Self>, Rejection> {
        // A body that cannot be read fails for that cause, whatever its media type is.
        req.bytes().await?;
        Ok(req.form::<Option<T>>().await?.map(Self))
    }

    fn declare(needs: &mut Needs) {
        needs.add_input();
        needs.add(Requirement::Readable(unreadable::<T>));
    }
}

#[cfg(feature = "json")]
impl<T: DeserializeOwned + Send + 'static> FromRequest for Json<T> {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        req.json().await.map(Self)
    }

    fn declare(needs: &mut Needs) {
        needs.add_input();
    }
}

#[cfg(feature = "json")]
impl<T: DeserializeOwned + Send + 'static> OptionalFromRequest for Json<T> {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Option<Self>, Rejection> {
        if req.bytes().await?.is_empty() { Ok(None) } else { Ok(Some(Self(req.json().await?))) }
    }

    fn declare(needs: &mut Needs) {
        needs.add_input();
    }
}
