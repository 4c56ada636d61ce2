//! Static files and single-page apps.

use std::path::Path;
use std::time::{Duration, SystemTime};

use http::{HeaderValue, StatusCode};
use tempfile::TempDir;
use tower_http::normalize_path::NormalizePathLayer;
use tower_trie::middleware::before;
use tower_trie::{Files, Group, Request, Router};

use crate::support::logs::Logs;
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
async fn a_directorys_trailing_slash_redirect_keeps_the_whole_prefix() {
    let site = site();
    let public = || Group::new().mount("/public", Files::new(site.path()));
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
    assert_eq!(
        (part.pair(), part.header("content-type")),
        ((206, "scr"), Some("text/javascript; charset=utf-8"))
    );
    assert_eq!(call(&router, "HEAD /public/app.js").await.header("content-length"), Some("6"));
    assert_eq!(call(&router, "POST /public/app.js").await.status, 405);
}

#[tokio::test]
async fn trimming_a_trailing_slash_before_routing_makes_no_redirect_loop() {
    let site = site();
    let builder = Router::builder().before_routing(NormalizePathLayer::trim_trailing_slash());
    let router = builder.build(Group::new().mount("/public", Files::new(site.path()))).unwrap();
    assert_eq!(call(&router, "GET /public/docs/").await.text, "docs");
    assert_eq!(call(&router, "GET /public/").await.text, "app");
}

#[tokio::test]
async fn a_single_page_app_gets_its_index_for_pages_and_an_apis_404_wins() {
    let site = site();
    let api = Group::new().get("/users", echo).fallback(async || (StatusCode::NOT_FOUND, "api"));
    let router = build(Group::new().mount("/", Files::new(site.path()).spa()).nest("/api", api));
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

fn at_root(files: Files) -> Router {
    build(Group::new().mount("/", files))
}

/// Writes a file whose time is so many seconds after 1970.
fn write(path: impl AsRef<Path>, bytes: impl AsRef<[u8]>, time: u64) {
    std::fs::create_dir_all(path.as_ref().parent().unwrap()).unwrap();
    std::fs::write(&path, bytes).unwrap();
    let file = std::fs::File::options().write(true).open(path).unwrap();
    file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(time)).unwrap();
}

const LONG_AGO: u64 = 1_600_000_000;

async fn get(router: &Router, path: &str, headers: &[(&str, &str)]) -> Reply {
    send(router, request(&format!("GET {path}"), headers, ())).await
}

#[cfg(unix)]
#[tokio::test]
async fn dotfiles_and_links_that_lead_out_are_served_only_when_asked_for() {
    let top = tempfile::tempdir().unwrap();
    let at = |name: &str| top.path().join(name);
    let names =
        [".env", ".git/config", "a/.b/c", ".well-known/x", ".well-known/.x", "b/.well-known"];
    for name in names.iter().chain(&["index.html", "..volume/k", "../secret", "../v1-other/x"]) {
        write(at("v1").join(name), "text", LONG_AGO);
    }
    for (link, target) in [
        ("current", "v1"),
        ("v1/in", "index.html"),
        ("v1/k", "..volume/k"),
        ("v1/env", ".env"),
        ("v1/out", "../secret"),
        ("v1/up", ".."),
        ("v1/beside", "../v1-other"),
        ("v1/a/index.html", "../../secret"),
        ("v1/index.html.gz", "../secret"),
    ] {
        std::os::unix::fs::symlink(target, at(link)).unwrap();
    }
    let files = || Files::new(at("current"));
    let routers = [
        at_root(files()),
        at_root(files().serve_dotfiles(true)),
        at_root(files().follow_outside_links(true)),
        at_root(files().serve_dotfiles(true).follow_outside_links(true)),
    ];
    let (open, dotted, outside) = ([200; 4], [404, 200, 404, 200], [404, 404, 200, 200]);
    for (paths, statuses) in [
        (&["/", "/in", "/k", "/.well-known/x"][..], open),
        (&["/.env", "/%2Eenv", "/.git/config", "/a/.b/c", "/a%2F.b%2Fc", "/env"], dotted),
        (&["/.well-known/.x", "/b/.well-known", "/..volume/k"], dotted),
        (&["/out", "/up/secret", "/beside/x", "/a/"], outside),
        (&["/.git"], [404, 307, 404, 307]),
    ] {
        for path in paths {
            for (router, status) in routers.iter().zip(statuses) {
                assert_eq!(get(router, path, &[]).await.status, status, "{path}");
            }
        }
    }
    let app = at_root(files().spa().precompressed());
    assert_eq!(get(&app, "/.git/config", &[("accept", "text/html")]).await.status, 404);
    assert_eq!(
        get(&app, "/", &[("accept-encoding", "gzip")]).await.header("content-encoding"),
        None
    );

    write(at("v2/index.html"), "new", LONG_AGO);
    std::fs::remove_file(at("current")).unwrap();
    std::os::unix::fs::symlink("v2", at("current")).unwrap();
    assert_eq!(get(&app, "/page", &[]).await.text, "new");
}

#[tokio::test]
async fn a_missing_directory_is_reported_with_its_path() {
    let (logs, site) = (Logs::capture(), site());
    for name in ["nowhere", "app.js"] {
        let error = build_error(Group::new().mount("/", Files::new(site.path().join(name))));
        assert!(error.contains(site.path().join(name).to_str().unwrap()), "{error}");
    }
    // The router cannot see into a wrapper, so only a request finds this directory missing.
    let late = tower_trie::Inner::new(Files::new(site.path().join("late")).spa());
    let late = build(Group::new().mount("/", late));
    assert_eq!(get(&late, "/", &[]).await.status, 500);
    assert!(logs.take().contains("late"));
    write(site.path().join("late/index.html"), "here", LONG_AGO);
    assert_eq!(get(&late, "/", &[]).await.text, "here");
}

#[tokio::test]
async fn a_missing_file_gets_the_groups_fallback_but_never_past_its_guard() {
    let site = site();
    let own = async |req: Request| (StatusCode::NOT_FOUND, format!("no {}", req.uri()));
    let public = Group::new().without_layer("guard").mount("/open", Files::new(site.path()));
    let group = Group::new()
        .mount("/f", Files::new(site.path()))
        .nest("/n", Group::new().mount("/app", Files::new(site.path()).spa()));
    let guard = before(async |req| Ok::<_, ()>(req));
    let router = build(group.merge(public).layer_named("guard", guard).fallback(own));
    for (line, expected) in [
        ("GET /f/x?q", (404, "no /f/x?q")),
        ("POST /f/x", (404, "no /f/x")),
        ("POST /f/app.js", (405, "")),
        ("GET /n/app/x.js", (404, "no /n/app/x.js")),
        ("GET /n/app/x", (200, "app")),
        ("GET /open/x", (404, "")),
    ] {
        assert_eq!(call(&router, line).await.pair(), expected, "{line}");
    }
}

#[cfg(unix)]
#[tokio::test]
async fn no_path_makes_a_500_or_waits_for_ever() {
    let site = site();
    std::os::unix::fs::symlink("loop", site.path().join("loop")).unwrap();
    std::os::unix::net::UnixListener::bind(site.path().join("socket")).unwrap();
    std::process::Command::new("mkfifo").arg(site.path().join("pipe")).status().unwrap();
    std::fs::create_dir_all(site.path().join("odd/index.html")).unwrap();
    let long = ["x".repeat(254), "x".repeat(256), "x/".repeat(9000)];
    let odd =
        ["%00", "a%00b", "%FF", "loop", "socket", "pipe", "odd/", "app.js/", "app.js/x", "%5C"];
    let router = at_root(Files::new(site.path()).precompressed());
    for name in long.iter().map(String::as_str).chain(odd) {
        for method in ["GET", "HEAD"] {
            let asked =
                request(&format!("{method} /{name}"), &[("accept-encoding", "br, gzip")], ());
            assert_eq!(send(&router, asked).await.status, 404, "{method} {name:.20}");
        }
    }
}

#[tokio::test]
async fn ranges_follow_the_rfc() {
    let site = site();
    write(site.path().join("ten.txt"), "0123456789", LONG_AGO);
    write(site.path().join("empty"), "", LONG_AGO);
    let router = at_root(Files::new(site.path()));
    let (whole, huge) = ((200, "0123456789"), "9".repeat(30));
    for (range, expected, content_range) in [
        ("bytes=4-", (206, "456789"), "4-9"),
        ("Bytes=0-0", (206, "0"), "0-0"),
        ("bytes=-3", (206, "789"), "7-9"),
        ("bytes=-99", (206, whole.1), "0-9"),
        (&format!("bytes=8-{huge}"), (206, "89"), "8-9"),
        ("bytes= 1-2 ,, 99-", (206, "12"), "1-2"),
        ("bytes=5-6,1-2,2-5", (206, "123456"), "1-6"),
        ("bytes=10-", (416, ""), "*"),
        (&format!("bytes={huge}-"), (416, ""), "*"),
        ("bytes=-0", (416, ""), "*"),
        ("bytes=5-4", (416, ""), "*"),
        ("bytes=+1-2", (416, ""), "*"),
        ("lines=1-2", whole, ""),
        (&format!("bytes={}", "0-0,".repeat(201)), whole, ""),
    ] {
        let reply = get(&router, "/ten.txt", &[("range", range)]).await;
        let content_range =
            (!content_range.is_empty()).then(|| format!("bytes {content_range}/10"));
        assert_eq!(
            (reply.pair(), reply.header("content-range")),
            (expected, content_range.as_deref()),
            "{range}"
        );
    }
    let several = get(&router, "/ten.txt", &[("range", "bytes=-1,0-1")]).await;
    let boundary =
        several.header("content-type").unwrap().strip_prefix("multipart/byteranges; boundary=");
    let part = |range| {
        format!(
            "\r\n--B\r\nContent-Type: text/plain; charset=utf-8\r\nContent-Range: bytes {range}/10\r\n\r\n"
        )
    };
    assert_eq!(
        several.text.replace(boundary.unwrap(), "B"),
        format!("{}9{}01\r\n--B--\r\n", part("9-9"), part("0-1"))
    );
    assert_eq!(
        (several.status.as_u16(), several.header("content-length")),
        (206, Some(&*several.text.len().to_string()))
    );

    let head = send(&router, request("HEAD /ten.txt", &[("range", "bytes=4-")], ())).await;
    assert_eq!((head.pair(), head.header("content-length")), ((200, ""), Some("10")));
    assert_eq!(get(&router, "/empty", &[("range", "bytes=-1")]).await.pair(), (200, ""));
}

#[tokio::test]
async fn conditional_requests_see_every_change_of_a_small_or_large_file() {
    for len in [10, 300_000] {
        let site = site();
        let (path, router) = (site.path().join("f"), at_root(Files::new(site.path())));
        let bytes = Vec::from_iter((0..len).map(|n| (n % 251) as u8));
        write(&path, &bytes, LONG_AGO);
        let first = get(&router, "/f", &[]).await;
        let [etag, date] = ["etag", "last-modified"].map(|it| first.header(it).unwrap());
        let (weak, later, earlier) =
            (format!("W/{etag}"), "Fri, 01 Jan 2021 00:00:00 GMT", "Wed, 01 Jan 2020 00:00:00 GMT");
        for (conditions, status) in [
            (&[("if-range", etag)][..], 206),
            (&[("if-range", date)], 206),
            (&[("if-range", &weak)], 200),
            (&[("if-range", later)], 200),
            (&[("if-none-match", &format!("\"x\", {weak}"))], 304),
            (&[("if-none-match", "\"x\""), ("if-modified-since", date)], 206),
            (&[("if-modified-since", date)], 304),
            (&[("if-modified-since", earlier)], 206),
            (&[("if-match", etag), ("if-unmodified-since", earlier)], 206),
            (&[("if-match", &weak)], 412),
            (&[("if-unmodified-since", earlier)], 412),
        ] {
            let reply = get(&router, "/f", &[conditions, &[("range", "bytes=4-")]].concat()).await;
            assert_eq!(reply.status, status, "{conditions:?}");
            assert!(status != 206 || reply.bytes == bytes[4..]);
        }
        write(site.path().join("new"), vec![1; len], LONG_AGO);
        std::fs::rename(site.path().join("new"), &path).unwrap();
        for condition in ["if-range", "if-none-match"] {
            let reply = get(&router, "/f", &[(condition, etag), ("range", "bytes=0-")]).await;
            assert_eq!((reply.status == 200, reply.bytes.len()), (condition == "if-range", len));
        }
        // It could change again within the second that its date names.
        write(&path, &bytes, u32::MAX.into());
        let fresh = get(&router, "/f", &[]).await;
        let resume = [("range", "bytes=4-"), ("if-range", fresh.header("last-modified").unwrap())];
        assert_eq!(get(&router, "/f", &resume).await.status, 200);
    }
}

#[tokio::test]
async fn a_deploy_shows_at_once_and_headers_say_what_an_response_depends_on() {
    let site = site();
    let forever = HeaderValue::from_static("max-age=9");
    let router = at_root(Files::new(site.path()).spa().precompressed().cache_control(forever));
    for time in [1, 315_532_801, LONG_AGO] {
        write(site.path().join("index.html"), "old", time);
        let old = get(&router, "/page", &[]).await;
        let etag = ("if-none-match", old.header("etag").unwrap());
        let same = get(&router, "/page", &[etag]).await;
        assert_eq!((same.status.as_u16(), same.header("cache-control")), (304, Some("no-cache")));
        assert_eq!(old.header("last-modified").is_some(), time == LONG_AGO);
        write(site.path().join("index.html"), "new", time);
        for condition in [etag, ("if-modified-since", "Sun, 13 Sep 2020 12:26:40 GMT")] {
            assert_eq!(get(&router, "/page", &[condition]).await.pair(), (200, "new"));
        }
    }
    write(site.path().join("app.js.gz"), gzip(b"script"), LONG_AGO);
    let [plain, packed] = [
        get(&router, "/app.js", &[]).await,
        get(&router, "/app.js", &[("accept-encoding", "br, gzip")]).await,
    ];
    assert_eq!(
        (packed.header("content-encoding"), &packed.bytes[..]),
        (Some("gzip"), &gzip(b"script")[..])
    );
    assert_ne!(plain.header("etag"), packed.header("etag"));
    for reply in [plain, packed] {
        let headers = ["content-type", "vary", "cache-control"].map(|it| reply.header(it).unwrap());
        assert_eq!(headers, ["text/javascript; charset=utf-8", "accept-encoding", "max-age=9"]);
    }
    for (accept, status) in [("TEXT/html;q=0.9", 200), ("text/html;q=0, */*", 404)] {
        let reply = get(&router, "/j.doe", &[("accept", accept)]).await;
        assert_eq!((reply.status.as_u16(), reply.header("vary")), (status, Some("accept")));
    }
}

#[tokio::test]
async fn downloads_that_are_not_read_delay_no_other_and_all_arrive_whole() {
    use futures_util::FutureExt;
    use http_body_util::BodyExt;
    use tower::ServiceExt;

    let site = site();
    let mut random = fastrand::Rng::with_seed(1);
    let bytes = Vec::from_iter((0..600_001).map(|_| random.u8(..)));
    std::fs::write(site.path().join("large.bin"), &bytes).unwrap();
    let router = at_root(Files::new(site.path()));

    // Each download is polled once, and then left. The chunks get longer as the others end.
    let mut stalled = Vec::new();
    for _ in 0..150 {
        let request = Request::get("/large.bin").body(tower_trie::Body::empty()).unwrap();
        stalled.push(router.clone().oneshot(request).await.unwrap().into_body());
    }
    let mut received = Vec::new();
    for body in &mut stalled {
        let frame = body.frame().now_or_never().flatten();
        received
            .push(frame.map_or_else(Vec::new, |frame| frame.unwrap().into_data().unwrap().into()));
    }
    assert_eq!(get(&router, "/app.js", &[]).await.text, "script");
    for (body, mut start) in stalled.into_iter().zip(received).rev() {
        start.extend_from_slice(&body.collect().await.unwrap().to_bytes());
        assert!(start == bytes);
    }
}

#[test]
fn a_runtime_that_is_idle_with_requests_pending_delays_no_other_runtime() {
    use futures_util::FutureExt;
    use tokio::runtime::Builder;

    let site = site();
    let router = at_root(Files::new(site.path()));

    // Keep the only blocking thread busy, so that the requests pile up.
    let idle = Builder::new_current_thread().max_blocking_threads(1).build().unwrap();
    let (release, released) = std::sync::mpsc::channel::<()>();
    idle.spawn_blocking(move || released.recv());
    idle.block_on(async {
        for _ in 0..200 {
            assert!(get(&router, "/app.js", &[]).now_or_never().is_none());
        }
        for _ in 0..200 {
            tokio::task::yield_now().await;
        }
    });
    drop(release);

    let other = Builder::new_current_thread().enable_time().build().unwrap();
    let reply = other.block_on(async {
        tokio::time::timeout(Duration::from_secs(20), get(&router, "/app.js", &[])).await
    });
    assert_eq!(reply.expect("the request waits for the idle runtime").text, "script");
}

#[cfg(unix)]
#[tokio::test]
async fn a_link_out_of_the_directory_is_not_served_while_a_deployment_switches_the_root() {
    use std::os::unix::fs::symlink;

    let site = tempfile::tempdir().unwrap();
    let base = site.path().to_owned();
    for release in ["old", "new"] {
        std::fs::create_dir(base.join(release)).unwrap();
    }
    std::fs::write(base.join("secret"), "secret").unwrap();
    std::fs::write(base.join("old/app.js"), "script").unwrap();
    symlink("../secret", base.join("new/app.js")).unwrap();
    symlink("old", base.join("current")).unwrap();
    let router = at_root(Files::new(base.join("current")));

    let (stop, stopped) = std::sync::mpsc::channel::<()>();
    let deployments = std::thread::spawn(move || {
        while stopped.try_recv() == Err(std::sync::mpsc::TryRecvError::Empty) {
            for release in ["new", "old"] {
                symlink(release, base.join("next")).unwrap();
                std::fs::rename(base.join("next"), base.join("current")).unwrap();
            }
        }
    });
    let mut leaks = 0;
    for _ in 0..3000 {
        leaks += usize::from(get(&router, "/app.js", &[]).await.text == "secret");
    }
    drop(stop);
    deployments.join().unwrap();
    assert_eq!(leaks, 0);
    assert_eq!(get(&router, "/app.js", &[]).await.text, "script");
}
