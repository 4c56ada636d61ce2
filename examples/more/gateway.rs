//! A gateway in front of four upstreams that it starts itself: `cargo run -p examples --example gateway [address]`.

use std::time::Duration;

use tokio::net::TcpListener;
use tower::BoxError;
use tower_trie::http::{HeaderMap, Uri};
use tower_trie::middleware::{Breaker, TrustProxies, defaults};
use tower_trie::{Group, Proxy, Router, When};

/// Starts a server that responds with its name and the request's head, and returns its URL.
async fn upstream(name: &'static str) -> Result<String, BoxError> {
    let describe =
        async move |uri: Uri, headers: HeaderMap| format!("{name} got {uri} with {headers:#?}\n");
    let app = Group::new()
        .get("/slow", async || tokio::time::sleep(Duration::from_secs(60)).await)
        .fallback(describe);
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}", listener.local_addr()?);
    tokio::spawn(tower_trie::serve(listener, Router::new(app)?).into_future());
    Ok(url)
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let users = Proxy::new([upstream("users-1").await?, upstream("users-2").await?])?
        .timeout(Duration::from_secs(1));
    let canary = Proxy::new([upstream("users-canary").await?])?;
    let search = Proxy::new([upstream("search").await? + "/v2"])?
        .rewrite(|request| drop(request.headers.remove("cookie")));
    let app = Group::new()
        // Trust a balancer on this machine. The log and the proxies then use the client's address.
        .layer(TrustProxies::x_forwarded_for(|peer| peer.is_loopback()))
        .layer(defaults())
        .layer_each(|_| Breaker::new())
        .mount("/users", users)
        // Requests with this header go to the canary. The router adds `Vary: x-canary` for caches.
        .merge(Group::new().when(When::header("x-canary", "on")).mount("/users", canary))
        .mount("/search", search);
    let router = Router::new(app)?;

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Listening on http://{address}. Try:");
    println!("  curl http://{address}/users/7 http://{address}/users/8");
    println!("  curl 'http://{address}/search/books?q=tries' -H 'cookie: private'");
    println!("  curl http://{address}/users/7 -H 'x-forwarded-for: 198.51.100.7'");
    println!("  curl -i http://{address}/users/7 -H 'x-canary: on'");
    println!("  curl -i http://{address}/users/slow  # 504");
    Ok(tower_trie::serve(listener, router).await?)
}
