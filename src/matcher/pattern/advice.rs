//! What was probably meant by a segment in another router's spelling.

use super::Constraints;
use super::constraint::{is_match_all, is_name, is_name_char};

/// A name and what follows it. A hyphen before a colon or at the end stands between, as in `:a-:b`.
fn split_name(text: &str) -> (&str, &str) {
    let name = &text[..text.find(|c| !is_name_char(c)).unwrap_or(text.len())];
    text.split_at(name.trim_end_matches('-').len())
}

/// A type as Flask, Django, Fiber or Iris names it, as a colon and a constraint.
fn constraint_for(kind: &str) -> String {
    match kind {
        "int" | "uint" => ":u64".into(),
        "guid" => ":uuid".into(),
        "" | "str" | "string" | "slug" => String::new(),
        other if is_match_all(other) => ":any".into(),
        other => format!(":{other}"),
    }
}

/// A segment with `:name`s in it, written with braces.
pub(super) fn with_braces(segment: &str, constraints: &Constraints) -> String {
    let (mut written, mut rest) = (String::new(), segment);
    while let Some((before, after)) = rest.split_once(':') {
        let (name, after) = split_name(after);
        written += before;
        // Two parameters cannot touch, so this is a verb, as in `:id:cancel`.
        if name.is_empty() || written.ends_with('}') {
            written = written + ":" + name;
            rest = after;
            continue;
        }
        let enclosed = |open, close| after.strip_prefix(open)?.split_once(close);
        let named =
            || Some(split_name(after.strip_prefix(':')?)).filter(|it| constraints.has(it.0));
        let constraint;
        (constraint, rest) =
            enclosed('(', ')').or(enclosed('<', '>')).or_else(named).unwrap_or(("", after));
        if is_match_all(constraint) && written.is_empty() && rest.is_empty() {
            return format!("{{*{name}}}");
        }
        let optional =
            if before.is_empty() && rest == "?" { std::mem::take(&mut rest) } else { "" };
        written += &format!("{{{name}{}{optional}}}", constraint_for(constraint));
    }
    written + rest
}

/// For `<id>`, Flask's `<int:id>` and `<path:rest>`, and Rocket's `<rest..>`.
pub(super) fn for_angle_brackets(inside: &str) -> String {
    match (inside.split_once(':'), inside.strip_suffix("..")) {
        (Some(("path", name)), _) | (_, Some(name)) => format!("{{*{name}}}"),
        (Some((kind, name)), _) => format!("{{{name}{}}}", constraint_for(kind)),
        (None, None) => format!("{{{inside}}}"),
    }
}

/// For a catch-all with text where it can have none.
pub(super) fn for_text_around(before: &str, name: &str, after: &str) -> String {
    let escaped = |text: &str| {
        let text = percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        String::from_iter(
            text.chars()
                .flat_map(|c| r"\.+*?()|[]{}^$".contains(c).then_some('\\').into_iter().chain([c])),
        )
    };
    format!(
        "a catch-all has text before it only at the end, and none after it; write \
         `{{*{name}:{}.+{}}}`, whose value includes that text",
        escaped(before),
        escaped(after)
    )
}

/// For `*name` with more after it.
pub(super) fn for_star(segment: &str) -> String {
    let (name, after) = split_name(&segment[1..]);
    for_text_around("", if name.is_empty() { "rest" } else { name }, after)
}

/// For text that Gin, Echo or chi would read as a parameter. `None` if it looks meant as a literal.
pub(super) fn for_literal(text: &str, constraints: &Constraints) -> Option<String> {
    if let Some((before, name)) = text.split_once('*').filter(|it| it.1.is_empty() || is_name(it.1))
    {
        let name = if name.is_empty() { "rest" } else { name };
        return Some(format!(
            "`{text}` matches only itself; for the paths under `{before}` write `{before}/{{*{name}}}`, for \
             those that go on in the same segment `{before}{{*{name}}}`, and for a literal star `%2A`"
        ));
    }
    // A colon between two words is a verb, as in `books:batchGet`.
    let (before, after) = text.split_once(':')?;
    let name = split_name(after).0;
    let is_verb = before.len() > 1
        && before.ends_with(char::is_alphanumeric)
        && !["id", "name"].contains(&name);
    (!is_verb && !before.is_empty() && name.starts_with(char::is_alphabetic)).then(|| {
        let meant = with_braces(text, constraints);
        format!("`{text}` matches only itself; write `{meant}` for a parameter, or `%3A` for a literal colon")
    })
}

/// For `.*` or `.+` as a constraint, which crosses slashes in Laravel but not here.
pub(super) fn for_match_all(written: &str, name: &str, is_optional: bool) -> String {
    let optional = if is_optional { "?" } else { "" };
    format!(
        "`{{{written}}}` stops at a slash; write `{{*{name}}}` for a catch-all, or `{{{name}:any{optional}}}` for \
         one segment, in which a slash is `%2F`"
    )
}
