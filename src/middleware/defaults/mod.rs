//! The layers that every service wants, as one.

mod body;
mod coded;
mod id;
mod log;
mod timeout;
mod visit;

use std::sync::Arc;
use std::time::Duration;

use http::HeaderName;
use http::header::{AUTHORIZATION, COOKIE, PROXY_AUTHORIZATION, SET_COOKIE};
use tower::{Layer, service_fn};

use crate::{BodyLimit, HttpService, Inner};
pub(crate) use body::DECOMPRESS_MARKER;
pub use body::Decompress;
#[cfg(feature = "proxy")]
pub(crate) use coded::keep_as_sent;
pub(crate) use timeout::TIME_LIMIT_MARKER;
pub use timeout::TimeLimit;
use visit::Visit;

/// A request id, a span and an access log, a 500 for a panic, a timeout and a body limit.
///
/// Make it the root group's first layer, where it sees every request and its route. A group or a
/// route sets its own limits with [`TimeLimit`] and [`BodyLimit`] as `data`. The
/// [manual](crate::manual::reference::production) lists what is logged.
///
/// ```
/// use std::time::Duration;
/// use tower_trie::middleware::{TimeLimit, defaults};
/// use tower_trie::{Group, Route};
///
/// let app = Group::new()
///     .layer(defaults().timeout(Duration::from_secs(10)))
///     .route(Route::get("/report", async || "slow").data(TimeLimit(Duration::from_secs(120))));
/// ```
pub fn defaults() -> Defaults {
    Defaults {
        timeout: TimeLimit(Duration::from_secs(30)),
        body_limit: BodyLimit::default(),
        time_per_byte: timeout::TIME_PER_BYTE,
        slow_after: Duration::from_millis(500),
        logs_path: true,
        sensitive: vec![
            AUTHORIZATION,
            PROXY_AUTHORIZATION,
            COOKIE,
            SET_COOKIE,
            HeaderName::from_static("x-api-key"),
        ],
    }
}

/// The layer that [`defaults`] makes.
#[derive(Clone, Debug)]
#[must_use = "a layer does nothing until it is added to a group"]
pub struct Defaults {
    timeout: TimeLimit,
    body_limit: BodyLimit,
    time_per_byte: Duration,
    slow_after: Duration,
    logs_path: bool,
    sensitive: Vec<HeaderName>,
}

impl Defaults {
    /// The [`TimeLimit`] of routes that have none: 30 s by default.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: TimeLimit(timeout), ..self }
    }

    /// The [`BodyLimit`] of routes that have none: 2 MiB by default.
    pub fn body_limit(self, bytes: usize) -> Self {
        Self { body_limit: BodyLimit(bytes), ..self }
    }

    /// The least bytes a second at which a request's body must arrive: 1,000 by default. One that
    /// falls behind that by its [`TimeLimit`] gets a 408. With 0, only a stall that long does.
    pub fn min_body_rate(self, bytes_per_second: u32) -> Self {
        let time_per_byte = Duration::from_secs(1).checked_div(bytes_per_second);
        Self { time_per_byte: time_per_byte.unwrap_or(Duration::MAX), ..self }
    }

    /// How long a response may take before it is logged as a warning: 500 ms by default.
    pub fn slow_after(self, slow_after: Duration) -> Self {
        Self { slow_after, ..self }
    }

    /// Whether to log the path beside the pattern. Turn it off if paths hold tokens.
    pub fn log_path(self, logs_path: bool) -> Self {
        Self { logs_path, ..self }
    }

    /// Hides one more header's value from `Debug`, beside `Authorization`, `Proxy-Authorization`,
    /// `Cookie`, `Set-Cookie` and `X-Api-Key`.
    pub fn sensitive_header(mut self, name: HeaderName) -> Self {
        self.sensitive.push(name);
        self
    }
}

/// It is always ready, so that a wait for a limit further in is timed and logged too.
impl<S: HttpService> Layer<S> for Defaults {
    type Service = Inner;

    fn layer(&self, inner: S) -> Inner {
        let (settings, mut inner) = (Arc::new(self.clone()), Inner::new(inner));
        Inner::new(service_fn(move |request| Visit::begin(settings.clone(), &mut inner, request)))
    }
}
