//! Routes that choose by header or query: their rank, mistakes, URLs and listing.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use http::{Method, StatusCode, Version};
use serde_json::json;
use tower_trie::middleware::{Next, before, from_fn};
use tower_trie::{Condition, Group, PeerAddr, Request, RequestExt, Route, Router, When};

use crate::support::*;

fn v2() -> When {
    When::header("api-version", "2")
}

const V2: &[(&str, &str)] = &[("api-version", "2")];

async fn text(router: &Router, line: &str, headers: &[(&str, &str)]) -> String {
    let reply = send(router, request(line, headers, ())).await;
    if reply.status == 200 { reply.text } else { reply.status.as_str().into() }
}

#[tokio::test]
async fn siblings_rank_by_headers_then_query_then_text() {
    let best_first = [
        "header a=1 and header b",
        "header a=1 and accepts text/csv",
        "header a=1 and query q",
        "header b",
        "header a=1",
        "header a",
        "custom b",
        "accepts text/csv",
        "query q and query r",
        "query q=1",
        "query q",
    ];
    for skipped in 0..=best_first.len() {
        let routes = best_first[skipped..].iter().map(|it| {
            it.split(" and ").map(when::parse).fold(Route::get("/", says(it)), Route::when)
        });
        let router = build(routes.fold(Group::new().get("/", says("plain")), Group::route));
        let headers = [("a", "1"), ("b", ""), ("accept", "text/csv")];
        assert_eq!(
            text(&router, "GET /?q=1&r", &headers).await,
            *best_first.get(skipped).unwrap_or(&"plain")
        );
    }
}

#[tokio::test]
async fn a_header_is_its_first_line_and_a_query_is_decoded_as_a_handler_reads_it() {
    let read = async |req: Request| {
        format!("{:?}", req.query::<Vec<(String, String)>>().unwrap().first().unwrap())
    };
    let router = build(
        Group::new()
            .route(Route::get("/h", says("yes")).when(When::header(http::header::FROM, "Zoë, b")))
            .route(Route::get("/q", read).when(When::query("a b", "é&+")))
            .route(Route::get("/empty", says("yes")).when(When::query("a", "")))
            .route(Route::get("/flag", says("yes")).when(When::has_query("a"))),
    );
    for (lines, expected) in [
        (&["Zoë, b", "x"][..], "yes"),
        (&["x", "Zoë, b"], "404"),
        (&["zoë, b"], "404"),
        (&["Zoë"], "404"),
    ] {
        let headers = Vec::from_iter(lines.iter().map(|it| ("From", *it)));
        assert_eq!(text(&router, "GET /h", &headers).await, expected, "{lines:?}");
    }
    for (target, expected) in [
        ("/q?a+b=%C3%A9%26%2B", r#"("a b", "é&+")"#),
        ("/q?&%61%20b=%c3%a9%26%2b&a+b=other", r#"("a b", "é&+")"#),
        ("/q?a+b=other&a+b=%C3%A9%26%2B", "404"),
        ("/q?a+b=%C3%A9%26+", "404"),
        ("/q?a+b=%E9%26%2B", "404"),
        ("/empty?a=", "yes"),
        ("/empty?a", "yes"),
        ("/empty?a=1", "404"),
        ("/flag?b&a=%FF", "yes"),
        ("/flag?A&aa&b=a", "404"),
    ] {
        assert_eq!(text(&router, &format!("GET {target}"), &[]).await, expected, "{target}");
    }
}

#[tokio::test]
async fn a_fallback_holds_its_prefix_only_while_its_conditions_do() {
    let site = || build(Group::new().fallback(says("site")));
    let new = || Group::new().when(v2()).get("/users", says("users")).fallback(says("unknown"));
    for old in [
        Group::new().mount("/", site()),
        Group::new().mount("/api", site()),
        Group::new().get("/api/{*page}", says("site")).get("/{page}", says("site")),
        Group::new().nest("/api", Group::new().fallback(says("site"))),
        Group::new().fallback(says("site")),
    ] {
        let router = build(old.nest("/api", new()).get("/api/old", says("old")));
        for (path, expected) in
            [("/api/users", "users"), ("/api/x", "unknown"), ("/api", "unknown")]
        {
            assert_eq!(text(&router, &format!("GET {path}"), V2).await, expected, "{path}");
            assert_eq!(text(&router, &format!("GET {path}"), &[]).await, "site", "{path}");
        }
        assert_eq!(text(&router, "GET /api/old", V2).await, "old");
    }
}

#[tokio::test]
async fn a_fallback_for_browsers_leaves_them_the_site_at_its_prefix() {
    let not_found = Group::new().when(When::accepts("text/html")).fallback(says("no such page"));
    let router = build(Group::new().merge(not_found).get("/{*page}", says("page")));
    assert_eq!(text(&router, "GET /about", &[("accept", "text/html,*/*;q=0.8")]).await, "page");
}

#[tokio::test]
async fn the_404s_and_405s_of_a_group_with_a_condition_pass_its_layers() {
    let api = |status| Group::new().layer(before(async move |_| Err(status))).get("/users", echo);
    let by_type = When::accepts("application/vnd.v2+json");
    for (condition, header) in [(v2(), V2[0]), (by_type, ("accept", "application/vnd.v2+json"))] {
        let new = api(StatusCode::FORBIDDEN).when(condition);
        let old = api(StatusCode::UNAUTHORIZED);
        let router = build(Group::new().nest("/api", old).nest("/api", new));
        for line in ["GET /api/users", "GET /api/typo", "PUT /api/users"] {
            assert_eq!(text(&router, line, &[("accept", "a/b")]).await, "401", "{line}");
            assert_eq!(text(&router, line, &[]).await, "401", "{line}");
            assert_eq!(text(&router, line, &[header]).await, "403", "{line}");
        }
    }
}

#[tokio::test]
async fn a_root_with_a_condition_is_a_404_for_other_requests() {
    let router = build(Group::new().when(v2()).get("/", says("home")).fallback(says("fallback")));
    for (line, expected) in
        [("GET /", "home"), ("GET /x", "fallback"), ("CONNECT a.test:1", "fallback")]
    {
        assert_eq!(text(&router, line, V2).await, expected);
        let reply = call(&router, line).await;
        assert_eq!((reply.status.as_u16(), reply.vary()), (404, vec!["api-version"]));
    }
}

#[tokio::test]
async fn a_custom_condition_sees_the_request_head_and_runs_once() {
    let calls = Arc::new(AtomicUsize::new(0));
    let counted = calls.clone();
    let first_time = When::custom("first time", move |head| {
        assert_eq!((head.method(), head.version()), (&Method::GET, Version::HTTP_11));
        assert_eq!(head.uri().query(), Some("q"));
        assert!(head.extensions().get::<PeerAddr>().is_some() && head.header("no name").is_none());
        counted.fetch_add(1, SeqCst) == 0
    });
    let inner = build(Group::new().get("/{*rest}", echo));
    let group = Group::new().when(first_time).get("/a", echo).mount("/m", inner).fallback(echo);
    let router = build(Group::new().merge(group));
    for (path, status) in [("/a", 200), ("/a/", 308), ("/x%2Fy", 200), ("/m/x%2Fy", 200)] {
        let mut request = request(&format!("GET {path}?q"), &[], ());
        request.extensions_mut().insert(PeerAddr(([127, 0, 0, 1], 1).into()));
        assert_eq!(send(&router, request).await.status, status, "{path}");
        assert_eq!(calls.swap(0, SeqCst), 1, "{path}");
    }
}

#[tokio::test]
async fn a_mounted_router_checks_an_ambiguous_path_with_the_headers_that_the_outer_router_saw() {
    let strip = from_fn(|mut req: Request, next: Next| {
        req.headers_mut().clear();
        next.run(req)
    });
    let inner = build(Group::new().get("/{team:any}/{*file}", says("public")));
    let guarded =
        Route::get("/m/{team:any}/a/key", says("guarded")).when(When::has_header("staff"));
    let router = build(
        Group::new().route(guarded).merge(Group::new().when(v2()).layer(strip).mount("/m", inner)),
    );
    let staff = [V2[0], ("staff", "")];
    assert_eq!(text(&router, "GET /m/x%2Fy/a%2Fkey", &staff).await, "400");
    let reply = send(&router, request("GET /m/x%2Fy/a%2Fkey", V2, ())).await;
    assert_eq!((reply.pair(), reply.vary()), ((200, "public"), vec!["api-version", "staff"]));
}

#[test]
fn a_condition_that_can_never_match_is_a_build_error() {
    for (condition, advice) in [
        (When::header("api version", "2"), "\"api version\" is no header name"),
        (When::has_header(""), "\"\" is no header name"),
        (When::has_header("Host"), "use `Group::host`"),
        (When::header("a", "1\r\nb: 2"), r#"can arrive as "1\r\nb: 2""#),
        (When::header("a", " 1"), "any space at its ends"),
        (When::has_query(""), "needs a key"),
        (When::custom("a\nb", |_| true), r#""a\nb" is no label"#),
        (When::custom("", |_| true), "is no label"),
        (When::accepts("json"), "\"json\" is no media type; write one such as `text/csv`"),
        (When::accepts("text/"), "is no media type"),
        (When::accepts("a/b/c"), "is no media type"),
        (When::accepts("a/é"), "is no media type"),
        (When::accepts("text/*"), "is a range"),
        (When::accepts("a/b, c/d"), "declare a route for each"),
        (When::accepts("a/b;q=1"), "`q` is the weight"),
        (When::content_type("*/*"), "is no media type"),
        (When::content_type("application/*+json"), "is no media type"),
        (When::content_type("a/b; charset"), "write a parameter as in"),
        (When::content_type("a/b; c=\"d"), "write a parameter as in"),
        (When::content_type("a/b; c=\"d\\\""), "write a parameter as in"),
        (When::content_type("a/b; c=\"\n\""), "is no media type"),
        (When::content_type("a/b; c=1; C=2"), "each parameter once"),
        (
            When::header("api-version", "1"),
            "both `header api-version=2` and `header api-version=1`",
        ),
        (When::query("q", "2"), "no request can meet both"),
        (When::content_type("image/png"), "no request can meet both"),
        (When::header("content-type", "text/csv"), "no request can meet both"),
        (When::content_type("text/csv; a=2"), "no request can meet both"),
    ] {
        let outer = || {
            Group::new()
                .when(v2())
                .when(When::query("q", "1"))
                .when(When::content_type("text/*;a=1"))
        };
        let (route, line) = (Route::get("/a", echo).when(condition.clone()), line!());
        let error = build_error(outer().route(route));
        assert!(
            error.contains(advice) && error.contains(&format!("GET /a at {}:{line}", file!())),
            "{error}"
        );
        assert!(build_error(outer().merge(Group::new().when(condition))).contains(advice));
    }
}

#[test]
fn routes_and_fallbacks_conflict_if_their_conditions_are_the_same() {
    let json = |text| When::accepts(text);
    let first = Group::new().when(v2()).route(Route::get("/{a}", echo).when(json("a/b;x=1;y=2")));
    let second = |text| {
        Route::get("/{b}", echo).when(json(text)).when(When::header("API-version", "2")).when(v2())
    };
    let error = build_error(Group::new().merge(first.clone()).route(second("A/B; Y=\"2\"; x=1")));
    assert!(
        error.contains(
            "conflicts with GET /{b} when header api-version=2 and accepts a/b; y=2; x=1"
        ),
        "{error}"
    );
    build(Group::new().merge(first).route(second("a/b;x=1")));

    let fallback = |it| Group::new().when(it).fallback(echo);
    let app = Group::new().fallback(echo).merge(fallback(v2())).merge(fallback(json("a/b")));
    build(app.clone());
    assert!(build_error(app.merge(fallback(v2()))).contains("has a fallback already"));
}

#[test]
fn a_condition_that_another_implies_is_left_out() {
    for (outer, inner, both) in [
        ("header v", "header v=2", "header v=2"),
        ("query v=2", "query v", "query v=2"),
        ("header content-type", "content_type a/b", "content_type a/b"),
        ("content_type image/png", "content_type image/*", "content_type image/png"),
        ("content_type text/*; a=1", "content_type text/csv", "content_type text/csv; a=1"),
    ] {
        let route = |text| Route::post("/r", echo).when(when::parse(text));
        let app =
            Group::new().merge(Group::new().when(when::parse(outer)).route(route(inner).name("r")));
        let router = build(app.clone());
        assert_eq!(router.routes().next().unwrap().to_string(), format!("POST /r when {both}"));
        assert!(
            router.url("r", []).is_ok()
                && build_error(app.route(route(both))).contains("conflicts")
        );
    }
}

#[tokio::test]
async fn two_custom_conditions_with_one_label_must_both_hold() {
    let says_so = |holds| When::custom("same", move |_| holds);
    for (outer, inner) in [(true, false), (false, true)] {
        let app =
            Group::new().when(says_so(outer)).route(Route::get("/", echo).when(says_so(inner)));
        assert_eq!(text(&build(app), "GET /", &[]).await, "404");
    }
}

#[test]
fn a_condition_that_is_probably_a_mistake_is_a_build_error() {
    let (wide, narrow) = (|| Route::get("/{a:any}", echo), || Route::get("/{b}", echo));
    build(Group::new().route(wide().when(v2())).route(narrow().when(When::accepts("a/b"))));
    let error = build_error(Group::new().route(wide()).route(narrow().when(v2())));
    assert!(error.contains("it is never reached"));
    let both = wide().when(When::accepts("a/b")).when(When::accepts("c/d"));
    assert!(build_error(Group::new().route(both)).contains("a client must accept all those types"));

    let redirect = || Route::redirect("/", "/new", StatusCode::FOUND).when(v2());
    build(Group::new().post("/", echo).route(redirect()));
    assert!(build_error(Group::new().get("/", echo).route(redirect())).contains("it gets no GET"));
}

#[test]
fn url_adds_the_query_pairs_that_a_condition_requires() {
    let route = |name| Route::get("/r/{id}", echo).name(name);
    let router = build(
        Group::new()
            .route(route("plain"))
            .route(route("csv").when(When::query("as", "c s&v")))
            .route(route("search").when(When::has_query("q")))
            .route(route("same").when(When::query("id", "x")).when(When::has_query("id")))
            .route(route("new").when(v2()).when(When::custom("beta", |_| panic!("no request"))))
            .route(Route::get("/r/new", echo).when(v2())),
    );
    for (name, values, expected) in [
        ("csv", &[("id", "7"), ("page", "2")][..], Ok("/r/7?page=2&as=c%20s%26v")),
        ("csv", &[("id", "7"), ("as", "c s&v")], Ok("/r/7?as=c%20s%26v")),
        ("csv", &[("id", "7"), ("as", "x")], Err(r#"needs `as=c%20s%26v`, not `as=x`"#)),
        ("search", &[("id", "7"), ("q", "a")], Ok("/r/7?q=a")),
        ("search", &[("id", "7")], Err("`q` has no value")),
        ("same", &[("id", "7")], Ok("/r/7?id=x")),
        ("plain", &[("id", "new")], Ok("/r/new")),
        ("plain", &[("id", "7"), ("q", "a")], Err("would lead to GET /r/{id} when query q")),
        ("new", &[("id", "7")], Ok("/r/7")),
        ("new", &[("id", "new")], Err("would lead to GET /r/new when header api-version=2")),
    ] {
        match (router.url(name, values), expected) {
            (Err(error), Err(expected)) => assert!(error.to_string().contains(expected), "{error}"),
            (url, expected) => assert_eq!(url.as_deref().ok(), expected.ok(), "{name} {url:?}"),
        }
    }
}

#[tokio::test]
async fn links_and_redirects_keep_the_query_pairs_that_a_condition_requires() {
    let link = async |req: Request| req.url("list", [("q", "x")]).unwrap();
    let list =
        Route::get("/list", says("list")).when(When::query("as", "csv")).when(When::has_query("q"));
    let inner = Group::new()
        .route(list.name("list"))
        .get("/link", link)
        .route(Route::redirect_to_name("/old", "list", StatusCode::FOUND));
    let outer = || Group::new().when(When::query("v", "2")).when(When::has_query("key"));
    for (app, base) in [
        (outer().mount("/m", build(inner.clone())), "/m"),
        (outer().fallback_service(build(inner)), ""),
    ] {
        let router = build(app);
        let url = text(&router, &format!("GET {base}/link?key=a+b&v=2"), &[]).await;
        assert_eq!(url, format!("{base}/list?q=x&v=2&as=csv&key=a+b"));
        assert_eq!(text(&router, &format!("GET {url}"), &[]).await, "list");

        let reply = call(&router, &format!("GET {base}/old?as=json&q=1&z=%7e&q=2&v=2&key")).await;
        let expected = format!("{base}/list?v=2&as=csv&key&q=1&q=2&z=%7e");
        assert_eq!(reply.header("location"), Some(&*expected));
        assert_eq!(text(&router, &format!("GET {base}/old?v=2&key"), &[]).await, "404");
    }
}

#[tokio::test]
async fn a_redirect_keeps_every_pair_of_a_key_that_a_condition_names() {
    for condition in [When::has_query("tag"), When::query("tag", "")] {
        let inner = Group::new()
            .route(Route::get("/new", echo).name("new"))
            .route(Route::redirect_to_name("/old", "new", StatusCode::FOUND));
        let outer = || Group::new().when(condition.clone());
        for app in [outer().nest("/m", inner.clone()), outer().mount("/m", build(inner))] {
            let reply = call(&build(app), "GET /m/old?tag&tag=b'").await;
            assert_eq!(reply.header("location"), Some("/m/new?tag&tag=b%27"));
        }
    }
}

#[tokio::test]
async fn a_redirect_to_a_sibling_route_is_a_404_if_it_would_loop() {
    let redirect = |status| Route::redirect_to_name("/r", "new", status);
    let new = || Route::any("/r", echo).name("new");
    for host in [Group::new(), Group::new().host("a.test")] {
        for (from, to, line, expected) in [
            (redirect(StatusCode::FOUND).when(When::has_query("old")), new(), "GET /r?old", "404"),
            (redirect(StatusCode::TEMPORARY_REDIRECT), new().when(v2()), "POST /r", "404"),
            (redirect(StatusCode::SEE_OTHER), new().when(v2()), "POST /r", "303"),
            (redirect(StatusCode::FOUND), new().when(When::query("v", "2")), "GET /r", "302"),
        ] {
            let router = build(host.clone().route(from).route(to));
            assert_eq!(text(&router, line, &[("host", "a.test:80")]).await, expected, "{line}");
        }
    }
}

#[test]
fn the_listing_shows_conditions() {
    let all = [
        When::accepts("Text/CSV"),
        When::content_type("image/*"),
        When::custom("staff", |_| true),
        When::query("a\n", "b c"),
        When::has_header("X-Beta"),
    ];
    let new =
        Group::new().when(v2()).route(all.into_iter().fold(Route::get("/r", echo), Route::when));
    let router = build(Group::new().nest("/a", new.fallback(echo)).get("/a/r", echo));
    let [plain, route] = Vec::from_iter(router.routes())[..] else { panic!() };
    let expected = [
        Condition::Header { name: "api-version", value: Some("2") },
        Condition::Header { name: "x-beta", value: None },
        Condition::Query { name: "a\n", value: Some("b c") },
        Condition::Custom("staff"),
        Condition::ContentType("image/*"),
        Condition::Accepts("text/csv"),
    ];
    assert_eq!(
        (plain.conditions().count(), Vec::from_iter(route.conditions())),
        (0, expected.into())
    );

    let texts = [
        "header api-version=2",
        "header x-beta",
        "query a%0A=b%20c",
        "custom staff",
        "content_type image/*",
        "accepts text/csv",
    ];
    let (listed, joined) = (serde_json::to_value(router.routes()).unwrap(), texts.join(" and "));
    assert_eq!((listed[0].get("when"), &listed[1]["when"]), (None, &json!(texts)));
    let table = router.routes().to_string();
    assert!(
        table.starts_with("METHOD  PATTERN  WHEN  ")
            && table.contains(&format!("/a/r     {joined}  echo")),
        "{table}"
    );
    let tree = format!(
        "(any host)\n└─ /a\n   ├─ /r  GET GET({joined})\n   └─ /...  fallback({})\n",
        texts[0]
    );
    assert_eq!(router.tree().to_string(), tree);

    let both = Group::new().fallback(echo).merge(Group::new().when(v2()).fallback(echo));
    let tree = build(Group::new().nest("/a", both)).tree().to_string();
    assert!(tree.ends_with("fallback fallback(header api-version=2)\n"), "{tree}");
}
