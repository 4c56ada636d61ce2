//! Nothing that is given to a `Doc` vanishes without a warning.
#![allow(dead_code)]

use http::StatusCode;
use serde_json::{Value, json};
use tower_trie::openapi::{Doc, described};
use tower_trie::typed::{Path, Query};
use tower_trie::{Group, Json, Route};
use utoipa::{IntoParams, ToResponse, ToSchema};

use crate::support::described::*;
use crate::support::*;

#[derive(ToSchema)]
struct Cat {
    lives: u8,
}

#[derive(ToSchema)]
struct Dog {
    tricks: u8,
}

mod toy {
    #[derive(utoipa::ToSchema)]
    pub struct Cat {
        pub colour: String,
    }

    #[derive(utoipa::ToSchema)]
    pub struct Shelf {
        pub cats: Vec<Cat>,
    }
}

fn under(outer: Doc, inner: Doc) -> (Value, String) {
    with_warnings(&build(Group::new().data(outer).route(Route::post("/{id}", echo).data(inner))))
}

#[track_caller]
fn quietly_under(outer: Doc, inner: Doc) -> Value {
    let (document, warnings) = under(outer, inner);
    assert_eq!(warnings, "");
    only_operation(&document)
}

#[utoipa::path(post, path = "/{id}", security(("oauth" = ["read"]), ("key" = [])))]
fn either() {}

#[utoipa::path(post, path = "/{id}", security(("oauth" = ["write"])))]
fn writer() {}

#[test]
fn security_adds_up_and_can_be_opted_out_of() {
    let requiring = |name: &str| Doc::new().security(name, api_key(name));
    let optional = |name: &str| Doc::new().optional_security(name, api_key(name));
    let either = || Doc::of::<__path_either>().security_scheme("oauth", api_key("oauth"));
    let defined = || either().security_scheme("key", api_key("key"));
    for (outer, inner, expected) in [
        (requiring("key"), either(), json!([{"key": [], "oauth": ["read"]}, {"key": []}])),
        (defined(), requiring("oauth"), json!([{"oauth": ["read"]}, {"key": [], "oauth": []}])),
        (
            defined(),
            Doc::of::<__path_writer>(),
            json!([{"oauth": ["read", "write"]}, {"key": [], "oauth": ["write"]}]),
        ),
        (requiring("a"), Doc::new().without_security("a"), Value::Null),
        (
            requiring("a").security("b", api_key("b")),
            Doc::new().without_security("a"),
            json!([{"b": []}]),
        ),
        (requiring("a"), optional("a"), json!([{"a": []}, {}])),
        (requiring("a"), optional("b"), json!([{"a": [], "b": []}, {"a": []}])),
        (optional("a"), requiring("a"), json!([{"a": []}])),
        (requiring("a b"), Doc::new(), json!([{"a_b": []}])),
    ] {
        assert_eq!(quietly_under(outer, inner)["security"], expected);
    }
}

#[test]
fn a_second_body_or_answer_stands_beside_the_first() {
    let outer = Doc::new().json_body::<Cat>().json_response::<Cat>(StatusCode::OK, "A cat");
    let inner = Doc::new()
        .form_body::<Cat>()
        .json_body::<Dog>()
        .json_response::<Dog>(StatusCode::OK, "A dog");
    let operation = quietly_under(outer, inner.response(StatusCode::OK, "A cat"));
    let (body, answer) = (&operation["requestBody"], &operation["responses"]["200"]);
    assert_eq!(keys(&body["content"]), ["application/json", "application/x-www-form-urlencoded"]);
    let either = json!({"anyOf": [named("Cat"), named("Dog")]});
    assert_eq!((json_schema(body), json_schema(answer)), (&either, &either));
    assert_eq!(
        (&body["required"], &answer["description"]),
        (&json!(true), &json!("A cat\n\nA dog"))
    );
}

#[utoipa::path(post, path = "/{id}", request_body = toy::Shelf, responses((status = 201, body = Vec<toy::Cat>)))]
fn toys() {}

#[test]
fn two_types_of_one_name_stay_apart() {
    let (document, warnings) =
        under(Doc::new().json_response::<Cat>(StatusCode::OK, "A cat"), Doc::of::<__path_toys>());
    let operation = only_operation(&document);
    let fields = |schema: &Value| keys(&follow(&document, schema)["properties"]);
    assert_eq!(fields(json_schema(&operation["responses"]["200"])), ["lives"]);
    assert_eq!(fields(&json_schema(&operation["responses"]["201"])["items"]), ["colour"]);
    let shelf = follow(&document, json_schema(&operation["requestBody"]));
    assert_eq!((fields(&shelf["properties"]["cats"]["items"]), &*warnings), (vec!["colour"], ""));
    assert_eq!(keys(&document["components"]["schemas"]), ["Cat", "Cat2", "Shelf"]);

    let again = |path| Route::put(path, echo).data(Doc::of::<__path_toys>());
    let group = Group::new()
        .data(Doc::new().schema::<Cat>())
        .route(again("/a/{id}"))
        .route(again("/b/{id}"));
    assert_eq!(keys(&document_of(group)["components"]["schemas"]), ["Cat", "Cat2", "Shelf"]);
}

#[derive(IntoParams)]
struct Window {
    from: String,
    to: Option<u8>,
}

#[derive(IntoParams)]
struct Nested {
    cat: Cat,
}

#[utoipa::path(post, path = "/{id}", params(Window, ("id" = u8, description = "Which"), ("bare", Header)))]
fn windowed() {}

#[test]
fn a_structs_parameters_are_in_the_query_unless_the_path_has_them() {
    let operation = quietly_under(Doc::new(), Doc::of::<__path_windowed>());
    let line = |it: &Value| {
        format!("{} {} {} {}", it["name"], it["in"], it["required"], it["schema"]["type"])
    };
    let lines = Vec::from_iter(
        operation["parameters"].as_array().unwrap().iter().map(|it| line(it).replace('"', "")),
    );
    assert_eq!(
        lines[..3],
        ["id path true integer", "from query true string", "to query false integer"]
    );
    assert_eq!(parameter(&operation, "bare")["schema"]["type"], "string");

    let (document, _) = under(Doc::new().query::<Nested>(), Doc::new().schema::<Cat>());
    assert_eq!(parameter(&only_operation(&document), "cat")["style"], "deepObject");
}

#[derive(ToResponse)]
struct Gone;

#[utoipa::path(post, path = "/{id}/{stale}", params(("stale" = u8, Path)))]
fn stale() {}

#[utoipa::path(post, path = "/{id}", params(("from" = u8, Query)), responses((status = 410, response = Gone)))]
fn gone() {}

#[utoipa::path(post, path = "/{id}", request_body = Cat, responses((status = 200, body = toy::Cat)))]
fn ambiguous() {}

#[test]
fn what_cannot_go_into_the_document_is_a_warning_with_its_route() {
    let none = Doc::new;
    for (outer, inner, said) in [
        (none(), Doc::of::<__path_stale>(), "its path has no parameter `stale`"),
        (none(), Doc::of::<__path_gone>(), "the response `Gone` is missing"),
        (none().query::<Window>(), Doc::of::<__path_gone>(), "`from` is described twice"),
        (
            none().response(StatusCode::GONE, "Gone"),
            Doc::of::<__path_gone>(),
            "two answers for 410",
        ),
        (none(), Doc::of::<__path_writer>(), "the security scheme `oauth` is missing"),
        (none(), Doc::of::<__path_ambiguous>(), "two schemas are named `Cat`"),
        (none().schema::<Cat>(), none().schema::<toy::Cat>(), "two schemas are named `Cat`"),
        (none(), none().query::<Nested>(), "the schema `Cat` is missing"),
        (none().schema::<Cat>(), none().query::<Nested>(), "whether it is flattened"),
        (
            none().security("a", api_key("a")),
            none().security("a", api_key("b")),
            "is named `a` already",
        ),
        (
            none().security("a", api_key("a")),
            none().without_security("b"),
            "no security scheme `b`",
        ),
    ] {
        let (_, warnings) = under(outer, inner);
        assert!(warnings.contains("WARN") && warnings.contains(said), "{said}: {warnings}");
    }
    let purge = Route::new("PURGE".parse().unwrap(), "/", echo);
    let group = Group::new().data(none().tag("all")).get("/", echo);
    assert_eq!(with_warnings(&build(group.clone().route(purge.clone()))).1, "");
    let (_, warnings) = with_warnings(&build(group.route(purge.data(none().summary("Purges")))));
    assert!(warnings.contains("PURGE / at ") && warnings.contains("openapi_docs.rs"), "{warnings}");
}

#[test]
fn every_response_has_a_description() {
    let doc = Doc::of::<__path_toys>().response(StatusCode::from_u16(299).unwrap(), "");
    let responses = &quietly_under(Doc::new(), doc)["responses"];
    assert_eq!(
        ["201", "299"].map(|it| &responses[it]["description"]),
        [&json!("Created"), &json!("Not described.")]
    );
}

#[derive(serde::Deserialize, serde::Serialize, schemars::JsonSchema)]
struct Inferred {
    /// From when.
    from: u8,
    kept: u8,
}

#[test]
fn a_doc_wins_over_the_signature_in_what_it_says_and_leaves_the_rest() {
    let handler = async |_: Path<u8>, _: Query<Inferred>, it: Json<Inferred>| {
        Ok::<_, tower_trie::Rejection>(it)
    };
    let with = |doc: Doc| operation_of(Route::post("/{id}", described(handler)).data(doc));

    let worded = with(Doc::new().response(StatusCode::OK, "It"));
    let answer = &worded["responses"]["200"];
    assert_eq!((&answer["description"], json_schema(answer)), (&json!("It"), &named("Inferred")));

    let doc = Doc::new()
        .query::<Window>()
        .form_body::<Cat>()
        .response_with::<String>(StatusCode::OK, "Text");
    let changed = with(doc.json_response::<Dog>(StatusCode::BAD_REQUEST, "Ours"));
    let from = parameter(&changed, "from");
    assert_eq!(
        (&from["schema"]["type"], &from["description"]),
        (&json!("string"), &json!("From when."))
    );
    assert_eq!(parameter(&changed, "kept"), parameter(&worded, "kept"));
    assert_eq!(keys(&changed["requestBody"]["content"]), ["application/x-www-form-urlencoded"]);
    assert_eq!(keys(&changed["responses"]["200"]["content"]), ["text/plain"]);
    assert_eq!(keys(&changed["responses"]["400"]["content"]), ["application/json", "text/plain"]);

    let edited = with(Doc::new().edit(|it| drop(it.responses.responses.remove("default"))));
    assert_eq!(keys(&edited["responses"]), ["200", "400", "413", "415"]);
}

#[test]
fn a_doc_names_the_media_type_that_a_handlers_headers_set() {
    let route = Route::post("/", described(async || ([("content-type", "image/png")], vec![0])));
    let operation =
        operation_of(route.data(Doc::new().media_response(StatusCode::OK, "image/png", "It")));
    assert_eq!(
        operation["responses"]["200"],
        json!({"description": "It", "content": {"image/png": {}}})
    );
}
