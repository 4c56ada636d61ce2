//! Parses a request's host, and finds the host patterns that match it. The routes for each host pattern are stored
//! under a separate root node in the routing table's tries.

use std::ops::Range;

use smallvec::{SmallVec, smallvec};

use crate::matcher::path::{DecodedPath, Path};
use crate::matcher::pattern::Pattern;
use crate::matcher::trie::{CaptureSpans, Trie, TrieBuilder, WalkResult};
use crate::table::Table;

/// The index of the root node that holds the routes without a host pattern. Every other root node of a trie belongs to
/// one host pattern.
pub(crate) const NO_HOST: u32 = 0;

/// A valid host name or IP address, with an optional port. A trailing dot has been removed from the name.
#[derive(Clone, Copy)]
pub(crate) struct Host<'a> {
    pub(crate) name: &'a str,
    pub(crate) port: Option<u16>,
}

impl<'a> Host<'a> {
    /// Parses `name` or `name:port`. Returns `None` unless the name is a plain DNS name or an IP address, so that the
    /// parameters captured from a host are safe to use in a URL or a file name.
    pub(crate) fn parse(authority: &'a str) -> Option<Self> {
        let digits = authority.bytes().rev().take_while(u8::is_ascii_digit).count();
        let (before, port) = authority.split_at_checked(authority.len() - digits)?;
        let (name, port) = before.strip_suffix(':').map_or((authority, ""), |name| (name, port));
        let name = name.strip_suffix('.').unwrap_or(name);
        let is_valid = match name.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
            None => is_dns_name(name.as_bytes()),
        };
        is_valid.then(|| Self { name, port: port.parse().ok() })
    }

    /// Returns `true` if the name matches `pattern`. This builds a trie, so it is too slow to call for each request.
    pub(crate) fn matches(self, pattern: &Pattern) -> bool {
        let mut trie = TrieBuilder::with_roots(1);
        *trie.entry(0, &pattern.segments) = Some(());
        let (trie, mut labels) = (trie.freeze(|()| ()), DecodedPath::default());
        let path = labels.read_host(self.name);
        trie.walk(0, path, &mut CaptureSpans::new(), |(), _| Some(())).accepted().is_some()
    }
}

/// Returns `true` if `name` is dot-separated labels of letters, digits, `-` and `_`, and has at most 253 bytes.
fn is_dns_name(name: &[u8]) -> bool {
    let is_in_label = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    let is_label = |label: &[u8]| !label.is_empty() && label.iter().all(is_in_label);
    name.len() <= 253 && name.split(|&byte| byte == b'.').all(is_label)
}

/// A host pattern that matches the request's host.
pub(super) struct MatchedHostPattern {
    trie_root: u32,
    /// The position of each parameter's value in the host name.
    param_spans: SmallVec<[Range<u8>; 8]>,
}

impl MatchedHostPattern {
    pub(super) fn with_empty_values(root: u32, params: usize) -> Self {
        Self { trie_root: root, param_spans: smallvec![0..0; params] }
    }
}

/// The host patterns that match a request's host, best first. Routes that have no host pattern are tried after the
/// routes of all these patterns.
pub(super) struct MatchedHosts<'a> {
    pub(super) name: &'a str,
    pub(super) matching_patterns: &'a [MatchedHostPattern],
}

impl Table {
    /// Finds the host patterns that match `host`, and calls `work` with them.
    #[inline(never)]
    pub(super) fn with_hosts<T>(
        &self,
        host: Host<'_>,
        work: impl FnOnce(&MatchedHosts<'_>) -> T,
    ) -> T {
        let (mut matching, mut labels) =
            (SmallVec::<[MatchedHostPattern; 2]>::new(), DecodedPath::default());
        if let Some(patterns) = &self.hosts {
            let path = labels.read_host(host.name);
            patterns.walk(0, path, &mut CaptureSpans::new(), |&root, spans| {
                if matching.iter().all(|earlier| earlier.trie_root != root) {
                    // `read_host` puts a slash before the host name, so subtract 1 to get offsets in the name itself.
                    let values = spans.iter().map(|span| span.start as u8 - 1..span.end as u8 - 1);
                    matching.push(MatchedHostPattern {
                        trie_root: root,
                        param_spans: values.collect(),
                    });
                }
                None::<()>
            });
        }
        work(&MatchedHosts { name: host.name, matching_patterns: &matching })
    }
}

impl<'a> MatchedHosts<'a> {
    pub(super) const NONE: Self = Self { name: "", matching_patterns: &[] };

    /// Returns the parameter values of the host pattern at index `rank`. They are not yet converted to lower case.
    #[inline]
    pub(super) fn param_values(&self, rank: u32) -> impl Iterator<Item = &'a str> {
        let values =
            self.matching_patterns.get(rank as usize).map_or(&[][..], |host| &host.param_spans);
        values.iter().map(move |span| &self.name[span.start.into()..span.end.into()])
    }

    /// Searches `trie` for `path` under the root node of each matching host pattern in turn. Last, it searches under
    /// the root node for routes without a host. `offer` is called as in [`Trie::walk`], and also gets the index of the
    /// host pattern.
    #[inline(always)]
    pub(super) fn walk<'t, V, R>(
        &self,
        trie: &'t Trie<V>,
        path: Path<'_>,
        spans: &mut CaptureSpans,
        mut offer: impl FnMut(&'t V, u32, &CaptureSpans) -> Option<R>,
    ) -> WalkResult<R> {
        let (mut rank, mut no_match) = (0, WalkResult::NoMatch);
        loop {
            let root =
                self.matching_patterns.get(rank as usize).map_or(NO_HOST, |host| host.trie_root);
            match trie.walk(
                root,
                path,
                spans,
                #[inline(always)]
                |value, spans| offer(value, rank, spans),
            ) {
                WalkResult::NoMatch => {}
                WalkResult::MayMatchWithOtherSlash => no_match = WalkResult::MayMatchWithOtherSlash,
                accepted @ WalkResult::Accepted(_) => return accepted,
            }
            if root == NO_HOST {
                return no_match;
            }
            rank += 1;
        }
    }
}
