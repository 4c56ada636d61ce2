//! The path of a request from the router's `call` to its first stack.

use std::convert::Infallible;
use std::sync::Arc;

use http::header::ACCESS_CONTROL_REQUEST_METHOD;
use http::{Method, Uri};
use thread_local::ThreadLocal;

use super::history;
use crate::matcher::condition::{ConditionChecker, Conditions, PreflightMode, Vary};
use crate::matcher::path::Path;
use crate::matcher::trie::CaptureSpans;
use crate::message::{
    BodyUsage, DeferredChecks, Grpc, IntoResponse, MatchExtras, MatchStage, Matched, Request,
    TableHandle, authority, unique_authority,
};
use crate::router::declare::{ErasedLayer, LayerFactory};
use crate::stack::{
    BoxedFuture, BoxedService, ErrorFormat, Fork, Inner, PostProcessing, ResponseFuture,
    ServicePool, StackPart,
};
use crate::table::{
    EndpointTarget, ParamValues, PreflightInput, Resolution, RouteInfo, RouterResponse,
    RoutingInput, Table,
};

/// Aligned, so that cloning a router does not evict these fields from other cores' caches.
#[repr(align(128))]
pub(crate) struct Engine {
    pub(super) table: Arc<Table>,
    handles: ThreadLocal<Arc<TableHandle>>,
    entry: Entry,
    route_in_response: bool,
    /// The router is called here, and not by its own `before_routing` layers.
    is_outermost: bool,
}

enum Entry {
    Routes(Fork),
    /// The `before_routing` layers, which end in a second engine with the routes.
    Layers(ServicePool),
}

impl Entry {
    fn stage(&self) -> MatchStage {
        match self {
            Self::Routes(_) => MatchStage::Routed,
            Self::Layers(_) => MatchStage::Arrived,
        }
    }
}

impl Engine {
    pub(super) fn new(
        table: Table,
        fork: Fork,
        before_routing: &[ErasedLayer],
        route_in_response: bool,
    ) -> Self {
        let table = Arc::new(table);
        let with = |entry: Entry, route_in_response| Self {
            table: table.clone(),
            handles: ThreadLocal::new(),
            is_outermost: before_routing.is_empty() || matches!(entry, Entry::Layers(_)),
            entry,
            route_in_response,
        };
        let routes = with(Entry::Routes(fork), route_in_response);
        if before_routing.is_empty() {
            return routes;
        }
        let routes = Arc::new(routes);
        let mut service =
            BoxedService::new(tower::service_fn(move |request| routes.respond(request)));
        for layer in before_routing.iter().rev() {
            if let LayerFactory::Once(wrap) = &layer.wrap {
                service = wrap(Inner::single(StackPart { service, is_leaf: false }));
            }
        }
        let root = table.endpoint(table.group(0).not_allowed);
        let markers = crate::MARKERS.iter().filter(|marker| marker.is_on(root));
        for wrap in markers.filter_map(|marker| marker.outer_layer) {
            service = wrap(Inner::single(StackPart { service, is_leaf: false }));
        }
        with(Entry::Layers(ServicePool::new(vec![StackPart { service, is_leaf: false }])), false)
    }

    #[inline]
    pub(crate) fn respond(&self, request: Request) -> ResponseFuture {
        let mut finish = PostProcessing::default();
        let pending = self.dispatch(request, &mut finish);
        ResponseFuture::new(pending, finish)
    }

    fn dispatch(&self, mut request: Request, finish: &mut PostProcessing) -> BoxedFuture {
        finish.is_grpc = Grpc::is_call(&request);
        crate::on_arrival(&mut request);
        request.body_mut().mark_as_sent_by_client();
        // These count references, which would wait for the walk's loads if it came after them.
        let uri = copy_of(request.uri());
        let handle = self.handle().clone();
        let has_history = !request.extensions().is_empty();
        let mut extras = has_history.then(|| history::take(&mut request, &self.table)).flatten();
        let parent = extras.as_ref().and_then(|it| it.parent.as_ref());
        // A router around this one drops it, outside its own layers.
        finish.omits_body =
            self.is_outermost && request.method() == Method::HEAD && parent.is_none();

        let mut spans = CaptureSpans::new();
        let mut found = match &self.entry {
            Entry::Routes(fork) if self.table.has_conditions || parent.is_some_and(has_kept) => {
                self.resolve_with_conditions(
                    fork,
                    &request,
                    &mut extras,
                    &mut finish.vary,
                    &mut spans,
                )
            }
            Entry::Routes(_) => self.resolve(&request, extras.as_deref(), None, &mut spans),
            Entry::Layers(_) => Resolution::new(self.table.group(0).not_allowed),
        };
        let endpoint = found.endpoint;
        if found.format_from.is_some() {
            extras.get_or_insert_default().format_from = found.format_from;
        }
        let format_from = found.format_from.unwrap_or(endpoint);
        finish.format = ErrorFormat::at(
            &handle,
            format_from,
            extras.as_ref().and_then(|it| it.parent.as_ref()),
        );
        let (pool, slot) = match &self.entry {
            Entry::Routes(fork) => match fork.choose(endpoint, found.router_response.as_deref()) {
                Ok(slot) => (&fork.pool, slot),
                Err(answer) => {
                    let matched = || Matched::without_params(handle, endpoint, uri, extras);
                    ErrorFormat::bind_to_unmatched_request(
                        &mut finish.format,
                        &mut request,
                        matched,
                    );
                    return self.label(answer, finish, endpoint);
                }
            },
            Entry::Layers(pool) => (pool, 0),
        };
        if let Some(answer) = found.router_response.take() {
            extras.get_or_insert_default().router_response = Some(answer);
        }
        // Unlike `insert`, this builds the match where it is stored. It borrows what it can, since a
        // closure of more than 128 bytes is moved by a call to `memcpy`.
        let (found, spans) = (&mut found, &spans);
        request.extensions_mut().get_or_insert_with(move || Matched {
            handle,
            stage: self.entry.stage(),
            is_shown_to_axum: false,
            endpoint: found.endpoint,
            prefix_len: found.prefix_len,
            values: ParamValues::new(spans, found.copied_values.take()),
            uri,
            extras,
        });
        ErrorFormat::bind_to_request(&mut finish.format, &request);
        if has_history {
            BodyUsage::record_match(&request);
            if !request.method().is_safe() {
                crate::message::Cancellable::set_if_streaming(&request);
            }
            if let Err(rejection) = DeferredChecks::run(&mut request) {
                let response = std::future::ready(Ok(rejection.into_response()));
                return self.label(Box::pin(response), finish, endpoint);
            }
        }
        self.label(pool.check_out(slot).call(request), finish, endpoint)
    }

    #[inline]
    fn handle(&self) -> &Arc<TableHandle> {
        self.handles.get().unwrap_or_else(|| self.first_handle())
    }

    #[inline(always)]
    fn label(
        &self,
        pending: BoxedFuture,
        finish: &mut PostProcessing,
        endpoint: u32,
    ) -> BoxedFuture {
        match self.route_in_response {
            true => with_route(pending, finish.format.take(), self.table.endpoint(endpoint)),
            false => pending,
        }
    }

    /// Leaves the headers that had a say in `vary`, and in `rare` what is needed further in.
    #[inline(never)]
    fn resolve_with_conditions(
        &self,
        fork: &Fork,
        request: &Request,
        extras: &mut Option<Box<MatchExtras>>,
        vary: &mut Vary,
        spans: &mut CaptureSpans,
    ) -> Resolution {
        let preflight =
            asked_method(request).map(|_| self.way_of_preflight(request, extras.as_deref()));
        let checker = ConditionChecker::of(request, preflight);
        let found = self.resolve(request, extras.as_deref(), Some(&checker), spans);
        *vary = checker.take_vary();
        if preflight.is_some()
            && matches!(
                self.table.endpoint(found.endpoint).details.target,
                EndpointTarget::Router(_)
            )
            && !meets(request, self.table.declared_conditions(found.endpoint))
        {
            extras.get_or_insert_default().is_failed_preflight = true;
        }
        if !vary.is_empty() && fork.has_layers(found.endpoint) {
            extras.get_or_insert_default().vary = Some(vary.clone());
        }
        if self.table.has_conditions
            && self.table.endpoint(found.endpoint).details.takes_any_path
            && Path::plain(request.uri().path()).is_none()
        {
            extras.get_or_insert_default().saved_head =
                Some(Box::new(checker.save_request(request)));
        }
        found
    }

    /// A preflight is routed as a request with only the headers that it lists, if anything then takes it.
    #[cold]
    fn way_of_preflight(&self, request: &Request, extras: Option<&MatchExtras>) -> PreflightMode {
        let checker = ConditionChecker::of(request, Some(PreflightMode::HeedsItsList));
        let found = self.resolve(request, extras, Some(&checker), &mut CaptureSpans::new());
        let endpoint = self.table.endpoint(found.endpoint);
        match endpoint.as_route().is_some() || endpoint.details.takes_any_path {
            true => PreflightMode::HeedsItsList,
            false => PreflightMode::Ignores,
        }
    }

    #[inline(always)]
    fn resolve(
        &self,
        request: &Request,
        extras: Option<&MatchExtras>,
        checker: Option<&ConditionChecker<'_>>,
        spans: &mut CaptureSpans,
    ) -> Resolution {
        let (method, uri) = (request.method(), request.uri());
        let host = match self.table.hosts.as_ref().map(|_| unique_authority(request)) {
            Some(Err(cause)) => {
                return self.table.respond_at_root(RouterResponse::BadRequest(cause.into()), spans);
            }
            Some(Ok(host)) => host,
            None => None,
        };
        // A preflight that failed an outer router's condition stays one, whatever the layers since have changed.
        let has_failed = extras.is_some_and(|extras| extras.is_failed_preflight);
        let meets = &|conditions: &Conditions| !has_failed && meets(request, conditions);
        let asked = asked_method(request).or_else(|| has_failed.then(|| method.clone()));
        let preflight = asked.map(|method| PreflightInput { method, meets });
        let sent = Some(extras.and_then(|it| it.first_uri.as_ref()).unwrap_or(uri));
        let outer_routers_agree = &|input: &RoutingInput<'_>, path: Path<'_>| {
            is_sent_on(extras.and_then(|it| it.parent.as_ref()), request, input, uri.path(), path)
        };
        let (preflight, path) = (preflight.as_ref(), uri.path());
        self.table.resolve(
            &RoutingInput {
                method,
                preflight,
                path,
                checker,
                original_uri: sent,
                outer_routers_agree,
            },
            host,
            spans,
        )
    }

    pub(crate) fn root_format(&self, request: &mut Request) -> Option<ErrorFormat> {
        let (handle, endpoint, uri) =
            (self.first_handle(), self.table.group(0).not_allowed, request.uri().clone());
        let mut format = ErrorFormat::at(handle, endpoint, None);
        ErrorFormat::bind_to_unmatched_request(&mut format, request, || {
            Matched::without_params(handle.clone(), endpoint, uri, None)
        });
        format
    }

    #[cold]
    fn first_handle(&self) -> &Arc<TableHandle> {
        self.handles.get_or(|| Arc::new(TableHandle(self.table.clone())))
    }
}

#[inline(never)]
fn with_route(
    pending: BoxedFuture,
    format: Option<ErrorFormat>,
    endpoint: &RouteInfo,
) -> BoxedFuture {
    let future =
        ResponseFuture::new(pending, PostProcessing { format, ..PostProcessing::default() });
    let route = endpoint.as_route().cloned();
    Box::pin(async {
        let mut response = future.await.unwrap_or_else(|never: Infallible| match never {});
        // A router further in may have left its own.
        response.extensions_mut().remove::<RouteInfo>();
        if let Some(route) = route {
            response.extensions_mut().insert(route);
        }
        Ok(response)
    })
}

/// The method that a CORS preflight asks about, if this is one.
#[inline(always)]
fn asked_method(request: &Request) -> Option<Method> {
    let headers = (request.method() == Method::OPTIONS).then(|| request.headers())?;
    Method::from_bytes(headers.get(ACCESS_CONTROL_REQUEST_METHOD)?.as_bytes()).ok()
}

/// Whether a preflight meets these conditions with the headers that it really has. A function was not written
/// with preflights in mind, so it is not called, and fails.
#[cold]
fn meets(request: &Request, conditions: &Conditions) -> bool {
    let query = request.uri().query().unwrap_or_default();
    ConditionChecker::hypothetical(request.headers(), query, None).evaluate(conditions).is_ok()
}

#[inline(never)]
fn has_kept(parent: &Matched) -> bool {
    parent.with_ancestors().any(|it| it.saved_head().is_some())
}

/// Whether the routers around would also send on a request that left the next one `reading` for `raw`.
fn is_sent_on(
    parent: Option<&Matched>,
    request: &Request,
    input: &RoutingInput<'_>,
    raw: &str,
    reading: Path<'_>,
) -> bool {
    let Some(matched) = parent else { return true };
    // Once the path has been rewritten, it says nothing of where a client's would go.
    let Some(prefix) = matched.uri.path().strip_suffix(raw) else { return true };
    let Some(whole) = reading.after(prefix) else { return false };
    let checker = matched.saved_head().map(ConditionChecker::resume);
    let there = &RoutingInput { checker: checker.as_ref(), ..*input };
    let leads_here =
        matched.table().leads_to(matched.endpoint, there, authority(request), whole.as_path());
    if let Some((own, outer)) = input.checker.zip(checker.as_ref()) {
        own.add_to_vary(&outer.take_vary());
    }
    leads_here && is_sent_on(matched.parent(), request, input, matched.uri.path(), whole.as_path())
}

/// Most have only a path, and `clone` would also call on the empty authority.
#[inline(always)]
fn copy_of(uri: &Uri) -> Uri {
    match (uri.authority(), uri.path_and_query()) {
        (None, Some(path)) => path.clone().into(),
        _ => uri.clone(),
    }
}
