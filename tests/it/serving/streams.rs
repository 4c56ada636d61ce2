//! Events, large bodies, trailers and WebSockets, over real sockets.

use std::convert::Infallible;

use futures_util::stream;
use http_body_util::BodyExt;
use tower_http::compression::CompressionLayer;
use tower_http::cors::CorsLayer;
use tower_http::trace::TraceLayer;
use tower_trie::middleware::defaults;
use tower_trie::{Body, BodyLimit, Group, Request, Route};

use crate::support::bodies::with_trailers;
use crate::support::net::*;
use crate::support::*;

fn layered() -> Group {
    Group::new()
        .layer(defaults())
        .layer(TraceLayer::new_for_http())
        .layer(CorsLayer::permissive())
        .layer(CompressionLayer::new())
}

#[tokio::test]
async fn events_arrive_as_they_are_sent() {
    for version in BOTH {
        let (events, _) = tokio::sync::broadcast::channel::<String>(1);
        let source = events.clone();
        let subscribe = async move || {
            let next = async |mut it: tokio::sync::broadcast::Receiver<String>| {
                Some((it.recv().await, it))
            };
            (
                [("content-type", "text/event-stream")],
                Body::from_stream(stream::unfold(source.subscribe(), next)),
            )
        };
        let mut client =
            Client::connect(start(build(layered().get("/", subscribe))).await, version).await;
        let mut body = client
            .try_send(request("GET /", &[("accept-encoding", "gzip")], ()))
            .await
            .unwrap()
            .into_body();
        for event in ["data: 1\n\n", "data: 2\n\n"] {
            events.send(event.into()).unwrap();
            assert_eq!(body.frame().await.unwrap().unwrap().into_data().unwrap(), event);
        }
    }
}

#[tokio::test]
async fn a_gibibyte_goes_up_and_comes_down_in_constant_memory() {
    static CHUNK: [u8; 1 << 16] = [7; 1 << 16];
    let echo_body = Route::post("/", async |req: Request| req.into_body()).data(BodyLimit(1 << 30));
    let address = start(build(layered().route(echo_body))).await;
    for version in BOTH {
        let upload = Body::from_stream(stream::iter(
            (0..scaled(1 << 14)).map(|_| Ok::<_, Infallible>(&CHUNK[..])),
        ));
        // The client and the server both run on this thread, so both are counted.
        let peak = alloc::peak_bytes(async {
            let mut client = Client::connect(address, version).await;
            let (mut body, mut len) =
                (client.try_send(request("POST /", &[], upload)).await.unwrap().into_body(), 0);
            while let Some(frame) = body.frame().await {
                len += frame.unwrap().into_data().unwrap().len();
            }
            assert_eq!(len, scaled(1 << 14) * CHUNK.len());
        });
        let peak = peak.await;
        assert!((1..16 << 20).contains(&peak), "{version:?}: {peak}");
    }
}

#[tokio::test]
async fn trailers_survive_both_ways() {
    let address = start(build(
        layered().post("/", async |req: Request| ([("trailer", "sum")], req.into_body())),
    ))
    .await;
    for version in BOTH {
        let post = request(
            "POST /",
            &[("te", "trailers"), ("trailer", "sum")],
            with_trailers(&[("sum", "42")]),
        );
        let mut client = Client::connect(address, version).await;
        let body = client.try_send(post).await.unwrap().into_body().collect().await.unwrap();
        assert_eq!(body.trailers().unwrap()["sum"], "42", "{version:?}");
    }
}

#[tokio::test]
async fn a_websocket_echoes_through_a_group_with_layers() {
    let address =
        start(build(Group::new().nest("/chat", layered().get("/{room}", websocket_echo)))).await;
    assert_websocket_echoes(&format!("ws://{address}/chat/1")).await;
}
