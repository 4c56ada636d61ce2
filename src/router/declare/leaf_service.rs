//! Boxes a handler or a tower service as a `HandlerOrService`: the service that a request reaches after all the layers.

use std::any::type_name;

use futures_util::TryFutureExt;
use http::header::ALLOW;
use http::uri::{PathAndQuery, Uri};
use http_body::Body as _;

use super::Handler;
use crate::extract::add_axum_extensions;
use crate::extract::arguments::{DeclaredNeeds, Sealed, Signature};
use crate::message::{BodyLimit, Matched, Request, limit_body};
use crate::stack::{BoxedService, HttpService};
use crate::table::{EndpointTarget, Requirement, RouterResponse};

/// A boxed handler or service, which a request reaches after all the layers, and what `Router::new` knows about it.
#[derive(Clone)]
pub(crate) struct HandlerOrService {
    pub(crate) service: BoxedService,
    pub(crate) type_name: &'static str,
    pub(crate) target: EndpointTarget,
    /// For a handler, this lists what its arguments require, such as `data` of some type. For a mounted router, it
    /// lists what that router expects the outer router to supply.
    pub(crate) needs: DeclaredNeeds,
}

impl HandlerOrService {
    pub(crate) fn handler<Args, H: Handler<Args>>(handler: H) -> Self {
        let service = BoxedService::from_fn(move |mut request| {
            limit_body_after_layers(&mut request);
            handler.clone().respond(request, Sealed)
        });
        Self::with_signature(service, &H::SIGNATURE)
    }

    /// Makes the `HandlerOrService` for a boxed handler. This is a separate function because it is not generic, so it
    /// is compiled once and not once for each handler type.
    fn with_signature(service: BoxedService, handler: &Signature) -> Self {
        Self {
            service,
            type_name: (handler.type_name)(),
            target: EndpointTarget::Handler,
            needs: handler.needs(),
        }
    }

    pub(crate) fn fallback<Args, H: Handler<Args>>(handler: H) -> Self {
        let service = BoxedService::from_fn(move |mut request| {
            Matched::mark_inside_service(request.extensions_mut());
            limit_body_after_layers(&mut request);
            handler.clone().respond(request, Sealed)
        });
        Self::with_signature(service, &H::SIGNATURE)
    }

    /// Boxes a handler for 405s. Its response gets the `Allow` header, unless the handler has set one.
    pub(crate) fn not_allowed<Args, H: Handler<Args>>(handler: H) -> Self {
        let service = BoxedService::from_fn(move |mut request| {
            limit_body_after_layers(&mut request);
            let planned = Matched::of(request.extensions()).and_then(Matched::router_response);
            let allow = if let Some(RouterResponse::NotAllowed(allow)) = planned {
                Some(allow.clone())
            } else {
                None
            };
            handler.clone().respond(request, Sealed).map_ok(|mut response| {
                if let Some(allow) = allow {
                    response.headers_mut().entry(ALLOW).or_insert(allow);
                }
                response
            })
        });
        Self::with_signature(service, &H::SIGNATURE)
    }

    pub(crate) fn fallback_service(service: impl HttpService) -> Self {
        Self::with_hook(prepare_for_service, service)
    }

    /// Boxes the service of `Route::service`. If the service is a router, it inherits no `data` or path parameters from
    /// the outer router. It does receive `Provided<T>` values, which are in the request's extensions. So the outer
    /// router checks only its `Provided<T>` requirements.
    pub(crate) fn route_service(service: impl HttpService) -> Self {
        let mut leaf = Self::fallback_service(service);
        leaf.needs.list.retain(|need| matches!(need.requirement, Requirement::Provided(_)));
        leaf
    }

    pub(crate) fn mount(service: impl HttpService) -> Self {
        let hook: fn(&mut Request) = |request| {
            strip_prefix(request);
            prepare_for_service(request);
        };
        Self::with_hook(hook, service)
    }

    /// Boxes a service so that `hook` runs on each request first.
    fn with_hook<S: HttpService>(hook: fn(&mut Request), service: S) -> Self {
        let target = crate::describe_service(&service);
        let needs =
            DeclaredNeeds { list: target.needs_for_outer_router(), ..DeclaredNeeds::default() };
        let service = BoxedService::with_request_hook(hook, service);
        Self { service, type_name: type_name::<S>(), target, needs }
    }
}

/// Records that the request has passed all the layers, adds the extensions that an axum service may read, and
/// limits the body.
fn prepare_for_service(request: &mut Request) {
    Matched::mark_inside_service(request.extensions_mut());
    add_axum_extensions(request);
    limit_body_after_layers(request);
}

/// Removes the mount's prefix from the request's URI. This runs after all the layers, so they see the whole path.
/// If a layer has changed the part after the prefix, that change is kept.
fn strip_prefix(request: &mut Request) {
    let Some(matched) = Matched::of(request.extensions()) else { return };
    let (prefix, matched_rest) = matched.split_at_prefix();
    if prefix.is_empty() {
        return;
    }
    let uri = request.uri();
    let rest =
        uri.path().strip_prefix(prefix).filter(|rest| rest.is_empty() || rest.starts_with('/'));
    let rest = Some(rest.unwrap_or(matched_rest)).filter(|rest| !rest.is_empty()).unwrap_or("/");
    let stripped = match uri.query() {
        Some(query) => PathAndQuery::try_from(format!("{rest}?{query}")),
        None => PathAndQuery::try_from(rest),
    };
    let mut parts = uri.clone().into_parts();
    parts.path_and_query = stripped.ok();
    *request.uri_mut() = Uri::from_parts(parts).unwrap_or_default();
}

/// Applies the route's [`BodyLimit`] again just before the handler or service, because a layer might have made the body
/// longer, for example by decompressing it. The limit is looked up for each request and not in `Router::new`, because
/// it might come from an outer router.
#[inline(never)]
fn limit_body_after_layers(request: &mut Request) {
    if request.body().is_end_stream() {
        return;
    }
    let Some(matched) = Matched::of(request.extensions()) else { return };
    let may_have_layers =
        matched.parent().is_some() || !matched.endpoint().details.layers.is_empty();
    if may_have_layers && matched.data::<BodyLimit>().is_some() {
        limit_body(request);
    }
}
