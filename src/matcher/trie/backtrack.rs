//! Wild edges and dead ends. A node knows its parent and the edge that leads to it, and the
//! captures tell where each edge began, so a walk needs no stack.

use std::ops::Range;

use smallvec::SmallVec;

use super::{CaptureSpans, Edge, Place, Stop, Trie};
use crate::matcher::path::Path;
use crate::matcher::pattern::{Constraint, Wildcard, most_tries};

/// What one walk remembers between dead ends.
#[derive(Default)]
pub(super) struct Memory {
    /// A second middle catch-all is entered at ever later offsets, and from a later one it could only
    /// repeat what has failed. Entering each once keeps the walk linear.
    middles_tried: Option<SmallVec<[u64; 2]>>,
    /// The walk has been at the end of the path, or at an edge that might take it there.
    pub(super) came_near: bool,
    /// For each catch-all that is retried, the node behind it and how often its constraint was asked.
    tries: Option<SmallVec<[(u32, u32); 8]>>,
}

impl Memory {
    fn is_first_try(&mut self, middle: &Edge) -> bool {
        let Some(memo) = middle.memo else { return true };
        let words = self.middles_tried.get_or_insert_default();
        let (word, bit) = (memo as usize / 64, 1 << (memo % 64));
        words.resize(words.len().max(word + 1), 0);
        let is_first = words[word] & bit == 0;
        words[word] |= bit;
        is_first
    }

    /// Asks a catch-all's constraint, unless it has been asked too often to stay linear.
    fn accepts(
        &mut self,
        edge: &Edge,
        constraint: &Constraint,
        text: &[u8],
        span: Range<usize>,
    ) -> Option<bool> {
        if edge.is_retried {
            let all = self.tries.get_or_insert_default();
            let own = all.iter().position(|it| it.0 == edge.child).unwrap_or_else(|| {
                all.push((edge.child, 0));
                all.len() - 1
            });
            if all[own].1 as usize >= most_tries(text.len()) {
                return None;
            }
            all[own].1 += 1;
        }
        Some(constraint.accepts(&text[span]))
    }
}

impl<V> Trie<V> {
    /// The next place to walk down from: behind the best edge that is yet to be tried and fits.
    #[inline(never)]
    pub(super) fn backtrack(
        &self,
        stop: Place,
        why: Stop,
        path: Path<'_>,
        spans: &mut CaptureSpans,
        memory: &mut Memory,
    ) -> Option<Place> {
        let Place { node, mut at, mut captured } = stop;
        if why == Stop::Unsure {
            let end = path.next_slash(at);
            if let Some(child) = self.search_literals(node, &path.key[at + 1..end]) {
                return Some(Place::new(child, end, captured));
            }
        }
        let mut links = &self.links[node as usize];
        let mut untried = links.edges.clone();
        loop {
            for edge in self.edges_in(&untried) {
                memory.came_near |= edge.reads_on;
                if let Some(place) = edge.follow(at, captured, path, spans, memory) {
                    return Some(place);
                }
            }
            let parent = self.links.get(links.parent as usize)?;
            let previous_slash =
                || path.key[..at].iter().rposition(|&byte| byte == b'/').unwrap_or(0);
            untried = parent.edges.clone();
            if let Some(edge) = self.edges.get(links.via as usize) {
                untried.start = links.via + 1;
                let (parts, lead) = match &edge.wild {
                    Wildcard::Mixed(mixed) => (mixed.parts().len(), mixed.lead().len()),
                    _ => (1, 0),
                };
                let start = spans.start(captured - parts);
                if edge.wild.is_middle() {
                    if let Some(end) = edge.next_end(start, at, path, memory) {
                        spans.set(captured - 1, start..end);
                        return Some(Place::new(edge.child, end, captured));
                    }
                }
                (at, captured) = (start - lead - 1, captured - parts);
            } else {
                at = previous_slash();
            }
            links = parent;
        }
    }
}

impl Edge {
    /// Where a middle catch-all that begins at `start` can end next, after the slash at `end`.
    fn next_end(
        &self,
        start: usize,
        mut end: usize,
        path: Path<'_>,
        memory: &mut Memory,
    ) -> Option<usize> {
        while end < path.key.len() {
            end = path.next_slash(end);
            let Wildcard::ConstrainedMiddle(constraint) = &self.wild else { return Some(end) };
            if memory.accepts(self, constraint, path.text, start..end)? {
                // Unlike a plain one, it may come to an earlier offset than it has been at.
                memory.middles_tried = None;
                return Some(end);
            }
        }
        None
    }

    fn follow(
        &self,
        at: usize,
        captured: usize,
        path: Path<'_>,
        spans: &mut CaptureSpans,
        memory: &mut Memory,
    ) -> Option<Place> {
        let (Path { key, text, .. }, start) = (path, at + 1);
        let segment =
            || (at < key.len()).then(|| start..path.next_slash(at)).filter(|it| !it.is_empty());
        let may_catch_all = at < key.len() && text.get(start) != Some(&b'/');
        let mut rest_from = |start: usize, constraint: Option<&Constraint>| {
            let is_accepted = |span: &Range<usize>| {
                constraint
                    .is_none_or(|it| memory.accepts(self, it, text, span.clone()) == Some(true))
            };
            (start <= key.len() && text.get(start) != Some(&b'/'))
                .then_some(start..key.len())
                .filter(is_accepted)
        };
        let span = match &self.wild {
            Wildcard::Mixed(mixed) if mixed.takes_rest() => {
                key.get(start..).filter(|rest| rest.starts_with(mixed.lead()))?;
                rest_from(start + mixed.lead().len(), mixed.parts()[0].as_ref())?
            }
            Wildcard::Mixed(mixed) => {
                let segment = segment()?;
                mixed.split(&key[segment.clone()], &text[segment.clone()], |index, part| {
                    spans.set(captured + index, start + part.start..start + part.end);
                })?;
                return Some(Place::new(self.child, segment.end, captured + mixed.parts().len()));
            }
            Wildcard::Constrained(constraint) => {
                segment().filter(|it| constraint.accepts(&text[it.clone()]))?
            }
            Wildcard::Plain => segment()?,
            Wildcard::Middle => segment().filter(|_| may_catch_all && memory.is_first_try(self))?,
            Wildcard::ConstrainedMiddle(_) => {
                segment().filter(|_| may_catch_all)?;
                start..self.next_end(start, at, path, memory)?
            }
            Wildcard::ConstrainedRest(constraint) => rest_from(start, Some(constraint))?,
            Wildcard::Rest => rest_from(start, None)?,
            Wildcard::AfterPrefix => start..key.len(),
        };
        spans.set(captured, span.clone());
        Some(Place::new(self.child, span.end, captured + 1))
    }
}
