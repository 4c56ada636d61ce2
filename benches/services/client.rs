//! Sends one request again and again to a service, with no socket.

use std::convert::Infallible;
use std::fmt::Debug;
use std::hint::black_box;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::header::{ACCEPT, CONTENT_TYPE, HOST};
use http::{HeaderName, HeaderValue, Method, Request, Response, StatusCode, Uri};
use http_body::{Frame, SizeHint};
use http_body_util::BodyExt;
use tokio::runtime::{Builder, Runtime};
use tower::{Service, ServiceExt};
use tower_trie::{Group, Router};

/// A longer body arrives in chunks of this size, as it would from a socket.
const CHUNK_LEN: usize = 64 << 10;

/// One line of the table: two services that must give the same response to a request.
pub struct Row {
    pub name: &'static str,
    pub ours: Box<dyn Client>,
    pub theirs: Box<dyn Client>,
}

impl Row {
    pub fn new(
        name: &'static str,
        request: TestRequest,
        ours: Group,
        theirs: axum::Router,
    ) -> Self {
        let ours = Router::new(ours).expect("valid routes");
        Self { name, ours: request.to_ours(ours), theirs: request.to_axum(theirs.with_state(())) }
    }

    /// Warms both services up, and panics unless their responses have the same body.
    pub fn check(&mut self) {
        let [ours, theirs] = [&mut self.ours, &mut self.theirs].map(|client| {
            client.send(3);
            client.response_body()
        });
        let start = |body: &[u8]| body[..body.len().min(300)].escape_ascii().to_string();
        assert!(ours == theirs, "{}: {} is not {}", self.name, start(&ours), start(&theirs));
    }
}

/// A request, and the status that its response must have.
#[derive(Clone)]
pub struct TestRequest {
    method: Method,
    uri: Uri,
    headers: Vec<(HeaderName, HeaderValue)>,
    body: Bytes,
    status: StatusCode,
}

impl TestRequest {
    pub fn new(method: Method, uri: &str, status: StatusCode) -> Self {
        let uri = uri.parse().expect("a URI");
        let request = Self { method, uri, headers: Vec::new(), body: Bytes::new(), status };
        request.header(HOST, "api.example.com")
    }

    pub fn get(uri: &str) -> Self {
        Self::new(Method::GET, uri, StatusCode::OK).header(ACCEPT, "application/json")
    }

    pub fn post(uri: &str, content_type: &'static str, body: impl Into<Bytes>) -> Self {
        let request = Self::new(Method::POST, uri, StatusCode::OK);
        Self { body: body.into(), ..request.header(CONTENT_TYPE, content_type) }
    }

    /// Sets a header. Its value is static, so that cloning it for each request costs little.
    pub fn header(mut self, name: HeaderName, value: &'static str) -> Self {
        self.headers.retain(|(existing, _)| *existing != name);
        self.headers.push((name, HeaderValue::from_static(value)));
        self
    }

    pub fn expecting(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    pub fn with_method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    pub fn to_ours(&self, service: impl TestService<tower_trie::Body>) -> Box<dyn Client> {
        self.to(service, tower_trie::Body::new)
    }

    pub fn to_axum(&self, service: impl TestService<axum::body::Body>) -> Box<dyn Client> {
        self.to(service, axum::body::Body::new)
    }

    fn to<B: TestBody>(
        &self,
        service: impl TestService<B>,
        wrap_body: fn(ChunkedBody) -> B,
    ) -> Box<dyn Client> {
        let runtime = Builder::new_current_thread().enable_time().build().expect("a runtime");
        Box::new(ServiceClient { service, request: self.clone(), wrap_body, runtime })
    }

    fn build<B: TestBody>(&self, wrap_body: fn(ChunkedBody) -> B) -> Request<B> {
        let mut request = Request::new(match self.body.len() {
            0 => B::default(),
            1..=CHUNK_LEN => self.body.clone().into(),
            _ => wrap_body(ChunkedBody(self.body.clone())),
        });
        (*request.method_mut(), *request.uri_mut()) = (self.method.clone(), self.uri.clone());
        for (name, value) in &self.headers {
            request.headers_mut().insert(name, value.clone());
        }
        request
    }
}

/// The body type of either router.
pub trait TestBody:
    http_body::Body<Data = Bytes, Error: Debug> + Default + From<Bytes> + Unpin + 'static
{
}

impl TestBody for tower_trie::Body {}
impl TestBody for axum::body::Body {}

pub trait TestService<B>:
    Service<Request<B>, Response = Response<B>, Error = Infallible> + 'static
{
}

impl<B, S> TestService<B> for S where
    S: Service<Request<B>, Response = Response<B>, Error = Infallible> + 'static
{
}

/// A service together with the request that is sent to it. Both methods panic on an unexpected status.
pub trait Client {
    /// Sends the request `count` times, and reads each response to its end.
    fn send(&mut self, count: u32);

    /// Sends the request once, and returns the response's body.
    fn response_body(&mut self) -> Vec<u8>;
}

struct ServiceClient<S, B> {
    service: S,
    request: TestRequest,
    wrap_body: fn(ChunkedBody) -> B,
    runtime: Runtime,
}

impl<S: TestService<B>, B: TestBody> ServiceClient<S, B> {
    fn run(&mut self, count: u32, on_data: &mut dyn FnMut(&[u8])) {
        self.runtime.block_on(async {
            for _ in 0..count {
                let request = black_box(self.request.build(self.wrap_body));
                let Ok(mut response) = (&mut self.service).oneshot(request).await;
                assert_eq!(response.status(), self.request.status, "{}", self.request.uri);
                while let Some(frame) = response.body_mut().frame().await {
                    on_data(&frame.expect("a whole body").into_data().unwrap_or_default());
                }
            }
        });
    }
}

impl<S: TestService<B>, B: TestBody> Client for ServiceClient<S, B> {
    fn send(&mut self, count: u32) {
        self.run(count, &mut |data| _ = black_box(data));
    }

    fn response_body(&mut self) -> Vec<u8> {
        let mut body = Vec::new();
        self.run(1, &mut |data| body.extend_from_slice(data));
        body
    }
}

/// A body of known length that yields `CHUNK_LEN` bytes at a time.
struct ChunkedBody(Bytes);

impl http_body::Body for ChunkedBody {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let len = self.0.len().min(CHUNK_LEN);
        Poll::Ready((len > 0).then(|| Ok(Frame::data(self.0.split_to(len)))))
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.0.len() as u64)
    }
}
