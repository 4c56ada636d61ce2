//! What each kind of pattern matches.

use http::Method;
use tower_trie::{Group, Router};

use crate::support::*;

fn find(router: &Router, path: &str) -> Option<String> {
    let found = router.lookup(&Method::GET, path)?;
    let pattern = found.route().pattern().to_owned();
    Some(found.params().fold(pattern, |text, (_, value)| format!("{text} {value}")))
}

fn router_of(patterns: &[&str]) -> Router {
    build(patterns.iter().fold(Group::new(), |group, pattern| group.get(*pattern, echo)))
}

#[cfg(feature = "full")]
#[test]
fn each_kind_of_pattern_matches_the_expected_paths() {
    const UUID: &str = "/123E4567-e89b-12d3-a456-426614174000";
    let table: &[(&str, &str, Option<&[&str]>)] = &[
        ("/{n:u64}", "/007", Some(&["007"])),
        ("/{n:u64}", "/%37", Some(&["7"])),
        ("/{n:u64}", "/-1", None),
        ("/{n:i64}", "/-9223372036854775808", Some(&["-9223372036854775808"])),
        ("/{n:i64}", "/9223372036854775808", None),
        ("/{n:i64}", "/+1", None),
        ("/{n:i64}", "/-", None),
        ("/{n:alpha}", "/%C3%A9", None),
        ("/{n:alnum}", "/a1", Some(&["a1"])),
        ("/{n:uuid}", UUID, Some(&[&UUID[1..]])),
        ("/{n:uuid}", "/123e4567e89b12d3a456426614174000", None),
        ("/{y:[0-9]{4}}", "/2026", Some(&["2026"])),
        ("/{y:[0-9]{4}}", "/20260", None),
        ("/{y:a|b}", "/ab", None),
        ("/{y:a|b}", "/a%0A", None),
        ("/{y:[^/]+}/x", "/a/x", Some(&["a"])),
        ("/{y:a\\?}", "/a%3F", Some(&["a?"])),
        ("/{{x}}", "/%7Bx%7D", Some(&[])),
        ("/%7B{x}}}", "/{a}", Some(&["a"])),
        ("/%3Aid", "/:id", Some(&[])),
        ("/a%2Ab", "/a*b", Some(&[])),
        ("/a%2Fb", "/a%2fb", Some(&[])),
        ("/a%2Fb", "/a/b", None),
        ("/100%", "/100%25", Some(&[])),
        ("/a%2541", "/a%41", None),
        ("/café", "/café", Some(&[])),
        ("/{a}-{b}-{c}", "/1-2-3-4", Some(&["1-2", "3", "4"])),
        ("/{a}-{b}", "/1-2-", Some(&["1", "2-"])),
        ("/{a:u64}-{b}", "/1-2-3", Some(&["1", "2-3"])),
        ("/x{a}x", "/xx", None),
        ("/x{a}x", "/x", None),
        ("/{a}.{b}", "/x%2Ey", Some(&["x", "y"])),
        ("/.{a}", "/..", None),
        ("/{page?}", "/", Some(&[])),
        ("/a/:page?", "/a", Some(&[])),
        ("/a/{page?}", "/a/", None),
        ("/{*a}/x/{*b}", "/1/x/2/x/3", Some(&["1", "2/x/3"])),
        ("/{*a}/x", "/x", None),
        ("/f/{*p}", "/f", None),
        ("/f/{*p}", "/f/%2Fetc", None),
        ("/f/{*p}", "/f/a/../b", None),
        ("/f/{*p}", "/f/.git/x", Some(&[".git/x"])),
        ("/{a}", "", None),
        ("/{a}", "xa", None),
        ("/{a}", "/a\0b", Some(&["a\0b"])),
    ];
    for (pattern, path, values) in table {
        let expected = values.map(|values| [&[*pattern], values].concat().join(" "));
        assert_eq!(find(&router_of(&[pattern]), path), expected, "{pattern} on {path}");
    }
}

#[test]
fn each_kind_of_segment_outranks_the_less_specific_kinds() {
    let ranked = [
        "/12/x",
        "/{a:u64}2/x",
        "/1{a}/x",
        "/{a}2/x",
        "/{a:u64}/x",
        "/{a:alnum}/x",
        "/{a}/x",
        "/{*a}/x",
        "/{*a}",
    ];
    for best in 0..ranked.len() {
        let found = find(&router_of(&ranked[best..]), "/12/x").unwrap();
        assert_eq!(found.split(' ').next(), Some(ranked[best]));
    }
}

#[test]
fn literals_of_every_length_match_at_every_offset() {
    for padding in (1..20).chain(40..70) {
        let path = |len: usize| {
            format!("/{}/{}", "p".repeat(padding), &"abcdefghijklmnopqrstuvwxyz0123456789"[..len])
        };
        let router = build((0..=36).fold(Group::new(), |group, len| group.get(path(len), echo)));
        for len in 1..=36 {
            assert_eq!(find(&router, &path(len)), Some(path(len)));
            for at in padding + 2..path(len).len() {
                let mut near = path(len);
                near.replace_range(at..=at, "_");
                assert_eq!(find(&router, &near), None, "{near}");
                near.replace_range(at..=at, &format!("%{:X}", path(len).as_bytes()[at]));
                assert_eq!(find(&router, &near), Some(path(len)), "{near}");
            }
        }
    }
}

#[test]
fn a_custom_constraint_sees_the_decoded_value_and_matching_goes_on_if_it_fails() {
    let group = Group::new().get("/{c:city}", echo).get("/{other}", echo);
    let router = Router::builder().constraint("city", |it| it == "São Paulo").build(group).unwrap();
    assert_eq!(find(&router, "/S%C3%A3o%20Paulo").unwrap(), "/{c:city} São Paulo");
    assert_eq!(find(&router, "/Lima").unwrap(), "/{other} Lima");
}

#[cfg(feature = "full")]
#[tokio::test]
async fn trailing_slash_ignore_adds_the_slash_to_a_value_that_needs_it() {
    let folders = Group::new().get("/f/{*path:.+/}", echo);
    let router = Router::builder().trailing_slash(tower_trie::TrailingSlash::Ignore).build(folders);
    assert_eq!(call(&router.unwrap(), "GET /f/a/b").await.text, "/f/{*path:.+/} path=a/b/");
}

#[tokio::test]
async fn a_405_of_a_group_around_several_hosts_has_its_own_values_alone() {
    let shown =
        async |req: tower_trie::Request| format!("{:?}", tower_trie::RequestExt::params(&req));
    let tenants = Group::new().host("{tenant}.test").get("/x", echo);
    let org = Group::new().method_not_allowed(shown).merge(tenants).post("/x", echo);
    let router = build(Group::new().nest("/{org}", org));
    let reply = send(&router, request("PUT /a%20b/x", &[("host", "acme.test")], ())).await;
    assert_eq!(reply.text, r#"{"org": "a b"}"#);
}
