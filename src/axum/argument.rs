//! The argument `Axum<T>`, which runs one of axum's extractors for a handler of this crate.

use std::sync::Arc;

use axum::extract::{FromRequestParts, OptionalFromRequestParts};
use futures_util::future::BoxFuture;
use http::request::Parts;
use http_body_util::BodyExt;

use super::convert::{AxumRequest, to_axum_request};
use super::matching::{expose_to_axum, hide_from_axum, uri_too_long};
use crate::extract::RequestExt;
use crate::extract::arguments::{
    Argument, DeclaredNeeds, FromRequest, LateSlot, OptionalFromRequest, TakesBody,
};
use crate::message::{Body, IntoResponse, Rejection, Request, Response, same_type};
use crate::table::{DataType, Requirement};

/// A handler argument that runs the axum extractor `T`, and holds the extracted value. Routes that do not use this
/// argument pay no cost for it.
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
/// The field is a `T`. `S` is the state that the extractor needs, as in `Axum<SignedCookieJar, Key>`, and is looked up
/// like [`Data<S>`](crate::typed::Data). If the extractor fails, the client gets axum's own error response.
///
/// An extractor that reads the body, such as axum's `Multipart`, runs after the other arguments, and gets the body as a
/// stream. The handler might need the body twice, because it also takes the `Body`, the `Request` or a second such
/// extractor. In that case the whole body is first read into memory, up to its `BodyLimit`. An extractor that reads the
/// body cannot be listed in the `Needs` of another argument.
pub struct Axum<T, S = ()>(pub <S as UsesState<T>>::Extractor);

/// A helper trait whose `Extractor` is always `T`. Rust requires a struct to use each of its type parameters. Writing
/// the field's type through this trait lets `Axum<T, S>` use `S` without a `PhantomData` field, which users would have
/// to name in the pattern `Axum(value)`.
pub trait UsesState<T> {
    type Extractor;
}

impl<T, S> UsesState<T> for S {
    type Extractor = T;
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
        let state = state_of::<S>(req)?;
        expose_to_axum(req).ok_or_else(uri_too_long)?;
        let (parts, body) = std::mem::take(req).into_parts();
        *req.body_mut() = body;
        let mut borrowed = BorrowedParts { parts, req };
        T::from_request_parts(&mut borrowed.parts, &state).await.map(Axum).map_err(error_response)
    }

    fn declare(needs: &mut DeclaredNeeds) {
        needs.add_type::<T>();
        declare_state::<S>(needs);
    }
}

impl<T, S> OptionalFromRequest for Axum<T, S>
where
    T: OptionalFromRequestParts<S> + Send + 'static,
    S: Send + Sync + 'static,
{
    type Needs = Axum<Option<T>, S>;
    type Rejection = Response;

    async fn from_request(
        Axum(value): Self::Needs,
        _: &mut Request,
    ) -> Result<Option<Self>, Response> {
        Ok(value.map(Axum))
    }
}

/// A marker type that selects the implementation of `Argument` for axum's extractors that read the body, such as
/// `Multipart`.
///
/// The bound `axum::extract::FromRequest<S>` below holds only for those extractors. For extractors that read only the
/// head, axum implements `FromRequest<S, M>` with a private type as `M`.
pub struct BodyExtractorMarker;

impl<T, S> Argument<BodyExtractorMarker> for Axum<T, S>
where
    T: axum::extract::FromRequest<S> + Send + 'static,
    S: Send + Sync + 'static,
{
    type Pending = Option<Self>;

    const LATE_SLOT: Option<fn(&mut Option<Self>) -> LateSlot<'_>> =
        Some(|slot| LateSlot::BodyExtractor(slot));

    fn declare(needs: &mut DeclaredNeeds) {
        needs.mark_reads_input();
        needs.add_type::<T>();
        declare_state::<S>(needs);
    }

    async fn begin(_: &mut Request) -> Result<Option<Self>, Response> {
        Ok(None)
    }

    fn end(pending: Option<Self>) -> Self {
        pending.expect("`take` has stored the value, or the handler is not run")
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
        is_only_reader: bool,
    ) -> BoxFuture<'a, Result<(), Response>> {
        Box::pin(async move {
            let state = state_of::<S>(req)?;
            let request = copy_request(req, is_only_reader).await?;
            *self = Some(Axum(T::from_request(request, &state).await.map_err(error_response)?));
            Ok(())
        })
    }
}

/// Copies the request for an axum extractor that takes the request by value. If `moves_body` is `true`, the body is
/// moved out of `req` into the copy. Otherwise the body is read into memory, and both requests get it.
async fn copy_request(req: &mut Request, moves_body: bool) -> Result<AxumRequest, Response> {
    let body = match moves_body {
        true => std::mem::take(req.body_mut()),
        false => copy_body(req).await.map_err(IntoResponse::into_response)?,
    };
    let (head, own_body) = std::mem::take(req).into_parts();
    let mut copy = Request::from_parts(head.clone(), body);
    *req = Request::from_parts(head, own_body);
    expose_to_axum(&mut copy).ok_or_else(uri_too_long)?;
    Ok(to_axum_request(copy))
}

/// Reads the whole body with its trailers, and returns a copy. The request keeps another copy.
async fn copy_body(req: &mut Request) -> Result<Body, Rejection> {
    let bytes = req.bytes().await?;
    let trailers = std::mem::take(req.body_mut()).collect().await?.trailers().cloned();
    *req.body_mut() = Body::buffered(bytes.clone(), trailers.clone());
    Ok(Body::buffered(bytes, trailers))
}

fn error_response(rejection: impl axum::response::IntoResponse) -> Response {
    IntoResponse::into_response(rejection.into_response())
}

/// The head of `req`, moved out of the request so that an axum extractor can borrow it as `Parts`. Dropping this guard
/// puts the head back, even if the extractor's future is cancelled.
struct BorrowedParts<'a> {
    parts: Parts,
    req: &'a mut Request,
}

impl Drop for BorrowedParts<'_> {
    fn drop(&mut self) {
        let (empty, body) = std::mem::take(self.req).into_parts();
        *self.req = Request::from_parts(std::mem::replace(&mut self.parts, empty), body);
        hide_from_axum(self.req.extensions_mut());
    }
}

/// If the state type `S` is `()`, returns that state, so that the route does not have to supply it as `data`. Returns
/// `None` if `S` is any other type.
fn state_if_unit_type<S: Send + Sync + 'static>() -> Option<Arc<S>> {
    same_type::<Arc<()>, Arc<S>>().map(|same| same(Arc::new(())))
}

fn declare_state<S: Send + Sync + 'static>(needs: &mut DeclaredNeeds) {
    if state_if_unit_type::<S>().is_none() {
        needs.add(Requirement::Data(DataType::of::<S>()));
    }
}

/// Returns the state to pass to an extractor: `()`, or else the route's `data` of type `S`.
fn state_of<S: Send + Sync + 'static>(req: &Request) -> Result<Arc<S>, Response> {
    state_if_unit_type().map_or_else(|| req.shared().map_err(IntoResponse::into_response), Ok)
}
