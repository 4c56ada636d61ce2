//! The settings of [`defaults()`], and their default values.

use std::time::Duration;

use http::header::{AUTHORIZATION, COOKIE, PROXY_AUTHORIZATION, SET_COOKIE};
use http::{HeaderMap, HeaderName};

use super::timeout::{DEFAULT_TIME_PER_BYTE, TimeLimit};
use crate::BodyLimit;

/// Creates a layer that adds a request id, a span and an access log, a 500 for a panic, a timeout and a body limit.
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
    let api_key = HeaderName::from_static("x-api-key");
    Defaults {
        timeout: TimeLimit(Duration::from_secs(30)),
        body_limit: BodyLimit::default(),
        time_per_byte: DEFAULT_TIME_PER_BYTE,
        slow_request_threshold: Duration::from_millis(500),
        logs_path: true,
        sensitive_headers: vec![AUTHORIZATION, PROXY_AUTHORIZATION, COOKIE, SET_COOKIE, api_key],
    }
}

/// The layer that [`defaults`] creates, with methods that change its settings.
///
/// The layer is always ready. A request that waits for an inner concurrency or rate limit therefore waits inside this
/// layer, and that time is limited and logged too.
///
/// ```
/// use std::time::Duration;
/// use tower_trie::middleware::defaults;
///
/// let layer = defaults().body_limit(10 << 20).slow_after(Duration::from_secs(2)).log_path(false);
/// ```
#[derive(Clone, Debug)]
#[must_use = "a layer does nothing until it is added to a group"]
pub struct Defaults {
    pub(super) timeout: TimeLimit,
    pub(super) body_limit: BodyLimit,
    /// The inverse of the minimum rate at which a request's body must arrive: 1 ms for 1,000 bytes a second.
    pub(super) time_per_byte: Duration,
    pub(super) slow_request_threshold: Duration,
    pub(super) logs_path: bool,
    sensitive_headers: Vec<HeaderName>,
}

impl Defaults {
    /// Sets the [`TimeLimit`] of the routes that state none. The default is 30 s.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: TimeLimit(timeout), ..self }
    }

    /// Sets the [`BodyLimit`] of the routes that state none. The default is 2 MiB.
    pub fn body_limit(self, bytes: usize) -> Self {
        Self { body_limit: BodyLimit(bytes), ..self }
    }

    /// Sets the minimum rate at which a request's body must arrive. The default is 1,000 bytes a second.
    ///
    /// An upload gets a 408 once it is as far behind this rate as its [`TimeLimit`] is long. With a rate of 0, it
    /// gets one only if no data at all arrives for that long.
    ///
    /// ```
    /// let for_slow_links = tower_trie::middleware::defaults().min_body_rate(100);
    /// ```
    pub fn min_body_rate(self, bytes_per_second: u32) -> Self {
        let time_per_byte = Duration::from_secs(1).checked_div(bytes_per_second);
        Self { time_per_byte: time_per_byte.unwrap_or(Duration::MAX), ..self }
    }

    /// Sets how long a response may take before it is logged as a warning. The default is 500 ms.
    pub fn slow_after(self, slow_after: Duration) -> Self {
        Self { slow_request_threshold: slow_after, ..self }
    }

    /// Sets whether the log has the request's path beside the route's pattern. Turn it off if paths contain tokens.
    pub fn log_path(self, logs_path: bool) -> Self {
        Self { logs_path, ..self }
    }

    /// Hides the value of one more header from `Debug` output, in requests and responses.
    ///
    /// `Authorization`, `Proxy-Authorization`, `Cookie`, `Set-Cookie` and `X-Api-Key` are always hidden.
    ///
    /// ```
    /// use tower_trie::http::HeaderName;
    ///
    /// let layer = tower_trie::middleware::defaults().sensitive_header(HeaderName::from_static("x-token"));
    /// ```
    pub fn sensitive_header(mut self, name: HeaderName) -> Self {
        self.sensitive_headers.push(name);
        self
    }

    pub(super) fn mark_sensitive_headers(&self, headers: &mut HeaderMap) {
        let sensitive =
            headers.iter_mut().filter(|(name, _)| self.sensitive_headers.contains(name));
        sensitive.for_each(|(_, value)| value.set_sensitive(true));
    }
}
