//! A condition as data, for listings and other tools.

use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

const IN_PAIR: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'&').add(b'+').add(b'=');

/// What a [`When`](crate::When) tests, from [`RouteInfo::conditions`](crate::RouteInfo::conditions).
///
/// It prints as the listing shows it, as in `header api-version=2` or `accepts text/csv`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition<'a> {
    /// `header` or `has_header`.
    Header {
        /// In lower case.
        name: &'a str,
        /// `None` if any will do.
        value: Option<&'a str>,
    },
    /// `query` or `has_query`.
    Query {
        /// The key, not encoded.
        name: &'a str,
        /// `None` if any will do.
        value: Option<&'a str>,
    },
    /// `content_type`, with its media type or range in lower case.
    ContentType(&'a str),
    /// `accepts`, with its media type in lower case.
    Accepts(&'a str),
    /// `custom`, with its label.
    Custom(&'a str),
}

impl fmt::Display for Condition<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let encode = |text| utf8_percent_encode(text, IN_PAIR);
        match *self {
            Self::Header { name, value: None } => write!(f, "header {name}"),
            Self::Header { name, value: Some(value) } => write!(f, "header {name}={value}"),
            Self::Query { name, value: None } => write!(f, "query {}", encode(name)),
            Self::Query { name, value: Some(value) } => {
                write!(f, "query {}={}", encode(name), encode(value))
            }
            Self::ContentType(media_type) => write!(f, "content_type {media_type}"),
            Self::Accepts(media_type) => write!(f, "accepts {media_type}"),
            Self::Custom(label) => write!(f, "custom {label}"),
        }
    }
}
