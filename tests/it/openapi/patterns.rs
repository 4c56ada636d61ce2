//! A parameter's `pattern` takes just what its constraint does. `.ci/openapi.py` tries the cases that are left
//! here in JavaScript and Python.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use tower_trie::openapi::Info;
use tower_trie::{Group, Router};

use crate::support::described::*;
use crate::support::*;

const ATOMS: [&str; 30] = [
    "a",
    "b",
    "é",
    "😀",
    "1",
    r"\-",
    r"\.",
    r"\#",
    r"\ ",
    r"\d",
    r"\w",
    r"\s",
    r"\S",
    ".",
    "(?s:.)",
    "[a-c]",
    "[^a]",
    r"[\d_]",
    r"[a\-\]^]",
    "[[:alpha:]]",
    "[a-z&&[^b]]",
    "(?i:k)",
    r"(?-u:\w)",
    r"\p{Greek}",
    r"\x41",
    r"\b",
    "^",
    "$",
    r"\A",
    r"\z",
];
const LETTERS: [char; 20] = [
    'a', 'b', 'c', 'A', 'k', 'K', '\u{212A}', 'é', 'λ', '😀', '1', '٣', '_', '-', ']', ' ',
    '\u{85}', '\u{FEFF}', '\u{2028}', '#',
];

fn expression(rng: &mut fastrand::Rng, depth: u8) -> String {
    let piece = |rng: &mut fastrand::Rng| {
        let atom = match rng.u8(..5) {
            0 if depth > 0 => {
                format!("({}|{})", expression(rng, depth - 1), expression(rng, depth - 1))
            }
            _ => rng.choice(ATOMS).unwrap().into(),
        };
        atom + rng.choice(["", "", "+", "*", "?", "{2}", "{1,2}", "+?"]).unwrap()
    };
    (0..rng.u8(1..3)).map(|_| piece(rng)).collect()
}

fn described(router: &Router) -> Value {
    only_operation(&router.openapi(Info::new("Test", "1")))["parameters"][0].clone()
}

#[test]
fn a_pattern_takes_what_the_constraint_does_or_the_description_names_that() {
    let (mut rng, mut cases) = (fastrand::Rng::with_seed(1), Vec::new());
    for _ in 0..300 {
        let regex = format!("(?:{})", expression(&mut rng, 1));
        let router = build(Group::new().get(format!("/x/{{v:{regex}}}"), echo));
        let parameter = described(&router);
        let Some(pattern) = parameter["schema"]["pattern"].as_str() else {
            assert_eq!(parameter["description"], format!("It must match `{regex}`."));
            continue;
        };
        let compiled = regex::Regex::new(pattern).unwrap();
        let mut pick =
            |_| String::from_iter((0..rng.u8(1..4)).map(|_| rng.choice(LETTERS).unwrap()));
        for value in
            Vec::from_iter((0..30).map(&mut pick)).into_iter().chain(LETTERS.map(String::from))
        {
            let path = format!("/x/{}", utf8_percent_encode(&value, NON_ALPHANUMERIC));
            let is_taken = router.lookup(&http::Method::GET, &path).is_some();
            assert_eq!(compiled.is_match(&value), is_taken, "{regex} as {pattern} on {value:?}");
            cases.push((pattern.to_owned(), value, is_taken));
        }
    }
    assert!(
        cases.iter().filter(|it| it.2).count() > 300
            && cases.iter().filter(|it| !it.2).count() > 300
    );
    std::fs::write(
        concat!(env!("CARGO_TARGET_TMPDIR"), "/patterns.json"),
        json!(cases).to_string(),
    )
    .unwrap();
}

#[test]
fn a_plain_expression_is_kept_as_it_is_written() {
    for regex in ["[a-z]+", "[0-9]{2,4}", "png|jpg", r"v[0-9]+\.[0-9]"] {
        let parameter = described(&build(Group::new().get(format!("/{{v:{regex}}}"), echo)));
        assert_eq!(
            (&parameter["schema"]["pattern"], &parameter["description"]),
            (&json!(format!("^(?:{regex})$")), &Value::Null)
        );
    }
}

#[test]
fn any_is_a_string_with_no_pattern_and_adds_no_404() {
    let router = build(Group::new().get("/{id:any}", echo));
    let parameter = described(&router);
    assert_eq!(parameter["schema"], json!({ "type": "string" }));
    assert_eq!(parameter["description"], Value::Null);
    let operation = only_operation(&router.openapi(Info::new("Test", "1")));
    assert_eq!(operation["responses"].get("404"), None);
}
