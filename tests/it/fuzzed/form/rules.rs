//! The reader's four rules, for any types and any text.

use futures_util::FutureExt;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tower_trie::{Body, Rejection, Request, RequestExt};

use super::types::{DEEPEST, FIELDS, FORGETS, Field, Fields, NAMES, Type};
use crate::support::alloc::peak_of;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Plain {
    a: Field<0>,
    b: Field<1>,
    c: Field<2>,
}

#[derive(Deserialize)]
#[serde(tag = "tag")]
enum Tagged {
    Only(Plain),
}

/// What the fields `a`, `b` and `c` are in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Root {
    Struct,
    Tagged,
}

/// The value, and the most memory that was in use.
pub fn form<T: DeserializeOwned>(text: &str) -> (Result<T, Rejection>, usize) {
    let request = Request::post("/").header("content-type", "application/x-www-form-urlencoded");
    let mut request = request.body(Body::from(text.to_owned())).unwrap();
    let (peak, read) = peak_of(|| request.form().now_or_never().unwrap());
    assert!(read.as_ref().err().is_none_or(|it: &Rejection| it.status() == 400), "{text}");
    (read, peak)
}

/// The three fields.
pub fn read(root: Root, fields: &Fields, text: &str) -> Result<[String; 3], Rejection> {
    let plain = |plain: Plain| [plain.a.0, plain.b.0, plain.c.0];
    FIELDS.set(Some(fields.clone()));
    match root {
        Root::Struct => form(text).0.map(plain),
        Root::Tagged => form(&format!("tag=Only&{text}")).0.map(|Tagged::Only(it)| plain(it)),
    }
}

fn key(pair: &str) -> String {
    url::form_urlencoded::parse(pair.as_bytes()).next().map_or(String::new(), |it| it.0.into())
}

/// A field's reading depends only on its own pairs and its own type.
fn fields_are_independent(root: Root, fields: &Fields, text: &str) {
    let owner =
        |pair: &str| NAMES.iter().position(|it| key(pair).split(['[', '.']).next() == Some(it));
    let alone = |own: Option<usize>| {
        let pairs = Vec::from_iter(text.split('&').filter(|it| owner(it) == own));
        let types =
            [0, 1, 2].map(|at| if own == Some(at) { fields.types[at].clone() } else { Type::Bool });
        read(root, &Fields { types, ..*fields }, &format!("&&{}&", pairs.join("&")))
    };
    let each = [Some(0), Some(1), Some(2), None].map(alone);
    match read(root, fields, text) {
        Ok(together) => {
            for (at, alone) in each.iter().enumerate().take(3) {
                let alone = alone.as_ref().map(|it| &it[at]).map_err(ToString::to_string);
                assert_eq!(alone, Ok(&together[at]), "{root:?} {fields:?} {text}");
            }
        }
        Err(error) => {
            assert!(each.iter().any(Result::is_err), "{root:?} {fields:?} {text}: {error}")
        }
    }
}

/// Whether these steps lead to a part of the type that shows a number that it has read.
fn names_a_part(it: &Type, steps: &[&str]) -> bool {
    let (step, rest) = steps.split_first().map_or(("", steps), |(step, rest)| (*step, rest));
    let named = NAMES.iter().position(|it| *it == step);
    match it {
        Type::Bool | Type::Rude { .. } => false,
        Type::Any | Type::Tree | Type::Chain => true,
        Type::Option(inner) | Type::Newtype(inner) => names_a_part(inner, steps),
        Type::List(inner) | Type::Map(inner) => names_a_part(inner, rest),
        Type::Tuple(types) => types.iter().all(|it| names_a_part(it, rest)),
        Type::Struct(types) => named.is_some_and(|at| names_a_part(&types[at], rest)),
        Type::Enum(types) => {
            named.is_some_and(|at| types.get(at).is_none_or(|it| names_a_part(it, rest)))
        }
        _ => steps.len() < 2 && step.bytes().all(|it| it.is_ascii_digit()),
    }
}

/// A pair that names a field is read or refused, never dropped or read twice. Each pair's value is
/// replaced by a number of its own, which is then sought in what was read.
fn each_pair_is_read_once(root: Root, fields: &Fields, text: &str) {
    let keys = text.split('&').filter(|it| !it.is_empty()).map(|it| it.split('=').next().unwrap());
    let pairs =
        Vec::from_iter(keys.zip(70_707_000..).map(|(key, number)| format!("{key}={number}")));
    let text = pairs.join("&");
    let Ok(read) = read(root, fields, &format!("&&{text}")) else { return };
    for pair in pairs.iter().filter(|_| text.matches("70707").count() == pairs.len()) {
        let (key, number) = (key(pair), pair.rsplit('=').next().unwrap());
        let times = read.each_ref().map(|it| it.matches(number).count());
        assert!(times.iter().sum::<usize>() <= 1, "{root:?} {fields:?} {text}: {read:?}");
        let parts = Vec::from_iter(key.split('[').map(|it| it.trim_end_matches(']')));
        let rewritten =
            parts[1..].iter().fold(parts[0].to_owned(), |key, it| format!("{key}[{it}]"));
        let field = NAMES.iter().position(|it| *it == parts[0]);
        if let Some(at) = field.filter(|_| rewritten == key && !parts.concat().contains(']')) {
            let is_named = names_a_part(&fields.types[at], &parts[1..]);
            assert!(!is_named || times[at] == 1, "{root:?} {fields:?} {text}: {pair}: {read:?}");
        }
    }
}

fn has_chain(fields: &Fields) -> bool {
    format!("{fields:?}").contains("Chain")
}

/// Nothing panics, loops or recurses past the keys' depth. Beyond its steps, a text may stand for
/// two lists, and a type that holds itself is followed 32 times.
fn depth_is_bounded(fields: &Fields, text: &str) {
    DEEPEST.set(0);
    drop(read(Root::Struct, fields, text));
    let steps = text.split('&').map(|it| key(it).matches(['[', '.']).count()).max().unwrap_or(0);
    let slack = if has_chain(fields) { 38 } else { 7 };
    assert!(DEEPEST.get() <= steps.min(16) + slack, "{fields:?} {text}: {}", DEEPEST.get());
}

/// Memory stays under eight times the input, beyond the room for one error.
pub fn memory_is_bounded(fields: &Fields, text: &str) {
    FIELDS.set(Some(fields.clone()));
    FORGETS.set(true);
    let (_, peak) = form::<Plain>(text);
    FORGETS.set(false);
    assert!(peak < 8 * text.len() + 6000, "{fields:?} {text:.200}: {peak} for {}", text.len());
}

pub fn check(fields: &Fields, text: &str) {
    // The ends of a body are trimmed.
    let text = &format!("&&{text}&");
    let roots = [Root::Struct, Root::Tagged];
    // From its own buffer, serde follows a chain without end.
    for root in roots.into_iter().take(if has_chain(fields) { 1 } else { 2 }) {
        fields_are_independent(root, fields, text);
        each_pair_is_read_once(root, fields, text);
    }
    depth_is_bounded(fields, text);
    memory_is_bounded(fields, &text.repeat(1 + 4000 / text.len()));
}
