//! Validators and preconditions (RFC 9110, sections 8.8 and 13).

use std::time::{Duration, SystemTime};

use http::header::{IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, IF_UNMODIFIED_SINCE};
use http::{HeaderMap, HeaderName, StatusCode};
use httpdate::HttpDate;

use super::content::Content;

/// Reproducible builds give every file one time: Nix in 1970, buildpacks on 1 January 1980.
const FIRST_REAL_TIME: Duration = Duration::from_secs(315_619_200);

pub(super) struct Validators {
    pub(super) etag: String,
    /// Left out if it is a build's fixed time, from which a cache would guess years of freshness.
    pub(super) last_modified: Option<HttpDate>,
    /// Whether an equal date shows that the file is unchanged.
    is_date_telling: bool,
    /// Whether the file cannot change again within the second of its date.
    is_date_past: bool,
}

impl Validators {
    pub(super) fn new(content: &Content, is_date_telling: bool) -> Self {
        let now = SystemTime::now();
        let modified = content.metadata.modified().ok();
        let modified = modified.filter(|&it| it >= SystemTime::UNIX_EPOCH + FIRST_REAL_TIME);
        Self {
            etag: format!("\"{:x}-{:016x}\"", content.len(), content.version),
            last_modified: modified.map(|it| it.min(now).into()),
            is_date_telling,
            is_date_past: modified.is_some_and(|it| it <= now - Duration::from_secs(1)),
        }
    }

    /// The 412 or 304 that the request's conditions call for, in the order of section 13.2.2.
    pub(super) fn check(&self, headers: &HeaderMap) -> Option<StatusCode> {
        let is_newer_than = |name| Some(self.last_modified? > date(headers, name)?);
        let has_changed = (self.is_listed(headers, IF_MATCH, false).map(|it| !it))
            .or_else(|| is_newer_than(IF_UNMODIFIED_SINCE));
        if has_changed == Some(true) {
            return Some(StatusCode::PRECONDITION_FAILED);
        }
        let is_no_newer =
            || self.is_date_telling && is_newer_than(IF_MODIFIED_SINCE) == Some(false);
        let is_current = self.is_listed(headers, IF_NONE_MATCH, true).unwrap_or_else(is_no_newer);
        is_current.then_some(StatusCode::NOT_MODIFIED)
    }

    /// `If-Range`, which takes only a strong validator.
    pub(super) fn allow_range(&self, headers: &HeaderMap) -> bool {
        headers.get_all(IF_RANGE).iter().all(|value| {
            *value == self.etag || self.is_date_past && self.has_date(date(headers, IF_RANGE))
        })
    }

    fn has_date(&self, date: Option<HttpDate>) -> bool {
        self.is_date_telling && date.is_some() && date == self.last_modified
    }

    /// `None` if the request has no such header.
    fn is_listed(&self, headers: &HeaderMap, name: HeaderName, takes_weak: bool) -> Option<bool> {
        let lines = Some(headers.get_all(name)).filter(|it| it.iter().next().is_some())?;
        let mut tags = lines.iter().flat_map(|line| line.as_bytes().split(|&it| it == b','));
        Some(tags.any(|tag| {
            let tag = tag.trim_ascii();
            let strong = tag.strip_prefix(b"W/").filter(|_| takes_weak).unwrap_or(tag);
            tag == b"*" || strong == self.etag.as_bytes()
        }))
    }
}

fn date(headers: &HeaderMap, name: HeaderName) -> Option<HttpDate> {
    let mut lines = headers.get_all(name).iter();
    lines.next().filter(|_| lines.next().is_none())?.to_str().ok()?.parse().ok()
}
