//! A server's timeouts and limits, with their defaults.

use std::time::Duration;

use tokio::sync::Semaphore;

/// A client gets at most this many stall timeouts in total to send a body that nobody wants, or to read the end of a
/// response. Each transferred byte restarts the stall timer, so without this limit a client could keep a connection for
/// ever by transferring one byte now and then.
pub(super) const MAX_STALL_TIMEOUTS: u32 = 10;

/// A server's timeouts and limits. Each field is set by the [`Serve`](crate::Serve) method of the same name, and is
/// documented there.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub(super) header_timeout: Duration,
    pub(super) idle_timeout: Duration,
    pub(super) stall_timeout: Duration,
    pub(super) drain_timeout: Duration,
    pub(super) drain_limit: u64,
    pub(super) shutdown_timeout: Duration,
    pub(super) max_connections: usize,
}

pub(super) const DEFAULT_LIMITS: Limits = Limits {
    header_timeout: Duration::from_secs(30),
    idle_timeout: Duration::from_secs(75),
    stall_timeout: Duration::from_secs(60),
    drain_timeout: Duration::from_secs(30),
    drain_limit: 64 << 20,
    shutdown_timeout: Duration::from_secs(30),
    max_connections: Semaphore::MAX_PERMITS,
};
