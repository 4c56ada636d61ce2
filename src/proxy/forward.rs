//! One request's way to the upstream, and its answer's way back.

use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderValue, Method, StatusCode};
use http_body::Body as _;
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;

use super::hop::{self, HopFields};
use super::public::Public;
use super::relay::{from_upstream, relay};
use super::upload::{Refused, Upload};
use super::{Lease, Proxy, forwarded, tunnel};
use crate::message::mount_prefix;
use crate::{Body, Rejection, RejectionKind, Request, RequestExt, Response, Shutdown};

impl Proxy {
    pub(super) async fn forward(self, mut request: Request) -> Result<Response, Rejection> {
        if let Some(answer) = hop::answer_here(&mut request)? {
            return Ok(answer);
        }
        let peer = request.peer_addr().map(|peer| peer.ip().to_canonical());
        let is_trusted = peer.map_or(self.trusts_unix_socket, &*self.trusts);
        let prefix = mount_prefix(&request);
        let is_bare = request.uri().path() == "/" && !request.original_uri().path().ends_with('/');
        let websocket = hop::is_websocket(request.headers())
            .then(|| Some((request.extensions_mut().remove::<OnUpgrade>()?, request.shutdown())))
            .flatten();
        let (mut head, body) = request.into_parts();

        let host = forwarded::take_host(&mut head);
        let fields = hop::prepare_request(&mut head, websocket.is_some(), self.is_http_1_only);
        forwarded::add(&mut head.headers, peer, is_trusted, host.as_deref(), self.is_https);
        if self.forwards_prefix {
            forwarded::add_prefix(&mut head.headers, &prefix);
        }
        (self.rewrite)(&mut head);

        let body = relay(body, &mut head.headers, (), move |trailers| {
            fields.strip(trailers);
            hop::remove_where(trailers, |name| !is_trusted && forwarded::is_forwarding(name));
        });
        state_framing(&mut head, &body);
        let upload = Upload::new(body);
        let (mut response, lease) = self.exchange(&head, is_bare, &upload).await?;
        let (upstreams, moves_paths) = (&*self.upstreams, self.forwards_prefix);
        Public { upstreams, answering: &lease, prefix: &prefix, moves_paths }
            .rewrite(response.headers_mut());
        respond(response, lease, upload, websocket)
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
    upload: Upload,
    websocket: Option<(OnUpgrade, Shutdown)>,
) -> Result<Response, Rejection> {
    let refuse = |cause| {
        Rejection::of(RejectionKind::Upstream, format_args!("the upstream {lease} {cause}"))
    };
    if !hop::has_known_coding(response.headers()) {
        return Err(refuse("used a transfer coding other than plain chunked"));
    }
    let is_switching = response.status() == StatusCode::SWITCHING_PROTOCOLS;
    let tunnel = match websocket.filter(|_| is_switching && hop::is_websocket(response.headers())) {
        Some(client) => Some((client, hyper::upgrade::on(&mut response))),
        None if is_switching => {
            return Err(refuse("switched to a protocol that was not asked for"));
        }
        None => None,
    };
    let (head, body) = response.into_parts();
    let mut response = Response::new(Body::empty());
    (*response.status_mut(), *response.headers_mut()) = (head.status, head.headers);
    let fields = HopFields::remove_from(response.headers_mut());
    if let Some(((client, shutdown), upstream)) = tunnel {
        hop::ask_for_websocket(response.headers_mut());
        tokio::spawn(tunnel::splice(client, upstream, lease, shutdown));
        return Ok(response);
    }
    // The lease goes with the body, so that a long answer counts as load.
    let held = (lease, (head.status.as_u16() >= 300).then(|| Refused(upload)));
    *response.body_mut() =
        relay(from_upstream(body), response.headers_mut(), held, move |it| fields.strip(it));
    Ok(response)
}
