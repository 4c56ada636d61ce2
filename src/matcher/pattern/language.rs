//! Decides whether one regular expression matches every value that another one matches.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, OnceLock};

use regex_automata::hybrid::dfa::DFA;
use regex_automata::util::start;
use regex_automata::{Anchored, MatchKind};

/// The maximum number of pairs of DFA states to explore when two regular expressions are compared. At this limit the
/// comparison gives up, so that `Router::new` stays fast. For scale, each repetition of a Unicode class such as `\p{L}`
/// needs about 300 pairs.
const MAX_DFA_STATE_PAIRS: usize = 40_000;

/// The memory limit for the states of one DFA while two regular expressions are compared.
const MAX_CACHE_BYTES: usize = 32 << 20;

/// The highest byte that a comparison tries: `0x7f` to compare only ASCII values, or `0xff` for all values.
type MaxByte = u8;

/// The set of strings that a regular expression matches in full.
pub(super) struct RegexValueSet {
    anchored_regex: String,
    /// The expression's DFA. It is built on first use, since most constraints are never compared with another.
    automaton: OnceLock<Option<DFA>>,
    /// The results of earlier calls to `includes`. They are cached because many routes might use the same two
    /// constraints.
    comparison_cache: Mutex<HashMap<(String, MaxByte), bool>>,
}

impl RegexValueSet {
    pub(super) fn new(regex: &str) -> Self {
        let anchored_regex = format!(r"\A(?:{regex})\z");
        Self { anchored_regex, automaton: OnceLock::new(), comparison_cache: Mutex::default() }
    }

    /// Returns `true` if this regular expression is known to match every non-empty value that `other` matches. Values
    /// that contain a byte greater than `max_byte` are ignored.
    pub(super) fn includes(&self, other: &Self, max_byte: MaxByte) -> bool {
        let Ok(mut comparison_cache) = self.comparison_cache.lock() else { return false };
        let entry = comparison_cache.entry((other.anchored_regex.clone(), max_byte));
        *entry.or_insert_with(|| self.compare(other, max_byte) == Some(true))
    }

    /// Searches for an input that `other` matches and `self` does not, by running both DFAs side by side. Returns
    /// `Some(false)` if there is such an input, and `Some(true)` if there is not. Returns `None` if the search is too
    /// costly.
    fn compare(&self, other: &Self, max_byte: MaxByte) -> Option<bool> {
        let (wide, narrow) = (self.automaton()?, other.automaton()?);
        // Try only one byte from each range of bytes that both DFAs treat alike.
        let mut bytes = Vec::from_iter(0..=max_byte);
        bytes.dedup_by_key(|byte| [wide, narrow].map(|dfa| dfa.byte_classes().get(*byte)));
        let (wide_cache, narrow_cache) = (&mut wide.create_cache(), &mut narrow.create_cache());
        let start = &start::Config::new().anchored(Anchored::Yes);
        let wide_start = wide.start_state(wide_cache, start).ok()?;
        let mut pending = vec![(wide_start, narrow.start_state(narrow_cache, start).ok()?)];
        let mut seen = HashSet::new();
        while let Some((wide_before, narrow_before)) = pending.pop() {
            for &byte in &bytes {
                let in_narrow = narrow.next_state(narrow_cache, narrow_before, byte).ok()?;
                let in_wide = wide.next_state(wide_cache, wide_before, byte).ok()?;
                if in_narrow.is_dead() || !seen.insert((in_wide, in_narrow)) {
                    continue;
                }
                if in_wide.is_dead()
                    || narrow.next_eoi_state(narrow_cache, in_narrow).ok()?.is_match()
                        && !wide.next_eoi_state(wide_cache, in_wide).ok()?.is_match()
                {
                    return Some(false);
                }
                (seen.len() <= MAX_DFA_STATE_PAIRS).then(|| pending.push((in_wide, in_narrow)))?;
            }
        }
        Some(true)
    }

    /// Returns the DFA, or `None` for an expression with a Unicode word boundary, which a DFA cannot match.
    fn automaton(&self) -> Option<&DFA> {
        // When its cache is full, a lazy DFA normally clears the cache and renumbers its states. `compare` stores state
        // ids, so configure the DFA to fail instead.
        let config = DFA::config()
            .match_kind(MatchKind::All)
            .cache_capacity(MAX_CACHE_BYTES)
            .minimum_cache_clear_count(Some(0));
        let build = || DFA::builder().configure(config).build(&self.anchored_regex).ok();
        self.automaton.get_or_init(build).as_ref()
    }
}
