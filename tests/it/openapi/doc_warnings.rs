//! Nothing that is given to a `Doc` vanishes without a warning.
#![allow(dead_code)]

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use tower_trie::openapi::{DescribeResponse, Doc, Info, Security, described, document_with};
use tower_trie::typed::{Form, Path, Query};
use tower_trie::{Group, IntoResponse, Json, Resource, Route};

use crate::support::described::*;
use crate::support::logs::Logs;
use crate::support::*;

#[derive(Deserialize, JsonSchema)]
struct Cat {
    lives: u8,
}

#[derive(Deserialize, JsonSchema)]
struct Dog {
    tricks: u8,
}

mod toy {
    #[derive(serde::Deserialize, schemars::JsonSchema)]
    pub struct Cat {
        pub colour: String,
    }

    #[derive(serde::Deserialize, schemars::JsonSchema)]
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

/// A `Doc` that sets one key of the operation.
fn setting(key: &'static str, value: Value) -> Doc {
    Doc::new().edit(move |operation| operation[key] = value.clone())
}

fn oauth() -> Security {
    Security::oauth2_client_credentials("https://login.test/token")
}

#[test]
fn security_adds_up_and_can_be_opted_out_of() {
    let requiring = |name: &str| Doc::new().security(name, api_key(name));
    let optional = |name: &str| Doc::new().optional_security(name, api_key(name));
    let scoped = |scope: &str| Doc::new().security("oauth", oauth().scopes([scope]));
    let either = || {
        setting("security", json!([{"oauth": ["read"]}, {"key": []}]))
            .security_scheme("oauth", oauth())
            .security_scheme("key", api_key("key"))
    };
    for (outer, inner, expected) in [
        (either(), requiring("key"), json!([{"key": [], "oauth": ["read"]}, {"key": []}])),
        (
            either(),
            scoped("write"),
            json!([{"oauth": ["read", "write"]}, {"key": [], "oauth": ["write"]}]),
        ),
        (scoped("read"), scoped("write"), json!([{"oauth": ["read", "write"]}])),
        (requiring("a"), setting("security", json!([])), json!([])),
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
fn each_kind_of_security_has_its_scheme() {
    let (login, token) = ("https://login.test/authorize", "https://login.test/token");
    let code = json!({"authorizationUrl": login, "tokenUrl": token, "scopes": {}});
    for (security, expected) in [
        (Security::bearer(), json!({"type": "http", "scheme": "bearer"})),
        (
            Security::basic().description("Ask us."),
            json!({"type": "http", "scheme": "basic", "description": "Ask us."}),
        ),
        (Security::header_key("k"), json!({"type": "apiKey", "in": "header", "name": "k"})),
        (Security::cookie_key("k"), json!({"type": "apiKey", "in": "cookie", "name": "k"})),
        (Security::query_key("k"), json!({"type": "apiKey", "in": "query", "name": "k"})),
        (
            Security::oauth2_authorization_code(login, token),
            json!({"type": "oauth2", "flows": {"authorizationCode": code}}),
        ),
        (
            Security::open_id_connect(login).scopes(["email"]),
            json!({"type": "openIdConnect", "openIdConnectUrl": login}),
        ),
    ] {
        let group = Group::new().data(Doc::new().security("login", security)).get("/", echo);
        assert_eq!(document_of(group)["components"]["securitySchemes"], json!({"login": expected}));
    }
}

#[test]
fn an_oauth_scheme_lists_every_scope_and_each_route_requires_only_its_own() {
    let scoped = |scope: &str| Doc::new().security("oauth", oauth().scopes([scope]));
    let group = Group::new()
        .route(Route::get("/", echo).data(scoped("read")))
        .route(Route::put("/", echo).data(scoped("write")));
    let document = document_of(group);
    let flow = json!({"tokenUrl": "https://login.test/token", "scopes": {"read": "", "write": ""}});
    assert_eq!(
        document["components"]["securitySchemes"]["oauth"],
        json!({"type": "oauth2", "flows": {"clientCredentials": flow}})
    );
    assert_eq!(document["paths"]["/"]["get"]["security"], json!([{"oauth": ["read"]}]));
    assert_eq!(document["paths"]["/"]["put"]["security"], json!([{"oauth": ["write"]}]));
}

#[test]
fn a_second_body_or_response_stands_beside_the_first() {
    let outer =
        Doc::new().multipart_body::<Cat>().response_with::<Json<Cat>>(StatusCode::OK, "A cat");
    let inner =
        Doc::new().multipart_body::<Dog>().response_with::<Json<Dog>>(StatusCode::OK, "A dog");
    let operation = quietly_under(outer, inner.response(StatusCode::OK, "A cat"));
    let (body, answer) = (&operation["requestBody"], &operation["responses"]["200"]);
    let uploads = &body["content"]["multipart/form-data"]["schema"]["anyOf"];
    assert_eq!([0, 1].map(|index| keys(&uploads[index]["properties"])), [["lives"], ["tricks"]]);
    assert_eq!(*json_schema(answer), json!({"anyOf": [named("Cat"), named("Dog")]}));
    assert_eq!(
        (&body["required"], &answer["description"]),
        (&json!(true), &json!("A cat\n\nA dog"))
    );
}

fn toys() -> Doc {
    Doc::new()
        .argument::<Json<toy::Shelf>>()
        .response_with::<Json<Vec<toy::Cat>>>(StatusCode::CREATED, "")
}

#[test]
fn two_types_of_one_name_stay_apart() {
    let cat = || Doc::new().response_with::<Json<Cat>>(StatusCode::OK, "A cat");
    let (document, warnings) = under(cat(), toys());
    let operation = only_operation(&document);
    let fields = |schema: &Value| keys(&follow(&document, schema)["properties"]);
    assert_eq!(fields(json_schema(&operation["responses"]["200"])), ["lives"]);
    assert_eq!(fields(&json_schema(&operation["responses"]["201"])["items"]), ["colour"]);
    let shelf = follow(&document, json_schema(&operation["requestBody"]));
    assert_eq!((fields(&shelf["properties"]["cats"]["items"]), &*warnings), (vec!["colour"], ""));
}

#[test]
fn an_edit_can_write_any_part_of_an_operation() {
    let schema = json!({"type": "string"});
    let media_type = json!({"schema": schema, "example": "a"});
    let written = json!({
        "operationId": "written",
        "tags": ["a"],
        "summary": "Short",
        "description": "Long",
        "deprecated": true,
        "externalDocs": {"url": "https://docs.test"},
        "x-own": {"list": [1, null]},
        "servers": [{"url": "/v2", "description": "New"}],
        "security": [{}],
        "parameters": [
            {"name": "id", "in": "path", "required": true, "schema": schema, "example": "7"},
            {"name": "theme", "in": "cookie", "content": {"text/plain": media_type}},
            {"$ref": "#/components/parameters/First"},
            {"$ref": "#/components/parameters/Second"},
        ],
        "requestBody": {"description": "Text", "content": {"text/plain": media_type}},
        "responses": {
            "200": {
                "description": "Done",
                "headers": {"ETag": {"schema": schema}},
                "links": {"again": {"operationId": "written"}},
            },
            "410": {"$ref": "#/components/responses/Gone"},
        },
    });
    let copy = written.clone();
    let route = Route::post("/{id}", echo).data(Doc::new().edit(move |json| *json = copy.clone()));
    let document = build(Group::new().route(route)).openapi(Info::new("Test", "1"));
    assert_eq!(only_operation(&document), written);
}

#[test]
fn an_edit_sees_the_earlier_docs_and_a_later_one_wins() {
    let shouting = Doc::new().summary("Quiet").tag("a").edit(|operation| {
        operation["description"] = operation["summary"].as_str().unwrap().to_uppercase().into();
        // Indexing leaves a `null` behind, which must not spoil the edit.
        assert!(operation["parameters"].as_array_mut().is_none());
    });
    let operation = quietly_under(shouting, Doc::new().summary("Inner").tag("b"));
    let said = ["summary", "description", "tags"].map(|key| &operation[key]);
    assert_eq!(json!(said), json!(["Inner", "QUIET", ["a", "b"]]));
}

#[test]
fn an_operation_is_deprecated_only_if_all_of_its_routes_are() {
    let deprecated = |pattern| Route::get(pattern, echo).data(setting("deprecated", true.into()));
    let group = || Group::new().route(deprecated("/{id:u64}"));
    assert_eq!(
        only_operation(&document_of(group().route(deprecated("/{id}"))))["deprecated"],
        true
    );
    assert_eq!(only_operation(&document_of(group().get("/{id}", echo)))["deprecated"], Value::Null);
}

#[test]
fn an_invalid_edit_is_skipped_with_a_warning() {
    let unedited = quietly_under(Doc::new().tag("a"), Doc::new());
    let replacing = |value: Value| Doc::new().edit(move |operation| *operation = value.clone());
    for edit in [
        replacing(Value::Null),
        replacing(json!("text")),
        replacing(json!([])),
        setting("tags", json!("b")),
        setting("parameters", json!({})),
        setting("responses", json!({"200": 1})),
        setting("security", json!(["token"])),
        setting("requestBody", json!({"content": []})),
    ] {
        let (document, warnings) = under(Doc::new().tag("a"), edit);
        assert!(warnings.contains("POST /{id} at ") && warnings.contains("`edit`"), "{warnings}");
        assert_eq!(only_operation(&document), unedited);
    }
}

#[test]
fn two_types_for_one_header_in_a_signature_are_a_warning() {
    struct Busy<T>(T);
    impl<T: JsonSchema> DescribeResponse for Busy<T> {
        fn describe() -> Doc {
            Doc::new().response_header::<T>(StatusCode::TOO_MANY_REQUESTS, "Retry-After", "When.")
        }
    }
    impl<T> IntoResponse for Busy<T> {
        fn into_response(self) -> tower_trie::Response {
            StatusCode::TOO_MANY_REQUESTS.into_response()
        }
    }
    let handler = async || Ok::<_, Busy<String>>(Busy(1_u8));
    let warnings = with_warnings(&build(Group::new().get("/", described(handler)))).1;
    assert!(warnings.contains("two responses for 429"), "{warnings}");
}

#[test]
fn what_cannot_go_into_the_document_is_a_warning_with_its_route() {
    let none = Doc::new;
    let responding = |response: Value| setting("responses", json!({"201": response}));
    for (outer, inner, said) in [
        (
            none(),
            setting("parameters", json!([{"name": "stale", "in": "path"}])),
            "its path has no parameter `stale`",
        ),
        (
            none(),
            responding(json!({"$ref": "#/components/responses/Gone"})),
            "`#/components/responses/Gone` is missing",
        ),
        (none(), setting("security", json!([{"oauth": []}])), "securitySchemes/oauth` is missing"),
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
        // A document that refers to nothing is invalid, so these are not left for the validator.
        let router = build(Group::new().data(outer).route(Route::post("/{id}", echo).data(inner)));
        let logs = Logs::capture();
        router.openapi(Info::new("Test", "1"));
        let warnings = logs.take();
        assert!(warnings.contains("WARN") && warnings.contains(said), "{said}: {warnings}");
    }
    let purge = Route::new("PURGE".parse().unwrap(), "/", echo);
    let group = Group::new().data(none().tag("all")).get("/", echo);
    assert_eq!(with_warnings(&build(group.clone().route(purge.clone()))).1, "");
    let (_, warnings) = with_warnings(&build(group.route(purge.data(none().summary("Purges")))));
    assert!(warnings.contains("PURGE / at ") && warnings.contains("doc_warnings.rs"), "{warnings}");
}

#[test]
fn every_response_has_a_description() {
    let doc = toys().response(StatusCode::from_u16(299).unwrap(), "");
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

    let doc = Doc::new().multipart_body::<Cat>().response_with::<String>(StatusCode::OK, "Text");
    let changed = with(doc.response_with::<Json<Dog>>(StatusCode::BAD_REQUEST, "Ours"));
    assert_eq!(changed["parameters"], worded["parameters"]);
    assert_eq!(keys(&changed["requestBody"]["content"]), ["multipart/form-data"]);
    assert_eq!(keys(&changed["responses"]["200"]["content"]), ["text/plain"]);
    assert_eq!(keys(&changed["responses"]["400"]["content"]), ["application/json", "text/plain"]);

    let edited = with(Doc::new().edit(|operation| {
        operation["responses"].as_object_mut().unwrap().remove("default");
    }));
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

#[test]
fn a_route_whose_input_is_missing_from_the_document_is_a_warning() {
    let json = || Route::post("/{id}", async |_: Method, _: Json<Cat>| {});
    let login = || Doc::new().header::<String>("x-key");
    for (route, missing) in [
        (json(), Some("Json<Cat>")),
        (json().data(Doc::new().summary("Adds a cat").tag("cats")), Some("Json<Cat>")),
        (json().data(Doc::new().header::<u8>("x-version")), Some("Json<Cat>")),
        (Route::post("/{id}", async |_: Path<u8>| {}), Some("Path<u8>")),
        (Route::post("/{id}", async |_: Option<Query<Cat>>| {}), Some("Option<Query<Cat>>")),
        (Route::post("/{id}", async |_: Query<Cat>| {}), Some("Query<Cat>")),
        (Route::post("/{id}", async |_: Form<Cat>| {}), Some("Form<Cat>")),
        (Route::post("/{id}", async |_: Option<Form<Cat>>| {}), Some("Option<Form<Cat>>")),
        (Route::post("/{id}", async |_: Option<Json<Cat>>| {}), Some("Option<Json<Cat>>")),
        (Route::any("/{id?}", async |_: String| {}), Some("String")),
        (Route::post("/{id}", described(async |_: Json<Cat>| {})), None),
        (json().data(Doc::new().argument::<Json<Cat>>()), None),
        (json().data(Doc::new().hidden(true)), None),
        (Route::post("/{id}", async |_: Method| {}), None),
        (Route::post("/{id}", echo), None),
    ] {
        // The input that a group describes is its guard's, and says nothing about the handler's.
        for group in [Group::new(), Group::new().data(login())] {
            let (_, warnings) =
                with_warnings(&build(Group::new().merge(group.route(route.clone()))));
            assert_eq!(warnings.lines().count(), usize::from(missing.is_some()), "{warnings}");
            if let Some(argument) = missing {
                let parts = [&format!("`{argument}`"), "doc_warnings.rs", "openapi::described"];
                assert!(parts.iter().all(|part| warnings.contains(part)), "{warnings}");
            }
        }
    }
}

#[test]
fn each_action_of_a_resource_is_described_or_is_a_warning() {
    let cats = Resource::new("cats", "id")
        .show(described(async |_: Path<u8>| {}))
        .update(async |_: Path<u8>, _: Json<Cat>| {});
    let (document, warnings) = with_warnings(&build(Group::new().resource(cats)));
    assert_eq!(parameter(&document["paths"]["/cats/{id}"]["get"], "id")["schema"]["maximum"], 255);
    assert!(warnings.contains("PUT /cats/{id}") && !warnings.contains("GET"), "{warnings}");
}

#[test]
fn an_argument_that_a_groups_doc_lists_is_no_warning() {
    let listing = || Doc::new().argument::<Query<Cat>>();
    let route = || Route::get("/", async |_: Query<Cat>| {});
    for route in [route(), route().data(listing())] {
        let operation = only_operation(&document_of(Group::new().data(listing()).route(route)));
        assert_eq!(parameter(&operation, "lives")["in"], "query");
    }
    let other = Group::new().data(listing()).get("/", async |_: Query<Dog>| {});
    assert!(with_warnings(&build(other)).1.contains("`Query<Dog>`"));
}

#[test]
fn an_edit_that_looks_for_a_missing_key_adds_nothing() {
    let edit = Doc::new().edit(|operation| {
        operation["summary"] = "Edited".into();
        assert!(operation["responses"]["404"].as_object_mut().is_none());
        assert!(operation["responses"]["default"].as_object_mut().is_none());
        assert!(operation["responses"]["200"]["headers"]["ETag"].as_object_mut().is_none());
        assert!(operation["requestBody"]["content"]["text/plain"].as_object_mut().is_none());
        assert!(operation["parameters"][0]["examples"].as_object_mut().is_none());
    });
    let with = |doc| operation_of(Route::get("/{id}", described(async |_: Path<u8>| {})).data(doc));
    assert_eq!(with(edit), with(Doc::new().summary("Edited")));
}

/// Returns the document that `document_with` serves after `edit`, and the warnings.
async fn served_after(edit: fn(&mut Value)) -> (Value, String) {
    let served = document_with("/openapi.json", Info::new("Test", "1"), edit);
    let router = build(Group::new().get("/{id}", echo).route(served));
    let logs = Logs::capture();
    (serde_json::from_str(&call(&router, "GET /openapi.json").await.text).unwrap(), logs.take())
}

#[tokio::test]
async fn a_documents_edit_that_looks_for_a_missing_key_adds_nothing() {
    let looking = served_after(|document| {
        assert!(document["tags"].as_array_mut().is_none());
        assert!(document["components"]["schemas"].as_object_mut().is_none());
        assert!(document["paths"]["/{id}"]["post"]["tags"].as_array_mut().is_none());
    });
    assert_eq!(looking.await, served_after(|_| {}).await);
    let (document, _) = served_after(|document| {
        document["paths"]["/{id}"]["get"]["parameters"][0]["schema"]["default"] = Value::Null;
    })
    .await;
    let schema = &only_operation(&document)["parameters"][0]["schema"];
    assert_eq!(*schema, json!({"type": "string", "default": null}));
}

#[tokio::test]
async fn an_undefined_scheme_that_the_whole_document_requires_is_a_warning() {
    let (_, warnings) =
        served_after(|document| document["security"] = json!([{"token": []}])).await;
    assert!(warnings.contains("securitySchemes/token` is missing"), "{warnings}");
}
