//! The path of a request from the router's `call` to its first stack.

use std::convert::Infallible;
use std::sync::Arc;

use http::Method;
use http::header::{ACCESS_CONTROL_REQUEST_METHOD, HOST};
use thread_local::ThreadLocal;

use crate::declare::{AnyLayer, Wrap};
use crate::message::{Anchor, Matched, Request, Stage, authority};
use crate::stack::{Fork, Format, Inner, Part, Pool, ResponseFuture, boxed};
use crate::table::{Answer, Question, Resolution, RouteInfo, Table, Values};
use crate::trie::{Spans, Walked};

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

    /// Most requests are settled by one walk over the raw path. They have a way of their own, on
    /// which the match is built where it is stored, and not copied there.
    fn dispatch(&self, mut request: Request) -> ResponseFuture {
        let (table, mut spans) = (&*self.table, Spans::new());
        let (method, path) = (request.method(), request.uri().path());
        if let Entry::Routes(fork) = &self.entry
            && table.hosts.is_none()
            && method != Method::OPTIONS
            && let Walked::Taken(endpoint) = table.find_raw(method, path, &mut spans)
            && let Some(slot) = fork.slot_of(endpoint)
        {
            let route = table.endpoint(endpoint);
            let prefix_len =
                if route.is_mount() { route.prefix_len(&spans, path.len()) as u16 } else { 0 };
            let resolution = || Resolution {
                endpoint,
                prefix_len,
                values: Values::new(&spans, None),
                answer: None,
            };
            let format = self.record(&mut request, Stage::Routed, resolution);
            return self.label(fork.pool.call(slot, request).formatted(format), endpoint);
        }
        self.dispatch_fully(request)
    }

    #[inline(never)]
    fn dispatch_fully(&self, mut request: Request) -> ResponseFuture {
        let fork = match &self.entry {
            Entry::Routes(fork) => fork,
            Entry::Layers(pool) => {
                let format = self.record(&mut request, Stage::Arrived, || {
                    Resolution::new(self.table.group(0).refusal)
                });
                return pool.call(0, request).formatted(format);
            }
        };
        let resolution = self.resolve(&request);
        let endpoint = resolution.endpoint;
        let chosen = fork.choose(&resolution);
        let format = self.record(&mut request, Stage::Routed, || resolution);
        let future = chosen.map_or_else(|answer| answer, |slot| fork.pool.call(slot, request));
        self.label(future.formatted(format), endpoint)
    }

    #[inline(always)]
    fn label(&self, future: ResponseFuture, endpoint: u32) -> ResponseFuture {
        if self.route_in_response {
            with_route(future, self.table.endpoint(endpoint))
        } else {
            future
        }
    }

    fn resolve(&self, request: &Request) -> Resolution {
        let (method, uri, headers) = (request.method(), request.uri(), request.headers());
        let has_hosts = self.table.hosts.is_some();
        if has_hosts && uri.authority().is_none() && headers.get_all(HOST).iter().nth(1).is_some() {
            let cause = "the request has more than one `Host`";
            return self.table.answer_at_root(Answer::BadRequest(cause.into()));
        }
        let preflight = (method == Method::OPTIONS)
            .then(|| {
                Method::from_bytes(headers.get(ACCESS_CONTROL_REQUEST_METHOD)?.as_bytes()).ok()
            })
            .flatten();
        // A relative `Location` is resolved against what the client sent.
        let sent = Matched::of(request.extensions()).map_or(uri, Matched::first_uri);
        self.table.resolve(Question {
            method,
            preflight: preflight.as_ref(),
            host: has_hosts.then(|| authority(request)).flatten(),
            path: uri.path(),
            query: sent.query(),
            can_redirect: sent.path().ends_with(uri.path()),
        })
    }

    #[cfg(feature = "serve")]
    pub(super) fn root_format(&self) -> Format {
        Format { anchor: self.first_anchor().clone(), endpoint: self.table.group(0).refusal }
    }

    #[cold]
    fn first_anchor(&self) -> &Arc<Anchor> {
        self.anchors.get_or(|| Arc::new(Anchor(self.table.clone())))
    }

    #[inline(always)]
    fn record(
        &self,
        request: &mut Request,
        stage: Stage,
        resolution: impl FnOnce() -> Resolution,
    ) -> Option<Format> {
        let anchor = self.anchors.get().unwrap_or_else(|| self.first_anchor()).clone();
        let uri = request.uri().clone();
        let extensions = request.extensions_mut();
        let earlier = if extensions.is_empty() { None } else { extensions.remove().map(Box::new) };
        let matched = Matched { anchor, stage, resolution: resolution(), uri, earlier };
        let format = Format::of_match(&matched);
        extensions.insert(matched);
        format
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
