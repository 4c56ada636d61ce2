//! Seeded random tables and requests.

use std::collections::BTreeSet;

use fastrand::Rng;
use http::Method;
use tower::ServiceBuilder;
use tower_trie::{Group, Request, Route, Router, TrailingSlash};

use crate::support::model::Model;
use crate::support::random::{self, METHODS, MODES, pick, seeds};
use crate::support::spec::{follow, observe};
use crate::support::*;

#[tokio::test]
async fn the_router_agrees_with_a_naive_model_in_any_order_of_declarations() {
    let mut statuses = BTreeSet::new();
    for seed in seeds(scaled(400)) {
        let rng = &mut Rng::with_seed(seed);
        let (spec, mode) = (random::table(rng), pick(rng, &MODES));
        let model = Model::new(&spec, mode);
        let routers = [&spec, &random::shuffled(rng, &spec)]
            .map(|spec| Router::builder().trailing_slash(mode).build(spec.group()).unwrap());
        for _ in 0..60 {
            let (method, path) = (pick(rng, &METHODS), random::path(rng));
            let asked = (method == "OPTIONS" && rng.bool()).then(|| pick(rng, &METHODS));
            let expected = model.answer(method, &path, asked);
            for router in &routers {
                let seen = observe(router, method, &path, asked).await;
                assert_eq!(
                    seen, expected,
                    "seed {seed}, {mode:?}: {method} {path} {asked:?}\n{spec:#?}"
                );
            }
            statuses.insert(expected.status);
        }
    }
    assert_eq!(Vec::from_iter(statuses), [200, 204, 308, 400, 404, 405]);
}

#[tokio::test]
async fn a_lookup_finds_what_a_request_is_served_by() {
    for seed in seeds(200) {
        let rng = &mut Rng::with_seed(seed);
        let spec = random::table(rng);
        let router =
            Router::builder().trailing_slash(TrailingSlash::Strict).build(spec.group()).unwrap();
        for _ in 0..60 {
            let (method, path) = (pick(rng, &METHODS), random::path(rng));
            let seen = observe(&router, method, &path, None).await;
            let found = router.lookup(&method.parse().unwrap(), &path).map(|found| {
                let params = found.params().map(|(name, value)| (name.into(), value.into()));
                (found.route().to_string(), params.collect())
            });
            // A lookup leaves out the rule of one destination.
            if seen.status != 400 || !(path.contains("//") || path.to_uppercase().contains("%2F")) {
                assert_eq!(found, seen.handler.zip(seen.params), "seed {seed}: {method} {path}");
            }
        }
    }
}

/// `docs/reference/routing.md` names the differences: escapes, dot segments, empty segments and empty tails.
#[test]
fn lookups_agree_with_matchit() {
    let mut hits = 0;
    for seed in seeds(500) {
        let rng = &mut Rng::with_seed(seed);
        let (mut theirs, mut group) = (matchit::Router::new(), Group::new());
        for _ in 0..12 {
            let segment = |at| {
                format!(
                    "/{}",
                    pick(rng, &["a", "ab", "b", "{p#}", "{p#}"]).replace('#', &format!("{at}"))
                )
            };
            let mut pattern: String = (0..1 + seed % 4).map(segment).collect();
            pattern.truncate(
                pattern.match_indices('/').nth(rng.usize(1..5)).map_or(usize::MAX, |it| it.0),
            );
            pattern += pick(rng, &["", "", "", "/", "/{*rest}"]);
            if theirs.insert(&pattern, pattern.clone()).is_ok() {
                group = group.get(pattern, echo);
            }
        }
        let ours = build(group);
        for _ in 0..60 {
            let path: String =
                (0..rng.usize(1..6)).map(|_| pick(rng, &["/a", "/ab", "/b", "/abc"])).collect();
            let path = path + pick(rng, &["", "", "/"]);
            let found = ours.lookup(&Method::GET, &path);
            let found =
                found.as_ref().map(|it| (it.route().pattern(), Vec::from_iter(it.params())));
            if found.as_ref().is_some_and(|(_, params)| params.last() == Some(&("rest", ""))) {
                continue;
            }
            let expected = theirs.at(&path).ok();
            let expected =
                expected.as_ref().map(|it| (it.value.as_str(), Vec::from_iter(it.params.iter())));
            hits += usize::from(found.is_some());
            assert_eq!(found, expected, "seed {seed}: {path}");
        }
    }
    assert!(hits > 5000, "{hits}");
}

#[tokio::test]
async fn a_redirect_stays_under_a_stripped_prefix_keeps_the_query_and_ends() {
    let mut redirects = 0;
    for seed in seeds(scaled(800)) {
        let rng = &mut Rng::with_seed(seed);
        let builder = Router::builder().trailing_slash(pick(rng, &MODES)).fix_path(rng.bool());
        let router = builder.build(random::table(rng).group()).unwrap();
        let proxy = ServiceBuilder::new()
            .map_request(|mut req: Request| {
                *req.uri_mut() = req.uri().to_string()["/outer/prefix".len()..].parse().unwrap();
                req
            })
            .service(router);
        for _ in 0..60 {
            let (method, path) = (pick(rng, &METHODS), random::path(rng));
            let query = pick(rng, &["", "?", "?q=1%202&r=/../x", "?//other.test"]);
            let target = format!("/outer/prefix{path}{query}");
            let reply = call(&proxy, &format!("{method} {target}")).await;
            // A browser resolves dots first, so it sends nothing that climbs out of the prefix.
            let is_sent = follow(&format!("/outer/prefix{path}"), "").starts_with("/outer/prefix/")
                && follow(&format!("/other/start{path}"), "").starts_with("/other/start/");
            let Some(location) = reply.header("location").filter(|_| is_sent) else { continue };

            let next = follow(&target, location);
            let context = format!("seed {seed}: {method} {target} to {location}");
            assert!(next.starts_with("/outer/prefix/"), "{context}");
            assert_eq!(&next[next.find('?').unwrap_or(next.len())..], query, "{context}");
            assert_eq!(call(&proxy, &format!("{method} {next}")).await.status, 200, "{context}");
            redirects += 1;
        }
    }
    assert!(redirects > scaled(500), "{redirects}");
}

#[tokio::test]
async fn a_generated_url_comes_back_with_the_same_values() {
    const VALUES: [&str; 16] = [
        "a", "b", "7", "42", "a.b", "a/b", "a//b", "/a", "", "..", "%2F", "a b+c", "é?#&", "\\",
        "x", "a/",
    ];
    let (mut made, mut refused) = (0, 0);
    for seed in seeds(600) {
        let rng = &mut Rng::with_seed(seed);
        let patterns: Vec<String> = (0..4).map(|_| random::pattern(rng, 3, false)).collect();
        let routes = patterns.iter().map(|it| Route::get(it, echo).name(it));
        let Ok(router) = Router::new(routes.fold(Group::new(), Group::route)) else { continue };
        for pattern in patterns.iter().cycle().take(24) {
            let names = pattern.split('{').skip(1).map(|it| it.trim_start_matches('*'));
            let names = names.map(|it| it.split([':', '?', '}']).next().unwrap());
            let values: Vec<_> = names.map(|name| (name, pick(rng, &VALUES))).collect();
            let Ok(url) = router.url(pattern, &values) else {
                refused += 1;
                continue;
            };
            assert_eq!(follow("/", &url), url, "a browser would change it");
            let start = if pattern.is_empty() { "/".into() } else { pattern.clone() };
            // An empty optional part is left out. No other kind of value may be missing.
            let is_left_out = |name, value: &str| value.is_empty() && is_optional(pattern, name);
            let given = values.iter().filter(|(name, value)| !is_left_out(name, value));
            let expected =
                given.fold(start, |text, (name, value)| format!("{text} {name}={value}"));
            assert_eq!(call(&router, &format!("GET {url}")).await.text, expected, "seed {seed}");
            made += 1;
        }
    }
    assert!(made > 3000 && refused > 1000, "{made} made, {refused} refused");
}

fn is_optional(pattern: &str, name: &str) -> bool {
    let mut segments = pattern.split('/').filter(|it| it.ends_with("?}"));
    segments.any(|it| it[1..].split([':', '?']).next() == Some(name))
}
