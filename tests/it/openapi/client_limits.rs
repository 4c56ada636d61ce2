//! Making the document warns of each input that the handler would not receive as a generated client sends it.
#![allow(dead_code)]

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower_trie::openapi::described;
use tower_trie::typed::{Cookies, Form, Headers, Multipart, Path, Query};
use tower_trie::{Group, Json, Route};

use crate::support::described::*;
use crate::support::*;

type Map<T> = BTreeMap<String, T>;

macro_rules! api_types {
    ($($item:item)*) => {$(#[derive(Serialize, Deserialize, JsonSchema)] $item)*};
}

api_types! {
    struct Holding<T> {
        field: T,
    }

    struct Range {
        from: u8,
        to: u8,
    }

    struct Loose {
        near: Option<u8>,
    }

    enum External<T> {
        Empty,
        Full(T),
    }

    #[serde(tag = "kind")]
    enum Internal<T> {
        Empty,
        Full { field: T },
    }

    #[serde(tag = "kind", content = "field")]
    enum Adjacent<T> {
        Empty,
        Full(T),
    }

    #[serde(untagged)]
    enum OrText<T> {
        Value(T),
        Text(String),
    }

    #[serde(untagged)]
    enum OrRange<T> {
        Value { field: T },
        Range { from: String, to: String },
    }

    enum Color {
        Red,
        Green,
    }
}

/// Returns the warnings for a handler that takes these arguments.
macro_rules! warnings {
    ($($argument:ty),*) => {{
        let route = Route::post("/{id}", described(async |$(_: $argument),*| {}));
        with_warnings(&build(Group::new().route(route))).1
    }};
}

#[test]
fn a_nested_field_that_cannot_be_split_is_a_warning() {
    for (index, warning) in [
        warnings!(Query<Holding<Vec<Range>>>),
        warnings!(Query<Holding<Map<u8>>>),
        warnings!(Query<Holding<Map<Vec<u8>>>>),
        warnings!(Query<Holding<Option<Range>>>),
        warnings!(Query<Holding<Loose>>),
        warnings!(Query<Holding<External<u8>>>),
        warnings!(Form<Holding<Vec<Vec<u8>>>>),
        warnings!(Form<Holding<Map<u8>>>),
        warnings!(Form<Holding<Loose>>),
        warnings!(Form<Holding<Map<u8>>>, Multipart),
        warnings!(Headers<Holding<Range>>),
        warnings!(Cookies<Holding<Range>>),
    ]
    .iter()
    .enumerate()
    {
        assert!(warning.contains("`field`") && warning.contains("`Json`"), "{index}: {warning}");
        assert_eq!(warning.lines().count(), 1, "{index}: {warning}");
    }
}

#[test]
fn a_map_of_lists_or_structs_is_a_warning() {
    for warning in [warnings!(Query<Map<Vec<String>>>), warnings!(Form<Map<Range>>)] {
        assert!(warning.contains("map") && warning.contains("`Json`"), "{warning}");
    }
}

#[test]
fn input_that_clients_can_send_is_no_warning() {
    let warnings = [
        warnings!(Query<Holding<Range>>),
        warnings!(Query<Holding<Option<Loose>>>),
        warnings!(Query<Holding<Vec<Color>>>),
        warnings!(Query<Map<u8>>),
        warnings!(Query<Value>),
        warnings!(Option<Query<Range>>),
        warnings!(Form<Option<Range>>),
        warnings!(Form<Holding<Option<Range>>>, Multipart),
        warnings!(Json<Holding<Vec<Internal<u8>>>>),
        warnings!(Path<OrText<Color>>),
    ];
    assert_eq!(warnings.concat(), "");
}

#[test]
fn a_number_in_an_untagged_enum_is_a_warning_in_any_text() {
    for warning in [
        warnings!(Path<OrText<u8>>),
        warnings!(Headers<Holding<OrText<u8>>>),
        warnings!(Cookies<Holding<OrText<u8>>>),
    ] {
        assert!(warning.contains("as text only") && warning.contains("`Json`"), "{warning}");
    }
}

/// Sends `text` as a query and as a form. The document must warn if and only if the handler does not get `value`.
async fn assert_received_or_warned<T>(value: T, text: &str)
where
    T: Serialize + DeserializeOwned + JsonSchema + Send + 'static,
{
    for route in [
        Route::post("/", described(async |Query(value): Query<T>| Json(value))),
        Route::post("/", described(async |Form(value): Form<T>| Json(value))),
    ] {
        let router = build(Group::new().route(route));
        let headers = [("content-type", "application/x-www-form-urlencoded")];
        let sent = request(&format!("POST /?{text}"), &headers, text.to_owned());
        let received = send(&router, sent).await.text;
        let is_same = serde_json::from_str(&received).ok() == Some(json!(value));
        let warnings = with_warnings(&router).1;
        let name = std::any::type_name::<T>();
        assert_eq!(is_same, warnings.is_empty(), "{name}: {received} {warnings}");
    }
}

#[tokio::test]
async fn a_value_in_an_enum_is_received_if_and_only_if_there_is_no_warning() {
    macro_rules! in_each_enum {
        ($($value:expr => $text:literal),*) => {$(
            let (field, tagged) = (concat!("field=", $text), concat!("field=", $text, "&kind=Full"));
            assert_received_or_warned(Holding { field: Some($value) }, field).await;
            assert_received_or_warned(Holding { field: OrText::Value($value) }, field).await;
            assert_received_or_warned(OrRange::Value { field: $value }, field).await;
            assert_received_or_warned(Internal::Full { field: $value }, tagged).await;
            assert_received_or_warned(Adjacent::Full($value), tagged).await;
            assert_received_or_warned(External::Full($value), concat!("Full=", $text)).await;
        )*};
    }
    in_each_enum!(7_u8 => "7", true => "true", Color::Red => "Red", vec![Color::Red] => "Red");
    assert_received_or_warned(Internal::Full { field: Some(0.5) }, "kind=Full&field=0.5").await;
    assert_received_or_warned(Holding { field: json!(7) }, "field=7").await;
}
