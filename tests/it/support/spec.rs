//! Route tables as data, in the format of `data/routing.json`.

use std::convert::Infallible;

use serde::Deserialize;
use tower::ServiceExt;
use tower_trie::middleware::{Next, from_fn};
use tower_trie::{Group, IntoResponse, Request, RequestExt, Response, Route, Router};
use url::Url;

use super::when::{self, Sent};
use super::{Reply, request};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Spec {
    pub id: String,
    pub prefix: String,
    pub host: Option<String>,
    pub when: Vec<String>,
    /// As in `GET /a`, or `GET /a when header v=1 and query q`.
    pub routes: Vec<String>,
    pub mounts: Vec<String>,
    pub fallback: bool,
    /// The group has no layer, and so is never among the layers that a request has passed.
    pub is_bare: bool,
    pub groups: Vec<Spec>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Seen {
    pub status: u16,
    pub layers: Vec<String>,
    pub handler: Option<String>,
    pub params: Option<Vec<(String, String)>>,
    pub uri: Option<String>,
    pub allow: Option<Vec<String>>,
    pub location: Option<String>,
}

fn report(req: &Request) -> Response {
    let route = req.route().unwrap();
    let seen = Seen {
        handler: Some(route.to_string()),
        params: Some(
            req.params().iter().map(|(name, value)| (name.into(), value.into())).collect(),
        ),
        uri: route.is_mount().then(|| req.uri().to_string()),
        ..Seen::default()
    };
    respond_with(seen)
}

fn respond_with(seen: Seen) -> Response {
    let mut response = ().into_response();
    response.extensions_mut().insert(seen);
    response
}

/// A route's method, pattern and conditions.
pub fn read_route(line: &str) -> (&str, &str, Vec<String>) {
    let (route, conditions) = line.split_once(" when ").unwrap_or((line, ""));
    let (method, pattern) = route.split_once(' ').unwrap();
    (
        method,
        pattern,
        conditions.split(" and ").filter(|it| !it.is_empty()).map(String::from).collect(),
    )
}

impl Spec {
    pub fn group(&self) -> Group {
        let id = self.id.clone();
        let records = from_fn(async move |req, next: Next| {
            let mut response = next.run(req).await;
            response.extensions_mut().get_or_insert_default::<Seen>().layers.insert(0, id);
            response
        });
        let mut group = if self.is_bare { Group::new() } else { Group::new().layer(records) };
        group = self.host.iter().fold(group, Group::host);
        group = self.when.iter().map(|it| when::parse(it)).fold(group, Group::when);
        for (method, pattern, conditions) in self.routes.iter().map(|it| read_route(it)) {
            let handler = async |req| report(&req);
            let route = match method {
                "ANY" => Route::any(pattern, handler),
                _ => Route::new(method.parse().unwrap(), pattern, handler),
            };
            group =
                group.route(conditions.iter().map(|it| when::parse(it)).fold(route, Route::when));
        }
        for prefix in &self.mounts {
            group = group
                .mount(prefix, tower::service_fn(async |req| Ok::<_, Infallible>(report(&req))));
        }
        if self.fallback {
            let handler = Some(format!("FALLBACK {}", self.id));
            group = group.fallback(async move || respond_with(Seen { handler, ..Seen::default() }));
        }
        self.groups.iter().fold(group, |group, inner| group.nest(&inner.prefix, inner.group()))
    }
}

/// Resolves a `Location` as a browser would, and checks that it stays on the host.
pub fn follow(target: &str, location: &str) -> String {
    let url = Url::parse(&format!("http://site.test{target}")).unwrap().join(location).unwrap();
    assert_eq!(url.origin().ascii_serialization(), "http://site.test", "{target} to {location}");
    url[url::Position::BeforePath..].to_owned()
}

pub async fn observe(router: &Router, method: &str, target: &str, preflight: Option<&str>) -> Seen {
    let headers = Vec::from_iter(preflight.map(|it| ("access-control-request-method", it.into())));
    observe_with(router, method, target, &Sent { headers, query: String::new() }).await.0
}

/// Also gives the names in `Vary`.
pub async fn observe_with(
    router: &Router,
    method: &str,
    path: &str,
    sent: &Sent,
) -> (Seen, Vec<String>) {
    let target = format!("{path}{}", sent.query);
    let request = request(&format!("{method} {target}"), &sent.lines(), ());
    let response = router.clone().oneshot(request).await.unwrap();
    let inside = response.extensions().get::<Seen>().cloned().unwrap_or_default();
    let reply = Reply::read(response).await;
    let seen = Seen {
        status: reply.status.as_u16(),
        allow: reply.header("allow").map(|it| it.split(", ").map(String::from).collect()),
        location: reply.header("location").map(|it| follow(&target, it)),
        ..inside
    };
    (seen, reply.vary().into_iter().map(String::from).collect())
}
