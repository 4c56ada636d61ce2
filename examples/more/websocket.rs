//! A WebSocket echo behind layers, on tokio-tungstenite: `cargo run -p examples --example websocket [address]`.

use futures_util::{StreamExt, TryStreamExt, future};
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::server::create_response_with_body;
use tokio_tungstenite::tungstenite::protocol::Role;
use tower::BoxError;
use tower_trie::http::StatusCode;
use tower_trie::http::header::{HOST, ORIGIN};
use tower_trie::middleware::defaults;
use tower_trie::{Body, Group, Html, Rejection, Request, Response, Router, Shutdown};

const PAGE: &str = r#"<!doctype html><title>Echo</title>
<input id="line" placeholder="Type, then press Enter" autofocus><pre id="log"></pre>
<script>
  const socket = new WebSocket(`ws://${location.host}/echo`);
  socket.onmessage = event => log.append(event.data + "\n");
  line.onchange = () => { socket.send(line.value); line.value = ""; };
</script>
"#;

/// A browser lets any site's page open a WebSocket here, with the user's cookies, and CORS does not apply.
/// The browser names that site in `Origin`. Other clients send no `Origin`.
fn is_from_another_site(req: &Request) -> bool {
    let Some(origin) = req.headers().get(ORIGIN) else { return false };
    let site = origin.to_str().ok().and_then(|origin| origin.split_once("://"));
    site.zip(req.headers().get(HOST)).is_none_or(|((_scheme, site), host)| site != host)
}

async fn accept(shutdown: Shutdown, req: Request) -> Result<Response, Rejection> {
    if is_from_another_site(&req) {
        return Err(Rejection::new(StatusCode::FORBIDDEN, "only this site's pages may connect"));
    }
    let response = create_response_with_body(&req, Body::empty)
        .map_err(|error| Rejection::new(StatusCode::BAD_REQUEST, error))?;
    tokio::spawn(async {
        if let Err(error) = echo(req, shutdown).await {
            eprintln!("a WebSocket failed: {error}");
        }
    });
    Ok(response)
}

/// Echoes messages until shutdown, and then sends a closing frame. The server waits while `shutdown` is held.
async fn echo(req: Request, mut shutdown: Shutdown) -> Result<(), BoxError> {
    let io = TokioIo::new(hyper::upgrade::on(req).await?);
    let (sink, messages) = WebSocketStream::from_raw_socket(io, Role::Server, None).await.split();
    let messages =
        messages.try_filter(|message| future::ready(message.is_text() || message.is_binary()));
    Ok(messages.take_until(&mut shutdown).forward(sink).await?)
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let page = async || Html(PAGE);
    let router = Router::new(Group::new().layer(defaults()).get("/", page).get("/echo", accept))?;

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Open http://{address} in a browser, or connect to ws://{address}/echo. The page is:");
    println!("  curl http://{address}/");
    Ok(tower_trie::serve(listener, router).with_graceful_shutdown(tokio::signal::ctrl_c()).await?)
}

#[tokio::test]
async fn a_page_of_another_site_cannot_connect() {
    use tokio_tungstenite::tungstenite::client::IntoClientRequest;
    use tower::ServiceExt;

    let router = Router::new(Group::new().get("/echo", accept)).unwrap();
    for (origin, status) in [
        (None, 101),
        (Some("https://echo.test"), 101),
        (Some("https://other.test"), 403),
        (Some("null"), 403),
    ] {
        let mut request = "ws://echo.test/echo".into_client_request().unwrap().map(Body::from);
        request.headers_mut().extend(origin.map(|origin| (ORIGIN, origin.parse().unwrap())));
        assert_eq!(router.clone().oneshot(request).await.unwrap().status(), status);
    }
}
