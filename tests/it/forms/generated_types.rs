//! The form reader's rules, over generated types and inputs.

use fastrand::Rng;
use futures_util::FutureExt;
use tower_trie::RequestExt;

use crate::fuzzed::form::rules::{self, Root};
use crate::fuzzed::form::types::{Fields, NAMES, Type};
use crate::support::alloc::peak_of;
use crate::support::random::{pick, seeds};
use crate::support::request;

/// Mostly a key that the type has.
fn steps(rng: &mut Rng, it: &Type) -> String {
    let at = rng.usize(..3);
    let index = pick(rng, &["", "", "[]", "[0]", "[1]", ".1", "%5B%5D"]).to_owned();
    let name =
        if rng.u8(..4) == 0 { format!(".{}", NAMES[at]) } else { format!("[{}]", NAMES[at]) };
    match it {
        _ if rng.u8(..16) == 0 => {
            pick(rng, &["", "[]", "[x]", ".x", "[", "[0][0]", "[a]]", "."]).into()
        }
        Type::Option(inner) | Type::Newtype(inner) => steps(rng, inner),
        Type::List(inner) => index + &steps(rng, inner),
        Type::Tuple(types) => format!("[{}]{}", at % 2, steps(rng, &types[at % 2])),
        Type::Map(inner) => name + &steps(rng, inner),
        Type::Struct(types) => name + &steps(rng, &types[at]),
        Type::Enum(types) if at < 2 => name + &steps(rng, &types[at]),
        Type::Any | Type::Tree | Type::Rude { .. } if at > 0 => {
            (if rng.bool() { name } else { index }) + &steps(rng, it)
        }
        _ => String::new(),
    }
}

fn pair(rng: &mut Rng, fields: &Fields) -> String {
    let values =
        ["", "=", "=1", "=1", "=1", "=c", "=1,0", "=1,c", "=,", "=+", "=%09", "=1.5", "=%C3%A9"];
    let at = rng.usize(..3);
    let name = if rng.u8(..10) == 0 { pick(rng, &["x", "", "ab", "x+y"]) } else { NAMES[at] };
    format!("{name}{}{}", steps(rng, &fields.types[at]), pick(rng, &values))
}

#[test]
fn the_four_rules_hold_for_random_types_and_pairs() {
    let mut read = 0;
    for seed in seeds(1000) {
        let rng = &mut Rng::with_seed(seed);
        let fields = Fields::random(rng);
        let count = if seed % 16 == 0 { 12 } else { rng.usize(1..5) };
        let text = Vec::from_iter((0..count).map(|_| pair(rng, &fields))).join("&");
        rules::check(&fields, &text);
        read += u64::from(rules::read(Root::Struct, &fields, &text).is_ok());
    }
    assert!(read > seeds(1000).end / 5, "only {read} were read");
}

/// Makes up a value, adds its pairs, and gives it as it must be read.
fn write(rng: &mut Rng, it: &Type, key: &str, pairs: &mut Vec<String>) -> Option<String> {
    let number = rng.u8(..);
    let text = pick(rng, &["a,b", " x ", "é&=+%", "[0]", "1"]);
    let is_dotted = rng.bool();
    let mut part = |it, name: &str| {
        let step = if is_dotted { format!(".{name}") } else { format!("[{name}]") };
        write(rng, it, &format!("{key}{step}"), pairs)
    };
    let (sent, read) = match it {
        Type::Bool => (["off", "1"][usize::from(number % 2)].into(), (number % 2 == 1).to_string()),
        Type::Integer | Type::Digits => (number.to_string(), number.to_string()),
        Type::Float => (format!("{number}.5"), format!("{number}.5")),
        Type::Char => ("\t".into(), format!("{:?}", '\t')),
        Type::Text | Type::Any => (text.into(), format!("{text:?}")),
        Type::Option(inner) | Type::Newtype(inner) => return write(rng, inner, key, pairs),
        Type::List(inner) => {
            return Some(format!("[{};{};]", part(inner, "2")?, part(inner, "10")?));
        }
        Type::Tuple(it) => {
            return Some(format!("[{};{};]", part(&it[0], "0")?, part(&it[1], "1")?));
        }
        Type::Map(it) => return Some(format!("{{7:{};é:{};}}", part(it, "7")?, part(it, "é")?)),
        Type::Struct(it) => {
            return Some(format!("{{a:{};c:{};}}", part(&it[0], "a")?, part(&it[2], "c")?));
        }
        Type::Enum(it) if number < 200 => return Some(format!("b({})", part(&it[1], "b")?)),
        Type::Enum(_) => ("c".into(), "c()".into()),
        Type::Tree | Type::Chain | Type::Rude { .. } => return None,
    };
    pairs.push(
        url::form_urlencoded::Serializer::new(String::new()).append_pair(key, &sent).finish(),
    );
    Some(read)
}

#[test]
fn a_value_of_a_random_type_comes_back_from_its_pairs_in_any_order() {
    let mut tried = 0;
    for seed in seeds(1000) {
        let rng = &mut Rng::with_seed(seed);
        let (fields, mut pairs) = (Fields::random(rng), Vec::new());
        let values = [0, 1, 2].map(|at| write(rng, &fields.types[at], NAMES[at], &mut pairs));
        let [Some(a), Some(b), Some(c)] = values else { continue };
        rng.shuffle(&mut pairs);
        let read =
            rules::read(Root::Struct, &fields, &pairs.join("&")).map_err(|it| it.to_string());
        assert_eq!(read, Ok([a, b, c]), "{fields:?} {pairs:?}");
        tried += 1;
    }
    assert!(tried > seeds(1000).end / 4);
}

#[test]
fn memory_stays_under_eight_times_a_large_input_of_any_shape() {
    let list = |it: Type| Type::List(it.into());
    let types = [Type::Bool, Type::Any, list(Type::Digits), list(Type::Map(Type::Text.into()))];
    let shapes = "a& +& =& #& a=+& a[]& a[#]=1& a.#& a[].#& a[#][#]& %61& é& , 1, \u{1} [ .a";
    for shape in shapes.split(' ') {
        let body: String = (0..4000).map(|at| shape.replace('#', &format!("{at}"))).collect();
        for it in &types {
            let fields = Fields { types: [it.clone(), Type::Bool, Type::Bool], are_seeds: false };
            for start in ["", "a=", "a"] {
                rules::memory_is_bounded(&fields, &format!("{start}{body}"));
            }
        }
    }
}

#[test]
fn two_mebibytes_of_one_key_are_rejected_before_any_is_stored() {
    let (read, peak) = rules::form::<serde_json::Value>(&"a&".repeat(1 << 20));
    assert!(read.unwrap_err().to_string().contains("over 12000 pairs") && peak < 6000, "{peak}");
}

#[test]
fn a_body_that_is_not_utf_8_costs_only_its_recoded_copy_more() {
    #[derive(serde::Deserialize)]
    struct Nothing {}
    let mut over = Vec::new();
    for charset in ["utf-8", "latin1"] {
        let media_type = format!("application/x-www-form-urlencoded; charset={charset}");
        for shape in [&b"\xE9"[..], b"\xE9&", b"\x01&", b"+&", b"%E9"] {
            for end in [&b"&+%26"[..], b"&%26%C3\xA9", b"\xE9"] {
                let body = [&shape.repeat(17_000), end].concat();
                let mut post = request("POST /", &[("content-type", &media_type)], body.clone());
                let (peak, _) = peak_of(|| post.form::<Nothing>().now_or_never().unwrap());
                let is_recoded = charset == "latin1";
                if peak >= body.len() * if is_recoded { 9 } else { 8 } + 1000 {
                    over.push(format!("{charset} {shape:?} {end:?}: {peak} for {}", body.len()));
                }
            }
        }
    }
    assert!(over.is_empty(), "{over:#?}");
}
