//! When a request will be given up.

use std::time::Instant;

/// A request extension: when a timeout further out will cancel this request.
///
/// `defaults()` and a `TimeLimit` add it, unless there is an earlier one. They time out later than this if
/// the request's body is read. A `Breaker` and a `Proxy` read it, to tell a timeout from a client that left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Deadline(pub Instant);
