//! A user's program, which `.ci/platforms.py` builds with the oldest Rust and for other platforms.

use std::collections::BTreeMap;
use std::path::Component;

use futures_util::FutureExt;
use http_body_util::BodyExt;
use tower::ServiceExt;
use tower_trie::http::Method;
use tower_trie::middleware::{Next, from_fn};
use tower_trie::openapi::{Info, described};
use tower_trie::typed::{Data, Form, Json, Path, Query};
use tower_trie::{Body, Group, Reloadable, Request, Router};

type Numbers = BTreeMap<String, u8>;

struct Greeting {
    word: &'static str,
}

async fn greet(greeting: Data<Greeting>, Path(name): Path<String>) -> String {
    format!("{}, {name}!", greeting.word)
}

async fn add(Query(query): Query<Numbers>, Json(body): Json<Numbers>) -> Json<u8> {
    Json(query.values().chain(body.values()).sum())
}

fn app() -> Group {
    Group::new()
        .data(Greeting { word: "Hello" })
        .layer(from_fn(async |req: Request, next: Next| next.run(req).await))
        .get("/hello/{name}", greet)
        .post("/a-long-segment/add", described(add))
        .post("/form", async |Form(it): Form<Numbers>| Json(it))
        .get("/{language:[a-z]{2}}/{*page}", async |Path(it): Path<(String, String)>| Json(it))
}

/// With no runtime and no clock, as on wasm32.
fn answers_in_process() {
    let router = Reloadable::new(Router::new(app()).unwrap());
    let on_windows_only = if cfg!(windows) { 400 } else { 200 };
    for (method, target, status, text) in [
        ("GET", "/hello/w%C3%B6rld", 200, "Hello, wörld!"),
        ("POST", "/a-long-segment/add?a=1", 200, "42"),
        ("POST", "/a-long-segment/add?a=many", 400, "field `a`"),
        ("GET", "/de/a/b", 200, r#"["de","a/b"]"#),
        ("GET", "/de/..%5Cx", on_windows_only, ""),
        ("GET", "/de/C:/x", on_windows_only, ""),
        ("GET", "/hello/C:x", 200, "C:x"),
        ("GET", "/hello/world/", 308, ""),
        ("PUT", "/hello/world", 405, ""),
        ("GET", "/missing", 404, ""),
    ] {
        let request = Request::builder().method(method).uri(target);
        let request = request.header("content-type", "application/json");
        let request = request.body(Body::from(r#"{"b":41}"#)).unwrap();
        let response = router.clone().oneshot(request).now_or_never().unwrap().unwrap();
        assert_eq!(response.status(), status, "{target}");
        let body = response.into_body().collect().now_or_never().unwrap().unwrap().to_bytes();
        assert!(String::from_utf8_lossy(&body).contains(text), "{target}: {body:?}");
    }

    let form = "--x\r\ncontent-disposition: form-data; name=\"a\"\r\n\r\n1\r\n--x--\r\n";
    let request = Request::post("/form").header("content-type", "multipart/form-data; boundary=x");
    let response = router.oneshot(request.body(Body::from(form)).unwrap()).now_or_never();
    assert_eq!(response.unwrap().unwrap().status(), 200);
}

fn describes_itself() {
    let document = Router::new(app()).unwrap().openapi(Info::new("Platforms", "1"));
    let response = &document["paths"]["/a-long-segment/add"]["post"]["responses"]["200"];
    assert_eq!(response["content"]["application/json"]["schema"]["maximum"], 255);
}

/// By this platform's own reading of a path.
fn no_value_leads_out_of_a_directory() {
    let pieces = ["/", "%2F", "\\", "%5c", "..", ".", "C:", "c%3A", "x"];
    for pattern in ["/{*all}", "/{one}/{*all}", "/x{*all}", "/{*all}/x", "/{one}.{other}"] {
        let router = Router::new(Group::new().get(pattern, || async {})).unwrap();
        let (mut paths, mut served) = (vec![String::from("/")], 0);
        for _ in 0..4 {
            paths = paths.iter().flat_map(|it| pieces.map(|last| format!("{it}{last}"))).collect();
            for path in &paths {
                let Some(found) = router.lookup(&Method::GET, path) else { continue };
                for (name, value) in found.params() {
                    let leads_out =
                        |part| !matches!(part, Component::Normal(_) | Component::CurDir);
                    assert!(name == "all" || !value.contains(std::path::is_separator), "{path}");
                    let mut parts = std::path::Path::new(value).components();
                    assert!(!parts.any(leads_out), "{pattern} takes {value} from {path}");
                }
                served += 1;
            }
        }
        assert!(served > 10, "{pattern}");
    }
}

#[cfg(not(target_family = "wasm"))]
#[tokio::main(flavor = "current_thread")]
async fn answers_over_a_socket() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::{TcpListener, TcpStream};

    let app = Group::new().layer(tower_trie::middleware::defaults()).merge(app());
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    tokio::spawn(tower_trie::serve(listener, Router::new(app).unwrap()).into_future());

    let request = b"GET /hello/world HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n";
    client.write_all(request).await.unwrap();
    let mut answer = String::new();
    client.read_to_string(&mut answer).await.unwrap();
    assert!(answer.contains("x-request-id") && answer.ends_with("Hello, world!"), "{answer}");
}

fn main() {
    answers_in_process();
    describes_itself();
    no_value_leads_out_of_a_directory();
    #[cfg(not(target_family = "wasm"))]
    answers_over_a_socket();
}
