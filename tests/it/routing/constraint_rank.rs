//! Of two constraints in the same place, the narrower one is tried first.

use std::collections::BTreeSet;

use fastrand::Rng;
use http::Method;
use tower_trie::{Group, Router};

use crate::support::random::{pick, seeds};
use crate::support::*;

const UUID: &str = "67e55044-10b1-426f-9247-bb680e5fe0c8";

fn router_of(patterns: &[String]) -> Router {
    let group = patterns.iter().fold(Group::new(), |group, pattern| group.get(pattern, echo));
    let builder = Router::builder().constraint("even", |value| value.ends_with(['0', '2', '4']));
    builder.build(group).unwrap()
}

fn winner(router: &Router, path: &str) -> Option<String> {
    router.lookup(&Method::GET, path).map(|found| found.route().pattern().to_owned())
}

#[test]
fn the_narrower_constraint_wins_in_every_kind_of_segment() {
    for (first, second, shared, only_second) in [
        ("u64", "[a-z0-9-]+", "7", "my-post"),
        ("i64", "[a-z0-9-]+", "-7", "my-post"),
        ("uuid", "[a-z0-9-]+", UUID, "my-post"),
        ("u64", "[a-z0-9-]{1,64}", "7", "my-post"),
        ("u64", r"\w+", "7", "é"),
        ("u64", "[0-9]+", "7", "99999999999999999999999"),
        ("alpha", "[^.]+", "a", "7"),
        ("[0-9]{4}", "u64", "2026", "7"),
        ("[a-z]{2}", "[a-z]+", "en", "english"),
        ("[a-z]{2}", "[a-z]*", "en", "english"),
        ("en|de", "alpha", "en", "fr"),
        ("v[0-9]", "alnum", "v1", "w1"),
        ("u64", "i64", "7", "-7"),
        ("u64", "alnum", "7", "a7"),
        ("i64", "alnum", "7", "a7"),
        ("alpha", "alnum", "a", "a7"),
        ("uuid", "any", UUID, "a"),
        ("even", "any", "2", "3"),
        ("x+", "any", "x", "y"),
        // Neither is known to be narrower, so their text decides.
        ("[a-c]+", "[b-d]+", "b", "d"),
        ("[0-9a-f]{4}", "u64", "2026", "7"),
        ("even", "u64", "2", "3"),
        ("alnum", "even", "2", "-2"),
    ] {
        for (layout, before, after) in [
            ("/p/{v:$}", "/p/", ""),
            ("/p/{v:$}/x", "/p/", "/x"),
            ("/p/{v:$}.json", "/p/", ".json"),
            ("/p/{a}~{v:$}", "/p/a~", ""),
            ("/p/{*v:$}", "/p/", ""),
            ("/p/x-{*v:$}", "/p/x-", ""),
            ("/p/{*v:$}/x", "/p/", "/x"),
        ] {
            let [first, second] = [first, second].map(|text| layout.replace('$', text));
            let router = router_of(&[second.clone(), first.clone()]);
            assert_eq!(winner(&router, &format!("{before}{shared}{after}")), Some(first));
            assert_eq!(winner(&router, &format!("{before}{only_second}{after}")), Some(second));
        }
    }
}

#[test]
fn the_narrowest_of_any_set_wins_in_any_order_of_declarations() {
    // Each constraint with a value for which it is the narrowest.
    let all = [
        ("20[0-9]{2}", "2026"),
        ("[0-9]{4}", "1999"),
        ("u64", "7"),
        ("i64", "-7"),
        ("uuid", UUID),
        ("en|de", "en"),
        ("[a-z]{2}", "fr"),
        ("alpha", "English"),
        ("alnum", "A7"),
        ("[a-zA-Z0-9-]+", "my-post"),
        ("[^.]+", "a_b"),
        ("any", "a.b"),
    ];
    for seed in seeds(60) {
        let rng = &mut Rng::with_seed(seed);
        let mut chosen = Vec::from_iter(all.into_iter().filter(|_| rng.u8(..3) > 0));
        rng.shuffle(&mut chosen);
        let patterns = Vec::from_iter(chosen.iter().map(|(text, _)| format!("/{{v:{text}}}")));
        let router = router_of(&patterns);
        for ((_, value), pattern) in chosen.iter().zip(&patterns) {
            let found = winner(&router, &format!("/{value}"));
            assert_eq!(found.as_ref(), Some(pattern), "seed {seed}: {patterns:?}");
        }
    }
}

#[test]
fn a_custom_constraint_has_a_fixed_rank_among_the_built_in_ones() {
    let mut patterns = ["/{v:alnum}", "/{v:even}", "/{v:u64}"].map(String::from);
    for seed in seeds(12) {
        Rng::with_seed(seed).shuffle(&mut patterns);
        let router = router_of(&patterns);
        let found = ["/2", "/3", "/a"].map(|path| winner(&router, path).unwrap());
        assert_eq!(found, ["/{v:even}", "/{v:u64}", "/{v:alnum}"]);
    }
}

#[tokio::test]
async fn hosts_and_prefixes_rank_their_constraints_as_routes_do() {
    let page = |text| Group::new().get("/", says(text));
    let missing = |text| Group::new().fallback(says(text));
    let router = build(
        Group::new()
            .merge(page("name").host("{name:[a-z0-9]+}.test"))
            .merge(page("id").host("{id:u64}.test"))
            .nest("/{name:alnum}", missing("name"))
            .nest("/{id:u64}", missing("id")),
    );
    for (value, text) in [("7", "id"), ("a7", "name")] {
        assert_eq!(call(&router, &format!("GET http://{value}.test/")).await.text, text);
        assert_eq!(call(&router, &format!("GET /{value}/x")).await.text, text);
    }
}

#[test]
fn regular_expressions_that_are_too_costly_to_compare_rank_by_their_text() {
    let patterns = ["/{v:[ab]*a[ab]{24}}", "/{v:[ab]*a[ab]{24}c?c*}", r"/{v:\bc\w*}"];
    let router = router_of(&patterns.map(String::from));
    let long = "a".repeat(25);
    assert_eq!(winner(&router, &format!("/{long}")).unwrap(), patterns[0]);
    assert_eq!(winner(&router, &format!("/{long}c")).unwrap(), patterns[1]);
    assert_eq!(winner(&router, "/cé").unwrap(), patterns[2]);
}

/// The expressions are so short that two which differ do so on a value of at most seven letters.
#[test]
fn generated_expressions_rank_as_trying_every_short_value_says() {
    let mut values = vec![String::new()];
    for at in 0..127 {
        values.extend(["a", "b"].map(|letter| format!("{}{letter}", values[at])));
    }
    let (mut equal, mut nested, mut neither) = (0, 0, 0);
    for seed in seeds(400) {
        let rng = &mut Rng::with_seed(seed);
        let mut piece = || {
            let atom = pick(rng, &["a", "b", "[ab]", "[ab]", "(a|ab)"]);
            [atom, pick(rng, &["", "+", "*", "{1,2}"])].concat()
        };
        let mut texts = [(); 2].map(|()| format!("({}{})", piece(), piece()));
        texts.sort();
        let [first, second] = texts.each_ref().map(|text| {
            let regex = regex::Regex::new(&format!("^{text}$")).unwrap();
            BTreeSet::from_iter(values[1..].iter().filter(|value| regex.is_match(value)))
        });
        let patterns = texts.map(|text| format!("/{{v:{text}}}"));
        let built = Router::new(Group::new().get(&patterns[1], echo).get(&patterns[0], echo));
        assert_eq!(built.is_err(), first == second, "{patterns:?}");
        let Ok(router) = built else {
            equal += 1;
            continue;
        };
        let expected = &patterns[usize::from(second.is_subset(&first))];
        for value in first.intersection(&second) {
            assert_eq!(&winner(&router, &format!("/{value}")).unwrap(), expected, "{patterns:?}");
        }
        *if second.is_subset(&first) { &mut nested } else { &mut neither } += 1;
    }
    assert!(equal > 2 && nested > 20 && neither > 20, "{equal} {nested} {neither}");
}

#[test]
fn digits_and_words_are_narrower_than_an_ascii_class_that_has_more() {
    for (first, second, shared, only_second) in [
        (r"\d+", "[a-z0-9-]+", "7", "my-post"),
        (r"\d{4}", "[a-z0-9-]+", "2026", "7"),
        (r"\d{4}", "[0-9]+", "2026", "7"),
        (r"\w+", "[A-Za-z0-9_.-]+", "a", "a.b"),
        (r"\w{1,64}", "[^.]+", "é", "a-b"),
        // These agree on ASCII, so the rest of Unicode decides.
        ("[a-zA-Z0-9_]+", r"[\w]+", "a", "é"),
        ("[а-я]+", r"[\w]+", "я", "a"),
        // Neither is narrower, so their text decides.
        ("[a-z0-9]+", "[a-zа-я]+", "a", "я"),
    ] {
        let [first, second] = [first, second].map(|text| format!("/{{v:{text}}}"));
        let router = router_of(&[second.clone(), first.clone()]);
        assert_eq!(winner(&router, &format!("/{shared}")), Some(first));
        assert_eq!(winner(&router, &format!("/{only_second}")), Some(second));
    }
}

/// `u64` goes before `alnum`, which moves `alnum` behind `even`, whether `u64` is in a route or a prefix.
#[tokio::test]
async fn fallbacks_rank_as_routes_do_beside_a_third_constraint() {
    let part = |text| Group::new().get("/page", says(text)).fallback(says(text));
    for third in [
        Group::new(),
        Group::new().get("/{id:u64}/other", echo),
        Group::new().mount("/{id:u64}/other", build(Group::new())),
        Group::new().nest("/{id:u64}/other", Group::new()),
    ] {
        let group = third.nest("/{v:alnum}", part("alnum")).nest("/{v:even}", part("even"));
        let builder = Router::builder().constraint("even", |value| value.ends_with('2'));
        let router = builder.build(group).unwrap();
        let (page, missing) =
            (call(&router, "GET /a2/page").await, call(&router, "GET /a2/x").await);
        assert_eq!(page.text, missing.text);
    }
}

/// Comparing the two expressions again for each route would take minutes.
#[test]
fn many_routes_under_two_large_expressions_build() {
    let (short, long) = (r"/{v:\p{L}{1,64}}", r"/{v:\p{L}+}");
    let patterns = (0..500).flat_map(|page| [short, long].map(|start| format!("{start}/{page}")));
    let router = router_of(&Vec::from_iter(patterns));
    assert_eq!(winner(&router, "/é/7").unwrap(), format!("{short}/7"));
}

#[test]
fn many_expressions_in_one_place_build() {
    let patterns = Vec::from_iter((0..50).map(|kind| format!(r"/{{v:k{kind}-[\w-]+\.\d+}}")));
    assert_eq!(winner(&router_of(&patterns), "/k7-a.1").unwrap(), patterns[7]);
}
