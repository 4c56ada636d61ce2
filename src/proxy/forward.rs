//! Forwards one request. This file converts the client's request into a request to the upstream, and converts the
//! upstream's response into a response to the client.

use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderName, HeaderValue, Method, StatusCode};
use http_body::Body as _;
use hyper::body::Incoming;

use super::client_fields::{
    OriginalClientHeaders, is_ambiguous_header_name, is_custom_forwarded_header,
};
use super::download::UpstreamBody;
use super::forwarded::{self, is_forwarding_header};
use super::hop::{self, HopByHopFields};
use super::locations::LocationRewriter;
use super::relay::relay;
use super::shutdown::{StreamKind, end_at_shutdown};
use super::tunnel::Tunnel;
use super::upload::{AbortUploadOnDrop, SharedUpload};
use super::upstream::UpstreamInUse;
use super::{Proxy, checks};
use crate::extract::mount_prefix;
use crate::message::check_declared_body_length;
use crate::{Body, Rejection, RejectionKind, Request, RequestExt, Response, Shutdown, Streaming};

impl Proxy {
    pub(super) async fn forward(self, mut request: Request) -> Result<Response, Rejection> {
        // Let `serve` cancel this request when the client leaves. The upstream then sees the
        // disconnect, and decides for itself whether to finish its work.
        let _cancellable = crate::message::Cancellable::allow_until_guard_drops(&request);
        OriginalClientHeaders::record(&mut request);
        if let Some(response) = checks::respond_locally(&mut request)? {
            return Ok(response);
        }
        #[cfg(feature = "defaults")]
        crate::middleware::cancel_decompression(&mut request);
        check_declared_body_length(&request)?;

        // Escape commas, because an upstream would read `X-Forwarded-Prefix` as a list.
        let prefix = mount_prefix(&request).replace(',', "%2C");
        let sent_prefix = self.forwards_prefix.then_some(&*prefix);
        let forwarding_headers =
            forwarded::forwarding_headers(&request, self.reports_https, sent_prefix);
        let is_bare_prefix =
            request.uri().path() == "/" && !request.original_uri().path().ends_with('/');
        let (shutdown, is_streaming) = (request.shutdown(), request.data::<Streaming>().is_ok());
        let tunnel = Tunnel::take_from(&mut request);
        let (mut head, body) = request.into_parts();
        let stream_kind = StreamKind::of_request(&head.headers, is_streaming);
        let body = end_at_shutdown(body, stream_kind, &shutdown);

        let client = head.extensions.remove::<OriginalClientHeaders>().unwrap_or_default();
        let is_unsafe =
            move |name: &HeaderName| !self.allows_any_header_name && is_ambiguous_header_name(name);
        client.remove_where(&mut head.headers, |name| {
            is_unsafe(name) || is_custom_forwarded_header(name)
        });
        let hop_fields =
            hop::prepare_request(&mut head, client, tunnel.is_some(), self.is_http_1_only);
        let is_replaced =
            |name: &_| is_forwarding_header(name) && !is_custom_forwarded_header(name);
        hop::remove_where(&mut head.headers, is_replaced);
        head.headers.extend(forwarding_headers);
        (self.rewrite)(&mut head);

        let body = relay(body, &mut head.headers, move |trailers| {
            hop_fields.strip(trailers);
            hop::remove_where(trailers, |name| is_forwarding_header(name) || is_unsafe(name));
        });
        add_framing_header(&mut head, &body);
        let upload = SharedUpload::new(body, is_streaming);
        let (mut response, lease) = self.send_with_retries(&head, is_bare_prefix, &upload).await?;

        let (upstreams, forwards_prefix) = (&*self.upstreams, self.forwards_prefix);
        LocationRewriter {
            upstreams,
            responding_upstream: &lease,
            prefix: &prefix,
            forwards_prefix,
        }
        .rewrite(response.headers_mut());
        self.response_for_client(response, lease, upload, tunnel, shutdown)
    }

    /// Converts the upstream's response into the response for the client. If the upstream has accepted a WebSocket
    /// handshake, this also spawns the task that copies bytes between the two.
    fn response_for_client(
        &self,
        mut response: Response<Incoming>,
        lease: UpstreamInUse,
        upload: SharedUpload,
        tunnel: Option<Tunnel>,
        shutdown: Shutdown,
    ) -> Result<Response, Rejection> {
        if let Some(fault) = checks::invalid_response_reason(&response, tunnel.is_some()) {
            let cause = format!("the upstream {lease} {fault}");
            return Err(Rejection::of(RejectionKind::Upstream, cause));
        }
        let (status, headers) = (response.status(), response.headers_mut());
        let offers_websocket = matches!(status.as_u16(), 101 | 426) && hop::is_websocket(headers);
        let hop_fields = HopByHopFields::remove_from(headers, None);
        if offers_websocket {
            hop::add_websocket_headers(headers);
        }
        let has_no_content = matches!(status.as_u16(), 101 | 204 | 205);
        if has_no_content {
            headers.remove(CONTENT_LENGTH);
        }
        let mut outgoing = Response::new(Body::empty());
        (*outgoing.status_mut(), *outgoing.headers_mut()) = (status, std::mem::take(headers));

        if let Some(tunnel) = tunnel.filter(|_| status == StatusCode::SWITCHING_PROTOCOLS) {
            tokio::spawn(tunnel.run(hyper::upgrade::on(response), lease, shutdown));
            return Ok(outgoing);
        }
        let abort_upload = (status.as_u16() >= 300).then(|| AbortUploadOnDrop(upload.clone()));
        let body = response.into_body();
        if !has_no_content && !body.is_end_stream() {
            let stream_kind = StreamKind::of_response(outgoing.headers(), upload.is_streaming);
            let (upload, timeout) = (body.size_hint().exact().map(|_| upload), self.timeout);
            let body =
                UpstreamBody { body, upstream_in_use: lease, upload, timeout, silence_timer: None };
            let body = end_at_shutdown(Body::new(body), stream_kind, &shutdown);
            *outgoing.body_mut() = relay(body, outgoing.headers_mut(), move |trailers| {
                // This line makes the closure own `abort_upload`, a guard that aborts the upload when it is dropped.
                // The response's body owns the closure, so the upload continues until that body is dropped.
                let _captured = &abort_upload;
                hop_fields.strip(trailers);
            });
        }
        Ok(outgoing)
    }
}

/// Adds `Content-Length` or `Transfer-Encoding` to a request in the two cases where the upstream needs the header and
/// hyper would not add it.
fn add_framing_header(head: &mut Parts, body: &Body) {
    if head.headers.contains_key(CONTENT_LENGTH) {
        return;
    }
    match (&head.method, body.is_end_stream()) {
        // Some servers respond with a 411 if an empty POST, PUT or PATCH has no length.
        (&Method::POST | &Method::PUT | &Method::PATCH, true) => {
            head.headers.insert(CONTENT_LENGTH, 0.into());
        }
        // Without this header, hyper would assume that a GET or HEAD of unknown length has no body, and would not send
        // the body.
        (&Method::GET | &Method::HEAD, false) if body.size_hint().exact().is_none() => {
            head.headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        _ => {}
    }
}
