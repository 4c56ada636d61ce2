//! An axum app in which one group has moved to this router, with its handlers and middleware unchanged:
//! `cargo run -p examples --example axum [address]`.

use axum::extract::{Path, Request, State};
use axum::middleware::{Next, from_fn};
use axum::response::IntoResponse;
use axum::{Json, routing::get};
use tokio::net::TcpListener;
use tower::BoxError;
use tower_trie::axum::{handler, layer};
use tower_trie::{Group, Router};

#[derive(Clone)]
struct Site {
    name: &'static str,
}

async fn show_user(State(site): State<Site>, Path(id): Path<u64>) -> Json<(&'static str, u64)> {
    Json((site.name, id))
}

async fn stamp(req: Request, next: Next) -> impl IntoResponse {
    ([("x-stamp", "1")], next.run(req).await)
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let users = Group::new()
        .layer(layer(from_fn(stamp)))
        .get("/{id:u64}", handler(show_user, Site { name: "example" }));
    let app = axum::Router::new()
        .route("/", get(async || "Still axum\n"))
        .nest_service("/users", Router::new(users)?);

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Listening on http://{address}. Try:");
    println!("  curl http://{address}/");
    println!("  curl -iL http://{address}/users/7/");
    Ok(axum::serve(listener, app).await?)
}
