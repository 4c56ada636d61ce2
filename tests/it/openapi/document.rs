//! What the OpenAPI document takes from the table, and the route that serves it.

use std::collections::{HashMap, HashSet};

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use tower_trie::openapi::{self, Doc, Info};
use tower_trie::typed::Query;
use tower_trie::{Group, Json, Route, Router};

use crate::support::described::*;
use crate::support::*;

#[derive(Deserialize, JsonSchema)]
#[allow(dead_code)]
struct Order {
    lines: Vec<Line>,
}

#[derive(Deserialize, JsonSchema)]
#[allow(dead_code)]
struct Line {
    count: u8,
}

#[derive(Deserialize, JsonSchema)]
#[allow(dead_code)]
struct Receipt {
    total: u32,
}

#[derive(Deserialize, JsonSchema)]
#[allow(dead_code)]
struct Paging {
    page: Option<u32>,
}

fn pay() -> Doc {
    let parameters = json!([
        {"name": "id", "in": "path", "description": "The order.", "schema": {"type": "string"}},
        {"name": "gone", "in": "path", "schema": {"type": "integer"}},
    ]);
    Doc::new()
        .summary("Pays an order.")
        .tag("money")
        .response_with::<Json<Receipt>>(StatusCode::OK, "Paid")
        .edit(move |operation| {
            operation["operationId"] = "pay".into();
            operation["parameters"] = parameters.clone();
        })
}

fn document() -> Value {
    let list = Doc::new()
        .summary("Lists")
        .tag("lists")
        .argument::<Query<Paging>>()
        .response_with::<Json<Vec<Order>>>(StatusCode::OK, "All");
    let orders = Group::new()
        .data(
            Doc::new()
                .tag("shop")
                .security("user", api_key("x-user"))
                .response(StatusCode::UNAUTHORIZED, "Who?"),
        )
        .route(Route::get("", echo).name("orders").data(list))
        .route(
            Route::post("", echo)
                .data(Doc::new().argument::<Json<Order>>().security("staff", api_key("x-staff"))),
        )
        .route(Route::post("/{id:u64}/pay", echo).data(pay()));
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
        .route(Route::on([Method::PUT, Method::PATCH], "/twice", echo).name("twice"));
    let router = Router::builder().constraint("even", |_| true).build(group).unwrap();
    router.openapi(Info::new("Odd", "1"))
}

#[test]
fn the_table_gives_paths_parameters_ids_and_servers() {
    let document = document();
    leave_for_validator(&document);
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

    let year = json!([{"name": "year", "in": "path", "required": true, "schema": {"type": "integer", "format": "int64", "minimum": 0}}]);
    assert_eq!(paths["/archive/{year}"]["get"]["parameters"], year);
    let ids = ["/archive/{year}/{month}", "/archive/{year}", "/archive"]
        .map(|it| &paths[it]["get"]["operationId"]);
    assert_eq!(json!(ids), json!(["archive", "archive.2", "archive.3"]));

    let user = &paths["/u/{user}"];
    let either = json!([{"type": "string", "format": "uuid"}, {"type": "string", "pattern": "^(?:[a-z]+)$"}]);
    assert_eq!(user["get"]["parameters"][0]["schema"]["anyOf"], either);
    assert_eq!(
        (&user["post"]["operationId"], &user["delete"]["operationId"]),
        (&json!("other.post"), &json!("delete_u_by_user"))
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
fn groups_pass_their_docs_down_and_the_route_table_overrides_them() {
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
fn a_schema_that_a_query_refers_to_is_defined() {
    #[derive(Deserialize, JsonSchema)]
    enum Order {
        Newest,
    }
    #[derive(Deserialize, JsonSchema)]
    #[expect(dead_code)]
    struct Filter {
        order: Option<Order>,
    }
    let doc = Doc::new().argument::<Query<Filter>>();
    let document = document_of(Group::new().data(doc).get("/", echo));
    assert_eq!(document["components"]["schemas"]["Order"]["enum"], json!(["Newest"]));
}

fn ids(group: Group) -> Vec<String> {
    let document = document_of(group);
    let items = document["paths"].as_object().unwrap().iter();
    let operations =
        items.flat_map(|(path, item)| item.as_object().unwrap().iter().map(move |it| (path, it)));
    operations
        .map(|(path, (method, it))| {
            format!("{method} {path} {}", it["operationId"].as_str().unwrap())
        })
        .collect()
}

#[test]
fn an_id_tells_its_method_apart_and_one_set_by_edit_wins() {
    let id =
        |id: &'static str| Doc::new().edit(move |operation| operation["operationId"] = id.into());
    let group = Group::new()
        .route(Route::on([Method::POST, Method::DELETE], "/a", echo).name("favorite"))
        .route(Route::get("/b", echo).name("taken"))
        .route(Route::put("/c", echo).name("named").data(id("taken")))
        .route(Route::on([Method::GET, Method::PUT], "/d", echo).data(id("both")))
        .get("/", echo)
        .get("/e-f/{g}.json", echo)
        .get("/e_f/{g}.json", echo);
    let expected = [
        "get / get_root",
        "delete /a favorite.delete",
        "post /a favorite.post",
        "get /b taken.2",
        "put /c taken",
        "get /d both.get",
        "put /d both.put",
        "get /e-f/{g}.json get_e_f_by_g_json",
        "get /e_f/{g}.json get_e_f_by_g_json.2",
    ];
    assert_eq!(ids(group), expected);
}

#[test]
fn no_id_changes_when_other_routes_are_added() {
    let routes =
        Vec::from_iter(github().map(|(method, pattern, _)| Route::new(method, pattern, echo)));
    let only_ids = |step: usize| {
        let group = routes.iter().step_by(step).cloned().fold(Group::new(), Group::route);
        Vec::from_iter(ids(group).iter().map(|it| it.rsplit(' ').next().unwrap().to_owned()))
    };
    let all = HashSet::<String>::from_iter(only_ids(1));
    assert_eq!(all.len(), routes.len());
    assert!(only_ids(7).iter().all(|it| all.contains(it)));
}

#[test]
fn routes_that_share_an_operation_all_contribute_to_it() {
    let by_id = Doc::new()
        .summary("By id")
        .tag("a")
        .argument::<Query<Paging>>()
        .security("key", api_key("x-key"));
    let by_name = Doc::new().summary("By name").tag("b").argument::<Json<Line>>();
    let group = Group::new()
        .route(
            Route::put("/{id:u64}", echo)
                .data(by_id.response_with::<Json<Order>>(StatusCode::OK, "An order")),
        )
        .route(
            Route::put("/{name}", echo)
                .name("put")
                .data(by_name.response_with::<Json<Line>>(StatusCode::OK, "A line")),
        );
    let operation = only_operation(&document_of(group));
    let said =
        ["summary", "description", "tags", "security", "operationId"].map(|it| &operation[it]);
    assert_eq!(json!(said), json!(["By id", "By name", ["a", "b"], [{"key": []}, {}], "put"]));
    assert_eq!(
        json_schema(&operation["responses"]["200"])["anyOf"],
        json!([named("Order"), named("Line")])
    );
    assert_eq!(keys(&operation["requestBody"]), ["content"]);
    assert_eq!(parameter(&operation, "page")["required"], false);
}

#[tokio::test]
async fn one_route_serves_the_document_of_whichever_router_it_is_in() {
    let fetch = async |router: &Router, path: &str| {
        let reply = call(router, &format!("GET {path}/openapi.json")).await;
        assert_eq!(reply.header("content-type"), Some("application/json"));
        serde_json::from_str::<Value>(&reply.text).unwrap()
    };
    let group = Group::new()
        .get("/a", echo)
        .route(openapi::document("/openapi.json", Info::new("Test", "1")));
    let (small, large) =
        (build(group.clone()), build(group.merge(Group::new().host("b.test").get("/b", echo))));
    for _ in 0..2 {
        assert_eq!(fetch(&small, "").await, with_warnings(&small).0);
        assert_eq!(keys(&fetch(&large, "").await["paths"]), ["/a", "/b"]);
    }
    let mounted = fetch(&build(Group::new().mount("/v1/{team}", large)), "/v1/{x}").await;
    assert_eq!(mounted["servers"], json!([{"url": "/v1/%7Bx%7D"}]));
    assert_eq!(mounted["paths"]["/b"]["get"]["servers"], json!([{"url": "//b.test/v1/%7Bx%7D"}]));
    leave_for_validator(&mounted);

    let servers = |document: &mut Value| document["servers"] = json!([{"url": "/own"}]);
    let edited = build(Group::new().route(openapi::document_with(
        "/openapi.json",
        Info::new("Test", "1"),
        servers,
    )));
    assert_eq!(
        fetch(&build(Group::new().mount("/v1", edited)), "/v1").await["servers"],
        json!([{"url": "/own"}])
    );
}

#[test]
fn describing_a_route_changes_nothing_else_about_it() {
    let listed = |route: Route| {
        let router = build(Group::new().route(route));
        let route = router.routes().next().unwrap();
        (route.handler(), route.data_types().count(), route.location().file())
    };
    assert_eq!(listed(Route::get("/", openapi::described(echo))), listed(Route::get("/", echo)));
    let error = build_error(
        Group::new().get("/", openapi::described(async |_: tower_trie::typed::Data<u8>| {})),
    );
    assert!(error.contains("Data<u8>") && error.contains("document.rs"), "{error}");
}

#[test]
fn the_info_heads_the_document() {
    let document = build(Group::new()).openapi(Info::new("Notes", "1.0").description("Short"));
    let info = json!({"title": "Notes", "version": "1.0", "description": "Short"});
    assert_eq!(document, json!({"openapi": "3.1.0", "info": info, "paths": {}}));
}

#[test]
fn the_text_of_a_document_is_the_same_each_time() {
    #[derive(Deserialize, JsonSchema)]
    #[expect(dead_code)]
    struct Settings {
        #[serde(default = "weights")]
        weights: HashMap<u8, u8>,
        #[serde(default = "levels")]
        levels: HashSet<u8>,
        #[schemars(example = levels())]
        sample: HashSet<u8>,
        #[serde(default = "rules")]
        rules: Option<Vec<Rule>>,
    }
    #[derive(serde::Serialize, Deserialize, JsonSchema)]
    struct Rule {
        levels: Levels,
        by_name: HashMap<String, (u8, HashSet<u8>)>,
        in_order: Vec<u8>,
    }
    #[derive(serde::Serialize, Deserialize, JsonSchema)]
    struct Levels(HashSet<u8>);
    fn rules() -> Option<Vec<Rule>> {
        let by_name = [("a".into(), (1, levels()))].into();
        Some(vec![Rule { levels: Levels(levels()), by_name, in_order: vec![3, 1, 2] }])
    }
    fn weights() -> HashMap<u8, u8> {
        (0..9).zip(0..9).collect()
    }
    fn levels() -> HashSet<u8> {
        (0..9).collect()
    }
    let texts = || {
        let route = Route::post("/", openapi::described(async |_: Json<Settings>| {}));
        [document().to_string(), document_of(Group::new().route(route)).to_string()]
    };
    let first = texts();
    assert!(first[1].contains("[3,1,2]"), "{}", first[1]);
    for _ in 0..10 {
        assert_eq!(texts(), first);
    }
}

#[tokio::test]
async fn a_mounted_document_is_served_whatever_its_edit_makes_of_it() {
    for edited in
        [json!([]), json!({"paths": 1}), json!({"paths": {"/": {"get": {"servers": [1]}}}})]
    {
        let edit = move |document: &mut Value| *document = edited.clone();
        let route = openapi::document_with("/openapi.json", Info::new("Test", "1"), edit);
        let router = build(Group::new().mount("/v1", build(Group::new().route(route))));
        assert_eq!(call(&router, "GET /v1/openapi.json").await.status, 200);
    }
}
