//! Whether one regular expression matches every value that another one does.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, OnceLock};

use regex_automata::hybrid::dfa::DFA;
use regex_automata::util::start;
use regex_automata::{Anchored, MatchKind};

/// A comparison gives up after this many pairs of states, so that `Router::new` stays fast. Each repetition of a
/// Unicode class such as `\p{L}` takes about 300.
const MAX_STATE_PAIRS: usize = 40_000;

/// The most memory that one automaton's states may take during a comparison.
const MAX_CACHE_BYTES: usize = 32 << 20;

/// The greatest byte of the values that a comparison tries.
type LastByte = u8;

/// The values that a regular expression matches whole.
pub(super) struct Language {
    anchored_regex: String,
    /// Built on first use, since most constraints are never compared with another.
    automaton: OnceLock<Option<DFA>>,
    /// The results of earlier comparisons, since many routes may share the same two constraints.
    included: Mutex<HashMap<(String, LastByte), bool>>,
}

impl Language {
    pub(super) fn new(regex: &str) -> Self {
        let anchored_regex = format!(r"\A(?:{regex})\z");
        Self { anchored_regex, automaton: OnceLock::new(), included: Mutex::default() }
    }

    /// Whether this language is known to have every non-empty value of `other` with no byte above `last`.
    pub(super) fn includes(&self, other: &Self, last: LastByte) -> bool {
        let Ok(mut included) = self.included.lock() else { return false };
        let entry = included.entry((other.anchored_regex.clone(), last));
        *entry.or_insert_with(|| self.compare(other, last) == Some(true))
    }

    /// Runs both automata side by side on every input, and looks for one that only `other` accepts. Returns
    /// `None` if that is too costly.
    fn compare(&self, other: &Self, last: LastByte) -> Option<bool> {
        let (wide, narrow) = (self.automaton()?, other.automaton()?);
        // One byte stands for each run of bytes that neither automaton tells apart.
        let mut bytes = Vec::from_iter(0..=last);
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
                (seen.len() <= MAX_STATE_PAIRS).then(|| pending.push((in_wide, in_narrow)))?;
            }
        }
        Some(true)
    }

    /// `None` for an expression with a Unicode word boundary, which a DFA cannot match.
    fn automaton(&self) -> Option<&DFA> {
        // Clearing a full cache would renumber the states, so make it an error instead.
        let config = DFA::config()
            .match_kind(MatchKind::All)
            .cache_capacity(MAX_CACHE_BYTES)
            .minimum_cache_clear_count(Some(0));
        let build = || DFA::builder().configure(config).build(&self.anchored_regex).ok();
        self.automaton.get_or_init(build).as_ref()
    }
}
