//! Wild edges and dead ends. A node knows its parent and the edge that leads to it, and the
//! captures tell where each edge began, so a walk needs no stack.

use smallvec::SmallVec;

use super::scan::next_slash;
use super::{Edge, Place, Spans, Trie, Walked};
use crate::path::{Path, is_dot_segment, needs_decoding};
use crate::pattern::Wild;

/// What one walk remembers between dead ends.
#[derive(Default)]
pub(super) struct Memory {
    /// A second middle catch-all is entered at ever later offsets, and from a later one it could only
    /// repeat what has failed. Entering each once keeps the walk linear.
    middles_tried: Option<SmallVec<[u64; 2]>>,
    has_checked_path: bool,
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

    /// Whether what `edge` took from `at` to `end` may be kept without decoding the path.
    fn is_plain(&mut self, edge: &Edge, path: Path<'_>, at: usize, end: usize) -> bool {
        if !path.is_raw || self.has_checked_path {
            return true;
        }
        self.has_checked_path = matches!(edge.wild, Wild::Middle | Wild::Rest | Wild::Cover);
        if self.has_checked_path {
            !needs_decoding(path.key)
        } else {
            !is_dot_segment(&path.key[at + 1..end])
        }
    }
}

impl<V> Trie<V> {
    /// The next place to walk down from: behind the best edge that is yet to be tried and fits.
    ///
    /// The walk is not *sure* of a dead end at a `%`, or at a segment that only a search can tell
    /// from the literals.
    #[cold]
    #[inline(never)]
    pub(super) fn backtrack(
        &self,
        stop: Place,
        is_sure: bool,
        path: Path<'_>,
        spans: &mut Spans,
        memory: &mut Memory,
    ) -> Walked<Place> {
        let Place { node, mut at, mut captured } = stop;
        if !is_sure {
            let end = next_slash(path.key, at);
            let segment = &path.key[at + 1..end];
            if segment.contains(&b'%') {
                return Walked::NeedsDecoding;
            }
            if let Some(child) = self.search_literals(node, segment) {
                return Walked::Taken(Place { node: child, at: end, captured });
            }
        }
        let mut links = &self.links[node as usize];
        let mut untried = links.edges.clone();
        loop {
            for edge in self.edges_in(&untried) {
                if let Some(place) = edge.follow(at, captured, path, spans, memory) {
                    let is_plain = memory.is_plain(edge, path, at, place.at);
                    return if is_plain { Walked::Taken(place) } else { Walked::NeedsDecoding };
                }
            }
            let Some(parent) = self.links.get(links.parent as usize) else {
                return Walked::Exhausted;
            };
            let previous_slash =
                || path.key[..at].iter().rposition(|&byte| byte == b'/').unwrap_or(0);
            untried = parent.edges.clone();
            if let Some(Edge { wild, child, .. }) = self.edges.get(links.via as usize) {
                untried.start = links.via + 1;
                match wild {
                    Wild::Middle if at < path.key.len() => {
                        let end = next_slash(path.key, at);
                        spans.set(captured - 1, spans.start(captured - 1)..end);
                        return Walked::Taken(Place { node: *child, at: end, captured });
                    }
                    Wild::Mixed(mixed) => {
                        (at, captured) = (previous_slash(), captured - mixed.parts().len())
                    }
                    _ => (at, captured) = (spans.start(captured - 1) - 1, captured - 1),
                }
            } else {
                at = previous_slash();
            }
            links = parent;
        }
    }
}

impl Edge {
    fn follow(
        &self,
        at: usize,
        captured: usize,
        Path { key, text, .. }: Path<'_>,
        spans: &mut Spans,
        memory: &mut Memory,
    ) -> Option<Place> {
        let start = at + 1;
        let segment =
            || (at < key.len()).then(|| start..next_slash(key, at)).filter(|it| !it.is_empty());
        let may_catch_all = at < key.len() && text.get(start) != Some(&b'/');
        let span = match &self.wild {
            Wild::Mixed(mixed) => {
                let segment = segment()?;
                mixed.split(&key[segment.clone()], &text[segment.clone()], |index, part| {
                    spans.set(captured + index, start + part.start..start + part.end);
                })?;
                return Some(Place {
                    node: self.child,
                    at: segment.end,
                    captured: captured + mixed.parts().len(),
                });
            }
            Wild::Constrained(constraint) => {
                segment().filter(|it| constraint.accepts(&text[it.clone()]))?
            }
            Wild::Plain => segment()?,
            Wild::Middle => segment().filter(|_| may_catch_all && memory.is_first_try(self))?,
            Wild::Rest => may_catch_all.then_some(start..key.len())?,
            Wild::Cover => start..key.len(),
        };
        spans.set(captured, span.clone());
        Some(Place { node: self.child, at: span.end, captured: captured + 1 })
    }
}
