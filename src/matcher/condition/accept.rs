//! Ranks a media type by the request's `Accept` header (RFC 9110, 12.5.1).

use std::cmp::Reverse;

use http::HeaderMap;
use http::header::ACCEPT;

use super::media::{MediaType, RawMediaType, header_items, split_once};

/// The weight `q=1`. Weights are stored in thousandths.
const MAX_WEIGHT: u16 = 1000;

/// How strongly a request's `Accept` header prefers one media type. A greater value is preferred.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct AcceptRank {
    weight: u16,
    range_match: RangeMatch,
    /// The index of the matching range in `Accept`. If two types are otherwise equal, the one listed first wins.
    position_in_header: Reverse<usize>,
    /// `true` if `Accept` names the media type (`text/csv`) or its range (`text/*`), and gives that entry at least as
    /// much weight as it gives `*/*`.
    pub(super) is_explicitly_accepted: bool,
}

/// How closely a range in `Accept` matches a media type. The closest range decides the type's weight.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RangeMatch {
    specificity: Specificity,
    matching_params: usize,
    /// `false` if the range in `Accept` has a parameter that the route's media type lacks. For example, the client asks
    /// for `text/csv; header=present` and the route offers `text/csv`. Such a range still matches, but less closely.
    has_no_extra_params: bool,
}

/// The form of a media range: `*/*`, `text/*` or `text/csv`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Specificity {
    AnyType,
    AnySubtype,
    Exact,
}

impl AcceptRank {
    /// The rank of every media type when the request has no usable `Accept` header.
    pub(super) const NO_PREFERENCE: Self = Self {
        weight: MAX_WEIGHT,
        range_match: RangeMatch {
            specificity: Specificity::AnyType,
            matching_params: 0,
            has_no_extra_params: true,
        },
        position_in_header: Reverse(0),
        is_explicitly_accepted: false,
    };

    /// Ranks the media type `offered` by the request's `Accept` header. Returns `None` if the client does not accept
    /// that type.
    pub(super) fn of(offered: &MediaType, headers: &HeaderMap) -> Option<Self> {
        let (mut best, mut any_type_weight) = (None, 0);
        let items = || header_items(headers, ACCEPT);
        for (index, item) in items().enumerate().filter(|(_, item)| may_match(offered, item)) {
            let Some((specificity, weight, range)) = parse_range(item) else { continue };
            let range_match = range_match(offered, specificity, &range);
            best = best.max(range_match.map(|range_match| (range_match, weight, Reverse(index))));
            if specificity == Specificity::AnyType {
                any_type_weight = weight.max(any_type_weight);
            }
        }
        if best.is_none() && items().all(|item| parse_range(item).is_none()) {
            return Some(Self::NO_PREFERENCE);
        }
        let (range_match, weight, position) = best.filter(|&(_, weight, _)| weight > 0)?;
        let is_explicitly_accepted =
            range_match.specificity != Specificity::AnyType && weight >= any_type_weight;
        Some(Self { weight, range_match, position_in_header: position, is_explicitly_accepted })
    }
}

/// Returns `true` if `Accept` lists exactly this media type, not just a wildcard, with a weight other than `q=0`.
pub(crate) fn accept_header_lists_exact_type(headers: &HeaderMap, essence: &str) -> bool {
    let mut ranges = header_items(headers, ACCEPT).filter_map(RawMediaType::parse);
    ranges.any(|range| range.is(essence) && weight(&range) != Some(0))
}

/// Quickly rules out an item of the `Accept` header that cannot match the media type `offered`, by returning `false`.
/// Only the position of the slash and the first letter of the subtype are compared. A browser sends many items, and
/// this check avoids parsing most of them for every route.
fn may_match(offered: &MediaType, item: &[u8]) -> bool {
    match item.get(offered.main_type.len()..) {
        _ if item.starts_with(b"*") => true,
        Some([b'/', first, ..]) => {
            *first == b'*' || first.eq_ignore_ascii_case(&offered.subtype[0])
        }
        _ => false,
    }
}

/// Parses an item of `Accept` into its specificity, its weight and its range. Returns `None` if it is malformed.
fn parse_range(item: &[u8]) -> Option<(Specificity, u16, RawMediaType<'_>)> {
    let range = RawMediaType::parse(item)?;
    Some((specificity(&range)?, weight(&range)?, range))
}

/// Returns how specific a media range is, or `None` for an invalid one such as `*/html`.
fn specificity(range: &RawMediaType<'_>) -> Option<Specificity> {
    match (range.main_type, range.subtype) {
        (b"*", b"*") => Some(Specificity::AnyType),
        (b"*", _) => None,
        (_, b"*") => Some(Specificity::AnySubtype),
        _ => Some(Specificity::Exact),
    }
}

/// Parses the `q` parameter of a media range into thousandths, or returns `None` if the parameter is invalid. This
/// function is more lenient than the RFC. It accepts `.2`, which Java sends, and it rounds up a weight that has more
/// than three decimals.
fn weight(range: &RawMediaType<'_>) -> Option<u16> {
    let Some(text) = range.raw_param(b"q") else { return Some(MAX_WEIGHT) };
    let (whole, fraction) = split_once(text, b'.').unwrap_or((text, b""));
    if !fraction.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let digit = |at| fraction.get(at).map_or(0, |byte| u16::from(byte - b'0'));
    let has_more = fraction.iter().skip(3).any(|&byte| byte != b'0');
    let thousandths = digit(0) * 100 + digit(1) * 10 + digit(2) + u16::from(has_more);
    match (whole, fraction) {
        (b"0", _) | (b"", [_, ..]) => Some(thousandths),
        (b"1", _) if thousandths == 0 => Some(MAX_WEIGHT),
        _ => None,
    }
}

/// Returns how closely `range` matches the media type `offered`, or `None` if it does not match.
fn range_match(
    offered: &MediaType,
    specificity: Specificity,
    range: &RawMediaType<'_>,
) -> Option<RangeMatch> {
    if specificity >= Specificity::AnySubtype
        && !offered.main_type.eq_ignore_ascii_case(range.main_type)
        || specificity == Specificity::Exact && !offered.subtype.eq_ignore_ascii_case(range.subtype)
    {
        return None;
    }
    let mut range_match = RangeMatch { specificity, matching_params: 0, has_no_extra_params: true };
    for (name, value) in range.params().filter(|(name, _)| !name.eq_ignore_ascii_case(b"q")) {
        match offered.param_equals(name, value) {
            Some(true) => range_match.matching_params += 1,
            Some(false) => return None,
            None => range_match.has_no_extra_params = false,
        }
    }
    Some(range_match)
}
