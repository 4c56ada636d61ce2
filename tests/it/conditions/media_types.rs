//! `accepts` and `content_type`, and their 406 and 415.

use tower_trie::{Group, Rejection, Route, Router, When, problem_json};

use crate::support::*;

/// Each route of `/r` answers with its type. An empty one is the default.
fn offering(types: &[&'static str]) -> Router {
    let route = |&it: &&'static str| match it {
        "" => Route::get("/r", says("default")),
        _ => Route::get("/r", says(it)).when(When::accepts(it)),
    };
    build(types.iter().map(route).fold(Group::new(), Group::route))
}

async fn chosen(router: &Router, lines: &[&str]) -> String {
    let headers = Vec::from_iter(lines.iter().map(|it| ("accept", *it)));
    let reply = send(router, request("GET /r", &headers, ())).await;
    if reply.status == 200 { reply.text } else { reply.status.as_str().into() }
}

#[tokio::test]
async fn accepts_chooses_the_type_that_the_client_prefers() {
    const CSV: &str = "text/csv";
    const JSON: &str = "application/json";
    let (strict, lenient) = (offering(&[CSV, JSON]), offering(&[CSV, JSON, ""]));
    for (lines, without_default, with_default) in [
        (&["text/csv"][..], CSV, CSV),
        (&["TEXT/Csv ; charset=utf-8"], CSV, CSV),
        (&["text/csv;q=0.5, application/json;q=0.4"], CSV, CSV),
        (&["text/csv;Q=0.3", "application/json;q=0.4"], JSON, JSON),
        (&["text/*"], CSV, CSV),
        (&["application/*, text/csv"], CSV, CSV),
        (&["text/csv, application/json"], CSV, CSV),
        (&["text/csv, */*"], CSV, CSV),
        (&["text/csv;q=0.001"], CSV, CSV),
        (&["text/csv;q=0.0001"], CSV, CSV),
        (&["text/csv;q=1.000, application/json;q=0.999"], CSV, CSV),
        (&[], JSON, "default"),
        (&["*/*"], JSON, "default"),
        (&["text/html, application/xml;q=0.9, */*;q=0.8"], JSON, "default"),
        (&["text/html, image/gif, *; q=.2, */*; q=.2"], JSON, "default"),
        (&["*/*, application/json;q=0"], CSV, "default"),
        (&["*/*, application/json;q=0.1"], CSV, "default"),
        (&["text/*, text/csv;q=0"], "406", "default"),
        (&["text/*;q=0, text/csv"], CSV, CSV),
        (&["*/*;q=0"], "406", "default"),
        (&["image/png"], "406", "default"),
        (&["text/csv2, xtext/csv"], "406", "default"),
        // Commas and weights in quotes are text.
        (&[r#"image/png;a="x, text/csv;b=\", text/csv""#], "406", "default"),
        (&[r#"text/csv;a=";q=0", application/json;q=0.5"#], CSV, CSV),
        // What is no range is skipped, and a header with nothing else is as good as none.
        (
            &[",, csv, */csv, text/csv;q=2, text/csv;q=x, text/csv;q=, application/json;q=0.1"],
            JSON,
            JSON,
        ),
        (&["text/csv;q=1.1, text/csv;q=-1, text/csv;q=0.5x, image/png"], "406", "default"),
        (&["", "nonsense; \u{e9}\""], JSON, "default"),
    ] {
        assert_eq!(chosen(&strict, lines).await, without_default, "{lines:?}");
        assert_eq!(chosen(&lenient, lines).await, with_default, "{lines:?}");
    }
}

/// The header is the example of RFC 9110, 12.5.1, and the last weight is that of its erratum 7138.
#[tokio::test]
async fn the_most_specific_range_gives_the_weight() {
    let accept = "text/*;q=0.3, text/plain;q=0.7, text/plain;format=flowed, \
                  text/plain;format=fixed;q=0.4, */*;q=0.5";
    for (offered, weight) in [
        ("text/plain;format=flowed", 1000),
        ("text/plain", 700),
        ("text/html", 300),
        ("image/jpeg", 500),
        ("text/plain;format=fixed", 400),
        ("text/html;level=3", 300),
    ] {
        let router = offering(&[offered, "a/rival"]);
        for (rival, winner) in [(weight - 1, offered), (1000.min(weight + 1), "a/rival")] {
            let rival = format!("a/rival;q={}.{:03}", rival / 1000, rival % 1000);
            let winner = if weight == 1000 { offered } else { winner };
            assert_eq!(chosen(&router, &[accept, &rival]).await, winner, "{offered} {rival}");
        }
    }
}

#[tokio::test]
async fn a_parameter_counts_if_the_condition_names_it() {
    let (one, two) = ("a/b+json; version=1", "a/b+json; version=2");
    let (versions, with_plain) = (offering(&[one, two]), offering(&[one, two, "a/b+json"]));
    for (accept, expected, or_else) in [
        ("a/b+json;version=2", two, two),
        ("a/b+json; charset=utf-8; VERSION=\"2\"", two, two),
        ("a/b+json", one, "a/b+json"),
        ("a/b+json;version=3", "406", "a/b+json"),
        ("a/b+json, a/b+json;version=1;q=0", two, "a/b+json"),
    ] {
        assert_eq!(chosen(&versions, &[accept]).await, expected, "{accept}");
        assert_eq!(chosen(&with_plain, &[accept]).await, or_else, "{accept}");
    }
}

#[tokio::test]
async fn the_narrowest_content_type_takes_a_body() {
    let types =
        ["text/*", "text/plain", "text/plain;b=2", "text/plain;a=1;b=2", r#"a/b;c="x; \"y""#];
    let route = |it| Route::post("/in", says(it)).when(When::content_type(it));
    let router = build(types.map(route).into_iter().fold(Group::new(), Group::route));
    for (sent, expected) in [
        ("text/csv", Some(0)),
        ("Text/PLAIN ; charset=utf-8", Some(1)),
        ("text/plain;a=1;broken", Some(1)),
        ("text/plain; B=\"2\"", Some(2)),
        ("text/plain;b=2;z=0;a=1", Some(3)),
        (r#"a/b; c="X; \"\y""#, Some(4)),
        ("a/b", None),
        ("*/*", None),
        ("text", None),
        ("text/plain, a/b", None),
        ("", None),
    ] {
        let reply = send(&router, request("POST /in", &[("content-type", sent)], ())).await;
        match expected {
            Some(index) => assert_eq!(reply.pair(), (200, types[index]), "{sent}"),
            None => assert_eq!(reply.status, 415, "{sent}"),
        }
    }
    assert_eq!(call(&router, "POST /in").await.status, 415);
}

#[tokio::test]
async fn a_406_or_415_passes_the_groups_layers_and_gets_the_format() {
    let trail = Trail::default();
    let route = |takes, gives| {
        let route = Route::post("/in", echo).layer(trail.layer("own"));
        route.when(When::content_type(takes)).when(When::accepts(gives))
    };
    let api = Group::new().layer(trail.layer("api")).fallback(says("fallback")).get("/in", echo);
    let api = api.route(route("text/csv", "text/html")).route(route("a/b", "a/c"));
    let app = |api| build(Group::new().layer(trail.layer("root")).nest("/api", api));
    let kinds =
        app(api.clone().format_errors(|it: &Rejection| (it.status(), format!("{:?}", it.kind()))));
    let (plain, json) = (app(api.clone()), app(api.format_errors(problem_json)));
    for (sent, status, kind, text) in [
        ("text/csv", 406, "NotAcceptable", "`Accept` must allow one of these: text/html"),
        ("x/y", 415, "MediaType", "`Content-Type` must be one of these: a/b, text/csv"),
    ] {
        for line in ["POST /api/in", "POST /api/in/"] {
            let ask = || request(line, &[("content-type", sent), ("accept", "a/c")], ());
            trail.take();
            assert_eq!(send(&plain, ask()).await.pair(), (status, &*format!("{text}\n")));
            assert_eq!(trail.take(), ["root", "api"]);
            assert_eq!(send(&kinds, ask()).await.pair(), (status, kind));
            let reply = send(&json, ask()).await;
            assert_eq!(reply.header("content-type"), Some("application/problem+json"));
            assert_eq!(reply.header("accept"), (status == 415).then_some("a/b, text/csv"));
            assert_eq!(reply.vary(), ["accept", "content-type"]);
        }
    }
}

#[tokio::test]
async fn if_more_than_the_media_type_is_wrong_the_other_routes_respond() {
    let json = || When::content_type("application/json");
    let router = build(
        Group::new()
            .route(Route::post("/hook", echo).when(json()).when(When::has_header("event")))
            .route(Route::post("/items", echo).when(json()))
            .get("/items", echo)
            .route(Route::put("/files/new", echo).when(json()))
            .put("/files/{name}", echo)
            .merge(Group::new().when(json()).mount("/rpc", build(Group::new())))
            .merge(Group::new().when(json()).mount("/", build(Group::new()))),
    );
    for (line, headers, status) in [
        ("POST /hook", &[][..], 404),
        ("POST /hook", &[("event", "push")], 415),
        ("PUT /items", &[], 405),
        ("PUT /files/new", &[], 200),
        ("POST /rpc/call", &[], 415),
        ("POST /typo", &[], 404),
    ] {
        assert_eq!(send(&router, request(line, headers, ())).await.status, status, "{line}");
    }
}

/// The walk offers the one leaf at each of 20,000 offsets. Reading the header each time would never end.
#[tokio::test]
async fn a_long_accept_is_read_once_however_often_its_route_is_offered() {
    let route = Route::get("/{*a}/x/{*b}", says("csv")).when(When::accepts("text/csv"));
    let router = build(Group::new().route(route));
    let (line, long) =
        (format!("GET {}", "/x".repeat(20_000)), "a/b;c=\"d\";q=0.5,".repeat(50_000));
    assert_eq!(send(&router, request(&line, &[("accept", &long)], ())).await.status, 406);
    let reply = send(&router, request(&line, &[("accept", &(long + "text/csv"))], ())).await;
    assert_eq!(reply.pair(), (200, "csv"));
}

#[tokio::test]
async fn a_content_type_beats_the_sibling_that_takes_any_content_type() {
    let json = Route::post("/in", says("json")).when(When::content_type("application/json"));
    let group = Group::new().when(When::has_header("content-type"));
    let router = build(Group::new().merge(group.route(json).post("/in", says("other"))));
    let reply = send(&router, request("POST /in", &[("content-type", "application/json")], ()));
    assert_eq!(reply.await.text, "json");
}

#[tokio::test]
async fn a_route_may_narrow_its_groups_accepts_by_a_parameter() {
    let new = Route::get("/r", says("new")).when(When::accepts("application/json; version=2"));
    let group = Group::new().when(When::accepts("application/json"));
    let router = build(Group::new().merge(group.route(new).get("/r", says("old"))));
    let reply = send(&router, request("GET /r", &[("accept", "application/json; version=2")], ()));
    assert_eq!(reply.await.text, "new");
}

#[tokio::test]
async fn a_406_does_not_go_to_the_group_with_fewer_conditions() {
    let trail = Trail::default();
    let json = Group::new().layer(trail.layer("json")).when(When::accepts("application/json"));
    let csv = Route::get("/r", echo).when(When::accepts("text/csv"));
    let csv = Group::new().layer(trail.layer("csv")).route(csv);
    let router = build(Group::new().merge(json.get("/r", echo)).merge(csv));
    assert_eq!(send(&router, request("GET /r", &[("accept", "a/b")], ())).await.status, 406);
    assert_eq!(trail.take(), [""; 0]);
}

#[tokio::test]
async fn a_404_passes_the_layers_of_the_group_whose_type_the_client_prefers() {
    let trail = Trail::default();
    let version = |it| Group::new().layer(trail.layer(it)).when(When::accepts(it)).get("/r", echo);
    let router = build(Group::new().nest("/a", version("a/v1")).nest("/a", version("a/v2")));
    for line in ["GET /a/r", "GET /a/typo", "PUT /a/r"] {
        send(&router, request(line, &[("accept", "a/v1;q=0.5, a/v2")], ())).await;
        let seen = trail.take().concat();
        assert!(seen.contains("a/v2") && !seen.contains("a/v1"), "{line}: {seen}");
    }
}
