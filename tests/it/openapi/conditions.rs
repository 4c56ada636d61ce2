//! Routes with conditions, which share one operation.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower_trie::openapi::described;
use tower_trie::typed::{Form, Query};
use tower_trie::{Group, Json, Rejection, Route, When};

use crate::support::described::*;
use crate::support::*;

#[derive(Default, Serialize, Deserialize, JsonSchema)]
struct Old {
    n: u8,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
struct New {
    n: Option<String>,
}

fn merged(routes: impl IntoIterator<Item = Route>) -> Value {
    only_operation(&document_of(routes.into_iter().fold(Group::new(), Group::route)))
}

#[test]
fn a_header_or_a_key_is_required_only_if_every_route_requires_it() {
    let old = Route::get("/", described(async || Json(Old::default())));
    let new = Route::get("/", described(async || Json(New::default())))
        .when(When::header("Api-Version", "2"));
    let beside_plain = merged([old.clone(), new.clone()]);
    let two = json!({"type": "string", "enum": ["2"]});
    let version = json!({"name": "api-version", "in": "header", "required": false, "schema": two});
    assert_eq!(beside_plain["parameters"], json!([version]));
    assert_eq!(
        json_schema(&beside_plain["responses"]["200"])["anyOf"],
        json!([named("Old"), named("New")])
    );
    assert_eq!(keys(&beside_plain["responses"]), ["200"]);

    let versions =
        merged([new, old.when(When::header("api-version", "1")).when(When::has_query("q"))]);
    let version = parameter(&versions, "api-version");
    assert_eq!(
        (&version["required"], &version["schema"]["enum"]),
        (&json!(true), &json!(["1", "2"]))
    );
    assert_eq!(parameter(&versions, "q")["required"], false);
    assert_eq!(keys(&versions["responses"]), ["200", "404"]);

    let read =
        merged([Route::get("/", described(async |_: Query<New>| {})).when(When::query("n", "7"))]);
    assert_eq!(
        (&parameter(&read, "n")["required"], &parameter(&read, "n")["schema"]["enum"]),
        (&json!(true), &json!(["7"]))
    );
    let custom =
        merged([Route::get("/", described(async || {})).when(When::custom("mobile", |_| true))]);
    assert_eq!(custom["description"], "It has the condition `mobile`.");
}

#[test]
fn each_route_adds_its_media_type() {
    let json = Route::get("/", described(async || Json(Old::default())));
    let csv = Route::get(
        "/",
        described(async || Ok::<_, Rejection>(([("content-type", "text/csv")], "n"))),
    )
    .when(When::accepts("text/csv"));
    let responses = &merged([json.clone(), csv.clone()])["responses"];
    assert_eq!(keys(responses), ["200", "default"]);
    assert_eq!(keys(&responses["200"]["content"]), ["application/json", "text/csv"]);
    assert_eq!(keys(&responses["default"]["content"]), ["text/plain"]);
    assert_eq!(
        keys(&merged([json.when(When::accepts("application/json")), csv])["responses"]),
        ["200", "406", "default"]
    );

    let uploads = merged([
        Route::post("/", described(async |_: Json<Old>| {}))
            .when(When::content_type("application/merge-patch+json")),
        Route::post("/", described(async |_: Form<New>| {}))
            .when(When::content_type("application/x-www-form-urlencoded")),
        Route::post("/", echo).when(When::content_type("image/*")),
    ]);
    let body = &uploads["requestBody"];
    assert_eq!(
        keys(&body["content"]),
        ["application/merge-patch+json", "application/x-www-form-urlencoded", "image/*"]
    );
    assert_eq!(
        (&body["required"], &body["content"]["application/merge-patch+json"]["schema"]),
        (&json!(true), &named("Old"))
    );
}

#[tokio::test]
async fn the_routers_own_rejection_is_listed_if_and_only_if_it_is_given() {
    let conditions = [
        None,
        Some(When::header("v", "1")),
        Some(When::has_query("q")),
        Some(When::accepts("text/plain")),
        Some(When::content_type("text/csv")),
    ];
    let route = |pattern: &str, when: &Option<When>| {
        when.iter().cloned().fold(Route::post(pattern, described(async || "a")), Route::when)
    };
    let surroundings: [fn(Group) -> Group; 3] =
        [|it| it, |it| it.fallback(says("fallback")), |it| it.delete("/{any}", echo)];
    for (first, second) in
        (0..conditions.len()).flat_map(|first| (first..conditions.len()).map(move |it| (first, it)))
    {
        for (pattern, around) in ["/{id}", "/{id:u64}"]
            .into_iter()
            .flat_map(|pattern| surroundings.map(|it| (pattern, it)))
        {
            let mut routes =
                vec![route(pattern, &conditions[first]), route(pattern, &conditions[second])];
            routes.truncate(if first == second { 1 } else { 2 });
            let router = build(around(routes.into_iter().fold(Group::new(), Group::route)));
            let mut given = std::collections::BTreeSet::new();
            for mask in 0..32 {
                let pick =
                    |bit: u8, fitting, other| if mask >> bit & 1 == 0 { fitting } else { other };
                let headers = [
                    ("v", pick(0, "1", "2")),
                    ("accept", pick(1, "text/plain", "a/b")),
                    ("content-type", pick(2, "text/csv", "a/b")),
                ];
                let line = format!("POST /{}?{}", pick(3, "1", "x"), pick(4, "q", "r"));
                given.insert(
                    send(&router, request(&line, &headers, ())).await.status.as_str().to_owned(),
                );
            }
            let document = with_warnings(&router).0;
            let operation =
                &document["paths"].as_object().unwrap().values().next().unwrap()["post"];
            assert_eq!(keys(&operation["responses"]), Vec::from_iter(given), "{}", router.routes());
        }
    }
}

#[tokio::test]
async fn each_method_of_an_any_route_lists_its_own_rejection() {
    let any = Route::any("/r", echo).when(When::header("api-version", "2"));
    let app = Group::new().get("/r", described(async || "a")).route(any);
    assert_eq!(call(&build(app.clone()), "POST /r").await.status, 405);
    let document = document_of(app);
    assert_eq!(keys(&document["paths"]["/r"]["post"]["responses"]), ["405", "default"]);
}
