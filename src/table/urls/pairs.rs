//! Converts arrays, maps, tuples and iterators to the list of names and values from which a URL is generated.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;

/// A list of names and values for generating a URL with [`Router::url`](crate::Router::url). A value may have any type
/// that implements `Display`.
///
/// | Values | Write |
/// |---|---|
/// | none | `[]` |
/// | of one type | `[("id", 7)]`, a slice, a `Vec`, a map or an iterator |
/// | of different types | `(("id", 7), ("slug", "intro"))` |
///
/// The compiler always infers the type parameter `Form`, so you never write it. It exists only to keep the trait's
/// implementations for these cases from overlapping.
///
/// ```
/// use tower_trie::{Group, Route, Router};
///
/// let post = Route::get("/posts/{id}/{slug}", async || {}).name("post");
/// let router = Router::new(Group::new().route(post))?;
/// assert_eq!(router.url("post", (("id", 7), ("slug", "intro")))?, "/posts/7/intro");
/// # Ok::<(), tower::BoxError>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a list of URL parameters",
    note = "pass pairs, as in `[(\"id\", 7)]` or `((\"id\", 7), (\"slug\", \"intro\"))`, or `[]` for none"
)]
pub trait UrlParams<Form>: IntoPairs<Form> {}

#[diagnostic::do_not_recommend]
impl<Form, T: IntoPairs<Form>> UrlParams<Form> for T {}

/// The conversion behind [`UrlParams`]. The trait is not exported, so users cannot implement it.
pub trait IntoPairs<Form> {
    fn into_pairs(self) -> UrlPairs;
}

/// The names and values for a URL, as text that is not yet percent-encoded.
#[derive(Clone)]
pub struct UrlPairs(pub(super) Vec<(String, String)>);

impl UrlPairs {
    pub(crate) fn new<Form>(params: impl UrlParams<Form>) -> Self {
        params.into_pairs()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (&**name, &**value))
    }

    /// Adds each of `pairs` to this list, unless the list already has a value with that name.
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

    /// Removes and returns the first value with this name.
    pub(super) fn take(&mut self, name: &str) -> Option<String> {
        Some(self.0.remove(self.0.iter().position(|(key, _)| key == name)?).1)
    }
}

/// A name and a value, or a reference to one.
pub trait UrlPair {
    fn to_text(&self) -> (String, String);
}

impl<K: AsRef<str>, V: Display> UrlPair for (K, V) {
    fn to_text(&self) -> (String, String) {
        (self.0.as_ref().to_owned(), self.1.to_string())
    }
}

impl<P: UrlPair> UrlPair for &P {
    fn to_text(&self) -> (String, String) {
        P::to_text(self)
    }
}

/// Marks the implementation of `IntoPairs` for iterators, so that it does not overlap with those for collections.
pub struct IteratorMarker;
pub struct CollectionMarker;

impl<I: Iterator<Item: UrlPair>> IntoPairs<IteratorMarker> for I {
    fn into_pairs(self) -> UrlPairs {
        UrlPairs(self.map(|pair| pair.to_text()).collect())
    }
}

// Implement `IntoPairs` for each collection separately, rather than for any `IntoIterator`. The compiler can infer the
// type of `[]` only if exactly one implementation fits an array of length 0.
macro_rules! collections {
    ($([$($generics:tt)*] $type:ty),* $(,)?) => {$(
        impl<$($generics)*> IntoPairs<CollectionMarker> for $type {
            fn into_pairs(self) -> UrlPairs {
                self.iter().into_pairs()
            }
        }

        impl<$($generics)*> IntoPairs<CollectionMarker> for &$type {
            fn into_pairs(self) -> UrlPairs {
                self.iter().into_pairs()
            }
        }
    )*};
}

macro_rules! arrays {
    ($($len:literal)*) => { collections!($([P: UrlPair] [P; $len]),*); };
}

arrays!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32);
collections! {
    [] [(&str, &str); 0],
    [P: UrlPair] &[P],
    [P: UrlPair] Vec<P>,
    [K: AsRef<str>, V: Display] BTreeMap<K, V>,
    [K: AsRef<str>, V: Display, S] HashMap<K, V, S>,
}

macro_rules! tuples {
    ($(($($pair:ident $index:tt),*))*) => {$(
        impl<$($pair: UrlPair),*> IntoPairs<CollectionMarker> for ($($pair,)*) {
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
