//! The document against the server, where features meet.
#![allow(dead_code)]

use std::collections::HashMap;

use bytes::Bytes;
use http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower_trie::openapi::{DescribeArgument, Doc, Info, described, document};
use tower_trie::typed::{Form, FromRequest, Path, Query};
use tower_trie::{
    Created, Group, IntoResponse, Json, NoContent, Rejection, Request, Response, Route, Router,
    WithStatus, problem_json,
};

use crate::support::described::*;
use crate::support::*;

#[derive(Serialize, Deserialize, JsonSchema)]
struct Ship {
    name: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Dock {
    depth: u8,
}

#[derive(Serialize, JsonSchema)]
struct Page<T> {
    items: Vec<T>,
}

#[derive(Serialize, JsonSchema)]
struct Failure {
    error: String,
}

fn failure(it: &Rejection) -> Response {
    (it.status(), Json(Failure { error: it.to_string() })).into_response()
}

const JSON: [(&str, &str); 1] = [("content-type", "application/json")];

fn checked_document(router: &Router) -> Value {
    with_warnings(router).0
}

/// An exact status hides `default`, as OpenAPI has it.
#[track_caller]
fn assert_listed(operation: &Value, reply: &Reply) {
    let responses = &operation["responses"];
    let listed = responses.get(reply.status.as_str()).or(responses.get("default"));
    let sent = reply.header("content-type").and_then(|it| it.split(';').next());
    let fits = |it: &Value| sent.is_none_or(|sent| keys(&it["content"]).contains(&sent));
    assert!(listed.is_some_and(fits), "{} as {sent:?} is not in {responses}", reply.status);
}

#[tokio::test]
async fn a_handlers_own_status_is_not_hidden_by_a_rejection_of_that_status() {
    async fn add(_: Json<Ship>) -> Result<NoContent, (StatusCode, Json<Failure>)> {
        Err((StatusCode::BAD_REQUEST, Json(Failure { error: "too short".into() })))
    }
    let router = build(Group::new().post("/", described(add)));
    let reply = send(&router, request("POST /", &JSON, r#"{"name":""}"#)).await;
    assert_listed(&only_operation(&checked_document(&router)), &reply);
}

#[tokio::test]
async fn a_mounted_routers_document_has_the_format_that_it_inherits() {
    let inner = Group::new()
        .get("/{n}", described(async |_: Path<u8>| {}))
        .route(document("/openapi.json", Info::new("Inner", "1")));
    let router = build(Group::new().format_errors(problem_json).mount("/v1", build(inner)));
    let served = serde_json::from_str(&call(&router, "GET /v1/openapi.json").await.text).unwrap();
    assert_listed(&only_operation(&served), &call(&router, "GET /v1/x").await);
}

#[tokio::test]
async fn a_mounted_routers_document_has_the_docs_that_it_inherits() {
    let inner = Group::new()
        .get("/ships", described(async || {}))
        .route(document("/openapi.json", Info::new("Inner", "1")));
    let guarded = Group::new().data(Doc::new().security("key", api_key("x-key")));
    let router = build(guarded.get("/own", echo).mount("/v1", build(inner)));
    let served = serde_json::from_str(&call(&router, "GET /v1/openapi.json").await.text).unwrap();
    assert_eq!(only_operation(&served)["security"], json!([{"key": []}]));
}

#[tokio::test]
async fn a_constraints_404_has_the_format_of_the_group_that_sends_it() {
    let api = Group::new().get("/ships/{id:u64}", described(async || {}));
    let api = api.format_errors(failure);
    let router = build(Group::new().format_errors(problem_json).merge(api));
    assert_listed(
        &only_operation(&checked_document(&router)),
        &call(&router, "GET /ships/x").await,
    );
}

#[tokio::test]
async fn a_constraints_404_is_not_listed_where_another_route_takes_the_rest() {
    let group = Group::new()
        .get("/ships/{id:u64}", described(async |_: Path<u64>| {}))
        .get("/ships/{name}", described(async |_: Path<String>| {}));
    let router = build(group);
    assert_eq!(call(&router, "GET /ships/x").await.status, 200);
    assert_eq!(keys(&only_operation(&checked_document(&router))["responses"]), ["200"]);
}

#[tokio::test]
async fn a_format_that_looks_at_the_field_is_described() {
    let format = |it: &Rejection| match it.field() {
        Some(_) => problem_json(&it.clone().with_status(StatusCode::UNPROCESSABLE_ENTITY)),
        None => problem_json(it),
    };
    let router =
        build(Group::new().format_errors(format).post("/", described(async |_: Json<Ship>| {})));
    let reply = send(&router, request("POST /", &JSON, "{}")).await;
    assert_listed(&only_operation(&checked_document(&router)), &reply);
}

#[test]
fn a_rejection_stays_beside_a_docs_response_of_its_media_type() {
    let doc = Doc::new().response_with::<Json<Dock>>(StatusCode::BAD_REQUEST, "Too shallow");
    let group = Group::new()
        .format_errors(failure)
        .data(Doc::new().error_body::<Failure>())
        .route(Route::post("/", described(async |_: Json<Ship>| {})).data(doc));
    let operation = only_operation(&document_of(group));
    let either = json!({"anyOf": [named("Failure"), named("Dock")]});
    assert_eq!(*json_schema(&operation["responses"]["400"]), either);
}

#[test]
fn an_outer_formats_body_is_not_given_to_an_inner_format() {
    let inner = Group::new()
        .format_errors(|it: &Rejection| (it.status(), Json([it.to_string()])))
        .get("/{n}", described(async |_: Path<u8>| {}));
    let outer = Group::new().format_errors(failure).data(Doc::new().error_body::<Failure>());
    let operation = only_operation(&checked_document(&build(outer.nest("/v2", inner))));
    assert_ne!(*json_schema(&operation["responses"]["400"]), named("Failure"));
}

#[test]
fn an_response_that_is_a_rejection_gets_its_status() {
    let doc = Doc::new().response_with::<Rejection>(StatusCode::NOT_FOUND, "No such ship");
    let group = Group::new().format_errors(problem_json).route(Route::get("/", echo).data(doc));
    let responses = &only_operation(&document_of(group))["responses"];
    assert_eq!(keys(&responses["404"]["content"]), ["application/problem+json"], "{responses}");
}

macro_rules! argument {
    ($name:ident, $needs:ty, $doc:expr) => {
        struct $name;

        impl FromRequest for $name {
            type Needs = $needs;
            type Rejection = Rejection;

            async fn from_request(_: $needs, _: &mut Request) -> Result<Self, Rejection> {
                Ok(Self)
            }
        }

        impl DescribeArgument for $name {
            fn describe() -> Doc {
                $doc
            }
        }
    };
}

argument!(User, (), Doc::new().security("key", api_key("k")).rejection(StatusCode::UNAUTHORIZED));
argument!(Viewer, (), Doc::new().optional_security("key", api_key("k")));
argument!(Signed, Bytes, Doc::new().argument::<Json<Ship>>());

#[test]
fn an_optional_login_does_not_lift_one_that_another_argument_requires() {
    let required = json!([{"key": []}]);
    assert_eq!(
        operation_of(Route::delete("/", described(async |_: Viewer, _: User| {})))["security"],
        required
    );
    assert_eq!(
        operation_of(Route::delete("/", described(async |_: User, _: Viewer| {})))["security"],
        required
    );
}

#[test]
fn a_route_that_opts_out_of_a_guard_lists_none_of_its_rejections() {
    let login =
        Route::post("/login", described(async || {})).data(Doc::new().without_security("key"));
    let group = Group::new().data(Doc::new().argument::<User>()).route(login);
    assert_eq!(keys(&only_operation(&document_of(group))["responses"]), ["200"]);
}

#[test]
fn a_guard_that_reads_the_body_leaves_the_handlers_body() {
    let guarded = Group::new().data(Doc::new().argument::<Option<Json<Dock>>>());
    let operation =
        only_operation(&document_of(guarded.post("/", described(async |_: Json<Ship>| {}))));
    let body = &operation["requestBody"];
    assert!(body.to_string().contains("Ship") && body["required"] == true, "{body}");
}

#[tokio::test]
async fn a_body_that_may_fail_to_be_read_need_not_fit() {
    type Tried<T> = Result<Json<T>, Rejection>;
    async fn either(ship: Tried<Ship>, dock: Tried<Dock>) -> String {
        format!("{} {}", ship.is_ok(), dock.is_ok())
    }
    let router = build(Group::new().post("/", described(either)));
    assert_eq!(send(&router, request("POST /", &JSON, r#"{"depth":1}"#)).await.text, "false true");
    let operation = only_operation(&checked_document(&router));
    let either = json!({"anyOf": [named("Ship"), named("Dock")]});
    assert_eq!(*json_schema(&operation["requestBody"]), either);
}

#[test]
fn an_own_arguments_json_body_replaces_the_bytes_that_it_needs() {
    let body = &operation_of(Route::post("/", described(async |_: Signed| {})))["requestBody"];
    assert_eq!(
        (keys(&body["content"]), &body["required"]),
        (vec!["application/json"], &json!(true))
    );
}

#[tokio::test]
async fn a_forms_required_list_cannot_be_empty() {
    #[derive(Deserialize, JsonSchema)]
    struct Crew {
        ship: String,
        ids: Vec<u8>,
    }
    let router = build(Group::new().post("/", described(async |_: Form<Crew>| {})));
    let form = [("content-type", "application/x-www-form-urlencoded")];
    assert_eq!(send(&router, request("POST /", &form, "ship=a")).await.status, 400);
    let document = checked_document(&router);
    assert!(document.to_string().contains("minItems"), "{}", document["components"]);
}

#[tokio::test]
async fn a_path_without_a_segment_that_its_type_requires_lists_the_400() {
    let router = build(Group::new().get("/years/{year?}", described(async |_: Path<u64>| {})));
    let reply = call(&router, "GET /years").await;
    assert_listed(&checked_document(&router)["paths"]["/years"]["get"], &reply);
}

#[tokio::test]
async fn an_optional_free_body_is_not_required() {
    let router = build(Group::new().post("/", described(async |_: Json<Option<Value>>| {})));
    assert_eq!(call(&router, "POST /").await.status, 200);
    assert_ne!(only_operation(&checked_document(&router))["requestBody"]["required"], true);
}

#[tokio::test]
async fn an_any_route_on_another_host_keeps_its_get() {
    let host = |name: &str, route: Route| Group::new().host(name).route(route);
    let any = Route::any("/", says("b"));
    let router =
        build(Group::new().merge(host("a.test", Route::get("/", echo))).merge(host("b.test", any)));
    assert_eq!(call(&router, "GET http://b.test/").await.text, "b");
    let servers = &checked_document(&router)["paths"]["/"]["get"]["servers"];
    assert_eq!(*servers, json!([{"url": "//a.test"}, {"url": "//b.test"}]));
}

#[test]
fn a_generics_name_has_each_of_its_arguments() {
    #[derive(Serialize, JsonSchema)]
    struct Keyed<A, B>(A, B);
    let ships = || {
        Route::get(
            "/ships",
            described(async || -> Json<Keyed<Ship, uuid::Uuid>> { unreachable!() }),
        )
    };
    let docks = Route::get(
        "/docks",
        described(async || -> Json<Keyed<Dock, uuid::Uuid>> { unreachable!() }),
    );
    let name = |group: Group| {
        json_schema(&document_of(group)["paths"]["/ships"]["get"]["responses"]["200"]).clone()
    };
    assert_eq!(name(Group::new().route(ships())), name(Group::new().route(docks).route(ships())));
}

#[test]
fn a_generic_inside_another_keeps_its_name_when_a_route_is_added() {
    #[derive(Serialize, JsonSchema)]
    struct Envelope<T> {
        data: T,
    }
    let ships = || {
        Route::get("/ships", described(async || -> Json<Envelope<Page<Ship>>> { unreachable!() }))
    };
    let docks =
        Route::get("/docks", described(async || -> Json<Envelope<Page<Dock>>> { unreachable!() }));
    let name = |group: Group| {
        document_of(group)["components"]["schemas"]["Envelope_Page_Ship"]["properties"].clone()
    };
    assert_eq!(name(Group::new().route(ships())), name(Group::new().route(docks).route(ships())));
}

#[test]
fn an_example_that_looks_like_a_reference_stays_text() {
    #[derive(Serialize, JsonSchema)]
    struct Finding {
        #[schemars(example = &"#/components/schemas/Pet")]
        pointer: String,
    }
    let route = Route::get("/", described(async || -> Json<Finding> { unreachable!() }));
    let document = checked_document(&build(Group::new().route(route)));
    assert_eq!(keys(&document["components"]["schemas"]), ["Finding"]);
}

/// Whether a type has a trait, without failing to compile if it has not.
macro_rules! has {
    ($type:ty: $($bound:tt)+) => {{
        struct Probe<T>(std::marker::PhantomData<T>);
        trait Lacks {
            const HAS: bool = false;
        }
        impl<T> Lacks for Probe<T> {}
        impl<T: $($bound)+> Probe<T> {
            const HAS: bool = true;
        }
        Probe::<$type>::HAS
    }};
}

#[test]
fn a_result_of_an_optional_argument_can_be_described() {
    type Plain = Result<Json<Ship>, Rejection>;
    type Optional = Result<Option<Json<Ship>>, Rejection>;
    type Both = Result<(Path<u8>, Query<HashMap<String, u8>>), Response>;
    let group = Group::new()
        .post("/plain", described(async |_: Plain| {}))
        .post("/optional", described(async |_: Optional| {}))
        .post("/both/{id}", described(async |_: Both| {}));
    assert_eq!(
        keys(&checked_document(&build(group))["paths"]),
        ["/both/{id}", "/optional", "/plain"]
    );
}

#[test]
fn the_types_with_a_status_work_as_axum_responses() {
    assert!(has!(tower_trie::Redirect: axum::response::IntoResponse));
    let found = [
        has!(Created<Json<Ship>>: axum::response::IntoResponse),
        has!(NoContent: axum::response::IntoResponse),
        has!(WithStatus<202>: axum::response::IntoResponse),
    ];
    assert_eq!(found, [true; 3]);
}

#[tokio::test]
async fn a_text_body_lists_the_415_for_an_unknown_charset() {
    let router = build(Group::new().post("/", described(async |_: String| {})));
    let unknown = [("content-type", "text/plain; charset=unknown")];
    let reply = send(&router, request("POST /", &unknown, "a")).await;
    assert_eq!(reply.status, 415);
    assert_listed(&only_operation(&checked_document(&router)), &reply);
}

#[test]
fn a_type_whose_default_differs_at_each_call_is_defined_once() {
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct Ticket {
        #[serde(default = "next_number")]
        number: u32,
    }
    fn next_number() -> u32 {
        static NEXT: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
        NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
    }
    let route = Route::any("/", described(async |ticket: Json<Ticket>| ticket));
    let document = document_of(Group::new().route(route));
    assert_eq!(keys(&document["components"]["schemas"]), ["Ticket", "TicketInput"]);
}
