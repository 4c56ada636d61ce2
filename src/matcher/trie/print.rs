//! Prints the trie as an indented tree, for `Router::tree`.

use std::fmt;

use super::Trie;

impl<V> Trie<V> {
    /// Writes one line for each node under `root`. Siblings appear in the order in which they are tried.
    pub(crate) fn print(
        &self,
        root: u32,
        f: &mut fmt::Formatter<'_>,
        describe: impl Fn(&V) -> String,
    ) -> fmt::Result {
        let mut levels = vec![self.labelled_children(root).into_iter()];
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
            match self.values.get(self.nodes[node as usize].value_index as usize) {
                Some(value) => writeln!(f, "/{label}  {}", describe(value))?,
                None => writeln!(f, "/{label}")?,
            }
            levels.push(self.labelled_children(node).into_iter());
        }
        Ok(())
    }

    fn labelled_children(&self, node: u32) -> Vec<(String, u32)> {
        let edges = self.edges_in(&self.relatives[node as usize].edges);
        (self.literals_of(node).iter())
            .map(|(literal, child)| (literal.text(), *child))
            .chain(edges.iter().map(|edge| (edge.wildcard.to_string(), edge.child)))
            .collect()
    }
}
