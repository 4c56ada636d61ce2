//! One request's way to the upstream, and its answer's way back.

use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderValue, Method, StatusCode};
use http_body::Body as _;
use hyper::body::Incoming;

use super::endless::{self, Endless};
use super::forwarded::{self, is_forwarding};
use super::hop::{self, HopFields};
use super::public::Public;
use super::relay::{from_upstream, relay};
use super::tunnel::Tunnel;
use super::upload::{Refused, Upload};
use super::{Lease, Proxy};
use crate::message::mount_prefix;
use crate::{Body, Rejection, RejectionKind, Request, RequestExt, Response, Shutdown, Streaming};

/// What the answer needs to know of its request.
struct Asked {
    upload: Upload,
    tunnel: Option<Tunnel>,
    shutdown: Shutdown,
    is_streaming: bool,
}

impl Proxy {
    pub(super) async fn forward(self, mut request: Request) -> Result<Response, Rejection> {
        if let Some(answer) = hop::answer_here(&mut request)? {
            return Ok(answer);
        }
        let prefix = mount_prefix(&request);
        // A comma would make `X-Forwarded-Prefix` a list.
        let sent_prefix = self.forwards_prefix.then(|| prefix.replace(',', "%2C"));
        let forwarding = forwarded::headers_for(&request, self.is_https, sent_prefix.as_deref());
        let is_bare = request.uri().path() == "/" && !request.original_uri().path().ends_with('/');
        let (shutdown, is_streaming) = (request.shutdown(), request.data::<Streaming>().is_ok());
        let tunnel =
            hop::is_websocket(request.headers()).then(|| Tunnel::take_from(&mut request)).flatten();
        let (mut head, body) = request.into_parts();
        let body =
            endless::until(&shutdown, Endless::of_request(&head.headers, is_streaming), body);

        let fields = hop::prepare_request(&mut head, tunnel.is_some(), self.is_http_1_only);
        hop::remove_where(&mut head.headers, is_forwarding);
        head.headers.extend(forwarding);
        (self.rewrite)(&mut head);

        let body = relay(body, &mut head.headers, (), move |trailers| {
            fields.strip(trailers);
            hop::remove_where(trailers, is_forwarding);
        });
        state_framing(&mut head, &body);
        let upload = Upload::new(body, is_streaming);
        let (mut response, lease) = self.exchange(&head, is_bare, &upload).await?;
        let (upstreams, moves_paths) = (&*self.upstreams, self.forwards_prefix);
        Public { upstreams, answering: &lease, prefix: &prefix, moves_paths }
            .rewrite(response.headers_mut());
        respond(response, lease, Asked { upload, tunnel, shutdown, is_streaming })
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
    Asked { upload, tunnel, shutdown, is_streaming }: Asked,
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
    let fields = HopFields::remove_from(headers);
    if names_websocket && matches!(status.as_u16(), 101 | 426) {
        hop::name_websocket(headers);
    }
    let body = if matches!(status.as_u16(), 101 | 204 | 205) {
        headers.remove(CONTENT_LENGTH);
        Body::empty()
    } else {
        endless::until(&shutdown, Endless::of_answer(headers, is_streaming), from_upstream(body))
    };
    if let Some((tunnel, upstream)) = tunnel {
        tokio::spawn(tunnel.splice(upstream, lease, shutdown));
        return Ok(response);
    }
    // The lease goes with the body, so that a long answer counts as load.
    let held = (lease, (status.as_u16() >= 300).then(|| Refused(upload)));
    *response.body_mut() = relay(body, headers, held, move |it| fields.strip(it));
    Ok(response)
}
