//! Runs file system calls on tokio's blocking threads, a limited number at a time.

use std::io;

use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

/// Limits how many file system calls run at once in the whole process. Without this limit, tokio could start one
/// blocking thread for each client.
static PERMITS: Semaphore = Semaphore::const_new(48);

/// Runs `call` on a blocking thread, once a permit is free.
pub(super) async fn run_blocking<T: Send + 'static>(
    call: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    if let Ok(permit) = PERMITS.try_acquire() {
        return spawn_blocking(move || (call(), permit).0).await?;
    }
    // Wait for the permit in a separate task, which is always polled. The caller might be a response body that is no
    // longer polled because its client has stopped reading. If such a caller waited itself, the semaphore would assign
    // it a permit that it would neither use nor release.
    let task = tokio::spawn(async {
        let _permit = PERMITS.acquire().await;
        spawn_blocking(call).await?
    });
    task.await?
}
