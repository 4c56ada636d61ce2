//! The trie in a form that is easy to grow, and the step that freezes it.

use std::collections::BTreeMap;
use std::ops::Range;

use super::label::Words;
use super::literals::{Lookup, add_table};
use super::{Edge, Links, NONE, Node, Trie};
use crate::matcher::pattern::{Literal, Segment, Wildcard};

/// Nodes live in one list, so nothing recurses, not even `Drop`.
pub(crate) struct TrieBuilder<V> {
    nodes: Vec<Draft<V>>,
}

struct Draft<V> {
    literals: Children<Literal>,
    wilds: Children<Wildcard>,
    value: Option<V>,
}

impl<V> Draft<V> {
    fn new() -> Self {
        Self { literals: Children::None, wilds: Children::None, value: None }
    }
}

impl<V> TrieBuilder<V> {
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
                Segment::Literal(literal) => node.literals.get_or_add(literal, unused),
                Segment::Wildcard(wild) => node.wilds.get_or_add(wild, unused),
            };
            if at == unused {
                self.nodes.push(Draft::new());
            }
        }
        &mut self.nodes[at as usize].value
    }

    pub(crate) fn get(&self, root: u32, shape: &[Segment]) -> Option<&V> {
        self.node_at(root, shape)?.value.as_ref()
    }

    fn node_at(&self, root: u32, shape: &[Segment]) -> Option<&Draft<V>> {
        let step = |at: u32, segment: &Segment| match segment {
            Segment::Literal(literal) => self.nodes[at as usize].literals.get(literal),
            Segment::Wildcard(wild) => self.nodes[at as usize].wilds.get(wild),
        };
        Some(&self.nodes[shape.iter().try_fold(root, step)? as usize])
    }

    /// Adds the edges of `shape`, with no value, as far as the last node at which they compete with others.
    ///
    /// The order of two edges can depend on a third, so two tries rank alike only if they have the same edges.
    pub(crate) fn add_for_rank(&mut self, root: u32, shape: &[Segment]) {
        let has_choice = |node: &Draft<V>| matches!(node.wilds, Children::Many(_));
        let competes = |&len: &usize| self.node_at(root, &shape[..len]).is_some_and(has_choice);
        if let Some(last) = (0..shape.len()).rfind(competes) {
            self.entry(root, &shape[..=last]);
        }
    }

    /// The nodes and values of the other shapes that rank below `shape`, and match nothing that it does not.
    pub(crate) fn covered_by(&self, root: u32, shape: &[Segment]) -> Vec<(u32, &V)> {
        // Each with whether it has fallen behind `shape` yet.
        let mut reached = vec![(root, false)];
        for segment in shape {
            let step = |&(node, is_behind): &(u32, bool)| -> Vec<(u32, bool)> {
                let node = &self.nodes[node as usize];
                match segment {
                    Segment::Literal(own) => {
                        Vec::from_iter(node.literals.get(own).map(|child| (child, is_behind)))
                    }
                    Segment::Wildcard(own) => {
                        let wilds = node.wilds.iter().filter(|&(other, _)| {
                            (is_behind || own <= other && !other.is_narrower_than(own))
                                && own.covers(other)
                        });
                        let literals = node.literals.iter().take_while(|_| is_behind);
                        let literals = literals.filter(|(literal, _)| own.covers_literal(literal));
                        (wilds.map(|(other, child)| (child, is_behind || own != other)))
                            .chain(literals.map(|(_, child)| (child, true)))
                            .collect()
                    }
                }
            };
            reached = reached.iter().flat_map(step).collect();
        }
        reached
            .iter()
            .filter(|it| it.1)
            .filter_map(|&(node, _)| Some((node, self.nodes[node as usize].value.as_ref()?)))
            .collect()
    }

    /// The values of the shapes that begin with `start` and go on with a plain parameter or a catch-all that ranks
    /// below `wild`.
    pub(crate) fn ranked_below(&self, root: u32, start: &[Segment], wild: &Wildcard) -> Vec<&V> {
        let edges = self.node_at(root, start).into_iter().flat_map(|node| node.wilds.iter());
        let mut left = Vec::from_iter(
            edges
                .filter(|(other, _)| *other > wild && **other >= Wildcard::Plain)
                .map(|(_, id)| id),
        );
        let mut values = Vec::new();
        while let Some(id) = left.pop() {
            let node = &self.nodes[id as usize];
            left.extend(node.literals.iter().map(|(_, child)| child));
            left.extend(node.wilds.iter().map(|(_, child)| child));
            values.extend(&node.value);
        }
        values
    }

    pub(crate) fn freeze<W>(self, mut finish: impl FnMut(V) -> W) -> Trie<W> {
        let (mut slots, mut literals, mut edges, mut values) = (vec![], vec![], vec![], vec![]);
        let mut nodes = vec![BLANK; self.nodes.len()];
        let mut links =
            vec![Links { literals: 0..0, edges: 0..0, parent: NONE, via: NONE }; nodes.len()];
        let (mut is_under_middle, mut memos) = (vec![false; nodes.len()], 0..);
        // A parent comes before its children, so its own links are settled when it sets theirs.
        for (id, draft) in self.nodes.into_iter().enumerate() {
            let own_literals =
                draft.literals.move_to(&mut literals, |literal, child| (literal, child));
            let own_edges = draft.wilds.move_to(&mut edges, |wild, child| {
                is_under_middle[child as usize] = is_under_middle[id] || wild.is_middle();
                let can_repeat = is_under_middle[id] && wild == Wildcard::Middle;
                let memo = if can_repeat { memos.next() } else { None };
                let reads_on = wild.is_catch_all() || wild == Wildcard::AfterPrefix;
                Edge { is_retried: is_under_middle[child as usize], reads_on, wild, child, memo }
            });
            put_narrower_first(&mut edges[own_edges.start as usize..]);
            let (children, wilds) =
                (&literals[own_literals.start as usize..], &edges[own_edges.start as usize..]);

            let has_choice_above = links[id].parent != NONE;
            let parent_if =
                |has_choice: bool| if has_choice || has_choice_above { id as u32 } else { NONE };
            for &(_, child) in children {
                links[child as usize].parent = parent_if(!wilds.is_empty());
                is_under_middle[child as usize] = is_under_middle[id];
            }
            for (via, edge) in own_edges.clone().zip(wilds) {
                links[edge.child as usize].parent =
                    parent_if(edge.wild.is_middle() || via + 1 < own_edges.end);
                links[edge.child as usize].via = via;
            }
            (links[id].literals, links[id].edges) = (own_literals, own_edges);
            let best = wilds.first();
            let takes_rest =
                best.is_some_and(|it| matches!(it.wild, Wildcard::Rest | Wildcard::AfterPrefix));
            nodes[id] = Node {
                literals: add_table(&mut slots, children, &mut nodes),
                id: id as u32,
                wild: best
                    .filter(|it| takes_rest || it.wild == Wildcard::Plain)
                    .map_or(NONE, |it| it.child),
                takes_rest,
                value: if draft.value.is_some() { values.len() as u32 } else { NONE },
                can_backtrack: has_choice_above || !wilds.is_empty(),
                ..nodes[id]
            };
            values.extend(draft.value.map(&mut finish));
        }
        Trie {
            nodes: nodes.into(),
            links: links.into(),
            slots: slots.into(),
            literals: literals.into(),
            edges: edges.into(),
            values: values.into(),
        }
    }
}

/// Reorders the sorted edges of one node: each place goes to the first of the remaining edges that no other
/// remaining edge is narrower than. "Narrower" is only a partial order, so it cannot be given to `sort_by`.
fn put_narrower_first(edges: &mut [Edge]) {
    for placed in 0..edges.len() {
        let remaining = &mut edges[placed..];
        let is_narrowest =
            |edge: &Edge| !remaining.iter().any(|other| other.wild.is_narrower_than(&edge.wild));
        let next = remaining.iter().position(is_narrowest).unwrap_or(0);
        remaining[..=next].rotate_right(1);
    }
}

const BLANK: Node = Node {
    ends: Words::NONE,
    middle: Words::NONE,
    len: 0,
    literals: Lookup::EMPTY,
    id: NONE,
    wild: NONE,
    takes_rest: false,
    value: NONE,
    needs_search: false,
    can_backtrack: false,
};

/// Most nodes have one child at most, and a map's first entry costs room for eleven.
enum Children<K> {
    None,
    One(K, u32),
    Many(BTreeMap<K, u32>),
}

impl<K: Ord + Clone> Children<K> {
    fn get_or_add(&mut self, key: &K, unused: u32) -> u32 {
        match self {
            Self::None => *self = Self::One(key.clone(), unused),
            Self::One(only, child) if only == key => return *child,
            Self::One(only, child) => {
                *self = Self::Many([(only.clone(), *child), (key.clone(), unused)].into())
            }
            Self::Many(children) => match children.get(key) {
                Some(&child) => return child,
                None => drop(children.insert(key.clone(), unused)),
            },
        }
        unused
    }

    fn get(&self, key: &K) -> Option<u32> {
        match self {
            Self::Many(children) => children.get(key).copied(),
            _ => self.iter().find(|it| it.0 == key).map(|it| it.1),
        }
    }

    fn iter(&self) -> impl Iterator<Item = (&K, u32)> {
        let (one, many) = match self {
            Self::None => (None, None),
            Self::One(key, child) => (Some((key, child)), None),
            Self::Many(children) => (None, Some(children)),
        };
        one.into_iter().chain(many.into_iter().flatten()).map(|(key, child)| (key, *child))
    }

    /// Appends them to `all` in their order, and tells where.
    fn move_to<T>(self, all: &mut Vec<T>, mut make: impl FnMut(K, u32) -> T) -> Range<u32> {
        let start = all.len() as u32;
        match self {
            Self::None => {}
            Self::One(key, child) => all.push(make(key, child)),
            Self::Many(children) => {
                all.extend(children.into_iter().map(|(key, child)| make(key, child)))
            }
        }
        start..all.len() as u32
    }
}
