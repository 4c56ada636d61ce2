//! Putting values into a pattern.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::Pairs;
use crate::path::Decoded;
use crate::pattern::{Constraint, Pattern, Segment, Wild};

pub(super) const IN_VALUE: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_CATCH_ALL: &AsciiSet = &IN_VALUE.remove(b'/');
const IN_LITERAL: &AsciiSet =
    &IN_VALUE.remove(b':').remove(b'@').remove(b'+').remove(b',').remove(b'=').remove(b'$');

pub(super) struct Filled {
    /// With a separator before each segment.
    pub(super) text: String,
    pub(super) values: Vec<String>,
}

/// Fills in a path pattern that need not be a route's.
pub(crate) fn fill_path(pattern: &Pattern, mut pairs: Pairs) -> Result<String, String> {
    let path = fill(pattern, '/', &mut pairs)?.text;
    if Decoded::new(&path).has_dot_segment() {
        return Err("a value is `.` or `..`".into());
    }
    Ok(path)
}

pub(super) fn fill(
    pattern: &Pattern,
    separator: char,
    pairs: &mut Pairs,
) -> Result<Filled, String> {
    let mut filled = Filled { text: String::new(), values: Vec::new() };
    let mut names = pattern.names.iter();
    let push = |text: &mut String, piece: &str, escapes: &'static AsciiSet| match separator {
        '/' => text.extend(utf8_percent_encode(piece, escapes)),
        _ => text.push_str(piece),
    };
    for segment in &pattern.segments {
        let (parts, escapes): (Vec<Option<&Constraint>>, _) = match segment {
            Segment::Literal(_) | Segment::Wild(Wild::Cover) => (vec![], IN_VALUE),
            Segment::Wild(Wild::Mixed(it)) => {
                (it.parts().iter().map(Option::as_ref).collect(), IN_VALUE)
            }
            Segment::Wild(Wild::Constrained(constraint)) => (vec![Some(constraint)], IN_VALUE),
            Segment::Wild(Wild::Plain) => (vec![None], IN_VALUE),
            Segment::Wild(Wild::Middle | Wild::Rest) => (vec![None], IN_CATCH_ALL),
        };
        let segment_start = filled.text.len();
        filled.text.push(separator);
        let mut literals = segment.literals().iter().map(|literal| literal.text());
        for (constraint, name) in parts.into_iter().zip(&mut names) {
            let Some(value) = pairs.take(name) else {
                if pattern.last_is_optional && Some(name) == pattern.names.last() {
                    filled.text.truncate(segment_start.max(1));
                    break;
                }
                return Err(format!("`{name}` has no value"));
            };
            if value.is_empty() && !matches!(segment, Segment::Wild(Wild::Rest)) {
                return Err(format!("the value of `{name}` is empty"));
            }
            if escapes == IN_CATCH_ALL && value.starts_with('/') {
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
