//! A file's `ETag` and `Last-Modified`, and the `If-*` headers that are compared with them (RFC 9110, sections 8.8
//! and 13).

use std::time::{Duration, SystemTime};

use http::header::{IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, IF_UNMODIFIED_SINCE};
use http::{HeaderMap, HeaderName, StatusCode};
use httpdate::HttpDate;

use super::content::FileContent;

/// 2 January 1980, as a time since the Unix epoch. An earlier modification time is assumed to be artificial.
/// Reproducible builds give every file one fixed time: Nix uses 1970, and buildpacks use 1 January 1980.
const EARLIEST_REAL_MTIME: Duration = Duration::from_secs(315_619_200);

pub(super) struct Validators {
    pub(super) etag: String,
    /// The value for `Last-Modified`, or `None` if the file's time is before `EARLIEST_REAL_MTIME`. HTTP caches
    /// estimate how long a file stays fresh from its age, so such an old date would make them keep the file for years.
    pub(super) last_modified: Option<HttpDate>,
    /// `true` if an unchanged modification date proves that the content is unchanged. If `false`, `If-Modified-Since`
    /// never gives a 304, and a date in `If-Range` never matches.
    is_last_modified_reliable: bool,
    /// `true` if the file was last modified at least a second ago. HTTP dates have whole seconds only, so a newer file
    /// could change again and still have the same `Last-Modified`.
    is_last_modified_a_second_old: bool,
}

impl Validators {
    pub(super) fn new(content: &FileContent, is_last_modified_reliable: bool) -> Self {
        let now = SystemTime::now();
        let modified = content.metadata.modified().ok();
        let modified =
            modified.filter(|&time| time >= SystemTime::UNIX_EPOCH + EARLIEST_REAL_MTIME);
        Self {
            etag: format!("\"{:x}-{:016x}\"", content.len(), content.version_hash),
            last_modified: modified.map(|time| time.min(now).into()),
            is_last_modified_reliable,
            is_last_modified_a_second_old: modified
                .is_some_and(|time| time <= now - Duration::from_secs(1)),
        }
    }

    /// Evaluates the request's conditional headers in the order of RFC 9110, section 13.2.2. Returns the status to
    /// respond with (412 or 304), or `None` if the file is to be sent.
    pub(super) fn check_preconditions(&self, headers: &HeaderMap) -> Option<StatusCode> {
        let is_newer_than = |name| Some(self.last_modified? > date_header(headers, name)?);
        let has_changed = (self.lists_etag(headers, IF_MATCH, false).map(|matches| !matches))
            .or_else(|| is_newer_than(IF_UNMODIFIED_SINCE));
        if has_changed == Some(true) {
            return Some(StatusCode::PRECONDITION_FAILED);
        }
        let is_no_newer =
            || self.is_last_modified_reliable && is_newer_than(IF_MODIFIED_SINCE) == Some(false);
        let is_current = self.lists_etag(headers, IF_NONE_MATCH, true).unwrap_or_else(is_no_newer);
        is_current.then_some(StatusCode::NOT_MODIFIED)
    }

    /// Returns `true` if the request has no `If-Range` header, or if that header matches the file. A weak `ETag` never
    /// matches, and a date matches only if it reliably identifies this version of the file.
    pub(super) fn satisfies_if_range(&self, headers: &HeaderMap) -> bool {
        headers.get_all(IF_RANGE).iter().all(|value| {
            *value == self.etag
                || self.is_last_modified_a_second_old
                    && self.last_modified_equals(date_header(headers, IF_RANGE))
        })
    }

    fn last_modified_equals(&self, date: Option<HttpDate>) -> bool {
        self.is_last_modified_reliable && date.is_some() && date == self.last_modified
    }

    /// Whether the header `name` lists this file's `ETag` or `*`. Returns `None` if the request has no such header.
    fn lists_etag(
        &self,
        headers: &HeaderMap,
        name: HeaderName,
        accepts_weak: bool,
    ) -> Option<bool> {
        let lines = Some(headers.get_all(name)).filter(|lines| lines.iter().next().is_some())?;
        let mut tags = lines.iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
        Some(tags.any(|tag| {
            let tag = tag.trim_ascii();
            let strong = tag.strip_prefix(b"W/").filter(|_| accepts_weak).unwrap_or(tag);
            tag == b"*" || strong == self.etag.as_bytes()
        }))
    }
}

/// Parses the header `name` as a date. Returns `None` if it is absent, repeated or invalid.
fn date_header(headers: &HeaderMap, name: HeaderName) -> Option<HttpDate> {
    let mut lines = headers.get_all(name).iter();
    lines.next().filter(|_| lines.next().is_none())?.to_str().ok()?.parse().ok()
}
