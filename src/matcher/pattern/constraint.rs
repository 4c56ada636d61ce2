//! Constraints on a parameter's value, such as the `u64` in `{id:u64}`.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

#[cfg(feature = "regex")]
use super::language::RegexValueSet;

type ValueTest = dyn Fn(&[u8]) -> bool + Send + Sync;

const LAST_ASCII: u8 = 0x7f;

/// The names of the built-in constraints, in the order in which routes that use them are tried.
///
/// The regular expression beside each name is never matched against a request. The router only compares it with a
/// user's regular expression, to decide which of the two constraints is more specific. The expressions for `uuid`,
/// `u64` and `i64` are approximations: they leave out upper-case UUIDs, and limit a number only by its count of digits.
const BUILT_IN: [(&str, &str); 6] = [
    ("uuid", "[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"),
    ("u64", "[0-9]{1,20}"),
    ("i64", "-?[0-9]{1,19}"),
    ("alpha", "[A-Za-z]+"),
    ("alnum", "[A-Za-z0-9]+"),
    ("any", "(?s).*"),
];

/// A test that a parameter's decoded value must pass. Two constraints are equal if they have the same text.
#[derive(Clone)]
pub(crate) struct Constraint {
    /// The constraint as it is written after the colon: a name or a regular expression.
    text: Arc<str>,
    test: Arc<ValueTest>,
    accepted_value_syntax: AcceptedValueSyntax,
    /// The set of accepted values, for comparing two constraints. `None` for a user's function, which cannot be
    /// compared.
    #[cfg(feature = "regex")]
    accepted_values: Option<Arc<RegexValueSet>>,
}

/// The structure of the values that a constraint accepts. In a segment such as `{id:u64}-{slug}`, `split.rs` uses this
/// to find where `id` can end without testing every substring.
#[derive(Clone, Copy)]
pub(super) enum AcceptedValueSyntax {
    /// Any sequence of bytes that pass this test.
    RepeatedByte(fn(&u8) -> bool),
    /// A decimal integer within a range, possibly with a leading `-`.
    Integer,
    /// A value of exactly this many bytes.
    FixedLen(usize),
    /// The constraint is a regular expression or a user's function.
    Unknown,
}

impl Constraint {
    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn accepts(&self, value: &[u8]) -> bool {
        (self.test)(value)
    }

    pub(super) fn accepted_value_syntax(&self) -> AcceptedValueSyntax {
        self.accepted_value_syntax
    }

    /// Returns the position of a built-in constraint in [`BUILT_IN`], or `None` for any other constraint.
    pub(crate) fn index_among_built_ins(&self) -> Option<usize> {
        BUILT_IN.iter().position(|(name, _)| *name == self.text())
    }

    /// Returns `true` if the constraint accepts every non-empty value.
    pub(super) fn accepts_anything(&self) -> bool {
        self.text() == "any" || is_match_all(self.text())
    }

    /// Returns `true` if this constraint is certain to accept every non-empty value that `other` accepts.
    pub(super) fn covers(&self, other: &Self) -> bool {
        let is_exact = |form| {
            matches!(form, AcceptedValueSyntax::RepeatedByte(_) | AcceptedValueSyntax::Unknown)
        };
        is_exact(self.accepted_value_syntax)
            && is_exact(other.accepted_value_syntax)
            && self.includes_values_of(other, u8::MAX)
    }

    /// Returns `true` if, for the purpose of ranking routes, this constraint accepts every value that `other` accepts.
    /// The result is allowed to be approximate. [`covers`](Self::covers) makes the exact comparison.
    pub(super) fn ranks_as_wide_as(&self, other: &Self) -> bool {
        if let Some((own, others)) = self.index_among_built_ins().zip(other.index_among_built_ins())
        {
            return own >= others;
        }
        // If `other` uses `\d` or `\w`, first compare the constraints on ASCII values only. These classes also match
        // non-ASCII characters, but people who write them usually mean ASCII. This makes `\d+` rank as more specific
        // than `[a-z0-9]+`.
        let is_narrower_in_ascii = (other.text.contains(r"\d") || other.text.contains(r"\w"))
            && self.includes_values_of(other, LAST_ASCII)
            && !other.includes_values_of(self, LAST_ASCII);
        is_narrower_in_ascii || self.includes_values_of(other, u8::MAX)
    }

    #[cfg(feature = "regex")]
    fn includes_values_of(&self, other: &Self, max_byte: u8) -> bool {
        let languages = self.accepted_values.as_ref().zip(other.accepted_values.as_ref());
        languages.is_some_and(|(own, others)| own.includes(others, max_byte))
    }

    #[cfg(not(feature = "regex"))]
    fn includes_values_of(&self, _: &Self, _: u8) -> bool {
        false
    }
}

impl Ord for Constraint {
    fn cmp(&self, other: &Self) -> Ordering {
        self.text.cmp(&other.text)
    }
}

impl PartialOrd for Constraint {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Constraint {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Eq for Constraint {}

/// All the constraints of one router, by their text, so that each regular expression is compiled only once.
#[derive(Clone)]
pub(crate) struct Constraints {
    by_text: BTreeMap<Arc<str>, Constraint>,
    /// If `true`, looking up a constraint never fails. Unknown text yields a constraint that accepts every value.
    skips_validation: bool,
}

impl Default for Constraints {
    fn default() -> Self {
        let mut all = Self { by_text: BTreeMap::new(), skips_validation: false };
        let is_u64 = |text: &str| !text.starts_with('+') && text.parse::<u64>().is_ok();
        let is_i64 = |text: &str| !text.starts_with('+') && text.parse::<i64>().is_ok();
        all.insert("u64", AcceptedValueSyntax::Integer, to_byte_predicate(is_u64));
        all.insert("i64", AcceptedValueSyntax::Integer, to_byte_predicate(is_i64));
        all.insert("uuid", AcceptedValueSyntax::FixedLen(36), is_uuid);
        all.insert("any", AcceptedValueSyntax::RepeatedByte(|_| true), |_| true);
        let mut insert_run = |name, is_allowed: fn(&u8) -> bool| {
            let test = move |value: &[u8]| !value.is_empty() && value.iter().all(is_allowed);
            all.insert(name, AcceptedValueSyntax::RepeatedByte(is_allowed), test);
        };
        insert_run("alpha", u8::is_ascii_alphabetic);
        insert_run("alnum", u8::is_ascii_alphanumeric);
        all
    }
}

impl Constraints {
    /// Returns a set of constraints that does no validation: looking up any text yields a constraint that accepts every
    /// value. Use it to parse an existing route's pattern again, when only the text of its constraints is needed.
    pub(crate) fn unvalidated() -> Self {
        Self { by_text: BTreeMap::new(), skips_validation: true }
    }

    pub(super) fn contains_name(&self, name: &str) -> bool {
        self.by_text.contains_key(name)
    }

    /// Adds a user's function as a named constraint.
    pub(crate) fn define(
        &mut self,
        name: &str,
        test: impl Fn(&str) -> bool + Send + Sync + 'static,
    ) -> Result<(), &'static str> {
        if !is_name(name) {
            return Err("a constraint's name may hold only letters, digits, `_` and `-`");
        }
        if self.contains_name(name) {
            return Err("a constraint of this name exists already; choose another name");
        }
        self.insert(name, AcceptedValueSyntax::Unknown, to_byte_predicate(test));
        Ok(())
    }

    /// Returns the constraint with this name, or compiles `text` if it is a regular expression.
    pub(super) fn get(&mut self, text: &str) -> Result<Constraint, String> {
        if let Some(known) = self.by_text.get(text) {
            return Ok(known.clone());
        }
        if self.skips_validation {
            return Ok(self.insert(text, AcceptedValueSyntax::Unknown, |_| true));
        }
        if is_name(text) {
            let names: Vec<&str> =
                self.by_text.keys().map(|key| &**key).filter(|key| is_name(key)).collect();
            return Err(format!(
                "there is no constraint `{text}`; use one of {}, or define it with \
                 `Router::builder().constraint(\"{text}\", ..)`",
                names.join(", ")
            ));
        }
        self.compile(text)
    }

    #[cfg(feature = "regex")]
    fn compile(&mut self, text: &str) -> Result<Constraint, String> {
        // Compile the expression alone first, to check that its parentheses balance. Adding the anchors could hide that
        // mistake: the invalid `a)|(b` would become `\A(?:a)|(b)\z`, which is valid and can match just part of a value.
        let regex = regex::Regex::new(text)
            .and_then(|_| regex::Regex::new(&format!(r"\A(?:{text})\z")))
            .map_err(|error| {
                let error = error.to_string();
                let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
                format!("`{text}` is not a regular expression: {cause}")
            })?;
        Ok(self.insert(
            text,
            AcceptedValueSyntax::Unknown,
            to_byte_predicate(move |value| regex.is_match(value)),
        ))
    }

    #[cfg(not(feature = "regex"))]
    fn compile(&mut self, text: &str) -> Result<Constraint, String> {
        Err(format!("`{text}` is a regular expression; turn on tower-trie's feature `regex`"))
    }

    fn insert(
        &mut self,
        text: &str,
        accepted_value_syntax: AcceptedValueSyntax,
        test: impl Fn(&[u8]) -> bool + Send + Sync + 'static,
    ) -> Constraint {
        let constraint = Constraint {
            text: text.into(),
            test: Arc::new(test),
            accepted_value_syntax,
            #[cfg(feature = "regex")]
            accepted_values: regex_for(text).map(|regex| Arc::new(RegexValueSet::new(regex))),
        };
        self.by_text.insert(constraint.text.clone(), constraint.clone());
        constraint
    }
}

#[cfg(feature = "regex")]
fn regex_for(constraint: &str) -> Option<&str> {
    let built_in = BUILT_IN.iter().find(|(name, _)| *name == constraint);
    built_in.map(|(_, regex)| *regex).or((!is_name(constraint)).then_some(constraint))
}

/// Returns `true` if `regex` is `.*` or `.+`, possibly lazy, anchored or in parentheses.
pub(super) fn is_match_all(regex: &str) -> bool {
    matches!(regex.trim_matches(['(', ')', '^', '$']), ".*" | ".+" | ".*?" | ".+?")
}

/// Returns `true` if `text` is a valid name for a parameter or a constraint.
pub(crate) fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(is_name_char)
}

pub(super) fn is_name_char(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '-'
}

fn to_byte_predicate(test: impl Fn(&str) -> bool) -> impl Fn(&[u8]) -> bool {
    move |value| std::str::from_utf8(value).is_ok_and(&test)
}

fn is_uuid(value: &[u8]) -> bool {
    value.len() == 36
        && value.iter().enumerate().all(|(at, byte)| match at {
            8 | 13 | 18 | 23 => *byte == b'-',
            _ => byte.is_ascii_hexdigit(),
        })
}

/// Returns the maximum number of times that the router runs one regular expression or user-defined constraint on
/// substrings of a text of `len` bytes. The router tests substrings to find where a parameter ends. Without a limit,
/// that would take quadratic time on a long path.
pub(crate) fn max_constraint_tests(len: usize) -> usize {
    ((1 << 20) / len.max(1)).min(512)
}
