//! The examples that users paste are safe as they stand. `build.rs` copies each from its page.
#![allow(clippy::let_and_return, reason = "the build script adds a result after each example")]

use std::fs;
use std::path::Path;

use tower_trie::{PeerAddr, Request, RequestExt};

use crate::support::{build, call, request, send};

macro_rules! pasted {
    ($name:literal) => {
        include!(concat!(env!("OUT_DIR"), "/pasted/", $name, ".rs"))
    };
}

#[tokio::test]
#[allow(unused_variables, reason = "the example also builds an app")]
async fn require_key_admits_only_the_key_and_nobody_if_that_is_empty() {
    let groups: [fn(String) -> tower_trie::Group; 2] = [pasted!("provide"), pasted!("before")];
    for group in groups {
        assert_eq!(call(&build(group("right".into())), "GET /stats").await.status, 401);
        for (key, sent, status) in [
            ("right", "right", 200),
            ("right", "wrong", 401),
            ("right", "righ", 401),
            ("right", "rightmost", 401),
            ("right", "", 401),
            ("", "", 401),
        ] {
            let reply =
                send(&build(group(key.into())), request("GET /stats", &[("x-key", sent)], ()))
                    .await;
            assert_eq!(reply.status, status, "{key:?} {sent:?}");
        }
    }
}

#[tokio::test]
async fn another_sites_form_cannot_override_the_method() -> Result<(), tower_trie::BuildError> {
    let router = pasted!("override");
    for (site, status) in [("same-origin", 200), ("cross-site", 403)] {
        let form = request("POST /posts/7?_method=DELETE", &[("sec-fetch-site", site)], ());
        assert_eq!(send(&router, form).await.status, status);
    }
    Ok(())
}

#[tokio::test]
async fn a_client_on_a_private_network_cannot_choose_its_address() {
    let app = pasted!("trust");
    let router = build(app.get("/", async |req: Request| req.client_ip().unwrap().to_string()));
    for (peer, client) in [("10.0.0.1:9", "192.0.2.9"), ("172.17.0.1:9", "172.17.0.1")] {
        let mut request = request("GET /", &[("x-forwarded-for", "192.0.2.9")], ());
        request.extensions_mut().insert(PeerAddr(peer.parse().unwrap()));
        assert_eq!(send(&router, request).await.text, client);
    }
}

#[tokio::test]
#[allow(unused_variables, reason = "the example also builds an app")]
async fn a_cookie_is_kept_from_scripts_plain_http_and_other_sites() {
    let reply = call(&build(tower_trie::Group::new().get("/", pasted!("cookie"))), "GET /").await;
    assert_eq!(reply.header("set-cookie"), Some("visits=1; HttpOnly; SameSite=Lax; Secure"));
}

#[test]
fn no_page_doc_comment_or_example_admits_every_origin_or_any_credential() {
    fn check(path: &Path) {
        if path.is_dir() {
            return fs::read_dir(path).unwrap().for_each(|entry| check(&entry.unwrap().path()));
        }
        let text = fs::read_to_string(path).unwrap_or_default();
        for careless in [
            "::permissive",
            "very_permissive",
            "contains_key(\"authorization",
            "contains_key(\"x-key",
        ] {
            assert!(!text.contains(careless), "{} has `{careless}`", path.display());
        }
    }
    ["../../README.md", "../../docs", "../../examples", "../../src"]
        .map(Path::new)
        .into_iter()
        .for_each(check);
}

#[allow(dead_code, reason = "nothing calls the guide's `main`")]
mod guide {
    use crate::support::{request, send};

    include!(concat!(env!("OUT_DIR"), "/pasted/guide.rs"));

    #[tokio::test]
    async fn only_the_front_ends_origin_may_read_responses() {
        let router = app(Token("right".into())).unwrap();
        for (origin, is_allowed) in
            [("https://notes.example.com", true), ("https://other.test", false)]
        {
            for line in ["GET /notes", "OPTIONS /notes"] {
                let headers = [("origin", origin), ("access-control-request-method", "POST")];
                let reply = send(&router, request(line, &headers, ())).await;
                assert_eq!(
                    reply.header("access-control-allow-origin"),
                    is_allowed.then_some(origin)
                );
            }
        }
    }
}
