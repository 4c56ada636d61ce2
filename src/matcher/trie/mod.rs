//! A trie of path segments, generic over its value. `docs/design.md` explains the layout.

mod backtrack;
mod build;
mod label;
mod literals;
mod print;
mod spans;
mod walk;

pub(crate) use build::TrieBuilder;
pub(crate) use spans::{CaptureSpans, Captures};

use std::ops::Range;

use crate::matcher::path::Path;
use crate::matcher::pattern::Wildcard;
use label::Words;
use literals::{Child, Lookup};

/// An index that is out of range of every array, so that `get` finds nothing.
const NONE: u32 = u32::MAX;

/// A frozen forest: the first nodes are its roots.
pub(crate) struct Trie<V> {
    nodes: Box<[Node]>,
    /// One for each node.
    links: Box<[Links]>,
    /// The hash tables of all the nodes: in each slot a child, or `NONE`.
    slots: Box<[u32]>,
    literals: Box<[Child]>,
    edges: Box<[Edge]>,
    values: Box<[V]>,
}

/// What a walk reads on its way down, in one cache line.
#[derive(Clone)]
#[repr(align(64))]
struct Node {
    /// Of the literal that leads here, as are `middle` and `len`.
    ends: Words,
    middle: Words,
    len: u8,
    literals: Lookup,
    id: u32,
    /// The child under the best wild edge, if that is `{name}` or takes all the rest.
    wild: u32,
    takes_rest: bool,
    value: u32,
    /// A sibling hashes to this node's slot, or its own literal is longer than it can hold.
    needs_search: bool,
    /// Whether a dead end here leaves any edge to try, here or further up.
    can_backtrack: bool,
}

/// What a walk seldom reads.
#[derive(Clone)]
struct Links {
    /// The literal children, sorted.
    literals: Range<u32>,
    /// The wild edges that leave this node, best first.
    edges: Range<u32>,
    /// `NONE` if there is nothing left to try further up.
    parent: u32,
    /// The wild edge that leads here, or `NONE` for a literal.
    via: u32,
}

impl<V> Trie<V> {
    fn literals_of(&self, node: u32) -> &[Child] {
        let range = &self.links[node as usize].literals;
        &self.literals[range.start as usize..range.end as usize]
    }

    fn edges_in(&self, range: &Range<u32>) -> &[Edge] {
        &self.edges[range.start as usize..range.end as usize]
    }
}

struct Edge {
    wild: Wildcard,
    child: u32,
    /// For a middle catch-all under another, its number among those.
    memo: Option<u32>,
    /// It may take more than one segment.
    reads_on: bool,
    /// It is a middle catch-all or lies under one, so a walk may come to it at many offsets.
    is_retried: bool,
}

/// How a walk ended.
pub(crate) enum WalkResult<R> {
    Taken(R),
    /// Nothing was taken, but the path might match with its trailing slash added or removed.
    NearMiss,
    Exhausted,
}

impl<R> WalkResult<R> {
    #[inline]
    fn missed(came_near: bool) -> Self {
        if came_near { Self::NearMiss } else { Self::Exhausted }
    }

    pub(crate) fn taken(self) -> Option<R> {
        match self {
            Self::Taken(found) => Some(found),
            Self::NearMiss | Self::Exhausted => None,
        }
    }
}

/// Where a walk stands.
#[derive(Clone, Copy)]
struct Place {
    node: u32,
    /// The offset of the slash before the next segment, or the path's length.
    at: usize,
    captured: usize,
}

/// Why a walk went no further down.
#[derive(Clone, Copy, PartialEq)]
enum Stop {
    /// The path has ended, or the next segment is not for a literal or a simple edge.
    DeadEnd,
    /// The next segment is long, or only a search can tell it from the literals.
    Unsure,
}

impl Place {
    #[inline]
    fn new(node: u32, at: usize, captured: usize) -> Self {
        Self { node, at, captured }
    }

    #[inline]
    fn is_near_end(self, path: Path<'_>) -> bool {
        self.at + 1 >= path.key.len()
    }
}
