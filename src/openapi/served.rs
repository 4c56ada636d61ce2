//! The route that serves the document.

use std::sync::{Arc, Mutex, PoisonError};

use serde_json::{Value, json};

use super::described::DescribeSignature;
use super::document::build;
use super::json::child_values_mut;
use super::mounted::MountedTable;
use super::{Doc, Info};
use crate::message::Matched;
use crate::{IntoResponse, Json, Rejection, Request, RequestExt, Response, Route};

/// Creates a GET route that responds with the OpenAPI document as JSON. The document describes the router to which you
/// add this route.
///
/// The document is generated on the first request, and does not list this route itself. If the router is mounted in
/// another router, the mount's prefix becomes the document's server URL. The operations then also inherit the `Doc`s
/// and the error format that apply to the mount.
///
/// ```
/// use tower_trie::Group;
/// use tower_trie::openapi::{Info, document};
///
/// let app = Group::new().route(document("/openapi.json", Info::new("Notes", "1.0")));
/// ```
#[track_caller]
pub fn document(pattern: impl Into<String>, info: Info) -> Route {
    document_with(pattern, info, |_| {})
}

/// Like [`document()`], but lets `edit` change the JSON first, for example to add servers or to describe tags.
///
/// ```
/// use tower_trie::openapi::{Info, document_with, serde_json::json};
///
/// let route = document_with("/openapi.json", Info::new("Notes", "1.0"), |document| {
///     document["servers"] = json!([{ "url": "https://api.example.com" }]);
/// });
/// ```
#[track_caller]
pub fn document_with(
    pattern: impl Into<String>,
    info: Info,
    edit: impl Fn(&mut Value) + Send + Sync + 'static,
) -> Route {
    let handler =
        Arc::new(DocumentHandler { info, edit: Box::new(edit), cached_document: Mutex::new(None) });
    let mut route =
        Route::get(pattern, move |req: Request| std::future::ready(handler.respond(&req)));
    route.settings.internal_data.insert(DescribeSignature(|| Doc::new().hidden(true)));
    route
}

/// Identifies how a request reached this route: the routing table's id and the matched endpoint's id, for each router
/// that the request passed through.
type TableAndEndpointIds = Vec<(u64, u32)>;

struct DocumentHandler {
    info: Info,
    edit: Box<dyn Fn(&mut Value) + Send + Sync>,
    /// The most recently generated document, and the ids of the routers and mounts that it was generated for. The same
    /// route can be cloned into several routers or mounted in several places, so the document is generated again if the
    /// ids differ.
    cached_document: Mutex<Option<(TableAndEndpointIds, Arc<Value>)>>,
}

impl DocumentHandler {
    fn respond(&self, req: &Request) -> Result<Response, Rejection> {
        let matched = Matched::of(req.extensions());
        let matched = matched
            .ok_or_else(|| Rejection::internal("a layer has removed the request's match"))?;
        let document = self.document(matched);
        Ok(match &*matched.base_path(req.original_uri()) {
            "" => Json(&*document).into_response(),
            prefix => Json(with_prefix(prefix, Value::clone(&document))).into_response(),
        })
    }

    fn document(&self, matched: &Matched) -> Arc<Value> {
        let ids = matched.with_ancestors().map(|level| (level.table().id, level.endpoint_id));
        let chain = TableAndEndpointIds::from_iter(ids);
        let mut cached = self.cached_document.lock().unwrap_or_else(PoisonError::into_inner);
        cached.take_if(|(made_for, _)| *made_for != chain);
        let make = || {
            let mounted = MountedTable::new(&matched.table_handle.0, matched.parent());
            (chain, Arc::new(build(&mounted, self.info.clone(), &self.edit)))
        };
        cached.get_or_insert_with(make).1.clone()
    }
}

/// Adds the mount's `prefix` to the server URLs in the document. If an operation has a server URL that starts with `/`,
/// the prefix is appended to that URL. If the document has no top-level `servers`, the prefix becomes its default
/// server.
fn with_prefix(prefix: &str, mut document: Value) -> Value {
    // Escape braces, which would mark a variable in a server's URL.
    let prefix = prefix.replace('{', "%7B").replace('}', "%7D");
    let Some(root) = document.as_object_mut() else { return document };
    let items = root.get_mut("paths").into_iter().flat_map(child_values_mut);
    let operations = items.flat_map(child_values_mut);
    let servers = operations.filter_map(|operation| operation.get_mut("servers"));
    for server in servers.flat_map(child_values_mut) {
        if let Some(url) = server["url"].as_str().filter(|url| url.starts_with('/')) {
            server["url"] = format!("{}{prefix}", url.trim_end_matches('/')).into();
        }
    }
    root.entry("servers").or_insert(json!([{ "url": prefix }]));
    document
}
