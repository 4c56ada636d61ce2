//! Substitutes values for the parameters of a path or host pattern.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::UrlPairs;
use crate::matcher::path::DecodedPath;
use crate::matcher::pattern::{Pattern, Wildcard};

/// The bytes to percent-encode in a parameter's value.
pub(super) const ESCAPED_IN_VALUE: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b':');
const ESCAPED_IN_CATCH_ALL: &AsciiSet = &ESCAPED_IN_VALUE.remove(b'/');
pub(crate) const ESCAPED_IN_LITERAL: &AsciiSet =
    &ESCAPED_IN_VALUE.remove(b'@').remove(b'+').remove(b',').remove(b'=').remove(b'$');

/// A pattern with values substituted for its parameters.
pub(super) struct FilledPattern {
    /// The resulting path or host. Each segment is preceded by the separator, so a host begins with a dot.
    pub(super) text: String,
    /// The values that were used, from left to right, before percent-encoding.
    pub(super) values: Vec<String>,
}

/// Substitutes `pairs` for the parameters of a path pattern. Unlike `Table::url`, this does not check that the result
/// reaches a route, so it suits patterns such as the target of a redirect.
pub(crate) fn fill_path(pattern: &Pattern, mut pairs: UrlPairs) -> Result<String, String> {
    let path = fill_pattern(pattern, '/', &mut pairs)?.text;
    if DecodedPath::default().read(&path).has_dot_segment() {
        return Err("a value is `.` or `..`".into());
    }
    Ok(path)
}

/// Substitutes values from `pairs` for the parameters of `pattern`, and removes those values from `pairs`. Pass `/` as
/// the `separator` for a path, or `.` for a host. Only a path is percent-encoded.
pub(super) fn fill_pattern(
    pattern: &Pattern,
    separator: char,
    pairs: &mut UrlPairs,
) -> Result<FilledPattern, String> {
    let mut filled = FilledPattern { text: String::new(), values: Vec::new() };
    let mut names = pattern.param_names.iter();
    let push = |text: &mut String, piece: &str, escapes: &'static AsciiSet| match separator {
        '/' => text.extend(utf8_percent_encode(piece, escapes)),
        _ => text.push_str(piece),
    };
    let mut first_absent = None;
    for segment in &pattern.segments {
        let is_catch_all = segment.wildcard().is_some_and(Wildcard::is_catch_all);
        let escapes = if is_catch_all { ESCAPED_IN_CATCH_ALL } else { ESCAPED_IN_VALUE };
        let segment_start = filled.text.len();
        filled.text.push(separator);
        let mut literals = segment.literals().iter().map(|literal| literal.text());
        for (constraint, name) in segment.constraints().into_iter().zip(&mut names) {
            let is_optional = !pattern.required_names().contains(name);
            let given = pairs.take(name).filter(|value| !(is_optional && value.is_empty()));
            let value = match (given, first_absent) {
                (Some(value), None) => value,
                (Some(_), Some(earlier)) => {
                    return Err(format!("`{name}` has a value, but `{earlier}` has none"));
                }
                (None, _) if is_optional => {
                    filled.text.truncate(segment_start.max(1));
                    first_absent = first_absent.or(Some(name));
                    break;
                }
                (None, _) => return Err(format!("`{name}` has no value")),
            };
            if value.is_empty() && !segment.wildcard().is_some_and(Wildcard::takes_rest_of_path) {
                return Err(format!("the value of `{name}` is empty"));
            }
            if is_catch_all && value.starts_with('/') {
                return Err(format!("the value of `{name}` begins with a slash"));
            }
            if let Some(constraint) = constraint.filter(|rule| !rule.accepts(value.as_bytes())) {
                let text = constraint.text();
                return Err(format!("{value:?} breaks the constraint of `{{{name}:{text}}}`"));
            }
            push(&mut filled.text, &literals.next().unwrap_or_default(), ESCAPED_IN_LITERAL);
            push(&mut filled.text, &value, escapes);
            filled.values.push(value);
        }
        push(&mut filled.text, &literals.next().unwrap_or_default(), ESCAPED_IN_LITERAL);
    }
    Ok(filled)
}
