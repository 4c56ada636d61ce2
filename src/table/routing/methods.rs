//! The method step: which of the routes of one shape takes a request.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use http::{HeaderValue, Method};

use crate::table::RouteInfo;

const NO_ROUTE: u32 = u32::MAX;
const GET: usize = 0;
const HEAD: usize = 1;
const OTHER: usize = 7;

pub(crate) type RouteIds = smallvec::SmallVec<[u32; 4]>;

/// The routes of one shape, or else the fence behind a prefix that a fallback owns.
#[repr(align(64))]
pub(crate) struct Leaf {
    /// HEAD's use of GET and any-method routes are filled in when the table is built.
    by_method: [u32; OTHER + 1],
    pub(crate) routes: RouteIds,
}

#[inline]
fn slot(method: &Method) -> usize {
    match *method {
        Method::GET => GET,
        Method::HEAD => HEAD,
        Method::POST => 2,
        Method::PUT => 3,
        Method::PATCH => 4,
        Method::DELETE => 5,
        Method::OPTIONS => 6,
        _ => OTHER,
    }
}

impl Leaf {
    /// A leaf with no routes is a fence.
    pub(crate) fn new(routes: RouteIds, endpoints: &[RouteInfo]) -> Self {
        let info = |id: &u32| &endpoints[*id as usize];
        let mut by_method = [NO_ROUTE; OTHER + 1];
        for id in &routes {
            if let Some(method) = info(id).method() {
                by_method[slot(method)] = *id;
            }
        }
        if by_method[HEAD] == NO_ROUTE {
            by_method[HEAD] = by_method[GET];
        }
        by_method[OTHER] = NO_ROUTE;
        // A mount's bare prefix yields to a route that was declared there.
        let takes_any = routes.iter().filter(|id| info(id).method().is_none());
        if let Some(&any) = takes_any.min_by_key(|id| info(id).is_mount()) {
            by_method.iter_mut().filter(|id| **id == NO_ROUTE).for_each(|id| *id = any);
        }
        Self { by_method, routes }
    }

    #[inline]
    pub(crate) fn is_fence(&self) -> bool {
        self.routes.is_empty()
    }

    /// An offer for [`Trie::walk`](crate::trie::Trie::walk): stops with the route that accepts
    /// `method`, or with nothing at a fence.
    #[inline]
    pub(super) fn offer(&self, method: &Method, endpoints: &[RouteInfo]) -> Option<Option<u32>> {
        let slot = slot(method);
        let id = if slot == OTHER { self.other(method, endpoints) } else { self.by_method[slot] };
        if id != NO_ROUTE { Some(Some(id)) } else { self.is_fence().then_some(None) }
    }

    #[cold]
    fn other(&self, method: &Method, endpoints: &[RouteInfo]) -> u32 {
        let exact = self.routes.iter().find(|&&id| endpoints[id as usize].method() == Some(method));
        exact.copied().unwrap_or(self.by_method[OTHER])
    }
}

/// The value of `Allow`: sorted, with OPTIONS, and with HEAD beside GET.
#[derive(Default)]
pub(crate) struct Allow<'a> {
    /// A bit for each of `USUAL`.
    usual: u8,
    others: BTreeSet<&'a str>,
}

/// In the order of `slot`.
const USUAL: [&str; OTHER] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

impl<'a> Allow<'a> {
    pub(crate) fn extend(&mut self, methods: impl IntoIterator<Item = &'a Method>) {
        for method in methods {
            match slot(method) {
                OTHER => drop(self.others.insert(method.as_str())),
                slot => self.usual |= 1 << slot,
            }
        }
    }

    pub(crate) fn into_header(self) -> HeaderValue {
        static OF_USUAL: [OnceLock<String>; 1 << OTHER] = [const { OnceLock::new() }; _];
        if self.others.is_empty() {
            return HeaderValue::from_static(
                OF_USUAL[usize::from(self.usual)].get_or_init(|| self.text()),
            );
        }
        HeaderValue::try_from(self.text()).expect("methods are tokens")
    }

    fn text(self) -> String {
        let Self { usual, others: mut names } = self;
        names.extend((0..OTHER).filter(|slot| usual & 1 << slot != 0).map(|slot| USUAL[slot]));
        names.insert("OPTIONS");
        if names.contains("GET") {
            names.insert("HEAD");
        }
        Vec::from_iter(names).join(", ")
    }
}
