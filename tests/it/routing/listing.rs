//! The table of routes, the tree, and the route in a response.

use serde_json::json;
use tower::ServiceExt;
use tower::layer::util::Identity;
use tower_http::cors::CorsLayer;
use tower_trie::middleware::after;
use tower_trie::{Group, Response, ResponseExt, Route, Router};

use crate::support::*;

struct Db;

const LINE: u32 = line!() + 4;

#[rustfmt::skip]
fn app() -> Group {
    let users = Group::new().route(Route::get("/{id:u64}", echo).name("show")).post("/me", echo).fallback(echo);
    let login = Route::any("/login", echo).without_layer("auth");
    let files = Group::new().host("cdn.test").mount("/files", build(Group::new()));
    Group::new().layer(CorsLayer::new()).layer_named("auth", Identity::new()).nest("/users", users.name("users.").data(Db)).route(login).merge(files)
}

#[test]
fn the_listing_can_find_the_routes_that_have_no_auth_layer() {
    let router = build(app());
    let open = router.routes().filter(|route| route.layers().all(|layer| layer != "auth"));
    assert_eq!(Vec::from_iter(open.map(|route| route.pattern())), ["/login"]);
}

#[test]
fn the_routes_print_as_an_aligned_table() {
    let expected = format!(
        "\
METHOD  HOST      PATTERN          NAME        HANDLER  LAYERS            DATA  DECLARED
ANY               /login                       echo     CorsLayer               {file}:{}
POST              /users/me                    echo     CorsLayer > auth  Db    {file}:{LINE}
GET               /users/{{id:u64}}  users.show  echo     CorsLayer > auth  Db    {file}:{LINE}
MOUNT   cdn.test  /files                       Router   CorsLayer > auth        {file}:{}
",
        LINE + 1,
        LINE + 2,
        file = file!(),
    );
    assert_eq!(build(app()).routes().to_string(), expected);
}

#[test]
fn the_routes_serialize() {
    let listed = serde_json::to_value(build(app()).routes()).unwrap();
    let expected = json!({
        "method": "GET", "host": null, "pattern": "/users/{id:u64}", "mount": false, "name": "users.show",
        "handler": concat!(env!("CARGO_CRATE_NAME"), "::support::echo"), "layers": ["CorsLayer", "auth"], "data": [format!("{}::Db", module_path!())],
        "file": file!(), "line": LINE,
    });
    assert_eq!((listed.as_array().unwrap().len(), &listed[2]), (4, &expected));
}

#[test]
fn the_trie_prints_as_a_tree() {
    let expected = "\
cdn.test
└─ /files  MOUNT
   └─ /{*}  MOUNT
(any host)
├─ /login  ANY
└─ /users
   ├─ /me  POST
   ├─ /{:u64}  GET
   └─ /...  fallback
";
    assert_eq!(build(app()).tree().to_string(), expected);
}

#[tokio::test]
async fn a_response_names_its_route_and_a_404_names_none() {
    let trail = Trail::default();
    let seen = trail.clone();
    let label =
        |response: &Response| response.route().map_or("none", |route| route.pattern()).to_owned();
    let early = Router::builder().before_routing(after(async move |response| {
        seen.push(label(&response));
        response
    }));
    let (early, outside) = (
        early.build(app()).unwrap(),
        Router::builder().route_in_response(true).build(app()).unwrap(),
    );
    for (line, expected) in [
        ("GET /users/7", "/users/{id:u64}"),
        ("GET /users/7/", "/users/{id:u64}"),
        ("GET /users/x", "none"),
        ("PUT /users/7", "none"),
        ("GET /x", "none"),
    ] {
        assert_eq!(trail.of(&early, line).await, [expected]);
        assert_eq!(
            label(&outside.clone().oneshot(request(line, &[], ())).await.unwrap()),
            expected
        );
    }
}

#[test]
fn a_match_shows_its_route_and_values() {
    let router = build(Group::new().get("/u/{id}", echo));
    let shown = format!("{:?}", router.lookup(&http::Method::GET, "/u/7").unwrap());
    assert!(shown.contains("/u/{id}") && shown.contains(r#"[("id", "7")]"#), "{shown}");
}
