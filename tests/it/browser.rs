//! CORS as a real browser enforces it. `.ci/browser` runs this.

use std::process::Stdio;
use std::time::Duration;

use http::{HeaderName, HeaderValue, Method};
use tokio::process::Command;
use tower::timeout::TimeoutLayer;
use tower_http::cors::CorsLayer;
use tower_trie::{Group, Request, RequestExt, Route};

use crate::support::net::{listen, start};
use crate::support::*;

const PAGE: &str = r#"<!doctype html><script type="module">
const api = new URLSearchParams(location.search).get("api"), lines = [];
for (const path of ["/group/item", "/group/item/", "/group/missing", "/group/slow", "/one", "/one/", "/closed"]) {
  const line = await fetch(api + path, { method: "PUT", headers: { "x-custom": "sent" }, body: "kept" })
    .then(async response => `${response.status} ${await response.text()}`, () => "blocked");
  lines.push(`${path} ${line}`.trim());
}
await fetch("/report", { method: "POST", body: lines.join("\n") });
</script>"#;

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_cross_origin_fetch_gets_through_where_cors_allows_it() {
    let ((listener, origin), (report, mut reports)) =
        (listen().await, tokio::sync::mpsc::unbounded_channel());
    let site = Group::new()
        .get("/", async |_| ([("content-type", "text/html")], PAGE))
        .post("/report", async move |mut req: Request| {
            report.send(req.bytes().await.unwrap()).unwrap()
        });
    tokio::spawn(tower_trie::serve(listener, build(site)).into_future());

    let cors = CorsLayer::new()
        .allow_origin(HeaderValue::try_from(format!("http://{origin}")).unwrap())
        .allow_methods([Method::PUT])
        .allow_headers([HeaderName::from_static("x-custom")]);
    let shows = async |mut req: Request| {
        format!("{:?} {:?}", req.bytes().await.unwrap(), req.headers()["x-custom"])
    };
    let group = Group::new().layer(cors.clone()).put("/item", shows);
    let slow = Route::put("/slow", |_| std::future::pending::<()>())
        .layer(TimeoutLayer::new(Duration::from_millis(50)));
    let api = Group::new()
        .nest("/group", group.route(slow))
        .route(Route::put("/one", shows).layer(cors))
        .put("/closed", shows);
    let api = start(build(api)).await;

    let profile = tempfile::tempdir().unwrap();
    let is_root =
        std::process::Command::new("id").arg("-u").output().is_ok_and(|it| it.stdout == b"0\n");
    let _browser = Command::new(std::env::var("CHROMIUM").unwrap_or("chromium".into()))
        .args([
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-sync",
            "--no-proxy-server",
        ])
        .args([
            "--disable-background-networking",
            "--disable-component-update",
            "--remote-debugging-port=0",
        ])
        .arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        .args(is_root.then_some("--no-sandbox"))
        .arg(format!("--user-data-dir={}", profile.path().display()))
        .arg(format!("http://{origin}/?api=http://{api}"))
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .spawn()
        .expect("Chromium, on the PATH or in CHROMIUM");

    let report =
        tokio::time::timeout(Duration::from_secs(120), reports.recv()).await.unwrap().unwrap();
    let expected = r#"/group/item 200 b"kept" "sent"
/group/item/ 200 b"kept" "sent"
/group/missing 404
/group/slow 504
/one 200 b"kept" "sent"
/one/ 200 b"kept" "sent"
/closed blocked"#;
    assert_eq!(report, expected);
}
