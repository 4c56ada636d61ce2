//! Getting an answer from some upstream.

use std::error::Error;
use std::io;
use std::sync::atomic::Ordering::Relaxed;

use http::header::HOST;
use http::request::Parts;
use http::{Extensions, StatusCode, Version};
use hyper::body::Incoming;
use hyper_util::client::legacy::connect::capture_connection;

use super::health::Health;
use super::upload::Upload;
use super::{Lease, Proxy};
use crate::middleware::Deadline;
use crate::{Rejection, RejectionKind, Request, Response};

/// How often a request may reach an upstream. The second is for a pooled connection gone stale.
const MOST_DELIVERIES: usize = 2;

/// An upstream's failure to answer one try.
struct Failure {
    was_connected: bool,
    is_slow: bool,
    /// The client would not send the request on the connection that it had.
    was_withheld: bool,
    cause: String,
}

/// Counts a timeout against the upstream when a try is cancelled at the request's [`Deadline`].
///
/// The timeout of `defaults()` starts before the proxy's own, so with equal limits it ends first.
struct CancelGuard<'a> {
    lease: &'a Lease,
    upload: &'a Upload,
    extensions: &'a Extensions,
}

impl Drop for CancelGuard<'_> {
    fn drop(&mut self) {
        if Deadline::has_expired(self.extensions) && !self.upload.upstreams_delay().is_zero() {
            self.lease.health().note_failure(true, true);
        }
    }
}

impl Proxy {
    /// Tries again only if the request cannot have had an effect, or may have it twice.
    pub(super) async fn exchange(
        &self,
        head: &Parts,
        is_bare: bool,
        upload: &Upload,
    ) -> Result<(Response<Incoming>, Lease), Rejection> {
        let (mut tried, mut deliveries) = (Vec::new(), 0);
        loop {
            let lease = self.upstreams.choose(&tried);
            let uri = lease.uri_for(&head.uri, is_bare)?;
            let request = || {
                let mut request = Request::new(upload.body());
                (*request.uri_mut(), *request.method_mut()) = (uri.clone(), head.method.clone());
                *request.headers_mut() = head.headers.clone();
                request
            };
            let guard = CancelGuard { lease: &lease, upload, extensions: &head.extensions };
            let outcome = self.try_upstream(request, &lease, upload).await;
            std::mem::forget(guard);
            let Failure { was_connected, is_slow, cause, .. } = match outcome {
                Ok(response) => {
                    *lease.health() = Health::default();
                    lease.is_http_1.store(response.version() < Version::HTTP_2, Relaxed);
                    return Ok((response, lease));
                }
                Err(failure) => failure,
            };
            if let Some(fault) = upload.clients_fault(is_slow) {
                return Err(fault);
            }
            // An upstream that closes while the client is waited for may only have tired of waiting.
            if !upload.awaits_client() {
                lease.health().note_failure(was_connected, is_slow);
            }

            deliveries += usize::from(was_connected);
            let may_repeat = match was_connected {
                false => tried.len() + 1 - deliveries < self.upstreams.iter().len(),
                true => deliveries < MOST_DELIVERIES && head.method.is_idempotent() && !is_slow,
            };
            if !(may_repeat && upload.is_unread()) {
                let cause = format!("the upstream {lease} failed: {cause}");
                let status =
                    if is_slow { StatusCode::GATEWAY_TIMEOUT } else { StatusCode::BAD_GATEWAY };
                return Err(Rejection::of(RejectionKind::Upstream, cause).with_status(status));
            }
            tried.push(lease);
        }
    }

    /// Over HTTP/2 a `Host` from `rewrite` would contradict `:authority`, and the client does not
    /// tell its version beforehand. So the request is first offered as HTTP/2, without that header.
    async fn try_upstream(
        &self,
        request: impl Fn() -> Request,
        lease: &Lease,
        upload: &Upload,
    ) -> Result<Response<Incoming>, Failure> {
        let mut first = request();
        if lease.is_http_1.load(Relaxed) || first.headers_mut().remove(HOST).is_none() {
            return self.try_once(first, upload).await;
        }
        *first.version_mut() = Version::HTTP_2;
        match self.try_once(first, upload).await {
            Err(failure) if failure.was_withheld => self.try_once(request(), upload).await,
            settled => settled,
        }
    }

    async fn try_once(
        &self,
        mut request: Request,
        upload: &Upload,
    ) -> Result<Response<Incoming>, Failure> {
        let connection = capture_connection(&mut request);
        let error = tokio::select! {
            biased;
            answer = (self.send)(request) => match answer {
                Ok(response) => return Ok(response),
                Err(error) => error,
            },
            () = upload.stalls_for(self.timeout) => {
                let was_connected = connection.connection_metadata().is_some();
                return Err(Failure { was_connected, is_slow: true, was_withheld: false, cause: "it was silent for too long".into() });
            }
        };
        let causes =
            || std::iter::successors(Some(&error as &(dyn Error + 'static)), |&it| it.source());
        Err(Failure {
            was_connected: !error.is_connect(),
            was_withheld: error.source().is_none(),
            is_slow: causes()
                .filter_map(|it| it.downcast_ref::<io::Error>())
                .any(|it| it.kind() == io::ErrorKind::TimedOut),
            cause: Vec::from_iter(causes().map(ToString::to_string)).join(": "),
        })
    }
}
