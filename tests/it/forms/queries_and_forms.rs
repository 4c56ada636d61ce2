//! Queries and forms as clients really send them.

use std::collections::BTreeMap;
use std::fmt::Debug;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower_trie::RequestExt;

use crate::support::*;

#[derive(Debug, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
enum Order {
    Asc,
    Desc,
}

#[derive(Debug, Deserialize, Serialize)]
struct Item {
    n: u8,
    m: Option<String>,
}

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default)]
struct Search {
    ids: Vec<u32>,
    tags: Vec<String>,
    sizes: Vec<f64>,
    orders: Option<Vec<Order>>,
    items: Vec<Item>,
    at: Option<Item>,
    by: BTreeMap<String, u8>,
    pair: Option<(u8, u8)>,
    all: bool,
    maybe: Option<bool>,
    order: Option<Order>,
    address: Option<std::net::IpAddr>,
    q: Option<String>,
    #[serde(rename = "raw[]")]
    raw: Vec<u8>,
}

/// The value, or the field and the message. A query and a form must agree, escaped or not.
fn read<T: serde::de::DeserializeOwned + Serialize>(text: &str) -> Result<Value, (String, String)> {
    let shown = |read: Result<T, tower_trie::Rejection>| {
        read.map(|it| json!(it))
            .map_err(|it| (it.field().unwrap_or_default().to_owned(), it.to_string()))
    };
    let query = shown(request(&format!("GET /?{text}"), &[], ()).query());
    let escaped = text.replace('[', "%5B").replace(']', "%5d").replace(',', "%2C");
    let mut post =
        request("POST /", &[("content-type", "application/x-www-form-urlencoded")], escaped);
    let form = shown(futures_util::FutureExt::now_or_never(post.form()).unwrap());
    assert_eq!(query.as_ref().ok(), form.as_ref().ok(), "{text}");
    query
}

#[test]
fn each_usual_spelling_is_read_as_its_sender_meant() {
    let items = json!([{"n": 1, "m": "a"}, {"n": 2, "m": null}]);
    for (field, expected, texts) in [
        (
            "ids",
            json!([1, 2]),
            &["ids=1&q&ids=2", "ids[]=1&ids[]=2", "ids[9]=1&ids[10]=2", "ids[1]=2&ids[0]=1"][..],
        ),
        (
            "ids",
            json!([1, 2]),
            &["ids=1,2", "ids=1,+2,", "ids[]=&ids[]=1&ids=2", "ids[]=1,2", "ids.0=1&ids.1=2"],
        ),
        ("ids", json!([]), &["ids=", "ids[]=", "ids.mode=x", "ids[=1"]),
        ("tags", json!(["a,b", ""]), &["tags=a,b&tags=", "tags[]=a,b&tags[]"]),
        ("sizes", json!([1.5, 2.0]), &["sizes=1.5,2"]),
        ("orders", json!(["asc", "desc"]), &["orders=asc,desc", "orders[]=asc&orders[]=desc"]),
        ("items", items.clone(), &["items[0][n]=1&items[1][n]=2&items[0][m]=a"]),
        (
            "items",
            items,
            &["items[][n]=1&items[][m]=a&items[][n]=2", "items.0.n=1&items[0].m=a&items.1.n=2"],
        ),
        ("at", json!({"n": 2, "m": null}), &["at[n]=2", "at.n=2", "at=&at[n]=+2&at[other]=1"]),
        ("by", json!({"a.b": 1, "0": 2}), &["by[a.b]=1&by[0]=2"]),
        ("pair", json!([1, 2]), &["pair=1,2", "pair[]=1&pair[]=2"]),
        ("all", json!(true), &["all=1", "all=True", "all=YES", "all=on", "all", "all=&all=1"]),
        ("all", json!(true), &["all=false&all=true", "all=true&all=false", "all=0&q=x&all=1"]),
        ("all", json!(false), &["all=0", "all=False", "all=off", "all=no", "all=0&all=0"]),
        ("maybe", json!(true), &["maybe", "order&maybe", "maybe=0&maybe=1"]),
        ("maybe", json!(null), &["maybe="]),
        (
            "order",
            json!(null),
            &["order=", "order", "order=+", "order=&address=&at=&orders=&pair="],
        ),
        ("orders", json!(null), &["orders="]),
        ("q", json!(""), &["q=", "q", "order=&q="]),
        ("q", json!("a,b"), &["q=a,b", "q[]=a,b", "q=a,b&q[x]=1", "ids=1,2&q=a,b"]),
        ("q", json!(null), &["q.x=1&q.y=2"]),
        ("raw[]", json!([1, 2]), &["raw[]=1&raw[]=2&raw=3"]),
    ] {
        for text in texts {
            assert_eq!(
                read::<Search>(text).map(|it| it[field].clone()),
                Ok(expected.clone()),
                "{text}"
            );
        }
    }
}

#[test]
fn an_unreadable_value_is_rejected_with_its_fields_name() {
    let deep = format!("at{}=1", "[a]".repeat(17));
    for (text, field, cause) in [
        ("ids=1,x", "ids[1]", "invalid digit"),
        ("ids[a]=1", "ids", "no index"),
        ("ids[4294967296]=1", "ids", "no index"),
        ("ids[0]=1&ids[0]=2", "ids[0]", "more than once"),
        ("sizes=1,5", "sizes[0]", "invalid float"),
        ("items[0][n]=x", "items[0].n", "invalid digit"),
        ("items[0][m]=x", "items[0].n", "missing field `n`"),
        ("at=1", "at", "expected struct Item"),
        ("pair=1,2,3", "pair", "only 2"),
        ("all=2", "all", "neither true nor false"),
        ("all=", "all", "neither true nor false"),
        ("order=up", "order", "unknown variant"),
        ("q[x]=1", "q", "one value"),
        ("q[]=a&q[]=b", "q", "more than once"),
        (&deep, "at", "more than 16 deep"),
    ] {
        let (named, message) = read::<Search>(text).unwrap_err();
        assert!(named == field && message.contains(cause), "{text}: {named}: {message}");
    }
}

#[test]
fn a_map_keeps_its_brackets_unless_its_values_need_them() {
    assert_eq!(
        read::<BTreeMap<String, String>>("a[]=1&a[b]=2"),
        Ok(json!({"a[]": "1", "a[b]": "2"}))
    );
    assert_eq!(read::<BTreeMap<String, Item>>("a[n]=1"), Ok(json!({"a": {"n": 1, "m": null}})));
    assert_eq!(read::<Option<Item>>(""), Ok(json!(null)));
}

#[test]
fn a_plain_query_is_borrowed_with_no_allocation() {
    #[derive(Debug, Deserialize, PartialEq)]
    struct Plain<'a>(#[serde(borrow)] Page<'a>);
    #[derive(Debug, Deserialize, PartialEq)]
    struct Page<'a> {
        state: &'a str,
        page: Option<u32>,
    }
    let get = request("GET /?state=open&page=2&other=1", &[], ());
    let expected = Plain(Page { state: "open", page: Some(2) });
    assert_eq!(alloc::allocations(|| get.query::<Plain>().unwrap()), (0, expected));
}
