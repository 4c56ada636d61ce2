//! [`Inner`], the service that the router gives a layer to wrap.

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use sync_wrapper::SyncWrapper;
use tower::{BoxError, Service};

use super::adapter::DynService;
use super::router_response::missing_match_error;
use super::{
    BoxedFuture, BoxedService, FormatErrorsHook, PooledService, PostProcessing, ResponseFuture,
    ServicePool, ServicesByEndpoint,
};
use crate::message::{Body, Matched, Request, Response};

/// The service that the router gives a layer to wrap. Calling it runs the inner layers and then the matched handler.
///
/// It is `Clone + Send + Sync`, never fails, and takes a request with any body of `Bytes`.
///
/// ```
/// use tower::ServiceExt;
/// use tower::layer::layer_fn;
/// use tower_trie::{Group, Inner, Request};
///
/// let drop_cookies = layer_fn(|inner: Inner| {
///     inner.map_request(|mut req: Request| {
///         req.headers_mut().remove("cookie");
///         req
///     })
/// });
/// let app = Group::new().layer(drop_cookies).get("/", async || "hello");
/// ```
pub struct Inner {
    next: Arc<NextService>,
    /// The copy of the next service that `poll_ready` polled, so that `call` goes to the same copy.
    polled_service: SyncWrapper<Option<DynService>>,
    /// Whether `polled_service` was ready when it was last polled.
    is_ready: bool,
}

/// A group's fallback handler. It is stored with the endpoint of a service such as `Files`, so that the service can
/// find it. For example, `Files` calls the fallback when the requested file does not exist.
#[derive(Clone)]
pub(crate) struct FallbackService(pub(crate) Inner);

/// The service or services that an [`Inner`] passes requests to.
enum NextService {
    /// All requests go to the pool's only service, and the `Inner` is ready when that service is.
    Single(ServicePool),
    /// Like `Single`, but the service was made by a `from_fn` layer. The separate variant lets `unwrap_middleware` take
    /// the service out again, so that it is not boxed twice.
    Middleware(ServicePool),
    /// The next service depends on which endpoint the request matched. `poll_ready` does not see the request and so
    /// cannot know which service to poll. The `Inner` therefore always reports that it is ready.
    ServicesByEndpoint(ServicesByEndpoint),
}

impl Inner {
    fn with_next(next: Arc<NextService>) -> Self {
        Self { next, polled_service: SyncWrapper::new(None), is_ready: false }
    }

    pub(crate) fn from_pooled_service(part: PooledService) -> Self {
        Self::with_next(NextService::Single(ServicePool::new(vec![part])).into())
    }

    /// Wraps the service of a layer. Such a service is called even when the router sends its own response, such as a
    /// redirect. A handler is skipped in that case.
    pub(crate) fn from_layer_service(service: BoxedService) -> Self {
        Self::from_pooled_service(PooledService { service, is_innermost: false })
    }

    pub(crate) fn fork(fork: ServicesByEndpoint) -> Self {
        Self::with_next(NextService::ServicesByEndpoint(fork).into())
    }

    /// Wraps the service of a `from_fn` layer.
    pub(crate) fn middleware(service: BoxedService) -> Self {
        let pool = ServicePool::new(vec![PooledService { service, is_innermost: false }]);
        Self::with_next(NextService::Middleware(pool).into())
    }

    /// Returns the boxed service inside an `Inner` that [`middleware`](Self::middleware) made, or `None` for any other
    /// `Inner`. The router then calls that service directly, which saves one indirection per request.
    pub(super) fn unwrap_middleware(&self) -> Option<BoxedService> {
        let NextService::Middleware(pool) = &*self.next else { return None };
        Some(BoxedService {
            service: pool.clone_original(0),
            skips_poll_ready: self.skips_poll_ready(),
        })
    }

    /// Returns `true` if the next service may be called without `poll_ready`. See `boxing.rs`.
    pub(crate) fn skips_poll_ready(&self) -> bool {
        use NextService::{Middleware, Single};
        matches!(&*self.next, Single(pool) | Middleware(pool) if pool.flags[0].skips_poll_ready)
    }

    /// Moves out this service, on which `poll_ready` was called, and leaves a fresh clone in its place. The returned
    /// service keeps whatever `poll_ready` reserved, such as a concurrency permit.
    pub(crate) fn take_ready(&mut self) -> Self {
        std::mem::replace(self, self.clone())
    }

    /// Implements `Service::poll_ready`. `Inner` implements `Service` for every body type, so calling the trait method
    /// would require naming a body type. This method does not.
    #[inline]
    pub(crate) fn poll_next_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        let (NextService::Single(pool) | NextService::Middleware(pool)) = &*self.next else {
            return Poll::Ready(Ok(()));
        };
        // Take the service out of `self` while it is polled. If `poll_ready` panics, the service is then dropped and
        // not used again.
        let mut copy = self.polled_service.get_mut().take().unwrap_or_else(|| pool.take_copy(0));
        let readiness = copy.poll_ready(cx);
        (*self.polled_service.get_mut(), self.is_ready) = (Some(copy), readiness.is_ready());
        readiness
    }

    /// Calls the next service. Unlike with tower's `call`, the caller does not have to call `poll_ready` first. If the
    /// service is not ready, the returned future waits until it is.
    #[inline(always)]
    pub(crate) fn forward(&mut self, request: Request) -> ResponseFuture {
        let mut post_processing = PostProcessing::default();
        let future = self.call_next(request, &mut post_processing);
        ResponseFuture::new(future, post_processing)
    }

    fn call_next(&mut self, mut request: Request, post: &mut PostProcessing) -> BoxedFuture {
        request.body_mut().mark_as_sent_by_client();
        let matched = Matched::of(request.extensions());
        // Add `Vary` and format errors here, before the response returns to the calling layer. A layer such as a cache
        // must see the same response as the client.
        if let Some(vary) = matched.and_then(Matched::vary) {
            post.vary.add(vary);
        }
        post.error_format =
            matched.and_then(FormatErrorsHook::of_match).map(|hook| hook.for_request(&request));
        let pool = match &*self.next {
            NextService::Single(pool) | NextService::Middleware(pool) => pool,
            NextService::ServicesByEndpoint(fork) => {
                return match fork.choose_for(matched) {
                    Ok(slot) => fork.pool.call(slot, request),
                    Err(response) => response,
                };
            }
        };
        let polled_service = self.polled_service.get_mut().take();
        if pool.flags[0].is_innermost {
            let Some(matched) = matched else { return missing_match_error() };
            // The router's own response, such as a redirect, takes the place of the handler's.
            if let Some(response) = matched.router_response().and_then(|own| own.respond()) {
                return response;
            }
        }
        match polled_service {
            Some(copy) => pool.call_polled_service(0, copy, self.is_ready, request),
            None => pool.call(0, request),
        }
    }
}

impl Clone for Inner {
    fn clone(&self) -> Self {
        Self::with_next(self.next.clone())
    }
}

impl<B> Service<Request<B>> for Inner
where
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response;
    type Error = Infallible;
    type Future = ResponseFuture;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.poll_next_ready(cx)
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> ResponseFuture {
        self.forward(Body::convert_request(request))
    }
}

impl fmt::Debug for Inner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inner").finish_non_exhaustive()
    }
}
