//! What qs, jQuery and Python write comes back equal, or as docs/reference/forms.md says.
//! `.ci/writers.py` runs them, and then this.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower_trie::RequestExt;

use crate::fuzzed::form::rules::form;
use crate::support::*;

#[derive(Deserialize, Serialize)]
struct Item {
    n: u32,
    name: String,
    tags: Vec<u8>,
}

#[derive(Deserialize, Serialize)]
enum Figure {
    Dot,
    Square { side: u8 },
}

#[derive(Default, Deserialize, Serialize)]
#[serde(default)]
struct All {
    text: String,
    number: i64,
    float: f64,
    flag: bool,
    maybe: Option<u8>,
    ids: Vec<u32>,
    floats: Vec<f64>,
    texts: Vec<String>,
    pair: Option<(u8, String)>,
    by: BTreeMap<String, String>,
    item: Option<Item>,
    items: Vec<Item>,
    rows: Vec<Vec<u8>>,
    figure: Option<Figure>,
    figures: Vec<Figure>,
}

#[derive(Deserialize)]
struct Case {
    writer: String,
    field: String,
    value: Value,
    text: String,
}

/// What the docs say of a value that this writer cannot get across: `None` for a 400, and otherwise
/// the value that its text is the usual spelling of.
fn documented(Case { writer, field, value, .. }: &Case) -> Option<Option<Value>> {
    let items = value.as_array().map_or(&[][..], Vec::as_slice);
    let texts = || Vec::from_iter(items.iter().filter_map(Value::as_str));
    let numbers = || items.iter().flat_map(|it| it.as_array().unwrap());
    let has_data = items.iter().any(Value::is_object);
    match (writer.as_str(), field.as_str()) {
        ("qs comma", "texts") => Some(Some(json!([texts().join(",")]))),
        ("qs comma", "floats") if items.len() == 2 && items[0].as_f64()?.fract() == 0.0 => {
            Some(None)
        }
        ("qs comma", "pair") if texts()[0].contains(',') => Some(None),
        ("qs comma", "rows") => Some(Some(json!([Vec::from_iter(numbers())]))),
        ("qs repeat", "rows") => Some(Some(numbers().map(|it| json!([it])).collect())),
        ("qs brackets", "rows") if numbers().count() > 1 => Some(None),
        ("qs comma" | "qs repeat", "items" | "figures") if has_data => Some(None),
        ("python", "maybe") if value.is_null() => Some(None),
        _ => None,
    }
}

#[test]
#[ignore = "needs the cases that .ci/writers.py makes"]
fn what_real_writers_send_comes_back_equal_or_as_documented() {
    let cases = std::fs::read(std::env::var("FORM_CASES").unwrap()).unwrap();
    let mut counts = BTreeMap::<_, [usize; 3]>::new();
    for case in serde_json::from_slice::<Vec<Case>>(&cases).unwrap() {
        let Case { writer, field, value, text } = &case;
        let query = request(&format!("GET /?{text}"), &[], ()).query::<All>();
        let documented = documented(&case);
        // JavaScript writes the float 2.0 as 2.
        let expected = documented.clone().unwrap_or(Some(value.clone()));
        let expected =
            expected.map(|it| json!(serde_json::from_value::<All>(json!({field: it})).unwrap()));
        for read in [query, form::<All>(text).0] {
            let read = read.map(|it| json!(it));
            assert_eq!(
                read.as_ref().ok(),
                expected.as_ref(),
                "{writer}: {value} as {text}: {read:?}"
            );
        }
        let outcome =
            documented.map_or(0, |it| it.map_or(1, |it| if it == *value { 0 } else { 2 }));
        counts.entry(writer.clone()).or_default()[outcome] += 1;
    }
    println!("equal, refused, and the spelling of another value: {counts:?}");
    assert_eq!(counts.len(), 7);
}
