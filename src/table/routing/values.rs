//! The values of a match's parameters.

use super::find::Hit;
use super::host::Hosts;
use crate::matcher::path::{Path, windows};
use crate::matcher::trie::{CaptureSpans, Captures};
use crate::table::{EndpointKind, RouteInfo, Table};

/// The values in a row, for when one is not in the path as it is: it was escaped, or it came from
/// the host.
pub(crate) type Copied = Option<Box<str>>;

#[derive(Clone)]
pub(crate) struct ParamValues {
    /// Offsets into `copied`, or else into the request's own path.
    captures: Captures,
    copied: Copied,
}

impl ParamValues {
    #[inline]
    pub(crate) fn new(spans: &CaptureSpans, copied: Copied) -> Self {
        Self { captures: spans.captures(), copied }
    }

    pub(crate) fn copy_of<'a>(values: impl Iterator<Item = &'a str>) -> Self {
        let (mut spans, mut row) = (CaptureSpans::new(), String::new());
        for (index, value) in values.enumerate() {
            row.push_str(value);
            spans.set_copied_end(index, row.len());
        }
        Self::new(&spans, Some(row.into()))
    }

    /// Pairs the values with `names`. An optional parameter that is absent is left out.
    #[inline]
    pub(crate) fn named<'a>(
        &'a self,
        names: &'a [Box<str>],
        path: &'a str,
    ) -> impl Iterator<Item = (&'a str, &'a str)> {
        names
            .iter()
            .enumerate()
            .map_while(move |(index, name)| {
                let value = match &self.copied {
                    // Out of range only for the empty tail after an added trailing slash.
                    None => path.get(self.captures.get(index)?).unwrap_or_default(),
                    Some(copied) => copied.get(self.captures.get_copied(index)?)?,
                };
                Some((&**name, value))
            })
            // The captures behind an absent one are left over from dead ends.
            .fuse()
    }
}

impl Table {
    /// A plain path holds its values as they are, so only a host's need anything done.
    #[inline(always)]
    pub(super) fn values_of_plain(
        &self,
        hosts: &Hosts<'_>,
        hit: Hit,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> Copied {
        hosts.values(hit.host).next()?;
        self.copy_values(hosts, hit, raw.as_bytes(), spans).ok()
    }

    /// Checks the values of `hit`, and copies them from `path` unless they are in `raw` as they are.
    /// Fails with the cause of a 400.
    #[inline]
    pub(super) fn values_of(
        &self,
        hosts: &Hosts<'_>,
        hit: Hit,
        path: Path<'_>,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> Result<Copied, String> {
        let (info, mut are_in_raw) = (self.endpoint(hit.endpoint), true);
        for (index, (name, span)) in info.path_params().iter().zip(spans.iter()).enumerate() {
            let value = &path.text[span.clone()];
            if value.contains(&b'.') && value.split(|&byte| byte == b'/').any(|it| it == b"..")
                || cfg!(windows) && windows::has_parent_segment(value)
            {
                return Err(format!("the path parameter `{name}` has a `..` segment"));
            }
            if info.is_one_name(index) && value.contains(&b'/') {
                return Err(format!("the path parameter `{name}` has a slash"));
            }
            if cfg!(windows)
                && (info.is_catch_all(index) && windows::is_rooted(value)
                    || info.is_one_name(index) && !windows::is_one_name(value))
            {
                return Err(format!("the path parameter `{name}` has a backslash or a drive"));
            }
            are_in_raw = are_in_raw && raw.get(span).unwrap_or_default().as_bytes() == value;
        }
        if are_in_raw && info.details.host_params == 0 {
            return Ok(None);
        }
        self.copy_values(hosts, hit, path.text, spans).map(Some)
    }

    /// A miss stays a miss if a value is not UTF-8, with U+FFFD in it.
    fn copy_values(
        &self,
        hosts: &Hosts<'_>,
        hit: Hit,
        text: &[u8],
        spans: &mut CaptureSpans,
    ) -> Result<Box<str>, String> {
        let (info, in_text) = (self.endpoint(hit.endpoint), spans.clone());
        // A group around the host has none of its values.
        let of_host = || hosts.values(hit.host).take(info.details.host_params);
        let of_path = || info.path_params().iter().zip(in_text.iter());
        let len = of_host().map(str::len).chain(of_path().map(|it| it.1.len())).sum();
        let mut row = String::with_capacity(len);
        for (index, value) in of_host().enumerate() {
            row.push_str(value);
            spans.set_copied_end(index, row.len());
        }
        row.make_ascii_lowercase();
        for (index, (name, span)) in of_path().enumerate() {
            match std::str::from_utf8(&text[span.clone()]) {
                Ok(value) => row.push_str(value),
                Err(_) if info.kind == EndpointKind::Group => {
                    row += &String::from_utf8_lossy(&text[span])
                }
                Err(_) => return Err(format!("the path parameter `{name}` is not UTF-8")),
            }
            spans.set_copied_end(info.details.host_params + index, row.len());
        }
        Ok(row.into())
    }
}

impl RouteInfo {
    pub(super) fn path_params(&self) -> &[Box<str>] {
        &self.params[self.details.host_params..]
    }

    /// Whether the parameter is no catch-all and has no constraint. Its value must be safe to join to a
    /// directory, so it may not hold a slash.
    fn is_one_name(&self, path_param: usize) -> bool {
        !self.is_catch_all(path_param) && self.details.unconstrained_mask >> path_param & 1 == 1
    }

    fn is_catch_all(&self, path_param: usize) -> bool {
        self.details.catch_all_mask >> path_param & 1 == 1
    }
}
