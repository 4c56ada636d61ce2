//! Combines everything that is known about an operation's responses into its `responses` object.
//!
//! The handler's signature and each `Doc` append entries to a list. The entries are merged only at the end, by
//! [`merge_entries_by_status`], because an entry from a `Doc` overrides one from the signature.

use std::collections::{BTreeMap, BTreeSet};

use http::StatusCode;

use super::merge::Merge;
use super::operation::{ANY_SUCCESS, DEFAULT, Response};

/// One partial description of a response, such as a 404's text or a 200's body. Several entries may have the same
/// status.
#[derive(Clone)]
pub(super) struct ResponseEntry {
    /// The key in `responses`: a status, a range such as `2XX`, or `default`.
    pub(super) status_key: String,
    pub(super) response: Response,
    /// `true` if the entry describes a `Rejection`. Its body is kept even if a `Doc` describes another body for the
    /// same status.
    pub(super) is_rejection: bool,
    /// `true` if the entry comes from a `Doc`. `false` if it comes from the handler's signature or describes an error
    /// of the router itself.
    pub(super) is_added_by_doc: bool,
}

impl ResponseEntry {
    fn is_body_from_doc(&self) -> bool {
        self.is_added_by_doc && !self.is_rejection && !self.response.content.is_empty()
    }
}

/// Returns the key under which `status` is listed in `responses`. OpenAPI has no key for a status above 599, so such a
/// status is listed under `default`.
pub(super) fn status_key(status: StatusCode) -> String {
    if status.as_u16() < 600 { status.as_str() } else { DEFAULT }.into()
}

/// Merges the entries that have the same status, such as `404` or `2XX`, into one response for that status. If two
/// entries disagree and a part of one is dropped, `on_conflict` is called with their status.
///
/// A description or a body from a `Doc` replaces the one from the signature. A header from a `Doc` replaces any
/// earlier header of that name.
pub(super) fn merge_entries_by_status(
    entries: &[ResponseEntry],
    mut on_conflict: impl FnMut(&str),
) -> BTreeMap<String, Response> {
    let mut keys = BTreeSet::from_iter(entries.iter().map(|entry| &*entry.status_key));
    if entries.iter().any(|entry| entry.is_added_by_doc && entry.status_key.starts_with("20")) {
        // A handler that returns `(StatusCode, T)` is listed under `2XX`. A `Doc` has now named the exact status, so
        // drop that range.
        keys.remove(ANY_SUCCESS);
    }
    let combine_key = |key: &str| {
        let own = || entries.iter().filter(|entry| entry.status_key == key);
        let doc_has_description =
            own().any(|entry| entry.is_added_by_doc && !entry.response.description.is_empty());
        let doc_has_body = own().any(ResponseEntry::is_body_from_doc);
        let mut combined = Response::default();
        for entry in own() {
            let mut part = entry.response.clone();
            if !entry.is_added_by_doc {
                part.retain(!doc_has_description, !doc_has_body || entry.is_rejection);
            }
            if entry.is_added_by_doc {
                combined
                    .headers
                    .retain(|old, _| !part.headers.keys().any(|new| new.eq_ignore_ascii_case(old)));
            }
            if !combined.merge_in(part) {
                on_conflict(key);
            }
        }
        for entry in entries
            .iter()
            .filter(|entry| !doc_has_body && handler_may_send_with_status(entry, key, entries))
        {
            combined.content.merge_in(entry.response.content.clone());
        }
        (key.into(), combined)
    };
    keys.into_iter().map(combine_key).collect()
}

/// Returns `true` if the handler might also send the body of `entry` with the status `key`. This applies to a `2XX` or
/// `default` entry, which comes from a handler that chooses its status at run time.
///
/// A client uses the `2XX` or `default` response only for a status that is not listed by itself. So if 404 is listed,
/// for example, the 404 response must also include the body of the `default` entry.
fn handler_may_send_with_status(
    entry: &ResponseEntry,
    key: &str,
    entries: &[ResponseEntry],
) -> bool {
    let is_in_signature =
        entries.iter().any(|other| other.status_key == key && !other.is_added_by_doc);
    match &*entry.status_key {
        _ if entry.is_added_by_doc => false,
        ANY_SUCCESS => key.starts_with('2') && key != "204" && !is_in_signature,
        DEFAULT => key.starts_with(['4', '5']),
        _ => false,
    }
}
