//! Static files and single-page apps.

use http::StatusCode;
use tempfile::TempDir;
use tower_http::normalize_path::NormalizePathLayer;
use tower_trie::{Group, Router};

use crate::support::spec::follow;
use crate::support::*;

fn site() -> TempDir {
    let site = tempfile::tempdir().unwrap();
    std::fs::create_dir(site.path().join("docs")).unwrap();
    for (name, text) in [("index.html", "app"), ("app.js", "script"), ("docs/index.html", "docs")] {
        std::fs::write(site.path().join(name), text).unwrap();
    }
    site
}

#[tokio::test]
async fn a_directorys_redirect_keeps_the_whole_prefix() {
    let site = site();
    let public = || Group::new().files("/public", site.path());
    let router = build(public().nest("/t/{tenant}", public()).mount("/mounted", build(public())));
    for prefix in ["/public", "/t/a%20b/public", "/mounted/public"] {
        for (from, to, text) in [("/docs?q=1", "/docs/?q=1", "docs"), ("", "/", "app")] {
            let (from, to) = (format!("{prefix}{from}"), format!("{prefix}{to}"));
            assert_eq!(
                follow(
                    &from,
                    call(&router, &format!("GET {from}")).await.header("location").unwrap()
                ),
                to
            );
            assert_eq!(call(&router, &format!("GET {to}")).await.text, text);
        }
        assert_eq!(call(&router, &format!("GET {prefix}/missing")).await.status, 404);
    }
    let part = send(&router, request("GET /public/app.js", &[("range", "bytes=0-2")], ())).await;
    assert_eq!((part.pair(), part.header("content-type")), ((206, "scr"), Some("text/javascript")));
    assert_eq!(call(&router, "HEAD /public/app.js").await.header("content-length"), Some("6"));
    assert_eq!(call(&router, "POST /public/app.js").await.status, 405);
}

#[tokio::test]
async fn trimming_slashes_before_routing_makes_no_redirect_loop() {
    let site = site();
    let builder = Router::builder().before_routing(NormalizePathLayer::trim_trailing_slash());
    let router = builder.build(Group::new().files("/public", site.path())).unwrap();
    assert_eq!(call(&router, "GET /public/docs/").await.text, "docs");
    assert_eq!(call(&router, "GET /public/").await.text, "app");
}

#[tokio::test]
async fn an_app_gets_its_index_for_pages_and_an_apis_404_wins() {
    let site = site();
    let api = Group::new().get("/users", echo).fallback(async |_| (StatusCode::NOT_FOUND, "api"));
    let router = build(Group::new().spa("/", site.path()).nest("/api", api));
    for (path, accept, expected) in [
        ("/app.js", "*/*", (200, "script")),
        ("/settings/profile", "*/*", (200, "app")),
        ("/users/j.doe", "text/html,*/*", (200, "app")),
        ("/old.js", "*/*", (404, "")),
        ("/api/missing", "text/html", (404, "api")),
        ("/api", "text/html", (404, "api")),
    ] {
        assert_eq!(
            send(&router, request(&format!("GET {path}"), &[("accept", accept)], ())).await.pair(),
            expected,
            "{path}"
        );
    }
    assert_eq!(call(&router, "POST /api/users").await.header("allow"), Some("GET, HEAD, OPTIONS"));
}
