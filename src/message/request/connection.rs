//! Lets a request find out about the connection that it arrived on, and about the server's shutdown.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use sync_wrapper::SyncWrapper;

/// A request extension through which `serve` describes the request's connection. Each connection
/// has its own `Arc`, so threads do not contend for one reference count.
#[derive(Clone)]
pub(crate) struct ServedConnection(pub(crate) Arc<dyn Connection>);

/// The connection that a request arrived on. This is a trait, implemented in `serve`, so that the
/// router itself does not depend on tokio.
pub(crate) trait Connection: Send + Sync {
    /// Returns a handle that reports when the server begins to shut down. A graceful shutdown waits
    /// until the handle is dropped.
    fn shutdown_signal(&self) -> Arc<dyn ShutdownSignal>;

    fn is_tls(&self) -> bool;

    /// Returns how long the server waits for a client that makes no progress.
    fn stall_timeout(&self) -> Duration;
}

/// A server's notice that it is shutting down.
pub(crate) trait ShutdownSignal: Send + Sync {
    fn has_begun(&self) -> bool;

    /// Returns a future that completes when the shutdown begins, or when the server is dropped.
    fn wait(&self) -> BoxFuture<'static, ()>;
}

/// A future that completes when the server begins to shut down, or is dropped. It comes from
/// [`RequestExt::shutdown`](crate::RequestExt::shutdown).
///
/// During a shutdown, `serve` waits until every `Shutdown` has been dropped, for at most its `shutdown_timeout`. So to
/// send a last message before the server stops, await `&mut shutdown`, send the message, and then drop `shutdown`. If
/// the server is not `serve`, this future never completes.
///
/// ```
/// use futures_util::{StreamExt, stream};
/// use tower_trie::{Body, Request, RequestExt};
///
/// async fn events(req: Request) -> Body {
///     let news = stream::pending::<std::io::Result<String>>();
///     Body::from_stream(news.take_until(req.shutdown()))
/// }
/// ```
pub struct Shutdown {
    /// The server's shutdown signal, or `None` if the server is not this crate's `serve`.
    signal: Option<Arc<dyn ShutdownSignal>>,
    wait_future: SyncWrapper<Option<BoxFuture<'static, ()>>>,
}

impl Shutdown {
    pub(crate) fn of(extensions: &http::Extensions) -> Self {
        let signal =
            extensions.get().map(|ServedConnection(connection)| connection.shutdown_signal());
        Self { signal, wait_future: SyncWrapper::new(None) }
    }
}

impl Future for Shutdown {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let Self { signal: Some(signal), wait_future: waiting } = self.get_mut() else {
            return Poll::Pending;
        };
        let waiting = waiting.get_mut();
        // Drop the finished future, so that this handle can be awaited again.
        waiting.get_or_insert_with(|| signal.wait()).poll_unpin(cx).map(|()| *waiting = None)
    }
}

impl Clone for Shutdown {
    fn clone(&self) -> Self {
        Self { signal: self.signal.clone(), wait_future: SyncWrapper::new(None) }
    }
}

impl fmt::Debug for Shutdown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let has_begun = self.signal.as_ref().is_some_and(|signal| signal.has_begun());
        f.debug_struct("Shutdown").field("has_begun", &has_begun).finish()
    }
}
