//! Under `defaults()`, a body that fails is answered as that failure, whoever reads it.

use axum::extract::multipart::MultipartError;
use axum::extract::{DefaultBodyLimit, Multipart};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::StatusCode;
use tower_http::cors::CorsLayer;
use tower_trie::axum::handler;
use tower_trie::middleware::defaults;
use tower_trie::typed::Axum;
use tower_trie::{Body, Group, Request, RequestExt, Route, problem_json};

use crate::support::net::{BOTH, Memory};
use crate::support::*;

const START: &str = "--b\r\nContent-Disposition: form-data; name=\"a\"\r\n\r\n";
const TYPE: (&str, &str) = ("content-type", "multipart/form-data; boundary=b");
const READERS: [&str; 7] =
    ["adapted", "argument", "unlimited", "bytes", "mounted/parts", "mounted/bytes", "careless"];

async fn parts(mut form: Multipart) -> Result<(), MultipartError> {
    while let Some(field) = form.next_field().await? {
        field.bytes().await?;
    }
    Ok(())
}

fn readers() -> Group {
    use axum::response::IntoResponse;
    use axum::routing::post as axum_post;

    let mounted = axum::Router::new()
        .route("/parts", axum_post(parts))
        .route("/bytes", axum_post(async |_: Bytes| {}));
    let argument = async |Axum(form): Axum<Multipart>| parts(form).await.into_response();
    Group::new()
        .layer(defaults())
        .layer(CorsLayer::permissive())
        .format_errors(problem_json)
        .post("/adapted", handler(parts, ()))
        .post("/argument", argument)
        .route(Route::post("/unlimited", handler(parts, ())).layer(DefaultBodyLimit::disable()))
        .post("/bytes", handler(async |_: Bytes| {}, ()))
        .mount("/mounted", mounted)
        .post("/careless", async |mut req: Request| {
            req.bytes().await.map(drop).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
        })
}

fn upload(kibibytes: usize) -> Vec<Vec<u8>> {
    [vec![START.into()], vec![vec![b'x'; 1024]; kibibytes], vec!["\r\n--b--\r\n".into()]].concat()
}

#[tokio::test]
async fn a_body_over_the_limit_is_a_413_and_a_broken_body_a_400() {
    let router = build(readers());
    let (plain, packed) = (&[TYPE][..], &[TYPE, ("content-encoding", "gzip")][..]);
    for reader in READERS {
        let line = format!("POST /{reader}");
        let broken = stream::iter([Ok(START), Err(std::io::Error::other("reset"))]);
        for (case, headers, body, status) in [
            ("fits", plain, chunks(upload(1024)), 200),
            ("too large", plain, chunks(upload(3072)), 413),
            ("too large unpacked", packed, gzip(&upload(3072).concat()).into(), 413),
            ("no gzip", packed, upload(1).concat().into(), 400),
            ("reset", plain, Body::from_stream(broken), 400),
        ] {
            let reply = send(&router, request(&line, headers, body)).await;
            assert_eq!(reply.status, status, "{reader}, {case}: {}", reply.text);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_stalled_body_is_a_408() {
    let stall = std::time::Duration::from_secs(5);
    let server = Memory::serve(build(readers()), |it| it.stall_timeout(stall));
    for (reader, version) in READERS.into_iter().flat_map(|it| BOTH.map(|version| (it, version))) {
        let body = stream::iter([Ok::<_, std::io::Error>(START)]).chain(stream::pending());
        let request = request(&format!("POST /{reader}"), &[TYPE], Body::from_stream(body));
        assert_eq!(server.client(version).await.send(request).await.status, 408, "{reader}");
    }
}

#[tokio::test]
async fn the_response_has_the_groups_format_and_keeps_the_layers_headers() {
    let reply =
        send(&build(readers()), request("POST /adapted", &[TYPE], chunks(upload(3072)))).await;
    assert_eq!(reply.header("content-type"), Some("application/problem+json"));
    assert_eq!(reply.header("access-control-allow-origin"), Some("*"));
    assert!(reply.text.contains("the body is over 2097152 bytes"), "{}", reply.text);
}

#[tokio::test]
async fn a_more_specific_response_or_a_panics_500_is_not_replaced() {
    let group = Group::new().layer(defaults().body_limit(10)).post(
        "/{status}",
        async |mut req: Request| {
            assert!(req.bytes().await.is_err());
            StatusCode::from_u16(req.param("status").unwrap()).unwrap()
        },
    );
    let router = build(group);
    for (path, status) in [("202", 202), ("422", 422), ("503", 503), ("500", 413), ("panic", 500)] {
        let reply = send(&router, request(&format!("POST /{path}"), &[], chunks(upload(1)))).await;
        assert_eq!(reply.status, status, "{path}");
    }
}
