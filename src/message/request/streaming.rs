//! The marker for routes whose request body is a stream of messages.

/// A marker, given as `data`, for routes whose request bodies are streams of messages, as in gRPC.
///
/// Such a stream has no limit on its rate or its pauses. Its total size is limited only by a
/// [`BodyLimit`](crate::BodyLimit) on the same group or route as the marker, or on one nested inside it. `bytes`,
/// `json`, `form` and `multipart` of [`RequestExt`](crate::RequestExt) keep all the usual limits. No header has this
/// effect, since any client could send it.
///
/// The route's handler is cancelled if its client leaves, whatever the method.
///
/// ```
/// use tower_trie::{Route, Streaming};
///
/// let feed = Route::post("/telemetry", async || {}).data(Streaming);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Streaming;
