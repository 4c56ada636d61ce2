//! Real servers and clients on loopback.

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use futures_util::{SinkExt, StreamExt};
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{
    AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream, Join, ReadBuf, ReadHalf,
    WriteHalf,
};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tower_trie::{Body, HttpService, Listener, Request, Response, Serve};

use super::{Reply, request};

pub async fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

pub async fn start(service: impl HttpService) -> SocketAddr {
    let (listener, address) = listen().await;
    tokio::spawn(tower_trie::serve(listener, service).into_future());
    address
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Http {
    One,
    Two,
}

pub const BOTH: [Http; 2] = [Http::One, Http::Two];

/// One connection.
pub enum Client {
    One(http1::SendRequest<Body>),
    Two(http2::SendRequest<Body>),
}

impl Client {
    pub async fn connect(address: SocketAddr, version: Http) -> Self {
        let stream = TcpStream::connect(address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        Self::over(stream, version).await
    }

    pub async fn over(
        io: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        version: Http,
    ) -> Self {
        let io = TokioIo::new(io);
        if version == Http::One {
            let (sender, connection) = http1::handshake(io).await.unwrap();
            tokio::spawn(connection.with_upgrades());
            return Self::One(sender);
        }
        let (sender, connection) = http2::handshake(TokioExecutor::new(), io).await.unwrap();
        tokio::spawn(connection);
        Self::Two(sender)
    }

    /// Puts the host where each version wants it.
    pub async fn try_send(&mut self, mut request: Request) -> hyper::Result<Response<Incoming>> {
        let host = request.headers_mut().remove("host").unwrap_or("localhost".parse().unwrap());
        match self {
            Self::One(sender) => {
                request.headers_mut().insert("host", host);
                sender.ready().await?;
                sender.send_request(request).await
            }
            Self::Two(sender) => {
                *request.uri_mut() =
                    format!("http://{}{}", host.to_str().unwrap(), request.uri()).parse().unwrap();
                sender.ready().await?;
                sender.send_request(request).await
            }
        }
    }

    pub async fn send(&mut self, request: Request) -> Reply {
        Reply::read(self.try_send(request).await.unwrap()).await
    }

    pub async fn call(&mut self, line: &str) -> Reply {
        self.send(request(line, &[], ())).await
    }
}

/// One request on a new HTTP/1.1 connection.
pub async fn fetch(address: SocketAddr, line: &str) -> Reply {
    Client::connect(address, Http::One).await.call(line).await
}

/// Sends bytes as they are, and reads until the server closes.
pub async fn raw(address: SocketAddr, bytes: &str) -> String {
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(bytes.as_bytes()).await.unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).await.unwrap();
    String::from_utf8_lossy(&answer).into_owned()
}

pub async fn websocket_echo(req: Request) -> impl tower_trie::IntoResponse {
    use tokio_tungstenite::tungstenite::{
        handshake::server::create_response_with_body, protocol::Role,
    };

    let response = create_response_with_body(&req, Body::empty).unwrap();
    tokio::spawn(async {
        let io = TokioIo::new(hyper::upgrade::on(req).await.unwrap());
        let (sink, stream) =
            tokio_tungstenite::WebSocketStream::from_raw_socket(io, Role::Server, None)
                .await
                .split();
        stream.forward(sink).await
    });
    response
}

pub async fn assert_websocket_echoes(url: &str) {
    let (mut socket, _) = tokio_tungstenite::connect_async(url).await.unwrap();
    // The second comes after the timeouts that the tests set.
    for (text, millis) in [("one", 0), ("two", 1200)] {
        tokio::time::sleep(std::time::Duration::from_millis(millis)).await;
        socket.send(text.into()).await.unwrap();
        assert_eq!(socket.next().await.unwrap().unwrap(), text.into());
    }
}

/// Hands out what a test sends it, so that the clock can be paused.
pub struct Scripted(pub mpsc::UnboundedReceiver<std::io::Result<DuplexStream>>);

impl Listener for Scripted {
    type Io = DuplexStream;

    async fn accept(&mut self) -> std::io::Result<(DuplexStream, Option<SocketAddr>)> {
        match self.0.recv().await {
            Some(accepted) => Ok((accepted?, None)),
            None => std::future::pending().await,
        }
    }
}

/// A listener whose connections can be counted.
pub struct Counted(Scripted, Weak<()>);

/// A pipe's reading half, which holds a count until it is dropped.
pub struct Holding(ReadHalf<DuplexStream>, #[expect(dead_code)] Option<Arc<()>>);

impl AsyncRead for Holding {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<std::io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl Listener for Counted {
    type Io = Join<Holding, WriteHalf<DuplexStream>>;

    async fn accept(&mut self) -> std::io::Result<(Self::Io, Option<SocketAddr>)> {
        let (reader, writer) = tokio::io::split(self.0.accept().await?.0);
        Ok((tokio::io::join(Holding(reader, self.1.upgrade()), writer), None))
    }
}

/// A server in memory, for tests on the paused clock.
pub struct Memory {
    script: mpsc::UnboundedSender<std::io::Result<DuplexStream>>,
    count: Arc<()>,
    pub server: tokio::task::JoinHandle<std::io::Result<()>>,
}

impl Memory {
    pub fn serve<S: HttpService>(
        service: S,
        set: impl FnOnce(Serve<Counted, S>) -> Serve<Counted, S>,
    ) -> Self {
        let (script, accepted) = mpsc::unbounded_channel();
        let count = Arc::new(());
        let server =
            set(tower_trie::serve(Counted(Scripted(accepted), Arc::downgrade(&count)), service));
        Self { script, count, server: tokio::spawn(server.into_future()) }
    }

    pub fn open(&self) -> DuplexStream {
        self.open_with(1 << 16)
    }

    /// With buffers of that size.
    pub fn open_with(&self, buffer: usize) -> DuplexStream {
        let (ours, theirs) = tokio::io::duplex(buffer);
        self.script.send(Ok(theirs)).unwrap();
        ours
    }

    /// How many of the connections that it has accepted the server still holds.
    pub fn open_count(&self) -> usize {
        Arc::strong_count(&self.count) - 1
    }

    pub async fn write(&self, bytes: &str) -> DuplexStream {
        let mut stream = self.open();
        stream.write_all(bytes.as_bytes()).await.unwrap();
        stream
    }

    pub async fn client(&self, version: Http) -> Client {
        Client::over(self.open(), version).await
    }
}
