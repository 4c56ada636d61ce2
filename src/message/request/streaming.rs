//! Routes whose request is a stream of messages.

/// As `data`, it says that a route's requests are streams of messages, as gRPC's are.
///
/// Such a stream has no limit on its total, its rate or its pauses. `bytes`, `json`, `form` and `multipart` of
/// [`RequestExt`](crate::RequestExt) stay bound by all three. No header can say the same, since
/// any client could send it.
///
/// ```
/// use tower_trie::{Route, Streaming};
///
/// let feed = Route::post("/telemetry", || async {}).data(Streaming);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Streaming;
