//! A route that cannot work fails the build, and its nearest neighbour that can work builds.

use std::collections::HashMap;
use std::num::NonZeroU8;

use http::{Method, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tower_trie::typed::{Form, FromRequest, Path};
use tower_trie::{Group, Rejection, Request, Resource, Route, Router, When};
use uuid::Uuid;

use crate::support::*;

#[tokio::test]
async fn each_rejected_spelling_has_a_way_to_write_its_literal_meaning() {
    for (refused, advice, literal, path) in [
        ("/user_:name", "`%3A`", "/user_%3Aname", "/user_:name"),
        ("/api*", "`%2A`", "/api%2A", "/api*"),
        ("/{q:.*}", "`{q:any}`", "/{q:any}", "/a%2Fb"),
        ("/{q:.+}", "`{q:any}`", "/{q:any}", "/a"),
        ("/{q:.+?}", "`{q:any?}`", "/{q:any?}", "/"),
        ("/{q:.+}.json", "`{q:any}`", "/{q:any}.json", "/a.json"),
    ] {
        let mount = Group::new().mount(refused, build(Group::new()));
        for group in
            [Group::new().get(refused, echo), Group::new().nest(refused, Group::new()), mount]
        {
            let error = build_error(group);
            assert!(error.contains("has 1 problem:") && error.contains(advice), "{error}");
        }
        let router = build(Group::new().get(literal, echo));
        assert_eq!(call(&router, &format!("GET {path}")).await.status, 200, "{literal}");
    }

    let dotted = |name| Group::new().resource(Resource::new(name, "id").index(echo));
    assert!(build_error(dotted("v1.items")).contains("`v1%2Eitems`"));
    let router = build(dotted("v1%2Eitems"));
    assert_eq!(router.url("v1.items.index", []).unwrap(), "/v1.items");
    assert_eq!(call(&router, "GET /v1.items").await.status, 200);
}

#[test]
fn the_advice_for_a_match_all_in_parentheses_builds() {
    for (refused, advised) in [
        ("/:path(.*)", "{*path}"),
        ("/:path(.+).json", "{path:any}.json"),
        ("/file_:path(.*)", "file_{path:any}"),
    ] {
        let error = build_error(Group::new().get(refused, echo));
        assert!(error.contains(&format!("`{advised}`")), "{error}");
        build(Group::new().get(format!("/{advised}"), echo));
    }
}

#[cfg(feature = "full")]
#[test]
fn colons_and_signs_of_real_apis_build_and_link() {
    for (pattern, value, path) in [
        ("/v1/{name}:cancel", "a:b", "/v1/a:b:cancel"),
        ("/v1/books:batchGet/{name}", "a", "/v1/books:batchGet/a"),
        ("/@{name}", "ann", "/@ann"),
        ("/at/12:30/{name}", "13:45", "/at/12:30/13:45"),
        (r"/at/{name:\d\d:\d\d}", "13:45", "/at/13:45"),
        ("/wiki/Special:Search/{name}", "a", "/wiki/Special:Search/a"),
        ("/{name:(@[a-z]+/)?[a-z]+}/-/all", "@types/node", "/%40types%2Fnode/-/all"),
        (r"/{name:\p{Greek}+}", "α", "/%CE%B1"),
    ] {
        let router = build(Group::new().route(Route::get(pattern, echo).name("page")));
        assert_eq!(router.url("page", [("name", value)]).unwrap(), path);
    }
}

#[cfg(feature = "full")]
#[test]
fn a_host_or_a_destination_may_look_like_another_routers_pattern() {
    build(Group::new().host("{tenant:.+}.example.com").get("/", echo));
    let to = "https://wiki.test/2026*/Help_:Contents";
    build(Group::new().route(Route::redirect("/help", to, StatusCode::FOUND)));
}

#[cfg(feature = "full")]
#[test]
fn a_route_is_a_build_error_only_if_others_take_all_its_requests() {
    let get = |pattern: &str| Group::new().get(pattern, echo);
    let any = |pattern: &str| Group::new().route(Route::any(pattern, echo));
    let mount = |prefix: &str| Group::new().mount(prefix, build(Group::new()));
    let head = |pattern: &str| Group::new().route(Route::on([Method::HEAD], pattern, echo));
    let beta = || When::has_header("beta");
    for (at, (wide, other, is_hidden)) in [
        (get("/{a:any}"), get("/{b}"), true),
        (get("/{a:[^/]+}"), get("/{b}"), true),
        (get("/{a:[0-9]*}"), get("/{b:[0-9]+}"), true),
        (get("/{a:[A-Za-z]+}"), get("/{b:alpha}"), true),
        (get("/{a:any}.x"), get("/{b}.x"), true),
        (get("/{a:any}/{c}"), get("/{b}/{d:uuid}"), true),
        (get("/{*a:.*}"), get("/{*b}"), true),
        (get("/{a:any?}"), get("/{b}"), true),
        (get("/{a:any}").get("/", echo), get("/{b}").when(beta()), true),
        (get("/{a:any}"), head("/{b}"), true),
        (any("/{a:any}"), get("/{b}"), true),
        (mount("/{a:any}"), mount("/{b}"), true),
        (get("/{a:any}/{c}"), get("/{b}/edit"), true),
        (get("/{a:any}/{c:alpha}"), get("/{b}/edit"), true),
        (get("/{a:any}/{c:u64}"), get("/{b}/edit"), false),
        (get("/{a:any}/{c}"), get("/{b}/"), false),
        (get("/{a:any}/{c}"), get("/{b:any}/edit"), false),
        (get("/{a:any}/{c}"), get("/{b:u64}/edit"), false),
        (get("/{a:alnum}"), get("/{b:u64}"), false),
        (get("/{a:alnum}"), get("/{b}"), false),
        (get("/{a:any}/x"), get("/{b}/y"), false),
        (get("/{a:any}"), get("/{b?}"), false),
        (get("/{a:any}"), any("/{b}"), false),
        (get("/{a:any}").when(beta()), get("/{b}"), false),
        (get("/{a:any}").host("a.test"), get("/{b}"), false),
        (any("/{a:any}"), mount("/{b}"), false),
        (get("/{*a:.+}"), get("/{*b}"), false),
        (get("/{*a:.+}"), get("/{*b:.*}"), false),
        (get("/{*a:[^/]+}"), get("/{*b}"), false),
        (get("/{a:[0-9]{1,20}}"), get("/{b:u64}"), false),
        (get("/{a:[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}}"), get("/{b:uuid}"), false),
    ]
    .into_iter()
    .enumerate()
    {
        let error = Router::new(Group::new().merge(wide).merge(other)).err();
        let error = error.map(|error| error.to_string()).unwrap_or_default();
        assert_eq!(error.contains("has 1 problem:"), is_hidden, "case {at}: {error}");
        assert_eq!(error.contains("it is never reached"), is_hidden, "case {at}: {error}");
        assert_eq!(error.is_empty(), !is_hidden, "case {at}: {error}");
    }
}

#[test]
fn a_redirect_with_a_condition_is_a_build_error_if_a_page_takes_every_get() {
    let beside_page = |pattern: &str| {
        let redirect = Route::redirect(pattern, "/new", StatusCode::FOUND);
        Group::new().get("/a", echo).route(redirect.when(When::has_query("old")))
    };
    let error = build_error(beside_page("/a"));
    assert!(error.contains("it gets no GET") && error.contains("`Route::on`"), "{error}");
    build(beside_page("/a/{page?}"));
}

#[test]
fn two_accepted_types_on_one_route_are_a_build_error() {
    let route = |first, second| {
        let route = Route::get("/", echo).when(When::accepts(second));
        Group::new().when(When::accepts(first)).route(route)
    };
    let error = build_error(route("text/html", "text/csv"));
    assert!(error.contains("a route for each") && error.contains("`When::custom`"), "{error}");
    build(route("text/csv", "text/csv"));
    build(route("text/csv", "text/csv; header=present"));
}

#[cfg(feature = "full")]
#[test]
fn a_fallback_to_files_in_a_missing_directory_is_a_build_error() {
    let files = tower_trie::Files::new("no/such/directory");
    assert!(build_error(Group::new().fallback_service(files)).contains("no/such/directory"));
}

type Fields = HashMap<String, String>;

struct Login;

impl FromRequest for Login {
    type Needs = Form<Fields>;
    type Rejection = Rejection;

    async fn from_request(_: Form<Fields>, _: &mut Request) -> Result<Self, Rejection> {
        Ok(Self)
    }
}

fn taking<T: FromRequest>(methods: &[Method], pattern: &str) -> Group {
    Group::new().route(Route::on(methods.to_vec(), pattern, async |_: T| {}))
}

#[test]
fn a_required_form_is_a_build_error_on_a_route_for_get_alone() {
    let get = &[Method::GET];
    for group in [
        taking::<Form<Fields>>(get, "/"),
        taking::<Form<Fields>>(&[Method::GET, Method::HEAD], "/"),
        Group::new().get("/", async |_: (Method, Form<Fields>)| {}),
        taking::<Login>(get, "/"),
        taking::<Result<Login, Rejection>>(get, "/"),
    ] {
        let error = build_error(group);
        assert!(error.contains("has 1 problem:") && error.contains("`Query`"), "{error}");
    }
    build(taking::<Option<Form<Fields>>>(get, "/"));
    build(taking::<Result<Form<Fields>, Rejection>>(get, "/"));
    build(taking::<Form<Fields>>(&[Method::GET, Method::POST], "/"));
    let inner = build(taking::<Form<Fields>>(&[Method::POST], "/"));
    build(Group::new().mount("/m", inner));
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Language {
    En,
    De,
}

#[derive(Deserialize)]
enum Version {
    #[serde(rename = "2")]
    Two,
}

#[derive(Deserialize)]
#[expect(dead_code)]
struct Member {
    team: String,
    id: u32,
}

/// Takes one value that no sample could guess.
#[derive(Deserialize)]
#[serde(try_from = "u32")]
struct Pin;

impl TryFrom<u32> for Pin {
    type Error = &'static str;

    fn try_from(number: u32) -> Result<Self, Self::Error> {
        (number == 73_914).then_some(Self).ok_or("wrong")
    }
}

/// The built-in constraints with which `pattern` builds for a handler that takes `Path<T>`.
fn fitting<T: DeserializeOwned + Send + 'static>(pattern: &str) -> String {
    let builds = |constraint: &&str| {
        let group = taking::<Path<T>>(&[Method::GET], &pattern.replace('$', constraint));
        let error = Router::new(group).err().map(|error| error.to_string());
        let names_it =
            |error: &String| error.contains(&format!("no value of `{{id:{constraint}}}`"));
        assert!(error.iter().all(names_it), "{error:?}");
        assert!(error.iter().all(|error| !error.contains("inherit_params")), "{error:?}");
        error.is_none()
    };
    let all = ["uuid", "u64", "i64", "alpha", "alnum", "any"];
    Vec::from_iter(all.into_iter().filter(builds)).join(" ")
}

#[cfg(feature = "full")]
#[test]
fn a_type_that_no_value_of_a_built_in_constraint_fits_is_a_build_error() {
    let (one, two, numbers) = ("/{id:$}", "/{team}/{id:$}", "u64 i64 alnum any");
    assert_eq!(fitting::<u64>(one), numbers);
    assert_eq!(fitting::<i8>(one), numbers);
    assert_eq!(fitting::<NonZeroU8>(one), numbers);
    assert_eq!(fitting::<Pin>(one), numbers);
    assert_eq!(fitting::<Version>(one), numbers);
    assert_eq!(fitting::<Option<u64>>("/{id:$?}"), numbers);
    assert_eq!(fitting::<Member>(two), numbers);
    assert_eq!(fitting::<(String, u64)>(two), numbers);
    assert_eq!(fitting::<HashMap<String, u64>>(two), numbers);
    assert_eq!(fitting::<bool>(one), "alpha alnum any");
    assert_eq!(fitting::<Language>(one), "alpha alnum any");
    assert_eq!(fitting::<char>(one), "u64 i64 alpha alnum any");
    // `inf` is a float, and 32 times `a` is a UUID.
    assert_eq!(fitting::<f64>(one), "u64 i64 alpha alnum any");
    assert_eq!(fitting::<Uuid>(one), "uuid alpha alnum any");
    assert_eq!(fitting::<String>(one), "uuid u64 i64 alpha alnum any");

    build(taking::<Path<u64>>(&[Method::GET], "/{id:7[0-9]|a}"));
    let inner = Router::builder().inherit_params(["id"]);
    let inner = inner.build(taking::<Path<u64>>(&[Method::GET], "/x")).unwrap();
    assert!(build_error(Group::new().mount("/{id:uuid}", inner)).contains("no value of"));
    let hiding = build(taking::<Path<HashMap<String, u64>>>(&[Method::GET], "/{id}"));
    build(Group::new().mount("/{id:uuid}", hiding));
}
