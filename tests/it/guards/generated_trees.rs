//! In any tree, a fallback stays behind its group's layers, and a file behind the route that guards it.

use std::collections::BTreeMap;
use std::path::Path;

use fastrand::Rng;
use http::StatusCode;
use tower::ServiceExt;
use tower_http::services::ServeDir;
use tower_trie::middleware::{Next, from_fn};
use tower_trie::{Files, Group, IntoResponse, Request, RequestExt, Route, Router, When};

use crate::support::random::{MODES, pick, seeds};
use crate::support::when::{self, CONDITIONS, Sent};
use crate::support::*;

const FILES: [&str; 6] = ["k", "a/k", "a/a/k", "a/b/k", "b/k", "b/a/k"];
const HOSTS: [&str; 3] = ["x.test", "y.test", "other"];

/// Each file holds its own name.
fn site() -> tempfile::TempDir {
    let site = tempfile::tempdir().unwrap();
    for name in FILES {
        let path = site.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, format!("file {name}")).unwrap();
    }
    site
}

fn refusing() -> impl tower_trie::HttpLayer {
    from_fn(async |_, _| StatusCode::UNAUTHORIZED)
}

#[tokio::test]
async fn without_layer_does_not_expose_a_guarded_fallback() {
    let public = || Group::new().without_layer("auth").get("/page", says("page"));
    let root = Group::new().layer_named("auth", refusing()).fallback(says("secret"));
    let router = build(root.nest("/public", public()).nest("/own", public().fallback(says("own"))));
    for (path, expected) in [
        ("/typo", (401, "")),
        ("/public/typo", (401, "")),
        ("/public/page", (200, "page")),
        ("/own/typo", (200, "own")),
    ] {
        assert_eq!(call(&router, &format!("GET {path}")).await.pair(), expected, "{path}");
    }
}

#[tokio::test]
async fn a_file_is_not_served_at_another_spelling_of_a_handlers_path() {
    let site = site();
    let checks = || async { StatusCode::UNAUTHORIZED };
    let inner = build(Group::new().mount("/{lang:any}", ServeDir::new(site.path())));
    for (group, path) in [
        (Group::new().get("/a/k", checks).mount("/", Files::new(site.path())), "/a/k%2F"),
        (Group::new().get("/a/k", checks).mount("/", ServeDir::new(site.path())), "/a/k%2F"),
        (
            Group::new()
                .get("/{lang:any}/a/k", checks)
                .mount("/{lang:any}", Files::new(site.path())),
            "/x%2Fy/a%2Fk",
        ),
        (Group::new().get("/m/{lang:any}/a/k", checks).mount("/m", inner), "/m/x%2Fy/a%2Fk"),
    ] {
        let router = build(group);
        assert_eq!(call(&router, &format!("GET {path}")).await.status, 400, "{path}");
        let open = path.replace("/a", "/b");
        assert_eq!(call(&router, &format!("GET {open}")).await.pair(), (200, "file b/k"), "{open}");
    }
}

struct Trees<'a> {
    rng: &'a mut Rng,
    site: &'a Path,
    trail: Trail,
    ids: usize,
    has_conditions: bool,
    /// For each fallback, the layers of the group that declared it.
    guards: BTreeMap<String, Vec<String>>,
}

/// The layers so far, each with its name, if it has one.
type Layers = Vec<(String, Option<&'static str>)>;

impl Trees<'_> {
    fn id(&mut self, kind: &str) -> String {
        self.ids += 1;
        format!("{kind}{}", self.ids)
    }

    fn path(&mut self, most: usize) -> String {
        let segment = |trees: &mut Self| match pick(trees.rng, &["a", "a", "b", "{}"]) {
            "{}" => format!("/{{{}}}", trees.id("p")),
            literal => format!("/{literal}"),
        };
        (0..self.rng.usize(..=most)).map(|_| segment(self)).collect()
    }

    fn condition(&mut self) -> Option<When> {
        (self.has_conditions && self.rng.bool()).then(|| when::parse(pick(self.rng, &CONDITIONS)))
    }

    /// A file server that says which it is, and what was stripped from its path.
    fn server(&mut self) -> impl tower_trie::HttpService + use<> {
        let (id, files, is_ours) = (self.id("server"), self.site.to_owned(), self.rng.bool());
        tower::service_fn(move |req: Request| {
            let (id, files) = (id.clone(), files.clone());
            async move {
                let whole = req.original_uri().path();
                let prefix = whole.strip_suffix(req.uri().path()).unwrap_or(whole).to_owned();
                let response = match is_ours {
                    true => Files::new(files).oneshot(req).await?,
                    false => ServeDir::new(files).oneshot(req).await?.into_response(),
                };
                Ok::<_, std::convert::Infallible>(([("server", id), ("prefix", prefix)], response))
            }
        })
    }

    fn group(&mut self, mut layers: Layers, has_host: bool, depth: usize) -> Group {
        let mut group = Group::new();
        let names = Vec::from_iter(layers.iter().filter_map(|it| it.1));
        if let Some(&name) = names.get(self.rng.usize(..4)) {
            group = group.without_layer(name);
            layers.retain(|it| it.1 != Some(name));
        }
        for _ in 0..self.rng.usize(..3) {
            let (id, trail) = (self.id("layer"), self.trail.clone());
            let name = pick(self.rng, &[Some("auth"), Some("log"), None, Some("each")]);
            layers.extend((name != Some("each")).then(|| (id.clone(), name)));
            group = match name {
                Some("each") => group.layer_each(move |_| trail.layer(&id)),
                Some(name) => group.layer_named(name, trail.layer(&id)),
                None => group.layer(trail.layer(&id)),
            };
        }
        group = self.condition().filter(|_| depth > 0).into_iter().fold(group, Group::when);
        if self.has_conditions && self.rng.u8(..4) == 0 {
            // What a layer takes away must not change where the routers around would send a path.
            group = group.layer(from_fn(|mut req: Request, next: Next| {
                when::HEADERS.into_iter().for_each(|name| drop(req.headers_mut().remove(name)));
                next.run(req)
            }));
        }
        let takes_host = !has_host && depth > 0 && self.rng.u8(..4) == 0;
        if takes_host {
            group = group.host(pick(self.rng, &["x.test", "{tenant}.test"]));
        }
        for _ in 0..self.rng.usize(..3) {
            let route = Route::get(self.path(2) + "/k", || async { StatusCode::UNAUTHORIZED });
            let route = self.condition().into_iter().fold(route, Route::when);
            let name = layers.iter().find_map(|it| it.1).filter(|_| self.rng.bool());
            group = group.route(name.into_iter().fold(route, Route::without_layer));
        }
        let prefix = self.path(1);
        group = match self.rng.usize(..6) {
            0 | 1 => group.mount(prefix, self.server()),
            // Only `Files` itself is given the fallback.
            2 => group.mount(prefix, Files::new(self.site)),
            3 if depth < 2 => match Router::new(self.group(Vec::new(), true, depth + 1)) {
                Ok(router) => group.mount(prefix, router),
                Err(_) => group,
            },
            _ => group,
        };
        match self.rng.usize(..6) {
            0 | 1 => {
                let id = self.id("fallback");
                self.guards
                    .insert(id.clone(), Vec::from_iter(layers.iter().map(|it| it.0.clone())));
                group = group.fallback(async move || id);
            }
            2 => group = group.fallback_service(self.server()),
            _ => {}
        }
        for _ in 0..if depth < 2 { self.rng.usize(..3) } else { 0 } {
            let prefix = self.path(1);
            group =
                group.nest(prefix, self.group(layers.clone(), has_host || takes_host, depth + 1));
        }
        group
    }
}

fn spelling(rng: &mut Rng) -> String {
    let slashes = ["/", "/", "/", "/", "%2F", "%2f", "//", "/%2F", "%2F/"];
    let mut path = String::from("/");
    for _ in 0..rng.usize(..4) {
        path += pick(rng, &["a", "a", "b", "%61", "x%2Fy"]);
        path += pick(rng, &slashes);
    }
    path + pick(rng, &["k", "k", "k", "%6B", "typo"])
        + pick(rng, &["", "", "", "/", "%2F", "%2F%2f", "/%2F"])
}

#[tokio::test]
async fn no_request_bypasses_a_guard() {
    try_trees(false).await;
}

#[tokio::test]
async fn no_condition_lets_a_request_bypass_a_guard() {
    try_trees(true).await;
}

async fn try_trees(has_conditions: bool) {
    let site = site();
    let (mut fallbacks, mut odd_files, mut refused) = (0, 0, 0);
    for seed in seeds(scaled(500)) {
        let (rng, trail) = (&mut Rng::with_seed(seed), Trail::default());
        let builder = Router::builder().trailing_slash(pick(rng, &MODES)).fix_path(rng.bool());
        let (site, guards) = (site.path(), BTreeMap::new());
        let mut trees = Trees { rng, site, trail: trail.clone(), ids: 0, has_conditions, guards };
        let Ok(router) = builder.build(trees.group(Vec::new(), false, 0)) else { continue };

        for _ in 0..80 {
            let (path, host) = (spelling(trees.rng), pick(trees.rng, &HOSTS));
            let mut sent = if has_conditions { Sent::random(trees.rng) } else { Sent::default() };
            sent.headers.retain(|it| it.0 != "host");
            sent.headers.push(("host", host.into()));
            let get = async |path: &str| {
                send(&router, request(&format!("GET {path}{}", sent.query), &sent.lines(), ()))
                    .await
            };
            trail.take();
            let (reply, context) = (get(&path).await, format!("seed {seed}: {path} with {sent:?}"));
            refused += usize::from(reply.status == 400);

            if let Some(guards) = trees.guards.get(&reply.text) {
                let passed =
                    Vec::from_iter(trail.take().into_iter().filter(|it| guards.contains(it)));
                assert_eq!(&passed, guards, "{context}");
                fallbacks += 1;
            }
            // A file is served only by a server that its plain spelling leads to as well.
            if let (Some(name), Some(prefix)) =
                (reply.text.strip_prefix("file "), reply.header("prefix"))
            {
                let plain = format!("{prefix}/{name}");
                assert_eq!(get(&plain).await.header("server"), reply.header("server"), "{context}");
                odd_files += usize::from(plain != path);
            }
        }
    }
    assert!(
        fallbacks > scaled(1000) && odd_files > scaled(300) && refused > scaled(300),
        "{fallbacks} {odd_files} {refused}"
    );
}

#[tokio::test]
async fn a_prefix_that_axum_stripped_makes_no_path_ambiguous() {
    let inner = build(Group::new().get("/docs/{*page}", echo));
    let between = axum::Router::new().nest_service("/old", inner);
    let router = build(Group::new().get("/docs/{*page}", echo).fallback_service(between));
    assert_eq!(call(&router, "GET /old/docs/a%2Fb").await.pair(), (200, "/docs/{*page} page=a/b"));
}
