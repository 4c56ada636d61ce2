//! How much a client likes a media type, by its `Accept` (RFC 9110, 12.5.1).

use std::cmp::Reverse;

use http::HeaderMap;
use http::header::ACCEPT;

use super::media::{MediaType, Written, list, split_once};

/// Weights are in thousandths.
const FULL: u16 = 1000;

/// The greater is the one that the client prefers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Liking {
    weight: u16,
    closeness: Closeness,
    /// The index of the range in the header. Of two types that are equally liked, the first wins.
    position: Reverse<usize>,
    /// The client names the type or its `type/*`, and likes it no less than `*/*`.
    pub(super) is_asked_for: bool,
}

/// How specific a range is about a type that it takes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Closeness {
    breadth: Breadth,
    same_params: usize,
    /// A parameter that the condition does not name is ignored, but a range without it comes first.
    has_no_others: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Breadth {
    Anything,
    Kind,
    Exact,
}

impl Liking {
    /// That of a client that does not say.
    pub(super) const ANY: Self = Self {
        weight: FULL,
        closeness: Closeness { breadth: Breadth::Anything, same_params: 0, has_no_others: true },
        position: Reverse(0),
        is_asked_for: false,
    };

    /// `None` if the client refuses it. It reads the header once, and skips what is no range.
    pub(super) fn of(offered: &MediaType, headers: &HeaderMap) -> Option<Self> {
        let items = headers.get_all(ACCEPT).iter().flat_map(list).filter_map(Written::parse);
        let mut ranges = items.filter_map(|it| Some((breadth(&it)?, weight(&it)?, it))).peekable();
        if ranges.peek().is_none() {
            return Some(Self::ANY);
        }
        let (mut closest, mut of_anything) = (None, 0);
        for (index, (breadth, weight, range)) in ranges.enumerate() {
            let closeness = closeness(offered, breadth, &range);
            closest = closest.max(closeness.map(|closeness| (closeness, weight, Reverse(index))));
            if breadth == Breadth::Anything {
                of_anything = weight.max(of_anything);
            }
        }
        let (closeness, weight, position) = closest.filter(|it| it.1 > 0)?;
        let is_asked_for = closeness.breadth != Breadth::Anything && weight >= of_anything;
        Some(Self { weight, closeness, position, is_asked_for })
    }
}

/// Whether `Accept` names this very media type, and does not refuse it with `q=0`.
#[cfg(feature = "files")]
pub(crate) fn accepts_by_name(headers: &HeaderMap, essence: &str) -> bool {
    let mut ranges = headers.get_all(ACCEPT).iter().flat_map(list).filter_map(Written::parse);
    ranges.any(|range| range.is(essence) && weight(&range) != Some(0))
}

fn breadth(range: &Written<'_>) -> Option<Breadth> {
    match (range.kind, range.subtype) {
        (b"*", b"*") => Some(Breadth::Anything),
        (b"*", _) => None,
        (_, b"*") => Some(Breadth::Kind),
        _ => Some(Breadth::Exact),
    }
}

fn is_weight(name: &[u8]) -> bool {
    name.eq_ignore_ascii_case(b"q")
}

/// Beyond the grammar it takes `.2`, which Java sends, and more digits, which are rounded up.
fn weight(range: &Written<'_>) -> Option<u16> {
    let Some((_, text)) = range.params().find(|it| is_weight(it.0)) else { return Some(FULL) };
    let (whole, fraction) = split_once(text, b'.').unwrap_or((text, b""));
    if !fraction.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let digit = |at| fraction.get(at).map_or(0, |it| u16::from(it - b'0'));
    let has_more = fraction.iter().skip(3).any(|&it| it != b'0');
    let thousandths = digit(0) * 100 + digit(1) * 10 + digit(2) + u16::from(has_more);
    match (whole, fraction) {
        (b"0", _) | (b"", [_, ..]) => Some(thousandths),
        (b"1", _) if thousandths == 0 => Some(FULL),
        _ => None,
    }
}

fn closeness(offered: &MediaType, breadth: Breadth, range: &Written<'_>) -> Option<Closeness> {
    if breadth >= Breadth::Kind && !offered.kind.eq_ignore_ascii_case(range.kind)
        || breadth == Breadth::Exact && !offered.subtype.eq_ignore_ascii_case(range.subtype)
    {
        return None;
    }
    let mut closeness = Closeness { breadth, same_params: 0, has_no_others: true };
    for (name, value) in range.params().filter(|it| !is_weight(it.0)) {
        match offered.agrees_on(name, value) {
            Some(true) => closeness.same_params += 1,
            Some(false) => return None,
            None => closeness.has_no_others = false,
        }
    }
    Some(closeness)
}
