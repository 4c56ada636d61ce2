//! Defines [`Listener`], the trait through which a server accepts connections. This file also sets the socket options
//! of accepted TCP connections.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};

use super::send_queue;

/// The TCP keepalive settings. After a minute with no traffic, the kernel sends packets to find out
/// whether the peer is still there.
const KEEPALIVE: TcpKeepalive = {
    let keepalive = TcpKeepalive::new().with_time(Duration::from_secs(60));
    #[cfg(any(target_os = "linux", target_os = "android", target_os = "macos", windows))]
    let keepalive = keepalive.with_interval(Duration::from_secs(10));
    keepalive
};

/// A source of connections for [`serve`](crate::serve()).
///
/// tokio's `TcpListener` and `UnixListener` implement this trait. TLS needs no listener of its own: see
/// [`Serve::handshake`](crate::Serve::handshake). The following example is a listener for in-memory pipes, which is
/// useful in tests:
///
/// ```
/// use std::{io, net::SocketAddr};
/// use tokio::{io::DuplexStream, sync::mpsc};
///
/// struct Pipes(mpsc::Receiver<DuplexStream>);
///
/// impl tower_trie::Listener for Pipes {
///     type Io = DuplexStream;
///
///     async fn accept(&mut self) -> io::Result<(DuplexStream, Option<SocketAddr>)> {
///         match self.0.recv().await {
///             Some(pipe) => Ok((pipe, None)),
///             None => std::future::pending().await,
///         }
///     }
/// }
/// ```
pub trait Listener: Send + 'static {
    /// The type of an accepted connection.
    type Io: AsyncRead + AsyncWrite + Unpin + Send + 'static;

    /// Waits for a connection. Returns the connection, and the peer's address if there is one.
    ///
    /// The future must be cancel safe, because the server might drop it at any time and call `accept` again. It should
    /// only accept the connection, and leave further work such as a handshake for later.
    ///
    /// # Errors
    ///
    /// An error does not stop the server, which calls this again.
    fn accept(&mut self)
    -> impl Future<Output = io::Result<(Self::Io, Option<SocketAddr>)>> + Send;
}

impl Listener for TcpListener {
    type Io = TcpStream;

    async fn accept(&mut self) -> io::Result<(TcpStream, Option<SocketAddr>)> {
        let (stream, peer) = TcpListener::accept(self).await?;
        // Set the socket options, unless this connection already has them. On Linux, also set them on the listener.
        // Later connections then inherit the options, which saves five system calls per connection.
        if !send_queue::has_short_send_queue(&SockRef::from(&stream)) {
            set_options(&SockRef::from(&stream));
            if cfg!(target_os = "linux") {
                set_options(&SockRef::from(&*self));
            }
        }
        Ok((stream, Some(peer)))
    }
}

fn set_options(socket: &SockRef<'_>) {
    // Turn off Nagle's algorithm, so that a small write such as an event is sent at once.
    if let Err(error) = socket.set_tcp_nodelay(true) {
        tracing::debug!(%error, "could not set TCP_NODELAY");
    }
    // If the user has turned keepalive on for the listener, keep those settings.
    let keep_alive = |is_on| if is_on { Ok(()) } else { socket.set_tcp_keepalive(&KEEPALIVE) };
    if let Err(error) = socket.keepalive().and_then(keep_alive) {
        tracing::debug!(%error, "could not set SO_KEEPALIVE");
    }
    // This sets `TCP_NOTSENT_LOWAT`, and must come last. When `accept` finds that option on a socket, it assumes that
    // all the options above are set too.
    send_queue::shorten(socket);
}

#[cfg(unix)]
impl Listener for tokio::net::UnixListener {
    type Io = tokio::net::UnixStream;

    async fn accept(&mut self) -> io::Result<(Self::Io, Option<SocketAddr>)> {
        Ok((Self::accept(self).await?.0, None))
    }
}
