//! Routes whose request is a stream of messages.

/// As `data`, it says that a route's requests are streams of messages, as gRPC's are.
///
/// Such a stream has no limit on its rate or its pauses. Its total is limited only by a
/// [`BodyLimit`](crate::BodyLimit) that is stated beside this marker or further in. `bytes`, `json`, `form` and
/// `multipart` of [`RequestExt`](crate::RequestExt) keep all the usual limits. No header can say the same, since
/// any client could send it.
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
