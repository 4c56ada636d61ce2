//! Hosts: from a request's authority to the host patterns whose routes apply.

use std::ops::Range;

use smallvec::{SmallVec, smallvec};

use crate::matcher::path::{DecodedPath, Path};
use crate::matcher::pattern::Pattern;
use crate::matcher::trie::{CaptureSpans, Trie, TrieBuilder, WalkResult};
use crate::table::Table;

/// The root of the routes that have no host.
pub(crate) const NO_HOST: u32 = 0;

/// An authority without its user, and its name without a final dot.
#[derive(Clone, Copy)]
pub(crate) struct Host<'a> {
    pub(crate) name: &'a str,
    pub(crate) port: Option<u16>,
}

impl<'a> Host<'a> {
    /// Anything that is not a plain name or address is no host, so captures are safe to reuse.
    pub(crate) fn parse(authority: &'a str) -> Option<Self> {
        let digits = authority.bytes().rev().take_while(u8::is_ascii_digit).count();
        let (before, port) = authority.split_at_checked(authority.len() - digits)?;
        let (name, port) = before.strip_suffix(':').map_or((authority, ""), |name| (name, port));
        let name = name.strip_suffix('.').unwrap_or(name);
        let is_valid = match name.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
            Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
            None => is_name(name.as_bytes()),
        };
        is_valid.then(|| Self { name, port: port.parse().ok() })
    }

    /// Whether the name matches one host pattern. This builds a trie, so it is not for requests.
    pub(crate) fn matches(self, pattern: &Pattern) -> bool {
        let mut trie = TrieBuilder::with_roots(1);
        *trie.entry(0, &pattern.segments) = Some(());
        let (trie, mut labels) = (trie.freeze(|()| ()), DecodedPath::default());
        trie.walk(0, labels.read_host(self.name), &mut CaptureSpans::new(), |(), _| Some(()))
            .accepted()
            .is_some()
    }
}

/// Whether it is labels of letters, digits, `-` and `_`, with a dot between each two.
fn is_name(name: &[u8]) -> bool {
    const IN_LABEL: [bool; 256] = {
        let (mut table, mut byte) = ([false; 256], 0_u8);
        while byte.is_ascii() {
            table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
            byte += 1;
        }
        table
    };
    let mut is_in_label = false;
    for &byte in name {
        let follows_label = std::mem::replace(&mut is_in_label, IN_LABEL[usize::from(byte)]);
        if !(is_in_label || follows_label && byte == b'.') {
            return false;
        }
    }
    is_in_label && name.len() <= 253
}

/// A host pattern that a name matches.
pub(super) struct Matching {
    root: u32,
    /// Where the parameters are in the name.
    values: SmallVec<[Range<u8>; 8]>,
}

impl Matching {
    pub(super) fn with_empty_values(root: u32, params: usize) -> Self {
        Self { root, values: smallvec![0..0; params] }
    }
}

/// The host patterns that a name matches, best first. The routes without a host come after them.
pub(super) struct Hosts<'a> {
    pub(super) name: &'a str,
    pub(super) matching: &'a [Matching],
}

impl Table {
    /// Lends `work` the patterns that `host` matches.
    #[inline(never)]
    pub(super) fn with_hosts<T>(&self, host: Host<'_>, work: impl FnOnce(&Hosts<'_>) -> T) -> T {
        let (mut matching, mut labels) = (SmallVec::<[Matching; 2]>::new(), DecodedPath::default());
        if let Some(patterns) = &self.hosts {
            patterns.walk(
                0,
                labels.read_host(host.name),
                &mut CaptureSpans::new(),
                |&root, spans| {
                    if matching.iter().all(|it| it.root != root) {
                        let mut values = SmallVec::new();
                        spans
                            .iter()
                            .for_each(|it| values.push(it.start as u8 - 1..it.end as u8 - 1));
                        matching.push(Matching { root, values });
                    }
                    None::<()>
                },
            );
        }
        work(&Hosts { name: host.name, matching: &matching })
    }
}

impl<'a> Hosts<'a> {
    pub(super) const NONE: Self = Self { name: "", matching: &[] };

    /// The values of the pattern with this rank, in the case that they were sent in.
    #[inline]
    pub(super) fn values(&self, rank: u32) -> impl Iterator<Item = &'a str> {
        let values = self.matching.get(rank as usize).map_or(&[][..], |it| &it.values);
        values.iter().map(move |it| &self.name[it.start.into()..it.end.into()])
    }

    /// Walks `trie` from each pattern's root in turn, as if the host were the path's first segment.
    /// `offer` gets the pattern's rank.
    #[inline(always)]
    pub(super) fn walk<'t, V, R>(
        &self,
        trie: &'t Trie<V>,
        path: Path<'_>,
        spans: &mut CaptureSpans,
        mut offer: impl FnMut(&'t V, u32, &CaptureSpans) -> Option<R>,
    ) -> WalkResult<R> {
        let (mut rank, mut missed) = (0, WalkResult::NoMatch);
        loop {
            let root = self.matching.get(rank as usize).map_or(NO_HOST, |it| it.root);
            match trie.walk(
                root,
                path,
                spans,
                #[inline(always)]
                |value, spans| offer(value, rank, spans),
            ) {
                WalkResult::NoMatch => {}
                WalkResult::MayMatchWithOtherSlash => missed = WalkResult::MayMatchWithOtherSlash,
                walked => return walked,
            }
            if root == NO_HOST {
                return missed;
            }
            rank += 1;
        }
    }
}
