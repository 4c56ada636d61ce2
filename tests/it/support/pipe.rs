//! A proxy to a server in memory, for tests on the paused clock.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::{Connected, Connection};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream, ReadBuf};
use tower::service_fn;
use tower_trie::{HttpService, Proxy};

use super::net::{Http, Memory};

/// A proxy to `upstream`, which never times out by itself.
pub fn proxy_to(upstream: impl HttpService, version: Http) -> Proxy {
    let year = std::time::Duration::from_secs(365 * 86_400);
    let server = Arc::new(Memory::serve(upstream, |it| it.stall_timeout(year)));
    let connector = service_fn(move |_| {
        std::future::ready(Ok::<_, io::Error>(TokioIo::new(Pipe(server.open()))))
    });
    let mut client = Client::builder(TokioExecutor::new());
    let client = client.http2_only(version == Http::Two).build(connector);
    Proxy::with_client(client, ["http://upstream.test"]).unwrap()
}

pub struct Pipe(pub DuplexStream);

impl Connection for Pipe {
    fn connected(&self) -> Connected {
        Connected::new()
    }
}

impl AsyncRead for Pipe {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        into: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().0).poll_read(cx, into)
    }
}

impl AsyncWrite for Pipe {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        of: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.get_mut().0).poll_write(cx, of)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().0).poll_shutdown(cx)
    }
}
