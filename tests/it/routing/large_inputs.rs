//! Long paths, large tables and crafted literals.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use http::Method;
use tower_trie::{Group, Rejection, Request, RequestExt, Router};

use crate::support::*;

fn on_small_stack(work: impl Future<Output = ()> + Send + 'static) {
    let run = || tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(work);
    std::thread::Builder::new().stack_size(256 << 10).spawn(run).unwrap().join().unwrap();
}

/// A table that would backtrack without end, with a constraint that counts the bytes it is shown.
fn hostile_table(work: &Arc<AtomicUsize>) -> Router {
    let work = work.clone();
    let group = Group::new()
        .get("/{*a}/{p:counted}/{*b}/{q:counted}/{*c}/{r:counted}/end", echo)
        .post("/{*a}/{*b}/{*c}/{*d}/{x:counted}-{y:counted}-{z:counted}.json/end", echo)
        .put("/{*a}/a/{*rest}", echo)
        .nest("/{*a}/{g:counted}/{*b}/group", Group::new().fallback(echo));
    let counted = move |value: &str| {
        work.fetch_add(value.len(), Relaxed);
        true
    };
    Router::builder().fix_path(true).constraint("counted", counted).build(group).unwrap()
}

#[test]
fn ten_times_the_path_is_ten_times_the_work_on_a_small_stack() {
    on_small_stack(async {
        let work = Arc::default();
        let router = hostile_table(&work);
        for unit in ["/a", "/", "a//", "%41/", "%2F", "-", "a-b-c.json/", "%", "../"] {
            let mut costs = Vec::new();
            for len in [scaled(6_500), scaled(65_000)] {
                let path = format!("/x/y/{}", unit.repeat(len / unit.len()));
                let status = call(&router, &format!("GET {path}")).await.status;
                assert!(status.is_client_error(), "{unit}: {status}");
                assert!(router.lookup(&Method::POST, &path).is_none());
                costs.push(work.swap(0, Relaxed));
            }
            assert!(costs[1] <= 11 * costs[0], "{unit}: {costs:?}");
            assert!(costs[0] > 0 || unit == "../", "{unit}: nothing was counted");
        }
    });
}

#[tokio::test]
async fn the_longest_uri_keeps_its_last_byte() {
    let router = build(Group::new().get("/{*a}/{b}", echo).post("/{a}/", echo));
    let long = "x".repeat(65_531);
    assert!(call(&router, &format!("GET /{long}/z")).await.text.ends_with("x b=z"));
    assert_eq!(call(&router, &format!("POST /{long}z")).await.status, 308);
    assert_eq!(call(&router, &format!("POST /{long}zz")).await.status, 404);
    assert!(router.lookup(&Method::GET, &format!("/{long}{long}/z")).is_none());
}

#[test]
fn a_hundred_thousand_routes_build_match_and_drop_on_a_small_stack() {
    on_small_stack(async {
        let deep = "/d".repeat(20_000);
        let wide = (0..100_000)
            .fold(Group::new(), |it, n| it.get(format!("/r{}/{{id}}/s{n}", n % 5000), echo));
        let router = build(wide.get(&deep, echo));
        assert_eq!(call(&router, "GET /r4999/7/s99999").await.text, "/r4999/{id}/s99999 id=7");
        assert_eq!(call(&router, &format!("GET {deep}")).await.text, deep);
    });
}

#[test]
fn literals_that_differ_only_in_the_middle_all_match() {
    let path = |n: usize| format!("/samehead{n:05}sametail");
    let router = build((0..30_000).fold(Group::new(), |group, n| group.get(path(n), echo)));
    for n in 0..30_000 {
        assert_eq!(router.lookup(&Method::GET, &path(n)).unwrap().route().pattern(), path(n));
    }
    assert!(router.lookup(&Method::GET, &path(30_000)).is_none());
}

#[tokio::test]
async fn thirty_two_parameters_fit_and_one_more_is_an_error() {
    let pattern = |count| (0..count).map(|n| format!("/{{p{n}}}")).collect::<String>();
    let inner = build(Group::new().get("/{tail}", echo));
    let router = build(Group::new().mount(pattern(32), inner));
    let path: String = (0..33).map(|n| format!("/{n}")).collect();
    assert!(call(&router, &format!("GET {path}")).await.text.ends_with("p30=30 p31=31 tail=32"));
    assert!(build_error(Group::new().get(pattern(33), echo)).contains("more than 32 parameters"));
    assert!(
        build_error(Group::new().host("{a}.test").get(pattern(32), echo)).contains("more than 32")
    );
}

#[tokio::test]
async fn groups_nest_sixty_four_deep_and_deeper_is_an_error() {
    let trail = Trail::default();
    let nested = |depth| {
        (0..depth).fold(Group::new().get("", echo), |it, _| {
            Group::new().layer(trail.layer("l")).nest("/g", it)
        })
    };
    assert_eq!(trail.of(&build(nested(64)), &format!("GET {}", "/g".repeat(64))).await.len(), 64);
    for depth in [65, 66, 130, 20_000] {
        assert!(build_error(nested(depth)).contains("more than 64 deep"));
    }
}

#[test]
fn each_catch_all_and_each_mixed_segment_has_its_own_backtracking_budget() {
    let asked = Arc::new(AtomicUsize::new(0));
    let count = asked.clone();
    let never = move |_: &str| count.fetch_add(1, Relaxed) == usize::MAX;
    let group = Group::new()
        .get("/{*a:a_never}/x", echo)
        .get("/{*b:b_ends_in_z}/y", echo)
        .get("/m/{a:a_never}-{b}", echo)
        .get("/m/{a:b_ends_in_z}-{b}", echo);
    let builder = Router::builder().constraint("a_never", never);
    let router = builder.constraint("b_ends_in_z", |it| it.ends_with('z')).build(group).unwrap();
    let found = |path: String| {
        asked.store(0, Relaxed);
        (router.lookup(&Method::GET, &path).is_some(), asked.load(Relaxed))
    };
    // The catch-all's value ends at its 512th try, or would at its 513th.
    assert_eq!(found(format!("{}/z/y", "/a".repeat(511))), (true, 512));
    assert_eq!(found(format!("{}/z/y", "/a".repeat(512))), (false, 512));
    // 2²⁰ ÷ 8,192 is 128.
    let long = |tries: usize| {
        format!("{}/z/y", "/a".repeat(tries - 2))
            .replace("/z", &format!("/{}/z", "a".repeat(8191 - 2 * tries)))
    };
    assert_eq!(
        (long(128).len(), found(long(128)), found(long(129))),
        (8192, (true, 128), (false, 128))
    );
    // A part has one quick try, and is then tried from its longest value down. A miss goes on to the
    // catch-all, which is asked about each of the path's two ends.
    assert_eq!(found(format!("/m/z{}", "-a".repeat(512))), (true, 1 + 512));
    assert_eq!(found(format!("/m/z{}", "-a".repeat(513))), (false, 1 + 512 + 2));
}

#[tokio::test]
async fn no_rejection_is_longer_than_500_characters_or_has_a_second_line() {
    let check = |text: &str| {
        assert!((490..=500).contains(&text.chars().count()), "{text}");
        assert!(!text.contains(|c: char| c.is_control() || c == '\u{2028}' || c == '\u{2029}'));
    };
    for unit in ["a", "é", "\n", "\0", "a\u{1b}", "\u{85}", "\u{2028}", "\u{10FFFF}\r"] {
        let rejection = Rejection::new(http::StatusCode::BAD_REQUEST, unit.repeat(600));
        check(&rejection.to_string());
        check(rejection.with_field(unit.repeat(600)).field().unwrap());
    }
    type Twice<T> = (T, T);
    let request = request("GET /", &[], ());
    check(&request.data::<Twice<Twice<Twice<Twice<Twice<String>>>>>>().unwrap_err().cause());

    let reads = async |req: Request| req.query::<BTreeMap<String, u8>>().map(drop);
    let reply =
        call(&build(Group::new().get("/", reads)), &format!("GET /?{}=x", "%00".repeat(600))).await;
    check(reply.text.strip_suffix('\n').unwrap());
}
