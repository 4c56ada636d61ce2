//! Showing this crate's match to axum's extractors, as axum's router would have.

use std::sync::OnceLock;

use axum::extract::{FromRequestParts, MatchedPath, NestedPath, RawPathParams};
use futures_util::FutureExt;
use http::{Extensions, StatusCode};
use smallvec::SmallVec;

use super::mint;
use crate::message::{Matched, Stage};
use crate::{Params, Rejection, seam};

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

    fn params(&self) -> impl Iterator<Item = (&str, &str)> {
        self.params.iter().map(|(name, value)| (&**name, &**value))
    }
}

fn endpoint_of(extensions: &Extensions) -> Option<(u64, u32)> {
    let matched = Matched::of(extensions).filter(|it| it.stage == Stage::Routed)?;
    Some((matched.table().id, matched.resolution.endpoint))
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

pub(super) fn show_to_handler(extensions: &mut Extensions) -> Result<(), Rejection> {
    let too_long = || Rejection::new(StatusCode::URI_TOO_LONG, "the URI is too long");
    needs_showing(extensions)
        .map_or(Some(()), |it| show(extensions, &it.outer))
        .ok_or_else(too_long)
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
    extensions.extend(params.unwrap_or_default());
    set(extensions, outer.matched);
    set(extensions, outer.nested);
}

fn set<T: Clone + Send + Sync + 'static>(extensions: &mut Extensions, value: Option<T>) {
    match value {
        Some(value) => extensions.insert(value),
        None => extensions.remove(),
    };
}

fn show(extensions: &mut Extensions, outer: &Outer) -> Option<()> {
    let matched = Matched::of(extensions)?;
    let params: SmallVec<[_; 8]> = outer.params().chain(Params(Some(matched)).iter()).collect();
    let names = || params.iter().map(|it| it.0);
    let mut prefix = matched.mounts_pattern();
    prefix.insert_str(0, outer.nested.as_ref().map_or("", |it| it.as_str().trim_end_matches('/')));

    let new = || Box::new(Template::new(matched, &prefix, names()));
    let first =
        matched.endpoint().details.memo.get_or_init(|| Box::new(*new())).downcast_ref::<Template>();
    let (mut template, spare);
    template = first?;
    for tries in 1.. {
        if *template.prefix == prefix && template.params.is_for(names()) {
            break;
        }
        if tries == MOST_TEMPLATES {
            spare = new();
            template = &spare;
            break;
        }
        template = template.next.get_or_init(new);
    }
    let minted = template.params.mint(params.iter().map(|it| it.1))?;
    let (matched_path, nested) = (template.matched.clone(), template.nested.clone());
    drop(params);
    extensions.extend(minted);
    set(extensions, matched_path);
    set(extensions, nested);
    Some(())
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
}
