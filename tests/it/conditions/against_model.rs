//! Seeded random tables with conditions and hosts, and requests with headers and queries.

use std::collections::BTreeMap;

use fastrand::Rng;
use tower_trie::{Group, Route, Router, TrailingSlash};

use crate::support::model::Model;
use crate::support::random::{self, METHODS, MODES, pick, seeds};
use crate::support::spec::observe_with;
use crate::support::when::{self, CONDITIONS, HEADERS, Sent};
use crate::support::*;

fn path(rng: &mut Rng) -> String {
    if rng.u8(..6) == 0 { random::path(rng) } else { random::short_path(rng) }
}

#[tokio::test]
async fn the_router_agrees_with_a_naive_model_in_any_order_of_declarations() {
    let (mut statuses, mut chosen) = (BTreeMap::new(), 0);
    for seed in seeds(scaled(500)) {
        let rng = &mut Rng::with_seed(seed);
        let (spec, mode) = (random::choosy_table(rng), pick(rng, &MODES));
        let model = Model::new(&spec, mode);
        let [router, shuffled] = [&spec, &random::shuffled(rng, &spec)]
            .map(|spec| Router::builder().trailing_slash(mode).build(spec.group()).unwrap());
        for _ in 0..60 {
            let (method, path, sent) = (pick(rng, &METHODS), path(rng), Sent::random(rng));
            let asked = (method == "OPTIONS" && rng.u8(..4) > 0).then(|| pick(rng, &METHODS));
            let sent = asked.map(|it| sent.preflight(it, rng)).unwrap_or(sent);
            let expected = model.answer_to(method, &path, asked, &sent);
            let context = || format!("seed {seed}, {mode:?}: {method} {path} {sent:?}\n{spec:#?}");

            let (seen, vary) = observe_with(&router, method, &path, &sent).await;
            assert_eq!(seen, expected, "{}", context());
            let other = observe_with(&shuffled, method, &path, &sent).await;
            assert_eq!(other, (seen, vary.clone()), "{}", context());
            if !path.contains("//") && !path.to_uppercase().contains("%2F") {
                let near = model.headers_near(&path);
                assert!(vary.iter().all(|it| near.contains(&**it)), "{vary:?}, {}", context());
            }
            *statuses.entry(expected.status).or_insert(0) += 1;
            chosen += usize::from(expected.handler.is_some_and(|it| it.contains(" when ")));
        }
    }
    assert!(statuses.keys().eq(&[200, 204, 308, 400, 404, 405, 406, 415]), "{statuses:?}");
    assert!(
        statuses.values().all(|&it| it > scaled(100)) && chosen > scaled(2000),
        "{statuses:?} {chosen}"
    );
}

/// So a cache that heeds `Vary` never gives a wrong answer.
#[tokio::test]
async fn a_header_that_vary_does_not_name_changes_nothing() {
    let (mut varying, mut fixed) = (0, 0);
    for seed in seeds(scaled(400)) {
        let rng = &mut Rng::with_seed(seed);
        let builder = || Router::builder().fix_path(seed % 2 == 0);
        let (outer, inner) = (random::choosy_table(rng), random::choosy_table(rng));
        let inner = builder().build(inner.group()).unwrap();
        let mount = Group::new().when(when::parse(pick(rng, &CONDITIONS))).mount("/b", inner);
        let builder = builder().trailing_slash(pick(rng, &MODES));
        let Ok(router) = builder.build(outer.group().merge(mount)) else { continue };
        for _ in 0..40 {
            let (method, sent) = (pick(rng, &METHODS), Sent::random(rng));
            let path = [pick(rng, &["", "/b"]), &path(rng)].concat();
            let first = observe_with(&router, method, &path, &sent).await;
            assert!(first.1.is_sorted_by(|a, b| a < b), "a name comes twice in {first:?}");
            let mut other = sent.clone();
            for _ in 0..3 {
                let unnamed =
                    HEADERS.into_iter().filter(|name| first.1.iter().all(|it| it != name));
                unnamed.for_each(|name| other.draw(name, rng));
                let again = observe_with(&router, method, &path, &other).await;
                assert_eq!(again, first, "seed {seed}: {method} {path}\n{sent:?}\n{other:?}");
            }
            *if first.1.is_empty() { &mut fixed } else { &mut varying } += 1;
        }
    }
    assert!(varying > scaled(3000) && fixed > scaled(1000), "{varying} {fixed}");
}

#[tokio::test]
async fn a_redirect_leads_to_a_route_that_is_there_for_the_same_request() {
    let (mut twins, mut fixes) = (0, 0);
    for seed in seeds(scaled(500)) {
        let rng = &mut Rng::with_seed(seed);
        let builder = Router::builder().trailing_slash(pick(rng, &MODES)).fix_path(true);
        let router = builder.build(random::choosy_table(rng).group()).unwrap();
        for _ in 0..60 {
            let (method, sent) = (pick(rng, &METHODS), Sent::random(rng));
            let path = path(rng).replace("/a", pick(rng, &["/a", "/a", "/a", "/A", "/./a"]));
            let Some(next) = observe_with(&router, method, &path, &sent).await.0.location else {
                continue;
            };
            let next = next.strip_suffix(&sent.query).expect("the query is kept");
            let (seen, _) = observe_with(&router, method, next, &sent).await;
            assert!(seen.params.is_some(), "seed {seed}: {method} {path} {sent:?} {seen:?}");
            let is_twin = next.trim_end_matches('/') == path.trim_end_matches('/');
            *if is_twin { &mut twins } else { &mut fixes } += 1;
        }
    }
    assert!(twins > scaled(100) && fixes > scaled(500), "{twins} {fixes}");
}

#[tokio::test]
async fn a_lookup_finds_what_a_request_with_no_headers_or_query_is_served_by() {
    let mut with_conditions = 0;
    for seed in seeds(200) {
        let rng = &mut Rng::with_seed(seed);
        let builder = Router::builder().trailing_slash(TrailingSlash::Strict);
        let router = builder.build(random::choosy_table(rng).group()).unwrap();
        for _ in 0..40 {
            let (method, path) = (pick(rng, &METHODS), random::short_path(rng));
            let sent = Sent { headers: vec![("host", "x.test".into())], ..Sent::default() };
            let (seen, _) = observe_with(&router, method, &path, &sent).await;
            let found = router.lookup_host(&method.parse().unwrap(), "x.test", &path);
            let found = found.map(|it| it.route().to_string());
            with_conditions += usize::from(found.as_ref().is_some_and(|it| it.contains(" when ")));
            if seen.status != 400 {
                assert_eq!(found, seen.params.and(seen.handler), "seed {seed}: {method} {path}");
            }
        }
    }
    assert!(with_conditions > 200, "{with_conditions}");
}

#[tokio::test]
async fn a_generated_url_comes_back_with_the_headers_that_its_route_needs() {
    let (mut made, mut refused) = (0, 0);
    for seed in seeds(1000) {
        let rng = &mut Rng::with_seed(seed);
        let routes = Vec::from_iter((0..4).map(|_| {
            let conditions = (0..rng.usize(..3)).map(|_| pick(rng, &CONDITIONS).to_owned());
            let conditions = when::sorted(conditions.collect());
            (pick(rng, &["/a", "/{x}", "/{x}"]), conditions)
        }));
        let group = routes.iter().zip(0..).fold(Group::new(), |group, ((pattern, all), name)| {
            let route = Route::get(*pattern, move || async move { format!("{name}") });
            let route = all.iter().map(|it| when::parse(it)).fold(route, Route::when);
            group.route(route.name(format!("{name}")))
        });
        let Ok(router) = Router::new(group) else { continue };
        for (name, (_, conditions)) in routes.iter().enumerate() {
            let values =
                [("x", pick(rng, &["a", "b"])), pick(rng, &[("q", "1"), ("r", "1"), ("z", "")])];
            let Ok(url) = router.url(&name.to_string(), values) else {
                refused += 1;
                continue;
            };
            let headers = conditions.iter().filter_map(|it| {
                let (kind, rest) = it.split_once(' ').unwrap();
                let value = if kind == "header" { rest.split('=').nth(1) } else { Some(rest) };
                Some((when::header_of(it)?, value.unwrap_or_default()))
            });
            let reply =
                send(&router, request(&format!("GET {url}"), &Vec::from_iter(headers), ())).await;
            assert_eq!(reply.text, name.to_string(), "seed {seed}: {url} {routes:?}");
            made += 1;
        }
    }
    assert!(made > 1000 && refused > 200, "{made} made, {refused} refused");
}
