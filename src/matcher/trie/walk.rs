//! Walks the trie along a path, and offers each matching pattern's value to the caller, best first.
//!
//! `descend` follows literals and unconstrained parameters in a tight loop. If it finds no value that the caller
//! accepts, `backtrack.rs` picks the next edge to try, and `descend` runs again from there.

use super::backtrack::BacktrackState;
use super::hash::WordReader;
use super::literals::LiteralLookup;
use super::{CaptureSpans, Node, StopReason, Trie, WalkPosition, WalkResult};
use crate::matcher::path::{MAX_PATH_LEN, Path};

impl<V> Trie<V> {
    /// Finds each pattern under the node `root` that matches `path`, best first. Calls `offer` with the pattern's value
    /// and the positions of its parameters in the path, until `offer` returns `Some`. The accepted pattern's parameter
    /// positions are left in `spans`.
    #[inline(always)]
    pub(crate) fn walk<'t, R>(
        &'t self,
        root: u32,
        path: Path<'_>,
        spans: &mut CaptureSpans,
        mut offer: impl FnMut(&'t V, &CaptureSpans) -> Option<R>,
    ) -> WalkResult<R> {
        if path.bytes_for_matching.len() > MAX_PATH_LEN
            || path.bytes_for_matching.first().is_some_and(|&byte| byte != b'/')
        {
            return WalkResult::NoMatch;
        }
        let (node, stop, reason) = self.descend(WalkPosition::new(root, 0, 0), path, spans);
        let value = self.value_at(node, stop, path, spans);
        if let Some(taken) = value.and_then(|value| offer(value, spans)) {
            return WalkResult::Accepted(taken);
        }
        if reason == StopReason::DeadEnd && !node.can_backtrack {
            return WalkResult::no_match(stop.is_at_end_or_trailing_slash(path));
        }
        self.walk_with_backtracking(stop, reason, path, spans, offer)
    }

    /// Continues matching after the first descent through the trie found no accepted value, by trying the remaining
    /// wildcard edges. This is a separate function so that the usual match, which needs no backtracking, can keep its
    /// state in registers.
    #[cold]
    #[inline(never)]
    fn walk_with_backtracking<'t, R>(
        &'t self,
        mut stop: WalkPosition,
        mut reason: StopReason,
        path: Path<'_>,
        spans: &mut CaptureSpans,
        mut offer: impl FnMut(&'t V, &CaptureSpans) -> Option<R>,
    ) -> WalkResult<R> {
        let mut state = BacktrackState::default();
        loop {
            state.reached_path_end |= stop.is_at_end_or_trailing_slash(path);
            let Some(next) = self.backtrack(stop, reason, path, spans, &mut state) else {
                return WalkResult::no_match(state.reached_path_end);
            };
            let node;
            (node, stop, reason) = self.descend(next, path, spans);
            let value = self.value_at(node, stop, path, spans);
            if let Some(taken) = value.and_then(|value| offer(value, spans)) {
                return WalkResult::Accepted(taken);
            }
        }
    }

    /// Follows literals, plain parameters and a final catch-all for as long as they match. Returns the last node
    /// reached, the position there, and the reason for stopping.
    #[inline(always)]
    fn descend(
        &self,
        from: WalkPosition,
        path: Path<'_>,
        spans: &mut CaptureSpans,
    ) -> (&Node, WalkPosition, StopReason) {
        let (comparable, mut spare) = (path.bytes_for_matching, [0; 8]);
        let reader = WordReader::new(comparable, &mut spare);
        let (mut node, mut start, mut capture_count) =
            (&self.nodes[from.node as usize], from.path_offset + 1, from.capture_count);
        // A bit mask of the upcoming segment ends, in which bit 0 is the offset `start`.
        let mut ends = path.segment_ends_after(from.path_offset);
        let reason = loop {
            if ends == 0 {
                if start > comparable.len() {
                    break StopReason::DeadEnd;
                }
                ends = path.segment_ends_after(start - 1);
                if ends == 0 {
                    break StopReason::NeedsBinarySearch;
                }
            }
            let len = ends.trailing_zeros() as usize;
            node = match self.look_up_literal(node, reader, start, len) {
                LiteralLookup::Found(child) => child,
                LiteralLookup::Absent => {
                    let Some(child) = self.nodes.get(node.wildcard_child as usize) else {
                        break StopReason::DeadEnd;
                    };
                    if node.takes_rest_of_path {
                        if path.decoded_bytes.get(start) != Some(&b'/') {
                            spans.set(capture_count, start..comparable.len());
                            (node, start, capture_count) =
                                (child, comparable.len() + 1, capture_count + 1);
                        }
                        break StopReason::DeadEnd;
                    }
                    if len == 0 {
                        break StopReason::DeadEnd;
                    }
                    spans.set(capture_count, start..start + len);
                    capture_count += 1;
                    child
                }
                LiteralLookup::NeedsBinarySearch => break StopReason::NeedsBinarySearch,
            };
            (start, ends) = (start + len + 1, ends >> 1 >> len);
        };
        (node, WalkPosition::new(node.id, start - 1, capture_count), reason)
    }

    /// Returns the value of `node` if it has one and the whole path has been matched. In that case, also truncates
    /// `spans` to the parameters of this match.
    #[inline(always)]
    fn value_at(
        &self,
        node: &Node,
        stop: WalkPosition,
        path: Path<'_>,
        spans: &mut CaptureSpans,
    ) -> Option<&V> {
        let value = self
            .values
            .get(node.value_index as usize)
            .filter(|_| stop.path_offset == path.bytes_for_matching.len())?;
        spans.set_len(stop.capture_count);
        Some(value)
    }
}
