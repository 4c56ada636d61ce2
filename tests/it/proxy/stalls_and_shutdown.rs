//! What passes through the proxy ends if it stalls or the server stops, and only then.

use std::time::Duration;

use futures_util::SinkExt;
use http::StatusCode;
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, timeout};
use tower_trie::{Body, Group, Handler, Request, Streaming, serve};

use crate::support::bodies::{paced, stalled};
use crate::support::net::*;
use crate::support::pipe::proxy_to;
use crate::support::upstream::{to, upstream};
use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);
const DAY: Duration = Duration::from_secs(86_400);
const UPGRADE: [(&str, &str); 2] = [("connection", "upgrade"), ("upgrade", "websocket")];

type Upgraded = TokioIo<hyper::upgrade::Upgraded>;

/// The client's and the upstream's end of a tunnel through a server with a stall timeout of 45 s.
async fn tunnel() -> (DuplexStream, Upgraded, Memory) {
    let (accept, mut accepted) = mpsc::unbounded_channel();
    let switches = async move |req: Request| {
        tokio::spawn(async move { accept.send(hyper::upgrade::on(req).await.unwrap()).is_ok() });
        (StatusCode::SWITCHING_PROTOCOLS, UPGRADE, ())
    };
    let proxy = proxy_to(build(Group::new().get("/", switches)), Http::One);
    let front = Memory::serve(proxy, |it| it.stall_timeout(45 * SECOND));
    let head = "GET / HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n";
    let mut client = front.write(head).await;
    assert!(client.read(&mut [0; 4096]).await.unwrap() > 0);
    (client, TokioIo::new(accepted.recv().await.unwrap()), front)
}

/// Writes until that fails, and says after how many seconds it did.
async fn flood(mut to: impl AsyncWriteExt + Unpin) -> u64 {
    let start = Instant::now();
    timeout(DAY, async { while to.write_all(&[0; 4096]).await.is_ok() {} }).await.unwrap();
    start.elapsed().as_secs()
}

#[tokio::test(start_paused = true)]
async fn a_tunnel_ends_at_the_stall_timeout_when_either_side_stops_reading() {
    let (mut client, upstream, _front) = tunnel().await;
    // That it goes on writing does not help it.
    tokio::spawn(async move {
        while client.write_all(b"ping").await.is_ok() {
            sleep(SECOND).await;
        }
    });
    assert_eq!(flood(upstream).await, 45);

    let (client, _upstream, _front) = tunnel().await;
    assert_eq!(flood(client).await, 45);
}

#[tokio::test]
async fn a_websocket_client_that_stops_reading_is_cut_off_over_sockets() {
    let (listener, address) = listen().await;
    let proxy = to(&[upstream(websocket_echo).await]);
    tokio::spawn(serve(listener, proxy).stall_timeout(SECOND).into_future());
    let (mut socket, _) =
        tokio_tungstenite::connect_async(format!("ws://{address}")).await.unwrap();
    let sends = async { while socket.send(vec![0; 1 << 16].into()).await.is_ok() {} };
    timeout(50 * SECOND, sends).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_quiet_tunnel_and_a_slow_reader_go_on() {
    let (client, upstream, _front) = tunnel().await;
    // An echo reads no faster than its client does.
    tokio::spawn(async {
        let (mut from, mut to) = tokio::io::split(upstream);
        tokio::io::copy(&mut from, &mut to).await
    });
    sleep(DAY).await;
    let (mut from, mut to) = tokio::io::split(client);
    tokio::spawn(async move { to.write_all(&[7; 600_000]).await });
    for _ in 0..600 {
        sleep(44 * SECOND).await;
        let mut piece = [0; 1000];
        from.read_exact(&mut piece).await.unwrap();
        assert_eq!(piece, [7; 1000]);
    }
}

/// Makes one request, and begins to shut down 10 s later. Gives the answer's status, its length if
/// it ended cleanly, and the seconds that the shutdown took.
async fn across_shutdown(
    (front, back): (Http, Http),
    group: Group,
    upstream: impl Handler,
    upload: Body,
) -> (u16, Option<usize>, u64) {
    let proxy = proxy_to(build(Group::new().post("/", upstream)), back);
    // A shutdown must reach the proxy's streams whatever `rewrite` does to the request's head.
    let proxy = proxy.rewrite(|head| head.extensions.clear());
    let (stop, is_stopped) = oneshot::channel::<()>();
    let router = build(group.mount("/", proxy));
    let server = Memory::serve(router, |it| it.with_graceful_shutdown(is_stopped));
    let mut client = server.client(front).await;
    let answer = tokio::spawn(async move {
        let response = client.try_send(request("POST /", &[], upload)).await.unwrap();
        let status = response.status().as_u16();
        (status, response.into_body().collect().await.ok().map(|it| it.to_bytes().len()))
    });
    sleep(10 * SECOND + SECOND / 10).await;
    let start = Instant::now();
    stop.send(()).unwrap();
    let (status, len) = answer.await.unwrap();
    let seconds = start.elapsed().as_secs();
    server.server.await.unwrap().unwrap();
    (status, len, seconds)
}

const VERSIONS: [(Http, Http); 4] = [
    (Http::One, Http::One),
    (Http::One, Http::Two),
    (Http::Two, Http::One),
    (Http::Two, Http::Two),
];

#[tokio::test(start_paused = true)]
async fn shutdown_ends_a_feed_and_lets_a_download_finish() {
    type Headers = &'static [(&'static str, &'static str)];
    const EVENTS: (&str, &str) = ("content-type", "Text/Event-Stream; charset=utf-8");
    const LINES: (&str, &str) = ("content-type", "application/x-ndjson");
    const SIZED: (&str, &str) = ("content-length", "4");
    let cases: [(Headers, _, _, _); 9] = [
        (&[EVENTS], false, 9999, (Some(2), 0)),
        (&[EVENTS], true, 9999, (Some(2), 0)),
        // These have no place to end at.
        (&[EVENTS, ("content-encoding", "gzip")], false, 9999, (None, 0)),
        (&[("content-type", "multipart/x-mixed-replace;boundary=b")], false, 9999, (None, 0)),
        (&[LINES], true, 9999, (None, 1)),
        (&[LINES], false, 4, (Some(4), 9)),
        (&[], false, 4, (Some(4), 9)),
        (&[SIZED], true, 4, (Some(4), 9)),
        (&[EVENTS, SIZED], false, 4, (Some(4), 9)),
    ];
    for (versions, (headers, is_streaming, count, (len, seconds))) in
        VERSIONS.into_iter().flat_map(|it| cases.map(|case| (it, case)))
    {
        let upstream = async move |_| {
            (request("GET /", headers, ()).headers().clone(), paced(count, 1, 5 * SECOND))
        };
        let group = if is_streaming { Group::new().data(Streaming) } else { Group::new() };
        let seen = across_shutdown(versions, group, upstream, Body::empty()).await;
        assert_eq!(seen, (200, len, seconds), "{versions:?} {headers:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn shutdown_ends_a_stream_from_the_client_and_lets_an_upload_finish() {
    let collects = async |req: Request| req.into_body().collect().await.map(|it| it.to_bytes());
    for versions in VERSIONS {
        let seen = across_shutdown(versions, Group::new().data(Streaming), collects, stalled());
        assert_eq!(seen.await, (503, Some(0), 1), "{versions:?}");
        let seen = across_shutdown(versions, Group::new(), collects, paced(4, 1, 5 * SECOND));
        assert_eq!(seen.await, (200, Some(4), 9), "{versions:?}");
    }
}

#[tokio::test]
async fn shutdown_ends_events_that_never_pause_over_sockets() {
    let events = async |_| {
        let endless = std::iter::repeat(b"data: x\n\n".to_vec());
        ([("content-type", "text/event-stream")], chunks(endless))
    };
    for version in BOTH {
        let ((listener, address), (stop, is_stopped)) = (listen().await, oneshot::channel::<()>());
        let server = serve(listener, to(&[upstream(events).await]));
        let server = tokio::spawn(server.with_graceful_shutdown(is_stopped).into_future());
        let mut client = Client::connect(address, version).await;
        let mut body = client.try_send(request("GET /", &[], ())).await.unwrap().into_body();
        body.frame().await.unwrap().unwrap();
        stop.send(()).unwrap();
        body.collect().await.unwrap();
        server.await.unwrap().unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_download_that_only_its_client_slows_outlasts_shutdown_on_a_streaming_route() {
    let big = async || chunks(std::iter::repeat_n(vec![0; 1 << 16], 100));
    let proxy = proxy_to(build(Group::new().get("/", big)), Http::One);
    let router = build(Group::new().data(Streaming).mount("/", proxy));
    let server = Memory::serve(router, |it| it.with_graceful_shutdown(sleep(SECOND)));
    let response = server.client(Http::One).await.try_send(request("GET /", &[], ())).await;
    let (mut body, mut len) = (response.unwrap().into_body(), 0);
    while let Some(frame) = body.frame().await {
        let more = frame.unwrap().into_data().unwrap().len();
        sleep(Duration::from_micros(3 * more as u64)).await;
        len += more;
    }
    assert_eq!(len, 100 << 16);
    server.server.await.unwrap().unwrap();
}
