//! A route has one label, with its mounts, wherever it is named.

use std::sync::{Arc, OnceLock};

use axum::extract::MatchedPath;
use tower::{ServiceExt, service_fn};
use tower_trie::middleware::{defaults, metrics};
use tower_trie::{Group, Request, Router};

use crate::support::logs::Logs;
use crate::support::recorder::Recorder;
use crate::support::*;

fn series(recorder: &Recorder) -> Vec<String> {
    let shown = recorder.render();
    let labels = shown.lines().filter_map(|it| it.strip_prefix("http_requests_total{"));
    labels.filter_map(|it| Some(it.split('"').nth(3)?.to_owned())).collect()
}

#[tokio::test]
async fn metrics_the_span_and_matched_path_agree_through_any_mounts() {
    let shows = || tower_trie::axum::handler(async |it: MatchedPath| it.as_str().to_owned(), ());
    let group = Group::new().layer(metrics()).layer(defaults());
    let inner =
        build(group.get("/", shows()).get("/u/{id:u64}", shows()).get("/f/{*all}", shows()));
    let (logs, mut random) = (Logs::capture(), fastrand::Rng::with_seed(1));
    for _ in 0..100 {
        let routes = [("/", "/"), ("/u/{id:u64}", "/u/7"), ("/f/{*all}", "/f/a/b")];
        let (mut label, mut path): (String, String) =
            random.choice(routes).map(|it| (it.0.into(), it.1.into())).unwrap();
        let mut router = inner.clone();
        for depth in 0..random.usize(..5) {
            let (mount, sent) = (format!("/m{depth}/{{p{depth}}}"), format!("/m{depth}/x"));
            let kind = random.usize(..4);
            router = build(match kind {
                0 => Group::new().mount("/", router),
                1 => Group::new().mount(&mount, router),
                2 => Group::new().nest(&mount, Group::new().mount("/", router)),
                _ => Group::new().mount("/", axum::Router::new().nest_service(&mount, router)),
            });
            if kind > 0 {
                (label, path) = (format!("{mount}{label}"), format!("{sent}{path}"));
            }
        }
        let recorder = Recorder::default();
        let _installed = metrics::set_default_local_recorder(&recorder);
        assert_eq!(call(&router, &format!("GET {path}")).await.text, label);
        assert!(logs.take().contains(&format!("http.route={label:?}")), "{label}");
        assert_eq!(series(&recorder), [label]);
    }
}

#[tokio::test]
async fn two_mounts_are_two_series_and_a_router_inside_itself_has_few() {
    let recorder = Recorder::default();
    let _installed = metrics::set_default_local_recorder(&recorder);
    let inner = build(Group::new().layer(metrics()).get("/x", echo));
    let itself = Arc::new(OnceLock::<Router>::new());
    let root = itself.clone();
    let again = service_fn(move |req: Request| root.get().unwrap().clone().oneshot(req));
    let group = Group::new().mount("/a", inner.clone()).mount("/b", inner).mount("/again", again);
    let router = itself.get_or_init(|| build(group));
    for path in ["a", "b"] {
        call(router, &format!("GET /{path}/x")).await;
    }
    let mut seen = series(&recorder);
    seen.sort();
    assert_eq!(seen, ["/a/x", "/b/x"]);

    for depth in 0..30 {
        assert_eq!(call(router, &format!("GET {}/a/x", "/again".repeat(depth))).await.status, 200);
    }
    assert_eq!(series(&recorder).len(), 10);
}
