//! axum's extractors, as arguments of this crate's handlers.

use std::any::Any;
use std::sync::Arc;

use axum::extract::{FromRequestParts, OptionalFromRequestParts};
use futures_util::future::BoxFuture;
use http::request::Parts;
use http_body_util::BodyExt;

use super::{matching, show, to_axum, uri_too_long};
use crate::extract::RequestExt;
use crate::extract::arguments::{Argument, FromRequest, Late, Needs, TakesBody};
use crate::message::{Body, IntoResponse, Rejection, Request, Response};
use crate::table::{DataType, Requirement};

/// Any of axum's extractors, as an argument. Only a route that takes one pays for the adapter.
///
/// ```
/// use axum::extract::MatchedPath;
/// use tower_trie::typed::Axum;
/// use tower_trie::Route;
///
/// async fn show(Axum(route): Axum<MatchedPath>) -> String {
///     route.as_str().to_owned()
/// }
///
/// let route = Route::get("/users/{id}", show);
/// ```
///
/// The field is a `T`. `S` is the state that it wants, as in `Axum<SignedCookieJar, Key>`, and is found as
/// [`Data<S>`](crate::typed::Data) is. A refusal is axum's own response.
///
/// One that reads the body, such as axum's `Multipart`, is read after the other arguments, and gets the stream. If the
/// handler takes two such, or the `Request` too, the body is read first, within its `BodyLimit`. It cannot be
/// one of another argument's `Needs`.
pub struct Axum<T, S = ()>(pub <S as Beside<T>>::Itself);

/// A struct must use each of its parameters. This uses `S`, without a second field in every pattern.
pub trait Beside<T> {
    type Itself;
}

impl<T, S> Beside<T> for S {
    type Itself = T;
}

impl<T: std::fmt::Debug, S> std::fmt::Debug for Axum<T, S> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Axum").field(&self.0).finish()
    }
}

impl<T, S> FromRequest for Axum<T, S>
where
    T: FromRequestParts<S> + Send + 'static,
    S: Send + Sync + 'static,
{
    type Needs = ();
    type Rejection = Response;

    async fn from_request((): (), req: &mut Request) -> Result<Self, Response> {
        let state = State::<S>::of(req)?;
        show(req).ok_or_else(uri_too_long)?;
        let (parts, body) = std::mem::take(req).into_parts();
        *req.body_mut() = body;
        let mut lent = Lent { parts, req };
        T::from_request_parts(&mut lent.parts, state.get()).await.map(Axum).map_err(refusal)
    }

    fn declare(needs: &mut Needs) {
        State::<S>::declare(needs);
    }
}

impl<T, S> crate::extract::arguments::OptionalFromRequest for Axum<T, S>
where
    T: OptionalFromRequestParts<S> + Send + 'static,
    S: Send + Sync + 'static,
{
    type Needs = Axum<Option<T>, S>;
    type Rejection = Response;

    async fn from_request(
        Axum(it): Self::Needs,
        _: &mut Request,
    ) -> Result<Option<Self>, Response> {
        Ok(it.map(Axum))
    }
}

/// Marks the extractors that take the body. axum gives the others a marker that cannot be named.
pub struct WithBody;

impl<T, S> Argument<WithBody> for Axum<T, S>
where
    T: axum::extract::FromRequest<S> + Send + 'static,
    S: Send + Sync + 'static,
{
    type Begun = Option<Self>;

    const LATE: Option<fn(&mut Option<Self>) -> Late<'_>> = Some(|it| Late::Body(it));

    fn declare(needs: &mut Needs) {
        needs.add_input();
        State::<S>::declare(needs);
    }

    async fn begin(_: &mut Request) -> Result<Option<Self>, Response> {
        Ok(None)
    }

    fn end(begun: Option<Self>) -> Self {
        begun.expect("`take` has filled it, or refused the request")
    }
}

impl<T, S> TakesBody for Option<Axum<T, S>>
where
    T: axum::extract::FromRequest<S> + Send + 'static,
    S: Send + Sync + 'static,
{
    fn take<'a>(
        &'a mut self,
        req: &'a mut Request,
        owns: bool,
    ) -> BoxFuture<'a, Result<(), Response>> {
        Box::pin(async move {
            let state = State::<S>::of(req)?;
            let request = for_axum(req, owns).await?;
            *self = Some(Axum(T::from_request(request, state.get()).await.map_err(refusal)?));
            Ok(())
        })
    }
}

/// A copy of the request's head, with its body or a copy of that.
async fn for_axum(req: &mut Request, owns_body: bool) -> Result<axum::extract::Request, Response> {
    let body = match owns_body {
        true => std::mem::take(req.body_mut()),
        false => copy_body(req).await.map_err(IntoResponse::into_response)?,
    };
    let mut copy = Request::new(body);
    (*copy.method_mut(), *copy.uri_mut()) = (req.method().clone(), req.uri().clone());
    (*copy.version_mut(), *copy.headers_mut()) = (req.version(), req.headers().clone());
    *copy.extensions_mut() = req.extensions().clone();
    show(&mut copy).ok_or_else(uri_too_long)?;
    Ok(to_axum(copy))
}

async fn copy_body(req: &mut Request) -> Result<Body, Rejection> {
    let bytes = req.bytes().await?;
    let trailers = std::mem::take(req.body_mut()).collect().await?.trailers().cloned();
    *req.body_mut() = Body::buffered(bytes.clone(), trailers.clone());
    Ok(Body::buffered(bytes, trailers))
}

fn refusal(rejection: impl axum::response::IntoResponse) -> Response {
    IntoResponse::into_response(rejection.into_response())
}

/// A request's head, which goes back even if the extractor is cancelled.
struct Lent<'a> {
    parts: Parts,
    req: &'a mut Request,
}

impl Drop for Lent<'_> {
    fn drop(&mut self) {
        let (empty, body) = std::mem::take(self.req).into_parts();
        *self.req = Request::from_parts(std::mem::replace(&mut self.parts, empty), body);
        matching::hide(self.req.extensions_mut());
    }
}

enum State<S: 'static> {
    /// `()`, which nobody has to give.
    Unit(&'static S),
    Given(Arc<S>),
}

impl<S: Send + Sync + 'static> State<S> {
    fn unit() -> Option<&'static S> {
        (&() as &dyn Any).downcast_ref()
    }

    fn declare(needs: &mut Needs) {
        if Self::unit().is_none() {
            needs.add(Requirement::Data(DataType::of::<S>()));
        }
    }

    fn of(req: &Request) -> Result<Self, Response> {
        match Self::unit() {
            Some(unit) => Ok(Self::Unit(unit)),
            None => req.shared().map(Self::Given).map_err(IntoResponse::into_response),
        }
    }

    fn get(&self) -> &S {
        match self {
            Self::Unit(state) => state,
            Self::Given(state) => state,
        }
    }
}
