//! Turns any HTTP service into the one type that stacks are made of.

use std::any::TypeId;
use std::convert::Infallible;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use pin_project_lite::pin_project;
use tower::util::BoxCloneService;
use tower::{BoxError, Service, service_fn};

use crate::message::{IntoResponse, Matched, Rejection, Request, Response, causes, same_type};

/// Its errors have become responses, so a future is handed up the stack as it is. It keeps nothing
/// from one request to the next, so one copy can serve many.
pub(super) type Erased = BoxCloneService<Request, Response, Infallible>;

/// A service that can be mounted, or that a layer may produce: a `Clone + Send` tower service of
/// [`Request`]s whose response is an [`IntoResponse`] and whose error converts to a `BoxError`.
///
/// It is implemented for every such type.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a service that the router can call",
    note = "it must be a `Clone + Send + 'static` `tower::Service<tower_trie::Request>` with a `Send` \
            future, an HTTP response and an error that converts to `tower::BoxError`",
    note = "an `async fn` is a handler: use `get`, `any` or `fallback`, or wrap it in `tower::service_fn`",
    note = "a `Group` becomes a service through `Router::new(group)?`"
)]
pub trait HttpService:
    Service<
        Request,
        Response: IntoResponse + 'static,
        Error: Into<BoxError> + 'static,
        Future: Send + 'static,
    > + Clone
    + Send
    + 'static
{
}

#[diagnostic::do_not_recommend]
impl<S> HttpService for S where
    S: Service<
            Request,
            Response: IntoResponse + 'static,
            Error: Into<BoxError> + 'static,
            Future: Send + 'static,
        > + Clone
        + Send
        + 'static
{
}

/// A handler, a mounted service or a layer's service, which is cloned for each request.
#[derive(Clone)]
pub(crate) struct BoxedService {
    pub(crate) service: Erased,
    /// Whether the router calls this service without waiting for it to be ready. See `boxing.rs`.
    pub(crate) skips_poll_ready: bool,
}

impl BoxedService {
    pub(super) fn erase(service: impl HttpService) -> Self {
        Self { service: Adapter::erase(service), skips_poll_ready: false }
    }

    pub(crate) fn from_fn<F>(answer: impl FnMut(Request) -> F + Clone + Send + 'static) -> Self
    where
        F: Future<Output = Result<Response, Infallible>> + Send + 'static,
    {
        Self { service: BoxCloneService::new(service_fn(answer)), skips_poll_ready: false }
    }
}

/// A group's `on_error`.
#[derive(Clone)]
pub(crate) struct OnErrorHook(pub(crate) Arc<dyn Fn(BoxError) -> Response + Send + Sync>);

impl OnErrorHook {
    pub(crate) fn nearest(request: &Request) -> Option<&Self> {
        Self::of_match(Matched::of(request.extensions())?)
    }

    pub(crate) fn of_match(matched: &Matched) -> Option<&Self> {
        matched.inherited_endpoints().find_map(|it| it.details.hooks.get())
    }

    #[cold]
    pub(crate) fn respond(hook: Option<&Self>, error: BoxError) -> Response {
        // A 5xx does not display its cause, so a hook that logs the error would lose it.
        if let Some(rejection) = causes(&*error).find_map(|cause| cause.downcast_ref::<Rejection>())
        {
            rejection.log();
        }
        match hook {
            Some(hook) => hook.0(error),
            None => Rejection::from(error).into_response(),
        }
    }
}

struct Adapter<S> {
    /// Never polled or called, since not every service can be cloned once it has been.
    original: S,
    /// The next request's clone. Whatever it has reserved is given back when that call drops it.
    next: Option<S>,
    /// Why that clone cannot become ready. The next request is answered with it.
    failure: Option<BoxError>,
}

impl<S: HttpService> Adapter<S> {
    fn erase(original: S) -> Erased {
        BoxCloneService::new(Self { original, next: None, failure: None })
    }

    #[inline(always)]
    fn next(&mut self) -> &mut S {
        self.next.get_or_insert_with(|| self.original.clone())
    }
}

impl<S: Clone> Clone for Adapter<S> {
    fn clone(&self) -> Self {
        Self { original: self.original.clone(), next: None, failure: None }
    }
}

impl<S: HttpService> Service<Request> for Adapter<S> {
    type Response = Response;
    type Error = Infallible;
    type Future = Recovering<S::Future>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        if can_fail::<S>() && self.failure.is_some() {
            return Poll::Ready(Ok(()));
        }
        if let Err(error) = ready!(self.next().poll_ready(cx)) {
            (self.next, self.failure) = (None, Some(error.into()));
        }
        Poll::Ready(Ok(()))
    }

    #[inline]
    fn call(&mut self, request: Request) -> Self::Future {
        let on_error = if can_fail::<S>() { OnErrorHook::nearest(&request).cloned() } else { None };
        if can_fail::<S>() && self.failure.is_some() {
            return Recovering::Failed { error: self.failure.take(), on_error };
        }
        let future = self.next().call(request);
        self.next = None;
        Recovering::Called { future, on_error }
    }
}

#[inline(always)]
fn can_fail<S: HttpService>() -> bool {
    TypeId::of::<S::Error>() != TypeId::of::<Infallible>()
}

pin_project! {
    #[project = Projected]
    enum Recovering<F> {
        Called { #[pin] future: F, on_error: Option<OnErrorHook> },
        Failed { error: Option<BoxError>, on_error: Option<OnErrorHook> },
    }
}

impl<F, R, E> Future for Recovering<F>
where
    F: Future<Output = Result<R, E>>,
    R: IntoResponse + 'static,
    E: Into<BoxError> + 'static,
{
    type Output = Result<Response, Infallible>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let (error, on_error) = match self.project() {
            Projected::Called { future, on_error } => {
                if let Some(same) = same_type::<Poll<F::Output>, _>() {
                    return same(future.poll(cx));
                }
                match ready!(future.poll(cx)) {
                    Ok(response) => return Poll::Ready(Ok(response.into_response())),
                    Err(error) => (error.into(), on_error),
                }
            }
            Projected::Failed { error, on_error } => match error.take() {
                Some(error) => (error, on_error),
                None => return Poll::Pending,
            },
        };
        Poll::Ready(Ok(OnErrorHook::respond(on_error.as_ref(), error)))
    }
}

pin_project! {
    /// The future of a handler or a middleware function, as a service's.
    pub struct Responding<F, E> {
        #[pin]
        future: F,
        error: PhantomData<fn() -> E>,
    }
}

impl<F, E> Responding<F, E> {
    #[inline]
    pub(crate) fn new(future: F) -> Self {
        Self { future, error: PhantomData }
    }
}

impl<F: Future<Output: IntoResponse>, E> Future for Responding<F, E> {
    type Output = Result<Response, E>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().future.poll(cx).map(|value| Ok(value.into_response()))
    }
}
