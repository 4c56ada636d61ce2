//! axum's extractors as arguments.

use axum::extract::{MatchedPath, Multipart, State, WebSocketUpgrade};
use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use tower_trie::typed::{Axum, FromRequest, Path};
use tower_trie::{Body, BodyLimit, Group, Rejection, Request, RequestExt, Route};

use crate::support::*;

#[tokio::test]
async fn axum_sees_the_match_in_each_argument_and_the_handler_gets_the_request_as_it_was() {
    struct Label(String);
    impl FromRequest for Label {
        type Needs = (Axum<MatchedPath>, Axum<State<u8>, u8>);
        type Rejection = Rejection;

        async fn from_request(
            (path, state): Self::Needs,
            _: &mut Request,
        ) -> Result<Self, Rejection> {
            Ok(Self(format!("{} {}", path.0.as_str(), *state.0)))
        }
    }
    type Theirs = Axum<axum::extract::Path<(String, u8)>>;
    let show =
        async |mut req: Request, a: Theirs, label: Label, b: Theirs, ours: Path<(String, u8)>| {
            let Path(ours) = ours;
            assert!(
                a.0.0 == ours && b.0.0 == ours && req.extensions().get::<MatchedPath>().is_none()
            );
            format!("{} {ours:?} {} {:?}", label.0, req.headers().len(), req.bytes().await.unwrap())
        };
    let router = build(Group::new().data(3_u8).post("/{org}/{id}", show));
    for (org, value) in [("o", "o"), ("a%20b", "a b")] {
        let reply = send(&router, request(&format!("POST /{org}/7"), &[("a", "1")], "body")).await;
        assert_eq!(reply.text, format!(r#"/{{org}}/{{id}} 3 ("{value}", 7) 1 b"body""#));
    }
    assert_eq!(call(&router, "POST /o/x").await.status, 400);
}

#[tokio::test]
async fn a_body_extractor_leaves_the_body_for_other_arguments_and_keeps_the_limit() {
    type Theirs = Axum<axum::Json<Vec<u8>>>;
    for route in [
        Route::post("/", async |it: Theirs, all: Bytes| format!("{:?} {}", it.0.0, all.len())),
        Route::post("/", async |all: Bytes, it: Theirs| format!("{:?} {}", it.0.0, all.len())),
        Route::post("/", async |mut req: Request, it: Theirs| {
            format!("{:?} {}", it.0.0, req.bytes().await.unwrap().len())
        }),
        Route::post("/", async |it: Theirs| format!("{:?} 3", it.0.0)),
    ] {
        let router = build(Group::new().route(route.data(BodyLimit(4))));
        let ask = |text: &str| {
            request(
                "POST /",
                &[("content-type", "application/json")],
                chunks(Vec::from_iter(text.bytes().map(|it| vec![it]))),
            )
        };
        assert_eq!(send(&router, ask("[1]")).await.pair(), (200, "[1] 3"));
        assert_eq!(send(&router, ask("[1,2]")).await.status, 413);
    }
}

#[tokio::test(start_paused = true)]
async fn a_body_extractor_gets_the_stream_in_any_argument_position() {
    let first_name = async |Axum(mut form): Axum<Multipart>,
                            _: http::HeaderMap,
                            _: Option<Axum<MatchedPath>>| {
        form.next_field().await.unwrap().unwrap().name().unwrap().to_owned()
    };
    let router = build(Group::new().post("/", first_name));
    let start =
        Ok::<_, std::io::Error>("--b\r\nContent-Disposition: form-data; name=\"a\"\r\n\r\n1");
    let endless = Body::from_stream(
        futures_util::stream::iter([start]).chain(futures_util::stream::pending()),
    );
    let reply = send(
        &router,
        request("POST /", &[("content-type", "multipart/form-data; boundary=b")], endless),
    );
    assert_eq!(
        tokio::time::timeout(std::time::Duration::from_secs(1), reply).await.unwrap().text,
        "a"
    );
}

#[tokio::test]
async fn a_websocket_is_upgraded_over_a_socket() {
    let greet = async |Axum(upgrade): Axum<WebSocketUpgrade>, Path(room): Path<String>| {
        upgrade.on_upgrade(async move |mut socket| {
            let heard = socket.recv().await.unwrap().unwrap().into_text().unwrap();
            socket.send(format!("{room}: {heard}").into()).await.unwrap();
        })
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("ws://{}/lobby", listener.local_addr().unwrap());
    tokio::spawn(
        tower_trie::serve(listener, build(Group::new().get("/{room}", greet))).into_future(),
    );
    let (mut socket, _) = tokio_tungstenite::connect_async(url).await.unwrap();
    socket.send("hi".into()).await.unwrap();
    assert_eq!(socket.next().await.unwrap().unwrap().into_text().unwrap(), "lobby: hi");
}

#[tokio::test]
async fn an_absent_parameter_gets_nothing_from_a_pattern_that_was_tried_before() {
    type All = (String, Option<String>, Option<String>);
    type Named = std::collections::BTreeMap<String, String>;
    let shows = async |Path(all): Path<All>,
                       Path(ours): Path<Named>,
                       Axum(axums): Axum<axum::extract::Path<Named>>| {
        format!("{all:?} {ours:?} {:?}", axums.0)
    };
    let router =
        build(Group::new().get("/{p:u64}/{q}/{r}/z", echo).get("/{p}/y/w/{a?}/{b?}", shows));
    assert_eq!(
        call(&router, "GET /1/y/w").await.text,
        r#"("1", None, None) {"p": "1"} {"p": "1"}"#
    );
}
