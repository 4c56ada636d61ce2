//! Error messages for patterns that are written in the syntax of another web framework, such as Flask's `<int:id>` or
//! Express's `:id(\d+)`. Each message shows the pattern that was probably meant.

use super::Constraints;
use super::constraint::{is_match_all, is_name, is_name_char};

/// Splits `text` into a leading parameter name and the remainder. Hyphens are allowed inside a name, but a trailing
/// hyphen goes to the remainder: in `:from-:to`, the first name is `from`.
fn split_off_param_name(text: &str) -> (&str, &str) {
    let name = &text[..text.find(|c| !is_name_char(c)).unwrap_or(text.len())];
    text.split_at(name.trim_end_matches('-').len())
}

/// Translates a parameter type of Flask, Django, Fiber or Iris to this crate's syntax: `int` becomes `:u64`.
fn constraint_for_foreign_type(kind: &str) -> String {
    match kind {
        "int" | "uint" => ":u64".into(),
        "guid" => ":uuid".into(),
        "" | "str" | "string" | "slug" => String::new(),
        other if is_match_all(other) => ":any".into(),
        other => format!(":{other}"),
    }
}

/// Rewrites each `:name` in a segment as `{name}`.
pub(super) fn rewrite_with_braces(segment: &str, constraints: &Constraints) -> String {
    let (mut written, mut rest) = (String::new(), segment);
    while let Some((before, after)) = rest.split_once(':') {
        let (name, after) = split_off_param_name(after);
        written += before;
        // Two parameters cannot be adjacent, so the second colon in `:id:cancel` is literal text.
        if name.is_empty() || written.ends_with('}') {
            written = written + ":" + name;
            rest = after;
            continue;
        }
        let enclosed = |open, close| after.strip_prefix(open)?.split_once(close);
        let is_constraint = |(name, _): &(&str, _)| constraints.contains_name(name);
        let named = || Some(split_off_param_name(after.strip_prefix(':')?)).filter(is_constraint);
        let constraint;
        (constraint, rest) =
            enclosed('(', ')').or(enclosed('<', '>')).or_else(named).unwrap_or(("", after));
        if is_match_all(constraint) && written.is_empty() && rest.is_empty() {
            return format!("{{*{name}}}");
        }
        let optional =
            if before.is_empty() && rest == "?" { std::mem::take(&mut rest) } else { "" };
        written += &format!("{{{name}{}{optional}}}", constraint_for_foreign_type(constraint));
    }
    written + rest
}

/// Rewrites a parameter that was written in angle brackets to this crate's syntax with braces. `inside` is the text
/// between the brackets. The known forms are `<id>`, Flask's `<int:id>` and `<path:rest>`, and Rocket's `<rest..>`.
pub(super) fn rewrite_angle_brackets(inside: &str) -> String {
    match (inside.split_once(':'), inside.strip_suffix("..")) {
        (Some(("path", name)), _) | (_, Some(name)) => format!("{{*{name}}}"),
        (Some((kind, name)), _) => format!("{{{name}{}}}", constraint_for_foreign_type(kind)),
        (None, None) => format!("{{{inside}}}"),
    }
}

/// Returns the error message for a catch-all that has text beside it where none is allowed, as in `{*path}.png`.
pub(super) fn text_beside_catch_all_error(before: &str, name: &str, after: &str) -> String {
    let escaped = |text: &str| {
        let text = percent_encoding::percent_decode_str(text).decode_utf8_lossy();
        let backslash = |c: char| r"\.+*?()|[]{}^$".contains(c).then_some('\\');
        String::from_iter(text.chars().flat_map(|c| backslash(c).into_iter().chain([c])))
    };
    format!(
        "a catch-all has text before it only at the end, and none after it; write \
         `{{*{name}:{}.+{}}}`, whose value includes that text",
        escaped(before),
        escaped(after)
    )
}

/// Returns the error message for `*name` followed by more text, as in `*.png`.
pub(super) fn text_after_star_error(segment: &str) -> String {
    let (name, after) = split_off_param_name(&segment[1..]);
    text_beside_catch_all_error("", if name.is_empty() { "rest" } else { name }, after)
}

/// Returns an error message if Gin, Echo or chi would read this literal segment as having a parameter, as in
/// `user_:id`. Returns `None` if the text seems to be meant literally.
pub(super) fn suspicious_literal_error(text: &str, constraints: &Constraints) -> Option<String> {
    let star = text.split_once('*').filter(|(_, name)| name.is_empty() || is_name(name));
    if let Some((before, name)) = star {
        let name = if name.is_empty() { "rest" } else { name };
        return Some(format!(
            "`{text}` matches only itself; for the paths under `{before}` write `{before}/{{*{name}}}`, for \
             those that go on in the same segment `{before}{{*{name}}}`, and for a literal star `%2A`"
        ));
    }
    // A colon between two words is meant literally, as in Google's custom method `books:batchGet`.
    let (before, after) = text.split_once(':')?;
    let name = split_off_param_name(after).0;
    let is_custom_method = before.len() > 1
        && before.ends_with(char::is_alphanumeric)
        && !["id", "name"].contains(&name);
    (!is_custom_method && !before.is_empty() && name.starts_with(char::is_alphabetic)).then(|| {
        let meant = rewrite_with_braces(text, constraints);
        format!("`{text}` matches only itself; write `{meant}` for a parameter, or `%3A` for a literal colon")
    })
}

/// Returns the error message for a parameter such as `{path:.*}`. In Laravel that matches several segments, but here it
/// would match only one, so the message suggests the catch-all `{*path}`.
pub(super) fn dot_star_regex_error(written: &str, name: &str, is_optional: bool) -> String {
    let optional = if is_optional { "?" } else { "" };
    format!(
        "`{{{written}}}` stops at a slash; write `{{*{name}}}` for a catch-all, or `{{{name}:any{optional}}}` for \
         one segment, in which a slash is `%2F`"
    )
}
