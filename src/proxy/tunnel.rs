//! A WebSocket between a client and an upstream.

use std::pin::pin;
use std::time::Duration;

use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tower::BoxError;

use super::Lease;
use crate::Shutdown;

/// A WebSocket has no use for half a connection, so the other half gets only this long to finish.
const LAST_WORDS: Duration = Duration::from_secs(5);

pub(super) async fn splice(client: OnUpgrade, upstream: OnUpgrade, lease: Lease, stop: Shutdown) {
    let copied: Result<(), BoxError> = tokio::select! {
        copied = copy_both_ways(client, upstream) => copied,
        () = stop.clone() => Ok(()),
    };
    if let Err(error) = copied {
        tracing::debug!(%error, "a WebSocket to {lease} failed");
    }
}

async fn copy_both_ways(client: OnUpgrade, upstream: OnUpgrade) -> Result<(), BoxError> {
    let (client, upstream) = tokio::try_join!(client, upstream)?;
    let (from_client, to_client) = tokio::io::split(TokioIo::new(client));
    let (from_upstream, to_upstream) = tokio::io::split(TokioIo::new(upstream));
    let (mut up, mut down) =
        (pin!(copy(from_client, to_upstream)), pin!(copy(from_upstream, to_client)));
    let rest = tokio::select! {
        ended = &mut up => ended.map(|()| down),
        ended = &mut down => ended.map(|()| up),
    };
    Ok(tokio::time::timeout(LAST_WORDS, rest?).await??)
}

async fn copy(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
) -> std::io::Result<()> {
    tokio::io::copy(&mut from, &mut to).await?;
    to.shutdown().await
}
