//! `Valid` in the OpenAPI document, and the warning of rules that nothing enforces.
#![allow(dead_code, reason = "the types are only described")]

use std::collections::{BTreeMap, BTreeSet};
use std::num::{NonZeroI8, NonZeroU32};

use futures_util::FutureExt;
use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use tower_trie::openapi::described;
use tower_trie::typed::{Cookies, Form, Headers, Json, Path, Query, Valid};
use tower_trie::{FieldError, Group, Handler, Rejection, ResponseExt, Route, problem_json};
use validator::Validate;

use crate::support::build;
use crate::support::described::{
    document_of, follow, keys, only_operation, operation_of, parameter, with_warnings,
};

#[derive(Deserialize, Validate, JsonSchema)]
struct Page {
    #[validate(range(min = 1, max = 100))]
    limit: u32,
}

#[test]
fn the_document_has_the_rules_and_the_422() {
    let route = Route::get("/", described(async |_: Valid<Query<Page>>| ""));
    let document = document_of(Group::new().route(route).format_errors(problem_json));
    let operation = only_operation(&document);
    assert_eq!(parameter(&operation, "limit")["schema"]["maximum"], 100);
    assert_eq!(keys(&operation["responses"]), ["200", "400", "422"]);
    let problem = follow(
        &document,
        &operation["responses"]["422"]["content"]["application/problem+json"]["schema"],
    );
    assert_eq!(problem["properties"]["errors"]["items"]["required"], json!(["field", "detail"]));
    let fullest = Rejection::invalid_fields((0..101).map(|index| FieldError::new(index, "a", "b")));
    let body = problem_json(&fullest).into_bytes().now_or_never().unwrap().unwrap();
    assert_eq!(keys(&serde_json::from_slice(&body).unwrap()), keys(&problem["properties"]));

    let optional =
        operation_of(Route::get("/", described(async |_: Option<Valid<Query<Page>>>| "")));
    assert!(
        parameter(&optional, "limit")["required"] == false
            && optional["responses"]["422"].is_object()
    );
    let handled = operation_of(Route::get(
        "/",
        described(async |_: Result<Valid<Query<Page>>, Rejection>| ""),
    ));
    assert_eq!(keys(&handled["responses"]), ["200"]);
}

/// The rules that the document's warning lists, or nothing if there is no such warning.
fn unenforced<M>(pattern: &str, handler: impl Handler<M>) -> String {
    let (_, warnings) = with_warnings(&build(Group::new().post(pattern, handler)));
    let Some((_, rest)) = warnings.split_once("nothing enforces: ") else { return String::new() };
    assert!(
        rest.contains("`typed::Valid`")
            && rest.contains("`#[validate(..)]` in place of `#[schemars(..)]`")
    );
    rest.split_once(';').unwrap().0.into()
}

fn unenforced_in<T: JsonSchema + DeserializeOwned + Send + 'static>() -> String {
    unenforced("/", described(async |_: Json<T>| ""))
}

#[test]
fn each_argument_outside_valid_is_warned_of() {
    for found in [
        unenforced("/{limit}", described(async |_: Path<Page>| "")),
        unenforced("/", described(async |_: Query<Page>| "")),
        unenforced("/", described(async |_: Form<Page>| "")),
        unenforced("/", described(async |_: Option<Json<Page>>| "")),
        unenforced("/", described(async |_: Headers<Page>| "")),
        unenforced("/", described(async |_: Cookies<Page>| "")),
        unenforced("/", described(async |_: Valid<Query<Page>>, _: Json<Page>| "")),
    ] {
        assert_eq!(found, "`minimum` of `limit`, `maximum` of `limit`");
    }
}

#[derive(Deserialize, JsonSchema)]
struct Nested<T> {
    items: Vec<BTreeMap<u8, Option<T>>>,
    parent: Option<Box<Nested<T>>>,
}

#[derive(Deserialize, JsonSchema)]
struct Flattened<T> {
    #[serde(flatten)]
    member: T,
}

#[derive(Deserialize, JsonSchema)]
#[serde(tag = "kind")]
enum Tagged<T> {
    Only { value: T },
}

#[test]
fn a_users_bound_length_or_pattern_is_found_at_any_depth() {
    #[derive(Deserialize, JsonSchema)]
    struct Rules {
        #[schemars(range(max = 100))]
        a: u8,
        #[schemars(range(min = 0))]
        b: Option<i32>,
        #[schemars(length(equal = 1))]
        c: String,
        #[schemars(length(min = 1, max = 5), inner(pattern("^a$")))]
        d: Vec<String>,
        #[schemars(range(max = 0.5))]
        e: f64,
    }
    let expected = "`maximum` of `a`, `minimum` of `b`, `minLength` of `c`, `maxLength` of `c`, `minItems` of `d`, \
                    `maxItems` of `d`, `pattern` of `d[0]`, `maximum` of `e`";
    assert_eq!(unenforced_in::<Rules>(), expected);
    assert_eq!(
        unenforced_in::<Nested<Page>>(),
        "`minimum` of `items[0].*.limit`, `maximum` of `items[0].*.limit`"
    );
    assert_eq!(unenforced_in::<Flattened<Page>>(), "`maximum` of `limit`");
    assert_eq!(unenforced_in::<Tagged<Page>>(), "`maximum` of `value.limit`");
}

#[test]
fn a_rule_that_the_type_itself_enforces_is_no_cause() {
    #[derive(Deserialize, JsonSchema)]
    struct Plain {
        integers: (u64, u8, i8, u16, i16, u32, usize, i128),
        byte: u8,
        short: Option<i16>,
        positive: NonZeroU32,
        non_zero: NonZeroI8,
        letter: char,
        array: [u8; 3],
        empty: [u8; 0],
        set: BTreeSet<u16>,
        id: uuid::Uuid,
        time: std::time::Duration,
    }
    assert_eq!(unenforced_in::<Plain>(), "");
    assert_eq!(unenforced_in::<Nested<Plain>>(), "");
    assert_eq!(unenforced_in::<Flattened<Plain>>(), "");
    assert_eq!(unenforced_in::<Tagged<Plain>>(), "");
    assert_eq!(unenforced("/{a}/{b}", described(async |_: Path<(u64, u8)>| "")), "");

    fn percent<'de, D: serde::Deserializer<'de>>(input: D) -> Result<u8, D::Error> {
        let number = u8::deserialize(input)?;
        if number <= 100 { Ok(number) } else { Err(serde::de::Error::custom("too large")) }
    }
    #[derive(Deserialize, JsonSchema)]
    struct Checked {
        #[serde(deserialize_with = "percent")]
        #[schemars(range(max = 100))]
        share: u8,
    }
    assert_eq!(unenforced_in::<Checked>(), "");
}
