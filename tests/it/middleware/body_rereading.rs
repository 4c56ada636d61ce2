//! However a layer reads the body, the next reader gets all of it, or the error that it failed with.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use fastrand::Rng;
use futures_util::FutureExt;
use http::StatusCode;
use http_body::{Frame, SizeHint};
use http_body_util::{BodyExt, Limited};
#[cfg(feature = "full")]
use tower_trie::middleware::defaults;
use tower_trie::middleware::{Next, from_fn};
use tower_trie::{Body, BodyError, BodyLimit, Group, Request, RequestExt, Route};

use crate::support::random::{pick, seeds};
use crate::support::*;

const FORM: [&str; 3] = ["dry_run=1", "&id", "=7"];

/// Sends a piece each second. Like many streams, it panics if it is polled after its end.
fn dripping() -> Body {
    Body::from_stream(futures_util::stream::unfold(FORM.into_iter(), async |mut pieces| {
        let piece = pieces.next()?;
        tokio::time::sleep(Duration::from_secs(1)).await;
        Some((Ok::<_, Infallible>(piece), pieces))
    }))
}

/// Reads for so many tenths of a second, and up to `limit` bytes.
async fn try_to_read(req: &mut Request, tenths: u64, limit: usize) {
    req.extensions_mut().insert(BodyLimit(limit));
    match tokio::time::timeout(Duration::from_millis(100 * tenths), req.bytes()).await {
        Ok(Ok(bytes)) => assert!(bytes == FORM.concat() && bytes.len() <= limit),
        Ok(Err(error)) => assert!(error.status() == 413 && FORM.concat().len() > limit),
        Err(_elapsed) => {}
    }
    req.extensions_mut().remove::<BodyLimit>();
}

/// Adds a layer that reads all or a part of the body, or wraps it.
#[cfg(feature = "full")]
fn add_reader(rng: &mut Rng, group: Group) -> Group {
    let (tenths, limit) = (pick(rng, &[5, 15, 25, 100, 100]), pick(rng, &[0, 9, 13, 14, 99, 99]));
    let ours = from_fn(async move |mut req: Request, next: Next| {
        try_to_read(&mut req, tenths, limit).await;
        next.run(req).await
    });
    let of_another_type = from_fn(async move |req: Request, next: Next| {
        let mut req = req.map(|body| Limited::new(body, 20)).map(Body::new);
        try_to_read(&mut req, tenths, limit).await;
        next.run(req).await
    });
    let reads = move |req: axum::extract::Request, next: axum::middleware::Next| async move {
        let mut req = req.map(Body::new);
        try_to_read(&mut req, tenths, limit).await;
        next.run(req.map(axum::body::Body::new)).await
    };
    let extracts = async |req: axum::extract::Request, next: axum::middleware::Next| {
        let (head, body) = req.into_parts();
        let bytes = axum::body::to_bytes(body, 100).await.map_err(|_| StatusCode::BAD_REQUEST)?;
        assert_eq!(bytes, FORM.concat());
        Ok::<_, StatusCode>(next.run(Request::from_parts(head, bytes.into())).await)
    };
    let (reads, extracts) = (axum::middleware::from_fn(reads), axum::middleware::from_fn(extracts));
    match rng.usize(..5) {
        0 => group.layer(ours),
        1 => group.layer(defaults()),
        2 => group.layer(of_another_type),
        3 => group.layer(tower_trie::axum::layer(reads)),
        _ => group.layer(tower_trie::axum::layer((reads, extracts))),
    }
}

#[cfg(feature = "full")]
#[tokio::test(start_paused = true)]
async fn the_next_reader_gets_the_whole_body() {
    for seed in seeds(600) {
        let rng = &mut Rng::with_seed(seed);
        let mut group = Group::new()
            .post("/bytes", async |mut req: Request| req.bytes().await)
            .post("/frames", async |req: Request| {
                req.into_body().collect().await.map(|body| body.to_bytes())
            })
            .mount("/axum", axum::Router::new().fallback(async |text: String| text));
        for _ in 0..rng.usize(1..4) {
            group = add_reader(rng, group);
        }
        let line = format!("POST /{}", pick(rng, &["bytes", "frames", "axum"]));
        let body = if rng.u8(..4) == 0 { FORM.concat().into() } else { dripping() };
        let reply = send(&build(group), request(&line, &[], body)).await;
        assert_eq!(reply.pair(), (200, &*FORM.concat()), "seed {seed}");
    }
}

#[tokio::test]
async fn a_body_that_failed_fails_for_every_later_reader() {
    let reset = futures_util::stream::iter([Ok("a=1"), Err(std::io::Error::other("reset"))]);
    let mut req = Request::new(Body::from_stream(reset));
    for _ in 0..3 {
        assert_eq!(req.bytes().await.unwrap_err().status(), 400);
    }
    assert!(req.into_body().collect().await.is_err());
}

#[tokio::test(start_paused = true)]
async fn a_body_that_was_read_in_part_keeps_its_trailers() {
    let trailers = http::HeaderMap::from_iter([(http::header::ETAG, 7.into())]);
    let late = tokio::time::sleep(Duration::from_secs(1)).map(|()| Some(Ok(trailers)));
    let mut req = Request::new(Body::new(Body::from("a=1").with_trailers(late)));
    assert!(req.bytes().now_or_never().is_none());
    assert_eq!(http_body::Body::size_hint(req.body()).lower(), 3);
    let whole = req.into_body().collect().await.unwrap();
    assert_eq!(whole.trailers().unwrap()["etag"], "7");
    assert_eq!(whole.to_bytes(), "a=1");
}

#[tokio::test(start_paused = true)]
async fn a_body_that_was_read_in_part_keeps_its_stated_length() {
    let peeks = async |mut req: Request| {
        try_to_read(&mut req, 15, 99).await;
        format!("{:?}", http_body::Body::size_hint(req.body()).exact())
    };
    let server = net::Memory::serve(build(Group::new().post("/", peeks)), |serve| serve);
    for version in net::BOTH {
        let post = request("POST /", &[("content-length", "14")], dripping());
        assert_eq!(server.client(version).await.send(post).await.text, "Some(14)");
    }
}

#[cfg(feature = "full")]
#[tokio::test]
async fn defaults_keeps_a_lower_limit_from_an_extension_and_data_wins_over_both() {
    let streams = async |req: Request| req.into_body().collect().await.map(drop);
    let group = Group::new().layer(defaults().body_limit(8)).post("/", streams);
    let router = build(group.route(Route::post("/own", streams).data(BodyLimit(6))));
    for (line, given, most) in [("POST /", 4, 4), ("POST /", 100, 8), ("POST /own", 4, 6)] {
        for (len, status) in [(most, 200), (most + 1, 413)] {
            let mut post = request(line, &[], chunks([vec![0; len]]));
            post.extensions_mut().insert(BodyLimit(given));
            assert_eq!(send(&router, post).await.status, status, "{line} {given} {len}");
        }
    }
}

/// Changes each byte and keeps the length, as a stream cipher does.
struct Unmasked(Body);

impl http_body::Body for Unmasked {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let unmask = |data: Bytes| data.iter().map(|it| it ^ 0x20).collect();
        Pin::new(&mut self.0).poll_frame(cx).map_ok(|frame| frame.map_data(unmask))
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.0.size_hint()
    }
}

/// Ends at its first error.
struct Fused(Body, bool);

impl http_body::Body for Fused {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        if self.1 {
            return Poll::Ready(None);
        }
        let frame = ready!(Pin::new(&mut self.0).poll_frame(cx));
        self.1 = matches!(frame, Some(Err(_)));
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.1 || self.0.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.0.size_hint()
    }
}

#[tokio::test]
async fn a_wrapper_does_not_change_the_bytes_twice() {
    let mut req = Request::new(Unmasked("HELLO".into())).map(Body::new);
    assert_eq!(req.bytes().await.unwrap(), "hello");
    assert_eq!(req.bytes().await.unwrap(), "hello");
}

#[tokio::test]
async fn a_wrapper_that_ends_at_an_error_does_not_lose_the_body() {
    let mut req = Request::new(Fused("hello".into(), false)).map(Body::new);
    assert_eq!(req.bytes().await.unwrap(), "hello");
    assert_eq!(req.bytes().await.unwrap(), "hello");
}

/// As in `loop { select! { it = req.bytes() => .., _ = tick => .. } }`.
#[tokio::test]
async fn cancelling_many_reads_does_not_grow_the_stack() {
    let depths = Arc::new(Mutex::new(Vec::new()));
    let (noted, mut first) = (depths.clone(), Some("a"));
    let stalls = futures_util::stream::poll_fn(move |_| {
        let local = 0_u8;
        noted.lock().unwrap().push(std::ptr::from_ref(std::hint::black_box(&local)).addr());
        first.take().map_or(Poll::Pending, |it| Poll::Ready(Some(Ok::<_, Infallible>(it))))
    });
    let mut req = Request::new(Body::from_stream(stalls));
    for _ in 0..200 {
        assert!(req.bytes().now_or_never().is_none());
    }
    let depths = depths.lock().unwrap();
    let growth = depths[10].abs_diff(*depths.last().unwrap());
    assert!(growth < 1000, "{growth} bytes of stack");
}

#[tokio::test]
async fn a_body_of_many_frames_is_copied_once_and_is_still_there() {
    use crate::support::alloc::peak_bytes;

    static TEXT: [u8; 1 << 20] = [b'a'; 1 << 20];
    let frames = || TEXT.chunks(20_000).map(Ok::<_, std::io::Error>);
    let post = || request("POST /", &[], Body::from_stream(futures_util::stream::iter(frames())));
    let bytes = async |bytes: Bytes, body: Body| {
        assert!(bytes == TEXT[..] && http_body::Body::size_hint(&body).exact() == Some(1 << 20));
    };
    let string = async |text: String, body: Body| {
        assert!(
            text.as_bytes() == TEXT && http_body::Body::size_hint(&body).exact() == Some(1 << 20)
        );
    };
    for group in [Group::new().post("/", bytes), Group::new().post("/", string)] {
        let router = build(group);
        let peak = peak_bytes(async { assert_eq!(send(&router, post()).await.status, 200) }).await;
        assert!(peak < 1_100_000, "{peak}");
    }
}

#[tokio::test]
async fn long_and_short_frames_keep_their_order_for_each_reader() {
    let twice = async |text: String, bytes: Bytes| (bytes == text).then_some(text).unwrap();
    let router = build(Group::new().post("/", twice));
    for seed in crate::support::random::seeds(100) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let frames =
            ('a'..='h').map(|letter| letter.to_string().repeat([0, 1, 4095, 4096][rng.usize(..4)]));
        let frames = Vec::from_iter(frames);
        let expected = frames.concat();
        let body = Body::from_stream(futures_util::stream::iter(
            frames.into_iter().map(Ok::<_, std::io::Error>),
        ));
        assert_eq!(send(&router, request("POST /", &[], body)).await.pair(), (200, &*expected));
    }
}
