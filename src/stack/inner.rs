//! The service that a layer wraps.

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use sync_wrapper::SyncWrapper;
use tower::{BoxError, Service};

use super::adapter::Erased;
use super::answer::lost_match;
use super::{
    BoxedFuture, BoxedService, ErrorFormat, Fork, PostProcessing, ResponseFuture, ServicePool,
    StackPart,
};
use crate::message::{Body, Matched, Request, Response};

/// The service that the router hands to a layer: all that lies inside it.
///
/// It is `Clone + Send + Sync`, never fails, and takes a request with any body of `Bytes`.
pub struct Inner {
    target: Arc<Target>,
    /// The copy that `poll_ready` asked, kept so that `call` goes to the same one.
    asked: SyncWrapper<Option<Erased>>,
    is_ready: bool,
}

/// The fallback of a mounted or routed service's group. It is among the route's hooks if the service may hand a
/// request on to it.
#[derive(Clone)]
pub(crate) struct FallbackService(pub(crate) Inner);

enum Target {
    /// One next service, whose readiness is this one's.
    Single(ServicePool),
    /// Like `Single`, for the service of a `from_fn` layer. See `boxing.rs`.
    Middleware(ServicePool),
    /// Always ready, as the next service is not known before the request is.
    Fork(Fork),
}

impl Inner {
    fn at(target: Arc<Target>) -> Self {
        Self { target, asked: SyncWrapper::new(None), is_ready: false }
    }

    pub(crate) fn single(part: StackPart) -> Self {
        Self::at(Arc::new(Target::Single(ServicePool::new(vec![part]))))
    }

    pub(crate) fn fork(fork: Fork) -> Self {
        Self::at(Arc::new(Target::Fork(fork)))
    }

    /// Wraps the service of a `from_fn` layer.
    pub(crate) fn middleware(service: BoxedService) -> Self {
        Self::at(Arc::new(Target::Middleware(ServicePool::new(vec![StackPart {
            service,
            is_leaf: false,
        }]))))
    }

    /// Reverses [`middleware`](Self::middleware), so that in a router this `Inner` costs nothing.
    pub(super) fn unwrap_middleware(&self) -> Option<BoxedService> {
        let Target::Middleware(pool) = &*self.target else { return None };
        Some(BoxedService { service: pool.copy(0), skips_poll_ready: self.skips_poll_ready() })
    }

    /// Returns `true` if the next service may be called without `poll_ready`. See `boxing.rs`.
    pub(crate) fn skips_poll_ready(&self) -> bool {
        matches!(&*self.target, Target::Single(pool) | Target::Middleware(pool) if pool.traits[0].skips_poll_ready)
    }

    /// Moves the readiness into a clone, which can be called later or dropped.
    pub(crate) fn take_ready(&mut self) -> Self {
        std::mem::replace(self, self.clone())
    }

    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        let (Target::Single(pool) | Target::Middleware(pool)) = &*self.target else {
            return Poll::Ready(Ok(()));
        };
        // Taken out, so that one which panics is gone.
        let mut copy = self.asked.get_mut().take().unwrap_or_else(|| pool.take(0));
        let readiness = copy.poll_ready(cx);
        (*self.asked.get_mut(), self.is_ready) = (Some(copy), readiness.is_ready());
        readiness
    }

    #[inline(always)]
    pub(crate) fn forward(&mut self, request: Request) -> ResponseFuture {
        let mut finish = PostProcessing::default();
        let pending = self.pass_on(request, &mut finish);
        ResponseFuture::new(pending, finish)
    }

    fn pass_on(&mut self, mut request: Request, finish: &mut PostProcessing) -> BoxedFuture {
        request.body_mut().mark_as_sent_by_client();
        let matched = Matched::of(request.extensions());
        // A layer may be a cache, so each is shown `Vary`, as it is shown the format.
        if let Some(vary) = matched.and_then(Matched::vary) {
            finish.vary.add(vary);
        }
        finish.format = matched.and_then(ErrorFormat::of_match);
        ErrorFormat::bind_to_request(&mut finish.format, &request);
        let pool = match &*self.target {
            Target::Single(pool) | Target::Middleware(pool) => pool,
            Target::Fork(fork) => {
                return match fork.choose_for(matched) {
                    Ok(slot) => fork.pool.check_out(slot).call(request),
                    Err(answer) => answer,
                };
            }
        };
        let asked = self.asked.get_mut().take();
        if let Some(answer) = answer_at_leaf(pool, matched) {
            return answer;
        }
        match asked {
            Some(copy) => pool.asked(0, copy, self.is_ready),
            None => pool.check_out(0),
        }
        .call(request)
    }
}

/// The router's own answer, which takes the place of a leaf.
#[inline]
fn answer_at_leaf(pool: &ServicePool, matched: Option<&Matched>) -> Option<BoxedFuture> {
    match matched {
        _ if !pool.traits[0].is_leaf => None,
        Some(matched) => matched.router_response()?.respond(),
        None => Some(lost_match()),
    }
}

impl Clone for Inner {
    fn clone(&self) -> Self {
        Self::at(self.target.clone())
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
        self.poll(cx)
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> ResponseFuture {
        self.forward(Body::convert(request))
    }
}

impl fmt::Debug for Inner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inner").finish_non_exhaustive()
    }
}
