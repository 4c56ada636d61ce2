//! Real tonic services and clients, in all four kinds of call, directly and through the proxy.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use http::{Method, StatusCode};
use tokio::time::{Instant, sleep};
use tonic::Code;
use tonic::transport::Channel;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
use tower::{Layer, ServiceExt};
use tower_http::compression::CompressionLayer;
use tower_http::cors::CorsLayer;
use tower_http::trace::TraceLayer;
use tower_trie::middleware::{Breaker, before, defaults};
use tower_trie::{
    Group, IntoResponse, Rejection, Request, RequestExt, Route, Router, Streaming, When,
    problem_json,
};

use crate::notes::*;
use crate::support::assorted::*;
use crate::support::link::Link;
use crate::support::logs::Logs;
use crate::support::net::*;
use crate::support::pipe::proxy_to;
use crate::support::wire::{http_2, take};
use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);
const GRPC: (&str, &str) = ("content-type", "application/grpc");

/// The service in `group`, and then a proxy to it there.
fn both_ways(group: Group) -> [Router; 2] {
    let upstream = build(Group::new().route(notes_route().data(Streaming)));
    let proxy = proxy_to(upstream, Http::Two);
    [build(group.clone().route(notes_route())), build(group.mount("/", proxy))]
}

async fn channel(router: Router) -> Channel {
    connect(Arc::new(Memory::serve(router, |it| it))).await
}

fn paced(note: &Note, count: usize, pause: Duration) -> BoxStream<'static, Note> {
    stream::repeat(note.clone()).take(count).then(move |it| sleep(pause).map(|()| it)).boxed()
}

/// One note, in a stream that stays open.
fn failing(code: Code) -> BoxStream<'static, Note> {
    paced(&Note { code: code.into(), ..Note::default() }, 1, SECOND)
        .chain(stream::pending())
        .boxed()
}

#[tokio::test(start_paused = true)]
async fn every_kind_of_call_passes_whatever_its_total_and_its_pauses() {
    let note = Note { text: vec![7; 1 << 20], code: 0, seconds: 20 };
    for router in both_ways(Group::new().layer(defaults()).data(Streaming)) {
        let channel = channel(router).await;
        for (call, count) in CALLS.into_iter().zip([1, 1, 3, 5]) {
            let notes = call.make(&channel, paced(&note, 5, 3600 * SECOND)).await.unwrap();
            assert!(notes == vec![note.clone(); count], "{call:?}");
        }
    }
}

#[tokio::test]
async fn every_kind_of_call_passes_a_proxy_over_sockets() {
    let group = || Group::new().layer(defaults()).data(Streaming).format_errors(problem_json);
    let service = start(build(group().route(notes_route()))).await;
    let front =
        start(build(group().mount("/", crate::support::upstream::over_http_2(service)))).await;
    let note = Note { text: vec![7; 1 << 20], ..Note::default() };
    for address in [service, front] {
        let channel = Channel::from_shared(format!("http://{address}")).unwrap().connect_lazy();
        for (call, count) in CALLS.into_iter().zip([1, 1, 3, 3]) {
            let notes = call.make(&channel, paced(&note, 3, Duration::ZERO)).await.unwrap();
            assert!(notes == vec![note.clone(); count], "{call:?}");
        }
        let unknown = HealthClient::new(channel).check(HealthCheckRequest::default()).await;
        assert_eq!(unknown.unwrap_err().code(), Code::Unimplemented);
    }
}

#[tokio::test(start_paused = true)]
async fn without_streaming_a_client_stream_keeps_its_limits() {
    let (big, small) = (Note { text: vec![7; 1 << 20], ..Note::default() }, Note::default());
    for router in both_ways(Group::new().layer(defaults())) {
        let channel = channel(router).await;
        assert!(Call::ClientStream.make(&channel, paced(&big, 3, SECOND)).await.is_err());
        let status =
            Call::ClientStream.make(&channel, paced(&small, 99, SECOND)).await.unwrap_err();
        assert!(status.message().contains("408"), "{status}");
    }
}

#[tokio::test(start_paused = true)]
async fn beside_a_site_at_the_root_an_unknown_service_is_unimplemented() {
    let unknown = async || Rejection::new(StatusCode::NOT_FOUND, "no such service");
    let grpc =
        || Group::new().when(When::content_type(GRPC.1)).route(notes_route()).fallback(unknown);
    for site in [
        Group::new().mount("/", build(Group::new().fallback(says("site")))),
        Group::new().get("/{*page}", says("site")),
        Group::new().fallback(says("site")),
    ] {
        let router = build(site.merge(grpc()));
        assert_eq!(call(&router, "GET /docs/intro").await.pair(), (200, "site"));
        let (channel, note) = (channel(router).await, Note::default());
        assert!(CALLS[0].make(&channel, paced(&note, 1, SECOND)).await.unwrap() == [note]);
        let unknown = HealthClient::new(channel).check(HealthCheckRequest::default()).await;
        assert_eq!(unknown.unwrap_err().code(), Code::Unimplemented);
    }
}

fn formats() -> [Group; 4] {
    let always_ok = |it: &Rejection| format!("sorry: {it}").into_response();
    [
        Group::new(),
        Group::new().format_errors(problem_json),
        Group::new().format_errors(always_ok),
        Group::new().layer(CompressionLayer::new()).format_errors(problem_json),
    ]
}

#[tokio::test(start_paused = true)]
async fn tonic_reads_the_routers_error_responses_in_any_error_format() {
    let refuses = before(async |_| Err(Rejection::new(StatusCode::UNAUTHORIZED, "who are you?")));
    let panics = async || -> () { panic!("expected") };
    let (_bound, dead) = crate::support::upstream::dead();
    for (group, code) in [
        (Group::new(), Code::Unimplemented),
        (Group::new().mount("/", build(Group::new())), Code::Unimplemented),
        (Group::new().route(notes_route().layer(refuses)), Code::Unauthenticated),
        (Group::new().post("/{*any}", panics), Code::Unknown),
        (Group::new().post("/{*any}", std::future::pending::<()>), Code::Unavailable),
        (Group::new().mount("/", crate::support::upstream::to(&[dead])), Code::Unavailable),
    ] {
        for format in formats() {
            let channel = channel(build(format.layer(defaults()).merge(group.clone()))).await;
            for call in CALLS {
                let status = call.make(&channel, paced(&Note::default(), 1, SECOND)).await;
                assert_eq!(status.unwrap_err().code(), code, "{call:?}");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn only_a_failure_to_a_grpc_request_loses_its_body() {
    let reads = async |mut req: Request| req.json::<u8>().await.map(drop);
    let takes = async |mut req: Request| req.bytes().await;
    let own = async || (StatusCode::NOT_FOUND, "mine");
    for format in formats() {
        let router = build(
            format
                .layer(defaults().body_limit(4))
                .post("/", reads)
                .post("/bytes", takes)
                .post("/own", own),
        );
        for (media_type, is_grpc) in [
            ("application/grpc", true),
            ("Application/GRPC+proto; a=b", true),
            ("application/grpc-web-text", true),
            ("application/grpcx", false),
        ] {
            let headers = [("content-type", media_type), ("accept-encoding", "gzip")];
            for (line, body, status) in
                [("POST /", "1", 415), ("POST /bytes", "12345", 413), ("POST /a/../b", "", 400)]
            {
                let reply = send(&router, request(line, &headers, body)).await;
                assert_eq!(reply.bytes.is_empty(), is_grpc, "{media_type} {line}");
                assert_eq!(reply.header("content-type").is_none(), is_grpc, "{media_type} {line}");
                assert!(!is_grpc || reply.status == status, "{line}");
            }
        }
        assert_eq!(send(&router, request("POST /own", &[GRPC], ())).await.text, "mine");
    }

    let alone = Memory::serve(proxy_to(build(Group::new()), Http::Two), |it| it);
    let reply = alone.client(Http::Two).await.send(request("POST /../a", &[GRPC], ())).await;
    assert_eq!(reply.pair(), (400, ""));

    let server = Memory::serve(build(Group::new()), |it| it);
    let refused = request("POST /", &[GRPC, ("host", "a b")], ());
    assert_eq!(server.client(Http::One).await.send(refused).await.pair(), (400, ""));

    let outside = defaults().body_limit(4).layer(build(Group::new()));
    let too_long = request("POST /", &[GRPC, ("content-length", "5")], "12345");
    assert_eq!(Reply::read(outside.oneshot(too_long).await.unwrap()).await.pair(), (413, ""));

    let speaks_grpc = |_: &Rejection| [GRPC, ("grpc-status", "5")].into_response();
    let channel = channel(build(Group::new().format_errors(speaks_grpc))).await;
    let status = Call::Unary.make(&channel, failing(Code::Ok)).await.unwrap_err();
    assert_eq!(status.code(), Code::NotFound);
}

#[tokio::test(start_paused = true)]
async fn a_status_that_is_the_servers_fault_counts_in_the_log_and_the_breaker() {
    let guarded = || Group::new().layer(defaults()).layer(Breaker::new().random(|| 0.0));
    let logs = Logs::capture();
    for (code, logged, trips) in [
        (Code::Unknown, Some("UNKNOWN"), true),
        (Code::DeadlineExceeded, Some("DEADLINE_EXCEEDED"), true),
        (Code::Internal, Some("INTERNAL"), true),
        (Code::Unavailable, Some("UNAVAILABLE"), true),
        (Code::DataLoss, Some("DATA_LOSS"), true),
        (Code::Unimplemented, Some("UNIMPLEMENTED"), false),
        (Code::NotFound, None, false),
        (Code::ResourceExhausted, None, false),
    ] {
        for call in CALLS {
            let group = if code == Code::Internal { guarded() } else { guarded().data(Streaming) };
            for router in both_ways(group) {
                let channel = channel(router.clone()).await;
                let answers = join_all((0..12).map(|_| call.make(&channel, failing(code)))).await;
                assert!(answers.into_iter().all(|it| it.unwrap_err().code() == code), "{call:?}");
                let (log, kind) = (logs.take(), logged.map(|it| format!("error.type={it:?}")));
                let failures = log.matches(kind.as_deref().unwrap_or("error.type")).count();
                assert_eq!(failures, if logged.is_some() { 12 } else { 0 }, "{call:?} {log}");
                assert_eq!(is_tripped(&router).await, trips, "{call:?} {code:?}");
                logs.take();
            }
        }
    }
}

async fn is_tripped(router: &Router) -> bool {
    let post = || router.clone().oneshot(request("POST /test.Notes/Unary", &[GRPC], ()));
    join_all([post(), post()]).await.into_iter().any(|it| it.unwrap().status() == 503)
}

#[tokio::test(start_paused = true)]
async fn the_breaker_counts_an_open_stream_as_a_success_and_ignores_a_clients_deadline() {
    let group = Group::new().layer(Breaker::new().random(|| 0.0)).data(Streaming);
    for router in both_ways(group.clone()) {
        let channel = channel(router.clone()).await;
        let open = join_all((0..30).map(|_| Call::Bidirectional.make(&channel, failing(Code::Ok))));
        let some_fail = async {
            join_all((0..12).map(|_| Call::Unary.make(&channel, failing(Code::Internal)))).await;
            assert!(!is_tripped(&router).await);
        };
        tokio::select! {
            _ = open => panic!("they stay open"),
            () = some_fail => {}
        }
    }
    let router = build(group.fallback(async || [GRPC, ("grpc-status", "4")]));
    let hasty = || send(&router, request("POST /", &[GRPC, ("grpc-timeout", "1n")], ()));
    join_all((0..30).map(|_| hasty())).await;
    assert!(!is_tripped(&router).await);
}

#[tokio::test(start_paused = true)]
async fn at_shutdown_a_proxy_finishes_a_unary_call_and_sends_streams_elsewhere() {
    let slow = Note { text: vec![7; 3 << 20], code: 0, seconds: 20 };
    for call in CALLS {
        let [_, router] = both_ways(Group::new().layer(defaults()).data(Streaming));
        let server = Memory::serve(router, |it| it.with_graceful_shutdown(sleep(10 * SECOND)));
        let (start, server) = (Instant::now(), Arc::new(server));
        let note = if call.has_client_stream() { Note::default() } else { slow.clone() };
        let notes = paced(&note, 1, Duration::ZERO).chain(stream::pending()).boxed();
        let answer = call.make(&connect(server.clone()).await, notes).await;
        let seen = (answer.map(|it| it.len()).map_err(|it| it.code()), start.elapsed().as_secs());
        let expected = if call == Call::Unary { (Ok(1), 20) } else { (Err(Code::Unavailable), 11) };
        assert_eq!(seen, expected, "{call:?}");
        sleep(6 * SECOND).await;
        assert!(server.server.is_finished(), "{call:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_unary_call_whose_message_is_arriving_finishes_at_a_shutdown() {
    let proxy = proxy_to(assorted(), Http::Two);
    let router = build(Group::new().data(Streaming).mount("/", proxy));
    let running = Memory::serve(router, |it| it.with_graceful_shutdown(sleep(SECOND)));
    let mut client = http_2(Link::steady(20_000).to(running.open()), (65_535, 65_535)).await;
    let call = Request::post("http://a/read").header("content-type", "application/grpc");
    let (response, mut upload) = client.send_request(call.body(()).unwrap(), false).unwrap();
    let message = [&[0][..], &100_000_u32.to_be_bytes(), &vec![0; 100_000]].concat();
    upload.send_data(message.into(), true).unwrap();
    assert_eq!(take(response).await.unwrap().0, 200);
}

pub async fn check_health(address: std::net::SocketAddr) {
    let channel = tonic::transport::Endpoint::try_from(format!("http://{address}"))
        .unwrap()
        .connect()
        .await
        .unwrap();
    let mut client = HealthClient::new(channel);
    let ask = |service: &str| HealthCheckRequest { service: service.into() };
    assert_eq!(client.check(ask("")).await.unwrap().into_inner().status(), ServingStatus::Serving);
    assert_eq!(client.check(ask("other")).await.unwrap_err().code(), tonic::Code::NotFound);
    let mut watched = client.watch(ask("")).await.unwrap().into_inner();
    assert_eq!(watched.message().await.unwrap().unwrap().status(), ServingStatus::Serving);
}

pub fn health_route() -> Route {
    Route::service(
        Method::POST,
        "/grpc.health.v1.Health/{method}",
        tonic_health::server::health_reporter().1,
    )
}

#[tokio::test]
async fn grpc_shares_a_port_with_rest_and_a_fallback() {
    let layered = Group::new()
        .layer(defaults())
        .layer(TraceLayer::new_for_http())
        .layer(CorsLayer::permissive())
        .layer(CompressionLayer::new());
    let address =
        start(build(layered.route(health_route()).get("/u/{id}", echo).fallback(says("fallback"))))
            .await;
    check_health(address).await;
    assert_eq!(fetch(address, "GET /u/7").await.text, "/u/{id} id=7");
    assert_eq!(fetch(address, "GET /other").await.text, "fallback");
}
