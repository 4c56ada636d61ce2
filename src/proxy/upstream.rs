//! Parsing the upstreams' URLs, and choosing an upstream for each request.

use std::borrow::Cow;
use std::fmt;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use http::uri::{Authority, Scheme};
use http::{StatusCode, Uri};
use percent_encoding::percent_decode_str;
use smallvec::SmallVec;
use tokio::time::Instant;

use super::health::Health;
use crate::{Rejection, RejectionKind};

/// The error from creating a [`Proxy`](crate::Proxy) with an empty list of upstreams or with an unusable URL.
///
/// ```
/// let error = tower_trie::Proxy::new(["localhost:8080"]).unwrap_err();
/// assert!(error.to_string().contains("http://host:8080/base"));
/// ```
#[derive(Clone)]
pub struct InvalidUpstream(String);

impl fmt::Display for InvalidUpstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Prints the same text as `Display`, so that the error is readable when `main` returns it.
impl fmt::Debug for InvalidUpstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for InvalidUpstream {}

/// One server that the proxy sends requests to.
pub(super) struct Upstream {
    pub(super) scheme: Scheme,
    pub(super) authority: Authority,
    /// The path of the upstream's URL, with no trailing slash.
    pub(super) base_path: String,
    /// `true` if the proxy's client speaks only HTTP/1, or if the upstream's last response was HTTP/1.
    pub(super) is_known_http_1: AtomicBool,
    health: Mutex<Health>,
}

/// A reference to the upstream that a request is using. Each request holds one until its response ends, so the `Arc`'s
/// reference count measures the upstream's load.
pub(super) type UpstreamInUse = Arc<Upstream>;

impl Upstream {
    fn parse(url: &str, allows_tls: bool) -> Result<Self, InvalidUpstream> {
        if url.split('/').take(3).any(|piece| piece.contains('@')) {
            return Err(InvalidUpstream(
                "an upstream's URL holds no user or password; set a header in `rewrite`".into(),
            ));
        }
        let invalid = |advice: &str| InvalidUpstream(format!("{url:?} is no upstream; {advice}"));
        let malformed = || invalid("write it as in `http://host:8080/base`, with no query");
        let uri: Uri = url.trim().parse().map_err(|_| malformed())?;
        let (scheme, authority) = uri.scheme().zip(uri.authority()).ok_or_else(malformed)?;
        let has_valid_port =
            authority.port_u16().is_some() || authority.as_str() == authority.host();
        if url.contains(['?', '#']) || authority.host().is_empty() || !has_valid_port {
            return Err(malformed());
        }
        if *scheme != Scheme::HTTP && !allows_tls {
            return Err(invalid(
                "for any scheme but `http`, use `Proxy::with_connector` or `with_client`",
            ));
        }
        Ok(Self {
            scheme: scheme.clone(),
            authority: authority.clone(),
            base_path: uri.path().trim_end_matches('/').to_owned(),
            is_known_http_1: AtomicBool::new(!allows_tls),
            health: Mutex::default(),
        })
    }

    pub(super) fn health(&self) -> MutexGuard<'_, Health> {
        self.health.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Appends the request's raw path and query to the upstream's URL.
    ///
    /// If the proxy is mounted at `/users`, requests for `/users` and for `/users/` both reach it with the path `/`.
    /// `is_bare_prefix` is `true` if the client asked for `/users`, and the upstream's base path then gets no trailing
    /// slash.
    pub(super) fn uri_for(&self, request: &Uri, is_bare_prefix: bool) -> Result<Uri, Rejection> {
        let (base, path) = (&self.base_path, request.path());
        if !path.starts_with('/') || has_dot_segment(path) {
            return Err(Rejection::of(RejectionKind::Target, "the target is not a plain path"));
        }
        let uri = Uri::builder().scheme(self.scheme.clone()).authority(self.authority.clone());
        let uri = match request.path_and_query() {
            // If the upstream has no base path, reuse the request's path and query without copying. That needs a
            // leading `/`, which an absolute URI such as `http://host?a=1` lacks.
            Some(target) if base.is_empty() && target.as_str().starts_with('/') => {
                uri.path_and_query(target.clone())
            }
            _ => {
                let path =
                    if is_bare_prefix && path == "/" && !base.is_empty() { "" } else { path };
                let (mark, query) = request.query().map_or(("", ""), |query| ("?", query));
                uri.path_and_query([base, path, mark, query].concat())
            }
        };
        uri.build().map_err(|_| Rejection::new(StatusCode::URI_TOO_LONG, "the URI is too long"))
    }
}

/// Returns `true` if `path` has a segment `.` or `..`, with which a request could escape from the upstream's base path.
/// A router rejects such paths too, but a proxy can be used without a router. This function also treats `\` as a
/// separator, because some servers do.
fn has_dot_segment(path: &str) -> bool {
    if memchr::memchr2(b'.', b'%', path.as_bytes()).is_none() {
        return false;
    }
    let decoded = Cow::from(percent_decode_str(path));
    let mut segments = decoded.split(|byte| matches!(byte, b'/' | b'\\'));
    segments.any(|segment| matches!(segment, b"." | b".."))
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.authority.fmt(f)
    }
}

/// Parses the URLs of the upstreams. The list that is returned is never empty.
pub(super) fn parse_upstreams(
    urls: impl IntoIterator<Item: AsRef<str>>,
    allows_tls: bool,
) -> Result<Arc<[Arc<Upstream>]>, InvalidUpstream> {
    let parsed =
        urls.into_iter().map(|url| Upstream::parse(url.as_ref(), allows_tls).map(Arc::new));
    let upstreams: Arc<[_]> = parsed.collect::<Result<_, _>>()?;
    if upstreams.is_empty() {
        return Err(InvalidUpstream("a proxy needs at least one upstream".into()));
    }
    Ok(upstreams)
}

/// Chooses the upstream for one attempt. The candidates are the healthy upstreams that this request has not `tried`
/// yet. This picks two candidates at random and returns the less busy one. If there is no candidate, it returns the
/// upstream that is most likely to work.
pub(super) fn choose_upstream(
    upstreams: &[Arc<Upstream>],
    tried: &[UpstreamInUse],
) -> UpstreamInUse {
    let now = Instant::now();
    let drawbacks = |upstream: &Arc<Upstream>| {
        let attempts = tried.iter().filter(|lease| Arc::ptr_eq(lease, upstream)).count();
        let skipped_until = upstream.health().skipped_until.filter(|&until| now < until);
        // This tuple is a sort key, and lower is better. The worst choice is an upstream that has failed this request
        // and is also marked as unhealthy, for example because it refused the connection. An upstream that failed this
        // request but is still healthy is a better choice. Its pooled connection might just have been stale, so a new
        // connection could work.
        (attempts > 0 && skipped_until.is_some(), attempts, skipped_until)
    };
    let load = |upstream: &&Arc<Upstream>| Arc::strong_count(upstream);
    let mut healthy: SmallVec<[_; 8]> =
        upstreams.iter().filter(|upstream| drawbacks(upstream) == (false, 0, None)).collect();
    let mut pick_random =
        || (!healthy.is_empty()).then(|| healthy.swap_remove(fastrand::usize(..healthy.len())));
    let chosen = ([pick_random(), pick_random()].into_iter().flatten().min_by_key(load))
        .or_else(|| upstreams.iter().min_by_key(|upstream| (drawbacks(upstream), load(upstream))))
        .unwrap_or(&upstreams[0]);
    chosen.health().record_request();
    chosen.clone()
}
