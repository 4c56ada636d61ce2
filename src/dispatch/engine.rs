//! The path of a request from the router's `call` to its first stack.

use std::convert::Infallible;
use std::sync::Arc;

use http::Method;
use http::header::ACCESS_CONTROL_REQUEST_METHOD;
use thread_local::ThreadLocal;

use crate::declare::{AnyLayer, Wrap};
use crate::message::{Anchor, Matched, Request, Stage, sole_authority};
use crate::stack::{Fork, Format, Inner, Part, Pool, ResponseFuture, boxed};
use crate::table::{Answer, Question, Resolution, RouteInfo, Table, Values};
use crate::trie::Spans;

/// Aligned, so that cloning a router does not evict these fields from other cores' caches.
#[repr(align(128))]
pub(super) struct Engine {
    pub(super) table: Arc<Table>,
    anchors: ThreadLocal<Arc<Anchor>>,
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
        let with = |entry| Self {
            table: table.clone(),
            anchors: ThreadLocal::new(),
            entry,
            route_in_response,
        };
        let routes = with(Entry::Routes(fork));
        if before_routing.is_empty() {
            return routes;
        }
        let routes = Arc::new(routes);
        let mut service = boxed(tower::service_fn(move |request| routes.dispatch(request)));
        for layer in before_routing.iter().rev() {
            if let Wrap::Once(wrap) = &layer.wrap {
                service = wrap(Inner::single(Part { service, is_leaf: false }));
            }
        }
        with(Entry::Layers(Pool::new(vec![Part { service, is_leaf: false }])))
    }

    #[inline]
    pub(super) fn respond(&self, request: Request) -> ResponseFuture {
        let is_head = request.method() == Method::HEAD;
        self.dispatch(request).omitting_body(is_head)
    }

    fn dispatch(&self, mut request: Request) -> ResponseFuture {
        let mut spans = Spans::new();
        let (stage, resolution, pool, chosen) = match &self.entry {
            Entry::Routes(fork) => {
                let resolution = self.resolve(&request, &mut spans);
                let chosen = fork.choose(resolution.endpoint, &resolution.answer);
                (Stage::Routed, resolution, &fork.pool, chosen)
            }
            Entry::Layers(pool) => {
                (Stage::Arrived, Resolution::new(self.table.group(0).refusal), pool, Ok(0))
            }
        };
        let Resolution { endpoint, prefix_len, copied, answer } = resolution;
        let anchor = self.anchors.get().unwrap_or_else(|| self.first_anchor()).clone();
        let uri = request.uri().clone();
        let extensions = request.extensions_mut();
        let earlier = if extensions.is_empty() { None } else { extensions.remove().map(Box::new) };
        let values = Values::new(&spans, copied);
        let matched = Matched { anchor, stage, endpoint, prefix_len, values, answer, uri, earlier };
        let format = Format::of_match(&matched);
        let future = match chosen {
            Ok(slot) => {
                extensions.insert(matched);
                pool.call(slot, request)
            }
            Err(answer) => answer,
        };
        let future = future.formatted(format);
        match self.route_in_response && stage == Stage::Routed {
            true => with_route(future, self.table.endpoint(endpoint)),
            false => future,
        }
    }

    #[inline]
    fn resolve(&self, request: &Request, spans: &mut Spans) -> Resolution {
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
        let sent = Some(Matched::of(request.extensions()).map_or(uri, Matched::first_uri));
        let question = Question { method, preflight: preflight.as_ref(), path: uri.path(), sent };
        self.table.resolve(&question, host, spans)
    }

    #[cfg(feature = "serve")]
    pub(super) fn root_format(&self) -> Format {
        Format { anchor: self.first_anchor().clone(), endpoint: self.table.group(0).refusal }
    }

    #[cold]
    fn first_anchor(&self) -> &Arc<Anchor> {
        self.anchors.get_or(|| Arc::new(Anchor(self.table.clone())))
    }
}

#[inline(never)]
fn with_route(future: ResponseFuture, endpoint: &RouteInfo) -> ResponseFuture {
    let route = endpoint.as_route().cloned();
    ResponseFuture::new(Box::pin(async {
        let mut response = future.await.unwrap_or_else(|never: Infallible| match never {});
        // A router further in may have left its own.
        response.extensions_mut().remove::<RouteInfo>();
        if let Some(route) = route {
            response.extensions_mut().insert(route);
        }
        Ok(response)
    }))
}
