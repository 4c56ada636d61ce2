//! Sending a request to an upstream, and retrying it when that is safe.

use std::error::Error;
use std::io;
use std::sync::atomic::Ordering::Relaxed;

use http::header::HOST;
use http::request::Parts;
use http::{Extensions, StatusCode, Version};
use hyper::body::Incoming;
use hyper_util::client::legacy::connect::capture_connection;

use super::Proxy;
use super::health::Health;
use super::upload::SharedUpload;
use super::upstream::{self, Upstream, UpstreamInUse};
use crate::middleware::Deadline;
use crate::{Rejection, RejectionKind, Request, Response};

/// How many times one request is sent, at most, not counting attempts that fail to connect. A second send is needed
/// when the first one used a pooled connection that the upstream had already closed.
const MAX_SENDS_PER_REQUEST: usize = 2;

/// Describes why one attempt got no response from an upstream.
struct FailedAttempt {
    was_connected: bool,
    is_timeout: bool,
    /// `true` if hyper's client refused to send the request. For example, it refuses to send a request that is marked
    /// as HTTP/2 on an HTTP/1 connection.
    was_not_sent: bool,
    cause: String,
}

/// A guard that counts a timeout against the upstream's health when the timeout comes from an outer layer. Such a layer
/// drops the proxy's future, and with it this guard.
///
/// The timer of the `defaults()` middleware starts before the proxy's own timer, so it expires first if both have the
/// same duration. Without this guard, the proxy would then never record that an upstream hangs.
struct RecordOuterTimeoutOnDrop<'a> {
    upstream: &'a Upstream,
    upload: &'a SharedUpload,
    extensions: &'a Extensions,
}

impl Drop for RecordOuterTimeoutOnDrop<'_> {
    fn drop(&mut self) {
        if Deadline::has_expired(self.extensions) && !self.upload.is_held_up_by_client() {
            self.upstream.health().record_failure(true, true);
        }
    }
}

impl Proxy {
    /// Sends the request until an upstream responds. Retries only if the request cannot have had an
    /// effect, or if its method is idempotent.
    pub(super) async fn send_with_retries(
        &self,
        head: &Parts,
        is_bare_prefix: bool,
        upload: &SharedUpload,
    ) -> Result<(Response<Incoming>, UpstreamInUse), Rejection> {
        let (mut tried, mut deliveries) = (Vec::new(), 0);
        loop {
            let lease = upstream::choose_upstream(&self.upstreams, &tried);
            let uri = lease.uri_for(&head.uri, is_bare_prefix)?;
            let make_request = || {
                let mut request = Request::new(upload.body_for_attempt());
                (*request.uri_mut(), *request.method_mut()) = (uri.clone(), head.method.clone());
                *request.headers_mut() = head.headers.clone();
                request
            };
            let guard =
                RecordOuterTimeoutOnDrop { upstream: &lease, upload, extensions: &head.extensions };
            let outcome = self.send_to_upstream(make_request, &lease, upload).await;
            std::mem::forget(guard);
            let FailedAttempt { was_connected, is_timeout, cause, .. } = match outcome {
                Ok(response) => {
                    *lease.health() = Health::default();
                    lease.is_known_http_1.store(response.version() < Version::HTTP_2, Relaxed);
                    return Ok((response, lease));
                }
                Err(failure) => failure,
            };
            if let Some(error) = upload.client_error(is_timeout) {
                return Err(error);
            }
            // An upstream may close the connection because the client's upload is too slow, which is
            // no fault of the upstream.
            if !upload.is_held_up_by_client() {
                lease.health().record_failure(was_connected, is_timeout);
            }

            deliveries += usize::from(was_connected);
            let may_retry = match was_connected {
                false => tried.len() + 1 - deliveries < self.upstreams.len(),
                true => {
                    deliveries < MAX_SENDS_PER_REQUEST && head.method.is_idempotent() && !is_timeout
                }
            };
            if !(may_retry && upload.is_unread()) {
                let cause = format!("the upstream {lease} failed: {cause}");
                let status =
                    if is_timeout { StatusCode::GATEWAY_TIMEOUT } else { StatusCode::BAD_GATEWAY };
                return Err(Rejection::of(RejectionKind::Upstream, cause).with_status(status));
            }
            tried.push(lease);
        }
    }

    /// Sends the request to one upstream. If `Proxy::rewrite` has set a `Host` header, that header is sent only over
    /// HTTP/1.
    ///
    /// Over HTTP/2 the header would contradict `:authority`. But hyper's client does not say in advance which version a
    /// connection uses. So this method first marks the request as HTTP/2 and tries to send it without `Host`. If the
    /// connection turns out to be HTTP/1, hyper refuses to send that request, and this method tries again with `Host`.
    async fn send_to_upstream(
        &self,
        make_request: impl Fn() -> Request,
        upstream: &Upstream,
        upload: &SharedUpload,
    ) -> Result<Response<Incoming>, FailedAttempt> {
        let mut request = make_request();
        if upstream.is_known_http_1.load(Relaxed) || request.headers_mut().remove(HOST).is_none() {
            return self.send_once(request, upload).await;
        }
        *request.version_mut() = Version::HTTP_2;
        match self.send_once(request, upload).await {
            Err(failure) if failure.was_not_sent => self.send_once(make_request(), upload).await,
            outcome => outcome,
        }
    }

    async fn send_once(
        &self,
        mut request: Request,
        upload: &SharedUpload,
    ) -> Result<Response<Incoming>, FailedAttempt> {
        let connection = capture_connection(&mut request);
        let error = tokio::select! {
            biased;
            outcome = (self.send_request)(request) => match outcome {
                Ok(response) => return Ok(response),
                Err(error) => error,
            },
            () = upload.clone().until_idle_for(self.timeout, upload.is_streaming) => {
                let was_connected = connection.connection_metadata().is_some();
                let cause = "it was silent for too long".into();
                return Err(FailedAttempt { was_connected, is_timeout: true, was_not_sent: false, cause });
            }
        };
        let outermost: &(dyn Error + 'static) = &error;
        let causes = || std::iter::successors(Some(outermost), |&cause| cause.source());
        Err(FailedAttempt {
            was_connected: !error.is_connect(),
            was_not_sent: error.source().is_none(),
            is_timeout: causes()
                .filter_map(|cause| cause.downcast_ref::<io::Error>())
                .any(|cause| cause.kind() == io::ErrorKind::TimedOut),
            cause: Vec::from_iter(causes().map(ToString::to_string)).join(": "),
        })
    }
}
