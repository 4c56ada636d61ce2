//! When a request will be given up.

use std::time::Instant;

/// A request extension: when a timeout further out will cancel this request.
///
/// `defaults()` and a `TimeLimit` add it, unless there is an earlier one. They time out later than this if
/// the request's body is read. A `Breaker` and a `Proxy` read it, to tell a timeout from a client that left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Deadline(pub Instant);

#[cfg(feature = "proxy")]
impl Deadline {
    /// Returns `true` if the request has a deadline and that has passed, counting the time by which
    /// an upload has postponed it.
    pub(crate) fn has_expired(extensions: &http::Extensions) -> bool {
        let Some(&Self(deadline)) = extensions.get() else { return false };
        let overdue = tokio::time::Instant::now().into_std().checked_duration_since(deadline);
        #[cfg(feature = "defaults")]
        if let Some(arrival) = extensions.get::<super::arrival::Arrival>() {
            return overdue >= Some(arrival.progress().waited);
        }
        overdue.is_some()
    }
}
