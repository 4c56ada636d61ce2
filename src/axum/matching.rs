//! Showing this crate's match to axum's extractors, as axum's router would have.

use std::sync::OnceLock;

use axum::extract::{FromRequestParts, MatchedPath, NestedPath, RawPathParams};
use futures_util::FutureExt;
use http::Extensions;
use smallvec::SmallVec;

use super::mint::{self, SameRoute};
use crate::message::{Matched, Stage};
use crate::table::Kind;
use crate::{Params, seam};

/// A router that is mounted in itself could be reached in any number of ways.
const MOST_TEMPLATES: usize = 16;

/// What axum's own router had put into a request before it came here.
#[derive(Clone, Default)]
struct Outer {
    params: Vec<(Box<str>, Box<str>)>,
    matched: Option<MatchedPath>,
    nested: Option<NestedPath>,
}

/// An extension: a layer has been shown the match of this table and endpoint.
#[derive(Clone)]
struct Shown {
    endpoint: (u64, u32),
    outer: Outer,
}

/// What is kept with a route.
struct Memo {
    /// For a request that came through no other router. The other ways are chained to it.
    own: Template,
    same_route: Option<SameRoute>,
    /// All that `own` would make, if the route has no parameters.
    constant: Option<Extensions>,
}

/// The extensions for one request.
struct Made {
    params: Extensions,
    matched: Option<MatchedPath>,
    nested: Option<NestedPath>,
}

/// What stays the same for all the requests that reach a route in one way.
struct Template {
    prefix: Box<str>,
    params: mint::Params,
    matched: Option<MatchedPath>,
    nested: Option<NestedPath>,
    next: OnceLock<Box<Template>>,
}

impl Outer {
    fn of(extensions: &mut Extensions) -> Self {
        // axum's router always sets this.
        if seam::original_uri(extensions).is_none() {
            return Self::default();
        }
        let (mut parts, ()) = http::Request::new(()).into_parts();
        std::mem::swap(&mut parts.extensions, extensions);
        let params =
            RawPathParams::from_request_parts(&mut parts, &()).now_or_never().and_then(Result::ok);
        std::mem::swap(&mut parts.extensions, extensions);
        let params = params.iter().flatten().map(|(name, value)| (name.into(), value.into()));
        Self {
            params: params.collect(),
            matched: extensions.get().cloned(),
            nested: extensions.get().cloned(),
        }
    }

    fn is_empty(&self) -> bool {
        self.params.is_empty() && self.matched.is_none() && self.nested.is_none()
    }

    fn params(&self) -> impl Iterator<Item = (&str, &str)> {
        self.params.iter().map(|(name, value)| (&**name, &**value))
    }
}

fn endpoint_of(extensions: &Extensions) -> Option<(u64, u32)> {
    let matched = Matched::of(extensions).filter(|it| it.stage == Stage::Routed)?;
    Some((matched.table().id, matched.endpoint))
}

/// What was there before, unless there is no match or it has been shown already.
fn needs_showing(extensions: &mut Extensions) -> Option<Shown> {
    let endpoint = endpoint_of(extensions)?;
    let outer = match extensions.get::<Shown>() {
        Some(shown) if shown.endpoint == endpoint => return None,
        Some(shown) => shown.outer.clone(),
        None => Outer::of(extensions),
    };
    Some(Shown { endpoint, outer })
}

/// Fails if the values are too long for a URI.
pub(super) fn show_to_handler(extensions: &mut Extensions) -> Option<()> {
    needs_showing(extensions).map_or(Some(()), |it| show(extensions, &it.outer))
}

pub(super) fn show_to_layer(extensions: &mut Extensions) {
    if let Some(shown) = needs_showing(extensions)
        && show(extensions, &shown.outer).is_some()
    {
        extensions.insert(shown);
    }
}

/// After a layer, puts back what was there before. An axum router further in would add its own match
/// to the one shown. A request for one of our adapted handlers keeps it, which spares making it twice.
pub(super) fn hide_from_routers(extensions: &mut Extensions) {
    let route = Matched::of(extensions).and_then(Matched::route);
    if route.is_some_and(|it| it.handler().starts_with("tower_trie::axum::handler<")) {
        return;
    }
    let Some(Shown { outer, .. }) = extensions.remove() else { return };
    static NONE: OnceLock<mint::Params> = OnceLock::new();
    let (names, values) = (outer.params().map(|it| it.0), outer.params().map(|it| it.1));
    let params = match outer.params.is_empty() {
        true => NONE.get_or_init(|| mint::Params::new(names)).mint(values),
        false => mint::Params::new(names).mint(values),
    };
    let (params, Outer { matched, nested, .. }) = (params.unwrap_or_default(), outer);
    Made { params, matched, nested }.put_into(extensions);
}

fn set<T: Clone + Send + Sync + 'static>(extensions: &mut Extensions, value: Option<T>) {
    match value {
        Some(value) => extensions.insert(value),
        None => extensions.remove(),
    };
}

fn show(extensions: &mut Extensions, outer: &Outer) -> Option<()> {
    let matched = Matched::of(extensions)?;
    let is_alone = outer.is_empty() && matched.history().all(|it| it.stage == Stage::Arrived);
    let Memo { own, same_route, constant } = Memo::of(matched)?;
    if is_alone && let Some(constant) = constant.clone() {
        extensions.extend(constant);
        return Some(());
    }
    if is_alone && let Some(route) = same_route.clone() {
        let (uri, nested) = (matched.uri.clone(), own.nested.clone());
        if route.mint_into(uri, extensions) {
            set(extensions, nested);
            return Some(());
        }
    }
    make_for(Matched::of(extensions)?, outer).map(|it| it.put_into(extensions))
}

fn make_for(matched: &Matched, outer: &Outer) -> Option<Made> {
    let params: SmallVec<[_; 8]> = outer.params().chain(Params(Some(matched)).iter()).collect();
    let (names, values) = (|| params.iter().map(|it| it.0), params.iter().map(|it| it.1));
    let mut prefix = matched.mounts_pattern();
    if let Some(nested) = &outer.nested {
        prefix.insert_str(0, nested.as_str().trim_end_matches('/'));
    }
    let new = || Box::new(Template::new(matched, &prefix, names()));
    let mut template = &Memo::of(matched)?.own;
    for _ in 0..MOST_TEMPLATES {
        if template.is_for(&prefix, names()) {
            return template.make(values);
        }
        template = template.next.get_or_init(new);
    }
    new().make(values)
}

impl Memo {
    fn of(matched: &Matched) -> Option<&Self> {
        let endpoint = matched.endpoint();
        let new = || {
            let own = Template::new(matched, "", endpoint.params.iter().map(|it| &**it));
            let same_route = (endpoint.kind == Kind::Route)
                .then(|| SameRoute::new(endpoint.pattern(), &endpoint.params));
            let constant = endpoint.params.is_empty().then(|| {
                let mut constant = Extensions::new();
                own.make(std::iter::empty())?.put_into(&mut constant);
                Some(constant)
            });
            Self { own, same_route: same_route.flatten(), constant: constant.flatten() }
        };
        endpoint.details.memo.get_or_init(|| Box::new(new())).downcast_ref()
    }
}

impl Template {
    fn new<'a>(matched: &Matched, prefix: &str, names: impl Iterator<Item = &'a str>) -> Self {
        let (table, endpoint) = (matched.table(), matched.endpoint());
        let group = table.endpoint(table.group(endpoint.details.group).miss);
        Self {
            prefix: prefix.into(),
            params: mint::Params::new(names),
            matched: matched
                .route()
                .and_then(|it| mint::matched_path(&format!("{prefix}{}", it.pattern()))),
            nested: mint::nested_path(&format!("{prefix}{}", group.pattern())),
            next: OnceLock::new(),
        }
    }

    fn is_for<'a>(&self, prefix: &str, names: impl Iterator<Item = &'a str>) -> bool {
        // `memcmp` can take 100 ns over two empty strings, whose pointers dangle.
        self.prefix.bytes().eq(prefix.bytes()) && self.params.is_for(names)
    }

    fn make<'a>(&self, values: impl Iterator<Item = &'a str>) -> Option<Made> {
        let (matched, nested) = (self.matched.clone(), self.nested.clone());
        Some(Made { params: self.params.mint(values)?, matched, nested })
    }
}

impl Made {
    fn put_into(self, extensions: &mut Extensions) {
        extensions.extend(self.params);
        set(extensions, self.matched);
        set(extensions, self.nested);
    }
}
