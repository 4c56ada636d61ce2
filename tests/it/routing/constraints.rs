//! Constraints that choose a split, constrained catch-alls, and values that hold `..`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use fastrand::Rng;
use http::Method;
use tower_trie::{Group, Route, Router};

use crate::support::random::{pick, seeds};
use crate::support::*;

const UUID: &str = "123e4567-e89b-12d3-a456-426614174000";

fn values(router: &Router, path: &str) -> Option<String> {
    let found = router.lookup(&Method::GET, path)?;
    Some(Vec::from_iter(found.params().map(|it| it.1)).join("|"))
}

fn named(pattern: &str) -> Router {
    build(Group::new().route(Route::get(pattern, echo).name("it")))
}

#[cfg(feature = "full")]
#[test]
fn common_constrained_patterns_match_and_generate_urls() {
    for (pattern, path, expected) in [
        ("/p/{id:u64}-{slug}", "/p/12-my-post", Some("12|my-post")),
        ("/p/{slug}-{id:uuid}", &format!("/p/my-post-{UUID}"), Some(&*format!("my-post|{UUID}"))),
        ("/p/{a:i64}-{b:i64}", "/p/-1--2", Some("-1|-2")),
        ("/p/{lang:[a-z]{2}}-{slug}.{ext:alpha}", "/p/de-a-b.c.md", Some("de|a-b.c|md")),
        ("/p/{id:u64}-{slug}", "/p/x-12-y", None),
        ("/archive/{year?}/{month:u64?}", "/archive", Some("")),
        ("/archive/{year?}/{month:u64?}", "/archive/2026", Some("2026")),
        ("/archive/{year?}/{month:u64?}", "/archive/2026/12", Some("2026|12")),
        ("/archive/{year?}/{month:u64?}", "/archive/2026/may", None),
        ("/{a?}/{b?}", "/", Some("")),
        ("/f/{*path:.+\\.json}", "/f/a/b%20c.json", Some("a/b c.json")),
        ("/f/{*path:.+\\.json}", "/f/a/b.txt", None),
        ("/f/{*path:[a-z/]+}/{n}/{*more}", "/f/a/b/7/", Some("a|b|7/")),
        ("/f/{*path:.+/b}/{*more}", "/f/a/c/b/d", Some("a/c/b|d")),
        ("/files-{*rest}", "/files-a/b", Some("a/b")),
        ("/files-{*rest}", "/files-", Some("")),
        ("/files-{*rest}", "/files-/etc", None),
        ("/v{*rest:u64}", "/v1/2", None),
    ] {
        let router = named(pattern);
        assert_eq!(values(&router, path).as_deref(), expected, "{pattern} {path}");
        if let Some(found) = router.lookup(&Method::GET, path) {
            assert_eq!(router.url("it", found.params()).unwrap(), path);
        }
    }
    let router = named("/p/{id:u64}-{slug}");
    assert_eq!(
        alloc::allocations(|| router.lookup(&Method::GET, "/p/12-a-b-c").is_some()),
        (0, true)
    );
}

#[cfg(feature = "full")]
#[test]
fn constrained_catch_alls_and_mixed_segments_rank_and_conflict() {
    let patterns = [
        "/f-{x}",
        "/f-{*r:.*b}",
        "/f-{*r}",
        "/f{x}",
        "/{x}",
        "/{*m:a+}/z",
        "/{*m}/z",
        "/{*r:.*b}",
        "/{*r}",
    ];
    let router = build(patterns.iter().rev().fold(Group::new(), |group, it| group.get(*it, echo)));
    for (path, pattern) in
        ["/f-b", "/f-a/b", "/f-", "/fb", "/b", "/a/z", "/b/z", "/a/b", "/a/c"].iter().zip(patterns)
    {
        assert_eq!(router.lookup(&Method::GET, path).unwrap().route().pattern(), pattern);
    }
    for (a, b) in [
        ("/a/{y?}/{m?}", "/a/{x}"),
        ("/a/{y?}/{m?}", "/a"),
        ("/f-{*a}", "/f-{*b}"),
        ("/{*a:x+}", "/{*b:x+}"),
    ] {
        assert!(build_error(Group::new().get(a, echo).get(b, echo)).contains("conflicts"), "{a}");
    }
}

#[tokio::test]
async fn no_value_holds_a_dot_dot_segment() {
    for (pattern, path, name, value) in [
        ("/user_{name}", "/user_..%2Fa.txt", "name", "../a.txt"),
        ("/user_{name}", "/user_..", "name", ".."),
        ("/user_{name}", "/user_.%2E", "name", ".."),
        ("/{dir}.zip/{*file}", "/...zip/a.txt", "dir", ".."),
        ("/{name}.txt", "/a%2F...txt", "name", "a/.."),
        ("/f-{*rest}", "/f-../a", "rest", "../a"),
    ] {
        let router = named(pattern);
        let reply = call(&router, &format!("GET {path}")).await;
        assert!(reply.status == 400 && reply.text.contains(name), "{path}");
        assert_eq!(values(&router, path), None);
        assert!(router.url("it", [(name, value), ("file", "a")]).is_err());
    }
    let inside = || Group::new().mount("/m", build(Group::new())).fallback(echo);
    for path in ["/t-../m", "/t-../missing"] {
        assert_eq!(
            call(&build(Group::new().nest("/t-{t}", inside())), &format!("GET {path}"))
                .await
                .status,
            400
        );
    }
    for (path, value) in [("/user_.", "."), ("/user_...", "..."), ("/user_a..b", "a..b")] {
        assert_eq!(values(&named("/user_{name}"), path).unwrap(), value);
    }
}

/// Tries every split, longest leftmost parts first.
fn naive(parts: &[(&str, &str)], text: &str) -> Option<Vec<String>> {
    let Some(((constraint, after), later)) = parts.split_first() else {
        return text.is_empty().then(Vec::new);
    };
    (1..=text.len()).rev().find_map(|len| {
        let value = &text[..len];
        let holds = match *constraint {
            ":u64" => value.parse::<u64>().is_ok(),
            ":i64" => value.parse::<i64>().is_ok(),
            ":alpha" => value.bytes().all(|it| it.is_ascii_alphabetic()),
            ":alnum" => value.bytes().all(|it| it.is_ascii_alphanumeric()),
            ":uuid" => {
                len == 36
                    && value
                        .bytes()
                        .zip(UUID.bytes())
                        .all(|(a, b)| if b == b'-' { a == b } else { a.is_ascii_hexdigit() })
            }
            ":[0-9-]+" => value.bytes().all(|it| it.is_ascii_digit() || it == b'-'),
            _ => true,
        };
        let rest = naive(later, text[len..].strip_prefix(after).filter(|_| holds)?)?;
        Some([vec![value.to_owned()], rest].concat())
    })
}

#[cfg(feature = "full")]
#[test]
fn a_split_is_the_best_of_all_that_the_constraints_allow() {
    let pieces = [
        "-",
        "-",
        "0",
        "7",
        "x",
        "a",
        "00000000000000000000",
        "9223372036854775808",
        "18446744073709551615",
        UUID,
    ];
    let mut matches = 0;
    for seed in seeds(1500) {
        let rng = &mut Rng::with_seed(seed);
        let constraints = ["", ":u64", ":i64", ":alpha", ":alnum", ":uuid", ":[0-9-]+"];
        let mut parts = Vec::from_iter(
            (0..rng.usize(2..4))
                .map(|_| (pick(rng, &constraints), pick(rng, &["-", "-", "0", "x", "--"]))),
        );
        parts.last_mut().unwrap().1 = pick(rng, &["", "", "0"]);
        let pattern = String::from_iter(
            parts.iter().enumerate().map(|(n, it)| format!("{{p{n}{}}}{}", it.0, it.1)),
        );
        let router = named(&format!("/{pattern}"));
        for _ in 0..20 {
            let mut text = String::new();
            for (_, after) in &parts {
                text.extend((0..rng.usize(1..3)).map(|_| pick(rng, &pieces)).chain([*after]));
            }
            let expected = naive(&parts, &text).map(|it| it.join("|"));
            let is_within_bound = !pattern.contains('[') || text.len() < 30;
            assert!(
                !is_within_bound || values(&router, &format!("/{text}")) == expected,
                "{pattern} {text}"
            );
            matches += usize::from(expected.is_some());
        }
    }
    assert!(matches > 1000, "{matches}");
}

#[test]
fn a_custom_constraint_is_called_a_bounded_number_of_times_and_built_in_ones_have_no_bound() {
    let asked = Arc::new(AtomicUsize::new(0));
    let count = asked.clone();
    let builder =
        Router::builder().constraint("never", move |_| count.fetch_add(1, SeqCst) == usize::MAX);
    for (pattern, piece) in
        [("/{a}-{b:never}-{c}", "x-"), ("/{*a}/{*b:never}", "x/"), ("/{*a}/{*b:never}/{*c}", "x/")]
    {
        let router = builder.clone().build(Group::new().get(pattern, echo)).unwrap();
        for (repeats, most) in [(1000, 513), (30_000, 18)] {
            assert_eq!(values(&router, &format!("/{}x", piece.repeat(repeats))), None);
            assert!((1..=most).contains(&asked.swap(0, SeqCst)), "{pattern}");
        }
    }
    let slug = "0-".repeat(30_000) + "x";
    assert_eq!(
        values(&named("/{id:u64}-{slug}"), &format!("/7-{slug}")),
        Some(format!("7|{slug}"))
    );
    assert_eq!(values(&named("/{a:alpha}0{b:u64}0{c}"), &format!("/{}", "0".repeat(60_000))), None);
}
