//! The trie in a form that is easy to grow, and the step that freezes it.

use std::collections::BTreeMap;

use super::literals::Literals;
use super::{Edge, NONE, Node, Trie};
use crate::pattern::{Literal, Segment, Wild};

/// Nodes live in one list, so nothing recurses, not even `Drop`.
pub(crate) struct Builder<V> {
    nodes: Vec<Draft<V>>,
}

struct Draft<V> {
    literals: BTreeMap<Literal, u32>,
    wilds: BTreeMap<Wild, u32>,
    value: Option<V>,
}

impl<V> Draft<V> {
    fn new() -> Self {
        Self { literals: BTreeMap::new(), wilds: BTreeMap::new(), value: None }
    }
}

impl<V> Builder<V> {
    pub(crate) fn with_roots(roots: usize) -> Self {
        Self { nodes: (0..roots).map(|_| Draft::new()).collect() }
    }

    /// The value that all patterns of this shape share.
    pub(crate) fn entry(&mut self, root: u32, shape: &[Segment]) -> &mut Option<V> {
        let mut at = root;
        for segment in shape {
            let unused = self.nodes.len() as u32;
            let node = &mut self.nodes[at as usize];
            at = match segment {
                Segment::Literal(literal) => child(&mut node.literals, literal, unused),
                Segment::Wild(wild) => child(&mut node.wilds, wild, unused),
            };
            if at == unused {
                self.nodes.push(Draft::new());
            }
        }
        &mut self.nodes[at as usize].value
    }

    pub(crate) fn freeze<W>(self, mut finish: impl FnMut(V) -> W) -> Trie<W> {
        let mut literals = Literals::new();
        let (mut edges, mut values, mut middles) = (Vec::new(), Vec::new(), 0);
        let mut nodes = Vec::with_capacity(self.nodes.len());
        for draft in self.nodes {
            let first_edge = edges.len() as u32;
            let plain = match draft.wilds.first_key_value() {
                Some((Wild::Plain, &child)) => child,
                _ => NONE,
            };
            for (wild, child) in draft.wilds {
                let memo = middles;
                middles += u32::from(wild == Wild::Middle);
                edges.push(Edge { wild, child, memo });
            }
            nodes.push(Node {
                literals: literals.add(draft.literals.iter().map(|(it, &id)| (it.key(), id))),
                plain,
                first_edge,
                end_edge: edges.len() as u32,
                value: if draft.value.is_some() { values.len() as u32 } else { NONE },
            });
            values.extend(draft.value.map(&mut finish));
        }
        literals.shrink_to_fit();
        Trie { nodes: nodes.into(), literals, edges: edges.into(), values: values.into() }
    }
}

fn child<K: Ord + Clone>(children: &mut BTreeMap<K, u32>, key: &K, unused: u32) -> u32 {
    children.get(key).copied().unwrap_or_else(|| *children.entry(key.clone()).or_insert(unused))
}
