//! Any text is a pattern, a prefix, a host or a destination, or else a build error that quotes it.

use tower_trie::http::{Method, StatusCode};
use tower_trie::{Group, Route, Router};

/// The first line is the pattern, and the others are values for its parameters.
pub fn check(input: &str) {
    let mut lines = input.split('\n');
    let text = lines.next().unwrap_or_default();
    let route = |pattern: &str| Route::get(pattern, async || ()).name("it");
    for group in [
        Group::new().nest(text, Group::new().route(route("/x")).fallback(async || ())),
        Group::new().host(text).route(route("/")),
        Group::new().route(Route::redirect("/{a}", text, StatusCode::FOUND)),
    ] {
        match Router::builder().fix_path(true).build(group) {
            Ok(router) => assert!(!format!("{}{}", router.routes(), router.tree()).is_empty()),
            Err(error) => assert!(error.to_string().contains(text), "{error}"),
        }
    }

    let Ok(router) = Router::new(Group::new().route(route(text))) else { return };
    let values: Vec<_> = lines.filter_map(|line| line.split_once('=')).collect();
    if let Ok(url) = router.url("it", &values) {
        let path = url.split('?').next().unwrap_or_default();
        let found = router.lookup(&Method::GET, path).expect("a URL matches its route");
        for (name, value) in found.params() {
            assert_eq!(values.iter().find(|it| it.0 == name), Some(&(name, value)));
        }
    }
}
