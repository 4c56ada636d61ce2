//! Following what an error says gives the route that was meant.

use http::Method;
use tower_trie::{Action, Group, Request, RequestExt, Resource, Route, Router};

use crate::support::*;

/// Puts the first thing that `said` tells to write in the place of the last segment.
fn follow(pattern: &str, said: &str, path: &str) -> String {
    let advised = said
        .split_once("write `")
        .unwrap_or_else(|| panic!("{pattern}: {said}"))
        .1
        .split('`')
        .next()
        .unwrap();
    let router = build(Group::new().get(format!("/a/{advised}"), echo));
    let found = router.lookup(&Method::GET, &format!("/a/{path}")).map(|it| {
        Vec::from_iter(it.params().map(|(name, value)| format!("{name}={value}"))).join(" ")
    });
    found.unwrap_or_else(|| panic!("{pattern}: {advised} misses {path}"))
}

#[cfg(feature = "full")]
#[test]
fn the_advice_of_an_error_gives_the_route_that_was_meant() {
    for (segment, path, expected) in [
        (":p1-:p2", "x-y", "p1=x p2=y"),
        (":name.:ext", "x.y", "name=x ext=y"),
        (":user-id.json", "7.json", "user-id=7"),
        (":id:cancel", "7:cancel", "id=7"),
        (":id:u64", "7", "id=7"),
        (r":id(\d+)", "7", "id=7"),
        (":id<int>?", "7", "id=7"),
        ("<id>", "7", "id=7"),
        ("<int:id>", "7", "id=7"),
        ("<path:p>", "x/y", "p=x/y"),
        ("<p..>", "x/y", "p=x/y"),
        ("{p...}", "x/y", "p=x/y"),
        ("{*p}.json", "x/y.json", "p=x/y.json"),
        ("v{*p}+1", "vx/y+1", "p=vx/y+1"),
        ("*p.json", "x/y.json", "p=x/y.json"),
        ("*.js", "x/y.js", "rest=x/y.js"),
        ("{*p?}", "", "p="),
        ("{*p:}", "x/y", "p=x/y"),
    ] {
        let error = build_error(Group::new().get(format!("/a/{segment}"), echo));
        assert_eq!(follow(segment, &error, path), expected, "{error}");
    }
}

#[cfg(feature = "full")]
#[test]
fn another_routers_spelling_is_a_build_error_with_advice_that_is_right() {
    for (segment, path, expected) in [
        ("user_:name", "user_x", "name=x"),
        ("v:version", "v2", "version=2"),
        ("@:a-:b", "@x-y", "a=x b=y"),
        ("api*", "api/x/y", "rest=x/y"),
        ("src*file", "src/x", "file=x"),
        ("{q:.*}", "x/y", "q=x/y"),
        ("{q:(.+)}", "x/y", "q=x/y"),
    ] {
        let line = line!() + 1;
        let inner = Group::new().get(format!("/{segment}"), echo);
        let error = build_error(Group::new().nest("/a", inner));
        assert!(
            error.contains("has 1 problem:")
                && error.contains(&format!("build_error_advice.rs:{line}:")),
            "{error}"
        );
        assert_eq!(follow(segment, &error, path), expected, "{error}");
    }
    let inner = Group::new().get("/x", echo).nest("/y", Group::new().get("", echo));
    assert!(build_error(Group::new().nest("/t_:id", inner)).contains("has 1 problem:"));
    let dotted = Resource::new("photos.comments", "comment").index(echo);
    let error = build_error(Group::new().resource(dotted));
    assert!(error.contains(r#"Resource::new("photos", ..).nest(Resource::new("comments", ..))"#));

    for fair in [
        "/v1/books:batchGet",
        "/{id}:cancel",
        "/user_%3Aname",
        "/api%2A",
        "/{q:[^/]+}",
        "/{q:[a-z/]+}",
        "/{*q:.*}",
        "/12:30",
    ] {
        build(Group::new().get(fair, echo));
    }
}

#[tokio::test]
async fn urls_omit_empty_values_and_take_their_host_from_the_builder() {
    let link = async |req: Request| req.absolute_url("https", "a", []);
    let archive = || Group::new().route(Route::get("/a/{y?}/{m?}", link).name("a"));
    let group = archive().mount("/m", build(archive()));
    let router = Router::builder().public_host("example.com:8443").build(group).unwrap();
    assert_eq!(router.url("a", [("y", "7"), ("m", "")]).unwrap(), "/a/7");
    assert_eq!(router.url("a", [("y", ""), ("m", "")]).unwrap(), "/a");
    assert!(
        router.url("a", [("y", ""), ("m", "7")]).unwrap_err().to_string().contains("`y` has none")
    );
    for path in ["/a", "/m/a"] {
        let reply =
            send(&router, request(&format!("GET {path}"), &[("host", "other.test:1")], ())).await;
        assert_eq!(reply.text, format!("https://example.com:8443{path}"));
    }
    assert!(
        build(archive())
            .absolute_url("https", "a", [])
            .unwrap_err()
            .to_string()
            .contains("public_host")
    );
    for bad in ["https://example.com", "example.com/", "", "example.com:99999"] {
        assert!(Router::builder().public_host(bad).build(Group::new()).is_err(), "{bad}");
    }

    let photos = Resource::new("photos", "photo").index(echo).create(echo);
    let router =
        build(Group::new().resource(photos.for_actions([Action::Create], |it| it.name("build"))));
    assert_eq!(
        Vec::from_iter(router.routes().filter_map(|it| it.name())),
        ["photos.index", "photos.build"]
    );
}
