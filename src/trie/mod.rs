//! A trie of path segments, generic over its value. `docs/design.md` explains the layout.

mod build;
mod literals;
mod print;
mod scan;
mod spans;
mod walk;

pub(crate) use build::Builder;
pub(crate) use spans::Spans;
pub(crate) use walk::Walked;

use crate::pattern::Wild;
use literals::{Literals, Lookup};

/// An index that is out of range of every array, so that `get` finds nothing.
const NONE: u32 = u32::MAX;

/// A frozen forest: the first nodes are its roots.
pub(crate) struct Trie<V> {
    nodes: Box<[Node]>,
    literals: Literals,
    edges: Box<[Edge]>,
    values: Box<[V]>,
}

#[repr(align(32))]
struct Node {
    literals: Lookup,
    /// The child under `{name}`, if no other wild edge ranks above it.
    plain: u32,
    /// The wild edges, best first.
    first_edge: u32,
    end_edge: u32,
    value: u32,
}

struct Edge {
    wild: Wild,
    child: u32,
    /// For a middle catch-all, its number among the trie's.
    memo: u32,
}
