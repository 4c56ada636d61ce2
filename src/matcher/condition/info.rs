//! `Condition`, a read-only description of a route's condition, for use in route listings and other tools.

use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

const ESCAPED_IN_QUERY_PAIR: &AsciiSet =
    &CONTROLS.add(b' ').add(b'%').add(b'&').add(b'+').add(b'=');

/// A description of one condition of a route, as returned by [`RouteInfo::conditions`](crate::RouteInfo::conditions).
///
/// Each variant corresponds to a constructor of [`When`](crate::When). `Display` prints the condition as the route
/// listing shows it.
///
/// ```
/// use tower_trie::Condition;
///
/// let version = Condition::Header { name: "api-version", value: Some("2") };
/// assert_eq!(version.to_string(), "header api-version=2");
/// assert_eq!(Condition::Accepts("text/csv").to_string(), "accepts text/csv");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition<'a> {
    /// A condition made by `When::header` or `When::has_header`.
    Header {
        /// The header's name, in lower case.
        name: &'a str,
        /// The required value, or `None` if any value of the header matches.
        value: Option<&'a str>,
    },
    /// A condition made by `When::query` or `When::has_query`.
    Query {
        /// The query key, without percent-encoding.
        name: &'a str,
        /// The required value, or `None` if any value of the key matches.
        value: Option<&'a str>,
    },
    /// A condition made by `When::content_type`, with its media type or range in lower case.
    ContentType(&'a str),
    /// A condition made by `When::accepts`, with its media type in lower case.
    Accepts(&'a str),
    /// A condition made by `When::custom`, with its label.
    Custom(&'a str),
}

impl fmt::Display for Condition<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let encode = |text| utf8_percent_encode(text, ESCAPED_IN_QUERY_PAIR);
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
