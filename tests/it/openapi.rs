//! The OpenAPI document. `.ci/openapi.py` has an outside validator read the one that is left here.

use http::StatusCode;
use serde_json::{Value, json};
use tower_trie::openapi::Doc;
use tower_trie::{Group, Request, Route, Router};
use utoipa::openapi::Info;
use utoipa::openapi::security::{ApiKey, ApiKeyValue, SecurityScheme};

use crate::support::*;

#[derive(utoipa::ToSchema)]
#[allow(dead_code)]
struct Order {
    lines: Vec<Line>,
}

#[derive(utoipa::ToSchema)]
#[allow(dead_code)]
struct Line {
    count: u8,
}

#[derive(utoipa::ToSchema)]
#[allow(dead_code)]
struct Receipt {
    total: u32,
}

#[derive(utoipa::IntoParams)]
#[allow(dead_code)]
struct Paging {
    page: Option<u32>,
}

/// Pays an order.
#[utoipa::path(
    delete,
    path = "/stale/{id}/{gone}",
    tag = "money",
    params(("id" = String, Path, description = "The order."), ("gone" = u8, Path)),
    responses((status = 200, body = Receipt, description = "Paid")),
)]
async fn pay(_: Request) {}

fn document() -> Value {
    let key = |name: &str| SecurityScheme::ApiKey(ApiKey::Header(ApiKeyValue::new(name)));
    let list = Doc::new()
        .summary("Lists")
        .tag("lists")
        .query::<Paging>()
        .json_response::<Vec<Order>>(StatusCode::OK, "All");
    let orders = Group::new()
        .data(
            Doc::new()
                .tag("shop")
                .security("user", key("x-user"))
                .response(StatusCode::UNAUTHORIZED, "Who?"),
        )
        .route(Route::get("", echo).name("orders").data(list))
        .route(
            Route::post("", echo)
                .data(Doc::new().json_body::<Order>().security("staff", key("x-staff"))),
        )
        .route(Route::post("/{id:u64}/pay", pay).data(Doc::of::<__path_pay>()));
    let hidden = Group::new()
        .data(Doc::new().hidden(true))
        .get("/secret", echo)
        .route(Route::get("/shown", echo).data(Doc::new().hidden(false)));
    let group = Group::new()
        .nest("/orders", orders)
        .merge(hidden)
        .route(Route::get("/archive/{year:u64?}/{month?}", echo).name("archive"))
        .get("/u/{id:uuid}", echo)
        .get("/u/{name:[a-z]+}", echo)
        .delete("/u/:user", echo)
        .route(Route::any("/u/{other}", echo).name("other"))
        .get("/odd {{x}}/{a:even}.{b:(?i)x}/f-{*rest}", echo)
        .route(Route::new("PURGE".parse().unwrap(), "/cache", echo))
        .mount("/mounted", build(Group::new()))
        .get("/both", echo)
        .merge(
            Group::new()
                .host("{tenant}.Example.com")
                .get("/both", echo)
                .get("/own/{*path:.+}", echo),
        )
        .route(Route::on([http::Method::PUT, http::Method::PATCH], "/twice", echo).name("twice"));
    let router = Router::builder().constraint("even", |_| true).build(group).unwrap();
    json!(router.openapi(Info::new("Odd", "1")))
}

#[test]
fn the_table_gives_paths_parameters_ids_and_servers() {
    let document = document();
    std::fs::write(concat!(env!("CARGO_TARGET_TMPDIR"), "/odd-openapi.json"), document.to_string())
        .unwrap();
    let paths = &document["paths"];
    let odd = "/odd%20%7Bx%7D/{a}.{b}/f-{rest}";
    let expected = [
        "/archive",
        "/archive/{year}",
        "/archive/{year}/{month}",
        "/both",
        odd,
        "/orders",
        "/orders/{id}/pay",
        "/own/{path}",
        "/shown",
        "/twice",
        "/u/{user}",
    ];
    assert_eq!(Vec::from_iter(paths.as_object().unwrap().keys()), expected);

    let year = json!([{"name": "year", "in": "path", "required": true, "schema": {"type": "integer", "format": "uint64", "minimum": 0}}]);
    assert_eq!(paths["/archive/{year}"]["get"]["parameters"], year);
    let ids = ["/archive/{year}/{month}", "/archive/{year}", "/archive"]
        .map(|it| &paths[it]["get"]["operationId"]);
    assert_eq!(json!(ids), json!(["archive", "archive.2", "archive.3"]));

    let user = &paths["/u/{user}"];
    let either = json!([{"type": "string", "format": "uuid"}, {"type": "string", "pattern": "^(?:[a-z]+)$"}]);
    assert_eq!(user["get"]["parameters"][0]["schema"]["anyOf"], either);
    assert_eq!(
        (&user["post"]["operationId"], &user["delete"]["operationId"]),
        (&json!("other"), &Value::Null)
    );

    let notes =
        [0, 1, 2].map(|at| paths[odd]["get"]["parameters"][at]["description"].as_str().unwrap());
    assert!(
        notes[0].contains("`even`") && notes[1].contains("`(?i)x`") && notes[2].contains("slashes")
    );
    let tenant =
        json!({"url": "//{tenant}.example.com", "variables": {"tenant": {"default": "tenant"}}});
    assert_eq!(paths["/both"]["get"]["servers"], json!([{"url": "/"}, tenant]));
    assert_eq!(paths["/own/{path}"]["get"]["servers"], json!([tenant]));
}

#[test]
fn groups_pass_their_docs_down_and_the_table_has_the_last_word() {
    let document = document();
    let (orders, pay) =
        (&document["paths"]["/orders"], &document["paths"]["/orders/{id}/pay"]["post"]);
    assert_eq!(
        (&orders["get"]["tags"], &orders["get"]["summary"]),
        (&json!(["shop", "lists"]), &json!("Lists"))
    );
    assert_eq!(
        (&orders["get"]["parameters"][0]["in"], &orders["get"]["security"]),
        (&json!("query"), &json!([{"user": []}]))
    );
    assert_eq!(orders["post"]["security"], json!([{"staff": [], "user": []}]));
    assert_eq!(
        orders["post"]["requestBody"]["content"]["application/json"]["schema"]["$ref"],
        "#/components/schemas/Order"
    );

    assert_eq!(
        (&pay["tags"], &pay["summary"], &pay["operationId"]),
        (&json!(["shop", "money"]), &json!("Pays an order."), &json!("pay"))
    );
    let [id] = &pay["parameters"].as_array().unwrap()[..] else { panic!("{pay}") };
    assert_eq!(
        (&id["description"], &id["schema"]["type"]),
        (&json!("The order."), &json!("integer"))
    );
    assert_eq!(Vec::from_iter(pay["responses"].as_object().unwrap().keys()), ["200", "401"]);
    assert_eq!(
        Vec::from_iter(document["components"]["schemas"].as_object().unwrap().keys()),
        ["Line", "Order", "Receipt"]
    );
}

#[test]
fn a_schema_that_a_query_refers_to_is_never_left_undefined() {
    #[derive(utoipa::ToSchema)]
    #[expect(dead_code)]
    enum Order {
        Newest,
    }
    #[derive(utoipa::IntoParams)]
    #[expect(dead_code)]
    struct Filter {
        order: Option<Order>,
    }
    let schema_under = |doc: Doc| {
        let router = build(Group::new().data(doc.query::<Filter>()).get("/", echo));
        json!(router.openapi(Info::new("t", "1")))["components"]["schemas"]["Order"].clone()
    };
    assert_eq!(schema_under(Doc::new()), json!({}));
    assert_eq!(schema_under(Doc::new().schema::<Order>())["enum"], json!(["Newest"]));
}
