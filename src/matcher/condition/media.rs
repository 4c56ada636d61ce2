//! Parses media types and comma-separated header lists (RFC 9110, 5.6 and 8.3.1). The whole crate uses this parser.

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue};

/// The media type that a `When::content_type` or `When::accepts` condition names, validated and in lower case.
pub(super) struct MediaType {
    text: Box<str>,
    pub(super) main_type: Box<[u8]>,
    pub(super) subtype: Box<[u8]>,
    params: Vec<(Vec<u8>, Vec<u8>)>,
}

/// A media type or range, borrowed from a header value. Letter case and quotes are left as they were sent.
pub(crate) struct RawMediaType<'a> {
    /// The type and subtype without parameters, such as `text/csv`.
    pub(crate) essence: &'a [u8],
    pub(super) main_type: &'a [u8],
    pub(crate) subtype: &'a [u8],
    params: &'a [u8],
}

/// Splits one header value into its comma-separated items.
pub(super) fn list_items(line: &HeaderValue) -> impl Iterator<Item = &[u8]> {
    split_outside_quotes(line.as_bytes(), b',', true)
}

/// Returns the comma-separated items of all the headers called `name`.
pub(crate) fn header_items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    headers.get_all(name).into_iter().flat_map(list_items)
}

/// Splits `text` at each `separator` that is outside double quotes, trims the pieces, and skips empty ones. If
/// `has_escapes` is `true`, then `\"` does not end a quoted string.
pub(crate) fn split_outside_quotes(
    text: &[u8],
    separator: u8,
    has_escapes: bool,
) -> impl Iterator<Item = &[u8]> {
    let mut rest = text;
    let pieces = std::iter::from_fn(move || {
        let text = Some(rest).filter(|text| !text.is_empty())?;
        let end = find_outside_quotes(text, separator, has_escapes).unwrap_or(text.len());
        rest = text.get(end + 1..).unwrap_or_default();
        Some(text[..end].trim_ascii())
    });
    pieces.filter(|piece| !piece.is_empty())
}

/// Returns the position of the first `separator` in `text` that is outside double quotes.
#[inline]
fn find_outside_quotes(text: &[u8], separator: u8, has_escapes: bool) -> Option<usize> {
    let skipped = memchr::memchr2(separator, b'"', text)?;
    if text[skipped] == separator {
        return Some(skipped);
    }
    let (mut is_quoted, mut is_escaped) = (false, false);
    let separates = |&byte: &u8| {
        is_quoted ^= byte == b'"' && !is_escaped;
        is_escaped = has_escapes && is_quoted && byte == b'\\' && !is_escaped;
        byte == separator && !is_quoted
    };
    Some(skipped + text[skipped..].iter().position(separates)?)
}

pub(crate) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = text.iter().position(|&byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

fn is_token(text: &[u8]) -> bool {
    let is_in_token = |byte: &u8| byte.is_ascii_alphanumeric() || b"-.+*_!#$%&'^`|~".contains(byte);
    !text.is_empty() && text.iter().all(is_in_token)
}

fn strip_quotes(value: &[u8]) -> Option<&[u8]> {
    value.strip_prefix(b"\"")?.strip_suffix(b"\"")
}

/// Returns the bytes of a parameter's value without its surrounding quotes and backslash escapes.
pub(crate) fn unquote(value: &[u8]) -> impl Iterator<Item = u8> {
    let mut bytes = strip_quotes(value).unwrap_or(value).iter();
    std::iter::from_fn(move || match bytes.next()? {
        b'\\' => bytes.next(),
        byte => Some(byte),
    })
    .copied()
}

fn unquotes_to(value: &[u8], lower_case: &[u8]) -> bool {
    unquote(value).map(|byte| byte.to_ascii_lowercase()).eq(lower_case.iter().copied())
}

impl<'a> RawMediaType<'a> {
    pub(crate) fn parse(text: &'a [u8]) -> Option<Self> {
        let (essence, params) = split_once(text, b';').unwrap_or((text, b""));
        let essence = essence.trim_ascii();
        let (main_type, subtype) = split_once(essence, b'/')?;
        (is_token(main_type) && is_token(subtype)).then_some(Self {
            essence,
            main_type,
            subtype,
            params,
        })
    }

    /// Parses the `Content-Type` header of a request, a response or a multipart part.
    pub(crate) fn content_type(headers: &'a HeaderMap) -> Option<Self> {
        Self::parse(headers.get(CONTENT_TYPE)?.as_bytes())
    }

    /// Returns `true` if this media type is `essence`, such as `text/csv`, ignoring letter case and parameters.
    #[cfg_attr(not(feature = "full"), allow(dead_code))]
    pub(crate) fn is(&self, essence: &str) -> bool {
        self.essence.eq_ignore_ascii_case(essence.as_bytes())
    }

    /// Returns the unquoted value of the first parameter called `name`, or `None` if it is missing or empty.
    pub(crate) fn param(&self, name: &[u8]) -> Option<Vec<u8>> {
        Some(Vec::from_iter(unquote(self.raw_param(name)?))).filter(|value| !value.is_empty())
    }

    /// Returns the value of the first parameter called `name`, still in its quotes if it has any.
    pub(super) fn raw_param(&self, name: &[u8]) -> Option<&'a [u8]> {
        self.params().find_map(|(sent, value)| sent.eq_ignore_ascii_case(name).then_some(value))
    }

    /// Returns the name and raw value of each parameter. A parameter with no `=` is skipped.
    pub(super) fn params(&self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> + use<'a> {
        let pairs = split_outside_quotes(self.params, b';', true)
            .filter_map(|piece| split_once(piece, b'='));
        pairs.map(|(name, value)| (name.trim_ascii(), value.trim_ascii()))
    }
}

impl MediaType {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let error = |advice: &str| format!("{text:?} is no media type; {advice}");
        if split_outside_quotes(text.as_bytes(), b',', true).count() > 1 {
            return Err(error("name one, and declare a route for each of the others"));
        }
        let lower = text.to_ascii_lowercase();
        let is_printable = lower.bytes().all(|byte| byte.is_ascii_graphic() || byte == b' ');
        let is_name = |name: &[u8]| name[0].is_ascii_alphanumeric() && !name.contains(&b'*');
        let written = RawMediaType::parse(lower.as_bytes())
            .filter(|parsed| {
                is_printable
                    && is_name(parsed.main_type)
                    && (is_name(parsed.subtype) || parsed.subtype == b"*")
            })
            .ok_or_else(|| error("write one such as `text/csv`"))?;

        let mut params: Vec<(Vec<u8>, Vec<u8>)> = Vec::new();
        for piece in split_outside_quotes(written.params, b';', true) {
            let (name, value) = split_once(piece, b'=')
                .filter(|&(name, value)| is_token(name) && is_valid_param_value(value))
                .ok_or_else(|| error("write a parameter as in `; charset=utf-8`"))?;
            if name == b"q" {
                return Err(error("`q` is the weight that a client gives, so remove it"));
            }
            if params.iter().any(|(earlier, _)| earlier == name) {
                return Err(error("give each parameter once"));
            }
            params.push((name.into(), unquote(value).collect()));
        }
        Ok(Self::new(written.main_type, written.subtype, params))
    }

    fn new(main_type: &[u8], subtype: &[u8], params: Vec<(Vec<u8>, Vec<u8>)>) -> Self {
        // Sort the parameters, so that equal media types have equal text. The text also breaks ties between routes: the
        // route whose text sorts later wins. The parameters are put in descending order because an extra parameter then
        // always makes the text sort later. So `text/csv; b=2; a=1` outranks both `text/csv; a=1` and `text/csv; b=2`.
        let mut pieces =
            Vec::from_iter(params.iter().map(|(name, value)| format_param(name, value)));
        pieces.sort_unstable_by(|a, b| b.cmp(a));
        pieces.insert(0, [main_type, b"/", subtype].concat());
        let text = String::from_utf8_lossy(&pieces.join(&b"; "[..])).into();
        Self { text, main_type: main_type.into(), subtype: subtype.into(), params }
    }

    /// Returns the media type that matches only what both `self` and `other` match. For example, `text/*; a=1` and
    /// `text/csv` give `text/csv; a=1`. The two must not [be disjoint](Self::is_disjoint_from).
    pub(super) fn intersection(&self, other: &Self) -> Self {
        let subtype = if self.is_range() { &other.subtype } else { &self.subtype };
        let more = other.params.iter().filter(|param| !self.params.contains(param));
        Self::new(&self.main_type, subtype, self.params.iter().chain(more).cloned().collect())
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn is_range(&self) -> bool {
        *self.subtype == *b"*"
    }

    /// Compares this type's parameter `name` with `value`. Returns `None` if the type has no such parameter.
    pub(super) fn param_equals(&self, name: &[u8], value: &[u8]) -> Option<bool> {
        let (_, own) = self.params.iter().find(|(own, _)| own.eq_ignore_ascii_case(name))?;
        Some(unquotes_to(value, own))
    }

    /// Returns `true` if the request's `content_type` matches `self`. It must have the same type and subtype, unless
    /// `self` is a range such as `image/*`, which allows any subtype. It must also have every parameter that `self`
    /// has.
    pub(super) fn matches_content_type(&self, content_type: &HeaderValue) -> bool {
        let Some(sent) = RawMediaType::parse(content_type.as_bytes()) else { return false };
        let is_sent = |(name, value): &(Vec<u8>, Vec<u8>)| {
            sent.raw_param(name).is_some_and(|sent| unquotes_to(sent, value))
        };
        self.main_type.eq_ignore_ascii_case(sent.main_type)
            && (self.is_range() || self.subtype.eq_ignore_ascii_case(sent.subtype))
            && self.params.iter().all(is_sent)
    }

    /// Returns `true` if no `Content-Type` can match both media types.
    pub(super) fn is_disjoint_from(&self, other: &Self) -> bool {
        let differs = |(name, value): &(Vec<u8>, Vec<u8>)| {
            other.params.iter().any(|(key, other_value)| key == name && other_value != value)
        };
        self.main_type != other.main_type
            || self.subtype != other.subtype && !self.is_range() && !other.is_range()
            || self.params.iter().any(differs)
    }
}

/// Returns `true` if `value` is a valid parameter value: either a token, or exactly one string in double quotes.
pub(crate) fn is_valid_param_value(value: &[u8]) -> bool {
    let Some(mut inside) = strip_quotes(value) else { return is_token(value) };
    loop {
        inside = match inside {
            [] => return true,
            [b'"', ..] | [b'\\'] => return false,
            [b'\\', _, rest @ ..] | [_, rest @ ..] => rest,
        };
    }
}

/// Formats a parameter as `name=value`, and quotes the value only if it is not a token.
fn format_param(name: &[u8], value: &[u8]) -> Vec<u8> {
    if is_token(value) {
        return [name, b"=", value].concat();
    }
    let escape = |&byte: &u8| b"\"\\".contains(&byte).then_some(b'\\').into_iter().chain([byte]);
    [name, b"=\"", &Vec::from_iter(value.iter().flat_map(escape)), b"\""].concat()
}
