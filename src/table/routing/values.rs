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
    /// The position of each value. The positions refer to the string `copied` if there is one, and otherwise to the
    /// request's path.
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
            // Use an empty value if the range lies outside `path`. That happens in only one case: the router added a
            // trailing slash to `/files` so that it matches `/files/{*rest}`, and `rest` is then empty.
            None => Some(path.get(self.captures.get(index)?).unwrap_or_default()),
            Some(copied) => copied.get(self.captures.range_in_copied_values(index)?),
        };
        // Stop at the first absent value, and use `fuse` so that the iterator never resumes. Later entries might be
        // left over from a pattern that was tried earlier and did not match.
        names
            .iter()
            .enumerate()
            .map_while(move |(index, name)| Some((&**name, value(index)?)))
            .fuse()
    }
}

impl Table {
    /// If the matched host pattern has parameters, copies the values of all host and path parameters into one string.
    /// Otherwise returns `None`, since the path's values can be borrowed from the request. This method does no safety
    /// checks, so use it only for a path that needed no decoding.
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

    /// Checks that the parameter values captured from the decoded `path` are safe to use in a file path. For example, a
    /// `..` segment is rejected. An error is the message for a 400 response.
    ///
    /// Returns a copy of the values, or `None` if they can all be borrowed from `raw`, the path before decoding.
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

    /// Copies the values of the host parameters and then the path parameters into one string, and rewrites `spans` to
    /// point into that string. If the endpoint is a route, a value that is not UTF-8 is an error. If it is a 404 or a
    /// fallback, invalid bytes become U+FFFD instead.
    fn copy_values(
        &self,
        hosts: &MatchedHosts<'_>,
        hit: EndpointMatch,
        text: &[u8],
        spans: &mut CaptureSpans,
    ) -> Result<Box<str>, String> {
        let (info, in_text) = (self.endpoint(hit.endpoint), spans.clone());
        // The endpoint might belong to an outer group that has no host pattern, as the root group's 404 does. Its
        // `host_param_count` is then 0, so it gets none of the values captured from the host.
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

    /// Returns `true` if the parameter is a plain `{name}`, with no `*` and no constraint. The router rejects a value
    /// with a slash for such a parameter, so that a handler can safely join it to a directory as one file name.
    fn is_unconstrained_segment_param(&self, path_param: usize) -> bool {
        !self.is_catch_all(path_param) && self.details.unconstrained_mask >> path_param & 1 == 1
    }

    fn is_catch_all(&self, path_param: usize) -> bool {
        self.details.catch_all_mask >> path_param & 1 == 1
    }
}
