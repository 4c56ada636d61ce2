//! Parameters, JSON and a guarded group: `cargo run --example hello [address]`.

use tokio::net::TcpListener;
use tower::BoxError;
use tower_trie::http::StatusCode;
use tower_trie::middleware::{Next, from_fn};
use tower_trie::typed::Path;
use tower_trie::{Group, IntoResponse, Json, Request, Response, Router};

async fn greet(Path(name): Path<String>) -> String {
    format!("Hello, {name}!\n")
}

async fn sum(Json(numbers): Json<Vec<f64>>) -> Json<f64> {
    Json(numbers.iter().sum())
}

async fn require_key(req: Request, next: Next) -> Response {
    match req.headers().get("x-key") {
        Some(key) if key == "demo" => next.run(req).await,
        _ => (StatusCode::UNAUTHORIZED, "Send `x-key: demo`.\n").into_response(),
    }
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let admin = Group::new().layer(from_fn(require_key)).get("/stats", async || "All is well.\n");
    let app = Group::new()
        .get("/", async || "Hello!\n")
        .get("/hello/{name}", greet)
        .post("/sum", sum)
        .nest("/admin", admin);
    let router = Router::new(app)?;

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Listening on http://{address}. Try:");
    println!("  curl http://{address}/hello/world");
    println!("  curl http://{address}/sum -H 'content-type: application/json' -d '[1, 2.5]'");
    println!("  curl http://{address}/admin/stats -H 'x-key: demo'");
    Ok(tower_trie::serve(listener, router).await?)
}
