//! A record of the fields that the client sent, so that a `Proxy` can tell them from a layer's.

use std::sync::{Arc, OnceLock};

use http::header::CONNECTION;
use http::{HeaderMap, HeaderName, HeaderValue};
use http_body_util::BodyExt;

use crate::message::{Body, Matched, Request, ServedConnection};

/// A request extension with the headers and trailers as they arrived, before any layer ran.
///
/// A request has one only if the client sent a field that a `Proxy` may remove for its name.
#[derive(Clone, Default)]
pub(crate) struct ClientFields {
    headers: HeaderMap,
    trailers: Arc<OnceLock<HeaderMap>>,
}

impl ClientFields {
    /// Records the request's fields, unless `serve` or a router has seen the request already. Layers may have
    /// changed the fields since then.
    #[inline]
    pub(crate) fn record(request: &mut Request) {
        let is_notable = |(name, value): (&HeaderName, &HeaderValue)| {
            let says = |option: &[u8]| value.as_bytes().eq_ignore_ascii_case(option);
            is_ambiguous(name)
                || is_forwarded_claim(name)
                || name == CONNECTION && !says(b"keep-alive") && !says(b"close")
        };
        let extensions = request.extensions();
        if !request.headers().is_empty()
            && extensions.get::<ServedConnection>().is_none()
            && Matched::of(extensions).is_none()
            && request.headers().iter().any(is_notable)
        {
            Self::add_to(request);
        }
    }

    #[cold]
    fn add_to(request: &mut Request) {
        let fields = Self { headers: request.headers().clone(), trailers: Arc::default() };
        if !http_body::Body::is_end_stream(request.body()) {
            let (recorded, body) = (fields.trailers.clone(), std::mem::take(request.body_mut()));
            *request.body_mut() = Body::new(body.inspect_frame(move |frame| {
                if let Some(trailers) = frame.trailers_ref() {
                    recorded.get_or_init(|| trailers.clone());
                }
            }));
        }
        request.extensions_mut().insert(fields);
    }

    /// Removes the values that the client sent under the unwanted names, and leaves a layer's.
    ///
    /// Values are compared by address, because a layer may set the very text that the client sent.
    /// A clone of a value shares its bytes, and this record keeps their address from being reused.
    pub(super) fn remove_where(
        &self,
        fields: &mut HeaderMap,
        is_unwanted: impl Fn(&HeaderName) -> bool,
    ) {
        for name in Vec::from_iter(fields.keys().filter(|name| is_unwanted(name)).cloned()) {
            let maps = [&self.headers].into_iter().chain(self.trailers.get());
            let sent = Vec::from_iter(maps.flat_map(|map| map.get_all(&name)).map(address));
            let values = Vec::from_iter(fields.get_all(&name).iter().cloned());
            fields.remove(&name);
            for value in values.into_iter().filter(|value| !sent.contains(&address(value))) {
                fields.append(&name, value);
            }
        }
    }
}

fn address(value: &HeaderValue) -> *const u8 {
    value.as_bytes().as_ptr()
}

/// Whether a name has anything but letters, digits and hyphens. CGI and PHP read `x_user` and
/// `x.user` as `x-user`.
#[inline]
pub(super) fn is_ambiguous(name: &HeaderName) -> bool {
    !name.as_str().bytes().all(|byte| IS_PLAIN_BYTE[usize::from(byte)])
}

/// Marks the letters, the digits and the hyphen. Every byte of every header's name is looked up here.
const IS_PLAIN_BYTE: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0_u8);
    while byte.is_ascii() {
        table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'-';
        byte += 1;
    }
    table
};

/// Returns `true` for a name such as `x-forwarded-user`, which a login layer may set but a client
/// may not. The names that describe the connection are left out: a `Proxy` removes those whoever
/// set them, so the usual request from a balancer needs no record.
#[inline]
pub(super) fn is_forwarded_claim(name: &HeaderName) -> bool {
    let suffix = name.as_str().strip_prefix("x-forwarded");
    !matches!(suffix, None | Some("-for" | "-host" | "-port" | "-prefix" | "-proto"))
}
