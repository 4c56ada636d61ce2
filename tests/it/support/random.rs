//! Seeded tables and requests, from few enough pieces that they meet often.

use fastrand::Rng;
use tower_trie::{Router, TrailingSlash};

use super::spec::Spec;

pub const MODES: [TrailingSlash; 3] =
    [TrailingSlash::Redirect, TrailingSlash::Strict, TrailingSlash::Ignore];
pub const METHODS: [&str; 6] = ["GET", "GET", "POST", "HEAD", "OPTIONS", "PURGE"];

/// The long ones take paths past 64 bytes, and the two with the same ends need a search.
const LITERALS: [&str; 10] = [
    "a",
    "a",
    "a",
    "b",
    "7",
    "a.b",
    "a-literal-of-over-16-bytes",
    "a-literal-to-over-16-bytes",
    "aLiteralOf61BytesSoThatWhatFollowsItLiesAcrossTheFirstWindow0",
    "b",
];
const WILDS: [&str; 11] = [
    "{$}",
    "{$}",
    "{$}",
    "{$:u64}",
    "{$:alnum}",
    "{$}.{$x}",
    "a.{$}",
    "{$:alpha}.{$x}",
    "{$}.{$x:u64}",
    "{*$}",
    "{*$:a.*}",
];
const SPELLINGS: [&str; 20] = [
    "", "", "%61", "a%2Fb", "%2Fa", "a%2f", "A", "%FF", "%", "..", "%2e", "a%2F..", "a.b.7", ".a",
    "%252F", "x:y", "a...", "...a", "a...%2Fb", "a.7.b",
];

/// How many seeds a property tries. `PROPERTY_SEEDS` raises it for a longer run.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("PROPERTY_SEEDS").map_or(usual, |it| it.parse().unwrap())
}

pub fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())]
}

pub fn pattern(rng: &mut Rng, most: usize, is_prefix: bool) -> String {
    let mut text = String::new();
    for _ in 0..rng.usize(..=most) {
        let segment = if rng.bool() { pick(rng, &LITERALS) } else { pick(rng, &WILDS) };
        text += &format!("/{}", segment.replace('$', &format!("p{}", rng.u32(..))));
    }
    let ends_in_catch_all = text.rsplit('/').next().unwrap().starts_with("{*");
    let endings: &[&str] = match (is_prefix, ends_in_catch_all) {
        (true, true) => &["/b"],
        (true, false) => &[""],
        (false, _) => &[
            "",
            "",
            "",
            "",
            "/",
            "/{*rest}",
            "/{last?}",
            "/{first?}/{last?}",
            "/a.{*rest}",
            "/a{*rest:a.*}",
        ],
    };
    text + pick(rng, endings)
}

fn group(rng: &mut Rng, id: String, depth: usize) -> Spec {
    let route = |rng: &mut Rng| {
        let method = if rng.u8(..8) == 0 { "ANY" } else { pick(rng, &METHODS) };
        format!("{method} {}", pattern(rng, 3 - depth, false))
    };
    let children = if depth < 2 { rng.usize(..3) } else { 0 };
    Spec {
        prefix: if depth == 0 { String::new() } else { pattern(rng, 1, true) },
        routes: (0..rng.usize(..4)).map(|_| route(rng)).collect(),
        mounts: (0..usize::from(rng.u8(..6) == 0)).map(|_| pattern(rng, 1, true)).collect(),
        fallback: rng.u8(..5) == 0,
        groups: (0..children).map(|index| group(rng, format!("{id}.{index}"), depth + 1)).collect(),
        id,
    }
}

/// A table with no conflict.
pub fn table(rng: &mut Rng) -> Spec {
    loop {
        let spec = group(rng, "root".into(), 0);
        match Router::new(spec.group()) {
            Ok(_) => return spec,
            Err(error) => {
                let error = error.to_string();
                assert!(
                    error.contains("conflicts with") || error.contains("has a fallback"),
                    "{error}"
                );
            }
        }
    }
}

pub fn shuffled(rng: &mut Rng, spec: &Spec) -> Spec {
    let mut spec =
        Spec { groups: spec.groups.iter().map(|it| shuffled(rng, it)).collect(), ..spec.clone() };
    rng.shuffle(&mut spec.routes);
    rng.shuffle(&mut spec.groups);
    spec
}

pub fn path(rng: &mut Rng) -> String {
    let segment =
        |rng: &mut Rng| if rng.u8(..5) == 0 { pick(rng, &SPELLINGS) } else { pick(rng, &LITERALS) };
    let path: String = (0..rng.usize(1..=4)).map(|_| format!("/{}", segment(rng))).collect();
    path + pick(rng, &["", "", "", "/"])
}
