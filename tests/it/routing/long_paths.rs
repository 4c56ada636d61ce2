//! A path is read 64 bytes at a time, so everything is tried at each offset across those bounds.

use http::Method;
use tower_trie::Group;

use crate::support::*;

fn fillers() -> impl Iterator<Item = String> {
    (1..200).map(|len| "x".repeat(len))
}

#[tokio::test]
async fn each_kind_of_segment_matches_behind_a_value_of_any_length() {
    let router = build(
        Group::new()
            .get("/{a}", echo)
            .get("/{a}/end/", echo)
            .get("/{a}/n/{b:u64}/{c}", echo)
            .get("/{a}/m/{b}.{c}/z", echo)
            .get("/{a}/r/{*b}/-/{*c}", echo),
    );
    for a in fillers() {
        for (rest, expected) in [
            ("", format!("/{{a}} a={a}")),
            ("/end/", format!("/{{a}}/end/ a={a}")),
            (&format!("/n/7/{a}"), format!("/{{a}}/n/{{b:u64}}/{{c}} a={a} b=7 c={a}")),
            ("/m/p.q/z", format!("/{{a}}/m/{{b}}.{{c}}/z a={a} b=p c=q")),
            (&format!("/r/{a}/1/-/2/3"), format!("/{{a}}/r/{{*b}}/-/{{*c}} a={a} b={a}/1 c=2/3")),
        ] {
            assert_eq!(call(&router, &format!("GET /{a}{rest}")).await.pair(), (200, &*expected));
        }
        for (rest, status) in
            [("/", 308), ("/end", 308), ("/end//", 308), ("/n/7/z/", 308), ("/n", 404)]
        {
            assert_eq!(call(&router, &format!("GET /{a}{rest}")).await.status, status, "{a}{rest}");
        }
    }
}

#[tokio::test]
async fn escapes_and_dots_are_seen_at_any_offset() {
    let router = build(Group::new().get("/{a}/{b}/{c}", echo).get("/{a}/v{b}", echo));
    for a in fillers() {
        for rest in ["/./c", "/../c", "/b/.", "/b/..", "/%2e/c", "/v.."] {
            let path = format!("/{a}{rest}");
            assert_eq!(call(&router, &format!("GET {path}")).await.status, 400, "{path}");
            assert!(router.lookup(&Method::GET, &path).is_none(), "{path}");
        }
        for (rest, values) in [("/%62/c", "b=b c=c"), ("/.b./c..d", "b=.b. c=c..d")] {
            let reply = call(&router, &format!("GET /{a}{rest}")).await;
            assert_eq!(reply.text, format!("/{{a}}/{{b}}/{{c}} a={a} {values}"));
        }
    }
}

#[test]
fn a_lookup_rejects_a_path_that_begins_with_an_escaped_slash() {
    let router = build(Group::new().get("/a", echo));
    assert!(router.lookup(&Method::GET, "%2Fa").is_none());
}

#[test]
fn a_literal_matches_no_other_length_of_the_same_letter() {
    for len in [8, 16, 32, 33, 63, 64, 65, 255, 256, 264, 272, 288, 65_000] {
        let router = build(Group::new().get(format!("/{}", "x".repeat(len)), echo));
        for sent in (1..300).chain([65_000]) {
            let path = format!("/{}", "x".repeat(sent));
            assert_eq!(router.lookup(&Method::GET, &path).is_some(), sent == len, "{len} {sent}");
        }
    }
}
