//! The layers that every service wants, as one.

mod limits;
mod log;

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use http::header::{AUTHORIZATION, COOKIE, PROXY_AUTHORIZATION, SET_COOKIE};
use http::{HeaderName, StatusCode};
use tower::{Layer, ServiceBuilder, service_fn};
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::on_early_drop::OnEarlyDropLayer;
use tower_http::request_id::{MakeRequestUuid, PropagateRequestIdLayer, SetRequestIdLayer};
use tower_http::sensitive_headers::SetSensitiveHeadersLayer;
use tower_http::trace::TraceLayer;

use crate::{BodyLimit, HttpService, Inner, IntoResponse, Rejection, Request, Response};
pub use limits::TimeLimit;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const MAX_REQUEST_ID_LEN: usize = 128;

/// A request id, a span and an access log, a 500 for a panic, a timeout and a body limit.
///
/// Make it the root group's first layer, where it sees every request and its route. A group or a
/// route sets its own limits with [`TimeLimit`] and [`BodyLimit`] as `data`. `docs/production.md`
/// lists what is logged.
///
/// ```
/// use std::time::Duration;
/// use tower_trie::middleware::{TimeLimit, defaults};
/// use tower_trie::{Group, Route};
///
/// let app = Group::new()
///     .layer(defaults().timeout(Duration::from_secs(10)))
///     .route(Route::get("/report", |_| async { "slow" }).data(TimeLimit(Duration::from_secs(120))));
/// ```
pub fn defaults() -> Defaults {
    Defaults {
        timeout: TimeLimit(Duration::from_secs(30)),
        body_limit: BodyLimit::default(),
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
        let &Self { timeout, body_limit, slow_after, logs_path, .. } = self;
        let inner = Inner::new(inner);
        let limited =
            service_fn(move |request| limits::enforce(inner.clone(), request, timeout, body_limit));
        let trace = TraceLayer::new_for_http()
            .make_span_with(move |request: &Request| log::span(request, logs_path))
            .on_request(())
            .on_response(move |response: &Response<_>, latency, span: &_| {
                log::answered(response.status(), latency, slow_after, span);
            })
            .on_body_chunk(())
            .on_eos(())
            .on_failure(());
        let stack = ServiceBuilder::new()
            .map_request(drop_unfit_request_id)
            .layer(SetSensitiveHeadersLayer::from_shared(Arc::from(&self.sensitive[..])))
            .layer(SetRequestIdLayer::new(REQUEST_ID, MakeRequestUuid))
            .layer(PropagateRequestIdLayer::new(REQUEST_ID))
            .layer(trace)
            .layer(OnEarlyDropLayer::builder().on_future_drop(|_: &Request| log::on_cancel()))
            .layer(CatchPanicLayer::custom(answer_panic))
            .service(Inner::new(limited));
        Inner::new(stack)
    }
}

/// A client's id goes into logs and back out, so only a short and plain one is kept.
fn drop_unfit_request_id(mut request: Request) -> Request {
    let is_fit = |id: &[u8]| {
        (1..=MAX_REQUEST_ID_LEN).contains(&id.len())
            && id.iter().all(|it| it.is_ascii_alphanumeric() || b"-_.:=+/".contains(it))
    };
    if !request.headers().get_all(REQUEST_ID).iter().all(|id| is_fit(id.as_bytes())) {
        request.headers_mut().remove(REQUEST_ID);
    }
    request
}

fn answer_panic(payload: Box<dyn Any + Send>) -> Response {
    let message =
        payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref().copied());
    let line = format_args!("panicked: {}", message.unwrap_or("with no message")).to_string();
    Rejection::new(StatusCode::INTERNAL_SERVER_ERROR, line).into_response()
}
