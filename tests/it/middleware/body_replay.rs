//! A body that a layer has read is still there for what lies further in.

use http_body_util::BodyExt;
use tower_trie::middleware::{Next, before, from_fn};
use tower_trie::{Body, BodyError, BodyLimit, Group, Request, RequestExt, Route};

use crate::support::bodies::with_trailers;
#[cfg(feature = "full")]
use crate::support::upstream::{to, upstream};
use crate::support::*;

async fn streams(req: Request) -> Result<String, BodyError> {
    let body = req.into_body().collect().await?;
    Ok(format!("{:?} {:?}", body.trailers().cloned(), body.to_bytes()))
}

#[cfg(feature = "full")]
#[tokio::test]
async fn handlers_services_and_proxies_get_the_same_bytes_again() {
    let ours = from_fn(async |mut req: Request, next: Next| {
        assert_eq!(req.bytes().await.ok(), req.bytes().await.ok());
        next.run(req).await
    });
    let foreign = axum::middleware::from_fn(
        async |req: axum::extract::Request, next: axum::middleware::Next| {
            let mut req = req.map(Body::new);
            assert_eq!(req.bytes().await.ok(), req.bytes().await.ok());
            next.run(req.map(axum::body::Body::new)).await
        },
    );
    let form =
        async |mut req: Request| req.form::<Vec<(String, u8)>>().await.map(|it| format!("{it:?}"));
    let routes = Group::new()
        .post("/form", form)
        .post("/streams", streams)
        .route(Route::post("/small", streams).data(BodyLimit(2)))
        .mount("/axum", axum::Router::new().fallback(async |text: String| text))
        .mount("/proxy", to(&[upstream(streams).await]));
    for group in [routes.clone().layer(ours), routes.layer(tower_trie::axum::layer(foreign))] {
        let router = build(group);
        for (path, expected) in [
            ("form", (200, r#"[("a", 1)]"#)),
            ("streams", (200, r#"None b"a=1""#)),
            ("axum", (200, "a=1")),
            ("proxy", (200, r#"None b"a=1""#)),
            ("small", (413, "the body is over 2 bytes\n")),
        ] {
            let (line, body) = (format!("POST /{path}"), chunks([b"a=".into(), b"1".into()]));
            let post =
                request(&line, &[("content-type", "application/x-www-form-urlencoded")], body);
            assert_eq!(send(&router, post).await.pair(), expected, "{path}");
        }
        let post = request("POST /streams", &[], with_trailers(&[("sum", "42")]));
        assert_eq!(send(&router, post).await.text, r#"Some({"sum": "42"}) b"body""#);
    }
}

#[tokio::test]
async fn a_body_that_a_layer_has_replaced_is_the_one_that_is_read() {
    for text in ["new", ""] {
        let replaces = before(async move |mut req: Request| {
            req.bytes().await.map(|_| req.map(|_| Body::from(text)))
        });
        let router = build(
            Group::new().layer(replaces).post("/", async |mut req: Request| req.bytes().await),
        );
        assert_eq!(send(&router, request("POST /", &[], "old")).await.text, text);
    }
}
