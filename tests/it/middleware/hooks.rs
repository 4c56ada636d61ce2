//! `before`, `after` and `after_send`.

use std::io;

use futures_util::{FutureExt, StreamExt, stream};
use http::StatusCode;
use tokio::sync::mpsc;
use tower::ServiceExt;
use tower_trie::middleware::{Outcome, Sent, after, after_send, before};
use tower_trie::{Body, Group, Request, Router};

use crate::support::net::{BOTH, Client, start};
use crate::support::*;

#[tokio::test]
async fn before_changes_or_rejects_the_request_and_after_changes_the_response() {
    let login = before(async |mut req: Request| {
        let user = req.uri().query().ok_or(StatusCode::UNAUTHORIZED)?.to_owned();
        req.extensions_mut().insert(user);
        Ok::<_, StatusCode>(req)
    });
    let stamp = after(async |response| ([("stamp", "1")], response));
    let hello = async |req: Request| req.extensions().get::<String>().unwrap().clone();
    let router = build(Group::new().layer(stamp).layer(login).get("/", hello));
    for (line, expected) in [("GET /?ada", (200, "ada")), ("GET /", (401, ""))] {
        let reply = call(&router, line).await;
        assert_eq!((reply.pair(), reply.header("stamp")), (expected, Some("1")));
    }
}

fn reporting() -> (Router, mpsc::UnboundedReceiver<Sent>) {
    let (report, reports) = mpsc::unbounded_channel();
    let first = || stream::iter([Ok::<_, io::Error>("abc")]);
    let group = Group::new()
        .layer(after_send(move |sent| report.send(sent).unwrap()))
        .get("/full", says("hello"))
        .get("/empty", async || StatusCode::NO_CONTENT)
        .get("/stream", async move || Body::from_stream(first()))
        .get("/sized", async move || ([("content-length", "3")], Body::from_stream(first())))
        .get("/broken", async move || {
            Body::from_stream(first().chain(stream::iter([Err(io::Error::other("lost"))])))
        })
        .get("/endless", async move || Body::from_stream(first().chain(stream::pending())))
        .get("/never", std::future::pending::<()>);
    (build(group), reports)
}

#[tokio::test]
async fn after_send_runs_once_and_is_told_how_the_body_ended() {
    for version in BOTH {
        let (router, mut reports) = reporting();
        let address = start(router).await;
        for (line, status, bytes, outcome) in [
            ("GET /full", 200, 5, Outcome::Ended),
            ("HEAD /full", 200, 0, Outcome::Ended),
            ("GET /empty", 204, 0, Outcome::Ended),
            ("GET /stream", 200, 3, Outcome::Ended),
            ("GET /sized", 200, 3, Outcome::Ended),
            ("GET /broken", 200, 3, Outcome::Failed),
            ("GET /endless", 200, 3, Outcome::Dropped),
        ] {
            let mut client = Client::connect(address, version).await;
            if outcome == Outcome::Ended {
                client.call(line).await;
            } else if let Ok(mut response) = client.try_send(request(line, &[], ())).await {
                http_body_util::BodyExt::frame(response.body_mut()).await;
            }
            drop(client);
            let sent = reports.recv().await.unwrap();
            assert_eq!(
                (sent.status().unwrap().as_u16(), sent.bytes(), sent.outcome()),
                (status, bytes, outcome),
                "{line}"
            );
            assert_eq!(format!("{} {}", sent.method(), sent.route().unwrap().pattern()), line);
            assert!(!sent.elapsed().is_zero() && reports.is_empty());
        }
    }
}

#[test]
fn after_send_runs_for_a_request_that_is_cancelled_before_its_response() {
    let (router, mut reports) = reporting();
    assert!(router.oneshot(request("GET /never", &[], ())).now_or_never().is_none());
    let sent = reports.try_recv().unwrap();
    assert_eq!((sent.status(), sent.outcome(), reports.is_empty()), (None, Outcome::Dropped, true));
}
