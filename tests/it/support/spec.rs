//! Route tables as data, in the format of `data/routing.json`.

use std::convert::Infallible;

use serde::Deserialize;
use tower::ServiceExt;
use tower_trie::middleware::{Next, from_fn};
use tower_trie::{Group, IntoResponse, Request, RequestExt, Response, Route, Router};
use url::Url;

use super::request;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Spec {
    pub id: String,
    pub prefix: String,
    pub routes: Vec<String>,
    pub mounts: Vec<String>,
    pub fallback: bool,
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

impl Spec {
    pub fn group(&self) -> Group {
        let id = self.id.clone();
        let mut group = Group::new().layer(from_fn(async move |req, next: Next| {
            let mut response = next.run(req).await;
            response.extensions_mut().get_or_insert_default::<Seen>().layers.insert(0, id);
            response
        }));
        for line in &self.routes {
            let handler = async |req| report(&req);
            group = group.route(match line.split_once(' ').unwrap() {
                ("ANY", pattern) => Route::any(pattern, handler),
                (method, pattern) => Route::new(method.parse().unwrap(), pattern, handler),
            });
        }
        for prefix in &self.mounts {
            group = group
                .mount(prefix, tower::service_fn(async |req| Ok::<_, Infallible>(report(&req))));
        }
        if self.fallback {
            let handler = Some(format!("FALLBACK {}", self.id));
            group =
                group.fallback(async move |_| respond_with(Seen { handler, ..Seen::default() }));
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
    let headers = Vec::from_iter(preflight.map(|asked| ("access-control-request-method", asked)));
    let response =
        router.clone().oneshot(request(&format!("{method} {target}"), &headers, ())).await.unwrap();
    let header =
        |name| response.headers().get(name).map(|it: &http::HeaderValue| it.to_str().unwrap());
    Seen {
        status: response.status().as_u16(),
        allow: header("allow").map(|it| it.split(", ").map(String::from).collect()),
        location: header("location").map(|it| follow(target, it)),
        ..response.extensions().get::<Seen>().cloned().unwrap_or_default()
    }
}
