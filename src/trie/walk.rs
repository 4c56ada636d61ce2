//! The one matcher. It offers every pattern that matches a path, best first, until one is taken.

use super::backtrack::Memory;
use super::literals::Probe;
use super::scan::Scanner;
use super::{Place, Spans, Trie, Walked};
use crate::path::{MAX_PATH_LEN, Path};

impl<V> Trie<V> {
    /// Calls `offer` with each matching value and its captures until it returns `Some`.
    #[inline(always)]
    pub(crate) fn walk<'t, R>(
        &'t self,
        root: u32,
        path: Path<'_>,
        spans: &mut Spans,
        mut offer: impl FnMut(&'t V, &Spans) -> Option<R>,
    ) -> Walked<R> {
        let key = path.key;
        if key.len() > MAX_PATH_LEN || key.first().is_some_and(|&byte| byte != b'/') {
            return Walked::Exhausted;
        }
        let (nodes, slots, scanner) = (&*self.nodes, &*self.slots, Scanner::new(key));
        let mut memory = Memory::default();
        let (mut node, mut at, mut captured) = (&nodes[root as usize], 0, 0);
        loop {
            let mut is_sure = true;
            // This loop calls nothing, so that its state stays in registers.
            while at < key.len() {
                let start = at + 1;
                let segment = scanner.segment(start);
                at = start + segment.len;
                match node.literals.probe(slots, nodes, segment) {
                    Probe::Found(child) => {
                        node = child;
                        continue;
                    }
                    Probe::Absent if key.get(at) != Some(&b'%') => {
                        if let Some(child) = nodes.get(node.plain as usize)
                            && !segment.label.is_at_most_dots()
                        {
                            spans.set(captured, start..at);
                            (node, captured) = (child, captured + 1);
                            continue;
                        }
                    }
                    Probe::Absent | Probe::Unsure => is_sure = false,
                }
                at = start - 1;
                break;
            }
            if at == key.len()
                && let Some(value) = self.values.get(node.value as usize)
            {
                spans.set_len(captured);
                if let Some(taken) = offer(value, spans) {
                    return Walked::Taken(taken);
                }
            }
            memory.came_near |= at + 1 >= key.len();
            if is_sure && !node.can_backtrack {
                break;
            }
            match self.backtrack(
                Place { node: node.id, at, captured },
                is_sure,
                path,
                spans,
                &mut memory,
            ) {
                Walked::Taken(next) => {
                    (node, at, captured) = (&nodes[next.node as usize], next.at, next.captured)
                }
                Walked::NearMiss | Walked::Exhausted => break,
                Walked::NeedsDecoding => return Walked::NeedsDecoding,
            }
        }
        if memory.came_near { Walked::NearMiss } else { Walked::Exhausted }
    }
}
