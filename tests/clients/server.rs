//! The server that `tests/clients/check.py` runs real clients against. It prints its port, and shuts
//! down when its input ends.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use http::StatusCode;
use http_body_util::BodyExt;
use tokio::io::AsyncReadExt;
use tower::limit::ConcurrencyLimitLayer;
use tower_trie::{Group, Rejection, Request, RequestExt, Route, Router};

/// How many bytes the tasks behind a 202 have read.
static ACCEPTED: AtomicUsize = AtomicUsize::new(0);

async fn count(mut req: Request) -> Result<String, Rejection> {
    Ok(req.bytes().await?.len().to_string())
}

async fn accept(req: Request) -> StatusCode {
    tokio::spawn(async {
        let body = req.into_body().collect().await;
        body.map(|it| ACCEPTED.fetch_add(it.to_bytes().len(), Relaxed))
    });
    StatusCode::ACCEPTED
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), tower::BoxError> {
    let places = std::env::args().nth(1).ok_or("run tests/clients/check.py")?.parse()?;
    let app = Group::new()
        .get("/zeros/{len}", async |req: Request| req.param("len").map(|len| vec![0; len]))
        .get("/accepted", async || ACCEPTED.load(Relaxed).to_string())
        .post("/count", count)
        .post("/accept", accept)
        .post("/refuse", async || (StatusCode::UNAUTHORIZED, "no"))
        .route(Route::post("/in-turn", count).layer(ConcurrencyLimitLayer::new(1)));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", listener.local_addr()?.port());
    let server = tower_trie::serve(listener, Router::new(app)?)
        .max_connections(places)
        .shutdown_timeout(Duration::from_secs(60));
    Ok(server.with_graceful_shutdown(async { tokio::io::stdin().read_u8().await }).await?)
}
