//! Converts any HTTP service into one boxed type. The boxed service always returns a `Response`, because it turns the
//! original service's errors into responses.

use std::any::TypeId;
use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use pin_project_lite::pin_project;
use tower::util::BoxCloneService;
use tower::{BoxError, Service, service_fn};

use crate::message::{IntoResponse, Matched, Rejection, Request, Response, causes, same_type};

/// A boxed service that never fails. Because there is no error to convert, its boxed future can be returned to an outer
/// layer without another wrapper. The service keeps no state between requests, so a thread can reuse one copy for all
/// its requests.
pub(super) type DynService = BoxCloneService<Request, Response, Infallible>;

/// A tower service that the router can call. Mounted services, and the services that layers produce, must implement
/// this trait.
///
/// The trait is implemented for every `Clone + Send` service that takes a `Request`, returns a response that implements
/// `IntoResponse`, and has an error that converts into a `BoxError`.
///
/// ```
/// use tower_trie::{Group, HttpService, Request};
///
/// fn with_legacy(service: impl HttpService) -> Group {
///     Group::new().mount("/legacy", service)
/// }
///
/// let app = with_legacy(tower::service_fn(async |_: Request| Ok::<_, std::io::Error>("hello")));
/// ```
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
    pub(crate) service: DynService,
    /// If `true`, the router calls this service without calling `poll_ready` first. The future that the service returns
    /// then waits until the inner service is ready. `boxing.rs` explains why.
    pub(crate) skips_poll_ready: bool,
}

impl BoxedService {
    /// Boxes `service` in an [`InfallibleAdapter`].
    pub(super) fn box_in_adapter(service: impl HttpService) -> Self {
        let adapter = InfallibleAdapter {
            service_to_clone: service,
            clone_for_next_request: None,
            readiness_error: None,
        };
        Self { service: BoxCloneService::new(adapter), skips_poll_ready: false }
    }

    pub(crate) fn from_fn<F>(respond: impl FnMut(Request) -> F + Clone + Send + 'static) -> Self
    where
        F: Future<Output = Result<Response, Infallible>> + Send + 'static,
    {
        Self { service: BoxCloneService::new(service_fn(respond)), skips_poll_ready: false }
    }
}

/// The function that a group was given with `on_error`, which turns a service's error into a response.
#[derive(Clone)]
pub(crate) struct OnErrorHook(pub(crate) Arc<dyn Fn(BoxError) -> Response + Send + Sync>);

impl OnErrorHook {
    /// Returns the `on_error` function of the matched endpoint. If the endpoint has no such function, this searches the
    /// mounts of the outer routers, from the innermost outwards, and returns the first function that it finds.
    pub(crate) fn of_match(matched: &Matched) -> Option<&Self> {
        matched.inherited_endpoints().find_map(|endpoint| endpoint.details.internal_data.get())
    }

    #[cold]
    pub(crate) fn respond(hook: Option<&Self>, error: BoxError) -> Response {
        // If the error contains a `Rejection`, log it before the user's hook runs. The `Display` of a 5xx rejection
        // omits the cause, so the cause would be lost if only the hook logged the error.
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

/// A service that calls a new clone of `S` for each request, and turns its errors into responses.
struct InfallibleAdapter<S> {
    /// The original service, which is only ever cloned. It is never polled or called, because some services cannot be
    /// cloned safely once they have been polled.
    service_to_clone: S,
    /// The clone that will handle the next request. `call` drops the clone after using it, which releases anything that
    /// the clone reserved in `poll_ready`.
    clone_for_next_request: Option<S>,
    /// The error, if `poll_ready` failed on `clone_for_next_request`. The next request gets this error as its response.
    readiness_error: Option<BoxError>,
}

impl<S: HttpService> InfallibleAdapter<S> {
    #[inline(always)]
    fn next_clone(&mut self) -> &mut S {
        self.clone_for_next_request.get_or_insert_with(|| self.service_to_clone.clone())
    }
}

impl<S: Clone> Clone for InfallibleAdapter<S> {
    fn clone(&self) -> Self {
        Self {
            service_to_clone: self.service_to_clone.clone(),
            clone_for_next_request: None,
            readiness_error: None,
        }
    }
}

impl<S: HttpService> Service<Request> for InfallibleAdapter<S> {
    type Response = Response;
    type Error = Infallible;
    type Future = AdapterFuture<S::Future>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        if can_fail::<S>() && self.readiness_error.is_some() {
            return Poll::Ready(Ok(()));
        }
        if let Err(error) = ready!(self.next_clone().poll_ready(cx)) {
            (self.clone_for_next_request, self.readiness_error) = (None, Some(error.into()));
        }
        Poll::Ready(Ok(()))
    }

    #[inline]
    fn call(&mut self, request: Request) -> Self::Future {
        let matched = if can_fail::<S>() { Matched::of(request.extensions()) } else { None };
        let on_error = matched.and_then(OnErrorHook::of_match).cloned();
        if can_fail::<S>() && self.readiness_error.is_some() {
            return AdapterFuture::Failed { error: self.readiness_error.take(), on_error };
        }
        let future = self.next_clone().call(request);
        self.clone_for_next_request = None;
        AdapterFuture::Called { future, on_error }
    }
}

/// Returns `false` for an infallible service, so that the compiler can remove its error handling.
#[inline(always)]
fn can_fail<S: HttpService>() -> bool {
    TypeId::of::<S::Error>() != TypeId::of::<Infallible>()
}

pin_project! {
    /// The future of an [`InfallibleAdapter`], which turns an error into a response with the group's `on_error`.
    #[project = Projected]
    enum AdapterFuture<F> {
        Called { #[pin] future: F, on_error: Option<OnErrorHook> },
        Failed { error: Option<BoxError>, on_error: Option<OnErrorHook> },
    }
}

impl<F, R, E> Future for AdapterFuture<F>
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
                // If the output has the right type already, return it without moving the response.
                if let Some(identity) = same_type::<Poll<F::Output>, _>() {
                    return identity(future.poll(cx));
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
    /// Wraps the future of a handler or a middleware function, and converts its output into the `Result` with a
    /// `Response` that a service's future must return.
    pub struct IntoResponseFuture<F> {
        #[pin]
        future: F,
    }
}

impl<F> IntoResponseFuture<F> {
    #[inline]
    pub(crate) fn new(future: F) -> Self {
        Self { future }
    }
}

impl<F: Future<Output: IntoResponse>> Future for IntoResponseFuture<F> {
    type Output = Result<Response, Infallible>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().future.poll(cx).map(|value| Ok(value.into_response()))
    }
}
