//! Chooses the next wildcard edge to try when matching a path gets stuck in the trie. For example, with the routes
//! `/a/b` and `/{x}/c`, the path `/a/c` first follows `a`, and must then go back to try `{x}`.
//!
//! No stack is needed to go back. Each node records its parent and the edge that leads to it, and the recorded
//! parameter values show where in the path each wildcard began.

use std::ops::Range;

use smallvec::SmallVec;

use super::{CaptureSpans, StopReason, Trie, WalkPosition, WildcardEdge};
use crate::matcher::path::Path;
use crate::matcher::pattern::{Constraint, Wildcard, max_constraint_tests};

/// The state that one search of the trie keeps while it backtracks, to avoid repeating work.
#[derive(Default)]
pub(super) struct BacktrackState {
    /// One bit for each catch-all that follows another catch-all, like `{*b}` in `/{*a}/x/{*b}/y`. The bit is set once
    /// the catch-all has been tried.
    ///
    /// The first attempt at `{*b}` tries every possible end for its value. A second attempt would start later in the
    /// path, and could only try some of the same ends again. Skipping it keeps the matching time linear in the path's
    /// length.
    catch_alls_tried: Option<SmallVec<[u64; 2]>>,
    /// `true` if matching has reached the end of the path, or has tried a catch-all that might reach it. If not, adding
    /// or removing a trailing slash cannot make the path match.
    pub(super) reached_path_end: bool,
    /// Counts how often each catch-all's constraint has been tested for this path, so that the tests can be limited.
    /// Each entry is `(node, count)`, where `node` is the index of the trie node that the catch-all leads to.
    constraint_test_counts: Option<SmallVec<[(u32, u32); 8]>>,
}

impl BacktrackState {
    /// Records that the catch-all `middle` is being tried. Returns `false` if it follows another catch-all and has been
    /// tried already, since a second attempt would fail in the same way.
    fn mark_catch_all_tried(&mut self, middle: &WildcardEdge) -> bool {
        let Some(already_tried_bit_index) = middle.already_tried_bit_index else { return true };
        let words = self.catch_alls_tried.get_or_insert_default();
        let (word, bit) =
            (already_tried_bit_index as usize / 64, 1 << (already_tried_bit_index % 64));
        words.resize(words.len().max(word + 1), 0);
        let is_first = words[word] & bit == 0;
        words[word] |= bit;
        is_first
    }

    /// Tests the value `text[span]` of a catch-all against its constraint. Returns `None` if the constraint has already
    /// been tested the maximum number of times for this path. That limit keeps a long path from taking quadratic time.
    fn test_constraint_within_budget(
        &mut self,
        edge: &WildcardEdge,
        constraint: &Constraint,
        text: &[u8],
        span: Range<usize>,
    ) -> Option<bool> {
        if edge.may_be_retried {
            let all = self.constraint_test_counts.get_or_insert_default();
            let own = all.iter().position(|(child, _)| *child == edge.child).unwrap_or_else(|| {
                all.push((edge.child, 0));
                all.len() - 1
            });
            if all[own].1 as usize >= max_constraint_tests(text.len()) {
                return None;
            }
            all[own].1 += 1;
        }
        Some(constraint.accepts(&text[span]))
    }
}

impl<V> Trie<V> {
    /// Finds another way through the trie after matching got stuck at the position `stop`. Searches the node at `stop`,
    /// and then each of its ancestors, for the best untried edge that matches the path. Returns the position after that
    /// edge, or `None` if no edge is left.
    #[inline(never)]
    pub(super) fn backtrack(
        &self,
        stop: WalkPosition,
        reason: StopReason,
        path: Path<'_>,
        spans: &mut CaptureSpans,
        state: &mut BacktrackState,
    ) -> Option<WalkPosition> {
        let WalkPosition { node, path_offset: mut at, mut capture_count } = stop;
        if reason == StopReason::NeedsBinarySearch {
            let end = path.next_slash(at);
            if let Some(child) = self.search_literals(node, &path.bytes_for_matching[at + 1..end]) {
                return Some(WalkPosition::new(child, end, capture_count));
            }
        }
        let mut relatives = &self.relatives[node as usize];
        let mut untried = relatives.edges.clone();
        loop {
            for edge in self.edges_in(&untried) {
                state.reached_path_end |= edge.spans_segments;
                if let Some(place) = edge.follow(at, capture_count, path, spans, state) {
                    return Some(place);
                }
            }
            let parent = self.relatives.get(relatives.parent as usize)?;
            untried = parent.edges.clone();
            if let Some(edge) = self.edges.get(relatives.incoming_edge as usize) {
                untried.start = relatives.incoming_edge + 1;
                let (param_count, leading_len) = if let Wildcard::Mixed(mixed) = &edge.wildcard {
                    (mixed.constraints.len(), mixed.leading_text().len())
                } else {
                    (1, 0)
                };
                let start = spans.start(capture_count - param_count);
                // Before giving up on a catch-all, let it take one more segment.
                if edge.wildcard.is_mid_pattern_catch_all() {
                    if let Some(end) = edge.extend_catch_all(start, at, path, state) {
                        spans.set(capture_count - 1, start..end);
                        return Some(WalkPosition::new(edge.child, end, capture_count));
                    }
                }
                (at, capture_count) = (start - leading_len - 1, capture_count - param_count);
            } else {
                at = path.bytes_for_matching[..at]
                    .iter()
                    .rposition(|&byte| byte == b'/')
                    .unwrap_or(0);
            }
            relatives = parent;
        }
    }
}

impl WildcardEdge {
    /// Makes the value of a catch-all in the middle of a pattern longer. The value is currently `start..end`. Path
    /// segments are added one at a time until the catch-all's constraint, if any, accepts the value. Returns the new
    /// end.
    fn extend_catch_all(
        &self,
        start: usize,
        mut end: usize,
        path: Path<'_>,
        state: &mut BacktrackState,
    ) -> Option<usize> {
        while end < path.bytes_for_matching.len() {
            end = path.next_slash(end);
            let Wildcard::ConstrainedMiddle(constraint) = &self.wildcard else { return Some(end) };
            if state.test_constraint_within_budget(
                self,
                constraint,
                path.decoded_bytes,
                start..end,
            )? {
                // Forget which catch-alls have been tried. Because this catch-all has a constraint, it might end
                // earlier in the path than it did on a previous attempt. The next catch-all in the pattern would then
                // start earlier too, and might match although it failed before.
                state.catch_alls_tried = None;
                return Some(end);
            }
        }
        None
    }

    /// Matches this edge's wildcard against the path after the slash at offset `at`, and records the parameter values
    /// in `spans`. `capture_count` is the number of values recorded so far. Returns the position after the edge, or
    /// `None` if it does not match.
    fn follow(
        &self,
        at: usize,
        capture_count: usize,
        path: Path<'_>,
        spans: &mut CaptureSpans,
        state: &mut BacktrackState,
    ) -> Option<WalkPosition> {
        let (Path { bytes_for_matching: comparable, decoded_bytes: text, .. }, start) =
            (path, at + 1);
        let segment = || {
            (at < comparable.len())
                .then(|| start..path.next_slash(at))
                .filter(|span| !span.is_empty())
        };
        let may_catch_all = at < comparable.len() && text.get(start) != Some(&b'/');
        let mut rest_from = |start: usize, constraint: Option<&Constraint>| {
            let accepts = |constraint| {
                state.test_constraint_within_budget(self, constraint, text, start..comparable.len())
            };
            let may_start = start <= comparable.len() && text.get(start) != Some(&b'/');
            (may_start && constraint.map(accepts).is_none_or(|result| result == Some(true)))
                .then_some(start..comparable.len())
        };
        let span = match &self.wildcard {
            Wildcard::Mixed(mixed) if mixed.takes_rest_of_path => {
                comparable.get(start..).filter(|rest| rest.starts_with(mixed.leading_text()))?;
                rest_from(start + mixed.leading_text().len(), mixed.constraints[0].as_ref())?
            }
            Wildcard::Mixed(mixed) => {
                let segment = segment()?;
                mixed.split_among_params(
                    &comparable[segment.clone()],
                    &text[segment.clone()],
                    |index, part| {
                        spans.set(capture_count + index, start + part.start..start + part.end);
                    },
                )?;
                return Some(WalkPosition::new(
                    self.child,
                    segment.end,
                    capture_count + mixed.constraints.len(),
                ));
            }
            Wildcard::Constrained(constraint) => {
                segment().filter(|span| constraint.accepts(&text[span.clone()]))?
            }
            Wildcard::Plain => segment()?,
            Wildcard::Middle => {
                segment().filter(|_| may_catch_all && state.mark_catch_all_tried(self))?
            }
            Wildcard::ConstrainedMiddle(_) => {
                segment().filter(|_| may_catch_all)?;
                start..self.extend_catch_all(start, at, path, state)?
            }
            Wildcard::ConstrainedRest(constraint) => rest_from(start, Some(constraint))?,
            Wildcard::Rest => rest_from(start, None)?,
            Wildcard::AfterPrefix => start..comparable.len(),
        };
        spans.set(capture_count, span.clone());
        Some(WalkPosition::new(self.child, span.end, capture_count + 1))
    }
}
