//! The trie as a tree of text.

use std::fmt;

use super::Trie;
use crate::pattern::key_to_text;

impl<V> Trie<V> {
    /// Writes a line for each node under `root`, siblings in the order of their rank.
    pub(crate) fn print(
        &self,
        root: u32,
        f: &mut fmt::Formatter<'_>,
        describe: impl Fn(&V) -> String,
    ) -> fmt::Result {
        let mut levels = vec![self.children(root).into_iter()];
        while let Some(siblings) = levels.last_mut() {
            let Some((label, node)) = siblings.next() else {
                levels.pop();
                continue;
            };
            for (depth, level) in levels.iter().enumerate() {
                f.write_str(match (depth + 1 == levels.len(), level.len() == 0) {
                    (true, true) => "└─ ",
                    (true, false) => "├─ ",
                    (false, true) => "   ",
                    (false, false) => "│  ",
                })?;
            }
            match self.values.get(self.nodes[node as usize].value as usize) {
                Some(value) => writeln!(f, "/{label}  {}", describe(value))?,
                None => writeln!(f, "/{label}")?,
            }
            levels.push(self.children(node).into_iter());
        }
        Ok(())
    }

    fn children(&self, node: u32) -> Vec<(String, u32)> {
        let node = &self.nodes[node as usize];
        let literals = self.literals.children(node.literals).into_iter();
        let edges = &self.edges[node.first_edge as usize..node.end_edge as usize];
        literals
            .map(|(key, child)| (key_to_text(key), child))
            .chain(edges.iter().map(|edge| (edge.wild.to_string(), edge.child)))
            .collect()
    }
}
