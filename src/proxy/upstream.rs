//! The upstreams, and the choice between them.

use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use http::uri::{Authority, Scheme};
use http::{StatusCode, Uri};
use percent_encoding::percent_decode_str;
use smallvec::SmallVec;
use tokio::time::Instant;

use super::health::Health;
use crate::{Rejection, RejectionKind};

/// A list of upstreams that is empty, or has a URL that cannot be one.
#[derive(Clone)]
pub struct InvalidUpstream(String);

impl fmt::Display for InvalidUpstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The same as `Display`, so that it reads well from `?` in `main`.
impl fmt::Debug for InvalidUpstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for InvalidUpstream {}

pub(super) struct Upstream {
    pub(super) scheme: Scheme,
    pub(super) authority: Authority,
    /// With no trailing slash.
    pub(super) path: String,
    /// Whether it was last seen to speak HTTP/1.
    pub(super) is_http_1: AtomicBool,
    in_flight: AtomicUsize,
    health: Mutex<Health>,
}

impl Upstream {
    fn parse(url: &str, allows_tls: bool) -> Result<Self, InvalidUpstream> {
        if url.split('/').take(3).any(|piece| piece.contains('@')) {
            return Err(InvalidUpstream(
                "an upstream's URL holds no user or password; set a header in `rewrite`".into(),
            ));
        }
        let invalid = |advice: &str| InvalidUpstream(format!("{url:?} is no upstream; {advice}"));
        let form = || invalid("write it as in `http://host:8080/base`, with no query");
        let uri: Uri = url.trim().parse().map_err(|_| form())?;
        let (scheme, authority) = uri.scheme().zip(uri.authority()).ok_or_else(form)?;
        let has_sound_port =
            authority.port_u16().is_some() || authority.as_str() == authority.host();
        if uri.query().is_some()
            || url.contains('#')
            || authority.host().is_empty()
            || !has_sound_port
        {
            return Err(form());
        }
        if *scheme != Scheme::HTTP && !allows_tls {
            return Err(invalid(
                "for any scheme but `http`, use `Proxy::with_connector` or `with_client`",
            ));
        }
        Ok(Self {
            scheme: scheme.clone(),
            authority: authority.clone(),
            path: uri.path().trim_end_matches('/').to_owned(),
            is_http_1: AtomicBool::new(!allows_tls),
            in_flight: AtomicUsize::new(0),
            health: Mutex::default(),
        })
    }

    pub(super) fn health(&self) -> MutexGuard<'_, Health> {
        self.health.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct Upstreams(Vec<Arc<Upstream>>);

impl Upstreams {
    pub(super) fn parse(
        urls: impl IntoIterator<Item: AsRef<str>>,
        allows_tls: bool,
    ) -> Result<Self, InvalidUpstream> {
        let all =
            urls.into_iter().map(|url| Upstream::parse(url.as_ref(), allows_tls).map(Arc::new));
        let all: Vec<_> = all.collect::<Result<_, _>>()?;
        if all.is_empty() {
            return Err(InvalidUpstream("a proxy needs at least one upstream".into()));
        }
        Ok(Self(all))
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = &Upstream> {
        self.0.iter().map(|it| &**it)
    }

    /// The less busy of two at random that are up and not yet `tried`. Failing that, the best of
    /// the rest.
    pub(super) fn choose(&self, tried: &[Lease]) -> Lease {
        let now = Instant::now();
        let drawbacks = |upstream: &Arc<Upstream>| {
            let tries = tried.iter().filter(|it| Arc::ptr_eq(&it.0, upstream)).count();
            let rests_until = upstream.health().rests_until.filter(|&until| now < until);
            // One that broke a connection may do better on a new one; one that gave none will not.
            (tries > 0 && rests_until.is_some(), tries, rests_until)
        };
        let load = |upstream: &&Arc<Upstream>| upstream.in_flight.load(Relaxed);
        let mut sound: SmallVec<[_; 8]> =
            self.0.iter().filter(|it| drawbacks(it) == (false, 0, None)).collect();
        let mut draw =
            || (!sound.is_empty()).then(|| sound.swap_remove(fastrand::usize(..sound.len())));
        let best = ([draw(), draw()].into_iter().flatten().min_by_key(load))
            .or_else(|| self.0.iter().min_by_key(|it| (drawbacks(it), load(it))));
        Lease::new(best.unwrap_or(&self.0[0]))
    }
}

/// One request's use of an upstream.
pub(super) struct Lease(Arc<Upstream>);

impl std::ops::Deref for Lease {
    type Target = Upstream;

    fn deref(&self) -> &Upstream {
        &self.0
    }
}

impl Lease {
    fn new(upstream: &Arc<Upstream>) -> Self {
        upstream.in_flight.fetch_add(1, Relaxed);
        upstream.health().note_request();
        Self(upstream.clone())
    }

    /// Joins the request's raw path and query to the upstream's URL. A mount shows its bare prefix
    /// as `/`, and `is_bare` tells that the client sent no such slash.
    pub(super) fn uri_for(&self, request: &Uri, is_bare: bool) -> Result<Uri, Rejection> {
        let Upstream { scheme, authority, path: base, .. } = &*self.0;
        let path = request.path();
        // A router refuses these first. But a proxy may stand alone, and some servers split at `\`.
        let decoded: Vec<u8> = percent_decode_str(path).collect();
        if !path.starts_with('/')
            || decoded.split(|it| b"/\\".contains(it)).any(|it| it == b"." || it == b"..")
        {
            return Err(Rejection::of(RejectionKind::Target, "the target is not a plain path"));
        }
        let path = if is_bare && path == "/" && !base.is_empty() { "" } else { path };
        let query = request.query().map(|query| format!("?{query}")).unwrap_or_default();
        let uri = Uri::builder().scheme(scheme.clone()).authority(authority.clone());
        (uri.path_and_query(format!("{base}{path}{query}")).build())
            .map_err(|_| Rejection::new(StatusCode::URI_TOO_LONG, "the URI is too long"))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.in_flight.fetch_sub(1, Relaxed);
    }
}

impl fmt::Display for Lease {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.authority.fmt(f)
    }
}
