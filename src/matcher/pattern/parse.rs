//! Parses the text of a pattern. Each error is a sentence that says what is wrong and what to write instead.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;
use smallvec::{SmallVec, smallvec};

use super::constraint::{is_match_all, is_name, is_name_char};
use super::{Constraints, Literal, MAX_PARAMS, MixedSegment, Pattern, Segment, Wildcard, advice};
use crate::matcher::path::is_dot_segment;

/// A segment that has been split at its braces. `{name}.{ext}` has the literals `""`, `"."` and `""`, and the
/// parameters `name` and `ext`.
struct RawSegment<'a> {
    literals: SmallVec<[Cow<'a, str>; 2]>,
    params: SmallVec<[&'a str; 2]>,
}

/// The parsed contents of one pair of braces.
struct RawParam<'a> {
    name: &'a str,
    constraint: Option<&'a str>,
    catch_all: bool,
    optional: bool,
}

/// The purpose of a pattern, which decides its separator and which checks apply.
#[derive(Clone, Copy, PartialEq)]
enum PatternRole {
    /// The path of a route, or a group's prefix. Literal text that looks like a parameter in another web framework's
    /// syntax, such as Gin's `user_:id`, is reported as an error.
    Route,
    /// The target of a redirect.
    RedirectTarget,
    Host,
}

impl Pattern {
    /// Parses the path of a route, or a group's prefix. The empty pattern has no segments.
    pub(crate) fn parse(text: &str, constraints: &mut Constraints) -> Result<Self, String> {
        Self::parse_path(text, PatternRole::Route, constraints)
    }

    /// Parses the path that a redirect leads to.
    pub(crate) fn parse_destination(
        text: &str,
        constraints: &mut Constraints,
    ) -> Result<Self, String> {
        Self::parse_path(text, PatternRole::RedirectTarget, constraints)
    }

    fn parse_path(
        text: &str,
        role: PatternRole,
        constraints: &mut Constraints,
    ) -> Result<Self, String> {
        match text.strip_prefix('/') {
            Some(segments) => Self::from_segments(segments, role, constraints),
            None if text.is_empty() => Ok(Self::default()),
            None => Err(format!("a pattern starts with a slash; write `/{text}`")),
        }
    }

    /// Parses a host pattern, with a segment for each label.
    pub(crate) fn parse_host(text: &str, constraints: &mut Constraints) -> Result<Self, String> {
        let text = text.strip_suffix('.').unwrap_or(text);
        let mut host = Self::from_segments(text, PatternRole::Host, constraints)?;
        host.segments = host.segments.iter().map(Segment::to_lowercase).collect();

        let is_ipv6 = text.starts_with('[') && text.ends_with(']');
        let fits = |byte: &u8| {
            byte.is_ascii_alphanumeric() || b"-_".contains(byte) || is_ipv6 && b"[:]".contains(byte)
        };
        if !host
            .segments
            .iter()
            .flat_map(Segment::literals)
            .flat_map(Literal::bytes_for_matching)
            .all(fits)
        {
            return Err("a host has no scheme, port or path, and is ASCII; write the name alone, \
                        as in `api.example.com`, in Punycode if need be"
                .into());
        }
        if matches!(host.segments.last(), Some(Segment::Literal(last)) if last.bytes_for_matching().is_empty())
        {
            return Err("a host has no empty label; write it as in `api.example.com`".into());
        }
        if host.optional_segment_count > 0 {
            return Err("no label of a host is optional; declare a group for each host".into());
        }
        Ok(host)
    }

    fn from_segments(
        text: &str,
        role: PatternRole,
        constraints: &mut Constraints,
    ) -> Result<Self, String> {
        let separator = if role == PatternRole::Host { '.' } else { '/' };
        let mut pattern = Self { segments: Vec::with_capacity(8), ..Self::default() };
        let mut rest = Some(text);
        while let Some(text) = rest {
            let (optionals, names) = (pattern.optional_segment_count, pattern.param_names.len());
            let segment = if let Some((word, after)) = read_simple_literal(text, separator) {
                rest = after;
                Segment::Literal(Literal::new(word))
            } else {
                let written;
                (written, rest) = read_segment(text, separator, constraints)?;
                if rest.is_some() && text.starts_with(separator) {
                    return Err(format!("it has an empty segment; remove one `{separator}`"));
                }
                pattern.convert_segment(written, rest.is_none(), role, constraints)?
            };
            if optionals > 0 && pattern.optional_segment_count == optionals {
                return Err(misplaced_optional_error(&pattern.param_names[names - 1]));
            }
            pattern.segments.push(segment);
        }
        Ok(pattern)
    }

    /// Checks one segment and converts it to a `Segment`. Adds the names of its parameters to the pattern.
    fn convert_segment(
        &mut self,
        RawSegment { literals, params }: RawSegment<'_>,
        is_last: bool,
        role: PatternRole,
        constraints: &mut Constraints,
    ) -> Result<Segment, String> {
        if let ([], [text]) = (&params[..], &literals[..]) {
            if let Some(inside) = text.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')) {
                let meant = advice::rewrite_angle_brackets(inside);
                return Err(format!(
                    "a parameter has braces; write `{meant}`, or `%3C` for a literal `<`"
                ));
            }
            let advice = advice::suspicious_literal_error(text, constraints)
                .filter(|_| role == PatternRole::Route);
            return advice.map_or_else(|| decode_literal(text, true).map(Segment::Literal), Err);
        }
        let is_alone = params.len() == 1;
        let is_whole_segment = is_alone && literals.iter().all(|text| text.is_empty());
        let (mut parts, mut takes_rest_of_path) = (Vec::new(), false);
        for text in params {
            let RawParam { name, constraint, catch_all, optional } = read_param(text)?;
            if role == PatternRole::Route
                && is_alone
                && !catch_all
                && constraint.is_some_and(is_match_all)
            {
                return Err(advice::dot_star_regex_error(text, name, optional));
            }
            let constraint = constraint.map(|text| constraints.get(text)).transpose()?;
            self.add_name(name)?;
            if is_whole_segment {
                self.optional_segment_count += usize::from(optional);
                return Ok(Segment::Wildcard(match (catch_all, constraint) {
                    (true, Some(constraint)) if is_last => Wildcard::ConstrainedRest(constraint),
                    (true, None) if is_last => Wildcard::Rest,
                    (true, Some(constraint)) => Wildcard::ConstrainedMiddle(constraint),
                    (true, None) => Wildcard::Middle,
                    (false, Some(constraint)) => Wildcard::Constrained(constraint),
                    (false, None) => Wildcard::Plain,
                }));
            }
            if optional {
                return Err(misplaced_optional_error(name));
            }
            if catch_all && !is_alone {
                return Err(format!(
                    "`{{{text}}}` shares its segment with another parameter; put a `/` between them"
                ));
            }
            if catch_all && !(is_last && literals[1].is_empty()) {
                return Err(advice::text_beside_catch_all_error(&literals[0], name, &literals[1]));
            }
            takes_rest_of_path = catch_all;
            parts.push(constraint);
        }
        if literals[1..parts.len()].iter().any(|text| text.is_empty()) {
            return Err("two parameters touch; put text between them, as in `{a}-{b}`".into());
        }
        let literals =
            literals.iter().map(|text| decode_literal(text, false)).collect::<Result<_, _>>()?;
        Ok(Segment::Wildcard(Wildcard::Mixed(Box::new(MixedSegment::new(
            literals,
            parts,
            takes_rest_of_path,
        )))))
    }

    fn add_name(&mut self, name: &str) -> Result<(), String> {
        check_new_name(self.param_names.iter(), name)?;
        self.param_names.push(name.into());
        Ok(())
    }

    /// Checks that this path and `host` share no parameter name, and together have at most [`MAX_PARAMS`] parameters.
    pub(crate) fn check_names_with_host(&self, host: &Self) -> Result<(), String> {
        self.param_names.iter().enumerate().try_for_each(|(index, name)| {
            check_new_name(host.param_names.iter().chain(&self.param_names[..index]), name)
        })
    }
}

fn misplaced_optional_error(name: &str) -> String {
    format!(
        "only a whole last segment can be optional, or several in a row; remove the `?` of \
         `{name}` and declare a second route without it"
    )
}

fn check_new_name<'a>(
    mut earlier: impl Iterator<Item = &'a Box<str>> + Clone,
    name: &str,
) -> Result<(), String> {
    if earlier.clone().count() == MAX_PARAMS {
        return Err(format!("it has more than {MAX_PARAMS} parameters; use a catch-all"));
    }
    if earlier.any(|other| **other == *name) {
        return Err(format!("the parameter `{name}` appears twice; rename one"));
    }
    Ok(())
}

/// Reads a segment that has only ASCII letters, digits, `-` and `_`, and returns it with the text after its separator.
/// Most segments are of this kind, and need no decoding or checks.
fn read_simple_literal(text: &str, separator: char) -> Option<(&str, Option<&str>)> {
    let is_word_byte = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    let len = text.bytes().take_while(is_word_byte).count();
    match text.split_at(len) {
        ("", _) => None,
        (word, "") => Some((word, None)),
        (word, rest) => Some((word, Some(rest.strip_prefix(separator)?))),
    }
}

/// Reads one segment, up to the next separator outside braces. Also returns the text after that separator.
fn read_segment<'a>(
    text: &'a str,
    separator: char,
    constraints: &Constraints,
) -> Result<(RawSegment<'a>, Option<&'a str>), String> {
    if text.starts_with([':', '*']) {
        return read_colon_or_star_param(text, separator, constraints);
    }
    let mut written = RawSegment { literals: SmallVec::new(), params: SmallVec::new() };
    let mut literal = Cow::Borrowed("");
    let is_special =
        |byte: u8| char::from(byte) == separator || matches!(byte, b'{' | b'}' | b'?' | b'#');
    let mut rest = text;
    let after = loop {
        let Some(at) = rest.bytes().position(is_special) else {
            literal += rest;
            break None;
        };
        literal += &rest[..at];
        rest = &rest[at..];
        if rest.starts_with("{{") || rest.starts_with("}}") {
            literal += &rest[..1];
            rest = &rest[2..];
        } else if rest.starts_with('{') {
            let close = closing_brace(rest)
                .ok_or("a `{` is never closed; add `}`, or write `{{` for a literal brace")?;
            written.literals.push(std::mem::take(&mut literal));
            written.params.push(&rest[1..close]);
            rest = &rest[close + 1..];
        } else if rest.starts_with('}') {
            return Err("a `}` closes nothing; write `}}` for a literal brace".into());
        } else if rest.starts_with(separator) {
            break Some(&rest[1..]);
        } else {
            return Err(
                "a pattern matches the path alone, with no query or fragment; remove that \
                        part, or write `%3F` for a literal `?` and `%23` for `#`"
                    .into(),
            );
        }
    };
    written.literals.push(literal);
    Ok((written, after))
}

/// Reads a segment of the form `:id` or `*rest`. Also returns the text after its separator.
fn read_colon_or_star_param<'a>(
    text: &'a str,
    separator: char,
    constraints: &Constraints,
) -> Result<(RawSegment<'a>, Option<&'a str>), String> {
    let (segment, after) = text.split_once(separator).map_or((text, None), |(a, b)| (a, Some(b)));
    let param = segment.strip_prefix(':').unwrap_or(segment);
    let name = &segment[1..];
    match name.find(|c| !is_name_char(c)) {
        Some(end) if segment.starts_with('*') && &name[end..] != "?" => {
            Err(advice::text_after_star_error(segment))
        }
        Some(end) if end > 0 && &name[end..] != "?" => {
            let meant = advice::rewrite_with_braces(segment, constraints);
            Err(format!("`{segment}` has text after its name; write `{meant}`"))
        }
        _ => {
            let literals = smallvec![Cow::Borrowed(""); 2];
            Ok((RawSegment { literals, params: smallvec![param] }, after))
        }
    }
}

/// Returns the offset of the `}` that closes the `{` at the start of `text`. A regular expression inside may have
/// nested or escaped braces.
fn closing_brace(text: &str) -> Option<usize> {
    let mut depth = 0_usize;
    let mut bytes = text.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'\\' => drop(bytes.next()),
            b'{' => depth += 1,
            b'}' if depth == 1 => return Some(at),
            b'}' => depth -= 1,
            _ => {}
        }
    }
    None
}

fn read_param(text: &str) -> Result<RawParam<'_>, String> {
    let (body, catch_all) = text.strip_prefix('*').map_or((text, false), |body| (body, true));
    let (body, optional) = match body.strip_suffix('?') {
        Some(required) if !required.ends_with('\\') => (required, true),
        _ => (body, false),
    };
    let (name, constraint) = body.split_once(':').map_or((body, None), |(a, b)| (a, Some(b)));
    if name.is_empty() {
        let example = if catch_all { "{*rest}" } else { "{id}" };
        return Err(format!("a parameter has no name; write one, as in `{example}`"));
    }
    let before_marker = name.strip_suffix("...").or(name.strip_suffix('*'));
    if let Some(name) = before_marker.filter(|name| is_name(name)) {
        return Err(format!("a catch-all begins with a star; write `{{*{name}}}`"));
    }
    if !is_name(name) {
        return Err(format!(
            "`{name}` is no name for a parameter; use letters, digits, `_` and `-`"
        ));
    }
    if catch_all && optional {
        return Err(format!(
            "a catch-all takes no `?`; write `{{*{body}}}`, which may be empty at the end, and declare \
             a second route for the path without it"
        ));
    }
    if constraint == Some("") {
        return Err(format!(
            "no constraint follows the colon; write `{{{}}}`",
            text.replacen(':', "", 1)
        ));
    }
    Ok(RawParam { name, constraint, catch_all, optional })
}

/// Percent-decodes literal text. Returns an error if the text is a whole segment and is `.` or `..`.
fn decode_literal(literal: &str, is_whole_segment: bool) -> Result<Literal, String> {
    let text = match literal.contains('%') {
        false => Cow::Borrowed(literal),
        true => percent_decode_str(literal).decode_utf8().map_err(|_| {
            format!("`{literal}` is not UTF-8 once decoded; write `%25` for a literal `%`")
        })?,
    };
    if is_whole_segment && text.as_bytes().split(|&byte| byte == b'/').any(is_dot_segment) {
        return Err("a path with a `.` or `..` segment is never routed; remove the segment".into());
    }
    Ok(Literal::new(&text))
}
