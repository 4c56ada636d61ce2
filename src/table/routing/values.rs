//! Checks and stores the values of a matched route's parameters.

use super::find::EndpointMatch;
use super::host::MatchedHosts;
use super::input::CopiedParamValues;
use crate::matcher::path::{Path, windows};
use crate::matcher::trie::{CaptureSpans, Captures};
use crate::table::{EndpointKind, RouteInfo, Table};

/// The decoded values of a matched route's parameters, without their names.
#[derive(Clone)]
pub(crate) struct ParamValues {
    /// The position of each value in `copied` or, if that is `None`, in the request's path.
    captures: Captures,
    copied: CopiedParamValues,
}

impl ParamValues {
    #[inline]
    pub(crate) fn new(spans: &CaptureSpans, copied: CopiedParamValues) -> Self {
        Self { captures: spans.captures(), copied }
    }

    pub(crate) fn copy_of<'a>(values: impl Iterator<Item = &'a str>) -> Self {
        let (mut spans, mut joined) = (CaptureSpans::new(), String::new());
        for (index, value) in values.enumerate() {
            joined.push_str(value);
            spans.set_end_in_copied_values(index, joined.len());
        }
        Self::new(&spans, Some(joined.into()))
    }

    /// Pairs each value with its name in `names`. An absent optional parameter is left out.
    #[inline]
    pub(crate) fn with_names<'a>(
        &'a self,
        names: &'a [Box<str>],
        path: &'a str,
    ) -> impl Iterator<Item = (&'a str, &'a str)> {
        let value = move |index| match &self.copied {
            // A value lies outside `path` in only one case: `/files` was matched as `/files/` against `/files/{*rest}`.
            // That value is empty.
            None => Some(path.get(self.captures.get(index)?).unwrap_or_default()),
            Some(copied) => copied.get(self.captures.range_in_copied_values(index)?),
        };
        // Stop at the first absent value, and stay stopped. The entries after it may be left over from a pattern that
        // was tried earlier and did not match.
        names
            .iter()
            .enumerate()
            .map_while(move |(index, name)| Some((&**name, value(index)?)))
            .fuse()
    }
}

impl Table {
    /// Copies the parameter values into one string if some come from the host, and otherwise returns `None`. Use this
    /// only for a path that needed no decoding, whose own values are safe and can be borrowed from the request.
    #[inline(always)]
    pub(super) fn copy_values_if_host_has_params(
        &self,
        hosts: &MatchedHosts<'_>,
        hit: EndpointMatch,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> CopiedParamValues {
        hosts.param_values(hit.host_pattern_index).next()?;
        self.copy_values(hosts, hit, raw.as_bytes(), spans).ok()
    }

    /// Checks that the values captured from the decoded `path` are safe, and copies them unless they appear unchanged
    /// in `raw`. An error is the message for a 400 response.
    #[inline]
    pub(super) fn check_and_copy_values(
        &self,
        hosts: &MatchedHosts<'_>,
        hit: EndpointMatch,
        path: Path<'_>,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> Result<CopiedParamValues, String> {
        let (info, mut are_in_raw) = (self.endpoint(hit.endpoint), true);
        for (index, (name, span)) in info.path_params().iter().zip(spans.iter()).enumerate() {
            let value = &path.decoded_bytes[span.clone()];
            let mut segments = value.split(|&byte| byte == b'/');
            if value.contains(&b'.') && segments.any(|segment| segment == b"..")
                || cfg!(windows) && windows::has_parent_segment(value)
            {
                return Err(format!("the path parameter `{name}` has a `..` segment"));
            }
            if info.is_unconstrained_segment_param(index) && value.contains(&b'/') {
                return Err(format!("the path parameter `{name}` has a slash"));
            }
            if cfg!(windows)
                && (info.is_catch_all(index) && windows::is_rooted(value)
                    || info.is_unconstrained_segment_param(index)
                        && !windows::is_single_file_name(value))
            {
                return Err(format!("the path parameter `{name}` has a backslash or a drive"));
            }
            are_in_raw = are_in_raw && raw.get(span).unwrap_or_default().as_bytes() == value;
        }
        if are_in_raw && info.details.host_param_count == 0 {
            return Ok(None);
        }
        self.copy_values(hosts, hit, path.decoded_bytes, spans).map(Some)
    }

    /// Copies the host's values and then the path's into one string, and rewrites `spans` to point into it. A value
    /// that is not UTF-8 is an error for a route. For a 404 or a fallback, invalid bytes become U+FFFD instead.
    fn copy_values(
        &self,
        hosts: &MatchedHosts<'_>,
        hit: EndpointMatch,
        text: &[u8],
        spans: &mut CaptureSpans,
    ) -> Result<Box<str>, String> {
        let (info, in_text) = (self.endpoint(hit.endpoint), spans.clone());
        // The endpoint may belong to an outer group that has no host pattern, such as the root's 404. Its `host_params`
        // is then 0, so it gets none of the host's values.
        let of_host =
            || hosts.param_values(hit.host_pattern_index).take(info.details.host_param_count);
        let of_path = || info.path_params().iter().zip(in_text.iter());
        let len = of_host().map(str::len).chain(of_path().map(|(_, span)| span.len())).sum();
        let mut joined = String::with_capacity(len);
        for (index, value) in of_host().enumerate() {
            joined.push_str(value);
            spans.set_end_in_copied_values(index, joined.len());
        }
        joined.make_ascii_lowercase();
        for (index, (name, span)) in of_path().enumerate() {
            match std::str::from_utf8(&text[span.clone()]) {
                Ok(value) => joined.push_str(value),
                Err(_) if info.kind == EndpointKind::Group => {
                    joined += &String::from_utf8_lossy(&text[span])
                }
                Err(_) => return Err(format!("the path parameter `{name}` is not UTF-8")),
            }
            spans.set_end_in_copied_values(info.details.host_param_count + index, joined.len());
        }
        Ok(joined.into())
    }
}

impl RouteInfo {
    pub(super) fn path_params(&self) -> &[Box<str>] {
        &self.params[self.details.host_param_count..]
    }

    /// Returns `true` if the parameter is a plain `{name}`, with no `*` and no constraint. Its value must be safe to
    /// join to a directory as one file name, so it may not contain a slash.
    fn is_unconstrained_segment_param(&self, path_param: usize) -> bool {
        !self.is_catch_all(path_param) && self.details.unconstrained_mask >> path_param & 1 == 1
    }

    fn is_catch_all(&self, path_param: usize) -> bool {
        self.details.catch_all_mask >> path_param & 1 == 1
    }
}
