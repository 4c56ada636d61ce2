//! The view of a request that a `When::custom` function receives.

use std::cell::RefCell;
use std::fmt;

use http::{Extensions, HeaderMap, HeaderName, HeaderValue, Method, Request, Uri, Version};

use super::Vary;

/// The method, URI, headers and extensions of a request, as a [`When::custom`](crate::When::custom) function receives
/// them.
///
/// Each header that the function reads is added to the response's `Vary`, whether or not the request has it.
///
/// ```
/// use tower_trie::{RequestHead, When};
///
/// fn has_cookies(head: &RequestHead<'_>) -> bool {
///     head.header("cookie").is_some()
/// }
/// let condition = When::custom("has cookies", has_cookies);
/// ```
pub struct RequestHead<'a> {
    pub(super) parts: HeadParts<'a>,
    pub(super) headers: &'a HeaderMap,
    pub(super) vary: &'a RefCell<Vary>,
}

/// References to a request's method, URI, version and extensions. Holding these instead of a `&Request<B>` avoids a
/// type parameter for the body.
#[derive(Clone, Copy)]
pub(super) struct HeadParts<'a> {
    method: &'a Method,
    uri: &'a Uri,
    version: Version,
    extensions: &'a Extensions,
}

impl<'a> HeadParts<'a> {
    pub(super) fn of<B>(request: &'a Request<B>) -> Self {
        let (method, uri, version) = (request.method(), request.uri(), request.version());
        Self { method, uri, version, extensions: request.extensions() }
    }
}

impl<'a> RequestHead<'a> {
    /// Returns the first value of the header `name`, and adds `name` to the response's `Vary`.
    pub fn header(&self, name: impl AsRef<str>) -> Option<&'a HeaderValue> {
        self.header_lines(name).next()
    }

    /// Returns every value of the header `name`, and adds `name` to the response's `Vary`.
    ///
    /// An HTTP/2 client may send a separate `cookie` header for each cookie:
    ///
    /// ```
    /// let is_beta = tower_trie::When::custom("beta cookie", |head| {
    ///     let lines = head.header_lines("cookie").filter_map(|line| line.to_str().ok());
    ///     lines.flat_map(|line| line.split(';')).any(|cookie| cookie.trim() == "beta=1")
    /// });
    /// ```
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

    /// Returns the request's method. In a condition on a GET route, the method can also be HEAD, since GET routes serve
    /// HEAD requests too.
    pub fn method(&self) -> &'a Method {
        self.parts.method
    }

    /// Returns the URI as this router received it, still percent-encoded. To route by path, use a route pattern rather
    /// than this URI, because patterns handle percent-encoding for you.
    pub fn uri(&self) -> &'a Uri {
        self.parts.uri
    }

    /// Returns the request's HTTP version.
    pub fn version(&self) -> Version {
        self.parts.version
    }

    /// Returns the request's extensions, such as a [`PeerAddr`](crate::PeerAddr) or a value that a `before_routing`
    /// layer added. Reading an extension adds nothing to the response's `Vary`, which can list only headers. An HTTP
    /// cache therefore does not know that the response depends on the extension.
    pub fn extensions(&self) -> &'a Extensions {
        self.parts.extensions
    }
}

impl fmt::Debug for RequestHead<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let HeadParts { method, uri, .. } = self.parts;
        f.debug_struct("RequestHead")
            .field("method", method)
            .field("uri", uri)
            .finish_non_exhaustive()
    }
}
