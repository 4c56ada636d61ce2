//! The one matcher. It offers every pattern that matches a path, best first, until one is taken.

use smallvec::SmallVec;

use super::scan::Scanner;
use super::{Edge, NONE, Spans, Trie};
use crate::path::{MAX_PATH_LEN, Path, is_dot_segment};
use crate::pattern::Wild;

pub(crate) enum Walked<R> {
    Taken(R),
    Exhausted,
    /// A raw path showed an escape, a dot segment or `//` where it matters: decode it and retry.
    NeedsDecoding,
}

impl<R> Walked<R> {
    pub(crate) fn taken(self) -> Option<R> {
        match self {
            Self::Taken(found) => Some(found),
            Self::Exhausted | Self::NeedsDecoding => None,
        }
    }
}

#[derive(Clone, Copy)]
struct Place {
    node: u32,
    /// The offset of the slash before the next segment, or the path's length.
    at: usize,
    captured: usize,
}

/// A wild edge that is yet to be tried. There is at most one for each segment of a pattern.
#[derive(Clone, Copy)]
struct Choice {
    edge: u32,
    end_edge: u32,
    at: u16,
    /// How far a middle catch-all reached when it was last tried; `at` if it never was.
    reach: u16,
    captured: u32,
}

/// What a walk needs only at a dead end.
struct Backtrack<'a> {
    path: Path<'a>,
    choices: SmallVec<[Choice; 16]>,
    /// A middle catch-all is entered at ever later offsets, and from a later one it could only
    /// repeat what has failed. Trying each once keeps the walk linear.
    middles_tried: SmallVec<[u64; 2]>,
}

impl Backtrack<'_> {
    #[inline(always)]
    fn remember(&mut self, edge: u32, end_edge: u32, Place { at, captured, .. }: Place) {
        if edge < end_edge {
            let (at, captured) = (at as u16, captured as u32);
            self.choices.push(Choice { edge, end_edge, at, reach: at, captured });
        }
    }

    fn first_try_of(&mut self, middle: &Edge) -> bool {
        let (word, bit) = (middle.memo as usize / 64, 1 << (middle.memo % 64));
        if self.middles_tried.len() <= word {
            self.middles_tried.resize(word + 1, 0);
        }
        let is_first = self.middles_tried[word] & bit == 0;
        self.middles_tried[word] |= bit;
        is_first
    }
}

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
        let scanner = Scanner::new(key);
        let mut back = Backtrack { path, choices: SmallVec::new(), middles_tried: SmallVec::new() };
        let mut place = Place { node: root, at: 0, captured: 0 };
        loop {
            let node = &self.nodes[place.node as usize];
            if place.at >= key.len() {
                spans.set_len(place.captured);
                let value = self.values.get(node.value as usize);
                if let Some(taken) = value.and_then(|value| offer(value, spans)) {
                    return Walked::Taken(taken);
                }
            } else {
                let start = place.at + 1;
                let Some(segment) = scanner.segment(start) else { return Walked::NeedsDecoding };
                let end = start + segment.len;
                if !node.literals.is_empty()
                    && let Some(child) = self.literals.find(node.literals, segment, key, start)
                {
                    back.remember(node.first_edge, node.end_edge, place);
                    place = Place { node: child, at: end, ..place };
                    continue;
                }
                if node.plain != NONE && !segment.is_at_most_dots() {
                    back.remember(node.first_edge + 1, node.end_edge, place);
                    spans.set(place.captured, start..end);
                    place = Place { node: node.plain, at: end, captured: place.captured + 1 };
                    continue;
                }
            }
            back.remember(node.first_edge, node.end_edge, place);
            if back.choices.is_empty() {
                return Walked::Exhausted;
            }
            place = match self.next_choice(&mut back, spans) {
                Walked::Taken(place) => place,
                Walked::Exhausted => return Walked::Exhausted,
                Walked::NeedsDecoding => return Walked::NeedsDecoding,
            };
        }
    }

    /// Follows the best remembered edge that fits.
    #[inline(never)]
    fn next_choice(&self, back: &mut Backtrack<'_>, spans: &mut Spans) -> Walked<Place> {
        let Path { key, text, .. } = back.path;
        while let Some(choice) = back.choices.pop() {
            let edge = &self.edges[choice.edge as usize];
            let (at, reach) = (usize::from(choice.at), usize::from(choice.reach));
            let here = Place { node: edge.child, at, captured: choice.captured as usize };
            if reach == at {
                back.remember(choice.edge + 1, choice.end_edge, here);
            }
            if edge.wild == Wild::Cover {
                return Walked::Taken(Place { at: key.len(), ..here });
            }
            if reach == key.len() {
                continue;
            }

            let start = at + 1;
            let next_slash = key[reach + 1..].iter().position(|&byte| byte == b'/');
            let mut end = next_slash.map_or(key.len(), |offset| reach + 1 + offset);
            if back.path.is_raw {
                let takes_many = matches!(edge.wild, Wild::Middle | Wild::Rest);
                if is_dot_segment(&key[start..end]) || takes_many && is_unusual(key) {
                    return Walked::NeedsDecoding;
                }
                back.path.is_raw = !takes_many;
            }
            let starts_with_slash = text.get(start) == Some(&b'/');
            match &edge.wild {
                Wild::Mixed(mixed) => {
                    let split = mixed.split(&key[start..end], &text[start..end], |index, part| {
                        spans.set(here.captured + index, start + part.start..start + part.end);
                    });
                    let captured = here.captured + mixed.parts().len();
                    match split {
                        Some(()) => return Walked::Taken(Place { at: end, captured, ..here }),
                        None => continue,
                    }
                }
                Wild::Constrained(it) if start < end && it.accepts(&text[start..end]) => {}
                Wild::Plain if start < end => {}
                Wild::Middle
                    if start < end
                        && !starts_with_slash
                        && (reach > at || back.first_try_of(edge)) =>
                {
                    back.choices.push(Choice { reach: end as u16, ..choice });
                }
                Wild::Rest if !starts_with_slash => end = key.len(),
                _ => continue,
            }
            spans.set(here.captured, start..end);
            return Walked::Taken(Place { at: end, captured: here.captured + 1, ..here });
        }
        Walked::Exhausted
    }
}

/// Whether a raw path may hold an escape, a dot segment or an empty one. Without an early exit
/// the compiler vectorizes this.
fn is_unusual(path: &[u8]) -> bool {
    let pairs = path.iter().zip(path.get(1..).unwrap_or_default());
    pairs.fold(false, |found, (&a, &b)| found | (b == b'%') | (a == b'/') & ((b | 1) == b'/'))
}
