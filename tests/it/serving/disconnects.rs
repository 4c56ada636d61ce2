//! The handler of an unsafe method runs to its response after its client has left.
//!
//! The rule: once the whole request has arrived, only a timeout or the end of the server stops such
//! a handler, and it counts against the server's limits until then.

use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use h2::client::{ResponseFuture, SendRequest};
use http::StatusCode;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};
use tower::ServiceExt;
use tower_trie::middleware::{Next, after_send, defaults, from_fn, metrics};
use tower_trie::{Body, Group, Proxy, Request, RequestExt, Route, Router, Serve, Streaming};

use crate::support::logs::Logs;
use crate::support::net::{Memory, listen, start};
use crate::support::random::{pick, seeds};
use crate::support::recorder::Recorder;
use crate::support::{Trail, build, wire};

const SECOND: Duration = Duration::from_secs(1);

/// A handler that has started, and waits until the test lets it read its body and respond.
struct Started {
    resume: oneshot::Sender<()>,
    body: oneshot::Receiver<Result<Bytes, StatusCode>>,
}

impl Started {
    fn is_cancelled(&self) -> bool {
        self.resume.is_closed()
    }

    /// Returns the body that the handler read, or `None` if it was cancelled.
    async fn finish(self) -> Option<Result<Bytes, StatusCode>> {
        self.resume.send(()).ok()?;
        soon(self.body).await.ok()
    }
}

/// A route for every method at `/`, and a queue of its handlers as they start.
fn pausing() -> (Route, mpsc::UnboundedReceiver<Started>) {
    let (announce, started) = mpsc::unbounded_channel();
    let route = Route::any("/", move |mut req: Request| {
        let announce = announce.clone();
        async move {
            let ((resume, resumed), (report, body)) = (oneshot::channel(), oneshot::channel());
            announce.send(Started { resume, body }).unwrap();
            resumed.await.unwrap();
            report.send(req.bytes().await.map_err(|rejection| rejection.status())).unwrap();
            (StatusCode::CREATED, "recorded")
        }
    });
    (route, started)
}

fn router_of(route: Route) -> Router {
    build(Group::new().route(route))
}

/// Turns a hang into a failure.
async fn soon<T>(future: impl Future<Output = T>) -> T {
    timeout(60 * SECOND, future).await.unwrap()
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Exit {
    CloseHttp1,
    CloseHttp2,
    ResetStream,
}

const EXITS: [Exit; 3] = [Exit::CloseHttp1, Exit::CloseHttp2, Exit::ResetStream];

#[derive(Clone, Copy, Debug)]
enum Content {
    None,
    Whole(&'static str),
    /// In pieces, with no stated length.
    Chunked(&'static str),
    /// The client never sends the end.
    Partial,
}

impl Content {
    fn as_read(self) -> Option<Result<Bytes, StatusCode>> {
        match self {
            Self::None => Some(Ok(Bytes::new())),
            Self::Whole(text) | Self::Chunked(text) => Some(Ok(text.into())),
            Self::Partial => None,
        }
    }
}

trait Io: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + 'static> Io for T {}

/// A client that has sent one request.
enum Caller {
    Http1(Box<dyn Io>),
    Http2 { connection: Http2, stream: Stream, exit: Exit },
}

struct Http2 {
    requests: SendRequest<Bytes>,
    pings: h2::PingPong,
    task: JoinHandle<Result<(), h2::Error>>,
}

/// Dropping it resets the stream.
type Stream = (ResponseFuture, h2::SendStream<Bytes>);

impl Http2 {
    async fn over(io: impl Io) -> Self {
        let (requests, mut connection) = h2::client::handshake(io).await.unwrap();
        let pings = connection.ping_pong().unwrap();
        Self { requests, pings, task: tokio::spawn(connection) }
    }

    /// Returns once the server has read every earlier frame. A ping can overtake queued frames, so
    /// this sends two.
    async fn flush(&mut self) {
        for _ in 0..2 {
            self.pings.ping(h2::Ping::opaque()).await.unwrap();
        }
    }

    async fn send(&mut self, method: &str, content: Content) -> Stream {
        let mut request = http::Request::builder().method(method).uri("http://a/");
        if let Content::Whole(text) = content {
            request = request.header("content-length", text.len());
        }
        // A `SendRequest` can keep a reference to its latest stream, which would put off the reset.
        let (mut requests, request) = (self.requests.clone(), request.body(()).unwrap());
        let is_empty = matches!(content, Content::None);
        let (response, mut body) = requests.send_request(request, is_empty).unwrap();
        match content {
            Content::None => {}
            Content::Whole(text) => body.send_data(text.into(), true).unwrap(),
            Content::Chunked(text) => {
                text.bytes().for_each(|byte| body.send_data(vec![byte].into(), false).unwrap());
                body.send_data(Bytes::new(), true).unwrap();
            }
            Content::Partial => body.send_data("half".into(), false).unwrap(),
        }
        self.flush().await;
        (response, body)
    }
}

impl Caller {
    async fn send(mut io: impl Io, exit: Exit, method: &str, content: Content) -> Self {
        if exit != Exit::CloseHttp1 {
            let mut connection = Http2::over(io).await;
            let stream = connection.send(method, content).await;
            return Self::Http2 { connection, stream, exit };
        }
        let rest = match content {
            Content::None => "\r\n".into(),
            Content::Whole(text) => format!("content-length: {}\r\n\r\n{text}", text.len()),
            Content::Chunked(text) => {
                let chunks = String::from_iter(text.chars().map(|char| format!("1\r\n{char}\r\n")));
                format!("transfer-encoding: chunked\r\n\r\n{chunks}0\r\n\r\n")
            }
            Content::Partial => "content-length: 8\r\n\r\nhalf".into(),
        };
        io.write_all(format!("{method} / HTTP/1.1\r\nhost: a\r\n{rest}").as_bytes()).await.unwrap();
        Self::Http1(Box::new(io))
    }

    async fn connect(address: SocketAddr, exit: Exit, method: &str, content: Content) -> Self {
        let socket = TcpStream::connect(address).await.unwrap();
        socket.set_nodelay(true).unwrap();
        Self::send(socket, exit, method, content).await
    }

    /// Returns the connection if it stays open.
    async fn leave(self) -> Option<Http2> {
        match self {
            Self::Http1(io) => drop(io),
            Self::Http2 { mut connection, stream, exit: Exit::ResetStream } => {
                drop(stream);
                connection.flush().await;
                return Some(connection);
            }
            Self::Http2 { connection, .. } => {
                connection.task.abort();
                assert!(connection.task.await.is_err());
            }
        }
        None
    }
}

/// Has a GET leave in the same way, and waits until that is cancelled. By then the server has seen
/// the clients that left earlier.
async fn outwait(address: SocketAddr, exit: Exit, started: &mut mpsc::UnboundedReceiver<Started>) {
    let caller = Caller::connect(address, exit, "GET", Content::None).await;
    let mut handler = soon(started.recv()).await.unwrap();
    let _connection = caller.leave().await;
    soon(handler.resume.closed()).await;
}

#[tokio::test]
async fn an_unsafe_methods_handler_reads_its_body_and_finishes_after_its_client_has_left() {
    let (route, mut started) = pausing();
    let address = start(router_of(route)).await;
    for exit in EXITS {
        for method in ["POST", "PUT", "PATCH", "DELETE", "PURGE"] {
            for content in [Content::None, Content::Whole("7 EUR"), Content::Chunked("7 EUR")] {
                let caller = Caller::connect(address, exit, method, content).await;
                let handler = soon(started.recv()).await.unwrap();
                let _connection = caller.leave().await;
                outwait(address, exit, &mut started).await;
                assert_eq!(
                    handler.finish().await,
                    content.as_read(),
                    "{exit:?} {method} {content:?}"
                );
            }
        }
    }
}

#[tokio::test]
async fn a_request_runs_even_if_its_client_closed_before_the_server_read_it() {
    let (route, mut started) = pausing();
    let (listener, address) = listen().await;
    Caller::connect(address, Exit::CloseHttp1, "POST", Content::Whole("7 EUR")).await.leave().await;
    tokio::spawn(tower_trie::serve(listener, router_of(route)).into_future());
    assert_eq!(soon(started.recv()).await.unwrap().finish().await, Some(Ok("7 EUR".into())));
}

#[tokio::test]
async fn a_body_that_was_cut_short_never_reaches_the_handler_as_whole() {
    let (route, mut started) = pausing();
    let address = start(router_of(route)).await;
    for exit in EXITS {
        let caller = Caller::connect(address, exit, "POST", Content::Partial).await;
        let handler = soon(started.recv()).await.unwrap();
        let _connection = caller.leave().await;
        outwait(address, exit, &mut started).await;
        // hyper reads no further in an HTTP/1 socket until the handler takes the first piece.
        let expected = (exit == Exit::CloseHttp1).then_some(Err(StatusCode::BAD_REQUEST));
        assert_eq!(handler.finish().await, expected, "{exit:?}");
    }
}

#[tokio::test]
async fn safe_methods_streaming_routes_and_proxies_are_cancelled() {
    let (route, mut started) = pausing();
    let streaming = || router_of(route.clone().data(Streaming));
    let upstream = start(streaming()).await;
    let proxy = || Proxy::new([format!("http://{upstream}")]).unwrap();
    let wrapped_proxy = proxy().map_request(|req: Request| req);
    for (router, methods) in [
        (router_of(route.clone()), ["GET", "HEAD", "OPTIONS"]),
        (streaming(), ["POST", "PUT", "DELETE"]),
        (build(Group::new().layer(defaults()).mount("/", streaming())), ["POST", "PUT", "DELETE"]),
        (build(Group::new().mount("/", proxy())), ["POST", "PUT", "DELETE"]),
        (build(Group::new().fallback_service(wrapped_proxy)), ["POST", "PUT", "DELETE"]),
    ] {
        let (routes, address) = (router.routes().to_string(), start(router.clone()).await);
        for (exit, method) in
            EXITS.into_iter().flat_map(|exit| methods.map(|method| (exit, method)))
        {
            for content in [Content::None, Content::Whole("7 EUR")] {
                let caller = Caller::connect(address, exit, method, content).await;
                let mut handler = soon(started.recv()).await.unwrap();
                let _connection = caller.leave().await;
                let cancelled = timeout(60 * SECOND, handler.resume.closed()).await;
                assert!(cancelled.is_ok(), "{routes}{exit:?} {method} {content:?}");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_streaming_route_that_is_reached_after_the_client_has_left_is_cancelled() {
    for exit in EXITS {
        let (route, mut started) = pausing();
        let slow = from_fn(async |req: Request, next: Next| {
            sleep(5 * SECOND).await;
            next.run(req).await
        });
        let router = build(Group::new().layer(slow).mount("/", router_of(route.data(Streaming))));
        let server = Memory::serve(router, |server| server);
        let _connection =
            Caller::send(server.open(), exit, "POST", Content::None).await.leave().await;
        sleep(10 * SECOND).await;
        assert!(started.try_recv().unwrap().is_cancelled(), "{exit:?}");
    }
}

#[tokio::test]
async fn a_layer_that_has_asked_a_proxy_for_permission_does_not_make_its_handler_cancellable() {
    let login = start(router_of(Route::any("/", |_: Request| async {}))).await;
    let login = Proxy::new([format!("http://{login}")]).unwrap();
    let ask_first = from_fn(move |req: Request, next: Next| async move {
        let (head, body) = req.into_parts();
        login.oneshot(Request::from_parts(head.clone(), Body::empty())).await.unwrap();
        next.run(Request::from_parts(head, body)).await
    });
    let (route, mut started) = pausing();
    let address = start(router_of(route.layer(ask_first))).await;
    for exit in EXITS {
        let caller = Caller::connect(address, exit, "POST", Content::Whole("7 EUR")).await;
        let handler = soon(started.recv()).await.unwrap();
        let _connection = caller.leave().await;
        outwait(address, exit, &mut started).await;
        assert_eq!(handler.finish().await, Some(Ok("7 EUR".into())), "{exit:?}");
    }
}

#[tokio::test]
async fn a_layer_that_mirrors_the_request_to_a_proxy_does_not_make_its_handler_cancellable() {
    let (upstream, mut mirrored) = pausing();
    let proxy = Proxy::new([format!("http://{}", start(router_of(upstream)).await)]).unwrap();
    let mirror = from_fn(move |req: Request, next: Next| async move {
        let (head, body) = req.into_parts();
        if head.method == "POST" {
            tokio::spawn(proxy.oneshot(Request::from_parts(head.clone(), Body::empty())));
        }
        next.run(Request::from_parts(head, body)).await
    });
    let (route, mut started) = pausing();
    let address = start(router_of(route.layer(mirror))).await;
    for exit in EXITS {
        let caller = Caller::connect(address, exit, "POST", Content::None).await;
        let handler = soon(started.recv()).await.unwrap();
        let _copy = soon(mirrored.recv()).await.unwrap();
        let _connection = caller.leave().await;
        outwait(address, exit, &mut started).await;
        assert_eq!(handler.finish().await, Content::None.as_read(), "{exit:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_timeout_ends_a_handler_whose_client_has_left() {
    for exit in EXITS {
        let (route, mut started) = pausing();
        let router = router_of(route.layer(defaults().timeout(10 * SECOND)));
        let (server, start) = (Memory::serve(router, |server| server), Instant::now());
        let _connection =
            Caller::send(server.open(), exit, "POST", Content::None).await.leave().await;
        soon(started.recv()).await.unwrap().resume.closed().await;
        assert_eq!(start.elapsed().as_secs(), 10, "{exit:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_handler_whose_client_has_left_still_counts_towards_max_connections() {
    for exit in EXITS {
        let (route, mut started) = pausing();
        let server = Memory::serve(router_of(route), |server| server.max_connections(1));
        let caller = Caller::send(server.open(), exit, "POST", Content::Whole("7 EUR")).await;
        let first = soon(started.recv()).await.unwrap();
        let _connection = caller.leave().await;

        let _second = Caller::send(server.open(), Exit::CloseHttp1, "POST", Content::None).await;
        sleep(600 * SECOND).await;
        assert!(started.is_empty(), "{exit:?}");
        assert_eq!(first.finish().await, Some(Ok("7 EUR".into())), "{exit:?}");
        soon(started.recv()).await.unwrap();
    }
}

#[tokio::test]
async fn resetting_streams_starts_no_more_handlers_than_the_stream_limit() {
    type Server = Serve<TcpListener, Router>;
    let as_it_is: fn(Server) -> Server = |server| server;
    let lowered: fn(Server) -> Server = |server| {
        server.configure(|hyper| {
            hyper.http2().max_concurrent_streams(3);
        })
    };
    for (configure, limit) in [(as_it_is, 200), (lowered, 3)] {
        let (route, mut started) = pausing();
        let (listener, address) = listen().await;
        tokio::spawn(configure(tower_trie::serve(listener, router_of(route))).into_future());
        let socket = TcpStream::connect(address).await.unwrap();
        socket.set_nodelay(true).unwrap();
        let mut connection = Http2::over(socket).await;
        for _ in 0..limit + 20 {
            drop(connection.send("POST", Content::Whole("reset")).await);
            connection.flush().await;
        }
        let (response, _body) = connection.send("POST", Content::Whole("patient")).await;
        assert_eq!(started.len(), limit);

        for _ in 0..limit {
            assert_eq!(
                soon(started.recv()).await.unwrap().finish().await,
                Some(Ok("reset".into()))
            );
        }
        assert_eq!(soon(started.recv()).await.unwrap().finish().await, Some(Ok("patient".into())));
        assert_eq!(wire::take(response).await.unwrap(), (201, 8));
        assert!(started.is_empty());
    }
}

/// The model: a request starts as soon as fewer than `limit` handlers run, and one that has started
/// always finishes.
#[tokio::test(start_paused = true)]
async fn any_order_of_requests_and_resets_fills_the_stream_limit_and_never_passes_it() {
    for seed in seeds(40) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let limit = rng.usize(1..5);
        let (route, mut started) = pausing();
        let server = Memory::serve(router_of(route), |server| {
            server.configure(move |hyper| {
                hyper.http2().max_concurrent_streams(limit as u32);
            })
        });
        let mut connection = Http2::over(server.open()).await;
        let mut waiting = Vec::<(Stream, Content)>::new();
        let mut running = Vec::<(Option<Stream>, Content, Started)>::new();
        for _ in 0..40 {
            let open = waiting.len() + running.iter().filter(|run| run.0.is_some()).count();
            match rng.u8(..5) {
                0 | 1 if open < limit => {
                    let contents = [Content::None, Content::Whole("a"), Content::Chunked("bc")];
                    let content = pick(&mut rng, &contents);
                    waiting.push((connection.send("POST", content).await, content));
                }
                2 if !waiting.is_empty() => drop(waiting.remove(rng.usize(..waiting.len()))),
                2 | 3 if !running.is_empty() => {
                    let index = rng.usize(..running.len());
                    running[index].0 = None;
                }
                4 if !running.is_empty() => {
                    let (stream, content, handler) = running.remove(rng.usize(..running.len()));
                    assert_eq!(handler.finish().await, content.as_read(), "seed {seed}");
                    if let Some((response, _)) = stream {
                        assert_eq!(wire::take(response).await.unwrap(), (201, 8), "seed {seed}");
                    }
                }
                _ => {}
            }
            sleep(Duration::from_millis(10)).await;
            while running.len() < limit && !waiting.is_empty() {
                let (stream, content) = waiting.remove(0);
                running.push((Some(stream), content, started.try_recv().unwrap()));
            }
            assert!(started.is_empty(), "seed {seed}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_waits_for_the_handler_up_to_its_timeout() {
    for (exit, is_in_time) in EXITS.into_iter().flat_map(|exit| [(exit, true), (exit, false)]) {
        let ((route, mut started), (stop, stopped)) = (pausing(), oneshot::channel::<()>());
        let server =
            Memory::serve(router_of(route), |server| server.with_graceful_shutdown(stopped));
        let caller = Caller::send(server.open(), exit, "POST", Content::Whole("7 EUR")).await;
        let handler = soon(started.recv()).await.unwrap();
        let _connection = caller.leave().await;
        sleep(SECOND).await;

        stop.send(()).unwrap();
        sleep(25 * SECOND).await;
        assert!(!server.server.is_finished(), "{exit:?}");
        if is_in_time {
            assert_eq!(handler.finish().await, Some(Ok("7 EUR".into())), "{exit:?}");
            timeout(SECOND, server.server).await.unwrap().unwrap().unwrap();
        } else {
            let error = server.server.await.unwrap().unwrap_err();
            assert_eq!(error.kind(), std::io::ErrorKind::TimedOut);
            sleep(SECOND).await;
            assert!(handler.is_cancelled(), "{exit:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn dropping_the_server_cancels_the_handler_whether_or_not_its_client_has_left() {
    for (exit, leaves) in EXITS.into_iter().flat_map(|exit| [(exit, true), (exit, false)]) {
        let (route, mut started) = pausing();
        let server = Memory::serve(router_of(route), |server| server);
        let mut caller = Some(Caller::send(server.open(), exit, "POST", Content::None).await);
        let handler = soon(started.recv()).await.unwrap();
        if let Some(caller) = caller.take_if(|_| leaves) {
            caller.leave().await;
        }
        sleep(SECOND).await;
        assert!(!handler.is_cancelled(), "{exit:?}");
        server.server.abort();
        sleep(SECOND).await;
        assert!(handler.is_cancelled(), "{exit:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_handler_that_panics_after_its_client_has_left_frees_its_connection_slot() {
    for exit in EXITS {
        let (route, mut started) = pausing();
        let server = Memory::serve(router_of(route), |server| server.max_connections(1));
        let _connection =
            Caller::send(server.open(), exit, "POST", Content::None).await.leave().await;
        sleep(SECOND).await;
        // The handler unwraps what it is sent.
        drop(soon(started.recv()).await.unwrap());

        let mut next = server.write("POST / HTTP/1.1\r\nhost: a\r\n\r\n").await;
        drop(soon(started.recv()).await.unwrap());
        assert_eq!(next.read(&mut [0]).await.unwrap(), 0);
        sleep(SECOND).await;
        assert!(started.is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn the_log_metrics_and_after_send_report_the_response_that_was_never_sent() {
    for exit in EXITS {
        let (logs, trail) = (Logs::capture(), Trail::default());
        let recorder = Recorder::default();
        let _installed = metrics::set_default_local_recorder(&recorder);
        let report = trail.clone();
        let report = after_send(move |sent| {
            report.push(format!("{:?} {:?} {}", sent.status(), sent.outcome(), sent.bytes()));
        });
        let (route, mut started) = pausing();
        let app = Group::new().layer(report).layer(metrics()).layer(defaults()).route(route);
        let server = Memory::serve(build(app), |server| server);
        let _connection =
            Caller::send(server.open(), exit, "POST", Content::None).await.leave().await;
        sleep(SECOND).await;
        let in_flight = r#"http_requests_in_flight{method="POST",route="/"}"#;
        assert!(recorder.render().contains(&format!("{in_flight} 1")));
        assert!(trail.take().is_empty());

        soon(started.recv()).await.unwrap().finish().await.unwrap().unwrap();
        sleep(SECOND).await;
        assert_eq!(trail.take(), ["Some(201) Dropped 0"]);
        let (series, log) = (recorder.render(), logs.take());
        assert!(series.contains(&format!("{in_flight} 0")), "{series}");
        assert!(series.contains(r#"status="201"} 1"#) && !series.contains("cancelled"), "{series}");
        assert!(log.contains("status_code=201") && !log.contains("cancelled"), "{log}");
    }
}
