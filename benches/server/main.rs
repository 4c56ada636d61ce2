//! The servers that `benches/sockets.py` and `benches/socket_instructions.py` send requests to.
//!
//! The arguments are a server and an app. The program listens on loopback and prints its address. It has one
//! thread, which leaves a core for the client.

#[allow(dead_code, reason = "only the typed GET is used here")]
#[path = "../services/apps.rs"]
mod apps;
#[path = "../common/mod.rs"]
mod common;
mod minimal_proxy;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::routing::{get, post};
use axum::serve::ListenerExt;
use bytes::Bytes;
use http::Response;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tower::{BoxError, Service, service_fn};
use tower_http::services::ServeDir;
use tower_trie::{Files, Group, IntoResponse, Proxy, Request, Router, serve};

use self::apps::{CONFIG, ISSUE, axum_show, typed_show};
use self::common::{accepted_by_axum, axum_routes, our_group, status_of, table};
use self::minimal_proxy::MinimalProxy;

const USAGE: &str = "run this through benches/sockets.py";

/// Serves with hyper's defaults, which include no timeout. `service_for` gets each client's address.
async fn on_hyper<S, B>(
    listener: TcpListener,
    service_for: impl Fn(SocketAddr) -> S,
) -> Result<(), BoxError>
where
    S: Service<Request<Incoming>, Response = Response<B>, Error: Into<BoxError>, Future: Send>,
    S: Clone + Send + 'static,
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    let builder = Arc::new(auto::Builder::new(TokioExecutor::new()));
    loop {
        let (stream, peer) = listener.accept().await?;
        stream.set_nodelay(true)?;
        let (builder, service) = (builder.clone(), TowerToHyperService::new(service_for(peer)));
        tokio::spawn(async move { builder.serve_connection(TokioIo::new(stream), service).await });
    }
}

/// Returns the same routes for both routers: a typed GET, a 1 MiB response, and an upload that is read whole.
fn api() -> (Group, axum::Router) {
    let mebibyte = Bytes::from(vec![b'x'; 1 << 20]);
    let download = move || std::future::ready(mebibyte.clone());
    let upload = async |body: Bytes| body.len().to_string();
    let ours = Group::new()
        .data(CONFIG)
        .get(ISSUE, typed_show)
        .get("/download", download.clone())
        .post("/upload", upload);
    let theirs = axum::Router::new()
        .route(ISSUE, get(axum_show))
        .route("/download", get(download))
        .route("/upload", post(upload));
    (ours, theirs.with_state(Arc::new(CONFIG)))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), BoxError> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let arguments = Vec::from_iter(arguments.iter().map(String::as_str));
    let (&server, app) = arguments.split_first().ok_or(USAGE)?;
    let (ours, theirs) = match *app {
        ["empty"] => {
            let table = accepted_by_axum(table());
            (our_group(&table), axum_routes(&table))
        }
        ["api"] => api(),
        ["files", directory] => (
            Group::new().mount("/files", Files::new(directory)),
            axum::Router::new().nest_service("/files", ServeDir::new(directory)),
        ),
        ["proxy", upstream] => {
            let proxy = Proxy::new([format!("http://{upstream}")])?;
            (Group::new().mount("/", proxy), axum::Router::new())
        }
        _ => return Err(USAGE.into()),
    };
    let (ours, theirs) = (Router::new(ours)?, theirs.with_state(()));
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", listener.local_addr()?);
    match (server, app) {
        ("serve", _) => Ok(serve(listener, ours).await?),
        ("router-on-hyper", _) => on_hyper(listener, |_| ours.clone()).await,
        ("axum", _) => {
            let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
            Ok(axum::serve(listener, theirs).await?)
        }
        ("hyper", ["empty"]) => {
            // Send the same mix of statuses as the routers, since HTTP/2 has a shorter code for a 200.
            let respond = async |request: Request<_>| {
                Ok::<_, BoxError>(status_of(request.uri().path().len()).into_response())
            };
            on_hyper(listener, |_| service_fn(respond)).await
        }
        ("hyper", ["proxy", upstream]) => {
            let proxy = Arc::new(MinimalProxy::new(upstream.parse()?));
            on_hyper(listener, |peer| {
                let proxy = proxy.clone();
                service_fn(move |request| proxy.clone().forward(request, peer.ip()))
            })
            .await
        }
        _ => Err(USAGE.into()),
    }
}
