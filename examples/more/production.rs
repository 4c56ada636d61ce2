//! The default stack, metrics, a breaker, a shedder, a rate limit, trace context, JWT and a graceful shutdown:
//! `cargo run --release -p examples --example production [address]`.
//!
//! Tokens are signed with `JWT_SECRET`. Without it, a random secret and a token to try are made.
//! `MAX_CONNECTIONS` is 10,000 unless it is set.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use jsonwebtoken::{DecodingKey, EncodingKey, Header, Validation};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use opentelemetry::context::FutureExt as _;
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{TraceContextExt, TracerProvider};
use opentelemetry_http::HeaderExtractor;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracerProvider;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tower::BoxError;
use tower_governor::governor::GovernorConfigBuilder;
use tower_governor::key_extractor::KeyExtractor;
use tower_governor::{GovernorError, GovernorLayer};
use tower_http::request_id::{MakeRequestId, MakeRequestUuid};
use tower_trie::http::StatusCode;
use tower_trie::http::header::{AUTHORIZATION, CONTENT_TYPE, WWW_AUTHENTICATE};
use tower_trie::middleware::{
    Breaker, Next, Priority, Shedder, TimeLimit, TrustProxies, before, defaults, from_fn, metrics,
};
use tower_trie::typed::{Data, Extension, Path};
use tower_trie::{
    Body, BodyLimit, BuildError, Group, HttpLayer, IntoResponse, Json, Request, RequestExt,
    Response, Route, Router, Shutdown,
};
use tracing::Instrument;
use tracing_subscriber::filter::{LevelFilter, filter_fn};
use tracing_subscriber::prelude::*;

/// The name of a span that is not exported.
const LOG_ONLY: &str = "trace";

#[derive(Clone, Serialize, Deserialize)]
struct Claims {
    sub: String,
    exp: u64,
}

fn app(key: DecodingKey, prometheus: PrometheusHandle) -> Result<Router, BuildError> {
    let account = Group::new().data(key).layer_named("jwt", before(require_token)).get("/me", me);
    let api = Group::new()
        .route(Route::post("/codes", async || "sent\n").layer(limit_each_client()))
        .layer(Shedder::new())
        .layer_each(|_| Breaker::new())
        .get("/items/{id:u64}", item)
        .route(Route::post("/orders", order).data(Priority).data(BodyLimit(64 << 10)))
        .route(Route::get("/report", report).data(TimeLimit(Duration::from_secs(60))))
        .get("/broken", async || StatusCode::INTERNAL_SERVER_ERROR)
        .merge(account);
    Router::new(
        Group::new()
            .layer(metrics())
            .layer(TrustProxies::x_forwarded_for(|peer| peer.is_loopback()))
            .layer(from_fn(continue_trace))
            .layer(defaults().timeout(Duration::from_secs(5)))
            .get("/health", async || "ok\n")
            .get("/events", events)
            .route(
                Route::get("/metrics", render_metrics)
                    .data(prometheus)
                    .layer(before(require_local)),
            )
            .nest("/api", api),
    )
}

/// Admits only clients on this machine. A proxy in front must set `X-Forwarded-For`, or its clients count as local.
async fn require_local(req: Request) -> Result<Request, StatusCode> {
    if req.client_ip().is_some_and(|ip| ip.is_loopback()) {
        Ok(req)
    } else {
        Err(StatusCode::FORBIDDEN)
    }
}

/// Keys tower_governor's limit by the client behind the trusted proxies.
#[derive(Clone)]
struct ByClient;

impl KeyExtractor for ByClient {
    type Key = IpAddr;

    fn extract<B>(&self, req: &Request<B>) -> Result<IpAddr, GovernorError> {
        req.client_ip().ok_or(GovernorError::UnableToExtractKey)
    }
}

/// Allows each client a burst of three requests, and then one every ten seconds.
fn limit_each_client() -> impl HttpLayer {
    let mut builder = GovernorConfigBuilder::default().key_extractor(ByClient);
    let config = builder.period(Duration::from_secs(10)).burst_size(3).finish();
    let config = Arc::new(config.expect("neither the period nor the burst is zero"));
    let limiter = config.limiter().clone();
    // The limiter keeps an entry for every client, so remove the old ones every minute.
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(60)).await;
            limiter.retain_recent();
        }
    });
    tower_trie::axum::layer(GovernorLayer::new(config))
}

async fn render_metrics(Data(prometheus): Data<PrometheusHandle>) -> String {
    prometheus.render()
}

async fn item(Path(id): Path<u64>) -> Json<Value> {
    Json(json!({ "id": id }))
}

async fn order(Json(items): Json<Vec<u64>>) -> (StatusCode, Json<Value>) {
    (StatusCode::CREATED, Json(json!({ "items": items })))
}

async fn report() -> &'static str {
    tokio::time::sleep(Duration::from_millis(600)).await;
    "A slow report\n"
}

async fn me(Extension(claims): Extension<Claims>) -> Json<Claims> {
    Json(claims)
}

async fn require_token(mut req: Request) -> Result<Request, Response> {
    let key = req.data::<DecodingKey>().map_err(IntoResponse::into_response)?;
    let credentials =
        req.headers().get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let token = credentials
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, token)| token.trim());
    let Some(verified) = token
        .and_then(|token| jsonwebtoken::decode::<Claims>(token, key, &Validation::default()).ok())
    else {
        return Err((StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Bearer")]).into_response());
    };
    req.extensions_mut().insert(verified.claims);
    Ok(req)
}

fn token(secret: &[u8], exp: u64) -> jsonwebtoken::errors::Result<String> {
    jsonwebtoken::encode(
        &Header::default(),
        &Claims { sub: "ada".into(), exp },
        &EncodingKey::from_secret(secret)?,
    )
}

/// Makes the caller's span the parent of the one that `defaults` opens, and logs its trace id.
async fn continue_trace(req: Request, next: Next) -> Response {
    let caller = TraceContextPropagator::new().extract(&HeaderExtractor(req.headers()));
    let parent = caller.span().span_context().clone();
    let for_the_log = match parent.is_valid() {
        true => tracing::error_span!(LOG_ONLY, trace_id = %parent.trace_id()),
        false => tracing::Span::none(),
    };
    next.run(req).with_context(caller).instrument(for_the_log).await
}

/// Logs to standard error, and hands spans to `provider`.
fn subscriber(provider: &SdkTracerProvider) -> impl tracing::Subscriber + use<> {
    let spans = tracing_opentelemetry::layer().with_tracer(provider.tracer("production"));
    tracing_subscriber::registry()
        .with(LevelFilter::INFO)
        .with(tracing_subscriber::fmt::layer().with_writer(std::io::stderr))
        .with(spans.with_filter(filter_fn(|span| span.name() != LOG_ONLY)))
}

/// An event stream. Without `take_until(shutdown)`, a shutdown would wait for it until `shutdown_timeout`.
async fn events(shutdown: Shutdown) -> impl IntoResponse {
    let ticks = stream::iter(1_u64..).then(async |tick| {
        tokio::time::sleep(Duration::from_secs(1)).await;
        Ok::<_, Infallible>(format!("data: {tick}\n\n"))
    });
    ([(CONTENT_TYPE, "text/event-stream")], Body::from_stream(ticks.take_until(shutdown)))
}

fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    let mut terminate = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?;
    #[cfg(windows)]
    let mut terminate = tokio::signal::windows::ctrl_shutdown()?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = tokio::signal::ctrl_c() => {}
        }
    })
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    // To send spans to a collector, add `.with_batch_exporter(..)` from opentelemetry-otlp.
    let provider = SdkTracerProvider::builder().build();
    subscriber(&provider).init();
    let prometheus =
        PrometheusBuilder::new().set_buckets(&[0.001, 0.01, 0.1, 1.0, 10.0])?.install_recorder()?;
    let upkeep = prometheus.clone();
    // Samples pile up in the recorder until a scrape or `run_upkeep` drains them.
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            upkeep.run_upkeep();
        }
    });
    let given = std::env::var("JWT_SECRET").ok().filter(|secret| !secret.is_empty());
    let random = MakeRequestUuid.make_request_id(&Request::new(())).ok_or("no random numbers")?;
    let secret = given.as_ref().map_or(random.header_value().as_bytes(), String::as_bytes);
    let (router, stop) = (app(DecodingKey::from_secret(secret)?, prometheus)?, stop_signal()?);

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Listening on http://{address} until SIGTERM or Ctrl-C. Try:");
    println!(
        "  curl -i http://{address}/api/items/7 -H 'traceparent: 00-{:032x}-{:016x}-01'",
        0xABC, 0xDEF
    );
    println!("  curl http://{address}/api/orders -H 'content-type: application/json' -d '[7, 8]'");
    if given.is_none() {
        let token = token(secret, jsonwebtoken::get_current_timestamp() + 3600)?;
        println!("  curl http://{address}/api/me -H 'authorization: Bearer {token}'");
    }
    println!(
        "  curl -w '%{{http_code}} ' 'http://{address}/api/broken?try=[1-20]'  # 500, then mostly 503"
    );
    println!(
        "  curl -w '%{{http_code}} ' -X POST 'http://{address}/api/codes?try=[1-5]'  # then 429"
    );
    println!("  curl http://{address}/metrics");
    println!("  curl http://{address}/events  # until the server stops");
    let limit = std::env::var("MAX_CONNECTIONS").map_or(Ok(10_000), |count| count.parse())?;
    tower_trie::serve(listener, router).max_connections(limit).with_graceful_shutdown(stop).await?;
    Ok(provider.shutdown()?)
}

#[tokio::test]
async fn only_a_fresh_token_with_the_right_signature_passes() {
    use tower::ServiceExt;

    let router = app(
        DecodingKey::from_secret(b"secret").unwrap(),
        PrometheusBuilder::new().build_recorder().handle(),
    )
    .unwrap();
    let now = jsonwebtoken::get_current_timestamp();
    for (secret, exp, status) in
        [("secret", now + 600, 200), ("other", now + 600, 401), ("secret", now - 600, 401)]
    {
        let credentials = format!("bearer {}", token(secret.as_bytes(), exp).unwrap());
        let request =
            Request::get("/api/me").header(AUTHORIZATION, credentials).body(String::new()).unwrap();
        assert_eq!(router.clone().oneshot(request).await.unwrap().status(), status);
    }
}

#[tokio::test]
async fn only_a_local_client_reads_the_metrics() {
    use tower::ServiceExt;
    use tower_trie::PeerAddr;

    let recorder = PrometheusBuilder::new().build_recorder();
    let router = app(DecodingKey::from_secret(b"secret").unwrap(), recorder.handle()).unwrap();
    for (peer, forwarded, status) in [
        ("127.0.0.1:9", "127.0.0.1", 200),
        ("127.0.0.1:9", "198.51.100.7", 403),
        ("198.51.100.7:9", "127.0.0.1", 403),
    ] {
        let request = Request::get("/metrics").extension(PeerAddr(peer.parse().unwrap()));
        let request = request.header("x-forwarded-for", forwarded).body(String::new()).unwrap();
        assert_eq!(router.clone().oneshot(request).await.unwrap().status(), status);
    }
}

#[tokio::test]
async fn the_span_has_the_callers_trace_and_parent() {
    use opentelemetry::KeyValue;
    use opentelemetry::trace::SpanKind;
    use tower::ServiceExt;

    let exporter = opentelemetry_sdk::trace::InMemorySpanExporter::default();
    let provider = SdkTracerProvider::builder().with_simple_exporter(exporter.clone()).build();
    subscriber(&provider).init();
    let recorder = PrometheusBuilder::new().build_recorder();
    let router = app(DecodingKey::from_secret(b"secret").unwrap(), recorder.handle()).unwrap();
    let (trace, parent) = ("a".repeat(32), "b".repeat(16));
    for header in [format!("00-{trace}-{parent}-01"), "<b>".into()] {
        let request = Request::get("/api/items/7").header("traceparent", header);
        router.clone().oneshot(request.body(String::new()).unwrap()).await.unwrap();
    }
    let mut spans = exporter.get_finished_spans().unwrap();
    spans.retain(|span| span.name == "GET /api/items/{id:u64}");
    let [continued, fresh] = &spans[..] else { panic!("{spans:?}") };
    assert_eq!(continued.span_context.trace_id().to_string(), trace);
    assert_eq!(continued.parent_span_id.to_string(), parent);
    assert_eq!(continued.span_kind, SpanKind::Server);
    assert!(continued.attributes.contains(&KeyValue::new("http.response.status_code", 200)));
    assert_eq!(fresh.parent_span_id, opentelemetry::SpanId::INVALID);
}
