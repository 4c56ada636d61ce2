//! Translates a Rust regular expression into the `pattern` of a JSON schema. A `pattern` is a JavaScript regular
//! expression with the `u` flag.
//!
//! The two dialects share most of their syntax, but `\d`, `\w`, `\s` and `.` match different characters. So the pattern
//! is written from the parsed expression, using only syntax that means the same in JavaScript and in Python.

use regex_syntax::hir::{Class, ClassUnicode, Hir, HirKind, Look, Repetition};

/// The maximum number of ranges in a character class. A larger class, such as all Unicode letters, would make the
/// pattern unreadable, so it is not translated.
const MAX_RANGES: usize = 32;

/// Returns a JSON schema `pattern` that matches a value if `regex` matches the entire value. Returns `None` if the
/// pattern would be too long, or cannot be written to work in both JavaScript and Python.
pub(super) fn to_javascript_pattern(regex: &str) -> Option<String> {
    Some(format!("^(?:{})$", translate(&regex_syntax::parse(regex).ok()?)?))
}

fn translate(hir: &Hir) -> Option<String> {
    match hir.kind() {
        HirKind::Empty => Some(String::new()),
        HirKind::Literal(bytes) => {
            let text = std::str::from_utf8(&bytes.0).ok()?;
            Some(text.chars().map(|c| escaped(c, r"^$\.*+?()[]{}|")).collect())
        }
        HirKind::Class(Class::Unicode(class)) => translate_class(class),
        HirKind::Class(Class::Bytes(class)) => translate_class(&class.to_unicode_class()?),
        HirKind::Look(Look::Start) => Some("^".into()),
        HirKind::Look(Look::End) => Some("$".into()),
        HirKind::Look(_) => None,
        HirKind::Repetition(repetition) => translate_repetition(repetition),
        HirKind::Capture(capture) => translate_as_group(&capture.sub),
        HirKind::Concat(all) => {
            let is_choice = |part: &Hir| matches!(part.kind(), HirKind::Alternation(_));
            all.iter()
                .map(
                    |part| if is_choice(part) { translate_as_group(part) } else { translate(part) },
                )
                .collect()
        }
        HirKind::Alternation(all) => {
            Some(all.iter().map(translate).collect::<Option<Vec<_>>>()?.join("|"))
        }
    }
}

fn translate_as_group(hir: &Hir) -> Option<String> {
    Some(format!("(?:{})", translate(hir)?))
}

fn translate_repetition(Repetition { min, max, sub, .. }: &Repetition) -> Option<String> {
    let atom = match sub.kind() {
        HirKind::Class(_) | HirKind::Capture(_) => translate(sub)?,
        HirKind::Literal(bytes) if bytes.0.len() == 1 => translate(sub)?,
        _ => translate_as_group(sub)?,
    };
    Some(match (min, max) {
        (0, None) => format!("{atom}*"),
        (1, None) => format!("{atom}+"),
        (0, Some(1)) => format!("{atom}?"),
        (min, None) => format!("{atom}{{{min},}}"),
        (min, Some(max)) if min == max => format!("{atom}{{{min}}}"),
        (min, Some(max)) => format!("{atom}{{{min},{max}}}"),
    })
}

fn translate_class(class: &ClassUnicode) -> Option<String> {
    let mut class = class.clone();
    let is_negated = class.ranges().last()?.end() == char::MAX;
    if is_negated {
        class.negate();
    }
    let Some(last) = class.ranges().last() else { return Some(r"[\s\S]".into()) };
    // JavaScript and Python have no common syntax for a range of characters above U+FFFF.
    if class.ranges().len() > MAX_RANGES || last.end() > '\u{FFFF}' {
        return None;
    }
    let ranges = class.ranges().iter().map(|range| {
        let [start, end] = [range.start(), range.end()].map(|c| escaped(c, r"^\[]-"));
        if start == end { start } else { format!("{start}-{end}") }
    });
    Some(format!("[{}{}]", if is_negated { "^" } else { "" }, String::from_iter(ranges)))
}

fn escaped(c: char, special: &str) -> String {
    match c {
        _ if special.contains(c) => format!(r"\{c}"),
        ' '..='~' | '\u{10000}'.. => c.into(),
        _ => format!(r"\u{:04X}", u32::from(c)),
    }
}
