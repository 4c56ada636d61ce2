//! Rewrites the URLs and cookie paths in an upstream's response headers, so that they refer to the proxy instead of the
//! upstream.
//!
//! With the upstream `http://10.0.0.1/v2` mounted at `/users`, the header `Location: http://10.0.0.1/v2/7`
//! becomes `Location: /users/7`.

use std::sync::Arc;

use http::header::{CONTENT_LOCATION, LOCATION, REFRESH, SET_COOKIE};
use http::uri::Scheme;
use http::{HeaderMap, HeaderValue};

use super::upstream::Upstream;

/// Rewrites the `Location`, `Content-Location`, `Refresh` and `Set-Cookie` headers of one response.
pub(super) struct LocationRewriter<'a> {
    pub(super) upstreams: &'a [Arc<Upstream>],
    pub(super) responding_upstream: &'a Upstream,
    /// The path at which the proxy is mounted, with no trailing slash.
    pub(super) prefix: &'a str,
    /// The setting `Proxy::forward_prefix`. If `true`, root-relative URLs and cookie paths are rewritten too.
    pub(super) forwards_prefix: bool,
}

impl LocationRewriter<'_> {
    pub(super) fn rewrite(&self, headers: &mut HeaderMap) {
        for (name, value) in headers {
            let text = value.as_bytes();
            let rewritten = match *name {
                LOCATION | CONTENT_LOCATION => self.rewrite_url(text),
                REFRESH => self.rewrite_refresh(text),
                SET_COOKIE if self.forwards_prefix => self.rewrite_cookie(text),
                _ => None,
            };
            if let Some(Ok(rewritten)) = rewritten.map(HeaderValue::try_from) {
                *value = rewritten;
            }
        }
    }

    /// Converts a URL of an upstream into the path under which clients reach it. Returns `None` if `url` is not under
    /// the base URL of any upstream. The result has no scheme or host, so the client resolves it against the scheme and
    /// host of its own request.
    fn rewrite_url(&self, url: &[u8]) -> Option<Vec<u8>> {
        let rest = match url {
            [b'/', b'/', ..] | [b'a'..=b'z' | b'A'..=b'Z', ..] => {
                let strip = |upstream| self.strip_base(strip_origin(url, upstream)?, upstream);
                let mut others = self.upstreams.iter().map(Arc::as_ref);
                strip(self.responding_upstream).or_else(|| others.find_map(strip))?
            }
            [b'/', ..] if self.forwards_prefix => self.strip_base(url, self.responding_upstream)?,
            _ => return None,
        };
        let path = [self.prefix.as_bytes(), rest].concat();
        Some(match path[..] {
            // A browser would read `name` in `//name` or `/\name` as a host. With `/.` in front, the browser reads the
            // whole text as a path.
            [b'/', b'/' | b'\\', ..] => [b"/.", &path[..]].concat(),
            [b'/', ..] => path,
            _ => [b"/", &path[..]].concat(),
        })
    }

    /// Removes the upstream's base path from `path`, and returns the part that belongs after the mount's prefix.
    ///
    /// For example, take the mount prefix `/users` and the base path `/v2`. An upstream normally writes `/v2/7`. If it
    /// honours `X-Forwarded-Prefix`, it might write `/users/7` or `/users/v2/7` instead. This method removes the
    /// longest of those prefixes that matches, so all three paths give `/7`.
    fn strip_base<'p>(&self, path: &'p [u8], upstream: &Upstream) -> Option<&'p [u8]> {
        let was_prefix_sent = self.forwards_prefix && !self.prefix.is_empty();
        let after_prefix = strip_segments(path, self.prefix).filter(|_| was_prefix_sent);
        let after_both = after_prefix.and_then(|rest| strip_segments(rest, &upstream.base_path));
        let rests = [strip_segments(path, &upstream.base_path), after_prefix, after_both];
        rests.into_iter().flatten().min_by_key(|rest| rest.len())
    }

    fn rewrite_refresh(&self, value: &[u8]) -> Option<Vec<u8>> {
        let url_start = value.windows(4).position(|text| text.eq_ignore_ascii_case(b"url="))? + 4;
        Some([&value[..url_start], &self.rewrite_url(&value[url_start..])?].concat())
    }

    fn rewrite_cookie(&self, cookie: &[u8]) -> Option<Vec<u8>> {
        // A browser rejects a `__Host-` cookie whose path is not `/`.
        if strip_prefix_ignoring_case(cookie, "__Host-").is_some() {
            return None;
        }
        let pieces = cookie.split(|&byte| byte == b';').enumerate().map(|(index, piece)| {
            let rewritten = (index > 0).then(|| self.rewrite_path_attribute(piece)).flatten();
            rewritten.unwrap_or_else(|| piece.to_vec())
        });
        Some(Vec::from_iter(pieces).join(&b';'))
    }

    fn rewrite_path_attribute(&self, attribute: &[u8]) -> Option<Vec<u8>> {
        let (name, path) = std::str::from_utf8(attribute).ok()?.split_once('=')?;
        let path = Some(path.trim()).filter(|path| path.starts_with('/'))?;
        let base = self.responding_upstream.base_path.as_bytes();
        let rest = match name.trim().eq_ignore_ascii_case("path") {
            // The cookie's path is the upstream's base path or a parent of it, such as `/` for the base path `/v2`. The
            // cookie then applies to everything under the mount, so its new path is just the mount's prefix.
            true if strip_segments(base, path.trim_end_matches('/')).is_some() => &[][..],
            true => self.strip_base(path.as_bytes(), self.responding_upstream)?,
            false => return None,
        };
        // The mount's prefix can contain a path parameter, whose text the client chooses. Escape `;`, so that the
        // client cannot use that text to add an attribute to the cookie.
        let path = [self.prefix.replace(';', "%3B").as_bytes(), rest].concat();
        Some([name.as_bytes(), if path.is_empty() { &b"=/"[..] } else { b"=" }, &path].concat())
    }
}

/// Returns the part of `url` after the scheme, host and port, if those are the upstream's.
fn strip_origin<'a>(url: &'a [u8], upstream: &Upstream) -> Option<&'a [u8]> {
    let strip = strip_prefix_ignoring_case;
    let rest = strip(url, &format!("{}:", upstream.scheme)).unwrap_or(url);
    let rest = strip(strip(rest, "//")?, upstream.authority.host())?;
    let default_port = if upstream.scheme == Scheme::HTTPS { 443 } else { 80 };
    let port = upstream.authority.port_u16().unwrap_or(default_port);
    strip_segments(strip(rest, &format!(":{port}")).or((port == default_port).then_some(rest))?, "")
}

fn strip_prefix_ignoring_case<'a>(text: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix.as_bytes()).then_some(rest)
}

/// Removes `prefix` from `path` if it matches whole segments: `/a` is removed from `/a/b`, but not from `/ab`.
fn strip_segments<'a>(path: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let rest = path.strip_prefix(prefix.as_bytes())?;
    matches!(rest, [] | [b'/' | b'?' | b'#', ..]).then_some(rest)
}
