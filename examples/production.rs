//! The default stack, metrics, a breaker, a shedder, trace context, JWT and a graceful shutdown:
//! `cargo run --release --example production [address]`.
//!
//! Tokens are signed with `JWT_SECRET`. Without it, a random secret and a token to try are made.

use std::time::Duration;

use jsonwebtoken::{DecodingKey, EncodingKey, Header, Validation};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tower::BoxError;
use tower_http::request_id::{MakeRequestId, MakeRequestUuid};
use tower_http::trace::TraceLayer;
use tower_trie::http::StatusCode;
use tower_trie::http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use tower_trie::middleware::{Breaker, Priority, Shedder, TimeLimit, before, defaults, metrics};
use tower_trie::{
    BodyLimit, BuildError, Group, IntoResponse, Json, Rejection, Request, RequestExt, Response,
    Route, Router,
};

#[derive(Clone, Serialize, Deserialize)]
struct Claims {
    sub: String,
    exp: u64,
}

fn app(key: DecodingKey, prometheus: PrometheusHandle) -> Result<Router, BuildError> {
    let account = Group::new().data(key).layer_named("jwt", before(require_token)).get("/me", me);
    let api = Group::new()
        .layer(Shedder::new())
        .layer_each(|_| Breaker::new())
        .get("/items/{id:u64}", item)
        .route(Route::post("/orders", order).data(Priority).data(BodyLimit(64 << 10)))
        .route(Route::get("/report", report).data(TimeLimit(Duration::from_secs(60))))
        .get("/broken", |_| async { StatusCode::INTERNAL_SERVER_ERROR })
        .merge(account);
    // Only for its span, which goes around that of `defaults`.
    let trace_context = TraceLayer::new_for_http()
        .make_span_with(trace_span)
        .on_request(())
        .on_response(())
        .on_eos(())
        .on_failure(());
    Router::new(
        Group::new()
            .layer(metrics())
            .layer(trace_context)
            .layer(defaults().timeout(Duration::from_secs(5)))
            .get("/health", |_| async { "ok\n" })
            .get("/metrics", move |_| async move { prometheus.render() })
            .nest("/api", api),
    )
}

async fn item(req: Request) -> Result<Json<Value>, Rejection> {
    Ok(Json(json!({ "id": req.param::<u64>("id")? })))
}

async fn order(mut req: Request) -> Result<(StatusCode, Json<Value>), Rejection> {
    let items: Vec<u64> = req.json().await?;
    Ok((StatusCode::CREATED, Json(json!({ "items": items }))))
}

async fn report(_: Request) -> &'static str {
    tokio::time::sleep(Duration::from_millis(600)).await;
    "A slow report\n"
}

async fn me(req: Request) -> Json<Option<Claims>> {
    Json(req.extensions().get().cloned())
}

async fn require_token(mut req: Request) -> Result<Request, Response> {
    let key = req.data::<DecodingKey>().map_err(IntoResponse::into_response)?;
    let credentials =
        req.headers().get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let token = credentials
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, token)| token.trim());
    let Some(verified) =
        token.and_then(|it| jsonwebtoken::decode::<Claims>(it, key, &Validation::default()).ok())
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

/// Puts the caller's trace in every log line. To export spans, set their parent here instead.
fn trace_span(req: &Request) -> tracing::Span {
    match req.headers().get("traceparent").and_then(|value| read_traceparent(value.to_str().ok()?))
    {
        Some((trace_id, parent_id)) => tracing::error_span!("trace", trace_id, parent_id),
        None => tracing::Span::none(),
    }
}

/// The trace's id and its parent span's, from a W3C `traceparent`.
fn read_traceparent(header: &str) -> Option<(&str, &str)> {
    let is_hex = |text: &str, len| {
        text.len() == len && text.bytes().all(|it| matches!(it, b'0'..=b'9' | b'a'..=b'f'))
    };
    let is_id = |text: &str, len| is_hex(text, len) && text.bytes().any(|it| it != b'0');
    let [version, trace, parent, flags, ref later @ ..] = header.split('-').collect::<Vec<_>>()[..]
    else {
        return None;
    };
    let is_known = is_hex(version, 2) && version != "ff" && (version != "00" || later.is_empty());
    (is_known && is_id(trace, 32) && is_id(parent, 16) && is_hex(flags, 2))
        .then_some((trace, parent))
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
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let prometheus =
        PrometheusBuilder::new().set_buckets(&[0.001, 0.01, 0.1, 1.0, 10.0])?.install_recorder()?;
    let upkeep = prometheus.clone();
    // Samples pile up in the recorder until they are scraped or kept up.
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            upkeep.run_upkeep();
        }
    });
    let given = std::env::var("JWT_SECRET").ok().filter(|it| !it.is_empty());
    let random = MakeRequestUuid.make_request_id(&Request::new(())).ok_or("no random numbers")?;
    let secret = given.as_ref().map_or(random.header_value().as_bytes(), |it| it.as_bytes());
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
    println!("  curl http://{address}/metrics");
    Ok(tower_trie::serve(listener, router).with_graceful_shutdown(stop).await?)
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

#[test]
fn only_a_well_formed_traceparent_reaches_the_log() {
    let (trace, parent) = ("a".repeat(32), "b".repeat(16));
    assert_eq!(read_traceparent(&format!("00-{trace}-{parent}-01")), Some((&*trace, &*parent)));
    for bad in [
        format!("ff-{trace}-{parent}-01"),
        format!("00-{trace}-{:016}-01", 0),
        format!("00-{trace}-{parent}-01-x"),
        "<b>".into(),
    ] {
        assert_eq!(read_traceparent(&bad), None, "{bad}");
    }
}
