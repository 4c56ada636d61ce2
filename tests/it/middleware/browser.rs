//! CORS as a real browser enforces it, and uploads as it and curl send them. `.ci/browser` runs this.

use std::process::Stdio;
use std::time::Duration;

use http::{HeaderName, HeaderValue, Method};
use tempfile::TempDir;
use tokio::process::{Child, Command};
use tower::timeout::TimeoutLayer;
use tower_http::cors::CorsLayer;
use tower_trie::middleware::defaults;
use tower_trie::typed::{Form, Multipart};
use tower_trie::{Group, Rejection, Request, RequestExt, Route};

use crate::support::net::{listen, start};
use crate::support::*;

/// The browser, and the folder of its profile.
fn open(url: &str) -> (Child, TempDir) {
    let profile = tempfile::tempdir().unwrap();
    let is_root =
        std::process::Command::new("id").arg("-u").output().is_ok_and(|it| it.stdout == b"0\n");
    let browser = Command::new(std::env::var("CHROMIUM").unwrap_or("chromium".into()))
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
        .arg(url)
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .spawn()
        .expect("Chromium, on the PATH or in CHROMIUM");
    (browser, profile)
}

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
        .get("/", async || ([("content-type", "text/html")], PAGE))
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
    let slow = Route::put("/slow", std::future::pending::<()>)
        .layer(TimeoutLayer::new(Duration::from_millis(50)));
    let api = Group::new()
        .nest("/group", group.route(slow))
        .route(Route::put("/one", shows).layer(cors))
        .put("/closed", shows);
    let api = start(build(api)).await;

    let _browser = open(&format!("http://{origin}/?api=http://{api}"));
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

#[derive(Debug, serde::Deserialize)]
#[expect(dead_code, reason = "it is only shown")]
struct Note {
    title: String,
    #[serde(default)]
    tags: Vec<u8>,
}

/// Each field, with the length and the sum of its bytes.
async fn describe(mut form: Multipart) -> Result<String, Rejection> {
    let mut lines = Vec::new();
    while let Some(field) = form.next_field().await? {
        let head =
            format!("{:?} {:?} {:?}", field.name(), field.raw_file_name(), field.content_type());
        let bytes = field.bytes().await?;
        let sum: u64 = bytes.iter().copied().map(u64::from).sum();
        lines.push(format!("{head} {} {sum}", bytes.len()));
    }
    Ok(lines.join("\n"))
}

fn uploads() -> Group {
    Group::new()
        .layer(defaults())
        .post("/parts", describe)
        .post("/form", async |Form(note): Form<Note>| format!("{note:?}"))
}

const UPLOADS: &str = r#"<!doctype html><meta charset="utf-8"><iframe name="answer"></iframe>
<form method="post" action="/parts" enctype="multipart/form-data" target="answer">
  <input name="title" value="a&amp;b=é+%41"><input type="file" name="unchosen">
</form><script type="module">
const lines = [], form = document.forms[0], frame = document.querySelector("iframe");
const send = async (path, body, headers) => {
  const response = await fetch(path, { method: "POST", body, headers });
  lines.push(`${response.status} ${await response.text()}`.trim());
};
const data = new FormData(form);
data.append("tags[]", 1);
data.append("tags[]", 2);
data.append('a"b', new File([new Uint8Array(1 << 20).fill(255)], '../é "x";\\', { type: "image/png" }));
data.append("empty", new File([], "empty.txt"));
await send("/parts", data);
await send("/form", data);
await send("/parts", new FormData());
await send("/form", data, { "content-type": "multipart/form-data" });
data.append("large", new Blob([new Uint8Array(2 << 20)]));
await send("/parts", data);
await new Promise(done => { frame.onload = done; form.submit(); });
lines.push(frame.contentDocument.body.textContent);
await fetch("/report", { method: "POST", body: lines.join("\n") });
</script>"#;

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_form_and_a_scripts_form_data_are_read() {
    let (report, mut reports) = tokio::sync::mpsc::unbounded_channel();
    let site = uploads()
        .get("/", async || tower_trie::Html(UPLOADS))
        .post("/report", async move |text: String| report.send(text).unwrap());
    let _browser = open(&format!("http://{}/", start(build(site)).await));

    let report =
        tokio::time::timeout(Duration::from_secs(120), reports.recv()).await.unwrap().unwrap();
    let expected = r#"200 "title" None None 10 839
"tags[]" None None 1 49
"tags[]" None None 1 50
"a\"b" Some("../é \"x\";\\") Some("image/png") 1048576 267386880
"empty" Some("empty.txt") Some("application/octet-stream") 0 0
200 Note { title: "a&b=é+%41", tags: [1, 2] }
200
400 bad form: its `Content-Type` has no `boundary`; leave that header to whatever writes the body
413 the body is over 2097152 bytes
"title" None None 10 839"#;
    assert_eq!(report, expected);
}

#[tokio::test]
#[ignore = "needs curl"]
async fn curls_forms_are_read() {
    let (address, folder) = (start(build(uploads())).await, tempfile::tempdir().unwrap());
    std::fs::write(folder.path().join("é \"x\".txt"), vec![1; 1_500_000]).unwrap();
    std::fs::write(folder.path().join("large"), vec![1; 3 << 20]).unwrap();
    let (file, chunked) = (r#"f=@"é \"x\".txt""#, "Transfer-Encoding: chunked");
    let described = r#""f" Some("é \"x\".txt") Some("text/plain") 1500000 1500000 200"#;
    for (path, arguments, expected) in [
        ("parts", &["-F", file][..], described),
        ("parts", &["-F", file, "--form-escape"], described),
        ("parts", &["-F", file, "-H", chunked], described),
        ("parts", &["-F", file, "--http2-prior-knowledge"], described),
        (
            "form",
            &["-F", "title=a&b", "-F", file, "-F", "tags=1,2"],
            r#"Note { title: "a&b", tags: [1, 2] } 200"#,
        ),
        ("parts", &["-F", "f=@large"], "the body is over 2097152 bytes 413"),
        ("parts", &["-F", "f=@large", "-H", chunked], "the body is over 2097152 bytes 413"),
        (
            "parts",
            &["-d", "a=1"],
            "the body must be sent with `Content-Type: multipart/form-data` 415",
        ),
    ] {
        let mut curl = Command::new("curl");
        curl.args(["-sS", "--noproxy", "*", "-w", " %{http_code}"]).args(arguments);
        let output = curl
            .arg(format!("http://{address}/{path}"))
            .current_dir(&folder)
            .output()
            .await
            .unwrap();
        assert_eq!(
            String::from_utf8_lossy(&output.stdout).replace('\n', ""),
            expected,
            "{arguments:?}"
        );
    }
}
