//! What follows the colon in `{id:u64}`.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

#[cfg(feature = "regex")]
use super::language::Language;

type Test = dyn Fn(&[u8]) -> bool + Send + Sync;

const LAST_ASCII: u8 = 0x7f;

/// The built-in constraints in the order of their rank, each with the regular expression that stands for it
/// when it is compared with another. For the first three, that describes the usual spelling of a value: a UUID
/// in lower case, and a number by its count of digits.
const BUILT_IN: [(&str, &str); 6] = [
    ("uuid", "[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"),
    ("u64", "[0-9]{1,20}"),
    ("i64", "-?[0-9]{1,19}"),
    ("alpha", "[A-Za-z]+"),
    ("alnum", "[A-Za-z0-9]+"),
    ("any", "(?s).*"),
];

/// A test of a decoded value. Two constraints compare as their text does.
#[derive(Clone)]
pub(crate) struct Constraint {
    text: Arc<str>,
    test: Arc<Test>,
    form: Form,
    /// `None` for a function, of whose values nothing is known.
    #[cfg(feature = "regex")]
    language: Option<Arc<Language>>,
}

/// What is known of the values that a constraint accepts.
#[derive(Clone, Copy)]
pub(super) enum Form {
    /// Any run of these bytes.
    Run(fn(&u8) -> bool),
    /// Digits up to a greatest number, perhaps after a `-`.
    Integer,
    Exactly(usize),
    /// A regular expression or a function.
    Unknown,
}

impl Constraint {
    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn accepts(&self, value: &[u8]) -> bool {
        (self.test)(value)
    }

    pub(super) fn form(&self) -> Form {
        self.form
    }

    /// The place of a built-in constraint in their order of rank.
    pub(crate) fn built_in_rank(&self) -> Option<usize> {
        BUILT_IN.iter().position(|(name, _)| *name == self.text())
    }

    /// Whether this constraint accepts every value, but perhaps for the empty one.
    pub(super) fn accepts_anything(&self) -> bool {
        self.text() == "any" || is_match_all(self.text())
    }

    /// Whether this constraint is sure to accept every non-empty value that `other` does.
    pub(super) fn covers(&self, other: &Self) -> bool {
        let is_exact = |form| matches!(form, Form::Run(_) | Form::Unknown);
        is_exact(self.form) && is_exact(other.form) && self.includes_values_of(other, u8::MAX)
    }

    /// Whether this constraint counts as at least as wide as `other` when their routes are ranked.
    pub(super) fn ranks_as_wide_as(&self, other: &Self) -> bool {
        if let Some((own, others)) = self.built_in_rank().zip(other.built_in_rank()) {
            return own >= others;
        }
        // `\d` and `\w` are written with ASCII in mind, so `\d+` is narrower than `[a-z0-9]+` although it also
        // accepts the digits of other scripts.
        let is_narrower_in_ascii = (other.text.contains(r"\d") || other.text.contains(r"\w"))
            && self.includes_values_of(other, LAST_ASCII)
            && !other.includes_values_of(self, LAST_ASCII);
        is_narrower_in_ascii || self.includes_values_of(other, u8::MAX)
    }

    #[cfg(feature = "regex")]
    fn includes_values_of(&self, other: &Self, last_byte: u8) -> bool {
        let languages = self.language.as_ref().zip(other.language.as_ref());
        languages.is_some_and(|(own, others)| own.includes(others, last_byte))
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

/// The constraints of one router. Each regular expression is compiled once.
#[derive(Clone)]
pub(crate) struct Constraints {
    known: BTreeMap<Arc<str>, Constraint>,
    is_for_reading: bool,
}

impl Default for Constraints {
    fn default() -> Self {
        let mut all = Self { known: BTreeMap::new(), is_for_reading: false };
        all.insert("u64", Form::Integer, on_text(|it| is_digits(it) && it.parse::<u64>().is_ok()));
        all.insert(
            "i64",
            Form::Integer,
            on_text(|it| !it.starts_with('+') && it.parse::<i64>().is_ok()),
        );
        all.insert("uuid", Form::Exactly(36), is_uuid);
        all.insert("any", Form::Run(|_| true), |_| true);
        type IsInRun = fn(&u8) -> bool;
        let runs: [(_, IsInRun); 2] =
            [("alpha", u8::is_ascii_alphabetic), ("alnum", u8::is_ascii_alphanumeric)];
        for (name, fits) in runs {
            all.insert(name, Form::Run(fits), move |it| !it.is_empty() && it.iter().all(fits));
        }
        all
    }
}

impl Constraints {
    /// For reading a pattern that has been built already. It takes any constraint, and tests nothing.
    pub(crate) fn for_reading() -> Self {
        Self { known: BTreeMap::new(), is_for_reading: true }
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.known.contains_key(name)
    }

    pub(crate) fn define(
        &mut self,
        name: &str,
        test: impl Fn(&str) -> bool + Send + Sync + 'static,
    ) -> Result<(), &'static str> {
        if !is_name(name) {
            return Err("a constraint's name may hold only letters, digits, `_` and `-`");
        }
        if self.has(name) {
            return Err("a constraint of this name exists already; choose another name");
        }
        self.insert(name, Form::Unknown, on_text(test));
        Ok(())
    }

    pub(super) fn get(&mut self, text: &str) -> Result<Constraint, String> {
        if let Some(known) = self.known.get(text) {
            return Ok(known.clone());
        }
        if self.is_for_reading {
            return Ok(self.insert(text, Form::Unknown, |_| true));
        }
        if is_name(text) {
            let names: Vec<&str> =
                self.known.keys().map(|it| &**it).filter(|it| is_name(it)).collect();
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
        // On its own first: `a)|(b` would otherwise slip out of the anchors.
        let regex = regex::Regex::new(text)
            .and_then(|_| regex::Regex::new(&format!(r"\A(?:{text})\z")))
            .map_err(|error| {
                let error = error.to_string();
                let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
                format!("`{text}` is not a regular expression: {cause}")
            })?;
        Ok(self.insert(text, Form::Unknown, on_text(move |value| regex.is_match(value))))
    }

    #[cfg(not(feature = "regex"))]
    fn compile(&mut self, text: &str) -> Result<Constraint, String> {
        Err(format!("`{text}` is a regular expression; turn on tower-trie's feature `regex`"))
    }

    fn insert(
        &mut self,
        text: &str,
        form: Form,
        test: impl Fn(&[u8]) -> bool + Send + Sync + 'static,
    ) -> Constraint {
        let constraint = Constraint {
            text: text.into(),
            test: Arc::new(test),
            form,
            #[cfg(feature = "regex")]
            language: regex_for(text).map(|regex| Arc::new(Language::new(regex))),
        };
        self.known.insert(constraint.text.clone(), constraint.clone());
        constraint
    }
}

#[cfg(feature = "regex")]
fn regex_for(constraint: &str) -> Option<&str> {
    let built_in = BUILT_IN.iter().find(|(name, _)| *name == constraint);
    built_in.map(|(_, regex)| *regex).or((!is_name(constraint)).then_some(constraint))
}

/// Whether a regular expression is `.*` or `.+`, in one of their usual spellings.
pub(super) fn is_match_all(regex: &str) -> bool {
    matches!(regex.trim_matches(['(', ')', '^', '$']), ".*" | ".+" | ".*?" | ".+?")
}

pub(crate) fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(is_name_char)
}

pub(super) fn is_name_char(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '-'
}

fn on_text(test: impl Fn(&str) -> bool) -> impl Fn(&[u8]) -> bool {
    move |value| std::str::from_utf8(value).is_ok_and(&test)
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_uuid(value: &[u8]) -> bool {
    value.len() == 36
        && value.iter().enumerate().all(|(at, byte)| match at {
            8 | 13 | 18 | 23 => *byte == b'-',
            _ => byte.is_ascii_hexdigit(),
        })
}

/// How often a regular expression or a function may be asked about pieces of `len` bytes, where
/// asking about every piece would take more than linear time.
pub(crate) fn most_tries(len: usize) -> usize {
    ((1 << 20) / len.max(1)).min(512)
}
