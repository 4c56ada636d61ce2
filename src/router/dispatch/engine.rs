//! Takes a request from the router's `call` to the outermost layer of the endpoint that it matches.

use std::sync::Arc;

use http::{Method, Uri};
use thread_local::ThreadLocal;

use super::earlier_match;
use super::resolve::{preflight_method, resolve_request};
use crate::matcher::condition::{ConditionChecker, PreflightHeaderCheck};
use crate::matcher::trie::CaptureSpans;
use crate::message::{
    BodyUsage, Cancellable, DeferredChecks, GrpcVariant, IntoResponse, MatchStage, Matched,
    Rejection, Request, TableHandle, authority,
};
use crate::router::declare::{ErasedLayer, LayerFactory};
use crate::stack::{
    BoxedFuture, BoxedService, ErrorFormat, FormatErrorsHook, Inner, PostProcessing,
    ResponseFuture, ServicesByEndpoint, ready_future,
};
use crate::table::{ExplainedRequest, ParamValues, Resolution, Table};

/// The state that all clones of a `Router` share.
///
/// A router with `before_routing` layers has two engines. The outer engine sends every request through those layers.
/// The last layer calls the inner engine, which matches the request to a route.
///
/// The alignment keeps these fields on a different cache line from the `Arc`'s reference count. Every clone of the
/// router writes that count, which would slow other threads' reads of the fields.
#[repr(align(128))]
pub(crate) struct Engine {
    pub(super) table: Arc<Table>,
    /// A separate reference-counted handle to `table` for each thread. Each request clones its thread's handle, so that
    /// threads do not contend for one reference count.
    table_handles: ThreadLocal<Arc<TableHandle>>,
    /// Maps each endpoint to its outermost layer, or to its handler if it has no layer.
    services: ServicesByEndpoint,
    /// Says what this engine does. With `BeforeRouting`, it only calls the `before_routing` layers. With `Routed`, it
    /// matches requests to routes.
    stage: MatchStage,
    /// `true` for the engine that the `before_routing` layers call.
    is_inside_before_routing: bool,
    adds_route_to_response: bool,
}

impl Engine {
    #[inline]
    pub(crate) fn respond(&self, request: Request) -> ResponseFuture {
        let mut post_processing = PostProcessing::default();
        let future = self.dispatch(request, &mut post_processing);
        ResponseFuture::new(future, post_processing)
    }

    /// Routes the request and calls its endpoint. Records in `post` the changes to make to the response, such as
    /// removing the body for HEAD.
    fn dispatch(&self, mut request: Request, post: &mut PostProcessing) -> BoxedFuture {
        // 1. Receive the request. If it has extensions, another router or a layer may have seen it already.
        crate::record_client_headers(&mut request);
        request.body_mut().mark_as_sent_by_client();
        // Clone these before walking the trie. Each clone is an atomic increment, which would stall on the walk's
        // cache misses if it came later.
        let uri = clone_uri(request.uri());
        let handle = self.table_handle().clone();
        let has_extensions = !request.extensions().is_empty();
        let mut extras = has_extensions
            .then(|| earlier_match::take_earlier_match(&mut request, &self.table))
            .flatten();
        // Only the top-level router strips the body of a HEAD response. A mounted router leaves it, so that the outer
        // router's layers see the same response as for GET.
        let is_mounted = extras.as_ref().is_some_and(|extras| extras.parent.is_some());
        post.omits_body =
            request.method() == Method::HEAD && !is_mounted && !self.is_inside_before_routing;
        post.is_grpc = GrpcVariant::is_call(&request);

        // 2. Resolve the request's host, path and conditions to an endpoint, unless `before_routing` layers come first.
        let Self { table, services: fork, .. } = self;
        let mut spans = CaptureSpans::new();
        let mut resolution = if self.stage == MatchStage::BeforeRouting {
            Resolution::new(root_endpoint(table))
        } else {
            resolve_request(table, fork, &request, &mut extras, &mut post.vary, &mut spans)
        };
        let endpoint = resolution.endpoint;
        if let Some(format_endpoint) = resolution.error_format_endpoint {
            extras.get_or_insert_default().error_format_endpoint = Some(format_endpoint);
        }
        let slot = match fork.choose(endpoint, resolution.router_response.as_deref()) {
            Ok(slot) => slot,
            // The router makes this response itself, for example a redirect, and the endpoint has no layers. Nothing
            // will read the match from the request's extensions, so it is not stored there.
            Err(response) => {
                let matched = Matched::without_params(handle, endpoint, uri, extras);
                post.error_format = ErrorFormat::of_match_not_in_extensions(matched, &mut request);
                return self.add_route_if_enabled(response, endpoint);
            }
        };
        if let Some(router_response) = resolution.router_response.take() {
            extras.get_or_insert_default().router_response = Some(router_response);
        }

        // 3. Store the match in the request's extensions. Unlike `insert`, `get_or_insert_with` builds the match in
        // place. The closure captures `resolution` and `spans` by reference, because moving a value of over 128 bytes
        // costs a call to `memcpy`.
        let (resolution, spans) = (&mut resolution, &spans);
        let matched = request.extensions_mut().get_or_insert_with(move || Matched {
            table_handle: handle,
            stage: self.stage,
            is_copied_to_axum: false,
            endpoint_id: resolution.endpoint,
            prefix_len: resolution.prefix_len,
            param_values: ParamValues::new(spans, resolution.copied_values.take()),
            uri,
            extras,
        });
        post.error_format =
            FormatErrorsHook::of_match(matched).cloned().map(|hook| hook.for_request(&request));
        if has_extensions {
            if let Err(rejection) = report_match_to_outer_layers(&mut request) {
                let response = ready_future(rejection.into_response());
                return self.add_route_if_enabled(response, endpoint);
            }
        }

        // 4. Call the endpoint's outermost layer, or its handler.
        self.add_route_if_enabled(fork.pool.call(slot, request), endpoint)
    }

    /// Makes `future` add the matched route to its response, if the router has the option `route_in_response`.
    fn add_route_if_enabled(&self, future: BoxedFuture, endpoint: u32) -> BoxedFuture {
        if !self.adds_route_to_response {
            return future;
        }
        let route = self.table.endpoint(endpoint).as_route().cloned();
        Box::pin(async {
            let Ok(mut response) = future.await;
            match route {
                Some(route) => response.extensions_mut().insert(route),
                // This router matched no route. If its fallback is another router, that router might have put its own
                // route in the response, so remove it.
                None => response.extensions_mut().remove(),
            };
            Ok(response)
        })
    }

    #[inline]
    fn table_handle(&self) -> &Arc<TableHandle> {
        self.table_handles.get().unwrap_or_else(|| self.create_table_handle())
    }

    #[cold]
    fn create_table_handle(&self) -> &Arc<TableHandle> {
        self.table_handles.get_or(|| Arc::new(TableHandle(self.table.clone())))
    }

    /// Resolves the request as `dispatch` does, and describes the result instead of calling the endpoint.
    pub(super) fn explain(&self, request: &Request) -> String {
        let (vary, spans) = (&mut Default::default(), &mut CaptureSpans::new());
        let resolution =
            resolve_request(&self.table, &self.services, request, &mut None, vary, spans);
        let (method, path) = (request.method(), request.uri().path());
        let asked_method = preflight_method(request);
        let preflight = asked_method.is_some().then_some(PreflightHeaderCheck::CheckListedHeaders);
        let explained = ExplainedRequest {
            method: asked_method.as_ref().unwrap_or(method),
            host: authority(request),
            path,
            checker: &ConditionChecker::for_request(request, preflight),
        };
        let mut text = format!("{method} {path}: {}", self.table.explain(&explained, &resolution));
        if self.stage == MatchStage::BeforeRouting {
            text += "  the `before_routing` layers were not run, and may change the request\n";
        }
        text
    }

    /// Returns the root group's error format, for a request that `serve` rejects before it calls the router.
    pub(crate) fn root_error_format(&self, request: &mut Request) -> Option<ErrorFormat> {
        let (handle, uri) = (self.table_handle().clone(), request.uri().clone());
        let matched = Matched::without_params(handle, root_endpoint(&self.table), uri, None);
        ErrorFormat::of_match_not_in_extensions(matched, request)
    }

    pub(super) fn new(
        table: Arc<Table>,
        fork: ServicesByEndpoint,
        route_in_response: bool,
    ) -> Self {
        Self {
            table,
            table_handles: ThreadLocal::new(),
            services: fork,
            stage: MatchStage::Routed,
            is_inside_before_routing: false,
            adds_route_to_response: route_in_response,
        }
    }

    /// Returns an outer engine that sends each request through the `before_routing` `layers`, and then to `self` to be
    /// matched.
    pub(super) fn wrap_in_before_routing(self, layers: &[ErasedLayer]) -> Self {
        if layers.is_empty() {
            return self;
        }
        let (table, root) = (self.table.clone(), root_endpoint(&self.table));
        let inner = Arc::new(Self { is_inside_before_routing: true, ..self });
        let mut service = BoxedService::from_fn(move |request| inner.respond(request));
        for layer in layers.iter().rev() {
            if let LayerFactory::Shared(wrap) = &layer.wrap {
                service = wrap(Inner::from_layer_service(service));
            }
        }
        // Apply the root group's built-in `data`, such as its `BodyLimit`, to the `before_routing` layers too.
        let markers = crate::MARKERS.iter().filter(|marker| marker.is_set_on(table.endpoint(root)));
        for wrap in markers.filter_map(|marker| marker.outer_layer) {
            service = wrap(Inner::from_layer_service(service));
        }
        let fork = ServicesByEndpoint::for_one_endpoint(table.id, root, service);
        Self { stage: MatchStage::BeforeRouting, ..Self::new(table, fork, false) }
    }
}

/// Returns an endpoint that has the root group's `data` and error format, for a request that has no route yet.
fn root_endpoint(table: &Table) -> u32 {
    table.group(0).not_allowed_endpoint
}

/// Applies the matched route's settings to work that `serve` or an outer layer began before routing. This updates the
/// body's size limit, and allows the request to be cancelled if the route is marked `Streaming`. It also runs the
/// checks that outer layers postponed because they needed to know the route.
#[inline(always)]
fn report_match_to_outer_layers(request: &mut Request) -> Result<(), Rejection> {
    BodyUsage::record_route_rules(request);
    if !request.method().is_safe() {
        Cancellable::allow_if_streaming_route(request);
    }
    DeferredChecks::run(request)
}

/// Clones a URI. Most URIs have only a path, and for those this is cheaper than `Uri::clone`.
#[inline(always)]
fn clone_uri(uri: &Uri) -> Uri {
    match (uri.authority(), uri.path_and_query()) {
        (None, Some(path)) => path.clone().into(),
        _ => uri.clone(),
    }
}
