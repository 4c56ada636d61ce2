//! [`BodyLimit`], and the rules for which limit applies to a request.

use http::Extensions;
use http_body::Body as _;

use super::Streaming;
use crate::message::{Matched, Rejection, RejectionKind, Request};

/// The most bytes that a request's body may have, given as `data` of a group or a route. A longer body gets a 413.
///
/// The innermost `BodyLimit` holds however the body is read: by a handler, a layer, a mounted service or a proxy.
/// It needs no layer, and replaces the limit of `middleware::defaults()`, also from inside a mounted router.
/// A [`Streaming`] on an inner group or route removes the limit, but one on the same group or route does not.
///
/// A route with no `BodyLimit` has a limit of 2 MiB for `bytes`, `json`, `form` and `multipart` of
/// [`RequestExt`](crate::RequestExt), and under `defaults()` for every reader. A `BodyLimit` in the request's
/// extensions replaces that default, though it cannot raise the limit of `defaults()`.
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
    /// Returns the route's limit, or else the lower of the `BodyLimit` and the `DefaultsBodyLimit` in `extensions`.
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

/// Fails with a 413 if `Content-Length` is over the limit of the matched route or of `defaults()`. If neither sets a
/// limit, nothing is checked: the default of 2 MiB applies only to methods such as `bytes()` and `json()`, and the
/// handler may stream the body instead.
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
