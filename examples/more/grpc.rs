//! A tonic service beside a site at `/`: `cargo run -p examples --example grpc [address]`.

use tokio::net::TcpListener;
use tower::BoxError;
use tower_trie::http::Method;
use tower_trie::middleware::defaults;
use tower_trie::{Files, Group, RequestHead, Route, Router, Streaming, When};

/// `When::content_type("application/grpc")` would miss the clients that add a codec, as in `+proto`.
fn is_grpc(head: &RequestHead<'_>) -> bool {
    head.header("content-type")
        .is_some_and(|value| value.as_bytes().starts_with(b"application/grpc"))
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let (_reporter, health) = tonic_health::server::health_reporter();
    // tonic reads the whole path, so this is not a mount, which would strip its prefix.
    let health = Route::service(Method::POST, "/grpc.health.v1.Health/{method}", health);
    let grpc = Group::new()
        .when(When::custom("gRPC", is_grpc))
        // `Streaming` lifts the limits on the size and the pauses of a client's stream.
        .route(health.data(Streaming))
        // gRPC calls that match no route come here, and not to the site.
        .fallback(async || tonic::Status::unimplemented("no such service").into_http::<String>());
    let site = Files::new(concat!(env!("CARGO_MANIFEST_DIR"), "/public"));
    let app = Group::new().layer(defaults()).merge(grpc).mount("/", site);
    let router = Router::new(app)?;

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!(
        "Listening on http://{address}. Try the site, then an empty gRPC message to two services:"
    );
    println!("  curl http://{address}/");
    for method in ["grpc.health.v1.Health/Check", "shop.Orders/List  # 12, UNIMPLEMENTED"] {
        println!(
            "  head -c 5 /dev/zero | curl --http2-prior-knowledge -D - -o /dev/null --data-binary @- \
             -H 'content-type: application/grpc' http://{address}/{method}"
        );
    }
    Ok(tower_trie::serve(listener, router).await?)
}
