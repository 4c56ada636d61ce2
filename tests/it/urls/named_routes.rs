//! Names, URLs, resources and redirect routes.

use std::collections::BTreeMap;

use http::{Method, StatusCode};
use tower::layer::layer_fn;
use tower_trie::{Action, Group, Inner, Request, RequestExt, Resource, Route, Router};

use crate::support::*;

fn named(routes: &[(&str, &str)]) -> Group {
    routes.iter().fold(Group::new(), |group, (name, pattern)| {
        group.route(Route::get(*pattern, echo).name(*name))
    })
}

#[test]
fn a_url_encodes_its_values_and_puts_spare_ones_in_the_query() {
    let admin =
        named(&[("file", "/café/{id:u64}/{name}.{ext}/{*rest}"), ("posts", "/posts/{page?}")])
            .name("admin.");
    let router = build(named(&[("home", "/{lang?}")]).nest("/{org}", admin).name("site."));
    let values = [
        ("org", "a%b"),
        ("id", "7"),
        ("name", "é 1"),
        ("ext", "md"),
        ("rest", "x/?#"),
        ("q&", "a=b"),
        ("q&", "+"),
    ];
    assert_eq!(
        router.url("site.admin.file", values).unwrap(),
        "/a%25b/caf%C3%A9/7/%C3%A9%201.md/x/%3F%23?q%26=a%3Db&q%26=%2B"
    );
    assert_eq!(router.url("site.admin.posts", &[("org", "a?b")][..]).unwrap(), "/a%3Fb/posts");
    assert_eq!(
        router.url("site.admin.posts", BTreeMap::from([("org", 1), ("page", 2)])).unwrap(),
        "/1/posts/2"
    );
    assert_eq!(router.url("site.admin.posts", (("org", "a"), ("page", 2))).unwrap(), "/a/posts/2");
    assert_eq!(router.url("site.home", []).unwrap(), "/");
}

#[test]
fn a_url_that_would_not_match_its_own_route_is_an_error() {
    let routes = [
        ("user", "/u/{name}"),
        ("me", "/u/me"),
        ("post", "/p/{id:u64}"),
        ("file", "/f/{a}.{b}"),
        ("tail", "/t/{*rest}"),
    ];
    let any = Route::any("/u/{name}", echo).name("any");
    let router = build(named(&routes).route(any));
    let long = "x".repeat(70_000);
    for (name, values, cause) in [
        ("usre", &[][..], "no route is named \"usre\"; the nearest is `user`"),
        ("user", &[], "`name` has no value"),
        ("user", &[("name", "")], "is empty"),
        ("user", &[("name", "..")], "`..` segment"),
        ("user", &[("name", "a/../b")], "`..` segment"),
        ("user", &[("name", "me")], "would lead to GET /u/me"),
        ("any", &[("name", "me")], "would lead to GET /u/me"),
        ("user", &[("name", "a"), ("q", &long)], "longer than a URI"),
        ("post", &[("id", "x")], "\"x\" breaks the constraint of `{id:u64}`"),
        ("file", &[("a", "x"), ("b", "y.z")], "split differently"),
        ("tail", &[("rest", "/other.test")], "begins with a slash"),
    ] {
        let error = router.url(name, values).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(router.url("any", [("name", "ada")]).unwrap(), "/u/ada");
    assert!(
        router.absolute_url("https", "me", []).unwrap_err().to_string().contains("has no host")
    );
}

#[tokio::test]
async fn a_requests_url_has_the_prefixes_of_its_mounts() {
    let link = async |req: Request| req.url(req.params().get("to").unwrap(), [("id", 7)]);
    let inner = build(named(&[("user", "/u/{id}")]).get("/link/{to}", link));
    let middle = build(named(&[("team", "/teams/{id}")]).mount("/v1", inner));
    let router = build(Group::new().mount("/{tenant}", middle));
    assert_eq!(call(&router, "GET /a%20b/v1/link/user").await.text, "/a%20b/v1/u/7");
    assert_eq!(call(&router, "GET /a/v1/link/team").await.text, "/a/teams/7");
    assert_eq!(
        call(&router, "GET /\\other.test/v1/link/team").await.text,
        "/%5Cother.test/teams/7"
    );
    assert_eq!(call(&router, "GET /a/v1/link/none").await.status, 500);
}

#[tokio::test]
async fn a_route_with_a_host_has_an_absolute_url() {
    let link =
        async |req: Request| req.absolute_url("http", "user", [("tenant", "b"), ("id", "7")]);
    let tenants = named(&[("user", "/u/{id}")]).host("{tenant}.example.com");
    let router = build(
        Group::new()
            .merge(tenants)
            .merge(named(&[("www", "/u/{id}")]).host("www.example.com"))
            .get("/link", link),
    );
    let url = |tenant| {
        router
            .absolute_url("https", "user", [("tenant", tenant), ("id", "7")])
            .map_err(|it| it.to_string())
    };
    assert_eq!(url("Acme").unwrap(), "https://acme.example.com/u/7");
    assert!(url("www").unwrap_err().contains("would lead to GET www.example.com"));
    for hostile in ["other.test/", "a@b", "a.b", "a:1", ""] {
        assert!(url(hostile).is_err(), "{hostile}");
    }
    assert_eq!(router.url("user", [("tenant", "a"), ("id", "7")]).unwrap(), "/u/7");
    assert_eq!(router.url("user", [("id", "7")]).unwrap(), "/u/7");
    assert_eq!(
        send(&router, request("GET /link", &[("host", "b.example.com:3000")], ())).await.text,
        "http://b.example.com:3000/u/7"
    );
}

#[tokio::test]
async fn a_resource_has_laravels_paths_and_names() {
    let comments = Resource::new("comments", "comment").show(echo);
    let photos = Resource::new("photos", "photo")
        .index(echo)
        .create(echo)
        .store(echo)
        .show(echo)
        .edit(echo)
        .update(echo)
        .destroy(echo);
    let router = build(Group::new().resource(photos.nest(comments)));
    let listed: Vec<_> =
        router.routes().map(|route| format!("{route} {}", route.name().unwrap())).collect();
    assert_eq!(
        listed,
        [
            "GET /photos photos.index",
            "POST /photos photos.store",
            "GET /photos/create photos.create",
            "DELETE /photos/{photo} photos.destroy",
            "GET /photos/{photo} photos.show",
            "PATCH /photos/{photo} photos.update",
            "PUT /photos/{photo} photos.update",
            "GET /photos/{photo}/comments/{comment} photos.comments.show",
            "GET /photos/{photo}/edit photos.edit",
        ]
    );
    assert_eq!(call(&router, "GET /photos/1/comments").await.status, 404);
    assert_eq!(call(&router, "PUT /photos/1/comments/2").await.status, 405);
    assert_eq!(router.url("photos.update", [("photo", 3)]).unwrap(), "/photos/3");
}

#[tokio::test]
async fn a_resource_takes_layers_for_all_its_actions_or_for_some() {
    let trail = Trail::default();
    let one = trail.clone();
    let photos = Resource::new("photos", "photo:u64")
        .for_actions([Action::Store], move |route| route.layer(one.layer("store")))
        .for_actions([Action::Index], |route| route.without_layer("login"))
        .index(echo)
        .store(echo)
        .nest(Resource::new("tags", "tag").index(echo))
        .layer(trail.layer("all"))
        .layer_named("login", trail.layer("login"));
    let router = build(Group::new().resource(photos));
    assert_eq!(trail.of(&router, "GET /photos").await, ["all"]);
    assert_eq!(trail.of(&router, "POST /photos").await, ["all", "login", "store"]);
    assert_eq!(trail.of(&router, "GET /photos/1/tags").await, ["all", "login"]);
}

#[tokio::test]
async fn several_methods_share_a_handler_a_name_and_one_layer() {
    let trail = Trail::default();
    let seen = trail.clone();
    let counting = layer_fn(move |inner: Inner| {
        seen.push("layered");
        inner
    });
    let router = build(Group::new().route(
        Route::on([Method::GET, Method::POST, Method::GET], "/", echo).name("both").layer(counting),
    ));
    assert_eq!(trail.take(), ["layered"]);
    assert_eq!(call(&router, "POST /").await.status, 200);
    assert_eq!(call(&router, "PUT /").await.header("allow"), Some("GET, HEAD, OPTIONS, POST"));
}

#[tokio::test]
async fn a_redirect_route_carries_parameters_and_the_query_over() {
    let moved = StatusCode::MOVED_PERMANENTLY;
    let group = named(&[("user", "/users/{id:u64}")])
        .merge(named(&[("shop", "/")]).host("{name}.shops.test"))
        .route(Route::redirect("/old/{id:any}/{*rest}", "/new/{*rest}/x/{id}?v=2#top", moved))
        .route(Route::redirect("/go/{to:any}", "/{*to}", moved))
        .route(Route::redirect("/docs/{page?}", "https://docs.test/{page?}", moved))
        .route(Route::redirect_to_name("/u/{id}/{slug}", "user", moved))
        .route(Route::redirect_to_name("/shop/{name:any}", "shop", moved));
    let router: Router = build(Group::new().mount("/m", build(group)));
    for (path, location) in [
        ("/old/a%2Fb/c/d?q=1", Some("/m/new/c/d/x/a%2Fb?v=2&q=1#top")),
        ("/go/%5Cother.test", Some("/m/%5Cother.test")),
        ("/go/%2Fother.test", None),
        ("/docs", Some("https://docs.test/")),
        ("/docs/%0D%0A", Some("https://docs.test/%0D%0A")),
        ("/u/7/ada?tab=1", Some("/m/users/7?tab=1")),
        ("/u/x/ada", None),
        ("/shop/acme", Some("//acme.shops.test/m/")),
        ("/shop/other.test%2Fx", None),
    ] {
        let reply = call(&router, &format!("POST /m{path}")).await;
        assert_eq!(reply.header("location"), location, "{path}");
        assert_eq!(reply.status == moved, location.is_some());
    }
}
