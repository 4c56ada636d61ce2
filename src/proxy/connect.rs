//! Connections to upstreams, and the HTTP client that pools them.
//!
//! An upstream that rejects an upload, say with a 413, responds and closes the connection. The proxy's
//! next write then fails, and hyper would give up without reading that response. So `IgnoreClosedWrites`
//! reports such a write as successful. The next read then gives either the response or the real error.

use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use http::Uri;
use hyper::rt::{Read, ReadBufCursor, Write};
use hyper_util::client::legacy::connect::{Connected, Connection, HttpConnector};
use hyper_util::client::legacy::{Client, ResponseFuture};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::net::TcpStream;
use tower::util::MapResponse;
use tower::{BoxError, Service, ServiceExt};

use crate::Request;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Sends a request with a hyper-util client. The closure hides the type of the client's connector.
pub(super) type SendRequest = Arc<dyn Fn(Request) -> ResponseFuture + Send + Sync>;
/// Builds an HTTP client. The argument is the maximum number of idle connections that the client keeps to each
/// upstream.
pub(super) type MakeClient = Arc<dyn Fn(usize) -> SendRequest + Send + Sync>;

type TcpIo = TokioIo<TcpStream>;

/// Returns a function that builds clients whose connections come from `connector`.
pub(super) fn client_factory<C>(connector: C) -> MakeClient
where
    C: Service<Uri, Error: Into<BoxError>, Future: Send> + Clone + Send + Sync + 'static,
    C::Response: Read + Write + Connection + Unpin + Send + 'static,
{
    let connector = connector.map_response(IgnoreClosedWrites);
    let connector = connector.map_future::<_, _, _, C::Error>(Box::pin);
    Arc::new(move |max_idle| {
        let mut builder = Client::builder(TokioExecutor::new());
        builder.pool_timer(TokioTimer::new()).pool_max_idle_per_host(max_idle);
        let client = builder.build(connector.clone());
        Arc::new(move |request| client.request(request))
    })
}

pub(super) fn tcp_connector() -> MapResponse<HttpConnector, fn(TcpIo) -> TcpIo> {
    let mut connector = HttpConnector::new();
    connector.set_nodelay(true);
    connector.set_connect_timeout(Some(CONNECT_TIMEOUT));
    // Turn on TCP keepalive. A streaming response has no timeout, so nothing else would detect an upstream that
    // disappears while no data is flowing.
    connector.set_keepalive(Some(Duration::from_secs(60)));
    connector.set_keepalive_interval(Some(Duration::from_secs(10)));
    connector.map_response(|io| {
        // Limit the data that waits unsent in the kernel. Linux would otherwise buffer megabytes of an upload. While a
        // slow upstream read all that data, the proxy would see no progress and could time out.
        #[cfg(any(target_os = "linux", target_os = "android"))]
        drop(socket2::SockRef::from(io.inner()).set_tcp_notsent_lowat(32 << 10));
        io
    })
}

/// A connection on which writes seem to succeed after the upstream has closed it, so that hyper goes on to
/// read the upstream's response.
struct IgnoreClosedWrites<Io>(Io);

/// Replaces the error of a write to a closed connection with `Ok(success)`.
fn ok_if_closed<T>(written: Poll<io::Result<T>>, success: T) -> Poll<io::Result<T>> {
    use ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset};

    written.map(|written| match written {
        Err(error) if matches!(error.kind(), BrokenPipe | ConnectionAborted | ConnectionReset) => {
            Ok(success)
        }
        other => other,
    })
}

impl<Io: Write + Unpin> Write for IgnoreClosedWrites<Io> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        ok_if_closed(Pin::new(&mut self.0).poll_write(cx, bytes), bytes.len())
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let len = slices.iter().map(|slice| slice.len()).sum();
        ok_if_closed(Pin::new(&mut self.0).poll_write_vectored(cx, slices), len)
    }

    fn is_write_vectored(&self) -> bool {
        self.0.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ok_if_closed(Pin::new(&mut self.0).poll_flush(cx), ())
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}

impl<Io: Read + Unpin> Read for IgnoreClosedWrites<Io> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: ReadBufCursor<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl<Io: Connection> Connection for IgnoreClosedWrites<Io> {
    fn connected(&self) -> Connected {
        self.0.connected()
    }
}
