//! Telling streams and upgraded connections that the server is stopping.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use sync_wrapper::SyncWrapper;
use tokio::sync::watch;

/// What `serve` tells each request about its connection.
#[derive(Clone)]
pub(crate) struct ServedConnection(pub(crate) Arc<dyn Connection>);

/// A request counts its reference on its connection, so that threads do not share a count.
pub(crate) trait Connection: Send + Sync {
    /// Turns true when shutdown begins. The server waits until it has no receiver.
    fn is_stopping(&self) -> watch::Receiver<bool>;

    fn is_tls(&self) -> bool;

    #[cfg(feature = "proxy")]
    fn stall_timeout(&self) -> std::time::Duration;
}

/// A future that completes when the server begins to shut down, or is dropped. It comes from
/// [`RequestExt::shutdown`](crate::RequestExt::shutdown).
///
/// `serve` waits for every handle to be dropped, up to its `shutdown_timeout`. To say goodbye
/// first, await `&mut shutdown` and drop it afterwards. Under another server it never completes.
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
    is_stopping: Option<watch::Receiver<bool>>,
    waiting: SyncWrapper<Option<BoxFuture<'static, ()>>>,
}

impl Shutdown {
    pub(crate) fn of(extensions: &http::Extensions) -> Self {
        Self::watching(
            extensions.get().map(|ServedConnection(connection)| connection.is_stopping()),
        )
    }

    fn watching(is_stopping: Option<watch::Receiver<bool>>) -> Self {
        Self { is_stopping, waiting: SyncWrapper::new(None) }
    }
}

impl Future for Shutdown {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let Self { is_stopping: Some(is_stopping), waiting } = self.get_mut() else {
            return Poll::Pending;
        };
        let waiting = waiting.get_mut();
        let wait = || {
            let mut is_stopping = is_stopping.clone();
            async move { drop(is_stopping.wait_for(|&it| it).await) }.boxed()
        };
        // Forgetting the finished wait lets the handle be awaited again.
        waiting.get_or_insert_with(wait).poll_unpin(cx).map(|()| *waiting = None)
    }
}

impl Clone for Shutdown {
    fn clone(&self) -> Self {
        Self::watching(self.is_stopping.clone())
    }
}

impl fmt::Debug for Shutdown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let has_begun = self.is_stopping.as_ref().is_some_and(|it| *it.borrow());
        f.debug_struct("Shutdown").field("has_begun", &has_begun).finish()
    }
}
