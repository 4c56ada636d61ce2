//! HTTP/2 streams that share a connection.

use std::time::Duration;

use futures_util::future::try_join_all;
use tokio::io::AsyncWriteExt;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};
use tower::limit::ConcurrencyLimitLayer;
use tower_trie::middleware::after_send;
use tower_trie::{Group, Request, RequestExt};

use crate::support::assorted::*;
use crate::support::bodies::paced;
use crate::support::link::Link;
use crate::support::net::*;
use crate::support::wire::{http_2, post, take};
use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);
const DAY: Duration = Duration::from_secs(86_400);
const SMALL: (u32, u32) = (65_535, 65_535);
const LARGE: (u32, u32) = (1 << 25, 1 << 25);

fn routes() -> Group {
    let answer = async |mut req: Request| {
        req.bytes().await.map(|_| vec![0; req.param::<usize>("len").unwrap()])
    };
    Group::new().post("/{len}", answer).post("/events", async || paced(99, 10, SECOND * 2))
}

#[tokio::test(start_paused = true)]
async fn only_a_stall_ends_a_download() {
    let server = Memory::serve(build(routes()), |it| it);
    let paused = Link { bytes_a_second: 8_000, outages: vec![50..85, 100..150] };
    for link in [Link::steady(8_000), paused] {
        let mut client = http_2(link.to(server.open_with(256 << 10)), LARGE).await;
        assert_eq!(take(post(&mut client, "/2000000", 0)).await.unwrap(), (200, 2_000_000));
    }
}

#[tokio::test(start_paused = true)]
async fn streams_that_wait_their_turn_on_a_slow_link_have_not_stalled() {
    let server = Memory::serve(build(routes()), |it| it);
    for (up, down) in [(0, 100_000), (0, 16_000), (50_000, 0)] {
        for windows in [SMALL, LARGE] {
            let mut client = http_2(Link::steady(8_000).to(server.open()), windows).await;
            let calls = (0..100).map(|_| take(post(&mut client, &format!("/{down}"), up)));
            assert_eq!(try_join_all(calls).await.unwrap(), [(200, down); 100], "{up} {windows:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_stalls_beside_one_that_moves_is_ended_alone() {
    for (other, up, expected) in
        [("/2000000", 0, 2_000_000), ("/0", 2_000_000, 0), ("/events", 0, 990)]
    {
        let (report, mut reports) = mpsc::unbounded_channel();
        let watched =
            routes().layer(after_send(move |_| report.send(Instant::now()).unwrap_or(())));
        let server = Memory::serve(build(watched), |it| it);
        let mut client = http_2(Link::steady(16_000).to(server.open()), (65_535, 1 << 20)).await;
        let (unread, start) = (post(&mut client, "/999999", 0), Instant::now());
        let silent = Request::post("http://a/0").body(()).unwrap();
        let (silent, _upload) = client.send_request(silent, false).unwrap();
        assert_eq!(take(post(&mut client, other, up)).await.unwrap(), (200, expected));

        assert_eq!(take(silent).await.unwrap().0, 408);
        assert!(take(unread).await.is_err());
        for _ in 0..2 {
            let seconds = (reports.recv().await.unwrap() - start).as_secs();
            assert!((60..70).contains(&seconds), "{other}: {seconds}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_connection_whose_client_leaves_the_last_bytes_unread_is_closed() {
    let server = Memory::serve(build(routes()), |it| it);
    let mut client = http_2(server.open(), (1_000, 65_535)).await;
    let _unread = post(&mut client, "/2000", 0);
    sleep(59 * SECOND).await;
    assert_eq!(server.open_count(), 1);
    sleep(2 * SECOND).await;
    assert_eq!(server.open_count(), 0);
}

#[tokio::test(start_paused = true)]
async fn uploads_that_wait_for_a_permit_leave_room_for_the_one_that_has_it() {
    let server = Memory::serve(build(routes().layer(ConcurrencyLimitLayer::new(1))), |it| it);
    for (count, len) in [(2, 2_000_000), (120, 400_000)] {
        // hyper's client sends each body in step with the windows, as most do.
        let Client::Two(client) = server.client(Http::Two).await else { panic!() };
        let upload = |at| {
            let body = paced(len / 10_000, 10_000, Duration::from_millis(u64::from(at == 0)));
            client.clone().send_request(request("POST http://a/0", &[], body))
        };
        let answers = timeout(DAY, try_join_all((0..count).map(upload))).await.unwrap().unwrap();
        assert!(answers.iter().all(|it| it.status() == 200), "{count}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_connection_holds_32_mib_of_unread_uploads_at_most() {
    let wait = async |req: Request| drop((sleep(DAY).await, req));
    let server = Memory::serve(build(Group::new().post("/", wait)), |it| it);
    let mut client = http_2(server.open(), SMALL).await;
    let mut streams = Vec::from_iter((0..200).map(|_| {
        client.send_request(Request::post("http://a/").body(()).unwrap(), false).unwrap()
    }));
    sleep(SECOND).await;
    let granted = Vec::from_iter(streams.iter_mut().map(|(_, upload)| {
        upload.reserve_capacity(1 << 20);
        upload.capacity()
    }));
    assert_eq!((granted[0], granted.iter().sum()), (256 << 10, 32_usize << 20));
}

#[tokio::test(start_paused = true)]
async fn pings_do_not_keep_a_stalled_upload_alive() {
    let (report, mut reports) = mpsc::unbounded_channel();
    let read = async move |mut req: Request| report.send(req.bytes().await.is_ok()).unwrap();
    let server = Memory::serve(build(Group::new().post("/", read)), |it| it);
    let ((mut from, mut to), start) = (tokio::io::split(server.open()), Instant::now());
    tokio::spawn(async move { tokio::io::copy(&mut from, &mut tokio::io::sink()).await });
    to.write_all(&[PREFACE, &http_2_post("/", false)].concat()).await.unwrap();
    tokio::spawn(async move {
        while to.write_all(b"\0\0\x08\x06\0\0\0\0\0eight..!").await.is_ok() {
            sleep(SECOND / 2).await;
        }
    });
    assert_eq!(reports.recv().await, Some(false));
    assert!(start.elapsed() < 130 * SECOND, "{:?}", start.elapsed());
}

#[tokio::test(start_paused = true)]
async fn an_upload_that_waits_behind_a_later_burst_has_not_stalled() {
    let server = Memory::serve(assorted(), |it| it);
    let mut client = http_2(Link::steady(8_000).to(server.open()), SMALL).await;
    let read = Request::post("http://a/read").body(()).unwrap();
    let (first, mut upload) = client.send_request(read, false).unwrap();
    sleep(SECOND).await;
    let burst = Vec::from_iter((0..100).map(|_| take(post(&mut client, "/read", 16_000))));
    sleep(SECOND).await;
    upload.send_data("whole".into(), true).unwrap();
    assert_eq!(try_join_all(burst).await.unwrap(), [(200, 0); 100]);
    assert_eq!(take(first).await.unwrap().0, 200);
}
