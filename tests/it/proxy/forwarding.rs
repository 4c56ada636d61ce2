//! The reverse proxy, between real clients and real upstreams.

use std::time::Duration;

use futures_util::{StreamExt, stream};
use http_body_util::BodyExt;
use hyper_util::client::legacy::Client as PooledClient;
use hyper_util::rt::TokioExecutor;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tower::{BoxError, service_fn};
use tower_trie::middleware::defaults;
use tower_trie::{Body, Group, Proxy, Request, RequestExt, serve};

use crate::support::bodies::with_trailers;
use crate::support::net::*;
use crate::support::upstream::*;
use crate::support::*;

const MS: Duration = Duration::from_millis(1);

#[tokio::test]
async fn paths_join_at_one_slash_with_raw_bytes_and_the_request_never_chooses_the_host() {
    let (upstream, other) = (upstream(describes).await, upstream(says("the wrong host")).await);
    for base in ["/base", "/base/"] {
        let proxy = Proxy::new([format!("http://{upstream}{base}")]).unwrap();
        let address = front(proxy.clone()).await;
        for (path, joined) in [
            ("", "/base"),
            ("/", "/base/"),
            ("/a%2Fb//%ff/?q=%20&", "/base/a%2Fb//%ff/?q=%20&"),
            ("?", "/base?"),
        ] {
            assert!(
                fetch(address, &format!("GET /p{path}"))
                    .await
                    .text
                    .starts_with(&format!("GET {joined} HTTP/1.1")),
                "{path}"
            );
        }
        for target in [format!("http://{other}/x"), format!("//{other}/x"), format!("/@{other}/x")]
        {
            let reply = send(
                &proxy,
                request(&format!("GET {target}"), &[("host", &other.to_string())], ()),
            )
            .await;
            assert!(reply.text.contains(&format!("\nhost: {upstream}\n")), "{}", reply.text);
        }
        let alone = start(proxy).await;
        for (line, status) in [
            ("GET /../x", 400),
            ("GET /a/%2e%2e%5Cx", 400),
            ("OPTIONS *", 400),
            (&format!("CONNECT {other}"), 501),
        ] {
            assert_eq!(fetch(alone, line).await.status, status, "{line}");
        }
    }
}

#[tokio::test]
async fn hop_by_hop_headers_go_before_the_hook_and_on_the_way_back() {
    let upstream = upstream(async |req| {
        (
            [
                ("connection", "x-back"),
                ("x-back", "1"),
                ("keep-alive", "1"),
                ("proxy-authenticate", "1"),
                ("x-kept", "1"),
            ],
            describes(req).await,
        )
    })
    .await;
    let proxy = to(&[upstream]).rewrite(|head| {
        assert!(!head.headers.contains_key("x-hop") && head.headers["connection"] == "te");
        head.headers.insert("x-user", "ada".parse().unwrap());
        head.uri = "http://ignored.test/rewritten".parse().unwrap();
    });
    let headers = [
        ("connection", "X-Hop , x-user,"),
        ("connection", "x-forwarded-for, upgrade"),
        ("upgrade", "h2c"),
        ("x-hop", "1"),
        ("keep-alive", "1"),
        ("proxy-authorization", "1"),
        ("proxy-connection", "1"),
        ("te", "gzip, trailers"),
        ("via", "1.0 first"),
        ("x-kept", "1"),
    ];
    let reply = Client::connect(front(proxy).await, Http::One)
        .await
        .send(request("GET /p/", &headers, ()))
        .await;
    let expected = format!(
        "GET /rewritten HTTP/1.1\nconnection: te\nforwarded: for=127.0.0.1;host=\"localhost\";proto=http\nhost: {upstream}\nte: trailers\n\
         via: 1.0 first\nvia: 1.1 tower-trie\nx-forwarded-for: 127.0.0.1\nx-forwarded-host: localhost\nx-forwarded-proto: http\n\
         x-kept: 1\nx-user: ada\n"
    );
    assert_eq!(reply.text, expected);
    assert_eq!(
        ["connection", "x-back", "keep-alive", "proxy-authenticate", "x-kept"]
            .map(|it| reply.header(it)),
        [None, None, None, None, Some("1")]
    );
}

#[tokio::test]
async fn a_clients_forwarding_headers_are_replaced() {
    let upstream = upstream(describes).await;
    let claims = [
        ("forwarded", "for=claimed"),
        ("x-forwarded-for", "claimed"),
        ("x-forwarded-host", "claimed"),
        ("x-forwarded-port", "claimed"),
        ("x_forwarded_for", "claimed"),
        ("x-real-ip", "claimed"),
        ("host", "a;for=claimed"),
    ];
    let through = async |proxy| {
        Client::connect(front(proxy).await, Http::One)
            .await
            .send(request("GET /p/", &claims, ()))
            .await
            .text
    };
    let untrusted = through(to(&[upstream]).https(true)).await;
    assert!(
        !untrusted.contains("claimed")
            && untrusted.contains("forwarded: for=127.0.0.1;proto=https\n"),
        "{untrusted}"
    );
}

#[tokio::test]
async fn max_forwards_counts_down_and_stops_at_zero() {
    let mut client =
        Client::connect(front(to(&[upstream(describes).await])).await, Http::One).await;
    for (method, sent, status, passed) in [
        ("OPTIONS", "2", 200, "1"),
        ("OPTIONS", "0", 204, ""),
        ("TRACE", "0", 405, ""),
        ("GET", "0", 200, "0"),
    ] {
        let reply =
            client.send(request(&format!("{method} /p/"), &[("max-forwards", sent)], ())).await;
        assert_eq!(reply.status, status);
        assert_eq!(
            reply.text.lines().find_map(|it| it.strip_prefix("max-forwards: ")).unwrap_or(""),
            passed
        );
    }
}

#[tokio::test]
async fn an_http_2_client_reaches_an_http_1_upstream_with_one_cookie_header() {
    let mut client =
        Client::connect(front(to(&[upstream(describes).await])).await, Http::Two).await;
    let text = client
        .send(request(
            "GET /p/x",
            &[("cookie", "a=1"), ("cookie", "b=2"), ("host", "site.test")],
            (),
        ))
        .await
        .text;
    assert!(
        text.starts_with("GET /x HTTP/1.1\ncookie: a=1; b=2\n")
            && text.contains("x-forwarded-host: site.test\n"),
        "{text}"
    );
    assert!(!text.contains("transfer-encoding") && text.contains("via: 2 tower-trie"), "{text}");
    assert!(client.call("HEAD /p/x").await.header("content-length").is_some_and(|it| it != "0"));
}

#[tokio::test]
async fn bodies_stream_both_ways_with_trailers() {
    let address = front(to(&[upstream(async |req: Request| {
        ([("trailer", "sum, x-forwarded-for")], req.into_body())
    })
    .await]))
    .await;
    for (version, method) in [(Http::One, "POST"), (Http::Two, "POST"), (Http::Two, "GET")] {
        let mut client = Client::connect(address, version).await;
        let (pieces, mut received) = mpsc::unbounded_channel::<Result<&str, BoxError>>();
        let upload = Body::from_stream(stream::poll_fn(move |cx| received.poll_recv(cx)));
        let mut body = client
            .try_send(request(&format!("{method} /p/"), &[], upload))
            .await
            .unwrap()
            .into_body();
        for piece in ["ping", "pong"] {
            pieces.send(Ok(piece)).unwrap();
            assert_eq!(body.frame().await.unwrap().unwrap().into_data().unwrap(), piece);
        }
        drop(pieces);
        body.collect().await.unwrap();

        let headers = [("te", "trailers"), ("trailer", "sum, x-forwarded-for")];
        let post = request(
            "POST /p/",
            &headers,
            with_trailers(&[("sum", "42"), ("x-forwarded-for", "claimed")]),
        );
        let body = client.try_send(post).await.unwrap().into_body().collect().await.unwrap();
        assert_eq!(format!("{:?}", body.trailers().unwrap()), r#"{"sum": "42"}"#);
    }
}

#[tokio::test]
async fn websockets_pass_and_outlive_the_timeout() {
    let address = front(to(&[upstream(websocket_echo).await]).timeout(1000 * MS)).await;
    assert_websocket_echoes(&format!("ws://{address}/p/chat")).await;
}

#[tokio::test]
async fn a_failed_upstream_is_a_502_and_a_slow_one_a_504() {
    let (_bound, dead) = dead();
    for failed in [
        dead,
        scripted("").await,
        scripted("nonsense\r\n\r\n").await,
        scripted("HTTP/1.1 101 Switching\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n")
            .await,
        scripted("HTTP/1.1 200 OK\r\ntransfer-encoding: gzip, chunked\r\n\r\n0\r\n\r\n").await,
    ] {
        assert_eq!(fetch(front(to(&[failed])).await, "GET /p/").await.pair(), (502, ""));
    }
    let slow = upstream(|_| std::future::pending::<()>()).await;
    assert_eq!(fetch(front(to(&[slow]).timeout(50 * MS)).await, "GET /p/").await.pair(), (504, ""));
}

#[tokio::test]
async fn the_clients_own_faults_are_not_blamed_on_the_upstream() {
    let proxy =
        to(&[upstream(async |mut req: Request| req.bytes().await).await]).timeout(1000 * MS);
    let router = build(Group::new().layer(defaults().body_limit(8)).mount("/", proxy));
    let slowly = |count| {
        stream::iter(0..count)
            .then(async |_| Ok::<_, BoxError>((tokio::time::sleep(150 * MS).await, "x").1))
    };
    let post = async |body| send(&router, request("POST /", &[], body)).await.status;
    assert_eq!(post(Body::from_stream(slowly(8))).await, 200);
    assert_eq!(post(chunks([vec![0; 5], vec![0; 5]])).await, 413);
    assert_eq!(post(Body::from_stream(slowly(1).chain(stream::pending()))).await, 408);
}

#[tokio::test]
async fn an_response_cut_short_is_aborted_and_not_ended() {
    for cut in [
        "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n3\r\nabc\r\n",
        "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nabc",
    ] {
        let address = front(to(&[scripted(cut).await])).await;
        for version in BOTH {
            let mut client = Client::connect(address, version).await;
            let whole = async {
                client.try_send(request("GET /p/", &[], ())).await?.into_body().collect().await
            };
            assert!(whole.await.is_err(), "{version:?} {cut}");
        }
    }
}

/// Reports when it is made and when it is dropped.
struct Witness(mpsc::UnboundedSender<String>);

impl Drop for Witness {
    fn drop(&mut self) {
        drop(self.0.send("dropped".into()));
    }
}

#[tokio::test]
async fn a_client_that_leaves_cancels_the_upstream_and_aborts_its_upload() {
    let (report, mut reports) = mpsc::unbounded_channel();
    let handler = async move |mut req: Request| {
        report.send("entered".to_owned()).unwrap();
        if req.method() == "POST" {
            return drop(
                tokio::spawn(async move {
                    report.send(format!("whole: {}", req.bytes().await.is_ok()))
                })
                .await,
            );
        }
        let _witness = Witness(report);
        std::future::pending().await
    };
    let address = front(to(&[upstream(handler).await])).await;
    for (sent, seen) in [
        ("GET /p/ HTTP/1.1\r\nhost: a\r\n\r\n", "dropped"),
        (
            "POST /p/ HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n1\r\nx\r\n",
            "whole: false",
        ),
    ] {
        let mut stream = TcpStream::connect(address).await.unwrap();
        stream.write_all(sent.as_bytes()).await.unwrap();
        assert_eq!(reports.recv().await.unwrap(), "entered");
        drop(stream);
        assert_eq!(reports.recv().await.unwrap(), seen);
    }

    let mut client = Client::connect(address, Http::Two).await;
    let endless =
        Body::from_stream(stream::iter([Ok::<_, BoxError>("x")]).chain(stream::pending()));
    for (request, seen) in [
        (request("GET /p/", &[], ()), "dropped"),
        (request("POST /p/", &[], endless), "whole: false"),
    ] {
        tokio::select! {
            answer = client.try_send(request) => panic!("{answer:?}"),
            entered = reports.recv() => assert_eq!(entered.unwrap(), "entered"),
        }
        assert_eq!(reports.recv().await.unwrap(), seen);
    }
}

#[tokio::test]
async fn dead_upstreams_are_avoided_and_no_upload_is_lost_to_them() {
    let (gone, live) =
        ([dead(), dead(), dead()], upstream(async |req: Request| req.into_body()).await);
    let proxy = to(&[gone[0].1, gone[1].1, live, gone[2].1]);
    for _ in 0..30 {
        assert_eq!(
            send(&proxy, request("POST /", &[], chunks([b"kept".into()]))).await.pair(),
            (200, "kept")
        );
    }
}

#[tokio::test]
async fn a_post_that_may_have_been_seen_is_not_sent_again() {
    let trail = Trail::default();
    let seen = trail.clone();
    let crashes = upstream(async move |req: Request| -> () {
        seen.push(req.method());
        panic!("expected")
    });
    let address = front(to(&[crashes.await])).await;
    for (method, tries) in [("POST", 1), ("GET", 2)] {
        assert_eq!(fetch(address, &format!("{method} /p/")).await.status, 502);
        assert_eq!(trail.take().len(), tries);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn killing_an_upstream_under_load_loses_no_request_and_it_is_used_again_when_it_returns() {
    let run = |listener, name: &'static str| {
        tokio::spawn(
            serve(listener, build(Group::new().get("/", async move || [("from", name)])))
                .into_future(),
        )
    };
    let [(a, first), (b, second), (c, third)] = [listen().await, listen().await, listen().await];
    let servers = [run(a, "a"), run(b, "b"), run(c, "c")];
    let address = front(to(&[first, second, third])).await;
    let load = async |is_killer: bool| {
        let (mut client, mut names) = (Client::connect(address, Http::One).await, String::new());
        for n in 0..300 {
            if is_killer && n == 100 {
                servers[0].abort();
            }
            let reply = client.call("GET /p/").await;
            names += reply.header("from").unwrap_or_else(|| panic!("{}", reply.status));
        }
        names
    };
    let names = futures_util::future::join_all((0..8).map(|n| load(n == 0))).await.remove(0);
    assert!(
        ["a", "b", "c"].iter().all(|name| names[..100].contains(name))
            && !names[200..].contains('a'),
        "{names}"
    );

    run(tokio::net::TcpListener::bind(first).await.unwrap(), "a");
    let returns = async {
        while fetch(address, "GET /p/").await.header("from") != Some("a") {
            tokio::time::sleep(20 * MS).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(30), returns).await.unwrap();
}

#[test]
fn a_bad_upstream_says_what_to_write() {
    for (urls, advice) in [
        (&[][..], "at least one"),
        (&["localhost:8080"], "as in `http://host:8080/base`"),
        (&["http://a/?q"], "with no query"),
        (&["http://a:99999"], "as in `http://host:8080/base`"),
        (&["https://a"], "with_client"),
        (&["http://user:SECRET@a"], "no user or password"),
    ] {
        let error = Proxy::new(urls).unwrap_err().to_string();
        assert!(error.contains(advice) && !error.contains("SECRET"), "{error}");
    }
}

#[tokio::test]
async fn an_upstream_that_accepts_and_then_fails_is_avoided() {
    let proxy = to(&[
        scripted("").await,
        upstream(async |_| Body::from_stream(stream::pending::<Result<&str, BoxError>>())).await,
    ]);
    let (mut open, mut failed_posts) = (Vec::new(), 0);
    // The answers stay open, so the sound upstream always looks the busier.
    for method in ["GET", "POST"].repeat(20) {
        match tower::ServiceExt::oneshot(proxy.clone(), request(&format!("{method} /"), &[], ()))
            .await
        {
            Ok(response) => open.push(response),
            Err(error) => failed_posts += (assert_eq!(method, "POST", "{error}"), 1).1,
        }
    }
    assert!(failed_posts <= 3, "{failed_posts}");
}

#[tokio::test]
async fn an_upstream_that_never_connects_is_avoided_and_the_request_goes_to_another() {
    let live = upstream(says("live")).await;
    let trail = Trail::default();
    let attempts = trail.clone();
    let connector = service_fn(move |uri: http::Uri| {
        let attempts = attempts.clone();
        Box::pin(async move {
            if uri.host() == Some("hangs.test") {
                attempts.push("hung");
                std::future::pending::<()>().await;
            }
            TcpStream::connect(live).await.map(hyper_util::rt::TokioIo::new)
        })
    });
    let client = PooledClient::builder(TokioExecutor::new()).build(connector);
    let proxy = Proxy::with_client(client, ["http://hangs.test", "http://live.test"])
        .unwrap()
        .timeout(1000 * MS);
    for _ in 0..40 {
        assert_eq!(call(&proxy, "POST /").await.text, "live");
    }
    assert!((1..=2).contains(&trail.take().len()));
}

#[tokio::test]
async fn a_body_over_its_limit_is_a_413_whatever_the_upstream_speaks() {
    let upstream = upstream(async |mut req: Request| req.bytes().await).await;
    for (is_http_2, limit) in [(false, 0), (true, 0), (true, 8)] {
        let client = PooledClient::builder(TokioExecutor::new()).http2_only(is_http_2).build_http();
        let proxy = Proxy::with_client(client, [format!("http://{upstream}")]).unwrap();
        let router = build(Group::new().layer(defaults().body_limit(limit)).mount("/", proxy));
        assert_eq!(
            send(&router, request("POST /", &[], chunks([vec![0; 5], vec![0; 5]]))).await.status,
            413
        );
    }
}

#[tokio::test]
async fn lengths_are_stated_once_and_plainly() {
    let repeats =
        front(to(&[scripted("HTTP/1.1 200 OK\r\ncontent-length: 3, 3\r\n\r\nabc").await])).await;
    assert_eq!(Client::connect(repeats, Http::Two).await.call("GET /p/").await.text, "abc");
    let proxy = to(&[upstream(describes).await]);
    assert!(call(&proxy, "POST /").await.text.contains("content-length: 0\n"));
    let router = build(Group::new().mount("/", proxy));
    assert_eq!(
        send(&router, request("GET /", &[("host", "a"), ("host", "b")], ())).await.status,
        400
    );
}
