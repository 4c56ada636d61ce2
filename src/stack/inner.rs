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
use super::{Boxed, Finish, Fork, Format, HttpService, Part, Pending, Pool, ResponseFuture, boxed};
use crate::message::{Body, Matched, Request, Response, same_type};
use crate::table::{AnyFormat, Table};

/// The service that the router hands to a layer: all that lies inside it.
///
/// It is `Clone + Send + Sync`, never fails, and takes a request with any body of `Bytes`.
pub struct Inner {
    target: Arc<Target>,
    /// The copy that `poll_ready` asked, kept so that `call` goes to the same one.
    copy: SyncWrapper<Option<Boxed>>,
    asked: Asked,
    was_called: bool,
}

enum Target {
    /// One next service, whose readiness is this one's. If that is a layer of a table, the match is of
    /// no use until one of the table's requests has had a format.
    Single(Pool, Option<AnyFormat>),
    /// Always ready, as the next service is not known before the request is.
    Fork(Fork),
}

#[derive(Clone, Copy, PartialEq)]
enum Asked {
    No,
    Pending,
    Ready,
}

impl Inner {
    fn at(target: Arc<Target>) -> Self {
        Self { target, copy: SyncWrapper::new(None), asked: Asked::No, was_called: false }
    }

    pub(crate) fn single(part: Part) -> Self {
        Self::at(Arc::new(Target::Single(Pool::new(vec![part]), None)))
    }

    pub(crate) fn single_in(part: Part, table: &Table) -> Self {
        let any_format = (!part.is_leaf).then(|| table.any_format.clone());
        Self::at(Arc::new(Target::Single(Pool::new(vec![part]), any_format)))
    }

    pub(crate) fn fork(fork: Fork) -> Self {
        Self::at(Arc::new(Target::Fork(fork)))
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
    fn spend(&mut self) -> (Asked, Option<Boxed>) {
        let asked = std::mem::replace(&mut self.asked, Asked::No);
        if asked != Asked::No {
            Tally::note_spent();
        }
        (asked, self.copy.get_mut().take())
    }

    /// Moves the readiness into a clone, which can be called later or dropped.
    pub(crate) fn take_ready(&mut self) -> Self {
        let (asked, copy) = self.spend();
        Self { target: self.target.clone(), copy: SyncWrapper::new(copy), asked, was_called: false }
    }

    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        match std::mem::replace(&mut self.asked, Asked::Ready) {
            Asked::No => Tally::note_asked(),
            Asked::Pending => {}
            Asked::Ready => return Poll::Ready(Ok(())),
        }
        let Target::Single(pool, _) = &*self.target else { return Poll::Ready(Ok(())) };
        let mut copy = self.copy.get_mut().take().unwrap_or_else(|| pool.take(0));
        // A copy that panics is gone, and the next one has not been asked.
        self.asked = Asked::No;
        let readiness = copy.poll_ready(cx);
        self.asked = if readiness.is_ready() { Asked::Ready } else { Asked::Pending };
        self.keep(copy);
        readiness
    }

    /// Whether a layer's service passes requests straight to this one, time after time. It then keeps
    /// its copy. A clone that a future calls, as for a retry, would take the copy with it when dropped.
    #[inline]
    fn lives_in_layer(&self) -> bool {
        self.was_called && Tally::current().is_clean()
    }

    #[inline(always)]
    fn keep(&mut self, copy: Boxed) {
        // It has been taken, so there is nothing to drop.
        std::mem::forget(self.copy.get_mut().replace(copy));
    }

    #[inline(always)]
    pub(crate) fn forward(&mut self, request: Request) -> ResponseFuture {
        let mut format = None;
        let pending = self.pass_on(request, &mut format);
        ResponseFuture::new(pending, Finish::with(format))
    }

    fn pass_on(&mut self, mut request: Request, format: &mut Option<Format>) -> Pending {
        request.body_mut().mark_as_clients();
        let needs_match = !matches!(&*self.target, Target::Single(_, Some(any)) if !any.is_set());
        let matched = needs_match.then(|| Matched::of(request.extensions())).flatten();
        if let Some(matched) = matched {
            *format = Format::of_match(matched);
        }
        let (asked, copy) = self.spend();
        let service = match (&*self.target, copy) {
            (Target::Fork(fork), _) => match fork.choose_for(matched) {
                Ok(slot) => fork.pool.lend(slot),
                Err(answer) => return answer,
            },
            (Target::Single(pool, _), _)
                if needs_match && let Some(answer) = answer_at_leaf(pool, matched) =>
            {
                return answer;
            }
            (Target::Single(..), Some(mut copy))
                if asked == Asked::Ready && self.lives_in_layer() =>
            {
                let pending = copy.call(request);
                self.keep(copy);
                return pending;
            }
            (Target::Single(pool, _), Some(copy)) if asked != Asked::No => {
                pool.lend_asked(0, copy, asked == Asked::Ready)
            }
            (Target::Single(pool, _), _) => pool.lend(0),
        };
        self.was_called = true;
        service.call(request)
    }
}

/// The router's own answer, which takes the place of a leaf.
#[inline]
fn answer_at_leaf(pool: &Pool, matched: Option<&Matched>) -> Option<Pending> {
    match matched {
        _ if !pool.is_leaf(0) => None,
        Some(matched) => matched.answer()?.respond(),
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
