//! The proxy between upstreams and clients that fail, refuse and stall.

use std::error::Error;
use std::time::Duration;

use futures_util::stream;
use http_body_util::BodyExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tower::{BoxError, ServiceExt};
use tower_trie::{Body, Group, Request, serve};

use crate::support::net::*;
use crate::support::upstream::{dead, front, over_http_2, scripted, to, upstream};
use crate::support::*;

const PATIENCE: Duration = Duration::from_secs(30);

#[tokio::test]
async fn a_request_is_delivered_twice_at_most() {
    let (trail, gone, mut all) = (Trail::default(), [dead(), dead()], Vec::new());
    for _ in 0..6 {
        let seen = trail.clone();
        let crashes =
            async move |req: Request| -> () { panic!("expected {:?}", seen.push(req.method())) };
        all.push(upstream(crashes).await);
    }
    all.extend(gone.iter().map(|it| it.1));
    for (method, deliveries) in [("DELETE", 2), ("GET", 2), ("POST", 1)].repeat(4) {
        assert_eq!(fetch(front(to(&all)).await, &format!("{method} /p")).await.status, 502);
        assert_eq!(trail.take().len(), deliveries);
    }
}

#[tokio::test]
async fn balancing_holds_while_failed_upstreams_are_avoided() {
    let endless = async |_| {
        (http::StatusCode::ACCEPTED, Body::from_stream(stream::pending::<Result<&str, BoxError>>()))
    };
    let (gone, busy, quick) =
        ([dead(), dead(), dead()], upstream(endless).await, upstream(says("")).await);
    let (proxy, mut open) = (to(&[gone[0].1, busy, gone[1].1, quick, gone[2].1]), Vec::new());
    for _ in 0..100 {
        let response = proxy.clone().oneshot(request("GET /", &[], ())).await.unwrap();
        open.extend(Some(response).filter(|it| it.status() == 202));
    }
    // It can be drawn beside a dead one that is not yet known to be.
    assert!(open.len() <= 10, "{}", open.len());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_early_rejection_of_an_upload_reaches_the_client() {
    const REFUSAL: &str = "HTTP/1.1 401 Unauthorized\r\ncontent-length: 2\r\n\r\nno";
    let (listener, stops_reading) = listen().await;
    tokio::spawn(async move {
        let mut kept = Vec::new();
        while let Ok((mut stream, _)) = listener.accept().await {
            assert!(stream.read(&mut [0; 4096]).await.unwrap() > 0);
            stream.write_all(REFUSAL.as_bytes()).await.unwrap();
            kept.push(stream);
        }
    });
    let ours = upstream(async |_| (http::StatusCode::UNAUTHORIZED, "no")).await;
    let head =
        "POST /p HTTP/1.1\r\nhost: a\r\nconnection: close\r\ncontent-length: 8388608\r\n\r\n";
    let post = head.to_owned() + &"x".repeat(8 << 20);
    for (proxy, tries) in [
        (to(&[scripted(REFUSAL).await]), 40),
        (to(&[stops_reading]), 3),
        (to(&[ours]), 3),
        (over_http_2(ours), 3),
    ] {
        let address = front(proxy).await;
        for _ in 0..tries {
            let answer = timeout(PATIENCE, raw(address, &post)).await.unwrap();
            assert!(answer.starts_with("HTTP/1.1 401") && answer.ends_with("no"), "{answer}");
        }
    }
}

#[tokio::test]
async fn an_response_in_a_framing_that_was_not_undone_is_a_502() {
    for (answer, expected) in [
        ("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked,\r\n\r\n1\r\nx\r\n0\r\n\r\n", (502, "")),
        (
            "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\ntransfer-encoding:\r\n\r\n1\r\nx\r\n0\r\n\r\n",
            (502, ""),
        ),
        ("HTTP/1.1 200 OK\r\ntransfer-encoding:\r\ncontent-length: 9\r\n\r\nx", (502, "")),
        (
            "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked, chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n",
            (502, ""),
        ),
        ("HTTP/1.1 200 OK\r\ntransfer-encoding: , Chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n", (200, "x")),
    ] {
        assert_eq!(
            fetch(front(to(&[scripted(answer).await])).await, "GET /p").await.pair(),
            expected
        );
    }
}

#[tokio::test]
async fn an_upstreams_reset_is_an_internal_error_whatever_its_code() {
    for reason in [h2::Reason::NO_ERROR, h2::Reason::REFUSED_STREAM] {
        let ((listener, address), (cut, is_cut)) =
            (listen().await, tokio::sync::oneshot::channel());
        tokio::spawn(async move {
            let mut connection =
                h2::server::handshake(listener.accept().await.unwrap().0).await.unwrap();
            let (_, mut answer) = connection.accept().await.unwrap().unwrap();
            tokio::spawn(async move { connection.accept().await.map(drop) });
            let mut body = answer.send_response(http::Response::new(()), false).unwrap();
            body.send_data(bytes::Bytes::from("part"), false).unwrap();
            is_cut.await.map(|()| body.send_reset(reason))
        });
        let mut client = Client::connect(front(over_http_2(address)).await, Http::Two).await;
        let body = client.try_send(request("GET /p", &[], ())).await.unwrap().into_body();
        cut.send(()).unwrap();
        let error = body.collect().await.unwrap_err();
        let reset = error.source().unwrap().downcast_ref::<h2::Error>().unwrap();
        assert_eq!(reset.reason(), Some(h2::Reason::INTERNAL_ERROR));
    }
}

#[tokio::test]
async fn clients_that_stop_reading_free_a_shared_upstream_at_the_stall_timeout() {
    let endless = async || chunks(std::iter::repeat(vec![0; 1 << 16]));
    let shared = start(build(Group::new().get("/endless", endless).get("/", says("ok")))).await;
    let (listener, address) = listen().await;
    let server = serve(listener, over_http_2(shared)).stall_timeout(Duration::from_millis(500));
    tokio::spawn(server.into_future());
    for version in BOTH {
        let mut stalled = Vec::new();
        for _ in 0..6 {
            let mut client = Client::connect(address, version).await;
            stalled
                .push((client.try_send(request("GET /endless", &[], ())).await.unwrap(), client));
        }
        for _ in 0..10 {
            assert_eq!(timeout(PATIENCE, fetch(address, "GET /")).await.unwrap().text, "ok");
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }
}

#[tokio::test]
async fn a_half_closed_tunnel_is_given_up() {
    let (listener, stubborn) = listen().await;
    let mut client = TcpStream::connect(front(to(&[stubborn])).await).await.unwrap();
    let upgrade = "connection: upgrade\r\nupgrade: websocket\r\n\r\n";
    client.write_all(format!("GET /p HTTP/1.1\r\nhost: a\r\n{upgrade}").as_bytes()).await.unwrap();
    let (mut upstream, _) = listener.accept().await.unwrap();
    assert!(upstream.read(&mut [0; 4096]).await.unwrap() > 0);
    upstream.write_all(format!("HTTP/1.1 101 OK\r\n{upgrade}").as_bytes()).await.unwrap();
    assert!(client.read(&mut [0; 4096]).await.unwrap() > 0);

    client.shutdown().await.unwrap();
    assert_eq!(upstream.read(&mut [0]).await.unwrap(), 0);
    upstream.write_all(b"last words").await.unwrap();
    let mut rest = String::new();
    timeout(PATIENCE, client.read_to_string(&mut rest)).await.unwrap().unwrap();
    assert_eq!(rest, "last words");
}
