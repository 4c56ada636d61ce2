//! Upstream servers on loopback, and proxies in front of them.

use std::net::SocketAddr;

use hyper_util::client::legacy::Client as PooledClient;
use hyper_util::rt::TokioExecutor;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tower::{BoxError, service_fn};
use tower_trie::{Group, Handler, IntoResponse, Proxy, Request};

use super::build;
use super::net::{listen, start};

/// No router, so that it sees every target as it is.
pub async fn upstream(handler: impl Handler) -> SocketAddr {
    start(service_fn(move |req| {
        let future = handler.clone().call(req);
        async { Ok::<_, BoxError>(future.await.into_response()) }
    }))
    .await
}

/// Answers each connection with these bytes, and closes it.
pub async fn scripted(answer: &'static str) -> SocketAddr {
    let (listener, address) = listen().await;
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            assert!(stream.read(&mut [0; 4096]).await.unwrap() > 0);
            stream.write_all(answer.as_bytes()).await.unwrap();
        }
    });
    address
}

/// Bound, so that no other test gets the port, but not listening.
pub fn dead() -> (tokio::net::TcpSocket, SocketAddr) {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

pub fn to(addresses: &[SocketAddr]) -> Proxy {
    Proxy::new(addresses.iter().map(|address| format!("http://{address}"))).unwrap()
}

pub async fn front(proxy: Proxy) -> SocketAddr {
    start(build(Group::new().mount("/p", proxy))).await
}

pub async fn describes(req: Request) -> String {
    let mut headers: Vec<_> = req
        .headers()
        .iter()
        .map(|(name, value)| format!("{name}: {}\n", value.to_str().unwrap()))
        .collect();
    headers.sort();
    format!("{} {} {:?}\n{}", req.method(), req.uri(), req.version(), headers.concat())
}

pub fn over_http_2(address: std::net::SocketAddr) -> Proxy {
    let client = PooledClient::builder(TokioExecutor::new()).http2_only(true).build_http();
    Proxy::with_client(client, [format!("http://{address}")]).unwrap()
}
