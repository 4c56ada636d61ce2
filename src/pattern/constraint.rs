//! What follows the colon in `{id:u64}`.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

type Test = dyn Fn(&[u8]) -> bool + Send + Sync;

/// A test of a decoded value. Two constraints compare as their text does.
#[derive(Clone)]
pub(crate) struct Constraint {
    text: Arc<str>,
    test: Arc<Test>,
}

impl Constraint {
    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn accepts(&self, value: &[u8]) -> bool {
        (self.test)(value)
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
pub(crate) struct Constraints(BTreeMap<Arc<str>, Constraint>);

impl Default for Constraints {
    fn default() -> Self {
        let mut known = Self(BTreeMap::new());
        known.insert("u64", on_text(|it| is_digits(it) && it.parse::<u64>().is_ok()));
        known.insert("i64", on_text(|it| !it.starts_with('+') && it.parse::<i64>().is_ok()));
        known.insert("alpha", |value| value.iter().all(u8::is_ascii_alphabetic));
        known.insert("alnum", |value| value.iter().all(u8::is_ascii_alphanumeric));
        known.insert("uuid", is_uuid);
        known
    }
}

impl Constraints {
    pub(crate) fn define(
        &mut self,
        name: &str,
        test: impl Fn(&str) -> bool + Send + Sync + 'static,
    ) -> Result<(), &'static str> {
        if !is_name(name) {
            return Err("a constraint's name may hold only letters, digits, `_` and `-`");
        }
        if self.0.contains_key(name) {
            return Err("a constraint of this name exists already; choose another name");
        }
        self.insert(name, on_text(test));
        Ok(())
    }

    pub(super) fn get(&mut self, text: &str) -> Result<Constraint, String> {
        if let Some(known) = self.0.get(text) {
            return Ok(known.clone());
        }
        if is_name(text) {
            let names: Vec<&str> = self.0.keys().map(|it| &**it).filter(|it| is_name(it)).collect();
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
        Ok(self.insert(text, on_text(move |value| regex.is_match(value))))
    }

    #[cfg(not(feature = "regex"))]
    fn compile(&mut self, text: &str) -> Result<Constraint, String> {
        Err(format!("`{text}` is a regular expression; turn on tower-trie's feature `regex`"))
    }

    fn insert(
        &mut self,
        text: &str,
        test: impl Fn(&[u8]) -> bool + Send + Sync + 'static,
    ) -> Constraint {
        let constraint = Constraint { text: text.into(), test: Arc::new(test) };
        self.0.insert(constraint.text.clone(), constraint.clone());
        constraint
    }
}

pub(super) fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(is_name_char)
}

pub(super) fn is_name_char(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '-'
}

fn on_text(test: impl Fn(&str) -> bool) -> impl Fn(&[u8]) -> bool {
    move |value| str::from_utf8(value).is_ok_and(&test)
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
