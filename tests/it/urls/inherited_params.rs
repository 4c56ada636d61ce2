//! A link takes what it is not given from the prefixes and the host that its two routes share.

use tower_trie::{Group, Handler, Request, RequestExt, Resource, Route, Router};

use crate::support::*;

/// Answers with a link to the route that the query names, with the query's other pairs as its values.
fn links() -> impl Handler {
    async |req: Request| {
        let mut pairs: Vec<(String, String)> = req.query().unwrap();
        let (how, name) = pairs.remove(0);
        let url = if how == "url" {
            req.url(&name, pairs)
        } else {
            req.absolute_url("https", &name, pairs)
        };
        url.unwrap_or_else(|error| error.to_string().rsplit(": ").next().unwrap().into())
    }
}

fn named(pattern: &str, name: &str) -> Group {
    Group::new().route(Route::get(pattern, links()).name(name))
}

async fn check(router: &Router, cases: &[(&str, &str)]) {
    for (target, link) in cases {
        assert_eq!(call(router, &format!("GET {target}")).await.text, *link, "{target}");
    }
}

#[tokio::test]
async fn url_inherits_parameters_only_from_a_shared_prefix() {
    let site = named("/home", "home")
        .merge(named("/posts/{id}", "post"))
        .nest("/users/{id}", named("", "user").merge(named("/likes", "likes")))
        .nest("/teams/{id}", named("", "team"))
        .resource(Resource::new("photos", "photo").show(links()).edit(links()))
        .mount("/shop", build(named("/cart", "cart")))
        .fallback(links());
    let group = Group::new()
        .nest("/{lang}", site)
        .nest("/:lang/admin", named("/", "admin"))
        .nest("/help/{lang}", named("/", "help"))
        .merge(named("/{lang}/bare", "bare"))
        .mount("/{lang}/wiki", build(named("/", "wiki")));
    let cases = [
        ("/de/home?url=post&id=7", "/de/posts/7"),
        ("/de/home?url=post&id=7&lang=fr", "/fr/posts/7"),
        ("/d%20e/home?url=admin", "/d%20e/admin/"),
        ("/de/admin/?url=home", "/de/home"),
        ("/de/users/7?url=likes", "/de/users/7/likes"),
        ("/de/users/7?url=home", "/de/home"),
        ("/de/shop/cart?url=home", "/de/home"),
        ("/de/wiki/?url=home", "/de/home"),
        ("/de/typo?url=home", "/de/home"),
        ("/de/users/7?url=team", "`id` has no value"),
        ("/de/users/7?url=post", "`id` has no value"),
        ("/de/posts/7?url=post", "`id` has no value"),
        ("/de/photos/7?url=photos.edit", "`photo` has no value"),
        ("/de/home?url=help", "`lang` has no value"),
        ("/de/home?url=bare", "`lang` has no value"),
        ("/de/bare?url=home", "`lang` has no value"),
    ];
    let router = build(group);
    check(&router, &cases).await;
    assert!(router.url("home", []).is_err());
}

#[tokio::test]
async fn url_inherits_parameters_from_a_shared_host() {
    let tenants =
        named("/", "home").merge(named("/a", "a")).mount("/shop", build(named("/", "shop")));
    let group = Group::new()
        .merge(tenants.host("{tenant}.example.com"))
        .merge(named("/", "other").host("{tenant}.example.org"));
    let cases = [
        ("http://acme.example.com/?absolute=a", "https://acme.example.com/a"),
        ("http://acme.example.com/?absolute=a&tenant=zed", "https://zed.example.com/a"),
        ("http://acme.example.com/?url=a", "/a"),
        ("http://acme.example.com/shop/?absolute=a", "https://acme.example.com/a"),
        ("http://acme.example.com/shop/?absolute=shop", "https://acme.example.com/shop/"),
        ("http://acme.example.com/?absolute=other", "`tenant` has no value"),
    ];
    check(&build(group), &cases).await;
}
