//! A handler with several `Query` or `Form` arguments, each for its own keys.
#![allow(dead_code)]

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use tower_trie::openapi::described;
use tower_trie::typed::{Form, Multipart, Query};
use tower_trie::{Group, Route};

use crate::support::described::*;
use crate::support::*;

const FORM: &str = "application/x-www-form-urlencoded";
const MULTIPART: &str = "multipart/form-data";

#[derive(Deserialize, JsonSchema)]
struct Range {
    from: u8,
}

#[derive(Deserialize, JsonSchema)]
struct Paging {
    limit: u8,
    pages: Option<Range>,
}

#[derive(Deserialize, JsonSchema)]
struct Filter {
    age: u8,
    sizes: Option<Range>,
}

/// A route whose handler takes these arguments.
macro_rules! taking {
    ($($argument:ty),*) => {
        Route::post("/", described(async |$(_: $argument),*| {}))
    };
}

/// The schemas that a body must fit, with references followed.
fn parts<'a>(document: &'a Value, schema: &'a Value) -> Vec<&'a Value> {
    match (schema["allOf"].as_array(), schema.get("$ref")) {
        (Some(all), _) => all.iter().flat_map(|part| parts(document, part)).collect(),
        (None, Some(_)) => vec![follow(document, schema)],
        (None, None) => vec![schema],
    }
}

fn required_fields<'a>(parts: &[&'a Value]) -> BTreeSet<&'a str> {
    let lists = parts.iter().filter_map(|part| part["required"].as_array());
    lists.flatten().filter_map(Value::as_str).collect()
}

#[test]
fn two_queries_list_their_parameters_in_the_order_of_the_arguments() {
    let operation = operation_of(taking!(Query<Paging>, Option<Query<Filter>>));
    let parameters = operation["parameters"].as_array().unwrap().iter();
    let listed = parameters.map(|listed| [&listed["name"], &listed["required"], &listed["style"]]);
    let expected = json!([
        ["limit", true, null],
        ["pages[from]", false, null],
        ["age", false, null],
        ["sizes[from]", false, null],
    ]);
    assert_eq!(json!(Vec::from_iter(listed)), expected);
}

#[test]
fn a_parameter_that_two_queries_read_is_listed_once_and_must_suit_both() {
    #[derive(Deserialize, JsonSchema)]
    struct Signed {
        from: Option<i8>,
    }
    for route in [taking!(Query<Range>, Query<Signed>), taking!(Query<Signed>, Query<Range>)] {
        let operation = operation_of(route);
        let [from] = &operation["parameters"].as_array().unwrap()[..] else {
            panic!("{operation}")
        };
        let both = from["schema"]["allOf"].as_array().unwrap().iter();
        let maxima = BTreeSet::from_iter(both.filter_map(|schema| schema["maximum"].as_u64()));
        assert_eq!((&from["required"], maxima), (&json!(true), [127, 255].into()));
    }
}

#[test]
fn a_map_is_not_confused_with_a_field_of_another_query() {
    #[derive(Deserialize, JsonSchema)]
    struct Named {
        others: bool,
    }
    type Map = BTreeMap<String, String>;
    for route in [taking!(Query<Named>, Query<Map>), taking!(Query<Map>, Query<Named>)] {
        let operation = operation_of(route);
        let types =
            ["others", "others_"].map(|name| &parameter(&operation, name)["schema"]["type"]);
        assert_eq!(types, ["boolean", "object"]);
    }
}

#[test]
fn two_forms_give_one_body_that_requires_only_the_fields_of_those_that_are_not_optional() {
    type Maybe<T> = Option<Form<T>>;
    for (route, media_type, required) in [
        (taking!(Form<Paging>, Form<Filter>), FORM, &["age", "limit"][..]),
        (taking!(Form<Paging>, Maybe<Filter>), FORM, &["limit"]),
        (taking!(Maybe<Paging>, Form<Filter>), FORM, &["age"]),
        (taking!(Maybe<Paging>, Maybe<Filter>), FORM, &[]),
        (taking!(Form<Paging>, Form<Filter>, Multipart), MULTIPART, &["age", "limit"]),
        (taking!(Multipart, Form<Paging>, Maybe<Filter>), MULTIPART, &["limit"]),
        (taking!(Maybe<Paging>, Multipart, Form<Filter>), MULTIPART, &["age"]),
    ] {
        let document = document_of(Group::new().route(route));
        let body = &only_operation(&document)["requestBody"];
        assert_eq!(keys(&body["content"]), [media_type]);
        assert_eq!(body["required"] == true, !required.is_empty(), "{body}");
        let parts = parts(&document, &body["content"][media_type]["schema"]);
        let fields = BTreeSet::from_iter(parts.iter().flat_map(|part| keys(&part["properties"])));
        assert_eq!(fields, ["age", "limit", "pages[from]", "sizes[from]"].into(), "{body}");
        assert_eq!(Vec::from_iter(required_fields(&parts)), required, "{body}");
    }
}

#[tokio::test]
async fn a_form_is_accepted_if_and_only_if_it_has_the_fields_that_the_document_requires() {
    for route in [
        taking!(Form<Paging>, Form<Filter>),
        taking!(Form<Paging>, Option<Form<Filter>>),
        taking!(Option<Form<Paging>>, Form<Filter>),
        taking!(Option<Form<Paging>>, Option<Form<Filter>>),
    ] {
        let router = build(Group::new().route(route));
        let document = with_warnings(&router).0;
        let schema = &document["paths"]["/"]["post"]["requestBody"]["content"][FORM]["schema"];
        let required = required_fields(&parts(&document, schema));
        for form in ["", "age=1", "limit=2", "age=1&limit=2", "age=1&limit=2&pages[from]=3"] {
            let is_complete = required.iter().all(|field| form.contains(field));
            let reply = send(&router, request("POST /", &[("content-type", FORM)], form)).await;
            assert_eq!(reply.status == 200, is_complete, "{form} for {schema}: {}", reply.text);
        }
    }
}

#[test]
fn an_upload_may_hold_files_beside_two_forms_that_deny_unknown_fields() {
    #[derive(Deserialize, JsonSchema)]
    #[serde(deny_unknown_fields)]
    struct Strict {
        from: u8,
    }
    let document = document_of(Group::new().route(taking!(Form<Strict>, Form<Range>, Multipart)));
    let schema = &document["paths"]["/"]["post"]["requestBody"]["content"][MULTIPART]["schema"];
    assert!(parts(&document, schema).iter().all(|part| part["additionalProperties"] != false));
}
