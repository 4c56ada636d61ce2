//! What a handler's arguments put into the document.
#![allow(dead_code)]

use std::collections::HashMap;
use std::convert::Infallible;

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode, Uri};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower_trie::openapi::{DescribeArgument, Doc, described};
use tower_trie::typed::{
    Axum, ClientIp, Data, Extension, Form, FromRequest, OptionalFromRequest, Path, Query,
};
use tower_trie::{Group, Json, PeerAddr, Rejection, Request, Route, Shutdown};

use crate::support::described::*;
use crate::support::*;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Order {
    Newest,
    Oldest,
}

#[derive(Deserialize, JsonSchema)]
struct Id(u32);

#[derive(Deserialize, JsonSchema)]
struct Place {
    /// Which way.
    order: Order,
    #[serde(rename = "n")]
    number: Option<u8>,
}

fn statuses(operation: &Value) -> String {
    keys(&operation["responses"]).join(" ")
}

#[test]
fn a_path_gives_its_parameters_types_narrowed_by_their_constraints() {
    let integer = |format: &str, least: i64, most: u64| json!({"type": "integer", "format": format, "minimum": least, "maximum": most});
    let unsigned = json!({"type": "integer", "format": "int64", "minimum": 0});
    let text = json!({"type": "string"});
    let uuid = json!({"type": "string", "format": "uuid"});
    let digits = json!({"type": "string", "pattern": "^(?:[0-9]{4})$"});
    for (route, schema, expected) in [
        (Route::get("/{n}", described(async |_: Path<String>| {})), text.clone(), "200"),
        (Route::get("/{n}", described(async || {})), text.clone(), "200"),
        (Route::get("/{n}", described(async |_: Path<HashMap<String, String>>| {})), text, "200"),
        (Route::get("/{n}", described(async |_: Path<u64>| {})), unsigned.clone(), "200 400"),
        (Route::get("/{n:u64}", described(async |_: Path<u64>| {})), unsigned.clone(), "200 404"),
        (
            Route::get("/{n:u64}", described(async |_: Path<String>| {})),
            unsigned.clone(),
            "200 404",
        ),
        (Route::get("/{n:u64}", described(async |_: Path<f64>| {})), unsigned.clone(), "200 404"),
        (
            Route::get("/{n:u64}", described(async |_: Path<i8>| {})),
            integer("int8", 0, 127),
            "200 400 404",
        ),
        (
            Route::get("/{n:i64}", described(async |_: Path<u64>| {})),
            integer("int64", 0, i64::MAX as u64),
            "200 400 404",
        ),
        (
            Route::get("/{n:u64}", described(async |_: Path<Id>| {})),
            integer("int64", 0, u32::MAX.into()),
            "200 400 404",
        ),
        (
            Route::get("/{n:u64}", described(async |_: Path<(Id,)>| {})),
            integer("int64", 0, u32::MAX.into()),
            "200 400 404",
        ),
        (
            Route::get("/{m}/{n}", described(async |_: Path<(String, u8)>| {})),
            integer("uint8", 0, 255),
            "200 400",
        ),
        (
            Route::get("/{m}/{n}", described(async |_: Path<Vec<u8>>| {})),
            integer("uint8", 0, 255),
            "200 400",
        ),
        (
            Route::get("/{n}/{order}", described(async |_: Path<Place>| {})),
            integer("uint8", 0, 255),
            "200 400",
        ),
        (
            Route::get("/{n}", described(async |_: Option<Path<u8>>, _: Path<String>| {})),
            integer("uint8", 0, 255),
            "200 400",
        ),
        (
            Route::get("/{n}", described(async |_: Result<Path<u8>, Rejection>| {})),
            integer("uint8", 0, 255),
            "200",
        ),
        (Route::get("/{n}", described(async |_: Path<uuid::Uuid>| {})), uuid.clone(), "200 400"),
        (
            Route::get("/{n:uuid}", described(async |_: Path<uuid::Uuid>| {})),
            uuid.clone(),
            "200 404",
        ),
        (Route::get("/{n:uuid}", described(async |_: Path<String>| {})), uuid, "200 404"),
        (Route::get("/{n:[0-9]{4}}", described(async |_: Path<String>| {})), digits, "200 404"),
    ] {
        let (about, operation) = (format!("{route:?} {schema}"), operation_of(route));
        let found = parameter(&operation, "n");
        assert_eq!((&found["schema"], &found["required"]), (&schema, &json!(true)), "{about}");
        assert_eq!(statuses(&operation), expected, "{about}");
    }
}

#[test]
fn each_length_of_a_path_has_only_its_own_parameters_and_rejections() {
    let route =
        Route::get("/{a}/{n:u64?}", described(async |_: Path<(String, String, Option<u8>)>| {}));
    let document = document_of(Group::new().host("{team}.test").route(route));
    let [short, long] = ["/{a}", "/{a}/{n}"].map(|it| &document["paths"][it]["get"]);
    assert_eq!([short, long].map(statuses), ["200", "200 400 404"]);
    assert_eq!(parameter(long, "n")["schema"]["maximum"], 255);

    let operation = operation_of(Route::get("/{order}", described(async |_: Path<Place>| {})));
    let order = parameter(&operation, "order");
    assert_eq!((&order["schema"], &order["description"]), (&named("Order"), &json!("Which way.")));
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Window {
    from: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Common {
    q: String,
    lang: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(tag = "do")]
enum Action {
    Keep { name: String, days: String },
    Purge { name: String },
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Filter {
    /// How many.
    limit: Option<u32>,
    order: Option<Order>,
    #[serde(default)]
    all: bool,
    ids: Vec<u8>,
    window: Window,
    by: Option<HashMap<String, u8>>,
}

/// Three `Query` arguments, each for its own keys.
type Search = (Query<Filter>, Query<Common>, Query<Action>);

/// Returns the operation of a route that takes a `Filter`, whose fields `by` and `window` are warnings.
fn operation_with_nested_fields(route: Route) -> Value {
    let (document, warnings) = with_warnings(&build(Group::new().route(route)));
    assert_eq!(warnings.lines().count(), 2, "{warnings}");
    only_operation(&document)
}

#[test]
fn a_query_gives_its_fields_as_they_are_read() {
    let operation = operation_with_nested_fields(Route::get("/", described(async |_: Search| {})));
    let line =
        |it: &Value| format!("{} {} {}", it["name"], it["required"], it["style"]).replace('"', "");
    let expected = [
        "limit false null",
        "order false null",
        "all false null",
        "ids true null",
        "window true deepObject",
        "by false deepObject",
        "q true null",
        "lang false null",
        "days false null",
        "do true null",
        "name true null",
    ];
    assert_eq!(
        Vec::from_iter(operation["parameters"].as_array().unwrap().iter().map(line)),
        expected
    );
    let limit = json!({
        "name": "limit", "in": "query", "required": false, "description": "How many.",
        "schema": {"type": "integer", "format": "int64", "minimum": 0, "maximum": u32::MAX},
    });
    assert_eq!(*parameter(&operation, "limit"), limit);
    assert_eq!(parameter(&operation, "order")["schema"], named("Order"));
    assert_eq!(parameter(&operation, "ids")["schema"]["minItems"], 1);
    assert_eq!(parameter(&operation, "window")["schema"]["minProperties"], 1);
    assert_eq!(statuses(&operation), "200 400");

    let operation = operation_with_nested_fields(Route::get(
        "/",
        described(async |_: Option<Query<Filter>>| {}),
    ));
    assert!(operation["parameters"].as_array().unwrap().iter().all(|it| it["required"] == false));
    let operation =
        operation_of(Route::get("/", described(async |_: Query<HashMap<String, u8>>| {})));
    let map = parameter(&operation, "others");
    assert_eq!(
        (&map["style"], &map["schema"]["additionalProperties"]["maximum"]),
        (&json!("form"), &json!(255))
    );
}

/// As OpenAPI tells a client to write it.
fn pairs(parameter: &Value, value: &Value) -> Vec<String> {
    let name = parameter["name"].as_str().unwrap();
    let text = |it: &Value| it.as_str().map_or(it.to_string(), String::from);
    match (value, parameter["style"] == "deepObject") {
        (Value::Object(all), true) => {
            all.iter().map(|(key, it)| format!("{name}[{key}]={}", text(it))).collect()
        }
        (Value::Object(all), false) => {
            all.iter().map(|(key, it)| format!("{key}={}", text(it))).collect()
        }
        (Value::Array(all), _) => all.iter().map(|it| format!("{name}={}", text(it))).collect(),
        (value, _) => vec![format!("{name}={}", text(value))],
    }
}

#[tokio::test]
async fn a_client_that_follows_the_document_is_read_and_one_that_omits_a_required_field_is_not() {
    async fn search((Query(filter), Query(common), Query(action)): Search) -> Json<Value> {
        let parts = [json!(filter), json!(common), json!(action)];
        Json(parts.iter().flat_map(|part| part.as_object().unwrap().clone()).collect())
    }
    let router = build(Group::new().get("/", described(search)));
    let operation = only_operation(&with_warnings(&router).0);
    let values = json!({
        "limit": 3, "order": "oldest", "all": true, "ids": [1, 2], "window": {"from": "may"}, "by": {"a": 1},
        "q": "x", "lang": "de", "do": "Purge", "name": "n",
    });
    let mut rng = fastrand::Rng::with_seed(1);
    let mut accepted = 0;
    for _ in 0..200 {
        let (sent, omitted): (Vec<_>, Vec<_>) =
            keys(&values).into_iter().partition(|_| rng.u8(..8) > 0);
        let query = Vec::from_iter(
            sent.iter().flat_map(|it| pairs(parameter(&operation, it), &values[it])),
        );
        let reply = call(&router, &format!("GET /?{}", query.join("&"))).await;
        let is_whole = omitted.iter().all(|it| parameter(&operation, it)["required"] == false);
        assert_eq!(reply.status, if is_whole { 200 } else { 400 }, "{query:?}");
        if is_whole {
            let read: Value = serde_json::from_str(&reply.text).unwrap();
            assert!(sent.iter().all(|it| read[it] == values[it]), "{query:?} {read}");
            accepted += 1;
        }
    }
    assert!((50..150).contains(&accepted));
}

#[test]
fn a_body_gives_its_media_type_and_whether_it_is_required() {
    const JSON: &str = "application/json";
    const FORM: &str = "application/x-www-form-urlencoded";
    type Either<T> = Result<T, Rejection>;
    for (route, media_types, is_required, expected) in [
        (
            Route::post("/", described(async |_: Json<Window>| {})),
            &[JSON][..],
            true,
            "200 400 413 415",
        ),
        (
            Route::post("/", described(async |_: Option<Json<Window>>| {})),
            &[JSON],
            false,
            "200 400 413 415",
        ),
        (
            Route::post("/", described(async |_: Json<Option<Window>>| {})),
            &[JSON],
            false,
            "200 400 413 415",
        ),
        (Route::post("/", described(async |_: Form<Window>| {})), &[FORM], true, "200 400 413 415"),
        (
            Route::post("/", described(async |_: Bytes| {})),
            &["application/octet-stream"],
            false,
            "200 400 413",
        ),
        (
            Route::post("/", described(async |_: String| {})),
            &["text/plain"],
            false,
            "200 400 413 415",
        ),
        (
            Route::post("/", described(async |_: Bytes, _: Json<Window>| {})),
            &[JSON],
            true,
            "200 400 413 415",
        ),
        (
            Route::post("/", described(async |_: Json<Window>, _: String| {})),
            &[JSON],
            true,
            "200 400 413 415",
        ),
        (
            Route::post(
                "/",
                described(async |_: Either<Json<Window>>, _: Either<Form<Window>>| {}),
            ),
            &[JSON, FORM],
            false,
            "200",
        ),
    ] {
        let operation = operation_of(route);
        assert_eq!(keys(&operation["requestBody"]["content"]), media_types);
        assert_eq!(operation["requestBody"]["required"] == true, is_required, "{operation}");
        assert_eq!(statuses(&operation), expected);
    }
    let both =
        operation_of(Route::post("/", described(async |_: Json<Window>, _: Json<Common>| {})));
    assert_eq!(
        json_schema(&both["requestBody"])["allOf"],
        json!([named("Window"), named("Common")])
    );
    let form =
        operation_with_nested_fields(Route::post("/", described(async |_: Form<Filter>| {})));
    assert_eq!(keys(&form["requestBody"]["content"][FORM]["encoding"]), ["by", "ids", "window"]);
}

#[test]
fn the_other_arguments_add_nothing() {
    type Jar = Axum<axum_extra::extract::CookieJar>;
    type Own = (Option<Data<u8>>, Extension<u8>, ClientIp, Option<PeerAddr>, Shutdown);
    let route = Route::on(
        [Method::PUT],
        "/",
        described(async |_: Own, _: HeaderMap, _: Method, _: Uri, _: Jar, _: Request| {}),
    );
    assert_eq!(
        operation_of(route),
        json!({"operationId": "put_root", "responses": {"200": {"description": "OK"}}})
    );
}

/// `LAX` takes a bad token for none.
struct User<const LAX: bool = false>;

impl OptionalFromRequest for User {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), _: &mut Request) -> Result<Option<Self>, Rejection> {
        Ok(None)
    }
}

impl OptionalFromRequest for User<true> {
    type Needs = ();
    type Rejection = Infallible;

    async fn from_request((): (), _: &mut Request) -> Result<Option<Self>, Infallible> {
        Ok(None)
    }
}

impl FromRequest for User {
    type Needs = Option<User>;
    type Rejection = Rejection;

    async fn from_request(user: Option<User>, _: &mut Request) -> Result<Self, Rejection> {
        Ok(user.ok_or(StatusCode::UNAUTHORIZED)?)
    }
}

impl<const LAX: bool> DescribeArgument for User<LAX> {
    fn describe() -> Doc {
        Doc::new().security("token", api_key("x-token")).rejection(StatusCode::UNAUTHORIZED)
    }
}

struct OwnNote;

impl FromRequest for OwnNote {
    type Needs = (User, Path<u8>);
    type Rejection = Rejection;

    async fn from_request(_: Self::Needs, _: &mut Request) -> Result<Self, Rejection> {
        Ok(Self)
    }
}

impl DescribeArgument for OwnNote {
    fn describe() -> Doc {
        Doc::new().rejection(StatusCode::FORBIDDEN)
    }
}

#[test]
fn an_own_argument_adds_its_scheme_its_rejection_and_those_of_its_needs() {
    let (required, optional) = (json!([{"token": []}]), json!([{"token": []}, {}]));
    for (route, security, expected) in [
        (Route::get("/", described(async |_: User| {})), &required, "200 401"),
        (Route::get("/", described(async |_: Option<User>| {})), &optional, "200 401"),
        (Route::get("/", described(async |_: Option<User<true>>| {})), &optional, "200"),
        (
            Route::get("/", described(async |_: User, _: Option<User<true>>| {})),
            &required,
            "200 401",
        ),
        (Route::get("/{id}", described(async |_: OwnNote| {})), &required, "200 400 401 403"),
        (
            Route::get("/{id}", described(async |_: Result<OwnNote, Rejection>| {})),
            &required,
            "200 400 401",
        ),
        (
            Route::get("/", echo).data(Doc::new().argument::<Option<User>>()),
            &optional,
            "401 default",
        ),
    ] {
        let document = document_of(Group::new().route(route));
        let operation = only_operation(&document);
        assert_eq!((&operation["security"], &*statuses(&operation)), (security, expected));
        assert_eq!(document["components"]["securitySchemes"]["token"]["name"], "x-token");
    }
    assert_eq!(
        operation_of(Route::get("/", described(async |_: User| {})))["responses"]["401"]["description"],
        "Unauthorized"
    );
}

#[test]
fn opting_out_of_a_groups_scheme_hides_no_login_that_the_handler_takes() {
    let security = |route: Route| {
        let group = Group::new().data(Doc::new().argument::<User>());
        let group = group.route(route.data(Doc::new().without_security("token")));
        only_operation(&document_of(group))["security"].clone()
    };
    assert_eq!(security(Route::get("/", described(async || {}))), Value::Null);
    assert_eq!(security(Route::get("/", described(async |_: User| {}))), json!([{"token": []}]));
    assert_eq!(
        security(Route::get("/", described(async |_: Option<User>| {}))),
        json!([{"token": []}, {}])
    );
}

#[test]
fn a_header_is_required_unless_it_is_an_option() {
    let operation = operation_of(
        Route::get("/", echo).data(Doc::new().header::<u8>("X-A").header::<Option<Order>>("x-b")),
    );
    let line = |it: &Value| {
        json!([it["in"], it["required"], it["schema"]["maximum"], it["schema"]["$ref"]])
    };
    assert_eq!(line(parameter(&operation, "x-a")), json!(["header", true, 255, null]));
    assert_eq!(
        line(parameter(&operation, "x-b")),
        json!(["header", false, null, named("Order")["$ref"]])
    );
}
