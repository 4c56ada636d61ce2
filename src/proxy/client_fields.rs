//! Records the headers and trailers that the client sent, so that a `Proxy` can distinguish them from the headers and
//! trailers that a layer has set.

use std::sync::{Arc, OnceLock};

use http::header::CONNECTION;
use http::{HeaderMap, HeaderName, HeaderValue};
use http_body_util::BodyExt;

use crate::message::{Body, Matched, Request, ServedConnection};

/// A request extension with the headers and trailers as they arrived, before any layer ran.
///
/// The extension is added only if the client sent a header that a `Proxy` might have to remove, such as `x_user` or
/// `x-forwarded-user`.
#[derive(Clone, Default)]
pub(crate) struct OriginalClientHeaders {
    headers: HeaderMap,
    trailers: Arc<OnceLock<HeaderMap>>,
}

impl OriginalClientHeaders {
    /// Stores a copy of the client's headers in the request's extensions, if a `Proxy` might need it.
    ///
    /// Does nothing if the request has already passed through `serve` or another router. That code has already made the
    /// copy if one is needed, and a layer might have added headers since then.
    #[inline]
    pub(crate) fn record(request: &mut Request) {
        let (headers, extensions) = (request.headers(), request.extensions());
        let may_name_a_header = |value: &HeaderValue| {
            let says = |option: &[u8]| value.as_bytes().eq_ignore_ascii_case(option);
            !says(b"keep-alive") && !says(b"close")
        };
        let may_need_removal = |name: &HeaderName| match *name {
            CONNECTION => headers.get_all(name).iter().any(may_name_a_header),
            _ => is_ambiguous_header_name(name) || is_custom_forwarded_header(name),
        };
        if !headers.is_empty()
            && extensions.get::<ServedConnection>().is_none()
            && Matched::of(extensions).is_none()
            && headers.keys().any(may_need_removal)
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

    /// Removes from `fields` the values that the client sent under a name for which `is_unwanted`
    /// is true. Values that a layer has set under the same name stay.
    ///
    /// A layer might set the same text that the client sent, so values are compared by the address of their bytes and
    /// not by their text. The recorded clone of a `HeaderValue` shares its bytes with the original and keeps them
    /// allocated. A value with the same address must therefore be the client's.
    pub(super) fn remove_where(
        &self,
        fields: &mut HeaderMap,
        is_unwanted: impl Fn(&HeaderName) -> bool,
    ) {
        for name in Vec::from_iter(fields.keys().filter(|name| is_unwanted(name)).cloned()) {
            let maps = [&self.headers].into_iter().chain(self.trailers.get());
            let sent = Vec::from_iter(maps.flat_map(|map| map.get_all(&name)).map(bytes_address));
            let values = Vec::from_iter(fields.get_all(&name).iter().cloned());
            fields.remove(&name);
            for value in values.into_iter().filter(|value| !sent.contains(&bytes_address(value))) {
                fields.append(&name, value);
            }
        }
    }
}

fn bytes_address(value: &HeaderValue) -> *const u8 {
    value.as_bytes().as_ptr()
}

/// Returns `true` if a header name has anything but letters, digits and hyphens. CGI and PHP read
/// `x_user` and `x.user` as `x-user`, so a client could use such a name to forge a header that a
/// layer sets.
#[inline]
pub(super) fn is_ambiguous_header_name(name: &HeaderName) -> bool {
    !name.as_str().bytes().all(|byte| IS_PLAIN_BYTE[usize::from(byte)])
}

/// A lookup table that is `true` for letters, digits and the hyphen. A table is used for speed,
/// since every byte of every header name is checked.
const IS_PLAIN_BYTE: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0_u8);
    while byte.is_ascii() {
        table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'-';
        byte += 1;
    }
    table
};

/// Returns `true` for a nonstandard `x-forwarded-*` header such as `x-forwarded-user`. A login layer is allowed to set
/// such a header, but a client is not.
///
/// Returns `false` for `x-forwarded-for`, `-host`, `-port`, `-prefix` and `-proto`. A `Proxy` removes those headers no
/// matter who set them, so it need not know whether they came from the client. That saves copying the headers of an
/// ordinary request from a load balancer.
#[inline]
pub(super) fn is_custom_forwarded_header(name: &HeaderName) -> bool {
    let suffix = name.as_str().strip_prefix("x-forwarded");
    !matches!(suffix, None | Some("-for" | "-host" | "-port" | "-prefix" | "-proto"))
}
