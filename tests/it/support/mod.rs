pub mod alloc;
pub mod assorted;
pub mod bodies;
#[cfg(feature = "full")]
pub mod described;
pub mod link;
pub mod logs;
pub mod model;
pub mod net;
#[cfg(feature = "full")]
pub mod pipe;
pub mod random;
pub mod recorder;
pub mod spec;
#[cfg(feature = "full")]
pub mod upstream;
pub mod when;
pub mod wire;

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, StatusCode};
use http_body_util::BodyExt;
use tower::{Service, ServiceExt};
use tower_trie::middleware::{Next, from_fn};
use tower_trie::{Body, Group, Handler, HttpLayer, Request, RequestExt, Response, Router};

/// Returns a fifth of `full`, or all of it if the variable `THOROUGH` is set, as in `.ci/run`.
/// The slowest tests use it for their number of seeds or the size of their input.
pub fn scaled(full: usize) -> usize {
    if std::env::var_os("THOROUGH").is_some() { full } else { full.div_ceil(5) }
}

pub fn build(group: Group) -> Router {
    Router::new(group).unwrap()
}

pub fn build_error(group: Group) -> String {
    Router::new(group).unwrap_err().to_string()
}

#[track_caller]
pub fn assert_says(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in: {text}");
    }
}

/// A request from a line such as `GET /path`.
pub fn request(line: &str, headers: &[(&str, &str)], body: impl Into<Body>) -> Request {
    let (method, target) = line.split_once(' ').unwrap();
    let builder = Request::builder().method(method).uri(target);
    let builder =
        headers.iter().fold(builder, |it, (name, value)| it.header(*name, value.as_bytes()));
    builder.body(body.into()).unwrap()
}

#[derive(Debug)]
pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub bytes: Bytes,
    pub text: String,
}

impl Reply {
    pub async fn read<B>(response: Response<B>) -> Self
    where
        B: http_body::Body<Error: std::fmt::Debug>,
    {
        let (parts, body) = response.into_parts();
        let bytes = body.collect().await.unwrap().to_bytes();
        let text = String::from_utf8_lossy(&bytes).into_owned();
        Self { status: parts.status, headers: parts.headers, bytes, text }
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    /// The names in all the lines of `Vary`, sorted.
    pub fn vary(&self) -> Vec<&str> {
        let lines = self.headers.get_all("vary").iter().map(|it| it.to_str().unwrap());
        let mut names = Vec::from_iter(lines.flat_map(|it| it.split(',')).map(str::trim));
        names.sort_unstable();
        names
    }

    pub fn pair(&self) -> (u16, &str) {
        (self.status.as_u16(), &self.text)
    }
}

pub async fn send<S, B>(service: &S, request: Request) -> Reply
where
    S: Service<Request, Response = Response<B>, Error: std::fmt::Debug> + Clone,
    B: http_body::Body<Error: std::fmt::Debug>,
{
    Reply::read(service.clone().oneshot(request).await.unwrap()).await
}

pub async fn call<S, B>(service: &S, line: &str) -> Reply
where
    S: Service<Request, Response = Response<B>, Error: std::fmt::Debug> + Clone,
    B: http_body::Body<Error: std::fmt::Debug>,
{
    send(service, request(line, &[], ())).await
}

pub fn says(text: &'static str) -> impl Handler {
    move |_: Request| async move { text }
}

/// Answers with the pattern and the parameters, as in `/u/{id} id=7`.
pub async fn echo(req: Request) -> String {
    let pattern = req.route().map_or("miss", |route| route.pattern()).to_owned();
    req.params().into_iter().fold(pattern, |text, (name, value)| format!("{text} {name}={value}"))
}

pub fn chunks(chunks: impl IntoIterator<Item = Vec<u8>, IntoIter: Send + 'static>) -> Body {
    Body::from_stream(futures_util::stream::iter(chunks.into_iter().map(Ok::<_, std::io::Error>)))
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}

/// Records who saw a request, in order.
#[derive(Clone, Default)]
pub struct Trail(Arc<Mutex<Vec<String>>>);

impl Trail {
    pub fn push(&self, entry: impl ToString) {
        self.0.lock().unwrap().push(entry.to_string());
    }

    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    pub fn layer(&self, id: &str) -> impl HttpLayer + use<> {
        let (trail, id) = (self.clone(), id.to_owned());
        from_fn(move |req, next: Next| {
            trail.push(id);
            next.run(req)
        })
    }

    /// The trail of one request.
    pub async fn of(&self, router: &Router, line: &str) -> Vec<String> {
        call(router, line).await;
        self.take()
    }
}

/// Counts how many requests are in its handlers at once. Each stays for a second.
#[derive(Clone, Default)]
pub struct Gauge(Arc<(AtomicUsize, AtomicUsize)>);

impl Gauge {
    pub async fn visit(self) {
        let (now, peak) = &*self.0;
        peak.fetch_max(now.fetch_add(1, SeqCst) + 1, SeqCst);
        tokio::time::sleep(Duration::from_secs(1)).await;
        now.fetch_sub(1, SeqCst);
    }

    pub fn handler(&self) -> impl Handler + use<> {
        let gauge = self.clone();
        move |_: Request| gauge.visit()
    }

    pub fn peak(&self) -> usize {
        self.0.1.load(SeqCst)
    }
}

pub fn github() -> impl Iterator<Item = (http::Method, &'static str, &'static str)> {
    include_str!("../../data/github-rest.tsv").lines().map(|line| {
        let [method, pattern, path] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        (method.parse().unwrap(), pattern, path)
    })
}

/// An argument that refuses every request.
pub struct FailedLogin;

impl tower_trie::typed::FromRequest for FailedLogin {
    type Needs = ();
    type Rejection = http::StatusCode;

    async fn from_request((): (), _: &mut Request) -> Result<Self, Self::Rejection> {
        Err(http::StatusCode::UNAUTHORIZED)
    }
}
