//! Handlers and services, boxed as the leaves of the trie.

use std::any::type_name;

use http::header::ALLOW;
use http::uri::{PathAndQuery, Uri};

use super::Handler;
use crate::extract::add_axum_extensions;
use crate::extract::arguments::Sealed;
use crate::message::{Matched, Request};
use crate::stack::{BoxedService, HttpService};
use crate::table::{EndpointTarget, RouterResponse};

/// Among a route's hooks if its handler reads the parameters, the query or the body through an argument. It holds
/// the type name of the first such argument.
#[cfg_attr(not(feature = "openapi"), expect(dead_code))]
pub(crate) struct TakesInput(pub(crate) &'static str);

#[derive(Clone)]
pub(crate) struct LeafService {
    pub(crate) service: BoxedService,
    pub(crate) type_name: &'static str,
    pub(crate) target: EndpointTarget,
}

impl LeafService {
    pub(crate) fn handler<Args, H: Handler<Args>>(handler: H) -> Self {
        let service =
            BoxedService::from_fn(move |request| handler.clone().respond(request, Sealed));
        Self { service, type_name: (H::SIGNATURE.type_name)(), target: EndpointTarget::Handler }
    }

    pub(crate) fn fallback<Args>(handler: impl Handler<Args>) -> Self {
        Self::handler(move |mut request: Request| {
            Matched::mark_handed_on(request.extensions_mut());
            handler.call(request)
        })
    }

    pub(crate) fn service<S: HttpService>(service: S) -> Self {
        Self::behind(enter_service, service)
    }

    pub(crate) fn mount<S: HttpService>(service: S) -> Self {
        let enter: fn(&mut Request) = |request| {
            strip_prefix(request);
            enter_service(request);
        };
        Self::behind(enter, service)
    }

    fn behind<S: HttpService>(enter: fn(&mut Request), service: S) -> Self {
        let target = crate::describe_service(&service);
        Self {
            service: BoxedService::with_request_hook(enter, service),
            type_name: type_name::<S>(),
            target,
        }
    }

    /// A handler for a 405, whose answer gains `AllowHeader`.
    pub(crate) fn not_allowed<Args>(handler: impl Handler<Args>) -> Self {
        Self::handler(move |request: Request| {
            let allow = match Matched::of(request.extensions()).and_then(Matched::router_response) {
                Some(RouterResponse::NotAllowed(allow)) => Some(allow.clone()),
                _ => None,
            };
            let future = handler.call(request);
            async move {
                let mut response = future.await;
                if let Some(allow) = allow {
                    response.headers_mut().entry(ALLOW).or_insert(allow);
                }
                response
            }
        })
    }
}

fn enter_service(request: &mut Request) {
    Matched::mark_handed_on(request.extensions_mut());
    add_axum_extensions(request);
}

/// Runs behind all layers, so they see the whole path. What they changed after the prefix is kept.
fn strip_prefix(request: &mut Request) {
    let Some(matched) = Matched::of(request.extensions()) else { return };
    let (prefix, matched_rest) = matched.split_at_prefix();
    if prefix.is_empty() {
        return;
    }
    let uri = request.uri();
    let rest = uri.path().strip_prefix(prefix).filter(|it| it.is_empty() || it.starts_with('/'));
    let rest = Some(rest.unwrap_or(matched_rest)).filter(|it| !it.is_empty()).unwrap_or("/");
    let stripped = match uri.query() {
        Some(query) => PathAndQuery::try_from(format!("{rest}?{query}")),
        None => PathAndQuery::try_from(rest),
    };
    let mut parts = uri.clone().into_parts();
    parts.path_and_query = stripped.ok();
    *request.uri_mut() = Uri::from_parts(parts).unwrap_or_default();
}
