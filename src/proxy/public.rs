//! Turning the upstream's own addresses, in an answer's headers, into the public ones.

use http::header::{CONTENT_LOCATION, LOCATION, REFRESH, SET_COOKIE};
use http::uri::Scheme;
use http::{HeaderMap, HeaderValue};

use super::upstream::{Upstream, Upstreams};

pub(super) struct Public<'a> {
    pub(super) upstreams: &'a Upstreams,
    pub(super) from_fn: &'a Upstream,
    /// Where the client finds the upstream's base, with no trailing slash.
    pub(super) prefix: &'a str,
    /// Whether the upstream's paths that name no host are its own too.
    pub(super) moves_paths: bool,
}

impl Public<'_> {
    pub(super) fn rewrite(&self, headers: &mut HeaderMap) {
        for (name, value) in headers {
            let text = value.as_bytes();
            let rewritten = match *name {
                LOCATION | CONTENT_LOCATION => self.url(text),
                REFRESH => self.refresh(text),
                SET_COOKIE if self.moves_paths => self.cookie(text),
                _ => None,
            };
            if let Some(rewritten) = rewritten.and_then(|it| HeaderValue::from_bytes(&it).ok()) {
                *value = rewritten;
            }
        }
    }

    /// It has no scheme or host, so the client keeps those that it used.
    fn url(&self, url: &[u8]) -> Option<Vec<u8>> {
        let rest = match url {
            [b'/', b'/', ..] | [b'a'..=b'z' | b'A'..=b'Z', ..] => {
                let mut candidates = [self.from_fn].into_iter().chain(self.upstreams.iter());
                candidates
                    .find_map(|upstream| self.below_root(after_origin(url, upstream)?, upstream))?
            }
            [b'/', ..] if self.moves_paths => self.below_root(url, self.from_fn)?,
            _ => return None,
        };
        let path = [self.prefix.as_bytes(), rest].concat();
        Some(match path[..] {
            // A browser would read a host there.
            [b'/', b'/' | b'\\', ..] => [b"/.", &path[..]].concat(),
            [b'/', ..] => path,
            _ => [b"/", &path[..]].concat(),
        })
    }

    /// The part of an upstream's path that belongs after the mount's prefix.
    ///
    /// An upstream that heeds `X-Forwarded-Prefix` writes the prefix before its base, or in place
    /// of it. The longest of these beginnings is removed, so that the client gets the prefix once.
    fn below_root<'p>(&self, path: &'p [u8], upstream: &Upstream) -> Option<&'p [u8]> {
        let was_sent = self.moves_paths && !self.prefix.is_empty();
        let below_prefix = below(path, self.prefix).filter(|_| was_sent);
        let below_both = below_prefix.and_then(|rest| below(rest, &upstream.path));
        let rests = [below(path, &upstream.path), below_prefix, below_both];
        rests.into_iter().flatten().min_by_key(|rest| rest.len())
    }

    fn refresh(&self, value: &[u8]) -> Option<Vec<u8>> {
        let at = value.windows(4).position(|it| it.eq_ignore_ascii_case(b"url="))? + 4;
        Some([&value[..at], &self.url(&value[at..])?].concat())
    }

    fn cookie(&self, cookie: &[u8]) -> Option<Vec<u8>> {
        // A browser refuses one of these with any other path than `/`.
        if cookie.get(..7).is_some_and(|it| it.eq_ignore_ascii_case(b"__Host-")) {
            return None;
        }
        let pieces = cookie.split(|&it| it == b';').enumerate().map(|(index, piece)| {
            let moved = (index > 0).then(|| self.cookie_path(piece)).flatten();
            moved.unwrap_or_else(|| piece.to_vec())
        });
        Some(Vec::from_iter(pieces).join(&b';'))
    }

    fn cookie_path(&self, attribute: &[u8]) -> Option<Vec<u8>> {
        let (name, path) = std::str::from_utf8(attribute).ok()?.split_once('=')?;
        let path = Some(path.trim()).filter(|it| it.starts_with('/'))?;
        let base = &self.from_fn.path;
        let rest = match name.trim().eq_ignore_ascii_case("path") {
            true if below(base.as_bytes(), path.trim_end_matches('/')).is_some() => &[][..],
            true => self.below_root(path.as_bytes(), self.from_fn)?,
            false => return None,
        };
        // The prefix may hold a client's text, which must not start another attribute.
        let path = [self.prefix.replace(';', "%3B").as_bytes(), rest].concat();
        Some([name.as_bytes(), if path.is_empty() { &b"=/"[..] } else { b"=" }, &path].concat())
    }
}

/// What follows the scheme and the authority, if those are the upstream's.
fn after_origin<'a>(url: &'a [u8], upstream: &Upstream) -> Option<&'a [u8]> {
    let strip = |text: &'a [u8], start: &str| {
        let (first, rest) = text.split_at_checked(start.len())?;
        first.eq_ignore_ascii_case(start.as_bytes()).then_some(rest)
    };
    let rest = strip(url, upstream.scheme.as_str()).and_then(|it| strip(it, ":")).unwrap_or(url);
    let rest = strip(strip(rest, "//")?, upstream.authority.host())?;
    let usual_port = if upstream.scheme == Scheme::HTTPS { 443 } else { 80 };
    let port = upstream.authority.port_u16().unwrap_or(usual_port);
    below(strip(rest, &format!(":{port}")).or((port == usual_port).then_some(rest))?, "")
}

/// What follows `base` in `path`, if that ends at a whole segment.
fn below<'a>(path: &'a [u8], base: &str) -> Option<&'a [u8]> {
    path.strip_prefix(base.as_bytes()).filter(|it| it.first().is_none_or(|it| b"/?#".contains(it)))
}
