use futures_util::{SinkExt, StreamExt};
use tokio_tungstenite::tungstenite::{self, client::IntoClientRequest};

use super::soon;
use crate::support::build;

recipe!(websocket);

#[tokio::test]
async fn it_echoes_to_its_own_site_and_closes_at_shutdown() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("ws://{}/echo", listener.local_addr().unwrap());
    let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
    let router = build(app().layer(tower_trie::middleware::defaults()));
    let server = tokio::spawn(
        tower_trie::serve(listener, router).with_graceful_shutdown(stopped).into_future(),
    );
    let open = async |origin: &str| {
        let mut request = url.as_str().into_client_request().unwrap();
        request.headers_mut().insert("origin", origin.parse().unwrap());
        soon(tokio_tungstenite::connect_async(request)).await
    };

    let other_site = open("https://other.test").await;
    assert!(
        matches!(other_site, Err(tungstenite::Error::Http(response)) if response.status() == 403)
    );

    let (mut socket, _) = open(ORIGIN).await.unwrap();
    socket.send("hello".into()).await.unwrap();
    assert_eq!(soon(socket.next()).await.unwrap().unwrap(), tungstenite::Message::text("hello"));
    stop.send(()).unwrap();
    assert!(soon(socket.next()).await.unwrap().unwrap().is_close());
    soon(server).await.unwrap().unwrap();
}
