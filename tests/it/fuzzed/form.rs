//! Any text is a query or a clear 400, and what serde_html_form reads keeps its value.

#[path = "form/rules.rs"]
pub mod rules;
#[path = "form/types.rs"]
pub mod types;

use std::collections::BTreeMap;
use std::fmt::Debug;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use tower_trie::{Request, RequestExt};

#[derive(Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Letter {
    A,
    B,
}

#[derive(Debug, Deserialize)]
#[allow(dead_code)]
struct Flat {
    a: Option<String>,
    b: Option<Option<u8>>,
    #[serde(default)]
    c: Vec<String>,
    #[serde(default, rename = "d[]")]
    d: Vec<Option<f32>>,
    e: Option<Letter>,
    f: Option<Vec<Letter>>,
}

#[derive(Debug, Deserialize)]
#[allow(dead_code)]
#[serde(untagged)]
enum Open {
    Map(BTreeMap<String, String>),
}

#[derive(Debug, Deserialize)]
#[allow(dead_code)]
struct Deep {
    a: Option<Box<Deep>>,
    b: Option<Vec<Deep>>,
    c: Option<bool>,
    d: Option<(u8, Letter)>,
    e: Option<BTreeMap<String, Vec<Vec<i8>>>>,
    f: Option<Open>,
}

fn compare<T: DeserializeOwned + Debug>(request: &Request<()>, is_comparable: bool) {
    let query = request.uri().query().unwrap_or_default();
    // We skip a byte-order mark, which it takes for a part of the first key.
    let query = query.strip_prefix('\u{FEFF}').unwrap_or(query);
    let ours = request.query::<T>().map(|it| format!("{it:?}"));
    assert!(ours.as_ref().err().is_none_or(|it| it.status() == 400), "{query}");
    // It replaces what is not UTF-8, where we refuse it.
    let theirs = serde_html_form::from_str::<T>(query).ok().map(|it| format!("{it:?}"));
    let is_lossy = ours.as_ref().is_err_and(|it| it.to_string().contains("not UTF-8"));
    if let Some(theirs) = theirs.filter(|_| is_comparable && !is_lossy) {
        assert_eq!(ours.as_ref().ok(), Some(&theirs), "{query}: {ours:?}");
    }
}

pub fn check(input: &str) {
    let Ok(request) = Request::get(format!("/?{input}")).body(()) else { return };
    let query = request.uri().query().unwrap_or_default();
    let pairs = url::form_urlencoded::parse(query.trim_start_matches('\u{FEFF}').as_bytes());
    let keys = Vec::from_iter(pairs.map(|it| it.0));
    // It drops a field's key that goes on with a bracket or a dot. We read that.
    let drops = |fields: &[&str]| {
        let goes_on = |key: &str, field| {
            key.strip_prefix(field).is_some_and(|it: &str| it.starts_with(['[', '.']))
        };
        keys.iter().any(|key| fields.iter().any(|field| goes_on(key, *field)))
    };
    compare::<Vec<(String, String)>>(&request, true);
    compare::<BTreeMap<String, String>>(&request, true);
    compare::<BTreeMap<String, Vec<String>>>(&request, true);
    compare::<BTreeMap<u8, Option<i64>>>(&request, true);
    compare::<Flat>(&request, !drops(&["a", "b", "c", "d[]", "e", "f"]));
    compare::<Open>(&request, false);
    compare::<Deep>(&request, false);
}

/// For the fuzzer. The first character picks the types, and the rest is the form.
pub fn check_all(input: &str) {
    check(input);
    let mut text = input.chars();
    let mut rng = fastrand::Rng::with_seed(text.next().map_or(0, u64::from));
    rules::check(&types::Fields::random(&mut rng), text.as_str());
}
