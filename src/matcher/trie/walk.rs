//! The one matcher. It offers every pattern that matches a path, best first, until one is taken.

use super::backtrack::Memory;
use super::label::Reader;
use super::literals::Probe;
use super::{CaptureSpans, Node, Place, Stop, Trie, WalkResult};
use crate::matcher::path::{MAX_PATH_LEN, Path};

impl<V> Trie<V> {
    /// Calls `offer` with each matching value and its captures until it returns `Some`.
    #[inline(always)]
    pub(crate) fn walk<'t, R>(
        &'t self,
        root: u32,
        path: Path<'_>,
        spans: &mut CaptureSpans,
        mut offer: impl FnMut(&'t V, &CaptureSpans) -> Option<R>,
    ) -> WalkResult<R> {
        if path.key.len() > MAX_PATH_LEN || path.key.first().is_some_and(|&byte| byte != b'/') {
            return WalkResult::Exhausted;
        }
        let (node, stop, why) = self.descend(Place::new(root, 0, 0), path, spans);
        if let Some(taken) = self.value_at(node, stop, path, spans).and_then(|it| offer(it, spans))
        {
            return WalkResult::Taken(taken);
        }
        if why == Stop::DeadEnd && !node.can_backtrack {
            return WalkResult::missed(stop.is_near_end(path));
        }
        self.walk_on(stop, why, path, spans, offer)
    }

    /// Apart, so that a walk which ends at its first stop keeps its state in registers.
    #[cold]
    #[inline(never)]
    fn walk_on<'t, R>(
        &'t self,
        mut stop: Place,
        mut why: Stop,
        path: Path<'_>,
        spans: &mut CaptureSpans,
        mut offer: impl FnMut(&'t V, &CaptureSpans) -> Option<R>,
    ) -> WalkResult<R> {
        let mut memory = Memory::default();
        loop {
            memory.came_near |= stop.is_near_end(path);
            let Some(next) = self.backtrack(stop, why, path, spans, &mut memory) else {
                return WalkResult::missed(memory.came_near);
            };
            let node;
            (node, stop, why) = self.descend(next, path, spans);
            if let Some(taken) =
                self.value_at(node, stop, path, spans).and_then(|it| offer(it, spans))
            {
                return WalkResult::Taken(taken);
            }
        }
    }

    /// Follows literals, plain parameters and a final catch-all as far as they go.
    #[inline(always)]
    fn descend(
        &self,
        from: Place,
        path: Path<'_>,
        spans: &mut CaptureSpans,
    ) -> (&Node, Place, Stop) {
        let (key, mut spare) = (path.key, [0; 8]);
        let reader = Reader::new(key, &mut spare);
        let (mut node, mut start, mut captured) =
            (&self.nodes[from.node as usize], from.at + 1, from.captured);
        let mut ends = path.segment_ends_after(from.at);
        let why = loop {
            if ends == 0 {
                if start > key.len() {
                    break Stop::DeadEnd;
                }
                ends = path.segment_ends_after(start - 1);
                if ends == 0 {
                    break Stop::Unsure;
                }
            }
            let len = ends.trailing_zeros() as usize;
            node = match self.probe(node, reader, start, len) {
                Probe::Found(child) => child,
                Probe::Absent => {
                    let Some(child) = self.nodes.get(node.wild as usize) else {
                        break Stop::DeadEnd;
                    };
                    if node.takes_rest {
                        if path.text.get(start) != Some(&b'/') {
                            spans.set(captured, start..key.len());
                            (node, start, captured) = (child, key.len() + 1, captured + 1);
                        }
                        break Stop::DeadEnd;
                    }
                    if len == 0 {
                        break Stop::DeadEnd;
                    }
                    spans.set(captured, start..start + len);
                    captured += 1;
                    child
                }
                Probe::Unsure => break Stop::Unsure,
            };
            (start, ends) = (start + len + 1, ends >> 1 >> len);
        };
        (node, Place::new(node.id, start - 1, captured), why)
    }

    #[inline(always)]
    fn value_at(
        &self,
        node: &Node,
        stop: Place,
        path: Path<'_>,
        spans: &mut CaptureSpans,
    ) -> Option<&V> {
        let value = self.values.get(node.value as usize).filter(|_| stop.at == path.key.len())?;
        spans.set_len(stop.captured);
        Some(value)
    }
}
