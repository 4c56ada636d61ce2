//! Defines [`Matched`], the result of routing a request. It is the only value that the router adds to the request's
//! extensions.

use std::sync::Arc;

use http::{Extensions, Uri};

use crate::matcher::condition::{SavedRequestHead, Vary};
use crate::matcher::trie::CaptureSpans;
use crate::message::axum_interop::AxumMatch;
use crate::table::{ParamValues, RouteInfo, RouterResponse, Table};

/// One thread's reference to the routing table.
///
/// Every request must keep the table alive. If all requests cloned the same `Arc<Table>`, all threads would contend for
/// one reference count. So a request clones its thread's `Arc<TableHandle>` instead, and the alignment gives each
/// handle's count its own cache line.
#[repr(align(128))]
pub(crate) struct TableHandle(pub(crate) Arc<Table>);

/// The stage of processing that a request has reached in the router that matched it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum MatchStage {
    /// The request is in the `before_routing` layers and has no route yet. Only the URI and the root group's `data` are
    /// known.
    BeforeRouting,
    /// The request has matched an endpoint, and is in that endpoint's layers or handler.
    Routed,
    /// The request has passed through all layers. It is now in a fallback, or in a tower service that was mounted or
    /// added as a route.
    InsideService,
    /// A mounted `Files` service found no file, and has passed the request to a fallback. The fallback is not under the
    /// mount, so it does not see the mount's prefix or path parameters.
    PassedToFallback,
    /// The mounted service has passed the request back to the same router, which matches it again. The new match keeps
    /// the mount's prefix and path parameters, but does not inherit the mount's `data` or `on_error`.
    Reentered,
}

/// The result of routing a request: the matched endpoint, and the values of its path parameters. An endpoint is an
/// entry of the routing table, such as a route, a mount or a fallback.
#[derive(Clone)]
pub(crate) struct Matched {
    pub(crate) table_handle: Arc<TableHandle>,
    pub(crate) stage: MatchStage,
    /// `true` while axum's extensions hold a copy of this match, for one of axum's handlers or layers to read.
    pub(crate) is_copied_to_axum: bool,
    pub(crate) endpoint_id: u32,
    /// If the endpoint is a mount, the length in bytes of its prefix in the still percent-encoded path.
    pub(crate) prefix_len: u16,
    pub(crate) param_values: ParamValues,
    /// A copy of the URI that was matched. `param_values` holds byte ranges of this URI's path, and they stay valid
    /// even if a layer rewrites the request's own URI.
    pub(crate) uri: Uri,
    /// The fields that few requests need. They are boxed to keep this struct within 256 bytes, because `memcpy` has a
    /// faster path up to that size.
    pub(crate) extras: Option<Box<MatchExtras>>,
}

/// The fields of a [`Matched`] that most requests do not need.
#[derive(Clone, Default)]
pub(crate) struct MatchExtras {
    /// The match of the outer router, if an outer router passed the request to this one through a mount or a fallback.
    pub(crate) parent: Option<Matched>,
    /// The URI as the outermost router saw it, before any mount stripped a prefix. `None` in the outermost router
    /// itself.
    pub(crate) outermost_uri: Option<Uri>,
    /// What axum had matched, if this router is nested in an `axum::Router`.
    pub(crate) axum_match: Option<AxumMatch>,
    /// A response that the router has decided to send itself, such as a redirect. The layers still run, but they
    /// receive this response and the handler is not called.
    pub(crate) router_response: Option<Box<RouterResponse>>,
    /// The names of the request headers that affected the choice of route. They are added to the response's `Vary`
    /// header before any layer sees the response.
    pub(crate) vary: Option<Vary>,
    /// A copy of the parts of the request, such as headers, that the conditions of routes depend on.
    ///
    /// The copy is saved only if the path can be interpreted in several ways, for example because it has an encoded
    /// slash. A mounted router then uses the copy to find out which route this outer router would have chosen for each
    /// interpretation.
    pub(crate) saved_head: Option<Box<SavedRequestHead>>,
    /// If set, `data` is looked up on this endpoint and not on the matched one. For example, when `/admin/typo` goes to
    /// the root group's fallback, the layers of the `/admin` group still see that group's `data`.
    pub(crate) endpoint_for_data_lookup: Option<u32>,
    /// If set, errors are formatted with the `format_errors` of this endpoint and not of the matched one.
    pub(crate) error_format_endpoint: Option<u32>,
    /// `true` if the request is a CORS preflight that was routed to a mount without meeting the mount's conditions,
    /// such as a required header. A CORS layer is allowed to respond to the preflight, but the request must not reach a
    /// handler.
    pub(crate) is_failed_preflight: bool,
}

impl Matched {
    /// Creates a match with no parameter values, for a request that no handler will see.
    pub(crate) fn without_params(
        handle: Arc<TableHandle>,
        endpoint: u32,
        uri: Uri,
        extras: Option<Box<MatchExtras>>,
    ) -> Self {
        let values = ParamValues::new(&CaptureSpans::new(), None);
        Self {
            table_handle: handle,
            stage: MatchStage::Routed,
            is_copied_to_axum: false,
            endpoint_id: endpoint,
            prefix_len: 0,
            param_values: values,
            uri,
            extras,
        }
    }

    #[inline]
    pub(crate) fn of(extensions: &Extensions) -> Option<&Self> {
        extensions.get()
    }

    #[inline]
    pub(crate) fn table(&self) -> &Table {
        &self.table_handle.0
    }

    #[inline]
    pub(crate) fn endpoint(&self) -> &RouteInfo {
        self.table().endpoint(self.endpoint_id)
    }

    #[inline]
    pub(crate) fn parent(&self) -> Option<&Self> {
        self.extras.as_ref()?.parent.as_ref()
    }

    pub(crate) fn axum_match(&self) -> Option<&AxumMatch> {
        self.extras.as_ref()?.axum_match.as_ref()
    }

    /// Records that the request has passed all layers, and is entering a service or a fallback.
    pub(crate) fn mark_inside_service(extensions: &mut Extensions) {
        let matched = extensions.get_mut::<Self>();
        if let Some(matched) = matched.filter(|matched| matched.stage == MatchStage::Routed) {
            matched.stage = MatchStage::InsideService;
            if let Some(extras) = &mut matched.extras {
                extras.endpoint_for_data_lookup = None;
            }
        }
    }

    /// Changes the matched endpoint to `outer`, which belongs to an enclosing group, and drops the path parameters that
    /// `outer` does not have. This lets a group's fallback see only the parameters of its own group.
    ///
    /// The request's `data` and error format still come from the endpoint that was matched originally.
    pub(crate) fn narrow_to_outer_endpoint(&mut self, outer: u32) {
        let kept = &self.table().endpoint(outer).params;
        if *kept == self.endpoint().params {
            return;
        }
        let params = self.own_params().filter(|(name, _)| kept.iter().any(|own| **own == **name));
        self.param_values = ParamValues::copy_of(params.map(|(_, value)| value));
        let inner = std::mem::replace(&mut self.endpoint_id, outer);
        let extras = self.extras.get_or_insert_default();
        extras.endpoint_for_data_lookup.get_or_insert(inner);
        extras.error_format_endpoint.get_or_insert(inner);
    }

    #[inline]
    pub(crate) fn router_response(&self) -> Option<&RouterResponse> {
        self.extras.as_ref()?.router_response.as_deref()
    }

    #[inline]
    pub(crate) fn vary(&self) -> Option<&Vary> {
        self.extras.as_ref()?.vary.as_ref()
    }

    pub(crate) fn saved_head(&self) -> Option<&SavedRequestHead> {
        self.extras.as_ref()?.saved_head.as_deref()
    }

    pub(crate) fn route(&self) -> Option<&RouteInfo> {
        self.endpoint().as_route()
    }

    /// Returns `true` if it is certain that no other router will match the request after this one. Returns `false` if
    /// the request goes to a tower service or a fallback, because either might contain another router.
    pub(crate) fn is_final_match(&self) -> bool {
        let endpoint = self.endpoint();
        let is_fallback = self.route().is_none() && endpoint.details.needs_ambiguity_check;
        let is_service = endpoint.details.target.is_service();
        self.stage != MatchStage::BeforeRouting && !is_fallback && !is_service
    }

    /// Returns the names and values of the matched endpoint's parameters, without those of outer routers.
    #[inline]
    pub(crate) fn own_params(&self) -> impl Iterator<Item = (&str, &str)> {
        self.param_values.with_names(&self.endpoint().params, self.uri.path())
    }

    /// Returns this match, followed by the match of each outer router that the request came through, from the innermost
    /// to the outermost.
    #[inline]
    pub(crate) fn with_ancestors(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |matched| matched.parent())
    }

    /// Returns the matches of the mounts that the request came through, nearest first.
    pub(crate) fn mounts(&self) -> impl Iterator<Item = &Self> {
        self.with_ancestors().skip(1).filter(|matched| matched.is_mount())
    }

    fn is_mount(&self) -> bool {
        self.endpoint().is_mount() && self.stage != MatchStage::PassedToFallback
    }

    /// Returns this match, followed by the matches of the outer routers. The request inherits `data` and `on_error`
    /// from these matches. A mount is skipped if its service passed the request back to the same router.
    #[inline]
    fn with_inherited_matches(&self) -> impl Iterator<Item = &Self> {
        self.with_ancestors().filter(|matched| matched.stage != MatchStage::Reentered)
    }

    /// Returns the matched endpoint, followed by the mounts and fallbacks of outer routers that the request came
    /// through. The `on_error` and the body limit of a request are looked up in this order.
    #[inline]
    pub(crate) fn inherited_endpoints(&self) -> impl Iterator<Item = &RouteInfo> {
        self.with_inherited_matches().map(Self::endpoint)
    }

    /// Returns the endpoints to search when the request asks for a `data` value. This router's endpoint comes first,
    /// followed by the endpoints of the outer routers from the innermost to the outermost.
    #[inline]
    pub(crate) fn endpoints_for_data_lookup(&self) -> impl Iterator<Item = &RouteInfo> {
        self.with_inherited_matches().map(|matched| {
            let endpoint_for_data_lookup =
                matched.extras.as_ref().and_then(|extras| extras.endpoint_for_data_lookup);
            matched.table().endpoint(endpoint_for_data_lookup.unwrap_or(matched.endpoint_id))
        })
    }

    #[inline]
    pub(crate) fn data<T: 'static>(&self) -> Option<&T> {
        self.endpoints_for_data_lookup().find_map(RouteInfo::data)
    }

    /// Joins the patterns of the mounts that lead to this router, including those of axum's routers.
    pub(crate) fn joined_mount_patterns(&self) -> String {
        self.with_ancestors().fold(String::new(), |inner_pattern, matched| {
            let mount = matched.parent().filter(|parent| parent.is_mount());
            let mount_pattern = mount.map(|mount| mount.endpoint().pattern());
            let mount_pattern = mount_pattern.filter(|&pattern| pattern != "/").unwrap_or_default();
            // axum's saved prefix includes the prefixes of all outer `nest` calls. For example, the parent router might
            // have saved `/api` and this router `/api/v1`. Keep only `/v1`, so that `/api` is not added twice.
            let axum_prefix = AxumMatch::nest_prefix(matched.axum_match());
            let counted = AxumMatch::nest_prefix(matched.parent().and_then(Self::axum_match));
            [
                mount_pattern,
                axum_prefix.strip_prefix(counted).unwrap_or(axum_prefix),
                &inner_pattern,
            ]
            .concat()
        })
    }

    /// Returns the route's pattern with the patterns of its mounts in front, such as `/api/users/{id}` for
    /// `/users/{id}` in a router mounted at `/api`. The log and the metrics use this as the route's label.
    pub(crate) fn full_pattern(&self) -> Option<std::borrow::Cow<'_, str>> {
        let own = self.route()?.pattern();
        Some(if self.extras.is_none() {
            own.into()
        } else {
            (self.joined_mount_patterns() + own).into()
        })
    }

    /// Returns the URI as the request's first router saw it, before any mount stripped a prefix.
    pub(crate) fn outermost_uri(&self) -> &Uri {
        self.extras.as_ref().and_then(|extras| extras.outermost_uri.as_ref()).unwrap_or(&self.uri)
    }

    /// Splits the percent-encoded path into the prefix that the mount matched and the rest. If the matched endpoint is
    /// not a mount, the prefix is empty.
    pub(crate) fn split_at_prefix(&self) -> (&str, &str) {
        let path = self.uri.path();
        path.split_at_checked(self.prefix_len.into()).unwrap_or((path, ""))
    }
}
