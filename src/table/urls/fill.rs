//! Putting values into a pattern.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::UrlPairs;
use crate::matcher::path::DecodedPath;
use crate::matcher::pattern::{Pattern, Segment, Wildcard};

pub(super) const IN_VALUE: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b':');
const IN_CATCH_ALL: &AsciiSet = &IN_VALUE.remove(b'/');
pub(crate) const IN_LITERAL: &AsciiSet =
    &IN_VALUE.remove(b'@').remove(b'+').remove(b',').remove(b'=').remove(b'$');

pub(super) struct Filled {
    /// With a separator before each segment.
    pub(super) text: String,
    pub(super) values: Vec<String>,
}

/// Fills in a path pattern that need not be a route's.
pub(crate) fn fill_path(pattern: &Pattern, mut pairs: UrlPairs) -> Result<String, String> {
    let path = fill(pattern, '/', &mut pairs)?.text;
    if DecodedPath::default().read(&path).has_dot_segment() {
        return Err("a value is `.` or `..`".into());
    }
    Ok(path)
}

pub(super) fn fill(
    pattern: &Pattern,
    separator: char,
    pairs: &mut UrlPairs,
) -> Result<Filled, String> {
    let mut filled = Filled { text: String::new(), values: Vec::new() };
    let mut names = pattern.names.iter();
    let push = |text: &mut String, piece: &str, escapes: &'static AsciiSet| match separator {
        '/' => text.extend(utf8_percent_encode(piece, escapes)),
        _ => text.push_str(piece),
    };
    let mut absent = None;
    for segment in &pattern.segments {
        let wild = match segment {
            Segment::Literal(_) => &Wildcard::AfterPrefix,
            Segment::Wildcard(wild) => wild,
        };
        let escapes = if wild.is_catch_all() { IN_CATCH_ALL } else { IN_VALUE };
        let segment_start = filled.text.len();
        filled.text.push(separator);
        let mut literals = segment.literals().iter().map(|literal| literal.text());
        for (constraint, name) in wild.constraints().into_iter().zip(&mut names) {
            let is_optional = !pattern.required_names().contains(name);
            let value =
                match (pairs.take(name).filter(|it| !(is_optional && it.is_empty())), absent) {
                    (Some(value), None) => value,
                    (Some(_), Some(earlier)) => {
                        return Err(format!("`{name}` has a value, but `{earlier}` has none"));
                    }
                    (None, _) if is_optional => {
                        filled.text.truncate(segment_start.max(1));
                        absent = absent.or(Some(name));
                        break;
                    }
                    (None, _) => return Err(format!("`{name}` has no value")),
                };
            if value.is_empty() && !wild.takes_rest() {
                return Err(format!("the value of `{name}` is empty"));
            }
            if wild.is_catch_all() && value.starts_with('/') {
                return Err(format!("the value of `{name}` begins with a slash"));
            }
            if let Some(broken) = constraint.filter(|it| !it.accepts(value.as_bytes())) {
                return Err(format!(
                    "{value:?} breaks the constraint of `{{{name}:{}}}`",
                    broken.text()
                ));
            }
            push(&mut filled.text, &literals.next().unwrap_or_default(), IN_LITERAL);
            push(&mut filled.text, &value, escapes);
            filled.values.push(value);
        }
        push(&mut filled.text, &literals.next().unwrap_or_default(), IN_LITERAL);
    }
    Ok(filled)
}
