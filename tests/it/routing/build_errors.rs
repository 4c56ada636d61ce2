//! What a failed build says.

use http::StatusCode;
use tower::layer::util::Identity;
use tower_trie::{Action, Group, Resource, Route, Router};

use crate::support::*;

#[test]
fn every_problem_is_listed_with_its_line_and_a_remedy() {
    let line = line!() + 1;
    let group = Group::new().get("/users/{id}", echo);
    let group = group.nest("/users", Group::new().get("/:name", echo));
    let group = group.post("/{id:u46}", echo);
    let error = Router::new(group).unwrap_err();

    let at = |offset, column| format!("{}:{}:{column}", file!(), line + offset);
    let expected = format!(
        "the router has 2 problems:\n\n  \
         GET /users/:name at {}\n    \
         it conflicts with GET /users/{{id}} at {}, which takes the same requests; remove one, or \
         tell them apart by a literal, a constraint or the method\n\n  \
         POST /{{id:u46}} at {}\n    \
         there is no constraint `u46`; use one of alnum, alpha, any, i64, u64, uuid, or define it with \
         `Router::builder().constraint(\"u46\", ..)`",
        at(1, 51),
        at(0, 30),
        at(2, 23),
    );
    assert_eq!(error.to_string(), expected);
    assert_eq!(format!("{error:?}"), expected);
}

#[cfg(feature = "full")]
#[test]
fn a_bad_pattern_says_what_to_write() {
    for (pattern, advice) in [
        ("users", "write `/users`"),
        ("/{id", "add `}`, or write `{{`"),
        ("/id}", "write `}}`"),
        ("/{}", "as in `{id}`"),
        ("/<id>", "write `{id}`"),
        ("/:", "as in `{id}`"),
        ("/*", "as in `{*rest}`"),
        ("/{a b}", "use letters, digits"),
        ("/{a:}", "write `{a}`"),
        ("/{a}/{a}", "`a` appears twice"),
        ("/{a}{b}", "put text between them"),
        ("/:name.json", "write `{name}.json`"),
        ("/x{*rest}/y", "write `{*rest:x.+}`"),
        ("/{a}-{*rest}", "put a `/` between them"),
        ("/{a?}/{b}", "remove the `?` of `a`"),
        ("/{a?}/b", "only a whole last segment can be optional"),
        ("/v{a?}", "only a whole last segment can be optional"),
        ("/a//b", "remove one `/`"),
        ("/a/../b", "never routed"),
        ("/a/%2e", "never routed"),
        ("/search?q=1", "no query or fragment"),
        ("/%FF", "not UTF-8"),
        ("/{a:[0-9}", "is not a regular expression: unclosed character class"),
        ("/{a:x)|(y}", "is not a regular expression"),
    ] {
        for group in [
            Group::new().get(pattern, echo),
            Group::new().nest("/api", Group::new().get(pattern, echo)),
        ] {
            let error = build_error(group);
            assert!(
                error.contains(pattern) && error.contains(advice) && error.contains("1 problem:"),
                "{error}"
            );
        }
    }
}

#[test]
fn a_bad_declaration_says_what_to_write() {
    let (new, service) = (Group::new, || build(Group::new()));
    let redirect = |from, to| new().route(Route::redirect(from, to, StatusCode::FOUND));
    let to_name = |from, to| {
        new()
            .route(Route::redirect_to_name(from, to, StatusCode::FOUND).name("self"))
            .route(Route::get("/u/{id}", echo).name("user"))
    };
    for (group, advice) in [
        (new().nest("/api/", new()), "no trailing slash; write `/api`"),
        (new().nest("api", new()), "write `/api`"),
        (new().nest("/{v?}", new()), "no part of a prefix is optional"),
        (new().nest("/{id}", new().get("/{id}", echo)), "`id` appears twice"),
        (new().mount("/m/", service()), "no trailing slash"),
        (new().mount("/m/{*rest}", service()), "remove the catch-all"),
        (new().mount("/m", service()).mount("/m", service()), "conflicts with MOUNT /m"),
        (new().mount("/m", service()).any("/m/{*rest}", echo), "conflicts with MOUNT /m"),
        (new().get("/a", echo).get("/a/{page?}", echo), "conflicts with GET /a "),
        (new().get("/{a?}", echo).get("/{b?}", echo), "conflicts with GET /{a?}"),
        (new().get("/%61", echo).get("/a", echo), "conflicts with"),
        (new().fallback(echo).fallback(echo), "`fallback` was called already"),
        (new().fallback(echo).merge(new().fallback(echo)), "its prefix has a fallback already"),
        (
            new().nest("/{a}", new().fallback(echo)).nest("/{b}", new().fallback(echo)),
            "the fallback for /{b}",
        ),
        (new().data(1_u8).data(2_u8), "`data` of type `u8` already"),
        (new().route(Route::on([], "/", echo)), "it has no method"),
        (
            new().route(Route::get("/a", echo).name("x")).route(Route::put("/b", echo).name("x")),
            "`x` is taken by GET /a",
        ),
        (
            new().route(Route::get("/", echo).without_layer("auth")),
            "inherits no layer named `auth`",
        ),
        (
            new().layer_named("auth", Identity::new()).without_layer("auth"),
            "inherits no layer named `auth`",
        ),
        (
            new().layer_named("auth", Identity::new()).merge(new().without_layer("atuh")),
            "the nearest is `auth`",
        ),
        (new().host("example.com:8080"), "no scheme, port or path"),
        (new().host("https://example.com"), "no scheme, port or path"),
        (new().host("bücher.example"), "Punycode"),
        (new().host("*.example.com"), "as in `{*rest}`"),
        (new().host(""), "no empty label"),
        (new().host("a.test").merge(new().host("b.test")), "inside the host `a.test`"),
        (new().host("{id}.test").get("/{id}", echo), "`id` appears twice"),
        (
            new()
                .merge(new().host("A.test").get("/", echo))
                .merge(new().host("a.test.").get("/", echo)),
            "conflicts with",
        ),
        (new().resource(Resource::new("a/b", "id")), "one segment"),
        (
            new().resource(Resource::new("a", "id").for_actions([Action::Show], |it| it)),
            "names Show, which has no handler",
        ),
        (redirect("/a", "/b/{id}"), "capture `{id}`"),
        (redirect("/a/{id?}", "/b/{id}"), "capture `{id}`"),
        (redirect("/a", "b"), "is no destination"),
        (redirect("/a", "//other.test"), "empty segment"),
        (redirect("/{h}", "https://{h}/"), "is no destination"),
        (new().route(Route::redirect("/a", "/b", StatusCode::OK)), "200 OK is no redirect"),
        (to_name("/{id}", "usr"), "no route is named `usr`; the nearest is `user`"),
        (to_name("/{name}", "user"), "capture `{id}`"),
        (to_name("/a", "self"), "redirects to itself"),
    ] {
        let error = build_error(group);
        assert!(
            error.contains(advice) && error.contains("1 problem:") && error.contains(file!()),
            "{advice}: {error}"
        );
    }
}

#[test]
fn a_bad_prefix_hides_no_problem_under_it() {
    let error = build_error(
        Group::new().nest("/{api", Group::new().get("/a", echo).get("/a", echo).get("/{", echo)),
    );
    assert!(error.contains("3 problems"), "{error}");
}

#[test]
fn a_constraint_needs_a_new_plain_name() {
    let builder = Router::builder().constraint("u64", |_| true).constraint("a+", |_| true);
    let error = builder.build(Group::new()).unwrap_err().to_string();
    assert!(error.contains("exists already") && error.contains("only letters"), "{error}");
}
