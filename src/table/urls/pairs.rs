//! The forms in which values for a URL can be given.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;

/// The values for [`Router::url`](crate::Router::url): pairs of a name and a `Display` value.
///
/// | Values | Write |
/// |---|---|
/// | none | `[]` |
/// | of one type | `[("id", 7)]`, a slice, a `Vec`, a map or an iterator |
/// | of different types | `(("id", 7), ("slug", "intro"))` |
///
/// `Form` only keeps those cases apart, and is always inferred.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a list of URL parameters",
    note = "pass pairs, as in `[(\"id\", 7)]` or `((\"id\", 7), (\"slug\", \"intro\"))`, or `[]` for none"
)]
pub trait UrlParams<Form>: IntoPairs<Form> {}

#[diagnostic::do_not_recommend]
impl<Form, T: IntoPairs<Form>> UrlParams<Form> for T {}

pub trait IntoPairs<Form> {
    fn into_pairs(self) -> UrlPairs;
}

#[derive(Clone)]
pub struct UrlPairs(pub(super) Vec<(String, String)>);

impl UrlPairs {
    pub(crate) fn new<Form>(params: impl UrlParams<Form>) -> Self {
        params.into_pairs()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (&**name, &**value))
    }

    pub(crate) fn add_missing<'a>(&mut self, pairs: impl Iterator<Item = (&'a str, &'a str)>) {
        for (name, value) in pairs {
            if !self.has(name) {
                self.0.push((name.into(), value.into()));
            }
        }
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.0.iter().any(|(key, _)| key == name)
    }

    pub(super) fn take(&mut self, name: &str) -> Option<String> {
        Some(self.0.remove(self.0.iter().position(|(key, _)| key == name)?).1)
    }
}

pub trait Pair {
    fn to_text(&self) -> (String, String);
}

impl<K: AsRef<str>, V: Display> Pair for (K, V) {
    fn to_text(&self) -> (String, String) {
        (self.0.as_ref().to_owned(), self.1.to_string())
    }
}

impl<P: Pair> Pair for &P {
    fn to_text(&self) -> (String, String) {
        P::to_text(self)
    }
}

pub struct FromIterator;
pub struct FromCollection;

impl<I: Iterator<Item: Pair>> IntoPairs<FromIterator> for I {
    fn into_pairs(self) -> UrlPairs {
        UrlPairs(self.map(|pair| pair.to_text()).collect())
    }
}

// Not one impl for any `IntoIterator`: `[]` is inferred only if a single impl fits length 0.
macro_rules! collections {
    ($([$($generics:tt)*] $type:ty),* $(,)?) => {$(
        impl<$($generics)*> IntoPairs<FromCollection> for $type {
            fn into_pairs(self) -> UrlPairs {
                self.iter().into_pairs()
            }
        }

        impl<$($generics)*> IntoPairs<FromCollection> for &$type {
            fn into_pairs(self) -> UrlPairs {
                self.iter().into_pairs()
            }
        }
    )*};
}

macro_rules! arrays {
    ($($len:literal)*) => { collections!($([P: Pair] [P; $len]),*); };
}

arrays!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32);
collections! {
    [] [(&str, &str); 0],
    [P: Pair] &[P],
    [P: Pair] Vec<P>,
    [K: AsRef<str>, V: Display] BTreeMap<K, V>,
    [K: AsRef<str>, V: Display, S] HashMap<K, V, S>,
}

macro_rules! tuples {
    ($(($($pair:ident $index:tt),*))*) => {$(
        impl<$($pair: Pair),*> IntoPairs<FromCollection> for ($($pair,)*) {
            fn into_pairs(self) -> UrlPairs {
                UrlPairs(vec![$(self.$index.to_text()),*])
            }
        }
    )*};
}

tuples! {
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
}
