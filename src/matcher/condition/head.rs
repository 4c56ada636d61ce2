//! What a condition's function is shown of a request.

use std::cell::RefCell;
use std::fmt;

use http::{Extensions, HeaderMap, HeaderName, HeaderValue, Method, Request, Uri, Version};

use super::Vary;

/// A request without its body, as [`When::custom`](crate::When::custom) sees it.
///
/// Each header that is asked for is named in the answer's `Vary`, whether it is there or not.
pub struct RequestHead<'a> {
    pub(super) parts: Parts<'a>,
    pub(super) headers: &'a HeaderMap,
    pub(super) vary: &'a RefCell<Vary>,
}

/// All but the headers.
#[derive(Clone, Copy)]
pub(super) struct Parts<'a> {
    method: &'a Method,
    uri: &'a Uri,
    version: Version,
    extensions: &'a Extensions,
}

impl<'a> Parts<'a> {
    pub(super) fn of<B>(request: &'a Request<B>) -> Self {
        let (method, uri, version) = (request.method(), request.uri(), request.version());
        Self { method, uri, version, extensions: request.extensions() }
    }
}

impl<'a> RequestHead<'a> {
    /// The header's first line.
    pub fn header(&self, name: impl AsRef<str>) -> Option<&'a HeaderValue> {
        self.header_lines(name).next()
    }

    /// All the header's lines. HTTP/2 may send one for each cookie.
    pub fn header_lines<N: AsRef<str>>(
        &self,
        name: N,
    ) -> impl Iterator<Item = &'a HeaderValue> + use<'a, N> {
        let lines = HeaderName::try_from(name.as_ref()).map(|name| {
            let lines = self.headers.get_all(&name);
            self.vary.borrow_mut().add(&name.into());
            lines
        });
        lines.into_iter().flatten()
    }

    /// The method, which is HEAD where a GET route may serve that.
    pub fn method(&self) -> &'a Method {
        self.parts.method
    }

    /// The URI as this router got it. Leave its path to patterns, which know every spelling.
    pub fn uri(&self) -> &'a Uri {
        self.parts.uri
    }

    /// The version of HTTP.
    pub fn version(&self) -> Version {
        self.parts.version
    }

    /// The extensions, such as a [`PeerAddr`](crate::PeerAddr) or what a `before_routing` layer has
    /// added. `Vary` cannot tell a cache of these.
    pub fn extensions(&self) -> &'a Extensions {
        self.parts.extensions
    }
}

impl fmt::Debug for RequestHead<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Parts { method, uri, .. } = self.parts;
        f.debug_struct("RequestHead")
            .field("method", method)
            .field("uri", uri)
            .finish_non_exhaustive()
    }
}
