//! [`metrics()`], which counts and times requests through the `metrics` crate.

use std::time::Instant;

use metrics::{Gauge, Label, counter, gauge, histogram};

use super::from_fn::from_fn_skipping_poll_ready;
use super::method_label::method_label;
use super::{FromFnLayer, Middleware, Next};
use crate::message::Matched;
use crate::{Request, RequestExt};

/// The maximum number of mount patterns that are joined into the label `route`. If a router is mounted inside itself, a
/// client can pass through any number of mounts by sending a longer path. Without this limit, each such path would
/// create a new label.
const MAX_MOUNTS_IN_LABEL: usize = 8;

/// Creates a layer that records the number and duration of requests, with the installed `metrics` recorder.
///
/// | Metric | Labels |
/// |---|---|
/// | `http_requests_total` | `method`, `route`, `status` |
/// | `http_request_duration_seconds`, up to the response's head | the same |
/// | `http_requests_in_flight` | `method`, `route` |
///
/// The labels have a fixed set of values, so a client cannot create new time series. `route` is the route's pattern
/// with the patterns of its mounts in front, or `unmatched` if no route matched. `method` is `_OTHER` if the method is
/// neither a standard one nor declared by the route. `status` is `cancelled` if the request got no response. A route
/// that is restricted to a host also has the label `host`, whose value is the host's pattern.
///
/// Add this layer before `defaults()`, so that the metrics include the 504s that the timeout of `defaults()` sends.
///
/// ```
/// let app = tower_trie::Group::new().layer(tower_trie::middleware::metrics()).get("/", async || "ok");
/// ```
pub fn metrics() -> FromFnLayer<impl Middleware> {
    from_fn_skipping_poll_ready(|request: Request, next: Next| {
        let recording = RequestMetrics::start(&request);
        async move {
            let response = next.run(request).await;
            recording.finish(response.status());
            response
        }
    })
}

/// The metrics of one request in flight. They are recorded on drop, so that a request also counts if it is cancelled
/// or panics.
struct RequestMetrics {
    labels: Vec<Label>,
    in_flight: Gauge,
    started: Instant,
    status: Option<http::StatusCode>,
}

impl RequestMetrics {
    fn start(request: &Request) -> Self {
        let matched = Matched::of(request.extensions()).filter(|matched| matched.route().is_some());
        let route = match matched {
            Some(matched) if matched.mounts().nth(MAX_MOUNTS_IN_LABEL).is_none() => {
                matched.full_pattern()
            }
            _ => request.route().map(|route| route.pattern().into()),
        };
        let mut labels = vec![
            Label::new("method", method_label(request).to_owned()),
            Label::new("route", route.unwrap_or("unmatched".into()).into_owned()),
        ];
        let host = matched
            .and_then(|matched| matched.inherited_endpoints().find_map(|route| route.host()));
        labels.extend(host.map(|host| Label::new("host", host.to_owned())));
        let in_flight = gauge!("http_requests_in_flight", labels.clone());
        in_flight.increment(1);
        Self { labels, in_flight, started: Instant::now(), status: None }
    }

    /// Records the request with this status, by dropping `self`.
    fn finish(mut self, status: http::StatusCode) {
        self.status = Some(status);
    }
}

impl Drop for RequestMetrics {
    fn drop(&mut self) {
        self.in_flight.decrement(1);
        let mut labels = std::mem::take(&mut self.labels);
        let status = self.status.as_ref().map_or("cancelled", |status| status.as_str());
        labels.push(Label::new("status", status.to_owned()));
        counter!("http_requests_total", labels.clone()).increment(1);
        histogram!("http_request_duration_seconds", labels).record(self.started.elapsed());
    }
}
