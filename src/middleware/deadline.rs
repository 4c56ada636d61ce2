//! When a request will be given up.

use std::time::Instant;

/// A request extension: when a timeout further out will cancel this request.
///
/// `defaults()` adds it, unless there is an earlier one, and extends its own by the time spent
/// waiting for the request's body. A `Breaker` and a `Proxy` read it, to tell a timeout from a client
/// that left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Deadline(pub Instant);
