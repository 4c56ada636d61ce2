//! The path of a request from the router's `call` to its first stack.

use std::convert::Infallible;
use std::sync::Arc;

use http::header::ACCESS_CONTROL_REQUEST_METHOD;
use http::{Method, Uri};
use thread_local::ThreadLocal;

use crate::declare::{AnyLayer, Wrap};
use crate::message::{Matched, Request, Stage, TableHandle, sole_authority};
use crate::stack::{Fork, Format, Inner, Part, Pending, Pool, ResponseFuture, boxed};
use crate::table::{Answer, Question, Resolution, RouteInfo, Table, Values};
use crate::trie::Spans;

/// Aligned, so that cloning a router does not evict these fields from other cores' caches.
#[repr(align(128))]
pub(super) struct Engine {
    pub(super) table: Arc<Table>,
    handles: ThreadLocal<Arc<TableHandle>>,
    entry: Entry,
    route_in_response: bool,
}

enum Entry {
    Routes(Fork),
    /// The `before_routing` layers, which end in a second engine with the routes.
    Layers(Pool),
}

impl Engine {
    pub(super) fn new(
        table: Table,
        fork: Fork,
        before_routing: &[AnyLayer],
        route_in_response: bool,
    ) -> Self {
        let table = Arc::new(table);
        let with = |entry, route_in_response| Self {
            table: table.clone(),
            handles: ThreadLocal::new(),
            entry,
            route_in_response,
        };
        let routes = with(Entry::Routes(fork), route_in_response);
        if before_routing.is_empty() {
            return routes;
        }
        let routes = Arc::new(routes);
        let mut service = boxed(tower::service_fn(move |request| routes.call(request)));
        for layer in before_routing.iter().rev() {
            if let Wrap::Once(wrap) = &layer.wrap {
                service = wrap(Inner::single(Part { service, is_leaf: false }));
            }
        }
        with(Entry::Layers(Pool::new(vec![Part { service, is_leaf: false }])), false)
    }

    #[inline]
    pub(super) fn respond(&self, request: Request) -> ResponseFuture {
        let is_head = request.method() == Method::HEAD;
        self.call(request).omitting_body(is_head)
    }

    #[inline(always)]
    fn call(&self, request: Request) -> ResponseFuture {
        let mut format = None;
        let pending = self.dispatch(request, &mut format);
        ResponseFuture::new(pending, format)
    }

    fn dispatch(&self, mut request: Request, format: &mut Option<Format>) -> Pending {
        request.body_mut().mark_as_clients();
        let (uri, handle) = (copy_of(request.uri()), self.handle().clone());
        let extensions = request.extensions_mut();
        let earlier = if extensions.is_empty() { None } else { extensions.remove().map(Box::new) };
        let mut spans = Spans::new();
        let (stage, Resolution { endpoint, prefix_len, copied, answer }) = match &self.entry {
            Entry::Routes(_) => {
                (Stage::Routed, self.resolve(&request, earlier.as_deref(), &mut spans))
            }
            Entry::Layers(_) => (Stage::Arrived, Resolution::new(self.table.group(0).refusal)),
        };
        *format = Format::at(&handle, endpoint, earlier.as_deref());
        let service = match &self.entry {
            Entry::Routes(fork) => match fork.choose(endpoint, &answer) {
                Ok(slot) => fork.pool.lend(slot),
                Err(answer) => return self.label(answer, format, endpoint),
            },
            Entry::Layers(pool) => pool.lend(0),
        };
        // Unlike `insert`, this builds the match where it is stored.
        request.extensions_mut().get_or_insert_with(|| {
            let values = Values::new(&spans, copied);
            Matched { handle, stage, endpoint, prefix_len, values, answer, uri, earlier }
        });
        self.label(service.call(request), format, endpoint)
    }

    #[inline]
    fn handle(&self) -> &Arc<TableHandle> {
        self.handles.get().unwrap_or_else(|| self.first_handle())
    }

    #[inline(always)]
    fn label(&self, pending: Pending, format: &mut Option<Format>, endpoint: u32) -> Pending {
        if self.route_in_response {
            with_route(ResponseFuture::new(pending, format.take()), self.table.endpoint(endpoint))
        } else {
            pending
        }
    }

    #[inline(always)]
    fn resolve(
        &self,
        request: &Request,
        earlier: Option<&Matched>,
        spans: &mut Spans,
    ) -> Resolution {
        let (method, uri, headers) = (request.method(), request.uri(), request.headers());
        let host = match self.table.hosts.as_ref().map(|_| sole_authority(request)) {
            Some(Err(cause)) => {
                return self.table.answer_at_root(Answer::BadRequest(cause.into()), spans);
            }
            Some(Ok(host)) => host,
            None => None,
        };
        let asked =
            || Method::from_bytes(headers.get(ACCESS_CONTROL_REQUEST_METHOD)?.as_bytes()).ok();
        let preflight = (method == Method::OPTIONS).then(asked).flatten();
        let sent = Some(earlier.map_or(uri, Matched::first_uri));
        let question = Question { method, preflight: preflight.as_ref(), path: uri.path(), sent };
        self.table.resolve(&question, host, spans)
    }

    #[cfg(feature = "serve")]
    pub(super) fn root_format(&self) -> Format {
        Format { handle: self.first_handle().clone(), endpoint: self.table.group(0).refusal }
    }

    #[cold]
    fn first_handle(&self) -> &Arc<TableHandle> {
        self.handles.get_or(|| Arc::new(TableHandle(self.table.clone())))
    }
}

#[inline(never)]
fn with_route(future: ResponseFuture, endpoint: &RouteInfo) -> Pending {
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

/// Most have only a path, and `clone` would also call on the empty authority.
#[inline(always)]
fn copy_of(uri: &Uri) -> Uri {
    match (uri.authority(), uri.path_and_query()) {
        (None, Some(path)) => path.clone().into(),
        _ => uri.clone(),
    }
}
