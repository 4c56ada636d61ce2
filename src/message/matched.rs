//! The one value that the router adds to a request's extensions.

use std::sync::Arc;

use http::{Extensions, Uri};

use crate::table::{Answer, Host, Kind, Pairs, RouteInfo, Table, UrlError, Values, push_escaped};

/// One thread's hold on a table. Requests count references here, on a cache line of its own,
/// so that threads do not contend for the table's count.
#[repr(align(128))]
pub(crate) struct TableHandle(pub(crate) Arc<Table>);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    /// In the `before_routing` layers, where only the URI and the root's `data` are known.
    Arrived,
    Routed,
}

#[derive(Clone)]
pub(crate) struct Matched {
    pub(crate) handle: Arc<TableHandle>,
    pub(crate) stage: Stage,
    pub(crate) endpoint: u32,
    /// For a mount, where its prefix ends in the raw path.
    pub(crate) prefix_len: u16,
    pub(crate) values: Values,
    /// The URI that was matched, which the captures point into. Layers cannot change it.
    pub(crate) uri: Uri,
    /// One box keeps the whole within 256 bytes, which `memcpy` moves with no loop.
    pub(crate) rare: Option<Box<Rare>>,
}

/// What most matches do not have.
#[derive(Clone, Default)]
pub(crate) struct Rare {
    /// What the request held when it came here: most often the match of a mount.
    pub(crate) earlier: Option<Matched>,
    pub(crate) answer: Option<Box<Answer>>,
}

impl Matched {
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
    pub(crate) fn earlier(&self) -> Option<&Self> {
        self.rare.as_ref()?.earlier.as_ref()
    }

    #[inline]
    pub(crate) fn answer(&self) -> Option<&Answer> {
        self.rare.as_ref()?.answer.as_deref()
    }

    pub(crate) fn route(&self) -> Option<&RouteInfo> {
        self.endpoint().as_route()
    }

    /// This router's parameters alone.
    #[inline]
    pub(crate) fn own_params(&self) -> impl Iterator<Item = (&str, &str)> {
        self.values.named(&self.endpoint().params, self.uri.path())
    }

    /// The matches before this one, nearest first.
    pub(crate) fn history(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(self.earlier(), |it| it.earlier())
    }

    /// The mounts that the request came through, nearest first.
    pub(crate) fn mounts(&self) -> impl Iterator<Item = &Self> {
        self.history().filter(|it| it.endpoint().is_mount())
    }

    /// This match, then those of the mounts and fallbacks that lead to its router. A route that calls a
    /// router passes nothing on, so its `data` cannot vouch for another route.
    #[inline]
    pub(crate) fn lineage(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |it| it.earlier()?.nearest_to_pass_on())
    }

    pub(crate) fn nearest_to_pass_on(&self) -> Option<&Self> {
        let passes_on = |it: &&Self| it.stage == Stage::Routed && it.endpoint().kind != Kind::Route;
        std::iter::once(self).chain(self.history()).find(passes_on)
    }

    #[inline]
    pub(crate) fn inheritance(&self) -> impl Iterator<Item = &RouteInfo> {
        self.lineage().map(Self::endpoint)
    }

    #[inline]
    pub(crate) fn data<T: 'static>(&self) -> Option<&T> {
        self.inheritance().find_map(RouteInfo::data)
    }

    /// The patterns of the mounts that lead to this router, joined.
    #[cfg(any(feature = "axum", feature = "defaults"))]
    pub(crate) fn mounts_pattern(&self) -> String {
        let prefixes = self.mounts().map(|it| it.endpoint().pattern()).filter(|&it| it != "/");
        prefixes.fold(String::new(), |inner, outer| format!("{outer}{inner}"))
    }

    pub(crate) fn first_uri(&self) -> &Uri {
        &self.history().last().unwrap_or(self).uri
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
        pairs: Pairs,
        original: &Uri,
        origin: Option<(&str, Option<Host<'_>>)>,
    ) -> Result<String, UrlError> {
        let mut routers = [self].into_iter().chain(self.mounts());
        let owner = routers.find(|it| it.table().names.contains_key(name)).unwrap_or(self);
        let url = owner.table().url(name, pairs, origin.is_some())?;
        let base = owner.base_path(original);
        match origin {
            Some((scheme, host)) => {
                let public_host = owner.lineage().find_map(|it| it.table().public_host.as_deref());
                url.absolute(scheme, host.and_then(|it| it.port), public_host, &base)
            }
            None => Ok(base + &url.path_and_query),
        }
    }
}

/// What another router, such as axum's, cut from `original` to leave `seen`.
pub(super) fn stripped_prefix<'a>(original: &'a str, seen: &str) -> &'a str {
    let prefix = original.strip_suffix(seen).or((seen == "/").then_some(original));
    // `//` would turn the prefix into a host.
    prefix
        .filter(|it| it.starts_with('/') && !it.starts_with("//") && *it != "/")
        .unwrap_or_default()
}
