//! Runs file system calls on tokio's blocking threads, a limited number at a time.

use std::io;

use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

/// The most calls that run at once in the process. Without a limit, tokio starts a thread for each client.
static PERMITS: Semaphore = Semaphore::const_new(48);

/// Runs `call` on a blocking thread, once a permit is free.
pub(super) async fn run_blocking<T: Send + 'static>(
    call: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    if let Ok(permit) = PERMITS.try_acquire() {
        return spawn_blocking(move || (call(), permit).0).await?;
    }
    // A task of its own waits for the permit. The caller may be a response body that nobody polls because its
    // client has stopped reading, and it would then keep the permit from everyone else.
    let task = tokio::spawn(async {
        let _permit = PERMITS.acquire().await;
        spawn_blocking(call).await?
    });
    task.await?
}
