//! What generated clients need from the document. `tests/clients/generated` runs the clients themselves.
#![allow(dead_code)]

use std::collections::BTreeSet;

use http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower_trie::openapi::{Doc, Security, described};
use tower_trie::typed::{Form, Headers, Multipart, Path, Query};
use tower_trie::{Created, Group, Handler, Json, Route, When};

use crate::support::described::*;
use crate::support::*;

const FORM: &str = "application/x-www-form-urlencoded";
const MULTIPART: &str = "multipart/form-data";

#[derive(Serialize, Deserialize, JsonSchema)]
struct Range {
    from: u8,
    to: u8,
    step: Option<u8>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Loose {
    near: Option<u8>,
}

/// A type with the one field `field`.
#[derive(Deserialize, JsonSchema)]
struct Holding<T> {
    field: T,
}

fn parameter_names(operation: &Value) -> Vec<&str> {
    operation["parameters"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|parameter| parameter["name"].as_str())
        .collect()
}

fn warnings_of(route: Route) -> String {
    with_warnings(&build(Group::new().route(route))).1
}

#[test]
fn parameters_have_the_order_of_their_fields() {
    #[derive(Deserialize, JsonSchema)]
    struct Listing {
        limit: u8,
        #[serde(rename = "skip", alias = "a")]
        offset: u8,
        author: u8,
    }
    for route in [
        Route::get("/", described(async |_: Query<Listing>| {})),
        Route::get("/", described(async |_: Headers<Listing>| {})),
    ] {
        assert_eq!(parameter_names(&operation_of(route)), ["limit", "skip", "author"]);
    }
}

#[tokio::test]
async fn a_form_with_structs_is_accepted_if_and_only_if_its_schema_allows_it() {
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct Trip {
        days: Range,
        back: Option<Range>,
    }
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct Booking {
        seats: u8,
        trip: Trip,
        other: Option<Trip>,
        around: Option<Loose>,
    }
    assert_form_matches_schema(described(async |_: Form<Booking>| {})).await;
    let two_forms = async |_: Form<Loose>, _: Option<Form<Booking>>| {};
    assert_form_matches_schema(described(two_forms)).await;
}

/// Sends random subsets of a form's fields, and compares the status with what the schema says about each.
async fn assert_form_matches_schema(handler: impl Handler) {
    let router = build(Group::new().post("/", handler));
    let operation = only_operation(&with_warnings(&router).0);
    let schema = &operation["requestBody"]["content"][FORM]["schema"];
    let (mut rng, mut accepted) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..500 {
        let omitted = ["other", "other[back]", "trip[back]", "around"]
            .map(|start| rng.bool().then_some(start));
        let mut sent = keys(&schema["properties"]);
        sent.retain(|name| {
            rng.u8(..8) > 0 && !omitted.iter().flatten().any(|start| name.starts_with(start))
        });
        let lists =
            sent.iter().map(|name| &schema["dependentRequired"][name]).chain([&schema["required"]]);
        let is_allowed = lists
            .filter_map(Value::as_array)
            .flatten()
            .all(|name| sent.iter().any(|sent| name == sent));
        let form = Vec::from_iter(sent.iter().map(|name| format!("{name}=1"))).join("&");
        let reply = send(&router, request("POST /", &[("content-type", FORM)], form.clone())).await;
        assert_eq!(reply.status == 200, is_allowed, "{form}: {}", reply.text);
        accepted += usize::from(is_allowed);
    }
    assert!((100..400).contains(&accepted), "{accepted}");
}

#[test]
fn a_struct_in_a_query_is_one_parameter_for_each_member() {
    let names = |route| parameter_names(&operation_of(route)).join(" ");
    assert_eq!(
        names(Route::get("/", described(async |_: Query<Holding<Range>>| {}))),
        "field[from] field[step] field[to]"
    );
    assert_eq!(
        names(Route::get("/", described(async |_: Query<Holding<Option<Loose>>>| {}))),
        "field[near]"
    );
}

#[test]
fn an_upload_has_the_stated_files_and_the_fields_of_a_form() {
    #[derive(Deserialize, JsonSchema)]
    #[serde(deny_unknown_fields)]
    struct Title {
        title: String,
    }
    #[derive(Deserialize, JsonSchema)]
    #[serde(deny_unknown_fields)]
    struct Files {
        photo: Vec<u8>,
    }
    let route = Route::post("/", described(async |_: Form<Title>, _: Multipart| {}));
    let content =
        &operation_of(route.data(Doc::new().multipart_body::<Files>()))["requestBody"]["content"];
    let properties =
        json!({"photo": {"type": "string", "format": "binary"}, "title": {"type": "string"}});
    let schema =
        json!({"type": "object", "properties": properties, "required": ["photo", "title"]});
    assert_eq!(*content, json!({MULTIPART: {"schema": schema}}));
}

#[test]
fn the_authorization_header_is_a_security_scheme() {
    let header = || Doc::new().header::<String>("Authorization");
    let route = || Route::get("/", echo);
    for (route, security) in [
        (route().data(header()), json!([{"authorization": []}])),
        (route().when(When::has_header("authorization")), json!([{"authorization": []}])),
        (
            route().data(Doc::new().header::<Option<String>>("authorization")),
            json!([{"authorization": []}, {}]),
        ),
        (route().data(header().security("token", Security::bearer())), json!([{"token": []}])),
        (
            route().data(header().security("key", api_key("x-key"))),
            json!([{"authorization": [], "key": []}]),
        ),
        (
            route().data(header().security("key", Security::cookie_key("authorization"))),
            json!([{"authorization": [], "key": []}]),
        ),
        (
            route().data(header().optional_security("token", Security::bearer())),
            json!([{"authorization": [], "token": []}, {"authorization": []}]),
        ),
    ] {
        let operation = operation_of(route);
        assert_eq!((&operation["security"], &operation["parameters"]), (&security, &Value::Null));
    }
}

#[test]
fn accept_and_content_type_are_no_parameters() {
    for name in ["accept", "content-type"] {
        let optional = Route::get("/", echo).data(Doc::new().header::<Option<String>>(name));
        assert_eq!(operation_of(optional)["parameters"], Value::Null);
        let required = Route::get("/", echo).data(Doc::new().header::<String>(name));
        let (document, warnings) = with_warnings(&build(Group::new().route(required)));
        assert_eq!(only_operation(&document)["parameters"], Value::Null);
        assert!(warnings.contains("When::accepts"), "{warnings}");
    }
}

#[test]
fn a_body_that_its_route_does_not_accept_is_a_warning() {
    let route =
        |accepted| Route::get("/", described(async || Json(1))).when(When::accepts(accepted));
    assert_eq!(warnings_of(route("application/json")), "");
    assert!(warnings_of(route("application/vnd.notes+json")).contains("CONTENT_TYPE"));
}

#[test]
fn a_doc_states_the_headers_of_a_response() {
    let doc = Doc::new()
        .response_header::<String>(StatusCode::OK, "ETag", "The version.")
        .response_header::<Option<u8>>(StatusCode::TOO_MANY_REQUESTS, "Retry-After", "Seconds.");
    let responses = &operation_of(Route::get("/", described(async || "a")).data(doc))["responses"];
    let etag = json!({"ETag": {"description": "The version.", "schema": {"type": "string"}}});
    assert_eq!(
        (&responses["200"]["headers"], keys(&responses["200"]["content"])),
        (&etag, vec!["text/plain"])
    );
    assert_eq!(responses["429"]["headers"]["Retry-After"]["schema"]["type"], "integer");
}

#[test]
fn a_stated_header_replaces_an_earlier_one_of_that_name() {
    for name in ["Location", "location"] {
        let doc = |text| Doc::new().response_header::<String>(StatusCode::CREATED, name, text);
        let route = Route::post("/", described(async || Created::new("/", ())));
        let document = document_of(Group::new().data(doc("Outer.")).route(route.data(doc("Own."))));
        let expected = json!({name: {"description": "Own.", "schema": {"type": "string"}}});
        assert_eq!(only_operation(&document)["responses"]["201"]["headers"], expected);
    }
}

#[test]
fn a_groups_response_is_never_the_only_one_of_a_plain_route() {
    for status in [StatusCode::OK, StatusCode::SEE_OTHER, StatusCode::UNAUTHORIZED] {
        let group = Group::new().data(Doc::new().response(status, "From a layer.")).get("/", echo);
        let responses = &only_operation(&document_of(group))["responses"];
        assert_eq!(responses.get("default").is_some(), !status.is_success(), "{responses}");
    }
}

/// The Python and JavaScript clients have no fixed width for integers, so running them does not show this.
#[test]
fn a_wide_integer_is_an_int64_whose_bounds_fit_that_type() {
    let handler =
        async |_: Path<u64>, _: Query<Holding<u64>>| Json((0_u32, 0_u64, 0_usize, 0_isize));
    let operation = operation_of(Route::get("/{id:u64}", described(handler)));
    let unsigned = json!({"type": "integer", "format": "int64", "minimum": 0});
    assert_eq!(["id", "field"].map(|name| &parameter(&operation, name)["schema"]), [&unsigned; 2]);
    let items = json_schema(&operation["responses"]["200"])["prefixItems"].as_array().unwrap();
    assert!(items.iter().all(|item| item["format"] == "int64"), "{items:?}");
    assert_eq!(items[0]["maximum"], u32::MAX);
}

#[test]
fn a_tagged_enum_has_a_discriminator_that_leads_to_each_variant() {
    #[derive(Serialize, Deserialize, JsonSchema)]
    #[serde(tag = "state")]
    enum Alert {
        Resolved,
        #[serde(rename = "on fire")]
        Firing {
            note: Option<String>,
        },
        Muted(Range),
    }
    let document = document_of(Group::new().post("/", described(async |alert: Json<Alert>| alert)));
    for name in ["Alert", "AlertInput"] {
        let schema = &document["components"]["schemas"][name];
        assert_eq!(schema["discriminator"]["propertyName"], "state");
        let mapping = schema["discriminator"]["mapping"].as_object().unwrap();
        assert_eq!(
            BTreeSet::from_iter(keys(&schema["discriminator"]["mapping"])),
            ["Muted", "Resolved", "on fire"].into()
        );
        for (tag, reference) in mapping {
            let reference = json!({"$ref": reference});
            assert!(schema["oneOf"].as_array().unwrap().contains(&reference));
            assert_eq!(follow(&document, &reference)["properties"]["state"]["const"], **tag);
        }
    }
}

#[test]
fn the_comments_of_unit_variants_go_into_the_enums_description() {
    /// An order.
    #[derive(Serialize, JsonSchema)]
    enum Order {
        /// By date.
        Newest,
        Random,
    }
    let document = document_of(Group::new().get("/", described(async || Json(Order::Random))));
    let expected = json!({"type": "string", "enum": ["Random", "Newest"], "description": "An order.\n\n- `Newest`: By date."});
    assert_eq!(document["components"]["schemas"]["Order"], expected);
}
