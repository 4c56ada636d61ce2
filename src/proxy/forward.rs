//! One request's way to the upstream, and its answer's way back.

use std::time::Duration;

use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderName, HeaderValue, Method, StatusCode};
use http_body::Body as _;
use hyper::body::Incoming;

use super::download::Download;
use super::endless::{self, Endless};
use super::forwarded::{self, is_forwarding};
use super::hop::{self, HopFields};
use super::public::Public;
use super::relay::relay;
use super::tunnel::Tunnel;
use super::upload::{Refused, Upload};
use super::{Lease, Proxy};
use crate::extract::mount_prefix;
use crate::message::{ClientFields, check_length, is_ambiguous, is_forwarded_claim};
use crate::{Body, Rejection, RejectionKind, Request, RequestExt, Response, Shutdown, Streaming};

/// The parts of the client's request that are still needed when the upstream's response arrives.
struct RequestContext {
    upload: Upload,
    tunnel: Option<Tunnel>,
    shutdown: Shutdown,
    is_streaming: bool,
    timeout: Duration,
}

impl Proxy {
    pub(super) async fn forward(self, mut request: Request) -> Result<Response, Rejection> {
        // The upstream must see that the client has left, and decides itself whether to go on.
        #[cfg(feature = "serve")]
        let _cancellable = crate::message::Cancellable::while_held(&request);
        ClientFields::record(&mut request);
        if let Some(answer) = hop::answer_here(&mut request)? {
            return Ok(answer);
        }
        #[cfg(feature = "defaults")]
        crate::middleware::keep_as_sent(&mut request);
        check_length(&request)?;
        // A comma would make `X-Forwarded-Prefix` a list.
        let prefix = mount_prefix(&request).replace(',', "%2C");
        let sent_prefix = self.forwards_prefix.then_some(&*prefix);
        let forwarding = forwarded::headers_for(&request, self.is_https, sent_prefix);
        let is_bare = request.uri().path() == "/" && !request.original_uri().path().ends_with('/');
        let (shutdown, is_streaming) = (request.shutdown(), request.data::<Streaming>().is_ok());
        let tunnel =
            hop::is_websocket(request.headers()).then(|| Tunnel::take_from(&mut request)).flatten();
        let (mut head, body) = request.into_parts();
        let body =
            endless::until(&shutdown, Endless::of_request(&head.headers, is_streaming), body);

        let client = head.extensions.remove::<ClientFields>().unwrap_or_default();
        let is_unsafe = move |name: &HeaderName| !self.allows_any_name && is_ambiguous(name);
        client.remove_where(&mut head.headers, |name| is_unsafe(name) || is_forwarded_claim(name));
        let fields = hop::prepare_request(&mut head, client, tunnel.is_some(), self.is_http_1_only);
        hop::remove_where(&mut head.headers, |name| {
            is_forwarding(name) && !is_forwarded_claim(name)
        });
        head.headers.extend(forwarding);
        (self.rewrite)(&mut head);

        let body = relay(body, &mut head.headers, (), move |trailers| {
            fields.strip(trailers);
            hop::remove_where(trailers, |name| is_forwarding(name) || is_unsafe(name));
        });
        state_framing(&mut head, &body);
        let upload = Upload::new(body, is_streaming);
        let (mut response, lease) = self.exchange(&head, is_bare, &upload).await?;
        let (upstreams, moves_paths) = (&*self.upstreams, self.forwards_prefix);
        Public { upstreams, from_fn: &lease, prefix: &prefix, moves_paths }
            .rewrite(response.headers_mut());
        let timeout = self.timeout;
        respond(response, lease, RequestContext { upload, tunnel, shutdown, is_streaming, timeout })
    }
}

/// Says how the body is framed, where hyper would not.
fn state_framing(head: &mut Parts, body: &Body) {
    if head.headers.contains_key(CONTENT_LENGTH) {
        return;
    }
    match (&head.method, body.is_end_stream()) {
        // Some servers answer 411 otherwise.
        (&Method::POST | &Method::PUT | &Method::PATCH, true) => {
            head.headers.insert(CONTENT_LENGTH, 0.into());
        }
        // hyper would take these to have no body.
        (&Method::GET | &Method::HEAD, false) if body.size_hint().exact().is_none() => {
            head.headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        _ => {}
    }
}

fn respond(
    mut response: Response<Incoming>,
    lease: Lease,
    RequestContext { upload, tunnel, shutdown, is_streaming, timeout }: RequestContext,
) -> Result<Response, Rejection> {
    let refuse = |cause| {
        Rejection::of(RejectionKind::Upstream, format_args!("the upstream {lease} {cause}"))
    };
    if let Some(fault) = hop::fault_of(&response) {
        return Err(refuse(fault));
    }
    let (status, names_websocket) = (response.status(), hop::is_websocket(response.headers()));
    let tunnel = match (status, tunnel) {
        (StatusCode::SWITCHING_PROTOCOLS, Some(tunnel)) if names_websocket => {
            Some((tunnel, hyper::upgrade::on(&mut response)))
        }
        (StatusCode::SWITCHING_PROTOCOLS, _) => {
            return Err(refuse("switched to a protocol that was not asked for"));
        }
        _ => None,
    };
    let (head, body) = response.into_parts();
    let mut response = Response::new(Body::empty());
    (*response.status_mut(), *response.headers_mut()) = (status, head.headers);
    let headers = response.headers_mut();
    let fields = HopFields::remove_from(headers, None);
    if names_websocket && matches!(status.as_u16(), 101 | 426) {
        hop::name_websocket(headers);
    }
    let has_no_content = matches!(status.as_u16(), 101 | 204 | 205);
    if has_no_content {
        headers.remove(CONTENT_LENGTH);
    }
    if let Some((tunnel, upstream)) = tunnel {
        tokio::spawn(tunnel.splice(upstream, lease, shutdown));
        return Ok(response);
    }
    let refused = (status.as_u16() >= 300).then(|| Refused(upload.clone()));
    if !has_no_content && !body.is_end_stream() {
        let upload = body.size_hint().exact().map(|_| upload);
        let body = Body::new(Download { body, lease, upload, timeout, silence: None });
        let body = endless::until(&shutdown, Endless::of_answer(headers, is_streaming), body);
        *response.body_mut() =
            relay(body, headers, refused, move |trailers| fields.strip(trailers));
    }
    Ok(response)
}
