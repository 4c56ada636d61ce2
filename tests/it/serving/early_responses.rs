//! An answer that comes before its request's body has ended.

use std::time::Duration;

use futures_util::StreamExt;
use http::StatusCode;
use http_body_util::BodyExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};
use tower_trie::{Group, Request, RequestExt};

use crate::support::assorted::*;
use crate::support::bodies::{paced, stalled};
use crate::support::net::*;
use crate::support::wire::{self, Answer};
use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);
const DAY: Duration = Duration::from_secs(86_400);
const GET: &[u8] = b"GET / HTTP/1.1\r\nhost: a\r\n\r\n";

/// `/accept/{seconds}` has a task read the body after that long, and report its length.
fn server() -> (Memory, mpsc::UnboundedReceiver<Option<usize>>) {
    let (report, reports) = mpsc::unbounded_channel();
    let accept = async move |req: Request| {
        let wait = SECOND * req.param::<u32>("seconds").unwrap();
        tokio::spawn(async move {
            sleep(wait).await;
            report.send(req.into_body().collect().await.ok().map(|it| it.to_bytes().len()))
        });
        StatusCode::ACCEPTED
    };
    let keep = async |req: Request| {
        tokio::spawn(async { (sleep(DAY).await, req) });
        chunks(std::iter::repeat(vec![0; 4096]))
    };
    let routes = Group::new()
        .get("/", says("ok"))
        .get("/unsized", async || paced(1, 1, SECOND))
        .post("/refuse", async || StatusCode::UNAUTHORIZED)
        .post("/scold", async || (StatusCode::FORBIDDEN, vec![0; 1 << 20]))
        .post("/close", async || ([("connection", "close")], ()))
        .post("/keep", keep)
        .post("/accept/{seconds}", accept);
    (Memory::serve(build(routes), |it| it), reports)
}

#[tokio::test(start_paused = true)]
async fn the_connection_is_kept_or_its_close_is_announced() {
    let (server, _reports) = server();
    let (one, zero) = ("HTTP/1.1\r\nhost: a", "HTTP/1.0\r\nconnection: keep-alive");
    let expect = "HTTP/1.1\r\nhost: a\r\nexpect: 100-continue";
    for (path, version, len, is_kept) in [
        ("refuse", one, 2, true),
        ("refuse", one, 30_000, true),
        ("refuse", one, 100_000, false),
        ("refuse", zero, 30_000, true),
        ("refuse", zero, 100_000, false),
        ("refuse", expect, 2, false),
        ("close", zero, 0, false),
        ("close", one, 2, false),
        // The task drops or reads it only after the answer.
        ("accept/9", one, 1 << 20, true),
        ("accept/9999", one, 1 << 20, true),
    ] {
        let head = format!("POST /{path} {version}\r\ncontent-length: {len}\r\n\r\n");
        let mut io = server.write(&head).await;
        let answer = Answer::read(&mut io).await.unwrap();
        assert_eq!(answer.keeps(), is_kept, "{head}{answer:?}");
        if is_kept {
            sleep(59 * SECOND).await;
            io.write_all(&[&vec![b'x'; len], GET].concat()).await.unwrap();
            assert_eq!(Answer::read(&mut io).await.unwrap().status(), 200, "{head}");
        } else {
            assert_eq!(timeout(SECOND, io.read(&mut [0])).await.unwrap().unwrap(), 0, "{head}");
        }
    }
    let mut io = server.write(&format!("GET /unsized {zero}\r\n\r\n")).await;
    assert!(!Answer::read(&mut io).await.unwrap().keeps());
}

#[tokio::test(start_paused = true)]
async fn a_client_that_expects_to_continue_is_told_to_if_its_body_is_wanted() {
    let (server, mut reports) = server();
    let head = "POST /accept/1 HTTP/1.1\r\nhost: a\r\nexpect: 100-continue\r\ncontent-length: 2";
    let mut io = server.write(&format!("{head}\r\n\r\n")).await;
    assert_eq!(Answer::read(&mut io).await.unwrap().status(), 100);
    io.write_all(b"hi").await.unwrap();
    let answer = Answer::read(&mut io).await.unwrap();
    assert_eq!((answer.status(), answer.keeps()), (202, true));
    assert_eq!(reports.recv().await, Some(Some(2)));
}

#[tokio::test(start_paused = true)]
async fn a_task_reads_on_after_a_202_until_the_client_stalls() {
    let (server, mut reports) = server();
    for version in BOTH {
        for (wait, body, expected, seconds) in [
            (0, paced(20, 1, 59 * SECOND), Some(20), 20 * 59),
            (70, paced(4, 1 << 20, Duration::ZERO), Some(4 << 20), 70),
            // What has arrived whole is never lost.
            (9999, "whole".into(), Some(5), 9999),
            (9999, paced(4, 1 << 20, Duration::ZERO), None, 9999),
            (0, stalled(), None, 60),
        ] {
            let (mut client, start) = (server.client(version).await, Instant::now());
            assert_eq!(
                client.send(request(&format!("POST /accept/{wait}"), &[], body)).await.status,
                202
            );
            let read = timeout(DAY, reports.recv()).await.unwrap().unwrap();
            assert_eq!((read, start.elapsed().as_secs()), (expected, seconds), "{version:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_body_that_is_skipped_or_only_kept_does_not_hold_its_connection_for_ever() {
    let (server, _reports) = server();
    for (path, seconds) in [("refuse", 60), ("accept/9999", 75 + 60)] {
        let head = format!("POST /{path} HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\npart");
        let (mut io, start) = (server.write(&head).await, Instant::now());
        io.read_to_end(&mut Vec::new()).await.unwrap();
        assert_eq!(start.elapsed().as_secs(), seconds, "{path}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_stalled_stream_is_reset_although_a_task_holds_its_request() {
    let (server, _reports) = server();
    let mut client = wire::http_2(server.open(), (65_535, 1 << 20)).await;
    for (path, seconds) in [("keep", 60), ("accept/9999", 76)] {
        let post = Request::post(format!("http://a/{path}")).body(()).unwrap();
        let ((_response, mut upload), start) =
            (client.send_request(post, false).unwrap(), Instant::now());
        let reset =
            futures_util::stream::poll_fn(|cx| upload.poll_reset(cx).map(Some)).into_future();
        timeout(DAY, reset).await.unwrap().0.unwrap().unwrap();
        assert_eq!(start.elapsed().as_secs(), seconds, "{path}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_rejected_body_that_only_trickles_is_ended() {
    let (server, _reports) = server();
    // The second's client takes none of its answer, which is excused only for the drain's time.
    for (path, len, seconds) in [("refuse", 999, 600..700), ("scold", 999_999, 60..100)] {
        let head = format!("POST /{path} HTTP/1.1\r\nhost: a\r\ncontent-length: {len}\r\n\r\n");
        let (mut io, start) = (server.write(&head).await, Instant::now());
        while io.write_all(b"x").await.is_ok() && start.elapsed() < DAY {
            sleep(7 * SECOND).await;
        }
        assert!(seconds.contains(&start.elapsed().as_secs()), "{path}: {:?}", start.elapsed());
    }
}

/// Sends 30 kB in 20 packets.
async fn send_packets(io: &mut DuplexStream) {
    for _ in 0..20 {
        sleep(SECOND / 100).await;
        io.write_all(&[b'x'; 1_500]).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_short_body_that_a_task_keeps_holds_up_no_later_request() {
    let (server, mut waits) = (Memory::serve(assorted(), |it| it), Vec::new());
    for path in ["/refuse", "/keep/401", "/keep/202"] {
        let mut io = server.write(&post_head(path, 30_000)).await;
        assert!(Answer::read(&mut io).await.unwrap().keeps());
        send_packets(&mut io).await;
        let start = Instant::now();
        io.write_all(GET).await.unwrap();
        assert_eq!(Answer::read(&mut io).await.unwrap().status(), 200);
        waits.push(start.elapsed().as_secs());
    }
    assert_eq!(waits, [0; 3]);
}

#[tokio::test(start_paused = true)]
async fn a_short_body_that_came_whole_in_several_packets_is_never_lost() {
    let (report, mut reports) = mpsc::unbounded_channel();
    let accept = async move |mut req: Request| {
        tokio::spawn(async move {
            sleep(80 * SECOND).await;
            report.send(req.bytes().await.ok().map(|it| it.len()))
        });
        StatusCode::ACCEPTED
    };
    let server = Memory::serve(build(Group::new().post("/", accept)), |it| it);
    let mut io = server.write(&post_head("/", 30_000)).await;
    send_packets(&mut io).await;
    assert_eq!(Answer::read(&mut io).await.unwrap().status(), 202);
    assert_eq!(reports.recv().await.unwrap(), Some(30_000));
}

#[tokio::test(start_paused = true)]
async fn a_short_body_that_a_task_keeps_fails_no_shutdown() {
    let running = stopping();
    let mut io = running.write(&post_head("/keep/401", 30_000)).await;
    send_packets(&mut io).await;
    assert_eq!(Answer::read(&mut io).await.unwrap().status(), 401);
    drop(io);
    running.server.await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_long_rejected_body_that_a_task_keeps_fails_no_shutdown() {
    let running = stopping();
    let mut io = running.write(&post_head("/keep/401", 1 << 20)).await;
    assert!(!Answer::read(&mut io).await.unwrap().keeps());
    send_packets(&mut io).await;
    drop(io);
    running.server.await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_client_that_was_told_to_continue_may_pause_like_any_other() {
    let (server, mut seen) = (Memory::serve(assorted(), |it| it), Vec::new());
    for expect in ["", "expect: 100-continue\r\n"] {
        let head = post_head("/peek", 200_000).replace("host", &format!("{expect}host"));
        let mut io = server.write(&head).await;
        if !expect.is_empty() {
            assert_eq!(Answer::read(&mut io).await.unwrap().status(), 100);
        }
        io.write_all(&[0; 10_000]).await.unwrap();
        sleep(10 * SECOND).await;
        seen.push(io.write_all(&vec![0; 190_000]).await.map_err(|it| it.kind()));
    }
    assert_eq!(seen, [Ok(()); 2]);
}
