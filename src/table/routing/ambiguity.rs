//! Paths that a file server would read as another path, and so might lead around a guard.

use super::find::Hit;
use super::resolve::Resolver;
use crate::path::{Decoded, Path};
use crate::trie::Spans;

impl Resolver<'_> {
    /// Whether a file server's readings of `path` lead where `hit` does.
    pub(super) fn has_one_destination(self, path: Path<'_>, hit: Hit, spans: &Spans) -> bool {
        let (table, own) = (self.table, self.table.endpoint(hit.endpoint));
        let destination = |reading: Path<'_>| {
            let (spans, twin) = (&mut Spans::new(), &mut Decoded::default());
            let found = self.find(self.question.method, reading, spans);
            Some(self.decide(reading, found, twin, spans)?.1.endpoint)
        };
        let Some(flat) = path.flattened_from(0) else { return true };
        let Some(other) = destination(flat.as_path()) else { return false };
        let is_guarded_alike = |other: u32| table.endpoint(other).is_guarded_like(own);
        let owner = table.fallback_behind(hit.endpoint);
        let has_same_fallback = owner.is_some() && owner == table.fallback_behind(other);
        if !(other == hit.endpoint || has_same_fallback && is_guarded_alike(other)) {
            return false;
        }
        let leads_alike = |reading: Path<'_>| destination(reading).is_some_and(is_guarded_alike);
        // `ServeDir` opens the file `a` for `a%2F`.
        let leads_alike_trimmed = |reading: &Decoded| {
            !path.ends_in_escaped_slash()
                || reading.as_path().twin(&mut Decoded::default()).is_none_or(leads_alike)
        };
        // A file server that is handed the tail alone flattens only that.
        let mut tails = spans.iter().filter_map(|span| path.flattened_from(span.start - 1));
        leads_alike_trimmed(&flat)
            && tails.all(|it| leads_alike(it.as_path()) && leads_alike_trimmed(&it))
    }
}
