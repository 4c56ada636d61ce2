//! The service that a layer wraps.

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use sync_wrapper::SyncWrapper;
use tower::{BoxError, Service};

use super::answer::lost_match;
use super::tally::Tally;
use super::{Boxed, Fork, Format, HttpService, Part, Pending, Pool, ResponseFuture, boxed};
use crate::message::{Body, Matched, Request, Response, same_type};

/// The service that the router hands to a layer: all that lies inside it.
///
/// It is `Clone + Send + Sync`, never fails, and takes a request with any body of `Bytes`.
pub struct Inner {
    target: Arc<Target>,
    polled: SyncWrapper<Polled>,
}

enum Target {
    /// One next service, whose readiness is this one's.
    Single(Pool),
    /// Always ready, as the next service is not known before the request is.
    Fork(Fork),
}

/// The copy that `poll_ready` asked, kept so that `call` goes to the same one.
#[derive(Default)]
enum Polled {
    #[default]
    No,
    /// A fork was asked, which reserves nothing.
    Free,
    Pending(Boxed),
    Ready(Boxed),
}

impl Inner {
    fn at(target: Arc<Target>, polled: Polled) -> Self {
        Self { target, polled: SyncWrapper::new(polled) }
    }

    pub(crate) fn single(part: Part) -> Self {
        Self::at(Arc::new(Target::Single(Pool::new(vec![part]))), Polled::No)
    }

    pub(crate) fn fork(fork: Fork) -> Self {
        Self::at(Arc::new(Target::Fork(fork)), Polled::No)
    }

    /// Boxes any service as the router does, so that its errors become responses. A layer of your
    /// own can use it to wrap, or to return, one plain type.
    pub fn new(service: impl HttpService) -> Self {
        match same_type() {
            Some(same) => same(service),
            None => Self::single(Part { service: boxed(service), is_leaf: false }),
        }
    }

    #[inline]
    fn spend(&mut self) -> Polled {
        let polled = std::mem::take(self.polled.get_mut());
        if !matches!(polled, Polled::No) {
            Tally::note_spent();
        }
        polled
    }

    /// Moves the readiness into a clone, which can be called later or dropped.
    pub(crate) fn take_ready(&mut self) -> Self {
        Self::at(self.target.clone(), self.spend())
    }

    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        let polled = self.polled.get_mut();
        if matches!(polled, Polled::No) {
            Tally::note_asked();
        }
        let Target::Single(pool) = &*self.target else {
            *polled = Polled::Free;
            return Poll::Ready(Ok(()));
        };
        let mut copy = match std::mem::take(polled) {
            Polled::No | Polled::Free => pool.take(0),
            Polled::Pending(copy) => copy,
            Polled::Ready(copy) => {
                *polled = Polled::Ready(copy);
                return Poll::Ready(Ok(()));
            }
        };
        let readiness = copy.poll_ready(cx);
        let next = if readiness.is_ready() { Polled::Ready(copy) } else { Polled::Pending(copy) };
        // It is `No`, so there is nothing to drop.
        std::mem::forget(std::mem::replace(polled, next));
        readiness
    }

    #[inline(always)]
    pub(crate) fn forward(&mut self, request: Request) -> ResponseFuture {
        let mut format = None;
        let pending = self.pass_on(request, &mut format);
        ResponseFuture::new(pending, format)
    }

    fn pass_on(&mut self, mut request: Request, format: &mut Option<Format>) -> Pending {
        request.body_mut().mark_as_clients();
        let matched = Matched::of(request.extensions());
        *format = matched.and_then(Format::of_match);
        let polled = self.spend();
        let service = match &*self.target {
            Target::Fork(fork) => match fork.choose_for(matched) {
                Ok(slot) => fork.pool.lend(slot),
                Err(answer) => return answer,
            },
            Target::Single(pool) if let Some(answer) = answer_at_leaf(pool, matched) => {
                return answer;
            }
            Target::Single(pool) => match polled {
                Polled::Ready(copy) => pool.lend_asked(0, copy, true),
                Polled::Pending(copy) => pool.lend_asked(0, copy, false),
                Polled::No | Polled::Free => pool.lend(0),
            },
        };
        service.call(request)
    }
}

/// The router's own answer, which takes the place of a leaf.
#[inline]
fn answer_at_leaf(pool: &Pool, matched: Option<&Matched>) -> Option<Pending> {
    match matched {
        _ if !pool.is_leaf(0) => None,
        Some(matched) => matched.answer.as_ref()?.respond(),
        None => Some(lost_match()),
    }
}

impl Clone for Inner {
    fn clone(&self) -> Self {
        Self::at(self.target.clone(), Polled::No)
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
