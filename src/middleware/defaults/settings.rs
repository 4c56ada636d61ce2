//! The settings of [`defaults()`], and their default values.

use std::time::Duration;

use http::header::{AUTHORIZATION, COOKIE, PROXY_AUTHORIZATION, SET_COOKIE};
use http::{HeaderMap, HeaderName};

use super::timeout::{DEFAULT_TIME_PER_BYTE, TimeLimit};
use crate::BodyLimit;

/// Creates a layer with the basics that most servers need. The layer gives each request an id, a tracing span and a
/// line in the access log. It turns a panic into a 500, and enforces a timeout and a body limit.
///
/// Add it as the first layer of the root group, where it sees every request and knows the matched route. To give a
/// group or a route different limits, pass a [`TimeLimit`] or a [`BodyLimit`] to its `data` method. The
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
/// This layer's `poll_ready` always reports ready. A request that has to wait for an inner concurrency or rate limit
/// therefore waits inside this layer. The wait counts towards the timeout and towards the logged latency.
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
    /// Sets the timeout for routes that have no [`TimeLimit`] of their own. The default is 30 s.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: TimeLimit(timeout), ..self }
    }

    /// Sets the body limit for routes that have no [`BodyLimit`] of their own. The default is 2 MiB.
    pub fn body_limit(self, bytes: usize) -> Self {
        Self { body_limit: BodyLimit(bytes), ..self }
    }

    /// Sets the minimum rate at which a request's body must arrive. The default is 1,000 bytes a second.
    ///
    /// An upload is allowed to fall behind this rate by the length of its route's [`TimeLimit`]. For example, with a
    /// limit of 30 s, the request gets a 408 once the upload is 30 s behind. With a rate of 0, the request gets a 408
    /// only if no data at all arrives for the whole time limit.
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

    /// Sets whether the log includes the request's actual path, in addition to the route's pattern. Turn this off if
    /// paths contain secrets such as tokens.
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
