//! The trie in a form that is easy to grow, and the step that freezes it.

use std::collections::BTreeMap;

use super::literals::{Lookup, add_table};
use super::scan::Label;
use super::{Edge, Links, NONE, Node, Trie};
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
        let (mut slots, mut literals, mut edges, mut values) = (vec![], vec![], vec![], vec![]);
        let mut nodes = vec![BLANK; self.nodes.len()];
        let mut links =
            vec![Links { literals: 0..0, edges: 0..0, parent: NONE, via: NONE }; nodes.len()];
        let mut middles = 0;
        // A parent comes before its children, so its own links are settled when it sets theirs.
        for (id, draft) in self.nodes.into_iter().enumerate() {
            let own = edges.len() as u32..(edges.len() + draft.wilds.len()) as u32;
            let has_choice_above = links[id].parent != NONE;
            let parent_if =
                |has_choice: bool| if has_choice || has_choice_above { id as u32 } else { NONE };

            let first_literal = literals.len();
            literals.extend(draft.literals);
            for &(_, child) in &literals[first_literal..] {
                links[child as usize].parent = parent_if(!own.is_empty());
            }
            nodes[id] = Node {
                literals: add_table(&mut slots, &literals[first_literal..], &mut nodes),
                id: id as u32,
                plain: match draft.wilds.first_key_value() {
                    Some((Wild::Plain, &child)) => child,
                    _ => NONE,
                },
                value: if draft.value.is_some() { values.len() as u32 } else { NONE },
                can_backtrack: has_choice_above || !own.is_empty(),
                ..nodes[id]
            };
            for (via, (wild, child)) in own.clone().zip(draft.wilds) {
                let is_middle = wild == Wild::Middle;
                links[child as usize].parent = parent_if(is_middle || via + 1 < own.end);
                links[child as usize].via = via;
                edges.push(Edge { wild, child, memo: middles });
                middles += u32::from(is_middle);
            }
            (links[id].literals, links[id].edges) =
                (first_literal as u32..literals.len() as u32, own);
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

const BLANK: Node = Node {
    label: Label::NONE,
    literals: Lookup::EMPTY,
    id: NONE,
    plain: NONE,
    value: NONE,
    shares_slot: false,
    can_backtrack: false,
};

fn child<K: Ord + Clone>(children: &mut BTreeMap<K, u32>, key: &K, unused: u32) -> u32 {
    children.get(key).copied().unwrap_or_else(|| *children.entry(key.clone()).or_insert(unused))
}
