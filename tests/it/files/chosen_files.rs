//! `Files::send`, which responds with a file that a handler has chosen.

use http::HeaderValue;
use percent_encoding::percent_decode_str;
use tempfile::TempDir;
use tower_trie::{Files, Group, Request, problem_json};

use crate::support::{Reply, build, call, request, send};

/// A directory `store`, with the file `secret` beside it.
fn store() -> (TempDir, Files) {
    let root = tempfile::tempdir().unwrap();
    let store = root.path().join("store");
    std::fs::create_dir_all(store.join("docs")).unwrap();
    for name in ["a.txt", "docs/index.html", "docs/50% \u{e9}?#.bin", ".env", "../secret"] {
        std::fs::write(store.join(name), "0123456789").unwrap();
    }
    (root, Files::new(store))
}

async fn reply(file: tower_trie::SendFile) -> Reply {
    Reply::read(tower_trie::IntoResponse::into_response(file.await)).await
}

#[tokio::test]
async fn a_chosen_file_gets_the_response_of_a_mounted_one() {
    let (_root, files) = store();
    let mounted = Group::new().mount("/mounted", files.clone());
    let router =
        build(mounted.get("/chosen", move |req: Request| files.send(&req, "a.txt").into_future()));
    let whole = call(&router, "GET /chosen").await;
    assert_eq!((whole.pair(), whole.header("content-length")), ((200, "0123456789"), Some("10")));
    let etag = whole.header("etag").unwrap();
    for (method, headers, status) in [
        ("HEAD", &[][..], 200),
        ("GET", &[("range", "bytes=2-4")], 206),
        ("GET", &[("range", "bytes=2-4"), ("if-range", "\"old\"")], 200),
        ("HEAD", &[("range", "bytes=2-4")], 200),
        ("GET", &[("range", "bytes=20-")], 416),
        ("GET", &[("if-none-match", etag)], 304),
        ("GET", &[("if-match", "\"old\"")], 412),
    ] {
        let mut chosen = send(&router, request(&format!("{method} /chosen"), headers, ())).await;
        let expected =
            send(&router, request(&format!("{method} /mounted/a.txt"), headers, ())).await;
        assert_eq!(chosen.status, status);
        assert_eq!(chosen.headers.remove("cache-control").unwrap(), "no-cache");
        assert_eq!((chosen.pair(), &chosen.headers), (expected.pair(), &expected.headers));
    }
}

#[tokio::test]
async fn another_method_gets_the_whole_file() {
    let (_root, files) = store();
    let req = request("POST /", &[("if-none-match", "*"), ("range", "bytes=0-1")], ());
    assert_eq!(reply(files.send(&req, "a.txt")).await.pair(), (200, "0123456789"));
}

#[tokio::test]
async fn only_a_file_in_the_directory_is_sent() {
    let (root, files) = store();
    let req = request("GET /a.txt", &[("accept", "text/html")], ());
    for path in ["./a.txt", "docs//index.html", "docs/50% \u{e9}?#.bin"] {
        assert_eq!(reply(files.send(&req, path)).await.status, 200, "{path}");
    }
    let outside = root.path().join("secret");
    #[cfg(unix)]
    std::os::unix::fs::symlink(&outside, root.path().join("store/link")).unwrap();
    let missing = [
        "",
        ".",
        "docs",
        "docs/",
        "none",
        ".env",
        "link",
        "../secret",
        "%2e%2e/secret",
        "a%2etxt",
        "/a.txt",
        "a\0",
    ];
    for path in missing.into_iter().chain(outside.to_str()) {
        assert_eq!(files.clone().spa().send(&req, path).await.unwrap_err().status(), 404, "{path}");
    }
    let app = Group::new().get("/", move |req: Request| files.send(&req, "none").into_future());
    let formatted = call(&build(app.format_errors(problem_json)), "GET /").await;
    assert_eq!(formatted.header("content-type"), Some("application/problem+json"));
}

#[tokio::test]
async fn a_media_type_replaces_that_of_the_extension() {
    let (_root, files) = store();
    let req = request("GET /", &[], ());
    for media_type in ["application/vnd.oci.image.manifest.v1+json", "text/csv; charset=latin1"] {
        let sent = reply(files.send(&req, "a.txt").media_type(media_type)).await;
        assert_eq!(sent.header("content-type"), Some(media_type));
    }
    let ranges = request("GET /", &[("range", "bytes=0-0,8-8")], ());
    assert_eq!(reply(files.send(&ranges, "a.txt").media_type("a/b\r\nx: y")).await.status, 500);
}

#[tokio::test]
async fn any_download_name_reaches_the_client_intact() {
    let (_root, files) = store();
    let req = request("GET /", &[], ());
    let sent = reply(files.send(&req, "a.txt").download_as("May report.txt")).await;
    assert_eq!(
        sent.header("content-disposition"),
        Some(r#"attachment; filename="May report.txt""#)
    );
    for name in [
        "r\u{e9}sum\u{e9}.pdf",
        "a\"; filename=\"b.exe",
        "a\r\nset-cookie: b",
        "..\\a/b",
        "%41",
        "a\\",
    ] {
        let sent = reply(files.send(&req, "a.txt").download_as(name)).await;
        let (fallback, encoded) =
            sent.header("content-disposition").unwrap().split_once("; filename*=UTF-8''").unwrap();
        assert_eq!(percent_decode_str(encoded).decode_utf8().unwrap(), name);
        assert!(
            fallback.matches('"').count() == 2 && !fallback.contains(['\\', '/', '%']),
            "{fallback}"
        );
    }
    let unsatisfiable = request("GET /", &[("range", "bytes=20-")], ());
    assert_eq!(
        reply(files.send(&unsatisfiable, "a.txt").download_as("a"))
            .await
            .header("content-disposition"),
        None
    );
}

#[tokio::test]
async fn a_precompressed_variant_is_chosen_too() {
    let (root, files) = store();
    std::fs::write(root.path().join("store/a.txt.gz"), "packed").unwrap();
    let req = request("GET /", &[("accept-encoding", "gzip")], ());
    let sent = reply(files.precompressed().send(&req, "a.txt")).await;
    assert_eq!(
        (&*sent.text, sent.header("content-encoding"), sent.vary()),
        ("packed", Some("gzip"), vec!["accept-encoding"])
    );
}

/// Given only a `Last-Modified`, a cache may reuse a response without asking, even for another user of the same URL.
#[tokio::test]
async fn a_cache_must_ask_the_handler_again_unless_told_otherwise() {
    let (_root, files) = store();
    for headers in [&[][..], &[("range", "bytes=2-4")], &[("if-none-match", "*")]] {
        let sent = reply(files.send(&request("GET /me/avatar", headers, ()), "a.txt")).await;
        assert_eq!(sent.header("cache-control"), Some("no-cache"), "{headers:?}");
    }
    let files = files.cache_control(HeaderValue::from_static("max-age=60"));
    let sent = reply(files.send(&request("GET /", &[], ()), "a.txt")).await;
    assert_eq!(sent.header("cache-control"), Some("max-age=60"));
}
