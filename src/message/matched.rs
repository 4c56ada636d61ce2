//! The one value that the router adds to a request's extensions.

use std::sync::Arc;

use http::{Extensions, Uri};

use crate::matcher::condition::{Conditions, SavedRequestHead, Vary};
use crate::matcher::trie::CaptureSpans;
use crate::message::axum_interop::AxumMatch;
use crate::table::{
    Host, ParamValues, RouteInfo, RouterResponse, Table, UrlError, UrlPairs, push_escaped,
};

/// One thread's hold on a table. Requests count references here, on a cache line of its own,
/// so that threads do not contend for the table's count.
#[repr(align(128))]
pub(crate) struct TableHandle(pub(crate) Arc<Table>);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum MatchStage {
    /// In the `before_routing` layers, where only the URI and the root's `data` are known.
    Arrived,
    Routed,
    /// Past all layers, in a mounted or routed service or a fallback.
    HandedOn,
    /// `Files` has left it to a fallback, so the mount's prefix and values no longer count.
    FellBack,
    /// The mount has led back into its own router, so only its prefix and values count.
    Reentered,
}

#[derive(Clone)]
pub(crate) struct Matched {
    pub(crate) handle: Arc<TableHandle>,
    pub(crate) stage: MatchStage,
    /// axum's extensions hold this match too, for an adapted handler or layer.
    pub(crate) is_shown_to_axum: bool,
    pub(crate) endpoint: u32,
    /// For a mount, where its prefix ends in the raw path.
    pub(crate) prefix_len: u16,
    pub(crate) values: ParamValues,
    /// The URI that was matched, which the captures point into. Layers cannot change it.
    pub(crate) uri: Uri,
    /// One box keeps the whole within 256 bytes, which `memcpy` moves with no loop.
    pub(crate) extras: Option<Box<MatchExtras>>,
}

/// What most matches do not have.
#[derive(Clone, Default)]
pub(crate) struct MatchExtras {
    /// The mount or fallback that leads to this router.
    pub(crate) parent: Option<Matched>,
    /// The URI as the request's first router saw it, if this is a later one.
    pub(crate) first_uri: Option<Uri>,
    pub(crate) axum_match: Option<AxumMatch>,
    pub(crate) router_response: Option<Box<RouterResponse>>,
    /// The headers that the choice looked at, for the layers to see in the answer.
    pub(crate) vary: Option<Vary>,
    /// What conditions were checked against, if a router further in may ask about another reading of the path.
    pub(crate) saved_head: Option<Box<SavedRequestHead>>,
    /// On the way to a fallback, the endpoint whose `data` is shown in place of the matched endpoint's.
    pub(crate) data_from: Option<u32>,
    /// The endpoint whose error format applies in place of the matched endpoint's.
    pub(crate) format_from: Option<u32>,
    /// The request is a CORS preflight that failed a condition of a mount, so no handler may run.
    pub(crate) is_failed_preflight: bool,
}

impl Matched {
    /// One with no values, for a request that goes no further.
    pub(crate) fn without_params(
        handle: Arc<TableHandle>,
        endpoint: u32,
        uri: Uri,
        extras: Option<Box<MatchExtras>>,
    ) -> Self {
        let values = ParamValues::new(&CaptureSpans::new(), None);
        Self {
            handle,
            stage: MatchStage::Routed,
            is_shown_to_axum: false,
            endpoint,
            prefix_len: 0,
            values,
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
        &self.handle.0
    }

    #[inline]
    pub(crate) fn endpoint(&self) -> &RouteInfo {
        self.table().endpoint(self.endpoint)
    }

    #[inline]
    pub(crate) fn parent(&self) -> Option<&Self> {
        self.extras.as_ref()?.parent.as_ref()
    }

    pub(crate) fn axum_match(&self) -> Option<&AxumMatch> {
        self.extras.as_ref()?.axum_match.as_ref()
    }

    pub(crate) fn mark_handed_on(extensions: &mut Extensions) {
        if let Some(matched) =
            extensions.get_mut::<Self>().filter(|it| it.stage == MatchStage::Routed)
        {
            matched.stage = MatchStage::HandedOn;
            if let Some(extras) = &mut matched.extras {
                extras.data_from = None;
            }
        }
    }

    /// Drops the parameters that `outer`, the endpoint of a group around the matched endpoint, does not have.
    /// The request keeps its `data` and its error format.
    pub(crate) fn keep_params_of(&mut self, outer: u32) {
        let kept = &self.table().endpoint(outer).params;
        if *kept == self.endpoint().params {
            return;
        }
        let params = self.own_params().filter(|(name, _)| kept.iter().any(|own| **own == **name));
        self.values = ParamValues::copy_of(params.map(|(_, value)| value));
        let inner = std::mem::replace(&mut self.endpoint, outer);
        let extras = self.extras.get_or_insert_default();
        extras.data_from.get_or_insert(inner);
        extras.format_from.get_or_insert(inner);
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

    /// Those of the mount or fallback that hands the request on.
    fn conditions(&self) -> &Conditions {
        let table = self.table();
        match table.fallback_of(self.endpoint().details.group) {
            Some(owner) if self.stage == MatchStage::FellBack => table.conditions_of(owner),
            _ => table.declared_conditions(self.endpoint),
        }
    }

    pub(crate) fn route(&self) -> Option<&RouteInfo> {
        self.endpoint().as_route()
    }

    /// Whether this match is known to be the request's last. A service or a fallback may be another router.
    pub(crate) fn is_final_match(&self) -> bool {
        let endpoint = self.endpoint();
        let is_fallback = self.route().is_none() && endpoint.details.takes_any_path;
        let is_service = endpoint.details.target.is_service();
        self.stage != MatchStage::Arrived && !is_fallback && !is_service
    }

    /// This router's parameters alone.
    #[inline]
    pub(crate) fn own_params(&self) -> impl Iterator<Item = (&str, &str)> {
        self.values.named(&self.endpoint().params, self.uri.path())
    }

    /// This match, then those of the mounts and fallbacks that lead to its router.
    #[inline]
    pub(crate) fn with_ancestors(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |it| it.parent())
    }

    /// The mounts that the request came through, nearest first.
    pub(crate) fn mounts(&self) -> impl Iterator<Item = &Self> {
        self.with_ancestors().skip(1).filter(|it| it.is_mount())
    }

    fn is_mount(&self) -> bool {
        self.endpoint().is_mount() && self.stage != MatchStage::FellBack
    }

    #[inline]
    pub(crate) fn inherited_endpoints(&self) -> impl Iterator<Item = &RouteInfo> {
        self.with_ancestors().filter(|it| it.stage != MatchStage::Reentered).map(Self::endpoint)
    }

    /// The endpoints whose `data` the request sees, nearest first.
    #[inline]
    pub(crate) fn data_sources(&self) -> impl Iterator<Item = &RouteInfo> {
        self.with_ancestors().filter(|matched| matched.stage != MatchStage::Reentered).map(
            |matched| {
                let shown = matched.extras.as_ref().and_then(|extras| extras.data_from);
                matched.table().endpoint(shown.unwrap_or(matched.endpoint))
            },
        )
    }

    #[inline]
    pub(crate) fn data<T: 'static>(&self) -> Option<&T> {
        self.data_sources().find_map(RouteInfo::data)
    }

    /// The patterns of the mounts that lead to this router, axum's among them, joined.
    pub(crate) fn mounts_pattern(&self) -> String {
        self.with_ancestors().fold(String::new(), |inner, it| {
            let [outer, all] =
                [it.parent(), Some(it)].map(|it| AxumMatch::prefix(it.and_then(Self::axum_match)));
            let mount = it.parent().filter(|it| it.is_mount()).map(|it| it.endpoint().pattern());
            let mount = mount.filter(|&it| it != "/").unwrap_or_default();
            [mount, all.strip_prefix(outer).unwrap_or(all), &inner].concat()
        })
    }

    /// The route's pattern with its mounts, which names it in the log and in metrics.
    pub(crate) fn label(&self) -> Option<std::borrow::Cow<'_, str>> {
        let own = self.route()?.pattern();
        Some(if self.extras.is_none() { own.into() } else { (self.mounts_pattern() + own).into() })
    }

    pub(crate) fn first_uri(&self) -> &Uri {
        self.extras.as_ref().and_then(|it| it.first_uri.as_ref()).unwrap_or(&self.uri)
    }

    /// For a mount, the raw prefix and the raw rest of the path.
    pub(crate) fn split_at_prefix(&self) -> (&str, &str) {
        let path = self.uri.path();
        path.split_at_checked(self.prefix_len.into()).unwrap_or((path, ""))
    }

    /// All that was stripped from the path on the way to this router.
    pub(crate) fn base_path(&self, original: &Uri) -> String {
        let mut prefixes: Vec<&str> = self.mounts().map(|it| it.split_at_prefix().0).collect();
        prefixes.push(stripped_prefix(original.path(), self.first_uri().path()));
        let mut base = String::new();
        prefixes.iter().rev().for_each(|prefix| push_escaped(&mut base, prefix));
        base
    }

    /// Looks for the name here, then in the routers that this one is mounted in. With an `origin`,
    /// a scheme and the request's host, the URL is absolute.
    pub(crate) fn url(
        &self,
        name: &str,
        mut pairs: UrlPairs,
        kept: &str,
        original: &Uri,
        origin: Option<(&str, Option<Host<'_>>)>,
    ) -> Result<String, UrlError> {
        let mut routers = [self].into_iter().chain(self.mounts());
        let owner = routers.find(|it| it.table().names.contains_key(name)).unwrap_or(self);
        // The nearest mount's host, if its values were given, stands before the public hosts around it.
        let within = owner.with_ancestors().take_while(|it| it.table().public_host.is_none());
        let mut outer = within.filter_map(Self::parent).filter(|_| origin.is_some());
        let public_host = owner.with_ancestors().find_map(|it| it.table().public_host.as_deref());
        let given = origin.map(|_| pairs.clone());
        let mounts_host = outer.find_map(|it| {
            // With no public host, only the request can give what was not given.
            let of_host = it.own_params().take(it.endpoint().details.host_params);
            pairs.add_missing(of_host.filter(|_| public_host.is_none()));
            it.endpoint().fill_host(&mut pairs)
        });
        if let Some(target) = owner.table().route_named(name) {
            // A mount's host may have used up a value that the route has too.
            pairs.add_missing(
                given
                    .iter()
                    .flat_map(UrlPairs::iter)
                    .filter(|it| target.params.iter().any(|name| **name == *it.0)),
            );
            let shared =
                owner.table().shared_params(owner.endpoint(), target, &pairs, origin.is_some());
            pairs.add_missing(
                owner.own_params().filter(|(name, _)| shared.iter().any(|it| it == name)),
            );
        }
        let on_the_way = owner.with_ancestors().skip(1).filter(|it| it.table().has_conditions);
        let on_the_way = Vec::from_iter(
            on_the_way.map(|it| (it.conditions(), it.uri.query().unwrap_or_default())),
        );
        let mut url = owner.table().url(name, pairs, origin.is_some(), kept, &on_the_way)?;
        let base = owner.base_path(original);
        match origin {
            Some((scheme, host)) => {
                url.host = url.host.or(mounts_host);
                let is_linked = |host: &Host<'_>| {
                    url.host.as_ref().is_some_and(|linked| linked.eq_ignore_ascii_case(host.name))
                };
                let port = host.filter(is_linked).and_then(|host| host.port);
                url.absolute(scheme, port, public_host, &base)
            }
            None => Ok(base + &url.path_and_query),
        }
    }
}

/// What another router, such as axum's, cut from `original` to leave `seen`.
pub(crate) fn stripped_prefix<'a>(original: &'a str, seen: &str) -> &'a str {
    let prefix = original.strip_suffix(seen).or((seen == "/").then_some(original));
    // `//` would turn the prefix into a host.
    prefix
        .filter(|it| it.starts_with('/') && !it.starts_with("//") && *it != "/")
        .unwrap_or_default()
}
