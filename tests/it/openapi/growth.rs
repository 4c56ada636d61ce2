//! Making the document takes work in proportion to the number of routes.

use tower_trie::openapi::{Doc, Info, described};
use tower_trie::typed::Path;
use tower_trie::{Group, Route, When};

use crate::support::alloc::allocations;
use crate::support::build;

/// Allocations stand for time here, since they are the same at each run.
#[test]
fn ten_times_the_routes_take_about_ten_times_the_allocations() {
    fn route(path: &str) -> Route {
        Route::get(path, described(async |_: Path<u8>| "a"))
    }
    let kinds: [fn(usize) -> Group; 5] = [
        |n| Group::new().route(route(&format!("/{n}/{{id:u64}}"))),
        |n| Group::new().route(route("/{id}").when(When::header("version", n.to_string()))),
        |n| Group::new().route(route("/{id:u64}").when(When::query("version", n.to_string()))),
        |n| Group::new().host(format!("h{n}.test")).route(route("/{id:u64}")),
        |n| {
            Group::new()
                .host(format!("h{n}.test"))
                .route(route("/{id}").data(Doc::new().summary(n.to_string())))
        },
    ];
    for (index, kind) in kinds.into_iter().enumerate() {
        let [few, many] = [50, 500].map(|count| {
            let router = build((0..count).map(kind).fold(Group::new(), Group::merge));
            allocations(|| router.openapi(Info::new("Test", "1"))).0
        });
        assert!(many < 13 * few, "kind {index}: {few} and {many}");
    }
}
