//! The request's method, in a form that is safe to use as the label of a metric or a span.

use crate::{Request, RequestExt};

const STANDARD_METHODS: [&str; 10] =
    ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE", "QUERY"];

/// Returns the request's method if it is standard or declared by the matched route, and otherwise `_OTHER`. A client
/// can invent any number of methods, and each distinct label would create a new time series in the metrics.
pub(super) fn method_label(request: &Request) -> &str {
    let method = request.method();
    let is_declared = || request.route().is_some_and(|route| route.method() == Some(method));
    if STANDARD_METHODS.contains(&method.as_str()) || is_declared() {
        method.as_str()
    } else {
        "_OTHER"
    }
}
