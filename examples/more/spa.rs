//! A single-page app and its API: `cargo run -p examples --example spa [address]`.

use serde_json::json;
use tokio::net::TcpListener;
use tower::BoxError;
use tower_trie::http::StatusCode;
use tower_trie::{Files, Group, Json, Router};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    // With a fallback here, an unknown path under `/api` never gets the app's page.
    let api = Group::new()
        .get("/me", async || Json(json!({ "name": "Ada" })))
        .fallback(async || (StatusCode::NOT_FOUND, Json(json!({ "error": "no such endpoint" }))));
    let public = concat!(env!("CARGO_MANIFEST_DIR"), "/public");
    let router = Router::new(Group::new().nest("/api", api).mount("/", Files::new(public).spa()))?;

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Open http://{address}/any/page in a browser, or try:");
    println!("  curl http://{address}/any/page");
    println!("  curl http://{address}/api/me");
    println!("  curl http://{address}/api/missing  # 404");
    Ok(tower_trie::serve(listener, router).await?)
}
