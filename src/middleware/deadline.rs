//! [`Deadline`], which tells inner layers when a timeout will cancel the request.

use std::time::Instant;

/// A request extension with the time at which an outer layer's timeout will cancel the request.
///
/// `defaults()` and `TimeLimit` add this extension, unless the request already has an earlier deadline. Their timeouts
/// are extended while the request's body is being read, but this value is not updated, so the real cancellation can
/// come later. `Breaker` and `Proxy` use the deadline to tell whether a request was cancelled by a timeout or because
/// its client disconnected.
///
/// ```
/// use std::time::Instant;
/// use tower_trie::Request;
/// use tower_trie::middleware::Deadline;
///
/// async fn time_left(req: Request) -> String {
///     let left = req.extensions().get().map(|Deadline(at)| at.saturating_duration_since(Instant::now()));
///     format!("{left:?}")
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Deadline(pub Instant);

#[cfg(feature = "proxy")]
impl Deadline {
    /// Returns `true` if the request has a `Deadline` that has passed. Time spent on an upload extends the timeout, so
    /// that time is added to the deadline first.
    pub(crate) fn has_expired(extensions: &http::Extensions) -> bool {
        let Some(&Self(deadline)) = extensions.get() else { return false };
        let overdue = tokio::time::Instant::now().into_std().checked_duration_since(deadline);
        #[cfg(feature = "defaults")]
        if let Some(timer) = extensions.get::<super::body_timer::BodyTimer>() {
            return overdue >= Some(timer.upload_state().timeout_extension);
        }
        overdue.is_some()
    }
}
