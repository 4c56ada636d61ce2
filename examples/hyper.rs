//! Your own accept loop on hyper, with no adapter: `cargo run --example hyper [address]`.

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;
use tower::BoxError;
use tower_trie::{Group, Router};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let router = Router::new(Group::new().get("/", async || "Hello from hyper\n"))?;

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Listening on http://{address}. Try:\n  curl http://{address}/");
    loop {
        let io = TokioIo::new(listener.accept().await?.0);
        tokio::spawn(
            http1::Builder::new().timer(TokioTimer::new()).serve_connection(io, router.clone()),
        );
    }
}
