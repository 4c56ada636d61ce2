//! The servers that `benches/sockets.py` loads. Each has one thread, which leaves a core for the
//! client, and prints its address.

mod common;

use std::convert::Infallible;

use axum::serve::ListenerExt;
use http::Response;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tower::{BoxError, Service, service_fn};
use tower_trie::{Body, IntoResponse, Request, serve};

use common::stacks::{Counter, routers};
use common::{accepted_by_axum, status_of, table};

/// hyper with its defaults, which include no timeout.
async fn on_hyper<S>(listener: TcpListener, service: S) -> Result<(), BoxError>
where
    S: Service<
            Request<hyper::body::Incoming>,
            Response = Response<Body>,
            Error = Infallible,
            Future: Send,
        > + Clone
        + Send
        + 'static,
{
    loop {
        let (stream, _) = listener.accept().await?;
        stream.set_nodelay(true)?;
        let service = TowerToHyperService::new(service.clone());
        tokio::spawn(async {
            auto::Builder::new(TokioExecutor::new())
                .serve_connection(TokioIo::new(stream), service)
                .await
        });
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), BoxError> {
    let (ours, theirs) = routers::<Counter>("no-layers", &accepted_by_axum(table()));
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", listener.local_addr()?);
    match std::env::args().nth(1).as_deref() {
        Some("hyper") => {
            // The routers' mix of statuses, since HTTP/2 has a shorter code for a 200.
            let answer = async |request: Request<_>| {
                Ok(status_of(request.uri().path().len()).into_response())
            };
            on_hyper(listener, service_fn(answer)).await
        }
        Some("tower-trie on hyper") => on_hyper(listener, ours).await,
        Some("tower-trie on serve") => Ok(serve(listener, ours).await?),
        Some("axum") => {
            Ok(axum::serve(listener.tap_io(|stream| drop(stream.set_nodelay(true))), theirs)
                .await?)
        }
        _ => Err("run this through benches/sockets.py".into()),
    }
}
