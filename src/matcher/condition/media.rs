//! Media types, and the lists that headers hold them in (RFC 9110, 5.6 and 8.3.1). This is the crate's
//! only parser of them.

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue};

/// The one that a condition names, in lower case.
pub(super) struct MediaType {
    text: Box<str>,
    pub(super) kind: Box<[u8]>,
    pub(super) subtype: Box<[u8]>,
    params: Vec<(Vec<u8>, Vec<u8>)>,
}

/// A media type or range as it is written.
pub(crate) struct Written<'a> {
    /// The kind, a slash and the subtype.
    pub(crate) essence: &'a [u8],
    pub(super) kind: &'a [u8],
    pub(crate) subtype: &'a [u8],
    params: &'a [u8],
}

/// The items of a header's line.
pub(super) fn list(line: &HeaderValue) -> impl Iterator<Item = &[u8]> {
    split_outside_quotes(line.as_bytes(), b',', true)
}

/// The pieces that are not blank, trimmed. With `has_escapes`, a quote after a backslash does not end a quoted text.
pub(crate) fn split_outside_quotes(
    text: &[u8],
    separator: u8,
    has_escapes: bool,
) -> impl Iterator<Item = &[u8]> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let separates = move |&byte: &u8| {
        is_quoted ^= byte == b'"' && !is_escaped;
        is_escaped = has_escapes && is_quoted && byte == b'\\' && !is_escaped;
        byte == separator && !is_quoted
    };
    text.split(separates).map(<[u8]>::trim_ascii).filter(|it| !it.is_empty())
}

pub(crate) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = text.iter().position(|&byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

fn is_token(text: &[u8]) -> bool {
    let is_in_token = |byte: &u8| byte.is_ascii_alphanumeric() || b"-.+*_!#$%&'^`|~".contains(byte);
    !text.is_empty() && text.iter().all(is_in_token)
}

fn between_quotes(value: &[u8]) -> Option<&[u8]> {
    value.strip_prefix(b"\"")?.strip_suffix(b"\"")
}

/// What a parameter's value stands for.
pub(crate) fn unquote(value: &[u8]) -> impl Iterator<Item = u8> {
    let mut bytes = between_quotes(value).unwrap_or(value).iter();
    std::iter::from_fn(move || match bytes.next()? {
        b'\\' => bytes.next(),
        byte => Some(byte),
    })
    .copied()
}

fn stands_for(value: &[u8], lower_case: &[u8]) -> bool {
    unquote(value).map(|byte| byte.to_ascii_lowercase()).eq(lower_case.iter().copied())
}

impl<'a> Written<'a> {
    pub(crate) fn parse(text: &'a [u8]) -> Option<Self> {
        let (essence, params) = split_once(text, b';').unwrap_or((text, b""));
        let essence = essence.trim_ascii();
        let (kind, subtype) = split_once(essence, b'/')?;
        (is_token(kind) && is_token(subtype)).then_some(Self { essence, kind, subtype, params })
    }

    /// The `Content-Type` of a request, a response or a part.
    pub(crate) fn content_type(headers: &'a HeaderMap) -> Option<Self> {
        Self::parse(headers.get(CONTENT_TYPE)?.as_bytes())
    }

    /// Whether it is `essence`, such as `text/csv`, in any letter case and with any parameters.
    #[cfg_attr(not(feature = "full"), allow(dead_code))]
    pub(crate) fn is(&self, essence: &str) -> bool {
        self.essence.eq_ignore_ascii_case(essence.as_bytes())
    }

    /// The unquoted value of the first parameter with this name, unless that is empty.
    pub(crate) fn param(&self, name: &[u8]) -> Option<Vec<u8>> {
        let (_, value) = self.params().find(|(sent, _)| sent.eq_ignore_ascii_case(name))?;
        Some(Vec::from_iter(unquote(value))).filter(|value| !value.is_empty())
    }

    /// A piece with no `=` is skipped.
    pub(super) fn params(&self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> + use<'a> {
        let pairs =
            split_outside_quotes(self.params, b';', true).filter_map(|it| split_once(it, b'='));
        pairs.map(|(name, value)| (name.trim_ascii(), value.trim_ascii()))
    }
}

impl MediaType {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let mistake = |advice: &str| format!("{text:?} is no media type; {advice}");
        if split_outside_quotes(text.as_bytes(), b',', true).count() > 1 {
            return Err(mistake("name one, and declare a route for each of the others"));
        }
        let lower = text.to_ascii_lowercase();
        let is_printable = lower.bytes().all(|it| it.is_ascii_graphic() || it == b' ');
        let is_name = |it: &[u8]| it[0].is_ascii_alphanumeric() && !it.contains(&b'*');
        let written = Written::parse(lower.as_bytes())
            .filter(|it| {
                is_printable && is_name(it.kind) && (is_name(it.subtype) || it.subtype == b"*")
            })
            .ok_or_else(|| mistake("write one such as `text/csv`"))?;

        let mut params: Vec<(Vec<u8>, Vec<u8>)> = Vec::new();
        for piece in split_outside_quotes(written.params, b';', true) {
            let (name, value) = split_once(piece, b'=')
                .filter(|&(name, value)| is_token(name) && is_value(value))
                .ok_or_else(|| mistake("write a parameter as in `; charset=utf-8`"))?;
            if name == b"q" {
                return Err(mistake("`q` is the weight that a client gives, so remove it"));
            }
            if params.iter().any(|it| it.0 == name) {
                return Err(mistake("give each parameter once"));
            }
            params.push((name.into(), unquote(value).collect()));
        }
        Ok(Self::new(written.kind, written.subtype, params))
    }

    fn new(kind: &[u8], subtype: &[u8], params: Vec<(Vec<u8>, Vec<u8>)>) -> Self {
        // With the later ones first, a type with more parameters has the later text, and so ranks better.
        let mut pieces = Vec::from_iter(params.iter().map(|(name, value)| piece_of(name, value)));
        pieces.sort_unstable_by(|a, b| b.cmp(a));
        pieces.insert(0, [kind, b"/", subtype].concat());
        let text = String::from_utf8_lossy(&pieces.join(&b"; "[..])).into();
        Self { text, kind: kind.into(), subtype: subtype.into(), params }
    }

    /// What a body of both types is, if they do not [exclude](Self::excludes) each other.
    pub(super) fn joined_with(&self, other: &Self) -> Self {
        let subtype = if self.is_range() { &other.subtype } else { &self.subtype };
        let more = other.params.iter().filter(|it| !self.params.contains(it));
        Self::new(&self.kind, subtype, self.params.iter().chain(more).cloned().collect())
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn is_range(&self) -> bool {
        *self.subtype == *b"*"
    }

    /// Whether its parameter of this name has this value, if it has one.
    pub(super) fn agrees_on(&self, name: &[u8], value: &[u8]) -> Option<bool> {
        let (_, own) = self.params.iter().find(|it| it.0.eq_ignore_ascii_case(name))?;
        Some(stands_for(value, own))
    }

    /// Whether a body with this `Content-Type` is of this type.
    pub(super) fn covers(&self, content_type: &HeaderValue) -> bool {
        let Some(sent) = Written::parse(content_type.as_bytes()) else { return false };
        let is_sent = |(name, value): &(Vec<u8>, Vec<u8>)| {
            let first = sent.params().find(|it| it.0.eq_ignore_ascii_case(name));
            first.is_some_and(|it| stands_for(it.1, value))
        };
        self.kind.eq_ignore_ascii_case(sent.kind)
            && (self.is_range() || self.subtype.eq_ignore_ascii_case(sent.subtype))
            && self.params.iter().all(is_sent)
    }

    /// Whether no body can be of both types.
    pub(super) fn excludes(&self, other: &Self) -> bool {
        let differs = |(name, value): &(Vec<u8>, Vec<u8>)| {
            other.params.iter().any(|it| it.0 == *name && it.1 != *value)
        };
        self.kind != other.kind
            || self.subtype != other.subtype && !self.is_range() && !other.is_range()
            || self.params.iter().any(differs)
    }
}

/// Whether it is a token, or one whole text in quotes.
pub(crate) fn is_value(value: &[u8]) -> bool {
    let Some(mut inside) = between_quotes(value) else { return is_token(value) };
    loop {
        inside = match inside {
            [] => return true,
            [b'"', ..] | [b'\\'] => return false,
            [b'\\', _, rest @ ..] | [_, rest @ ..] => rest,
        };
    }
}

/// A parameter as it is written, with quotes only where it needs them.
fn piece_of(name: &[u8], value: &[u8]) -> Vec<u8> {
    if is_token(value) {
        return [name, b"=", value].concat();
    }
    let escape = |&byte: &u8| b"\"\\".contains(&byte).then_some(b'\\').into_iter().chain([byte]);
    [name, b"=\"", &Vec::from_iter(value.iter().flat_map(escape)), b"\""].concat()
}
