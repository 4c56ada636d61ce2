//! The server, over real sockets.

use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use http::StatusCode;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::Instant;
use tower_trie::{Group, Request, RequestExt, Router, serve};

use crate::support::net::*;
use crate::support::*;

#[tokio::test]
async fn both_versions_are_served_with_the_peers_address() {
    let who = async |req: Request| format!("{:?} {}", req.version(), req.peer_addr().unwrap());
    let address = start(build(Group::new().get("/", who))).await;
    for (version, name) in BOTH.into_iter().zip(["HTTP/1.1", "HTTP/2.0"]) {
        let stream = TcpStream::connect(address).await.unwrap();
        let expected = format!("{name} {}", stream.local_addr().unwrap());
        assert_eq!(Client::over(stream, version).await.call("GET /").await.text, expected);
    }
}

#[tokio::test]
async fn a_connection_can_be_upgraded() {
    let upgrade = async |req: Request| {
        tokio::spawn(async {
            TokioIo::new(hyper::upgrade::on(req).await.unwrap()).write_all(b"upgraded").await
        });
        (StatusCode::SWITCHING_PROTOCOLS, [("connection", "upgrade"), ("upgrade", "x")], ())
    };
    let address = start(build(Group::new().get("/", upgrade))).await;
    let answer =
        raw(address, "GET / HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: x\r\n\r\n")
            .await;
    assert!(answer.starts_with("HTTP/1.1 101") && answer.ends_with("\r\n\r\nupgraded"), "{answer}");
}

#[tokio::test]
async fn a_panic_in_a_handler_ends_only_its_own_request() {
    let address = start(build(
        Group::new().get("/panic", async || -> () { panic!("expected") }).get("/", echo),
    ))
    .await;
    for version in BOTH {
        assert!(
            Client::connect(address, version)
                .await
                .try_send(request("GET /panic", &[], ()))
                .await
                .is_err()
        );
        assert_eq!(Client::connect(address, version).await.call("GET /").await.status, 200);
    }
}

const HTTP_2_PREFACE: &str = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";

#[tokio::test]
async fn slow_headers_close_the_connection() {
    let (listener, address) = listen().await;
    let router = build(Group::new().get("/", echo));
    tokio::spawn(serve(listener, router).header_timeout(Duration::from_secs(1)).into_future());
    let second_is_slow = "GET / HTTP/1.1\r\nhost: a\r\n\r\nGET / HT";
    let starts = ["", "PRI", "GET / HTTP/1.1\r\nho", HTTP_2_PREFACE, second_is_slow];
    let all_closed = futures_util::future::join_all(starts.map(|start| raw(address, start)));
    let answers = tokio::time::timeout(Duration::from_secs(20), all_closed).await.unwrap();
    assert_eq!(
        Vec::from_iter(answers.iter().map(|it| it.matches("200 OK").count())),
        [0, 0, 0, 0, 1]
    );
}

#[tokio::test(start_paused = true)]
async fn accept_errors_are_survived_with_a_pause_and_slow_handlers_are_not_cut() {
    let (script, accepted) = mpsc::unbounded_channel();
    let router = build(
        Group::new().get("/", echo).get("/slow", || tokio::time::sleep(Duration::from_secs(100))),
    );
    tokio::spawn(serve(Scripted(accepted), router).into_future());
    for version in BOTH {
        let (started, (ours, theirs)) = (Instant::now(), tokio::io::duplex(1 << 16));
        (0..3).for_each(|_| script.send(Err(io::Error::other("too many open files"))).unwrap());
        script.send(Ok(theirs)).unwrap();
        let mut client = Client::over(ours, version).await;
        assert_eq!(client.call("GET /").await.status, 200);
        assert_eq!(started.elapsed(), Duration::from_millis(300));
        assert_eq!(client.call("GET /slow").await.status, 200);
    }
}

/// A router whose handler reports that it was entered, then waits for a permit.
fn held() -> (Router, mpsc::UnboundedReceiver<()>, Arc<Semaphore>) {
    let ((enter, entered), gate) = (mpsc::unbounded_channel(), Arc::new(Semaphore::new(0)));
    let inside = gate.clone();
    let handler = async move || {
        enter.send(()).unwrap();
        inside.acquire().await.unwrap().forget();
        "finished"
    };
    (build(Group::new().get("/", handler)), entered, gate)
}

#[tokio::test]
async fn a_graceful_shutdown_lets_requests_finish_and_takes_no_more() {
    for version in BOTH {
        let ((router, mut entered, gate), (listener, address)) = (held(), listen().await);
        let (stop, stopped) = oneshot::channel::<()>();
        let server =
            tokio::spawn(serve(listener, router).with_graceful_shutdown(stopped).into_future());
        let mut idle = TcpStream::connect(address).await.unwrap();
        let in_flight =
            tokio::spawn(
                async move { Client::connect(address, version).await.call("GET /").await },
            );
        entered.recv().await;

        stop.send(()).unwrap();
        assert_eq!(idle.read(&mut [0]).await.unwrap(), 0);
        assert!(TcpStream::connect(address).await.is_err());
        assert!(!server.is_finished());
        gate.add_permits(1);
        assert_eq!(in_flight.await.unwrap().text, "finished");
        server.await.unwrap().unwrap();
    }
}

#[tokio::test]
async fn the_shutdown_deadline_cuts_what_is_left() {
    for version in BOTH {
        let ((router, mut entered, _gate), (listener, address)) = (held(), listen().await);
        let stop = async move { entered.recv().await };
        let server = serve(listener, router)
            .with_graceful_shutdown(stop)
            .shutdown_timeout(Duration::from_millis(50));
        let client = async {
            Client::connect(address, version).await.try_send(request("GET /", &[], ())).await
        };
        let (served, answered) = tokio::join!(server.into_future(), client);
        assert_eq!(served.unwrap_err().kind(), io::ErrorKind::TimedOut);
        assert!(answered.is_err());
    }
}

#[cfg(unix)]
#[tokio::test]
async fn a_unix_socket_is_served() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("socket");
    let router =
        build(Group::new().get("/", async |req: Request| format!("{:?}", req.peer_addr())));
    tokio::spawn(serve(tokio::net::UnixListener::bind(&path).unwrap(), router).into_future());
    let stream = tokio::net::UnixStream::connect(&path).await.unwrap();
    assert_eq!(Client::over(stream, Http::One).await.call("GET /").await.text, "None");
}

#[tokio::test]
async fn head_has_no_body_whatever_the_service() {
    let address = start(tower::service_fn(async |_| Ok::<_, io::Error>("body"))).await;
    let reply = Client::connect(address, Http::Two).await.call("HEAD /").await;
    assert_eq!((reply.header("content-length"), &*reply.text), (Some("4"), ""));
}

#[tokio::test]
async fn the_host_and_the_target_are_checked_as_the_specs_say() {
    let host = async |req: Request| format!("{:?}", req.headers().get("host"));
    let address = start(build(Group::new().fallback(host))).await;
    for (head, status, seen) in [
        ("GET / HTTP/1.1", 400, "no `Host`"),
        ("GET http://a/ HTTP/1.1", 400, "no `Host`"),
        ("GET / HTTP/1.0", 200, "None"),
        ("GET / HTTP/1.0\r\nhost: a\r\nhost: a", 400, "more than one"),
        ("GET http://a/ HTTP/1.1\r\nhost: a\r\nhost: b", 400, "more than one"),
        ("GET / HTTP/1.1\r\nhost: a b", 400, "not a host"),
        ("GET / HTTP/1.1\r\nhost: u@a", 400, "not a host"),
        ("GET / HTTP/1.1\r\nhost: a/b", 400, "not a host"),
        ("GET / HTTP/1.1\r\nhost: a:x", 400, "not a host"),
        ("GET / HTTP/1.1\r\nhost: a%2", 400, "not a host"),
        ("GET / HTTP/1.1\r\nhost: [::g]", 400, "not a host"),
        ("GET / HTTP/1.1\r\nhost: é", 400, "not a host"),
        ("GET / HTTP/1.1\r\nhost:", 200, "Some(\"\")"),
        ("GET / HTTP/1.1\r\nhost: [::1]:80", 200, "[::1]:80"),
        ("GET / HTTP/1.1\r\nhost: my_host.:", 200, "my_host.:"),
        ("GET http://a:81/ HTTP/1.1\r\nhost: b", 200, "a:81"),
        ("GET http://u@a/ HTTP/1.1\r\nhost: a", 400, "authority"),
        ("GET * HTTP/1.1\r\nhost: a", 400, "only OPTIONS"),
        ("GET a:80 HTTP/1.1\r\nhost: a", 400, "CONNECT"),
    ] {
        let answer = raw(address, &format!("{head}\r\nconnection: close\r\n\r\n")).await;
        assert!(
            answer[9..].starts_with(&status.to_string()) && answer.contains(seen),
            "{head}: {answer}"
        );
    }
    let Client::Two(mut client) = Client::connect(address, Http::Two).await else { panic!() };
    for (host, status) in [("A:80", 200), ("b", 400), ("a:81", 400)] {
        let response = client.send_request(request("GET http://a/", &[("host", host)], ())).await;
        assert_eq!(response.unwrap().status(), status, "{host}");
    }
}

#[tokio::test]
async fn a_status_that_has_no_content_gets_none() {
    let answer = async |req: Request| {
        (req.param::<StatusCode>("status").unwrap(), [("content-length", "4")], "body")
    };
    let address = start(build(Group::new().get("/{status}", answer))).await;
    for version in BOTH {
        for line in ["GET /204", "HEAD /204", "GET /205", "GET /304"] {
            let reply = Client::connect(address, version).await.call(line).await;
            assert_eq!(reply.text, "", "{version:?} {line}");
            assert!(reply.status != 204 || reply.header("content-length").is_none());
        }
    }
}

#[tokio::test]
async fn hypers_own_options_can_be_set() {
    let server = Memory::serve(build(Group::new().get("/", echo)), |it| {
        it.configure(|hyper| {
            hyper.http1().max_headers(2);
        })
    });
    for (count, status) in [(1, 200), (2, 431)] {
        let get = request("GET /", &[("a", "1"), ("b", "2")][..count], ());
        assert_eq!(server.client(Http::One).await.send(get).await.status, status);
    }
}

#[tokio::test(start_paused = true)]
async fn a_service_is_waited_for_until_it_is_ready_and_is_a_500_if_it_never_can_be() {
    #[derive(Clone)]
    struct Broken;

    impl tower::Service<Request> for Broken {
        type Response = ();
        type Error = tower::BoxError;
        type Future = std::future::Ready<Result<(), Self::Error>>;

        fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
            Poll::Ready(Err("it is broken".into()))
        }

        fn call(&mut self, _: Request) -> Self::Future {
            std::future::ready(Ok(()))
        }
    }

    for version in BOTH {
        let gauge = Gauge::default();
        let router = build(Group::new().get("/", gauge.handler()));
        let server = Memory::serve(tower::limit::ConcurrencyLimit::new(router, 1), |it| it);
        let ask = async || server.client(version).await.call("GET /").await.status.as_u16();
        assert_eq!(tokio::join!(ask(), ask(), ask()), (200, 200, 200));
        assert_eq!(gauge.peak(), 1);

        let mut client = Memory::serve(Broken, |it| it).client(version).await;
        assert_eq!(client.call("GET /").await.status, 500);
    }
}
