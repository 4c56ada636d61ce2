//! The upstreams, and the choice between them.

use std::convert::Infallible;
use std::fmt;
use std::future::{Ready, ready};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::FutureExt;
use http::uri::{Authority, Scheme};
use http::{StatusCode, Uri};
use percent_encoding::percent_decode_str;
use tokio::time::Instant;
use tower::balance::p2c::Balance;
use tower::discover::ServiceList;
use tower::load::Load;
use tower::{Service, ServiceExt};

use crate::Rejection;

/// One request that breaks its connection, or one stale connection, is no sign of a dead upstream.
const FAILURES_BEFORE_REST: usize = 3;
/// How long a dead upstream is avoided.
const REST: Duration = Duration::from_secs(2);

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

struct Upstream {
    scheme: Scheme,
    authority: Authority,
    /// With no trailing slash.
    path: String,
    in_flight: AtomicUsize,
    failures_in_a_row: AtomicUsize,
    down_until: Mutex<Option<Instant>>,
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
                "for any scheme but `http`, give `Proxy::with_client` a connector",
            ));
        }
        Ok(Self {
            scheme: scheme.clone(),
            authority: authority.clone(),
            path: uri.path().trim_end_matches('/').to_owned(),
            in_flight: AtomicUsize::new(0),
            failures_in_a_row: AtomicUsize::new(0),
            down_until: Mutex::new(None),
        })
    }

    fn down_until(&self) -> MutexGuard<'_, Option<Instant>> {
        self.down_until.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct Upstreams {
    all: Vec<Arc<Upstream>>,
    /// It only chooses, so the lock is never held across a request.
    balance: Mutex<Balance<ServiceList<Vec<Candidate>>, ()>>,
}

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
        let candidates = ServiceList::new::<()>(all.iter().cloned().map(Candidate).collect());
        Ok(Self { all, balance: Mutex::new(Balance::new(candidates)) })
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    /// The less busy of two that are up. If that was `tried` or none is up, the best of the rest.
    pub(super) fn choose(&self, tried: &[Lease]) -> Lease {
        let was_tried =
            |upstream: &Arc<Upstream>| tried.iter().any(|it| Arc::ptr_eq(&it.0, upstream));
        let balanced = (self.all.len() > 1).then(|| {
            let mut balance = self.balance.lock().unwrap_or_else(PoisonError::into_inner);
            (&mut *balance).oneshot(()).now_or_never()?.ok()
        });
        balanced.flatten().filter(|lease| !was_tried(&lease.0)).unwrap_or_else(|| {
            let best = self
                .all
                .iter()
                .min_by_key(|it| (was_tried(it), *it.down_until(), it.in_flight.load(Relaxed)));
            Lease::new(best.unwrap_or(&self.all[0]))
        })
    }
}

/// An upstream as `Balance` sees it: ready unless it is down, and answering with a lease.
struct Candidate(Arc<Upstream>);

impl Service<()> for Candidate {
    type Response = Lease;
    type Error = Infallible;
    type Future = Ready<Result<Lease, Infallible>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        if self.0.down_until().is_some_and(|until| Instant::now() < until) {
            // No task waits on the balancer, so this only has the next choice ask again.
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, (): ()) -> Self::Future {
        ready(Ok(Lease::new(&self.0)))
    }
}

impl Load for Candidate {
    type Metric = usize;

    fn load(&self) -> usize {
        self.0.in_flight.load(Relaxed)
    }
}

/// One request's use of an upstream.
pub(super) struct Lease(Arc<Upstream>);

impl Lease {
    fn new(upstream: &Arc<Upstream>) -> Self {
        upstream.in_flight.fetch_add(1, Relaxed);
        Self(upstream.clone())
    }

    pub(super) fn note_answer(&self) {
        self.0.failures_in_a_row.store(0, Relaxed);
    }

    pub(super) fn note_failure(&self) {
        if self.0.failures_in_a_row.fetch_add(1, Relaxed) + 1 >= FAILURES_BEFORE_REST {
            self.mark_down();
        }
    }

    pub(super) fn mark_down(&self) {
        *self.0.down_until() = Some(Instant::now() + REST);
    }

    /// Joins the request's raw path and query to the upstream's URL.
    pub(super) fn uri_for(&self, request: &Uri) -> Result<Uri, Rejection> {
        let Upstream { scheme, authority, path: base, .. } = &*self.0;
        let path = request.path();
        // A router refuses these first. But a proxy may stand alone, and some servers split at `\`.
        let decoded: Vec<u8> = percent_decode_str(path).collect();
        if !path.starts_with('/')
            || decoded.split(|it| b"/\\".contains(it)).any(|it| it == b"." || it == b"..")
        {
            return Err(Rejection::new(StatusCode::BAD_REQUEST, "the target is not a plain path"));
        }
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
