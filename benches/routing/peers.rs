//! One face for all the matchers. Each peer gets a tree for each method, as httprouter has, which
//! makes its trees smaller than one for all methods would be.

use http::Method;
use tower_trie::Router;

use crate::common::{Row, our_group};

pub trait Matcher: Sized {
    const NAME: &str;

    /// Builds from the rows that it accepts, and returns the indices of the others.
    fn build(rows: &[Row]) -> (Self, Vec<usize>);

    /// Finds a route, shows `read` its parameters, and returns a reference to its pattern.
    fn find(
        &self,
        method: &Method,
        path: &str,
        read: impl FnMut(&str, &str),
    ) -> Option<&dyn AsPattern>;
}

pub trait AsPattern {
    fn as_pattern(&self) -> &str;
}

impl AsPattern for String {
    fn as_pattern(&self) -> &str {
        self
    }
}

impl AsPattern for tower_trie::RouteInfo {
    fn as_pattern(&self) -> &str {
        self.pattern()
    }
}

impl Matcher for Router {
    const NAME: &str = "tower-trie";

    fn build(rows: &[Row]) -> (Self, Vec<usize>) {
        (Router::new(our_group(rows)).expect("a sound table"), Vec::new())
    }

    #[inline]
    fn find(
        &self,
        method: &Method,
        path: &str,
        mut read: impl FnMut(&str, &str),
    ) -> Option<&dyn AsPattern> {
        let found = self.lookup(method, path)?;
        found.params().for_each(|(name, value)| read(name, value));
        Some(found.route())
    }
}

#[inline]
fn tree_of(method: &Method) -> usize {
    match *method {
        Method::GET => 0,
        Method::POST => 1,
        Method::PUT => 2,
        Method::PATCH => 3,
        Method::DELETE => 4,
        _ => 5,
    }
}

fn fill<T>(rows: &[Row], new: fn() -> T, insert: fn(&mut T, &str) -> bool) -> ([T; 6], Vec<usize>) {
    let mut trees = std::array::from_fn(|_| new());
    let is_refused =
        |&index: &usize| !insert(&mut trees[tree_of(&rows[index].method)], &rows[index].pattern);
    let refused = (0..rows.len()).filter(is_refused).collect();
    (trees, refused)
}

pub type Matchit = [matchit::Router<String>; 6];

impl Matcher for Matchit {
    const NAME: &str = "matchit";

    fn build(rows: &[Row]) -> (Self, Vec<usize>) {
        fill(rows, matchit::Router::new, |tree, pattern| {
            tree.insert(pattern, pattern.into()).is_ok()
        })
    }

    #[inline]
    fn find(
        &self,
        method: &Method,
        path: &str,
        mut read: impl FnMut(&str, &str),
    ) -> Option<&dyn AsPattern> {
        let found = self[tree_of(method)].at(path).ok()?;
        found.params.iter().for_each(|(name, value)| read(name, value));
        Some(found.value)
    }
}

pub type Xitca = [xitca_router::Router<String>; 6];

impl Matcher for Xitca {
    const NAME: &str = "xitca-router";

    fn build(rows: &[Row]) -> (Self, Vec<usize>) {
        fill(rows, xitca_router::Router::new, |tree, pattern| {
            tree.insert(pattern, pattern.into()).is_ok()
        })
    }

    #[inline]
    fn find(
        &self,
        method: &Method,
        path: &str,
        mut read: impl FnMut(&str, &str),
    ) -> Option<&dyn AsPattern> {
        let found = self[tree_of(method)].at(path).ok()?;
        found.params.iter().for_each(|(name, value)| read(name, value));
        Some(found.value)
    }
}

pub type Wayfind = [wayfind::Router<String>; 6];

impl Matcher for Wayfind {
    const NAME: &str = "wayfind";

    fn build(rows: &[Row]) -> (Self, Vec<usize>) {
        let (builders, refused) = fill(rows, wayfind::RouterBuilder::new, |tree, pattern| {
            tree.insert(&pattern.replace('{', "<").replace('}', ">"), pattern.into()).is_ok()
        });
        (builders.map(wayfind::RouterBuilder::build), refused)
    }

    #[inline]
    fn find(
        &self,
        method: &Method,
        path: &str,
        mut read: impl FnMut(&str, &str),
    ) -> Option<&dyn AsPattern> {
        let found = self[tree_of(method)].search(path)?;
        found.parameters().iter().for_each(|(name, value)| read(name, value));
        Some(found.data())
    }
}
