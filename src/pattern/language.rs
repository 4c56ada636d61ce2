//! Whether one regular expression matches every value that another one does.

use std::collections::HashSet;
use std::sync::OnceLock;

use regex_automata::hybrid::dfa::DFA;
use regex_automata::util::start;
use regex_automata::{Anchored, MatchKind};

/// A comparison gives up after this many pairs of states, so that `Router::new` stays fast.
const MAX_STATE_PAIRS: usize = 10_000;

/// The values that a regular expression matches whole.
pub(super) struct Language {
    anchored_regex: String,
    /// Built on first use, since most constraints are never compared with another.
    automaton: OnceLock<Option<DFA>>,
}

impl Language {
    pub(super) fn new(regex: &str) -> Self {
        Self { anchored_regex: format!(r"\A(?:{regex})\z"), automaton: OnceLock::new() }
    }

    /// Whether this language has every non-empty value of `other`, or `None` if that is too costly to find out.
    ///
    /// Runs both automata side by side on every input, and looks for one that only `other` accepts.
    pub(super) fn includes(&self, other: &Self) -> Option<bool> {
        let (wide, narrow) = (self.automaton()?, other.automaton()?);
        let (wide_cache, narrow_cache) = (&mut wide.create_cache(), &mut narrow.create_cache());
        let start = &start::Config::new().anchored(Anchored::Yes);
        let wide_start = wide.start_state(wide_cache, start).ok()?;
        let mut pending = vec![(wide_start, narrow.start_state(narrow_cache, start).ok()?)];
        let mut seen = HashSet::new();
        while let Some((wide_before, narrow_before)) = pending.pop() {
            for byte in 0..=u8::MAX {
                let in_narrow = narrow.next_state(narrow_cache, narrow_before, byte).ok()?;
                let in_wide = wide.next_state(wide_cache, wide_before, byte).ok()?;
                if in_narrow.is_dead() || !seen.insert((in_wide, in_narrow)) {
                    continue;
                }
                if narrow.next_eoi_state(narrow_cache, in_narrow).ok()?.is_match()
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
        let config = DFA::config().match_kind(MatchKind::All).minimum_cache_clear_count(Some(0));
        let build = || DFA::builder().configure(config).build(&self.anchored_regex).ok();
        self.automaton.get_or_init(build).as_ref()
    }
}
