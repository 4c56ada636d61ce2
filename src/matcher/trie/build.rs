//! Builds a trie: patterns are added to a `TrieBuilder`, which is then frozen into a `Trie`.

use std::collections::BTreeMap;
use std::ops::Range;

use super::literals::add_literal_table;
use super::{NONE, Node, NodeRelatives, Trie, WildcardEdge};
use crate::matcher::pattern::{Literal, Segment, Wildcard};

/// A trie to which patterns can be added. The nodes are stored in one `Vec` and refer to each other by index. If each
/// node owned its children in a `Box`, dropping the trie would recurse, and a very long pattern could overflow the
/// stack.
pub(crate) struct TrieBuilder<V> {
    nodes: Vec<BuilderNode<V>>,
}

struct BuilderNode<V> {
    literals: Children<Literal>,
    wildcards: Children<Wildcard>,
    value: Option<V>,
}

impl<V> BuilderNode<V> {
    fn new() -> Self {
        Self { literals: Children::None, wildcards: Children::None, value: None }
    }
}

impl<V> TrieBuilder<V> {
    pub(crate) fn with_roots(roots: usize) -> Self {
        Self { nodes: (0..roots).map(|_| BuilderNode::new()).collect() }
    }

    /// Returns the slot for the value of the pattern with the segments `shape`, and adds any missing nodes. Segments
    /// hold no parameter names, so `/users/{id}` and `/users/{name}` share one slot.
    pub(crate) fn entry(&mut self, root: u32, shape: &[Segment]) -> &mut Option<V> {
        let mut at = root;
        for segment in shape {
            let new_node = self.nodes.len() as u32;
            let node = &mut self.nodes[at as usize];
            at = match segment {
                Segment::Literal(literal) => node.literals.get_or_add(literal, new_node),
                Segment::Wildcard(wildcard) => node.wildcards.get_or_add(wildcard, new_node),
            };
            if at == new_node {
                self.nodes.push(BuilderNode::new());
            }
        }
        &mut self.nodes[at as usize].value
    }

    pub(crate) fn get(&self, root: u32, shape: &[Segment]) -> Option<&V> {
        self.node_at(root, shape)?.value.as_ref()
    }

    fn node_at(&self, root: u32, shape: &[Segment]) -> Option<&BuilderNode<V>> {
        let step = |at: u32, segment: &Segment| match segment {
            Segment::Literal(literal) => self.nodes[at as usize].literals.get(literal),
            Segment::Wildcard(wildcard) => self.nodes[at as usize].wildcards.get(wildcard),
        };
        Some(&self.nodes[shape.iter().try_fold(root, step)? as usize])
    }

    /// Adds nodes for the segments `shape`, without a value, so that they take part in the ordering of wildcard edges.
    /// Only the segments up to the last node that has several wildcard edges are added.
    ///
    /// The order of two wildcard edges, such as `{id:u64}` and a regular expression, can change when a third edge is
    /// present. The router has one trie for routes and one for the groups' prefixes. It calls this method so that both
    /// tries have the same edges at such a node, and therefore try them in the same order.
    pub(crate) fn add_edges_for_ordering(&mut self, root: u32, shape: &[Segment]) {
        let has_choice = |node: &BuilderNode<V>| matches!(node.wildcards, Children::Many(_));
        let competes = |&len: &usize| self.node_at(root, &shape[..len]).is_some_and(has_choice);
        if let Some(last) = (0..shape.len()).rfind(competes) {
            self.entry(root, &shape[..=last]);
        }
    }

    /// Finds the patterns that the pattern `shape` shadows. A pattern is shadowed if the trie tries it after `shape`,
    /// and `shape` matches every path that it matches. Returns the node index and the value of each shadowed pattern.
    pub(crate) fn patterns_shadowed_by(&self, root: u32, shape: &[Segment]) -> Vec<(u32, &V)> {
        // `reached` holds a node for each pattern that might still be shadowed: so far, `shape` matches everything that
        // the pattern's segments match. The `bool` becomes `true` once the pattern is known to be tried after `shape`.
        let mut reached = vec![(root, false)];
        for segment in shape {
            let step = |&(node, ranks_lower): &(u32, bool)| -> Vec<(u32, bool)> {
                let node = &self.nodes[node as usize];
                match segment {
                    Segment::Literal(own) => {
                        Vec::from_iter(node.literals.get(own).map(|child| (child, ranks_lower)))
                    }
                    Segment::Wildcard(own) => {
                        let wildcards = node.wildcards.iter().filter(|&(other, _)| {
                            (ranks_lower || own <= other && !other.is_narrower_than(own))
                                && own.covers(other)
                        });
                        let literals = node.literals.iter().take_while(|_| ranks_lower);
                        let literals = literals.filter(|(literal, _)| own.covers_literal(literal));
                        (wildcards.map(|(other, child)| (child, ranks_lower || own != other)))
                            .chain(literals.map(|(_, child)| (child, true)))
                            .collect()
                    }
                }
            };
            reached = reached.iter().flat_map(step).collect();
        }
        let value_of = |node: u32| Some((node, self.nodes[node as usize].value.as_ref()?));
        reached.retain(|&(_, ranks_lower)| ranks_lower);
        reached.into_iter().filter_map(|(node, _)| value_of(node)).collect()
    }

    /// Returns the values of the patterns that begin with the segments `start` and are tried after `wildcard` at the
    /// next segment. Only patterns whose next segment is a plain `{name}` or a catch-all are included.
    pub(crate) fn patterns_tried_after(
        &self,
        root: u32,
        start: &[Segment],
        wildcard: &Wildcard,
    ) -> Vec<&V> {
        let edges = self.node_at(root, start).into_iter().flat_map(|node| node.wildcards.iter());
        let lower = edges.filter(|(other, _)| *other > wildcard && **other >= Wildcard::Plain);
        let mut pending = Vec::from_iter(lower.map(|(_, child)| child));
        let mut values = Vec::new();
        while let Some(id) = pending.pop() {
            let node = &self.nodes[id as usize];
            pending.extend(node.literals.iter().map(|(_, child)| child));
            pending.extend(node.wildcards.iter().map(|(_, child)| child));
            values.extend(&node.value);
        }
        values
    }

    /// Converts the builder to an immutable `Trie`, whose nodes and edges are in flat arrays. Each value is converted
    /// with `finish`.
    pub(crate) fn freeze<W>(self, mut finish: impl FnMut(V) -> W) -> Trie<W> {
        let (mut slots, mut literals, mut edges, mut values) = (vec![], vec![], vec![], vec![]);
        let mut nodes = vec![Node::default(); self.nodes.len()];
        let mut relatives =
            vec![
                NodeRelatives { literals: 0..0, edges: 0..0, parent: NONE, incoming_edge: NONE };
                nodes.len()
            ];
        let (mut is_under_middle, mut tried_bits) = (vec![false; nodes.len()], 0..);
        // A parent always comes before its children in `self.nodes`. So by the time a node is processed, its parent has
        // already filled in the node's `relatives`.
        for (id, draft) in self.nodes.into_iter().enumerate() {
            let own_literals =
                draft.literals.move_to(&mut literals, |literal, child| (literal, child));
            let own_edges = draft.wildcards.move_to(&mut edges, |wildcard, child| {
                is_under_middle[child as usize] =
                    is_under_middle[id] || wildcard.is_mid_pattern_catch_all();
                let can_repeat = is_under_middle[id] && wildcard == Wildcard::Middle;
                let already_tried_bit_index = if can_repeat { tried_bits.next() } else { None };
                let spans_segments = wildcard.is_catch_all() || wildcard == Wildcard::AfterPrefix;
                WildcardEdge {
                    may_be_retried: is_under_middle[child as usize],
                    spans_segments,
                    wildcard,
                    child,
                    already_tried_bit_index,
                }
            });
            put_narrower_first(&mut edges[own_edges.start as usize..]);
            let (children, wildcards) =
                (&literals[own_literals.start as usize..], &edges[own_edges.start as usize..]);

            let has_choice_above = relatives[id].parent != NONE;
            let parent_if =
                |has_choice: bool| if has_choice || has_choice_above { id as u32 } else { NONE };
            for &(_, child) in children {
                relatives[child as usize].parent = parent_if(!wildcards.is_empty());
                is_under_middle[child as usize] = is_under_middle[id];
            }
            for (incoming_edge, edge) in own_edges.clone().zip(wildcards) {
                relatives[edge.child as usize].parent = parent_if(
                    edge.wildcard.is_mid_pattern_catch_all() || incoming_edge + 1 < own_edges.end,
                );
                relatives[edge.child as usize].incoming_edge = incoming_edge;
            }
            (relatives[id].literals, relatives[id].edges) = (own_literals, own_edges);
            let best = wildcards.first();
            let takes_rest_of_path = best.is_some_and(|edge| {
                matches!(edge.wildcard, Wildcard::Rest | Wildcard::AfterPrefix)
            });
            let simple_edge =
                best.filter(|edge| takes_rest_of_path || edge.wildcard == Wildcard::Plain);
            nodes[id] = Node {
                literals: add_literal_table(&mut slots, children, &mut nodes),
                id: id as u32,
                wildcard_child: simple_edge.map_or(NONE, |edge| edge.child),
                takes_rest_of_path,
                value_index: if draft.value.is_some() { values.len() as u32 } else { NONE },
                can_backtrack: has_choice_above || !wildcards.is_empty(),
                ..nodes[id]
            };
            values.extend(draft.value.map(&mut finish));
        }
        Trie {
            nodes: nodes.into(),
            relatives: relatives.into(),
            hash_slots: slots.into(),
            literals: literals.into(),
            edges: edges.into(),
            values: values.into(),
        }
    }
}

/// Reorders one node's wildcard edges: if one edge matches only a subset of another edge's values, it is moved before
/// that edge. Other edges keep their order. `sort_by` cannot do this, because it needs a total order, and for many
/// pairs of edges neither is a subset of the other.
fn put_narrower_first(edges: &mut [WildcardEdge]) {
    for placed in 0..edges.len() {
        let remaining = &mut edges[placed..];
        let is_narrowest = |edge: &WildcardEdge| {
            !remaining.iter().any(|other| other.wildcard.is_narrower_than(&edge.wildcard))
        };
        let next = remaining.iter().position(is_narrowest).unwrap_or(0);
        remaining[..=next].rotate_right(1);
    }
}

/// A sorted map from segments to child nodes. Most nodes have at most one child, so those cases are stored inline. A
/// `BTreeMap` would allocate room for eleven entries even for one child.
enum Children<K> {
    None,
    One(K, u32),
    Many(BTreeMap<K, u32>),
}

impl<K: Ord + Clone> Children<K> {
    /// Returns the child for `key`. If there is none, adds `new_node` as that child.
    fn get_or_add(&mut self, key: &K, new_node: u32) -> u32 {
        match self {
            Self::None => *self = Self::One(key.clone(), new_node),
            Self::One(only, child) if only == key => return *child,
            Self::One(only, child) => {
                *self = Self::Many([(only.clone(), *child), (key.clone(), new_node)].into())
            }
            Self::Many(children) => match children.get(key) {
                Some(&child) => return child,
                None => drop(children.insert(key.clone(), new_node)),
            },
        }
        new_node
    }

    fn get(&self, key: &K) -> Option<u32> {
        match self {
            Self::Many(children) => children.get(key).copied(),
            Self::One(only, child) => (only == key).then_some(*child),
            Self::None => None,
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

    /// Appends the children to `all` in sorted order, and returns the range that they occupy.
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
