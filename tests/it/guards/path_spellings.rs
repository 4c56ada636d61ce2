//! No spelling gets past a guard.

use fastrand::Rng;
use http::StatusCode;
use tower_http::services::ServeDir;
use tower_trie::middleware::before;
use tower_trie::{Group, HttpLayer, Request, Router};

use crate::support::random::{METHODS, MODES, pick, seeds};
use crate::support::*;

fn guard() -> impl HttpLayer {
    before(
        async |req: Request| {
            if req.headers().contains_key("key") { Ok(req) } else { Err(StatusCode::UNAUTHORIZED) }
        },
    )
}

fn spelling(rng: &mut Rng) -> String {
    let slash = |rng: &mut Rng| {
        pick(
            rng,
            &[
                "/",
                "/",
                "/",
                "//",
                "%2F",
                "%2f",
                "/%2F",
                "%2F/",
                "/./",
                "/%2e/",
                "/x/../",
                "/x%2F..%2F",
                "%5C",
                "\\",
                "%252F",
            ],
        )
    };
    let admin = pick(
        rng,
        &["admin", "admin", "%61dmin", "%61%64%6D%69%6E", "ADMIN", "admin%00", "admin;x"],
    );
    let file = pick(rng, &["secret.txt", "secret%2Etxt", "secret.txt/", "index.html", "", "."]);
    let path = format!(
        "/{}{admin}{}{file}",
        pick(rng, &["", "", "", "/", "%2F", "./", "x/../", "x%2F..%2F"]),
        slash(rng)
    );
    path + pick(rng, &["", "", "?x=/"])
}

#[tokio::test]
async fn no_spelling_of_a_path_reaches_a_guarded_route_or_file_without_the_guard() {
    let site = tempfile::tempdir().unwrap();
    std::fs::create_dir_all(site.path().join("admin")).unwrap();
    std::fs::create_dir_all(site.path().join("x")).unwrap();
    for (name, text) in
        [("admin/secret.txt", "SECRET"), ("admin/index.html", "SECRET"), ("open.txt", "open")]
    {
        std::fs::write(site.path().join(name), text).unwrap();
    }
    let files = || ServeDir::new(site.path());
    let (mut opened_by_key, mut exposed_without_router) = (0, 0);

    for seed in seeds(72) {
        let rng = &mut Rng::with_seed(seed);
        let admin = Group::new().layer(guard());
        let admin = match seed % 3 {
            0 => admin.mount("/", ServeDir::new(site.path().join("admin"))),
            1 => admin.get("/{*page}", says("SECRET")),
            _ => admin.get("/secret.txt", says("SECRET")).fallback(says("SECRET")),
        };
        let root = Group::new().nest("/admin", admin);
        let root = if seed / 3 % 2 == 0 {
            root.mount("/", files())
        } else {
            root.fallback_service(files())
        };
        let builder = Router::builder()
            .trailing_slash(MODES[seed as usize / 6 % 3])
            .fix_path(seed / 18 % 2 == 0);
        let router = builder.build(root).unwrap();
        assert_eq!(call(&router, "GET /open.txt").await.text, "open");

        let is_secret = |reply: Reply| {
            reply.text == "SECRET"
                || reply.status == 200 && reply.header("content-length") == Some("6")
        };
        for _ in 0..150 {
            let line = format!("{} {}", pick(rng, &METHODS), spelling(rng));
            let asks = [("access-control-request-method", "GET")];
            assert!(
                !is_secret(send(&router, request(&line, &asks[..rng.usize(..2)], ())).await),
                "seed {seed}: {line}"
            );
            opened_by_key +=
                usize::from(is_secret(send(&router, request(&line, &[("key", "1")], ())).await));
            exposed_without_router += usize::from(is_secret(call(&files(), &line).await));
        }
    }
    assert!(opened_by_key > 100 && exposed_without_router > opened_by_key / 2);
}

#[tokio::test]
async fn no_encoding_of_a_catch_alls_value_reaches_a_guarded_file() {
    let site = tempfile::tempdir().unwrap();
    std::fs::create_dir(site.path().join("private")).unwrap();
    for name in ["private/key", "open"] {
        std::fs::write(site.path().join(name), name).unwrap();
    }
    let files = || Group::new().mount("/", ServeDir::new(site.path()));
    let one_file = build(files().merge(Group::new().layer(guard()).get("/private/key", echo)));
    let localized = files().nest("/private", Group::new().layer(guard()).fallback(echo));
    let localized = build(Group::new().nest("/{lang:any}", localized));
    for (router, path, status) in [
        (&one_file, "/private/key%2F", 400),
        (&one_file, "/private%2Fkey%2f%2f", 400),
        (&one_file, "/open%2F", 200),
        (&localized, "/e%2Fn/private%2Fkey", 400),
        (&localized, "/e%2Fn/open", 200),
    ] {
        assert_eq!(call(router, &format!("GET {path}")).await.status, status, "{path}");
    }
}

#[tokio::test]
async fn an_ambiguous_path_is_served_if_both_meanings_reach_one_fallback_through_the_same_layers() {
    let group =
        Group::new().nest("/plain", Group::new()).nest("/guarded", Group::new().layer(guard()));
    let router = build(group.fallback(echo));
    assert_eq!(call(&router, "GET /plain%2Fx").await.status, 200);
    assert_eq!(call(&router, "GET /guarded%2Fx").await.status, 400);
}
