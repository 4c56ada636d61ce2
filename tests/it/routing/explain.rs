//! `Router::explain` tells where a request goes, and why the routes near it do not match.

use fastrand::Rng;
use tower_trie::{Group, Route, Router, TrailingSlash, When};

use crate::support::random::{self, METHODS, MODES, pick, seeds};
use crate::support::spec::observe;
use crate::support::*;

fn explain(router: &Router, line: &str) -> String {
    router.explain(&request(line, &[], ()))
}

#[test]
fn a_match_names_the_route_and_its_layers_and_runs_neither() {
    let trail = Trail::default();
    let record = trail.clone();
    let (line, route) = (line!(), Route::get("/{id}", async move || record.push("handler")));
    let users = Group::new().route(route.layer_named("inner", trail.layer("inner")));
    let app = Group::new().layer_named("outer", trail.layer("outer")).nest("/users", users);
    let router = Router::builder().before_routing(trail.layer("before")).build(app).unwrap();
    let route = format!("GET /users/7: the route GET /users/{{id}} at {}:{line}:", file!());
    assert_says(
        &explain(&router, "GET /users/7"),
        &[&route, "layers: outer > inner\n", "`before_routing`"],
    );
    assert_eq!(trail.take(), [""; 0]);
}

#[tokio::test]
async fn a_miss_names_the_nearest_routes_in_order_and_the_client_sees_none_of_it() {
    let app = Group::new()
        .delete("/users/{id:u64}", echo)
        .get("/users/{id:u64}", echo)
        .get("/orders/{id}/items", echo)
        .layer_each(|_| Trail::default().layer("only for routes"));
    let router = build(app);
    let at = Vec::from_iter(router.routes().map(|route| route.location()));
    let constraint = "`id` is \"ada\", which fails the constraint `u64`";
    let expected = format!(
        "GET /users/ada: 404
  layers: none
  nearest routes:
    GET /users/{{id:u64}} at {}
      {constraint}
    DELETE /users/{{id:u64}} at {}
      {constraint}
      the method is GET, not DELETE
",
        at[2], at[1]
    );
    assert_eq!(explain(&router, "GET /users/ada"), expected);
    assert_eq!(call(&router, "GET /users/ada").await.pair(), (404, ""));
    assert_says(&explain(&router, "GET /nothing/like/it/here"), &["no route is near"]);
}

#[test]
fn each_kind_of_mismatch_has_its_reason() {
    let app = Group::new()
        .post("/notes", echo)
        .get("/files/{name}.{kind:lang}", echo)
        .get("/{org}/members/{id:u64}", echo)
        .get("/docs/", echo)
        .route(Route::get("/beta", echo).when(When::has_query("q")).when(When::header("v", "2")))
        .merge(Group::new().host("api.test").get("/status", echo));
    let builder = Router::builder().constraint("lang", |value| value == "en");
    let strict = builder.trailing_slash(TrailingSlash::Strict).build(app).unwrap();
    let cases: [(&str, &[&str]); 8] = [
        ("GET /notes", &[": 405", "the method is GET, not POST"]),
        ("GET /files/a.d%20e", &["`kind` is \"d e\", which fails the constraint `lang`"]),
        ("GET /beta?q", &[": 404", "the condition `header v=2` does not hold"]),
        ("GET http://www.test/status", &["the host is www.test, not api.test"]),
        ("POST /notes/", &[": 404", "the path has a trailing slash"]),
        ("GET /docs", &[": 404", "the path has no trailing slash"]),
        ("GET /acme/member/x", &["the path has `member` in place of `members`", "`id` is \"x\""]),
        ("GET /a/../b", &[": 400, because the path has a `.` or `..` segment"]),
    ];
    for (line, parts) in cases {
        assert_says(&explain(&strict, line), parts);
    }
    assert_eq!(explain(&strict, "GET /beta?q").matches("does not hold").count(), 1);
}

#[test]
fn a_redirect_names_the_route_that_it_leads_to_and_blames_no_group() {
    let admin = Group::new().layer(Trail::default().layer("")).get("/stats", echo);
    let app = Group::new().get("/admin/login", echo).nest("/admin", admin);
    let router = Router::builder().fix_path(true).build(app).unwrap();
    for line in ["GET /admin/login/", "GET /ADMIN/LOGIN", "GET /a/../admin/login"] {
        let text = explain(&router, line);
        assert_says(&text, &[": 308 to `", "for the route GET /admin/login at"]);
        assert!(!text.contains("owns") && !text.contains("near"), "{text}");
    }
}

#[test]
fn a_preflight_is_explained_as_the_request_that_it_asks_about() {
    let mobile = When::custom("mobile", |_| panic!("the router never calls this for a preflight"));
    let router = build(Group::new().route(Route::put("/notes", echo).when(mobile)));
    let asking_about = |method| {
        let headers = [("access-control-request-method", method)];
        router.explain(&request("OPTIONS /notes", &headers, ()))
    };
    assert_says(&asking_about("PUT"), &["OPTIONS /notes: 204", "for the route PUT /notes"]);
    assert_says(&asking_about("POST"), &["OPTIONS /notes: 204", "the method is POST, not PUT"]);
}

#[tokio::test]
async fn the_conditions_after_one_that_fails_are_not_called() {
    let is_two = When::custom("two", |head| head.header("v").unwrap() == "2");
    let route = Route::get("/", echo).when(When::has_header("v")).when(is_two);
    let router = build(Group::new().route(route));
    assert_eq!(call(&router, "GET /").await.status, 404);
    assert_says(&explain(&router, "GET /"), &[": 404", "does not hold"]);
}

#[test]
fn a_group_that_owns_the_prefix_is_named_with_the_fallback() {
    let admin = Group::new().layer_named("auth", Trail::default().layer("")).get("/stats", echo);
    let app = Group::new().get("/{*page}", echo).nest("/api", Group::new().fallback(echo));
    let router = build(app.nest("/admin", admin));
    assert_says(
        &explain(&router, "GET /admin/typo"),
        &[
            ": 404",
            "layers: auth",
            "GET /{*page} at",
            "the group /admin at",
            "has layers, so it owns",
        ],
    );
    assert_says(
        &explain(&router, "GET /api/typo"),
        &[": the fallback of /api at", "the group /api at", "has a fallback, so it owns"],
    );
}

#[test]
fn a_mount_says_which_path_its_service_gets() {
    let router = build(Group::new().mount("/v1", build(Group::new())));
    assert_says(&explain(&router, "GET /v1/typo"), &["the route MOUNT /v1 at", "the path `/typo`"]);
    assert_says(&explain(&router, "GET /v2/typo"), &["the path has `v2` in place of `v1`"]);
}

#[tokio::test]
async fn the_outcome_is_the_real_one_and_every_nearest_route_has_a_reason() {
    let mut with_nearest = 0;
    for seed in seeds(scaled(500)) {
        let rng = &mut Rng::with_seed(seed);
        let spec = if rng.bool() { random::table(rng) } else { random::choosy_table(rng) };
        let builder = Router::builder().trailing_slash(pick(rng, &MODES));
        let Ok(router) = builder.build(spec.group()) else { continue };
        for _ in 0..20 {
            let path = if rng.bool() { random::path(rng) } else { random::short_path(rng) };
            let method = pick(rng, &METHODS);
            let text = explain(&router, &format!("{method} {path}"));
            let seen = observe(&router, method, &path, None).await;
            let outcome = match seen.handler {
                Some(handler) if handler.starts_with("FALLBACK") => "the fallback of".into(),
                Some(route) => format!("the route {route} at"),
                None => seen.status.to_string(),
            };
            assert!(
                text.starts_with(&format!("{method} {path}: {outcome}")),
                "seed {seed}: {text}"
            );
            let lines = Vec::from_iter(text.lines().chain([""]));
            let indent = |line: &str| line.len() - line.trim_start().len();
            for pair in lines.windows(2).filter(|pair| indent(pair[0]) == 4) {
                assert_eq!(indent(pair[1]), 6, "seed {seed}: {text}\n{}", router.tree());
                with_nearest += 1;
            }
        }
    }
    assert!(with_nearest > scaled(500), "{with_nearest}");
}

#[test]
fn unusual_targets_and_the_longest_patterns_are_explained() {
    let params = String::from_iter((0..32).map(|index| format!("/{{p{index}:u64}}")));
    let router = build(Group::new().mount(format!("/users{params}"), build(Group::new())));
    let text = explain(&router, &format!("GET /user{}/x/rest", "/7".repeat(31)));
    assert_says(&text, &["`user` in place of `users`", "`p31` is \"x\""]);
    assert_says(&explain(&router, "OPTIONS *"), &[": 204"]);
    assert_says(&explain(&router, "CONNECT a.test:443"), &[": 404"]);
    assert_says(
        &explain(&router, &format!("GET {}", "/%FF".repeat(16_000))),
        &["no route is near"],
    );
}
