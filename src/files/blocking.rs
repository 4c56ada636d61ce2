//! Runs file system calls on tokio's blocking threads, a limited number at a time.

use std::io;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use tokio::runtime::{self, Handle};
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

/// The most calls that run at once in one runtime. Without a limit, tokio starts a thread for each client.
const MAX_CALLS: usize = 48;

/// Returns the permits of the current runtime. Runtimes cannot share permits: a waiting task is given one even if its
/// runtime is not running, and would keep it from all the others.
fn permits_of_current_runtime() -> Arc<Semaphore> {
    static IN_USE: Mutex<Vec<(runtime::Id, Weak<Semaphore>)>> = Mutex::new(Vec::new());

    let current = Handle::current().id();
    let mut in_use = IN_USE.lock().unwrap_or_else(PoisonError::into_inner);
    let existing = in_use.iter().find(|(id, _)| *id == current);
    existing.and_then(|(_, permits)| permits.upgrade()).unwrap_or_else(|| {
        let permits = Arc::new(Semaphore::new(MAX_CALLS));
        in_use.retain(|(_, permits)| permits.strong_count() > 0);
        in_use.push((current, Arc::downgrade(&permits)));
        permits
    })
}

/// Runs `call` on a blocking thread, once a permit is free.
pub(super) async fn run_blocking<T: Send + 'static>(
    call: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let permits = permits_of_current_runtime();
    if let Ok(permit) = permits.clone().try_acquire_owned() {
        return spawn_blocking(move || (call(), permit).0).await?;
    }
    // Wait for the permit in a separate task, which is always polled. The caller might be a response body that is no
    // longer polled because its client has stopped reading. If such a caller waited itself, the semaphore would assign
    // it a permit that it would neither use nor release.
    let task = tokio::spawn(async {
        let _permit = permits.acquire_owned().await;
        spawn_blocking(call).await?
    });
    task.await?
}
