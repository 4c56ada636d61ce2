//! [`BodyLimit`], and the rules for which limit applies to a request.

use http::Extensions;
use http_body::Body as _;

use super::Streaming;
use crate::message::{Matched, Rejection, RejectionKind, Request};

/// The maximum size of a request's body, in bytes. Pass it to `data` on a group or a route. A request with a longer
/// body gets a 413.
///
/// If several are set, the innermost `BodyLimit` applies. It applies whether a handler, a layer, a mounted service or a
/// proxy reads the body, and it works without any layer. It overrides the limit of `middleware::defaults()`, even when
/// it is set inside a mounted router. A [`Streaming`] marker on a more deeply nested group or route removes the limit.
/// A marker on the same group or route as the `BodyLimit` does not.
///
/// If a route has no `BodyLimit`, a default of 2 MiB applies to the methods `bytes`, `json`, `form` and `multipart` of
/// [`RequestExt`](crate::RequestExt). With `defaults()`, the default applies to every other way of reading the body
/// too. You can change the default for one request by inserting a `BodyLimit` into the request's extensions, but that
/// cannot raise the limit of `defaults()`.
///
/// ```
/// use tower_trie::{Body, BodyLimit, Group, Request};
///
/// async fn echo(req: Request) -> Body {
///     req.into_body()
/// }
///
/// let videos = Group::new().data(BodyLimit(1 << 30)).post("/videos", echo);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BodyLimit(pub usize);

impl Default for BodyLimit {
    fn default() -> Self {
        Self(2 << 20)
    }
}

/// A request extension with the limit of `defaults()`, which applies if the route has no `BodyLimit` as `data`.
#[derive(Clone, Copy)]
pub(crate) struct DefaultsBodyLimit(pub(crate) BodyLimit);

impl BodyLimit {
    /// Returns the limit for a request. A `BodyLimit` in the route's `data` wins. Otherwise this returns the lower of
    /// the request's `BodyLimit` and `DefaultsBodyLimit` extensions, or 2 MiB if the request has neither.
    #[inline]
    pub(crate) fn of(extensions: &Extensions) -> Self {
        if let Some(own) = Matched::of(extensions).and_then(Matched::data) {
            return *own;
        }
        let of_defaults = extensions.get().map(|DefaultsBodyLimit(limit)| limit);
        let limits = extensions.get::<Self>().into_iter().chain(of_defaults);
        limits.copied().min_by_key(|limit| limit.0).unwrap_or_default()
    }
}

/// The body settings of a matched route: the `BodyLimit` and the `Streaming` marker that were given as `data` to the
/// route, to its groups, or to the mounts of outer routers.
#[derive(Default)]
pub(crate) struct RouteBodyRules {
    pub(super) limit: Option<usize>,
    pub(super) is_streaming: bool,
    /// `true` if the body has no size limit, because `Streaming` is on a more deeply nested group or route than every
    /// `BodyLimit`. An example is a `Streaming` route in a group that has a `BodyLimit`.
    pub(super) is_unlimited: bool,
}

impl RouteBodyRules {
    pub(super) fn of(extensions: &Extensions) -> Self {
        let mut rules = Self::default();
        for route in Matched::of(extensions).into_iter().flat_map(Matched::inherited_endpoints) {
            let data = &route.details.data;
            let streaming = data.depth_of::<Streaming>();
            rules.is_streaming |= streaming.is_some();
            rules.is_unlimited |= rules.limit.is_none() && streaming > data.depth_of::<BodyLimit>();
            rules.limit = rules.limit.or_else(|| data.get().map(|BodyLimit(limit)| *limit));
        }
        rules
    }
}

pub(crate) fn too_large(limit: usize) -> Rejection {
    Rejection::of(RejectionKind::BodyTooLarge, format_args!("the body is over {limit} bytes"))
}

/// Fails with a 413 if `Content-Length` exceeds the limit that the matched route or `defaults()` has set.
///
/// If neither has set a limit, nothing is checked. The built-in limit of 2 MiB applies only to methods such as
/// `bytes()` and `json()`, and the handler might stream the body without calling them.
pub(crate) fn check_declared_body_length(request: &Request) -> Result<(), Rejection> {
    let extensions = request.extensions();
    let BodyLimit(limit) = BodyLimit::of(extensions);
    let length = request.headers().get(http::header::CONTENT_LENGTH);
    let length = length.and_then(|value| value.to_str().ok()?.parse::<u64>().ok());
    if length.is_some_and(|length| length > limit as u64) && !request.body().is_end_stream() {
        let rules = RouteBodyRules::of(extensions);
        let has_limit = rules.limit.is_some() || extensions.get::<DefaultsBodyLimit>().is_some();
        if has_limit && !rules.is_unlimited {
            return Err(too_large(limit));
        }
    }
    Ok(())
}
