//! A trie of path segments, which finds the patterns that match a path, best first.
//!
//! A `TrieBuilder` collects the patterns, and is then frozen into the flat arrays of a `Trie`. Each edge is one
//! segment: a literal or a wildcard. This module imports only from `path` and `pattern`. Start reading at `walk.rs`.
//! `docs/design.md` gives the reasons for the layout.

mod backtrack;
mod build;
mod hash;
mod literals;
mod print;
mod spans;
mod walk;

pub(crate) use build::TrieBuilder;
pub(crate) use spans::{CaptureSpans, Captures};

use std::ops::Range;

use crate::matcher::path::Path;
use crate::matcher::pattern::{Literal, Wildcard};
use hash::{LiteralTable, WordPair};

/// Marks a missing index. It is out of range of every array, so `get` returns `None` for it.
const NONE: u32 = u32::MAX;

/// An immutable trie with values of type `V`. It can have several root nodes, which are stored at the start of `nodes`.
pub(crate) struct Trie<V> {
    nodes: Box<[Node]>,
    /// The `NodeRelatives` of each node, at the same index as the node.
    relatives: Box<[NodeRelatives]>,
    /// The hash tables of all the nodes, end to end. Each slot holds the index of a literal child, or `NONE`.
    hash_slots: Box<[u32]>,
    literals: Box<[LiteralChild]>,
    edges: Box<[WildcardEdge]>,
    values: Box<[V]>,
}

/// A literal segment, and the index of the node that it leads to.
type LiteralChild = (Literal, u32);

/// The fields of a trie node that matching reads for every path segment. They fit in one cache line, and the rarely
/// used fields are in `NodeRelatives`.
#[derive(Clone, Default)]
#[repr(align(64))]
struct Node {
    /// The first and last eight bytes of the literal that leads to this node.
    first_and_last_words: WordPair,
    /// More bytes of the literal that leads to this node, if it is longer than 16 bytes: bytes 8 to 15, and the eight
    /// bytes that precede its last eight.
    middle_words: WordPair,
    /// The length of the literal that leads to this node, or 255 if the literal is longer than that.
    literal_len: u8,
    /// The hash table of this node's literal children.
    literals: LiteralTable,
    id: u32,
    /// The child to go to if no literal matches the segment. It is set only if the node's first wildcard edge needs no
    /// constraint check: `{name}`, `{*rest}` or `Wildcard::AfterPrefix`. Otherwise it is `NONE`, and `backtrack.rs`
    /// tries the wildcard edges.
    wildcard_child: u32,
    /// `true` if the edge to `wildcard_child` matches the rest of the path.
    takes_rest_of_path: bool,
    value_index: u32,
    /// `true` if another child of the same parent hashes to this node's slot, or if this node's literal is longer than
    /// 32 bytes. If a path segment hashes to this slot but is not found to equal this node's literal, it must then be
    /// looked up by binary search.
    needs_binary_search: bool,
    /// `true` if this node or an ancestor has a wildcard edge that could still be tried when the path fails to match
    /// here.
    can_backtrack: bool,
}

/// The fields of a node that are needed only for backtracking, binary search and printing.
#[derive(Clone)]
struct NodeRelatives {
    /// This node's literal children, as a sorted range of `Trie::literals`.
    literals: Range<u32>,
    /// This node's wildcard edges, as a range of `Trie::edges`, best first.
    edges: Range<u32>,
    /// The parent node, to which backtracking returns. It is `NONE` if returning would be useless, because no ancestor
    /// has another edge to try.
    parent: u32,
    /// The index of the wildcard edge that leads to this node, or `NONE` if the node is reached by a literal segment.
    incoming_edge: u32,
}

impl<V> Trie<V> {
    fn literals_of(&self, node: u32) -> &[LiteralChild] {
        let range = &self.relatives[node as usize].literals;
        &self.literals[range.start as usize..range.end as usize]
    }

    fn edges_in(&self, range: &Range<u32>) -> &[WildcardEdge] {
        &self.edges[range.start as usize..range.end as usize]
    }
}

/// An edge that matches a wildcard segment.
struct WildcardEdge {
    wildcard: Wildcard,
    child: u32,
    /// The index of this edge's bit in `BacktrackState::catch_alls_tried`, which keeps a catch-all from being tried
    /// twice. It is `Some` only for a catch-all like `{*b}` in `/{*a}/x/{*b}/y`: one that has no constraint, follows
    /// another catch-all, and does not end the pattern.
    already_tried_bit_index: Option<u32>,
    /// `true` if the edge can match more than one path segment.
    spans_segments: bool,
    /// `true` if the edge is a catch-all in the middle of a pattern, or comes after such a catch-all. An example is
    /// `{id}` in `/{*dir}/edit/{id}`. The catch-all can take any number of segments, so matching one path might try
    /// this edge many times.
    may_be_retried: bool,
}

/// The result of [`Trie::walk`].
pub(crate) enum WalkResult<R> {
    /// A pattern matched, and the caller's `offer` function accepted its value. Holds what `offer` returned.
    Accepted(R),
    /// The caller accepted no pattern for this path, but a pattern might match if the path's trailing slash were added
    /// or removed.
    MayMatchWithOtherSlash,
    /// The caller accepted no pattern for this path, and adding or removing a trailing slash would not help.
    NoMatch,
}

impl<R> WalkResult<R> {
    #[inline]
    fn no_match(reached_path_end: bool) -> Self {
        if reached_path_end { Self::MayMatchWithOtherSlash } else { Self::NoMatch }
    }

    pub(crate) fn accepted(self) -> Option<R> {
        match self {
            Self::Accepted(found) => Some(found),
            Self::MayMatchWithOtherSlash | Self::NoMatch => None,
        }
    }
}

/// How far the matching of a path has got: the current trie node, and the current offset in the path.
#[derive(Clone, Copy)]
struct WalkPosition {
    node: u32,
    /// The offset of the slash before the next segment, or the path's length.
    path_offset: usize,
    /// The number of parameter values captured so far.
    capture_count: usize,
}

/// The reason why `Trie::descend` stopped.
#[derive(Clone, Copy, PartialEq)]
enum StopReason {
    /// The path has ended, or the next segment matches neither a literal nor the node's `wildcard_child`.
    DeadEnd,
    /// The next segment is long or its hash collides, so a binary search must compare it with the literals.
    NeedsBinarySearch,
}

impl WalkPosition {
    #[inline]
    fn new(node: u32, at: usize, capture_count: usize) -> Self {
        Self { node, path_offset: at, capture_count }
    }

    /// Returns `true` if nothing but a trailing slash is left of the path.
    #[inline]
    fn is_at_end_or_trailing_slash(self, path: Path<'_>) -> bool {
        self.path_offset + 1 >= path.bytes_for_matching.len()
    }
}
