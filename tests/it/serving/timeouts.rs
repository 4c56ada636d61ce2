//! Every wait of the server ends, and nothing that still moves is cut.

use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::StatusCode;
use http_body_util::BodyExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout};
use tower::BoxError;
use tower_trie::middleware::{Outcome, after_send};
use tower_trie::{Body, Group, Request, RequestExt, Route, Router, Streaming, serve};

use crate::support::bodies::{paced, stalled};
use crate::support::net::*;
use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);
const DAY: Duration = Duration::from_secs(86_400);
const GET: &str = "GET / HTTP/1.1\r\nhost: a\r\n\r\n";
const BIG: usize = 8 << 20;

fn routes() -> Group {
    let collect = async |req: Request| -> Result<_, BoxError> {
        Ok(req.into_body().collect().await?.to_bytes())
    };
    let bytes = async |mut req: Request| req.bytes().await;
    let readers = || Group::new().post("/collect", collect).post("/bytes", bytes);
    // A route passes its data to no router that it calls.
    let other = build(Group::new().nest("/streaming/again", readers()));
    let again = Route::service(http::Method::POST, "/again/collect", other);
    Group::new()
        .merge(readers())
        .nest(
            "/streaming",
            readers().data(Streaming).mount("/mounted", build(readers())).route(again),
        )
        .get("/", says("ok"))
        .get("/big", async || vec![0; BIG])
        .get("/endless", async || chunks(std::iter::repeat(vec![0; 4096])))
        .get("/quiet", async || paced(2, 1, DAY))
        .post("/late", async |mut req: Request| (sleep(DAY).await, req.bytes().await).1)
        .post("/echo", async |req: Request| req.into_body())
        .post("/refuse", async || (StatusCode::FORBIDDEN, vec![b'.'; 1 << 20]))
        .get("/socket", websocket_echo)
}

fn usual() -> Memory {
    Memory::serve(build(routes()), |it| it)
}

/// All that comes before the server closes, and after how many seconds it does.
async fn until_closed(mut stream: DuplexStream) -> (String, u64) {
    let (start, mut text) = (Instant::now(), String::new());
    timeout(DAY, stream.read_to_string(&mut text)).await.unwrap().unwrap();
    (text, start.elapsed().as_secs())
}

#[tokio::test(start_paused = true)]
async fn an_idle_connection_and_a_slow_head_have_separate_timeouts() {
    let post = "POST /bytes HTTP/1.1\r\nhost: a\r\ncontent-length: 2\r\n\r\nhi";
    let set =
        Memory::serve(build(routes()), |it| it.idle_timeout(5 * SECOND).header_timeout(9 * SECOND));
    for (server, idle, head) in [(usual(), 75, 30), (set, 5, 9)] {
        for (first, later, seconds) in [
            ("", "", head - 2),
            (GET, "", idle - 2),
            (post, "\r\n", idle - 2),
            (GET, GET, idle),
            (GET, "GET / HT", head),
            (post, "G", head),
        ] {
            let mut stream = server.write(first).await;
            sleep(2 * SECOND).await;
            stream.write_all(later.as_bytes()).await.unwrap();
            assert_eq!(until_closed(stream).await.1, seconds, "{first:?} {later:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_short_wait_is_timed_whenever_it_begins_in_a_long_one() {
    for (head, stall) in [(9, 20), (20, 9), (9, 0)] {
        let server = Memory::serve(build(routes()), |it| {
            it.idle_timeout(DAY / 2).header_timeout(head * SECOND).stall_timeout(stall * SECOND)
        });
        for pause in [1, 8, 9, 10, 19, 21, 1000] {
            let (mut slow, mut deaf) = (server.write(GET).await, server.write(GET).await);
            sleep(pause * SECOND).await;
            slow.write_all(b"GET / HT").await.unwrap();
            assert_eq!(until_closed(slow).await.1, u64::from(head), "{pause}");

            deaf.write_all(GET.replace("/ ", "/endless ").as_bytes()).await.unwrap();
            let start = Instant::now();
            // Writing nothing fails once the server has closed, and does not wake it.
            while deaf.write(b"").await.is_ok() && start.elapsed() < 100 * SECOND {
                sleep(SECOND / 4).await;
            }
            assert_eq!(start.elapsed().as_secs(), u64::from(stall), "{pause}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_idle_http_2_connection_is_closed_although_it_acknowledges_pings() {
    let server = usual();
    let (mut client, connection) = h2::client::handshake(server.open()).await.unwrap();
    let connection = tokio::spawn(connection);
    sleep(20 * SECOND).await;
    let get = Request::get("http://a/").body(()).unwrap();
    assert_eq!(client.send_request(get, true).unwrap().0.await.unwrap().status(), 200);
    let start = Instant::now();
    drop(timeout(DAY, connection).await.unwrap());
    assert_eq!(start.elapsed().as_secs(), 75);
}

#[tokio::test(start_paused = true)]
async fn a_body_that_stalls_is_a_408_however_it_is_framed_or_read() {
    let server = usual();
    let head = "POST /bytes HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\npart";
    let (answer, seconds) = until_closed(server.write(head).await).await;
    assert!(answer.starts_with("HTTP/1.1 408") && answer.contains("connection: close"), "{answer}");
    assert_eq!(seconds, 60);

    for version in BOTH {
        for (path, headers) in [
            ("bytes", &[("content-length", "9")][..]),
            ("bytes", &[]),
            ("bytes", &[("content-type", "application/grpc")]),
            ("collect", &[]),
            ("collect", &[("content-type", "application/grpc")]),
            ("streaming/bytes", &[]),
            ("streaming/mounted/bytes", &[]),
            ("streaming/again/collect", &[]),
        ] {
            let (start, post) =
                (Instant::now(), request(&format!("POST /{path}"), headers, stalled()));
            let reply = timeout(DAY, server.client(version).await.send(post)).await.unwrap();
            assert_eq!(
                (reply.status.as_u16(), start.elapsed().as_secs()),
                (408, 60),
                "{version:?} {path}"
            );
        }
    }
}

#[tokio::test]
async fn a_stall_is_noticed_in_a_task_that_uses_up_its_budget() {
    let busy = async |mut req: Request| {
        let spin = async {
            loop {
                tokio::task::coop::consume_budget().await;
            }
        };
        tokio::select! {
            biased;
            read = spin => read,
            read = req.bytes() => read,
        }
    };
    let server =
        Memory::serve(build(Group::new().post("/", busy)), |it| it.stall_timeout(SECOND / 50));
    let mut client = server.client(Http::Two).await;
    let reply = timeout(60 * SECOND, client.send(request("POST /", &[], stalled()))).await;
    assert_eq!(reply.unwrap().status, 408);
}

#[tokio::test(start_paused = true)]
async fn slow_uploads_quiet_streams_and_busy_handlers_go_on() {
    let server = usual();
    for (versions, line, body, expected) in [
        (&BOTH[..], "POST /bytes", (9, 59 * SECOND), 9),
        (&BOTH, "POST /late", (1, DAY + 59 * SECOND), 1),
        (&BOTH, "GET /quiet", (0, DAY), 2),
        (&BOTH, "POST /streaming/collect", (2, DAY), 2),
        (&BOTH, "POST /streaming/mounted/collect", (2, DAY), 2),
        (&[Http::Two], "POST /echo", (2, DAY), 2),
    ] {
        for &version in versions {
            let request = request(line, &[], paced(body.0, 1, body.1));
            let reply = server.client(version).await.send(request).await;
            assert_eq!(reply.pair(), (200, &*"x".repeat(expected)), "{version:?} {line}");
        }
    }
    let (mut socket, _) =
        tokio_tungstenite::client_async("ws://a/socket", server.open()).await.unwrap();
    sleep(DAY).await;
    futures_util::SinkExt::send(&mut socket, "late".into()).await.unwrap();
    assert_eq!(socket.next().await.unwrap().unwrap(), "late".into());
}

#[tokio::test(start_paused = true)]
async fn a_client_that_stops_reading_is_cut_off_and_a_slow_one_is_not() {
    let (report, mut reports) = tokio::sync::mpsc::unbounded_channel();
    let watched = routes().layer(after_send(move |sent| report.send(sent.outcome()).unwrap_or(())));
    let server = Memory::serve(build(watched), |it| it.max_connections(1));
    for version in BOTH {
        for line in ["GET /endless", "GET /big"] {
            let mut client = server.client(version).await;
            let mut body = client.try_send(request(line, &[], ())).await.unwrap().into_body();
            let start = Instant::now();
            if line == "GET /endless" {
                assert_eq!(timeout(DAY, reports.recv()).await.unwrap(), Some(Outcome::Dropped));
                assert_eq!(start.elapsed().as_secs(), 60, "{version:?}");
            }
            sleep(61 * SECOND).await;
            if version == Http::Two {
                // Its other streams go on.
                assert_eq!(client.call("GET /").await.text, "ok");
            }
            assert!((&mut body).collect().await.is_err(), "{version:?} {line}");
            while reports.try_recv().is_ok() {}
        }
        let mut client = server.client(version).await;
        let mut body = client.try_send(request("GET /big", &[], ())).await.unwrap().into_body();
        let mut len = 0;
        while let Some(frame) = body.frame().await {
            let piece = frame.unwrap().into_data().unwrap().len();
            len += piece;
            // 50 kB a second, so that the whole takes longer than any timeout.
            sleep(Duration::from_micros(20) * piece as u32).await;
        }
        assert_eq!(len, BIG);
        while reports.try_recv().is_ok() {}
    }
}

#[tokio::test(start_paused = true)]
async fn an_http_2_tunnel_keeps_its_connection_open() {
    let tunnel = tower::service_fn(async |req: Request| {
        tokio::spawn(async {
            let mut io = hyper_util::rt::TokioIo::new(hyper::upgrade::on(req).await.unwrap());
            sleep(DAY).await;
            io.write_all(b"late").await.unwrap();
            io.shutdown().await
        });
        Ok::<_, BoxError>(())
    });
    let server = Memory::serve(tunnel, |it| it);
    let (mut client, connection) = h2::client::handshake(server.open()).await.unwrap();
    tokio::spawn(connection);
    let (response, _upload) =
        client.send_request(Request::connect("a:1").body(()).unwrap(), false).unwrap();
    assert_eq!(
        response.await.unwrap().body_mut().data().await.unwrap().unwrap(),
        Bytes::from("late")
    );
}

#[tokio::test(start_paused = true)]
async fn past_max_connections_new_clients_wait() {
    let server = Memory::serve(build(routes()), |it| it.max_connections(2));
    let (socket, _) =
        tokio_tungstenite::client_async("ws://a/socket", server.open()).await.unwrap();
    let (_silent, start) = (server.open(), Instant::now());
    let mut third = server.client(Http::One).await;
    assert_eq!((third.call("GET /").await.status.as_u16(), start.elapsed().as_secs()), (200, 30));

    let mut fourth = server.client(Http::One).await;
    let closes = async { (sleep(SECOND).await, drop(socket)) };
    assert_eq!(tokio::join!(fourth.call("GET /"), closes).0.status, 200);
    assert_eq!(start.elapsed().as_secs(), 31);
}

#[tokio::test]
async fn an_early_response_reaches_a_client_that_writes_before_it_reads() {
    let address = start(build(routes())).await;
    let sized = format!("content-length: {BIG}\r\n\r\n");
    for (line, framing, status) in [
        ("POST /bytes", &*sized, 413),
        ("POST /bytes", "transfer-encoding: chunked\r\n\r\n900000\r\n", 413),
        ("POST /missing", &sized, 404),
        ("POST /refuse", &sized, 403),
        ("POST /bytes", "content-length: x\r\n\r\n", 400),
        ("POST /bytes", "long: ", 431),
    ] {
        let sent = format!("{line} HTTP/1.1\r\nhost: a\r\n{framing}{}", "x".repeat(BIG));
        let answer = timeout(20 * SECOND, raw(address, &sent)).await.unwrap();
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{line}: {answer:.99}");
        assert!(answer.contains("connection: close"), "{line}: {answer:.200}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_drain_is_bounded_in_time_and_size() {
    let head = "POST /missing HTTP/1.1\r\nhost: a\r\ncontent-length: 999999999\r\n\r\n";
    let server =
        Memory::serve(build(routes()), |it| it.drain_timeout(9 * SECOND).drain_limit(1 << 20));
    for (len, pause, expected) in [(1, 2, 5..6), (1, 6, 1..2), (1 << 16, 0, 16..20)] {
        let (mut stream, mut writes) = (server.write(head).await, 0);
        while stream.write_all(&vec![0; len]).await.is_ok() {
            writes += 1;
            sleep(pause * SECOND).await;
        }
        assert!(expected.contains(&writes), "{len} {pause}: {writes}");
    }
}

fn stoppable(router: Router) -> (Memory, tokio::sync::oneshot::Sender<()>) {
    let (stop, stopped) = tokio::sync::oneshot::channel();
    (Memory::serve(router, |it| it.with_graceful_shutdown(stopped)), stop)
}

#[tokio::test(start_paused = true)]
async fn shutdown_ends_a_stream_that_has_the_handle() {
    let events = async |req: Request| {
        Body::from_stream(stream::pending::<Result<&str, BoxError>>().take_until(req.shutdown()))
    };
    for version in BOTH {
        let (running, stop) = stoppable(build(Group::new().get("/", events)));
        let mut client = running.client(version).await;
        let body = client.try_send(request("GET /", &[], ())).await.unwrap().into_body();
        let (start, ()) = (Instant::now(), stop.send(()).unwrap());
        body.collect().await.unwrap();
        running.server.await.unwrap().unwrap();
        assert_eq!(start.elapsed(), Duration::ZERO);
    }
}

#[tokio::test(start_paused = true)]
async fn shutdown_waits_for_a_handle_up_to_the_deadline_and_not_for_a_kept_request() {
    let hold = async |req: Request| {
        let seconds = req.param("seconds").unwrap();
        let shutdown = (seconds > 0).then(|| req.shutdown());
        tokio::spawn(async move {
            if let Some(mut shutdown) = shutdown {
                (&mut shutdown).await;
                (&mut shutdown).await;
                sleep(SECOND * seconds).await;
            }
            (sleep(DAY).await, req)
        });
    };
    for (held, waited, is_ok) in [(0, 0, true), (7, 7, true), (99, 30, false)] {
        let (running, stop) = stoppable(build(Group::new().post("/{seconds}", hold)));
        let mut client = running.client(Http::One).await;
        client.send(request(&format!("POST /{held}"), &[], "unread")).await;
        let (start, ()) = (Instant::now(), stop.send(()).unwrap());
        let ended = running.server.await.unwrap();
        assert_eq!((ended.is_ok(), start.elapsed().as_secs()), (is_ok, waited), "{ended:?}");
    }
    assert!(timeout(DAY, request("GET /", &[], ()).shutdown()).await.is_err());
}

#[tokio::test]
async fn a_proxys_tunnel_ends_when_its_server_stops_or_is_dropped() {
    let upstream = start(build(routes())).await;
    for is_graceful in [true, false] {
        let proxy = tower_trie::Proxy::new([format!("http://{upstream}")]).unwrap();
        let ((listener, address), (stop, stopped)) =
            (listen().await, tokio::sync::oneshot::channel());
        let server =
            tokio::spawn(serve(listener, proxy).with_graceful_shutdown(stopped).into_future());
        let stream = TcpStream::connect(address).await.unwrap();
        let (mut socket, _) =
            tokio_tungstenite::client_async("ws://a/socket", stream).await.unwrap();
        if is_graceful {
            stop.send(()).unwrap();
            server.await.unwrap().unwrap();
        } else {
            server.abort();
        }
        assert!(timeout(20 * SECOND, socket.next()).await.unwrap().is_none_or(|it| it.is_err()));
    }
}
