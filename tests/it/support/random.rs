//! Seeded tables and requests, from few enough pieces that they meet often.

use fastrand::Rng;
use tower_trie::{Router, TrailingSlash};

use super::spec::{Spec, read_route};
use super::when::CONDITIONS;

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
const WILDS: [&str; 13] = [
    "{$:any}",
    "{$:alnum}.{$x}",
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
pub fn seeds(usual: usize) -> std::ops::Range<u64> {
    0..std::env::var("PROPERTY_SEEDS").map_or(usual as u64, |it| it.parse().unwrap())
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
    text += pick(rng, endings);
    // The library's default features have no regular expressions.
    if cfg!(feature = "full") { text } else { text.replace(":a.*", "") }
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
        is_bare: depth > 0 && rng.u8(..3) == 0,
        groups: (0..children).map(|index| group(rng, format!("{id}.{index}"), depth + 1)).collect(),
        id,
        ..Spec::default()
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
                    error.contains("conflicts with")
                        || error.contains("has a fallback")
                        || error.contains("owns its prefix")
                        || error.contains("is never reached"),
                    "{error}"
                );
            }
        }
    }
}

/// Up to two, with no second function and no second `accepts`.
fn conditions(rng: &mut Rng, outer: &[String]) -> Vec<String> {
    let mut all = outer.to_vec();
    for _ in 0..pick(rng, &[0, 1, 1, 1, 2]) {
        let new = pick(rng, &CONDITIONS).to_owned();
        let is_second = |kind| new.starts_with(kind) && all.iter().any(|old| old.starts_with(kind));
        let is_allowed = !is_second("custom") && !is_second("accepts");
        all.extend(is_allowed.then_some(new));
    }
    all.split_off(outer.len())
}

/// Its patterns are few and short, so that many routes differ only in their conditions.
fn choosy_group(rng: &mut Rng, id: String, outer: &[String], has_host: bool, depth: usize) -> Spec {
    let when = if depth == 0 { Vec::new() } else { conditions(rng, outer) };
    let outer = [outer, &when].concat();
    let host =
        (depth > 0 && !has_host && rng.u8(..5) == 0).then(|| pick(rng, &["x.test", "{t}.test"]));
    let named = |rng: &mut Rng, text: &str| text.replace('$', &format!("p{}", rng.u32(..)));
    let prefix = |rng: &mut Rng| {
        let text = pick(rng, &["", "", "", "/a", "/a", "/{$}", "/{$:u64}", "/{*$}/b"]);
        named(rng, text)
    };
    let mut routes = Vec::new();
    for _ in 0..rng.usize(..3) {
        let usual =
            pick(rng, &["", "/", "/a", "/a", "/a/", "/{$}", "/{$:u64}", "/{*$}", "/a/{*$}"]);
        let pattern = if rng.u8(..5) == 0 { pattern(rng, 2, false) } else { named(rng, usual) };
        let mut method = "GET";
        for _ in 0..rng.usize(1..4) {
            method = [method, method, method, "ANY", pick(rng, &METHODS)][rng.usize(..5)];
            routes
                .push(format!("{method} {pattern} when {}", conditions(rng, &outer).join(" and ")));
        }
    }
    let children = if depth < 2 { rng.usize(..4 - depth) } else { 0 };
    let inner = |index| {
        choosy_group(rng, format!("{id}.{index}"), &outer, has_host || host.is_some(), depth + 1)
    };
    Spec {
        groups: (0..children).map(inner).collect(),
        prefix: if depth == 0 { String::new() } else { prefix(rng) },
        mounts: (0..usize::from(rng.u8(..5) == 0)).map(|_| prefix(rng)).collect(),
        fallback: rng.u8(..4) == 0,
        is_bare: depth > 0 && rng.u8(..3) == 0,
        host: host.map(String::from),
        id,
        when,
        routes,
    }
}

/// A table with hosts and conditions, which builds.
pub fn choosy_table(rng: &mut Rng) -> Spec {
    loop {
        let spec = choosy_group(rng, "root".into(), &[], false, 0);
        let Err(error) = Router::new(spec.group()).map_err(|it| it.to_string()) else {
            return spec;
        };
        let expected = [
            "conflicts with",
            "has a fallback",
            "no request can meet both",
            "is never reached",
            "owns its prefix",
        ];
        assert!(expected.iter().any(|it| error.contains(it)), "{error}");
    }
}

/// A path that such a table is likely to have routes for.
pub fn short_path(rng: &mut Rng) -> String {
    let segments = ["/a", "/a", "/a", "/a", "/a", "/7", "/b", "/A", "/a%2Fa", "/"];
    (0..pick(rng, &[1, 1, 2, 2, 3])).map(|_| pick(rng, &segments)).collect()
}

pub fn shuffled(rng: &mut Rng, spec: &Spec) -> Spec {
    let mut spec =
        Spec { groups: spec.groups.iter().map(|it| shuffled(rng, it)).collect(), ..spec.clone() };
    rng.shuffle(&mut spec.routes);
    rng.shuffle(&mut spec.groups);
    spec.when.reverse();
    for route in spec.routes.iter_mut().filter(|it| it.contains(" and ")) {
        let (method, pattern, conditions) = read_route(route);
        *route = format!("{method} {pattern} when {} and {}", conditions[1], conditions[0]);
    }
    spec
}

pub fn path(rng: &mut Rng) -> String {
    let segment =
        |rng: &mut Rng| if rng.u8(..5) == 0 { pick(rng, &SPELLINGS) } else { pick(rng, &LITERALS) };
    let path: String = (0..rng.usize(1..=4)).map(|_| format!("/{}", segment(rng))).collect();
    path + pick(rng, &["", "", "", "/"])
}
