//! Request metrics, through the `metrics` facade.

use std::time::Instant;

use metrics::{Gauge, Label, counter, gauge, histogram};

use super::from_fn::watching;
use super::{FromFnLayer, Middleware, Next, known_method};
use crate::message::Matched;
use crate::{Request, RequestExt};

/// In a router that is mounted in itself, a client chooses how many there are.
const MOST_MOUNTS: usize = 8;

/// Makes a layer that records, for whichever recorder is installed:
///
/// | Metric | Labels |
/// |---|---|
/// | `http_requests_total` | `method`, `route`, `status` |
/// | `http_request_duration_seconds`, up to the response's head | the same |
/// | `http_requests_in_flight` | `method`, `route` |
///
/// No client can add labels: `route` is the pattern with its mounts, or `unmatched`, and a method
/// that is neither standard nor the route's own is `_OTHER`. A request that gets no response has the
/// status `cancelled`. A route under a host also has the label `host`, which is that pattern.
///
/// Add it before `defaults()`, so that it sees the 504s.
pub fn metrics() -> FromFnLayer<impl Middleware> {
    watching(|request: Request, next: Next| {
        let mut visit = Visit::begin(&request);
        async move {
            let response = next.run(request).await;
            visit.answered(response.status());
            response
        }
    })
}

/// Records when it is dropped, which also happens if the request is cancelled or panics.
struct Visit {
    labels: Vec<Label>,
    in_flight: Gauge,
    started: Instant,
    status: Option<http::StatusCode>,
}

impl Visit {
    fn begin(request: &Request) -> Self {
        let matched = Matched::of(request.extensions()).filter(|it| it.route().is_some());
        let route = match matched {
            Some(matched) if matched.mounts().nth(MOST_MOUNTS).is_none() => matched.full_pattern(),
            _ => request.route().map(|route| route.pattern().into()),
        };
        let mut labels = vec![
            Label::new("method", known_method(request).to_owned()),
            Label::new("route", route.unwrap_or("unmatched".into()).into_owned()),
        ];
        let host = matched.and_then(|it| it.inherited_endpoints().find_map(|route| route.host()));
        labels.extend(host.map(|host| Label::new("host", host.to_owned())));
        let in_flight = gauge!("http_requests_in_flight", labels.clone());
        in_flight.increment(1);
        Self { labels, in_flight, started: Instant::now(), status: None }
    }

    fn answered(&mut self, status: http::StatusCode) {
        self.status = Some(status);
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        self.in_flight.decrement(1);
        let mut labels = std::mem::take(&mut self.labels);
        labels.push(Label::new(
            "status",
            self.status.as_ref().map_or("cancelled", |it| it.as_str()).to_owned(),
        ));
        counter!("http_requests_total", labels.clone()).increment(1);
        histogram!("http_request_duration_seconds", labels).record(self.started.elapsed());
    }
}
