//! Combines everything that is known about an operation's responses into its `responses` object.
//!
//! The handler's signature and the `Doc`s each append entries to a list. The entries stay apart until [`combine`]
//! runs, because its rules depend on where an entry came from.

use std::collections::{BTreeMap, BTreeSet};

use http::StatusCode;

use super::merge::Merge;
use super::operation::{ANY_SUCCESS, DEFAULT, Response};

/// One thing that is known about the response with some status.
#[derive(Clone)]
pub(super) struct ResponseEntry {
    /// The key in `responses`: a status, a range such as `2XX`, or `default`.
    pub(super) key: String,
    pub(super) response: Response,
    /// Whether the entry describes a `Rejection`. A `Doc` never replaces the body of such an entry.
    pub(super) is_rejection: bool,
    /// Whether a `Doc` added the entry, and not the handler's signature or the route table.
    pub(super) is_from_doc: bool,
}

impl ResponseEntry {
    fn is_body_from_doc(&self) -> bool {
        self.is_from_doc && !self.is_rejection && !self.response.content.is_empty()
    }
}

/// Returns the key for a status in `responses`. OpenAPI has no key for a status above 599.
pub(super) fn status_key(status: StatusCode) -> String {
    if status.as_u16() < 600 { status.as_str() } else { DEFAULT }.into()
}

/// Merges the entries of each key. `on_conflict` receives each key for which a part of an entry had to be dropped.
///
/// A description or a body from a `Doc` replaces the one from the signature.
pub(super) fn combine(
    entries: &[ResponseEntry],
    mut on_conflict: impl FnMut(&str),
) -> BTreeMap<String, Response> {
    let mut keys = BTreeSet::from_iter(entries.iter().map(|entry| &*entry.key));
    if entries.iter().any(|entry| entry.is_from_doc && entry.key.starts_with("20")) {
        // A `Doc` has stated which status the handler chooses, which is more exact than the signature's `2XX`.
        keys.remove(ANY_SUCCESS);
    }
    let combine_key = |key: &str| {
        let own = || entries.iter().filter(|entry| entry.key == key);
        let doc_has_description =
            own().any(|entry| entry.is_from_doc && !entry.response.description.is_empty());
        let doc_has_body = own().any(ResponseEntry::is_body_from_doc);
        let mut combined = Response::default();
        for entry in own() {
            let mut part = entry.response.clone();
            if !entry.is_from_doc {
                part.retain(!doc_has_description, !doc_has_body || entry.is_rejection);
            }
            if !combined.merge_in(part) {
                on_conflict(key);
            }
        }
        for entry in
            entries.iter().filter(|entry| !doc_has_body && handler_may_choose(entry, key, entries))
        {
            combined.content.merge_in(entry.response.content.clone());
        }
        (key.into(), combined)
    };
    keys.into_iter().map(combine_key).collect()
}

/// Whether `entry` is a response whose status the handler chooses, and that status may be `key`.
///
/// A client reads `2XX` or `default` only for a status that is not listed, so a listed status needs their bodies too.
fn handler_may_choose(entry: &ResponseEntry, key: &str, entries: &[ResponseEntry]) -> bool {
    let is_in_signature = entries.iter().any(|other| other.key == key && !other.is_from_doc);
    match &*entry.key {
        _ if entry.is_from_doc => false,
        ANY_SUCCESS => key.starts_with('2') && key != "204" && !is_in_signature,
        DEFAULT => key.starts_with(['4', '5']),
        _ => false,
    }
}
