//! The given tables.

use serde::Deserialize;
use tower_trie::{Group, Route, Router, TrailingSlash};

use crate::support::spec::{Seen, Spec, observe};
use crate::support::*;

#[derive(Deserialize)]
struct Case {
    name: String,
    trailing_slash: Option<String>,
    root: Spec,
    requests: Vec<Sample>,
}

#[derive(Deserialize)]
struct Sample {
    method: String,
    target: String,
    preflight: Option<String>,
    expect: Seen,
}

#[tokio::test]
async fn every_routing_case_gets_its_expected_response() {
    let cases: Vec<Case> = serde_json::from_str(include_str!("../../data/routing.json")).unwrap();
    assert_eq!(cases.len(), 14);
    for case in cases {
        let mode = match case.trailing_slash.as_deref() {
            Some("strict") => TrailingSlash::Strict,
            Some("ignore") => TrailingSlash::Ignore,
            _ => TrailingSlash::Redirect,
        };
        let router = Router::builder().trailing_slash(mode).build(case.root.group()).unwrap();
        for Sample { method, target, preflight, expect } in case.requests {
            let seen = observe(&router, &method, &target, preflight.as_deref()).await;
            assert_eq!(seen, expect, "{}: {method} {target}", case.name);
        }
    }
}

#[tokio::test]
async fn every_github_operation_reaches_its_own_route() {
    let routes = github().map(|(method, pattern, _)| Route::new(method, pattern, echo));
    let router = build(routes.fold(Group::new(), Group::route));
    assert_eq!(router.routes().len(), 1234);

    for (method, pattern, path) in github() {
        let found = router.lookup(&method, path).unwrap();
        assert_eq!((found.route().method(), found.route().pattern()), (Some(&method), pattern));

        let (mut filled, mut expected) = (pattern.to_owned(), pattern.to_owned());
        for (name, value) in found.params() {
            filled = filled.replace(&format!("{{{name}}}"), value);
            expected += &format!(" {name}={value}");
        }
        assert_eq!(filled, path);
        assert_eq!(call(&router, &format!("{method} {path}")).await.text, expected);
    }
}
