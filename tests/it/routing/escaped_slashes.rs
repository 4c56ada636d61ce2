//! A parameter holds a slash only if it is a catch-all, or if its constraint accepts one.

use fastrand::Rng;
use http::{Method, StatusCode};
use tower_trie::{Group, Route, Router};

use crate::support::random::{pick, seeds};
use crate::support::*;

#[tokio::test]
async fn a_slash_in_a_parameter_with_no_constraint_is_a_400_that_names_it() {
    let one = |pattern: &str| Group::new().get(pattern, echo);
    for (group, path) in [
        (one("/files/{name}"), "/files/%2Fetc%2Fpasswd"),
        (one("/files/:name"), "/files/private%2fkey"),
        (one("/files/{name}"), "/files/key%2F"),
        (one("/files/{name}"), "/files/a%2Fb/"),
        (one("/files/{name?}"), "/files/a%2Fb"),
        (one("/files/{name}.{ext}"), "/files/a%2Fb.txt"),
        (one("/files/{id:any}-{name}"), "/files/a%2Fb-c%2Fd"),
        (one("/{*path}/-/{name}"), "/a%2Fb/-/c%2Fd"),
        (one("/{name}/{*path}"), "/a%2Fb/c"),
        (one("/{name}").host("{tenant}.test"), "/a%2Fb"),
        (Group::new().nest("/{name}", one("/x")), "/a%2Fb/x"),
        (Group::new().nest("/{name}", Group::new().fallback(echo)), "/a%2Fb/x"),
        (Group::new().mount("/{name}", build(one("/x"))), "/a%2Fb/x"),
        (Group::new().mount("/m", build(one("/{name}"))), "/m/a%2Fb"),
        (Group::new().route(Route::redirect("/{name}", "/x/{*name}", StatusCode::FOUND)), "/a%2Fb"),
    ] {
        let router = Router::builder().fix_path(true).build(group).unwrap();
        let reply = send(&router, request(&format!("GET {path}"), &[("host", "a.test")], ())).await;
        assert_eq!(reply.status, 400, "{path}");
        assert!(reply.text.contains("`name` has a slash"), "{path}: {}", reply.text);
    }
}

#[cfg(feature = "full")]
#[tokio::test]
async fn a_constraint_that_accepts_a_slash_opts_in() {
    let group = Group::new()
        .get("/projects/{id:any}/issues", echo)
        .get("/npm/{pkg:@[a-z]+/[a-z]+}", echo)
        .get("/branches/{name:branch}", echo)
        .get("/tarballs/{pkg:any}-{version:u64}.tgz", echo)
        .get("/optional/{id:any?}", echo);
    let router =
        Router::builder().constraint("branch", |name| name.len() < 9).build(group).unwrap();
    for (path, values) in [
        ("/projects/org%2Fapp/issues", " id=org/app"),
        ("/projects/7/issues", " id=7"),
        ("/npm/@types%2Fnode", " pkg=@types/node"),
        ("/branches/fix%2Fit", " name=fix/it"),
        ("/tarballs/a%2Fb-c-1.tgz", " pkg=a/b-c version=1"),
        ("/optional/a%2Fb", " id=a/b"),
    ] {
        let reply = call(&router, &format!("GET {path}")).await;
        assert!(reply.status == 200 && reply.text.ends_with(values), "{path}: {reply:?}");
    }
    for (path, status) in [
        ("/projects/org/app/issues", 404),
        ("/projects//issues", 404),
        ("/projects/..%2Fapp/issues", 400),
        ("/projects/%FF/issues", 400),
    ] {
        assert_eq!(call(&router, &format!("GET {path}")).await.status, status, "{path}");
    }
}

#[cfg(feature = "full")]
#[test]
fn url_and_lookup_reject_exactly_the_values_with_a_slash_that_no_constraint_allows() {
    for (pattern, allows_slash) in [
        ("/f/{value}", false),
        ("/f/{value?}", false),
        ("/f/x{value}.txt", false),
        ("/f/{value:any}", true),
        ("/f/x{value:any}.txt", true),
        ("/f/{value:[^!]+}", true),
    ] {
        let router = build(Group::new().route(Route::get(pattern, echo).name("file")));
        for seed in seeds(200) {
            let rng = &mut Rng::with_seed(seed);
            let pieces = (0..rng.usize(1..5)).map(|_| pick(rng, &["a", "/", "%2F", "é", " ", "7"]));
            let value = String::from_iter(pieces);
            let is_allowed = allows_slash || !value.contains('/');

            let url = router.url("file", [("value", &value)]);
            assert_eq!(url.is_ok(), is_allowed, "{pattern}: {value}");
            assert!(
                url.err().is_none_or(|error| error.to_string().contains("`value` has a slash"))
            );

            let escaped = String::from_iter(value.bytes().map(|byte| format!("%{byte:02X}")));
            let (start, end) = (pattern.find('{').unwrap(), pattern.rfind('}').unwrap());
            let path = [&pattern[..start], &escaped, &pattern[end + 1..]].concat();
            let found = router.lookup(&Method::GET, &path);
            let found = found.as_ref().map(|found| found.params().next().unwrap().1);
            assert_eq!(found, is_allowed.then_some(&*value), "{pattern}: {path}");
        }
    }
}
