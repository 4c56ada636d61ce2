//! How connections end: at a shutdown, and to make room.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};
use tower_trie::{Group, Listener, Request, RequestExt};

use crate::support::assorted::*;
use crate::support::bodies::paced;
use crate::support::link::Link;
use crate::support::logs::Logs;
use crate::support::net::*;
use crate::support::wire::{Answer, http_2, post, take};
use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);
const GET: &str = "GET / HTTP/1.1\r\nhost: a\r\n\r\n";
const SMALL: (u32, u32) = (65_535, 65_535);
const HTTP_2_GET: &[u8] = b"\0\0\x06\x01\x05\0\0\0\x01\x82\x86\x84\x01\x01a";
const GOAWAY: u8 = 7;

fn routes() -> Group {
    Group::new()
        .get("/", says("ok"))
        .get("/slow", || sleep(9 * SECOND))
        .post("/{len}", async |req: Request| vec![0; req.param::<usize>("len").unwrap()])
}

fn stoppable(routes: Group) -> (Memory, oneshot::Sender<()>) {
    let (stop, stopped) = oneshot::channel();
    (Memory::serve(build(routes), |it| it.with_graceful_shutdown(stopped)), stop)
}

/// The types of the HTTP/2 frames that come before a clean close.
async fn frames(io: &mut DuplexStream) -> Vec<u8> {
    let (mut bytes, mut types) = (Vec::new(), Vec::new());
    timeout(99 * SECOND, io.read_to_end(&mut bytes)).await.unwrap().unwrap();
    let mut rest = &bytes[..];
    while let [_, high, low, kind, ..] = *rest {
        types.push(kind);
        rest = &rest[9 + usize::from(u16::from_be_bytes([high, low]))..];
    }
    types
}

#[tokio::test(start_paused = true)]
async fn an_http_2_download_is_whole_by_the_time_that_a_shutdown_ends() {
    for outages in [vec![], vec![9..19, 21..22]] {
        let (running, stop) = stoppable(routes());
        let link = Link { bytes_a_second: 20_000, outages };
        let mut client = http_2(link.to(running.open()), SMALL).await;
        let download = tokio::spawn(take(post(&mut client, "/200000", 0)));
        sleep(SECOND).await;
        stop.send(()).unwrap();
        running.server.await.unwrap().unwrap();
        assert!(download.is_finished());
        assert_eq!(download.await.unwrap().unwrap(), (200, 200_000));
    }
}

#[tokio::test(start_paused = true)]
async fn a_fully_buffered_http_2_download_is_whole_when_a_shutdown_ends() {
    let (running, stop) = stoppable(routes());
    let link = Link { bytes_a_second: 20_000, outages: vec![2..9; 1] };
    let mut client = http_2(link.to(running.open_with(1 << 20)), (1 << 20, 1 << 20)).await;
    let download = tokio::spawn(take(post(&mut client, "/100000", 0)));
    sleep(SECOND).await;
    stop.send(()).unwrap();
    running.server.await.unwrap().unwrap();
    assert!(download.is_finished());
    assert_eq!(download.await.unwrap().unwrap(), (200, 100_000));
}

#[tokio::test(start_paused = true)]
async fn a_half_sent_head_gets_a_response_at_a_shutdown() {
    for is_reused in [false, true] {
        let (running, stop) = stoppable(routes());
        let mut io = running.open();
        if is_reused {
            io.write_all(GET.as_bytes()).await.unwrap();
            assert!(Answer::read(&mut io).await.unwrap().keeps());
        }
        io.write_all(&GET.as_bytes()[..9]).await.unwrap();
        sleep(SECOND).await;
        stop.send(()).unwrap();
        sleep(9 * SECOND).await;
        io.write_all(&GET.as_bytes()[9..]).await.unwrap();
        let answer = Answer::read(&mut io).await.unwrap();
        assert_eq!((answer.status(), answer.keeps()), (200, false));
        timeout(SECOND, running.server).await.unwrap().unwrap().unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn an_http_2_client_that_is_not_reading_gets_goaway_and_holds_up_no_shutdown() {
    for request in [&[][..], HTTP_2_GET] {
        let (running, stop) = stoppable(routes());
        let mut io = running.open();
        io.write_all(&[PREFACE, request].concat()).await.unwrap();
        sleep(SECOND).await;
        let (start, ()) = (Instant::now(), stop.send(()).unwrap());
        running.server.await.unwrap().unwrap();
        assert_eq!(start.elapsed(), SECOND);
        assert!(frames(&mut io).await.contains(&GOAWAY));
    }
}

#[tokio::test(start_paused = true)]
async fn an_http_2_connection_that_is_never_used_gets_goaway() {
    let server = Memory::serve(build(routes()), |it| it);
    let (mut io, start) = (server.open(), Instant::now());
    io.write_all(PREFACE).await.unwrap();
    assert!(frames(&mut io).await.contains(&GOAWAY));
    assert_eq!(start.elapsed().as_secs(), 30);
}

#[tokio::test(start_paused = true)]
async fn an_http_2_connection_that_grants_its_last_response_no_window_gets_goaway() {
    let server = Memory::serve(build(routes()), |it| it);
    let (mut io, start) = (server.open(), Instant::now());
    let no_window = b"\0\0\x06\x04\0\0\0\0\0\0\x04\0\0\0\x01";
    io.write_all(&[PREFACE, no_window, HTTP_2_GET].concat()).await.unwrap();
    assert!(frames(&mut io).await.contains(&GOAWAY));
    assert_eq!(start.elapsed().as_secs(), 60);
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_waits_for_an_upload_that_outlasts_its_response() {
    for version in BOTH {
        let (report, mut reports) = tokio::sync::mpsc::unbounded_channel();
        let accept = async move |mut req: Request| {
            tokio::spawn(async move { report.send(req.bytes().await.is_ok()) });
        };
        let (running, stop) = stoppable(Group::new().post("/", accept));
        let mut client = running.client(version).await;
        client.send(request("POST /", &[], paced(2, 1, 9 * SECOND))).await;
        let (start, ()) = (Instant::now(), stop.send(()).unwrap());
        running.server.await.unwrap().unwrap();
        assert_eq!((reports.try_recv(), start.elapsed().as_secs()), (Ok(true), 18), "{version:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn at_max_connections_the_longest_idle_connection_is_closed() {
    for version in BOTH {
        let (server, logs) =
            (Memory::serve(build(routes()), |it| it.max_connections(2)), Logs::capture());
        let (mut first, mut second) = (server.client(version).await, server.client(version).await);
        first.call("GET /").await;
        second.call("GET /").await;
        sleep(SECOND).await;
        first.call("GET /").await;
        // Nobody waits, so nobody is closed.
        sleep(60 * SECOND).await;
        assert_eq!((server.open_count(), logs.take()), (2, String::new()));

        let start = Instant::now();
        assert_eq!(server.client(version).await.call("GET /").await.status, 200);
        assert_eq!(start.elapsed(), Duration::ZERO);
        assert!(logs.take().contains("the server is full"));
        assert_eq!(first.call("GET /").await.status, 200);
        assert!(second.try_send(request("GET /", &[], ())).await.is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn at_max_connections_a_busy_connection_is_closed_after_its_response_and_announces_that() {
    let server = Memory::serve(build(routes()), |it| it.max_connections(1));
    let (mut busy, start) = (server.write(&GET.replace("/ ", "/slow ")).await, Instant::now());
    assert_eq!(Answer::read(&mut server.write(GET).await).await.unwrap().status(), 200);
    let answer = Answer::read(&mut busy).await.unwrap();
    assert_eq!((answer.status(), answer.keeps(), start.elapsed().as_secs()), (200, false, 9));
}

#[tokio::test(start_paused = true)]
async fn a_connection_closed_for_max_connections_has_only_the_drain_time_for_its_body() {
    let routes = routes().post("/slow", || sleep(9 * SECOND));
    let server = Memory::serve(build(routes), |it| it.max_connections(1));
    let head = "POST /slow HTTP/1.1\r\nhost: a\r\ncontent-length: 999\r\n\r\n";
    let (mut dripping, start) = (server.write(head).await, Instant::now());
    let mut waiting = server.write(GET).await;
    assert!(!Answer::read(&mut dripping).await.unwrap().keeps());
    while dripping.write_all(b"x").await.is_ok() {
        sleep(SECOND).await;
    }
    assert_eq!(Answer::read(&mut waiting).await.unwrap().status(), 200);
    assert!((39..=41).contains(&start.elapsed().as_secs()), "{:?}", start.elapsed());
}

#[tokio::test(start_paused = true)]
async fn at_max_connections_an_http_2_client_that_is_not_reading_is_closed() {
    for request in [&[][..], HTTP_2_GET] {
        let server = Memory::serve(build(routes()), |it| it.max_connections(1));
        let mut idle = server.open();
        idle.write_all(&[PREFACE, request].concat()).await.unwrap();
        sleep(SECOND).await;
        let start = Instant::now();
        assert_eq!(server.client(Http::One).await.call("GET /").await.status, 200);
        assert_eq!(start.elapsed(), SECOND);
        assert!(frames(&mut idle).await.contains(&GOAWAY));
    }
}

#[tokio::test(start_paused = true)]
async fn a_connection_counts_as_idle_after_a_finished_download() {
    let server = Memory::serve(build(routes()), |it| it.max_connections(1));
    let mut client = http_2(server.open(), SMALL).await;
    take(post(&mut client, "/200000", 0)).await.unwrap();
    sleep(SECOND).await;
    let start = Instant::now();
    assert_eq!(server.client(Http::One).await.call("GET /").await.status, 200);
    assert_eq!(start.elapsed(), Duration::ZERO);
}

#[tokio::test]
async fn tcp_nodelay_and_keepalive_are_on_and_a_listeners_own_keepalive_is_kept() {
    for own in [None, Some(7 * SECOND)] {
        let (mut listener, address) = listen().await;
        if let Some(time) = own {
            let keepalive = socket2::TcpKeepalive::new().with_time(time);
            socket2::SockRef::from(&listener).set_tcp_keepalive(&keepalive).unwrap();
        }
        // Two clients connect before the first `accept`, and the others inherit the listener's options.
        let connect = || std::net::TcpStream::connect(address).unwrap();
        let mut clients = vec![connect(), connect()];
        for _ in 0..4 {
            let (stream, _) = Listener::accept(&mut listener).await.unwrap();
            let socket = socket2::SockRef::from(&stream);
            assert!(socket.keepalive().unwrap() && socket.tcp_nodelay().unwrap());
            #[cfg(target_os = "linux")]
            assert_eq!(socket.tcp_keepalive_time().unwrap(), own.unwrap_or(60 * SECOND));
            clients.push(connect());
        }
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn the_server_can_tell_that_a_client_has_read_30_kb() {
    let ((mut listener, address), socket) =
        (listen().await, tokio::net::TcpSocket::new_v4().unwrap());
    socket.set_recv_buffer_size(4096).unwrap();
    let mut client = socket.connect(address).await.unwrap();
    let (stream, _) = Listener::accept(&mut listener).await.unwrap();
    stream.writable().await.unwrap();
    while stream.try_write(&[0; 1 << 16]).is_ok() {}
    client.read_exact(&mut [0; 30_000]).await.unwrap();
    timeout(20 * SECOND, stream.writable()).await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn at_max_connections_an_http_2_connection_whose_kept_body_has_ended_is_closed() {
    let server = Memory::serve(assorted(), |it| it.max_connections(1));
    let mut client = http_2(server.open(), SMALL).await;
    let keep = Request::post("http://a/keep/202").body(()).unwrap();
    let (response, mut upload) = client.send_request(keep, false).unwrap();
    assert_eq!(take(response).await.unwrap(), (202, 0));
    sleep(SECOND).await;
    upload.send_data("whole".into(), true).unwrap();
    sleep(SECOND).await;
    let start = Instant::now();
    assert_eq!(server.client(Http::One).await.call("GET /").await.status, 200);
    assert_eq!(start.elapsed().as_secs(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_steady_http_2_download_is_whole_if_the_shutdown_returns_ok() {
    let running = stopping();
    let mut client = http_2(Link::steady(2_000).to(running.open()), (120_000, 120_000)).await;
    let (download, start) =
        (tokio::spawn(take(post(&mut client, "/zeros/50000", 0))), Instant::now());
    running.server.await.unwrap().unwrap();
    assert!(download.is_finished(), "`serve` returned after {:?} of 25 s", start.elapsed());
}

#[tokio::test(start_paused = true)]
async fn an_http_2_client_that_has_its_response_and_keeps_its_socket_fails_no_shutdown() {
    let running = stopping();
    let mut io = running.open();
    io.write_all(&[PREFACE, &http_2_post("/late", true)].concat()).await.unwrap();
    assert!(io.read_to_end(&mut Vec::new()).await.unwrap() > 30_000);
    running.server.await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_request_that_crosses_a_goaway_gets_a_response_or_refused_stream() {
    let server = Memory::serve(assorted(), |it| it.max_connections(1));
    let mut client = http_2(Link::steady(8_000).to(server.open()), SMALL).await;
    let download = tokio::spawn(take(post(&mut client, "/zeros/60000", 0)));
    sleep(SECOND).await;
    let _waiting = server.write(GET).await;
    // The GOAWAY is still behind the download.
    sleep(5 * SECOND).await;
    let second = post(&mut client, "/zeros/1", 0).await;
    assert_eq!(download.await.unwrap().unwrap(), (200, 60_000));
    let may_be_sent_again = |it: &h2::Error| it.is_go_away() && it.is_remote();
    assert!(second.as_ref().err().is_none_or(may_be_sent_again), "{second:?}");
}

#[tokio::test(start_paused = true)]
async fn a_pipelined_request_destroys_no_download_of_a_connection_that_is_closed() {
    let mut downloads = Vec::new();
    for is_shutdown in [true, false] {
        let server = if is_shutdown {
            stopping()
        } else {
            Memory::serve(assorted(), |it| it.max_connections(1))
        };
        let mut io = Link::steady(8_000).to(server.open());
        io.write_all(post_head("/zeros/60000", 0).as_bytes()).await.unwrap();
        let _waiting = server.write(GET).await;
        let (mut from, mut to) = tokio::io::split(io);
        let next = async { (sleep(3 * SECOND).await, to.write_all(GET.as_bytes()).await) };
        let (answer, _) = tokio::join!(Answer::read(&mut from), next);
        downloads.push(answer.map(|it| it.len).map_err(|it| it.kind()));
    }
    assert_eq!(downloads, [Ok(60_000); 2]);
}

#[tokio::test(start_paused = true)]
async fn a_client_that_polls_does_not_keep_a_waiting_one_out_for_ever() {
    let mut is_served = Vec::new();
    for version in BOTH {
        let server = Memory::serve(assorted(), |it| it.max_connections(1));
        let mut polling = server.client(version).await;
        tokio::spawn(async move {
            while let Ok(response) = polling.try_send(request("GET /", &[], ())).await {
                Reply::read(response).await;
                sleep(SECOND * 2 / 5).await;
            }
        });
        let mut waiting = server.write(GET).await;
        is_served.push(timeout(600 * SECOND, Answer::read(&mut waiting)).await.is_ok());
    }
    assert_eq!(is_served, [true; 2]);
}

#[tokio::test(start_paused = true)]
async fn one_waiting_client_closes_only_one_connection() {
    let (server, mut idle) = (Memory::serve(assorted(), |it| it.max_connections(10)), Vec::new());
    for _ in 0..10 {
        let mut io = server.open();
        io.write_all(&[PREFACE, &http_2_post("/zeros/60000", true)].concat()).await.unwrap();
        io.read_exact(&mut vec![0; 60_000]).await.unwrap();
        idle.push(io);
    }
    let start = Instant::now();
    assert_eq!(server.client(Http::One).await.call("GET /").await.status, 200);
    assert!(start.elapsed() < SECOND);
    sleep(70 * SECOND).await;
    assert_eq!(server.open_count(), 9);
}

#[tokio::test(start_paused = true)]
async fn at_most_16_closing_connections_exceed_max_connections() {
    let (server, mut idle) = (Memory::serve(assorted(), |it| it.max_connections(1)), Vec::new());
    for count in 1..30 {
        let (mut io, start) = (server.write(&post_head("/zeros/60000", 0)).await, Instant::now());
        assert_eq!(Answer::read(&mut io).await.unwrap().len, 60_000);
        assert_eq!((server.open_count(), start.elapsed()), (count.min(17), Duration::ZERO));
        idle.push(io);
        sleep(SECOND).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_drain_limit_cuts_no_http_2_download_short() {
    let running =
        Memory::serve(assorted(), |it| it.drain_limit(0).with_graceful_shutdown(sleep(SECOND)));
    let mut client = http_2(Link::steady(20_000).to(running.open()), SMALL).await;
    assert_eq!(take(post(&mut client, "/zeros/200000", 0)).await.unwrap(), (200, 200_000));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_pipelined_request_destroys_no_download_over_sockets() {
    let ((listener, address), (stop, stopped)) = (listen().await, tokio::sync::oneshot::channel());
    let server = tower_trie::serve(listener, assorted()).with_graceful_shutdown(stopped);
    let server = tokio::spawn(server.into_future());
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(4096).unwrap();
    let mut io = socket.connect(address).await.unwrap();
    io.write_all(post_head("/zeros/20000", 0).as_bytes()).await.unwrap();
    io.peek(&mut [0]).await.unwrap();
    stop.send(()).unwrap();
    // A server that waits for this client may take longer.
    let _ = timeout(SECOND / 2, server).await;
    io.write_all(GET.as_bytes()).await.unwrap();
    assert_eq!(Answer::read(&mut io).await.unwrap().len, 20_000);
}
