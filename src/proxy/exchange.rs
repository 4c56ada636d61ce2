//! Getting an answer from some upstream.

use std::error::Error;
use std::io;

use http::StatusCode;
use http::request::Parts;
use hyper::body::Incoming;
use hyper_util::client::legacy::connect::capture_connection;

use super::upload::Upload;
use super::{Lease, Proxy};
use crate::{Rejection, Request, Response};

/// An upstream's failure to answer one try.
struct Failure {
    was_connected: bool,
    is_slow: bool,
    cause: String,
}

impl Proxy {
    /// Tries again only if the request cannot have had an effect, or may have it twice.
    pub(super) async fn exchange(
        &self,
        head: &Parts,
        upload: Upload,
    ) -> Result<(Response<Incoming>, Lease), Rejection> {
        let mut tried = Vec::new();
        loop {
            let lease = self.upstreams.choose(&tried);
            let mut request = Request::new(upload.body());
            *request.uri_mut() = lease.uri_for(&head.uri)?;
            *request.method_mut() = head.method.clone();
            *request.headers_mut() = head.headers.clone();
            let Failure { was_connected, is_slow, cause } =
                match self.try_once(request, &upload).await {
                    Ok(response) => {
                        lease.note_answer();
                        return Ok((response, lease));
                    }
                    Err(failure) => failure,
                };
            if let Some(fault) = upload.clients_fault(is_slow) {
                return Err(fault);
            }
            if !was_connected {
                lease.mark_down();
            } else if !is_slow && !upload.awaits_client() {
                // Or else it may only have tired of a slow client.
                lease.note_failure();
            }

            // One more try than there are upstreams, as a pooled connection may have gone stale.
            let may_repeat = match was_connected {
                false => tried.len() + 1 < self.upstreams.len(),
                true => {
                    tried.len() < self.upstreams.len() && head.method.is_idempotent() && !is_slow
                }
            };
            if !(may_repeat && upload.is_unread()) {
                let status =
                    if is_slow { StatusCode::GATEWAY_TIMEOUT } else { StatusCode::BAD_GATEWAY };
                return Err(Rejection::new(
                    status,
                    format_args!("the upstream {lease} failed: {cause}"),
                ));
            }
            tried.push(lease);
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
                return Err(Failure { was_connected, is_slow: true, cause: "it was silent for too long".into() });
            }
        };
        let causes =
            || std::iter::successors(Some(&error as &(dyn Error + 'static)), |&it| it.source());
        Err(Failure {
            was_connected: !error.is_connect(),
            is_slow: causes()
                .filter_map(|it| it.downcast_ref::<io::Error>())
                .any(|it| it.kind() == io::ErrorKind::TimedOut),
            cause: Vec::from_iter(causes().map(ToString::to_string)).join(": "),
        })
    }
}
