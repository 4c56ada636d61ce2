//! The marker for routes whose request body is a stream of messages.

/// A marker, given as `data`, for routes whose request bodies are streams of messages, as in gRPC.
///
/// The body of such a route has no minimum rate, and the client is allowed to pause for any length of time. The total
/// size is unlimited too, unless a [`BodyLimit`](crate::BodyLimit) is set on the same group or route as the marker, or
/// on one nested inside it. The usual limits still apply if the handler reads the whole body with `bytes`, `json`,
/// `form` or `multipart` of [`RequestExt`](crate::RequestExt).
///
/// Only this marker lifts the limits. A request header cannot lift them, because any client could send that header.
///
/// The route's handler is cancelled if the client disconnects, even for a method such as POST.
///
/// ```
/// use tower_trie::{Route, Streaming};
///
/// let feed = Route::post("/telemetry", async || {}).data(Streaming);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Streaming;
