//! A nested group that has layers owns its prefix: nothing under the prefix is served past those layers.

use std::convert::Infallible;
use std::path::Path;

use fastrand::Rng;
use http::StatusCode;
use tower::Layer;
use tower_http::compression::CompressionLayer;
use tower_http::normalize_path::NormalizePathLayer;
use tower_trie::middleware::{Next, before, from_fn};
use tower_trie::{
    BodyLimit, Files, Group, HttpLayer, HttpService, Rejection, Request, RequestExt, Route, Router,
    Streaming, When, typed,
};

use crate::support::random::{pick, seeds};
use crate::support::*;

struct Public;
struct AdminsOnly;

/// Admits a request that has a key, or whose route is `Public`.
fn guard() -> impl HttpLayer {
    before(async |req: Request| {
        match req.headers().contains_key("key") || req.data::<Public>().is_ok() {
            true => Ok(req),
            false => Err(StatusCode::UNAUTHORIZED),
        }
    })
}

fn guarded() -> Group {
    Group::new().layer(guard()).get("/users", says("users"))
}

fn service(text: &'static str) -> impl HttpService {
    tower::service_fn(move |_: Request| async move { Ok::<_, Infallible>(text) })
}

/// A directory in which each file holds `file` and its own name.
fn site(names: &[&str]) -> tempfile::TempDir {
    let site = tempfile::tempdir().unwrap();
    for name in names {
        let path = site.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, format!("file {name}")).unwrap();
    }
    site
}

#[track_caller]
fn check(router: &Router, cases: &[(&str, u16, &str)]) -> impl Future<Output = ()> {
    let caller = std::panic::Location::caller();
    async move {
        for &(line, status, text) in cases {
            let (request_line, key) =
                line.strip_suffix(" +key").map_or((line, None), |rest| (rest, Some(("key", "1"))));
            let reply = send(router, request(request_line, key.as_slice(), ())).await;
            assert_eq!(reply.pair(), (status, text), "{line} at {caller}");
        }
    }
}

#[tokio::test]
async fn a_mount_or_a_catch_all_gets_no_request_under_a_guarded_prefix() {
    let site = site(&["admin/export.csv", "about"]);
    let wide = [
        Group::new().mount("/", Files::new(site.path())),
        Group::new().mount("/", service("file about")),
        Group::new().any("/{*page}", says("file about")),
    ];
    for app in wide {
        let router = build(app.nest("/admin", guarded()));
        let cases = [
            ("GET /about", 200, "file about"),
            ("GET /admin/export.csv", 401, ""),
            ("GET /admin", 401, ""),
            ("DELETE /admin/users", 401, ""),
            ("GET /admin/users/", 401, ""),
            ("GET /admin/export.csv +key", 404, ""),
            ("DELETE /admin/users +key", 405, ""),
            ("GET /admin/users/ +key", 308, ""),
        ];
        check(&router, &cases).await;
        assert_eq!(call(&router, "GET /admin%2Fexport.csv").await.status, 400);
    }
}

#[tokio::test]
async fn merge_and_a_nest_with_no_layers_reserve_no_prefix() {
    let plain = Group::new().get("/users", says("users"));
    let app =
        Group::new().merge(guarded()).nest("/", Group::new().layer(guard())).nest("/api", plain);
    let router = build(app.mount("/", service("site")));
    check(&router, &[("GET /typo", 200, "site"), ("GET /api/typo", 200, "site")]).await;
}

#[tokio::test]
async fn an_outer_fallback_is_reached_only_through_the_guard() {
    let site = site(&["about"]);
    let login = || Group::new().get("/login", says("login"));
    let app = || Group::new().fallback(says("fallback"));
    for (app, path) in [
        (app().mount("/", Files::new(site.path())).nest("/admin", guarded()), "/admin/secrets"),
        (
            app().merge(login().host("x.test")).nest("/admin", guarded()),
            "http://x.test/admin/secrets",
        ),
        (app().nest("/admin", login()).nest("/admin", guarded()), "/admin/secrets"),
        (app().nest("/en", login()).nest("/{lang}/admin", guarded()), "/en/admin/secrets"),
    ] {
        let (without, with) = (format!("GET {path}"), format!("GET {path} +key"));
        check(&build(app), &[(&without, 401, ""), (&with, 200, "fallback")]).await;
    }
}

#[tokio::test]
async fn the_response_is_a_404_if_no_group_has_all_the_layers_on_the_way_to_the_fallback() {
    let fallback = || Group::new().fallback(says("fallback"));
    let per_route = Group::new().layer_each(|_| guard()).get("/users", says("users"));
    for app in [
        Group::new().merge(fallback()).nest("/admin", guarded()),
        fallback().nest("/admin", guarded()).nest("/admin", Group::new().layer(guard())),
        fallback().nest("/admin", guarded().when(When::has_header("x-beta"))),
        fallback().nest("/admin", per_route),
    ] {
        let cases = [("GET /admin/secrets +key", 404, ""), ("GET /other", 200, "fallback")];
        check(&build(app), &cases).await;
    }
}

#[tokio::test]
async fn failing_a_guarded_groups_condition_does_not_bypass_its_guard() {
    let beta = || guarded().when(When::has_header("x-beta"));
    for admin in [beta(), beta().fallback(says("own"))] {
        let router = build(Group::new().mount("/", service("site")).nest("/admin", admin));
        let cases =
            [("GET /admin/users", 404, ""), ("GET /admin/x", 404, ""), ("GET /x", 200, "site")];
        check(&router, &cases).await;
    }
}

#[test]
fn a_layered_group_that_would_take_every_path_from_a_mount_is_a_build_error() {
    let localized = |prefix| Group::new().nest(prefix, guarded());
    for app in [
        localized("/{lang}").mount("/", service("site")),
        localized("/{lang}").get("/{*space}/-/issues", says("issues")),
        localized("/docs/{version}").mount("/docs", service("docs")),
        localized("/{lang:any}").mount("/", service("site")),
    ] {
        let error = build_error(app);
        assert!(
            error.contains("1 problem") && error.contains("constrain the parameter"),
            "{error}"
        );
        assert!(error.contains("`fallback_service`"), "{error}");
    }
    build(localized("/{lang:alpha}").mount("/", service("site")));
    build(localized("/{lang}/admin").mount("/", service("site")));
    build(localized("/{lang}").mount("/assets", service("site")).fallback_service(service("site")));
    build(
        Group::new().nest("/{lang}", Group::new().get("/a", says("a"))).mount("/", service("site")),
    );
}

#[tokio::test]
async fn wrapped_files_hand_a_missing_file_to_the_fallback_by_the_same_rule() {
    let site = site(&["a.txt"]);
    let files = || CompressionLayer::new().layer(Files::new(site.path()));
    let admin = guarded().mount("/inside", files());
    let app =
        Group::new().mount("/", files()).mount("/admin/outside", files()).nest("/admin", admin);
    let cases = [
        ("GET /missing", 200, "fallback"),
        ("GET /admin/inside/missing", 401, ""),
        ("GET /admin/inside/missing +key", 200, "fallback"),
        ("GET /admin/outside/a.txt", 200, "file a.txt"),
        ("GET /admin/outside/missing +key", 404, ""),
    ];
    check(&build(app.fallback(says("fallback"))), &cases).await;
    check(&build(Group::new().fallback_service(files())), &[("GET /missing", 404, "")]).await;
}

#[tokio::test]
async fn an_inner_groups_data_does_not_switch_off_a_guard_of_an_outer_fallback() {
    let site = site(&["a.txt"]);
    let public = || {
        let files = Files::new(site.path());
        Group::new().data(Public).get("/page", says("page")).mount("/files", files)
    };
    let logged = public().layer(from_fn(|req: Request, next: Next| next.run(req)));
    let guarded = Group::new().layer(guard()).nest("/public", public()).nest("/logged", logged);
    for (app, prefix) in [(guarded.clone(), ""), (Group::new().nest("/admin", guarded), "/admin")] {
        let router = build(app.fallback(says("fallback")));
        for group in ["public", "logged"] {
            let [page, file, typo, with_key, missing] =
                ["page", "files/a.txt", "typo", "typo +key", "files/b.txt"]
                    .map(|rest| format!("GET {prefix}/{group}/{rest}"));
            let cases = [
                (&*page, 200, "page"),
                (&file, 200, "file a.txt"),
                (&typo, 401, ""),
                (&with_key, 200, "fallback"),
                (&missing, 404, ""),
            ];
            check(&router, &cases).await;
        }
    }
}

#[tokio::test]
async fn on_the_way_to_a_fallback_each_layer_sees_its_own_groups_data() {
    let trail = Trail::default();
    let records = || {
        let trail = trail.clone();
        from_fn(move |req: Request, next: Next| {
            trail.push(req.data::<&str>().unwrap());
            next.run(req)
        })
    };
    let group = |name: &'static str| Group::new().data(name).layer(records());
    let app = group("root").nest("/a", group("a").nest("/b", group("b")));
    let router = build(app.fallback(async |req: Request| *req.data::<&str>().unwrap()));
    assert_eq!(call(&router, "GET /a/b/typo").await.text, "root");
    assert_eq!(trail.take(), ["root", "a", "b"]);
}

#[tokio::test]
async fn a_fallback_or_a_405_handler_that_takes_path_gets_its_own_groups_parameters() {
    let site = site(&["a.txt"]);
    let inner = || Group::new().get("/page", says("page"));
    let org = Group::new()
        .fallback(async |typed::Path(org): typed::Path<String>| format!("no page in {org}"))
        .method_not_allowed(async |typed::Path(org): typed::Path<String>| org)
        .nest("/repos/{repo}", inner())
        .nest("/teams/{org2}", inner().layer(guard()))
        .nest("/hosted/{id}", inner().host("{tenant}.test"))
        .mount("/files/{version}", Files::new(site.path()));
    let cases = [
        ("GET /acme/typo", 200, "no page in acme"),
        ("GET /acme/repos/r/typo", 200, "no page in acme"),
        ("GET /a%20b/repos/r/typo", 200, "no page in a b"),
        ("GET /acme/teams/t/typo", 401, ""),
        ("GET /acme/teams/t/typo +key", 200, "no page in acme"),
        ("GET http://shop.test/acme/hosted/7/typo", 200, "no page in acme"),
        ("GET /acme/files/v1/typo", 200, "no page in acme"),
        ("POST /acme/repos/r/page", 200, "acme"),
        ("POST http://shop.test/acme/hosted/7/page", 200, "acme"),
    ];
    check(&build(Group::new().nest("/{org}", org)), &cases).await;
}

#[tokio::test]
async fn a_405_handler_that_takes_path_keeps_the_inner_groups_data_and_format() {
    let inner = Group::new()
        .data("inner")
        .format_errors(|failure: &Rejection| (failure.status(), "inner format"))
        .get("/page", says("page"));
    let org = Group::new()
        .format_errors(|failure: &Rejection| (failure.status(), "outer format"))
        .method_not_allowed(async |_: typed::Path<u8>, req: Request| *req.data::<&str>().unwrap())
        .nest("/{repo}", inner);
    let cases = [("POST /7/r/page", 200, "inner"), ("POST /x/r/page", 400, "inner format")];
    check(&build(Group::new().nest("/{org}", org)), &cases).await;
}

#[tokio::test]
async fn files_pass_no_path_to_the_fallback_that_could_be_read_as_a_guarded_one() {
    let site = site(&["a.txt"]);
    let app = Group::new().mount("/en", Files::new(site.path())).nest("/{lang}/admin", guarded());
    let cases = [
        ("GET /en/admin/key", 404, ""),
        ("GET /en/admin%2Fkey", 404, ""),
        ("GET /en/a%2Fb", 200, "fallback"),
    ];
    check(&build(app.fallback(says("fallback"))), &cases).await;
}

#[tokio::test]
async fn a_group_for_every_host_keeps_its_format_for_404s_on_every_host() {
    let format = |name: &'static str| move |failure: &Rejection| (failure.status(), name);
    let trail = Trail::default();
    let shop =
        Group::new().host("shop.test").layer(trail.layer("shop")).format_errors(format("shop"));
    let own_api =
        Group::new().host("own.test").nest("/api", Group::new().format_errors(format("own")));
    let app = Group::new()
        .nest("/api", Group::new().format_errors(format("api")))
        .merge(Group::new().host("bare.test").get("/", says("home")))
        .merge(shop)
        .merge(own_api);
    let cases = [
        ("GET http://other.test/api/typo", 404, "api"),
        ("GET http://bare.test/api/typo", 404, "api"),
        ("GET http://bare.test/typo", 404, ""),
        ("GET http://shop.test/api/typo", 404, "api"),
        ("GET http://shop.test/typo", 404, "shop"),
        ("GET http://own.test/api/typo", 404, "own"),
    ];
    check(&build(app), &cases).await;
    assert_eq!(trail.take(), ["shop", "shop"]);
}

#[tokio::test]
async fn files_serve_no_path_that_a_layer_has_rewritten_into_another_routes() {
    let site = site(&["report.pdf", "open.txt", "docs/index.html", "admin/key"]);
    let trim = NormalizePathLayer::trim_trailing_slash;
    let drop_language = || {
        tower::util::MapRequestLayer::new(|mut req: Request| {
            *req.uri_mut() = req.uri().path().trim_start_matches("/en").parse().unwrap();
            req
        })
    };
    let files = || Files::new(site.path());
    let app = || {
        let report = Route::get("/report.pdf", says("report")).layer(guard());
        Group::new().route(report).get("/docs", says("docs")).nest("/admin", guarded())
    };
    let rewriting = || app().layer(trim()).layer(drop_language());
    for app in [
        rewriting().mount("/", files()),
        rewriting().mount("/", build(Group::new().mount("/", files()))),
        rewriting()
            .merge(Group::new().any("/x", says("x")))
            .mount("/", axum::Router::new().fallback_service(files())),
        app().mount("/", (trim(), drop_language()).layer(files())),
    ] {
        let cases = [
            ("GET /report.pdf", 401, ""),
            ("GET /report.pdf/", 404, ""),
            ("GET /en/report.pdf", 404, ""),
            ("GET /en/admin/key", 404, ""),
            ("GET /en/admin%2Fkey", 404, ""),
            ("GET /en/%2Fadmin/key", 404, ""),
            ("GET /en//admin/key", 404, ""),
            ("GET /en//report.pdf", 404, ""),
            ("GET /report.pdf%2F/", 404, ""),
            ("GET /en/docs%2Findex.html", 200, "file docs/index.html"),
            ("GET /open.txt/", 200, "file open.txt"),
            ("GET /en/open.txt", 200, "file open.txt"),
            ("GET /docs/", 200, "file docs/index.html"),
        ];
        check(&build(app), &cases).await;
    }
    let cases = [("GET /en/admin/key", 404, ""), ("GET /en/open.txt", 200, "file open.txt")];
    check(&build(rewriting().fallback_service(files())), &cases).await;
}

#[tokio::test]
async fn files_serve_no_path_that_a_layer_has_given_a_dot_segment() {
    let site = site(&["admin/key"]);
    let decode_again = tower::util::MapRequestLayer::new(|mut req: Request| {
        *req.uri_mut() = req.uri().path().replace("%25", "%").parse().unwrap();
        req
    });
    let app = Group::new().layer(decode_again).nest("/admin", guarded());
    let router = build(app.mount("/", Files::new(site.path())));
    check(&router, &[("GET /%252E/admin/key", 404, "")]).await;
}

#[tokio::test]
async fn files_redirect_their_bare_prefix_also_if_a_route_has_it_with_a_slash() {
    let site = site(&["a.txt"]);
    let app = Group::new().get("/docs/", says("index")).mount("/docs", Files::new(site.path()));
    check(&build(app), &[("GET /docs", 307, ""), ("GET /docs/", 200, "index")]).await;
}

#[tokio::test]
async fn files_do_not_treat_a_prefix_that_axum_strips_as_a_rewrite() {
    let site = site(&["report.pdf"]);
    let nested = axum::Router::new().nest_service("/static", Files::new(site.path()));
    let router = build(Group::new().get("/report.pdf", says("route")).mount("/", nested));
    check(&router, &[("GET /static/report.pdf", 200, "file report.pdf")]).await;
}

/// Set `TMPDIR` to a file system that ignores case, as those of macOS and Windows do, to try the rule itself.
#[tokio::test]
async fn files_are_served_only_under_the_exact_case_of_their_names() {
    let site = site(&["admin/key", "Docs/Read me.txt", "日本/é.txt"]);
    // Where case matters, this makes both spellings exist, so that the directory has to be listed.
    std::fs::create_dir_all(site.path().join("DOCS")).unwrap();
    let router = build(Group::new().nest("/admin", guarded()).mount("/", Files::new(site.path())));
    let cases = [
        ("GET /ADMIN/key", 404, ""),
        ("GET /Admin/key", 404, ""),
        ("GET /Docs/read%20me.txt", 404, ""),
        ("GET /Docs/Read%20me.txt", 200, "file Docs/Read me.txt"),
        ("GET /%E6%97%A5%E6%9C%AC/%C3%A9.txt", 200, "file 日本/é.txt"),
        ("GET /%E6%97%A5%E6%9C%AC/%C3%89.txt", 404, ""),
    ];
    check(&router, &cases).await;
}

#[test]
fn a_missing_directory_is_a_build_error_wherever_files_is_put() {
    let files = || Files::new("no/such/directory");
    for app in [
        Group::new().mount("/", files()),
        Group::new().fallback_service(files()),
        Group::new().route(Route::any_service("/{*path}", files())),
    ] {
        assert!(build_error(app).contains("no/such/directory"));
    }
}

#[test]
fn a_layer_around_a_mounted_router_whose_data_it_cannot_see_is_a_build_error() {
    let secret = || Route::get("/secret", says("secret"));
    let marked = build(Group::new().route(secret().data(AdminsOnly)));
    let layered = || Group::new().layer(guard());
    for app in [
        layered().mount("/m", marked.clone()),
        layered().fallback_service(marked.clone()),
        layered().route(Route::any_service("/{*path}", marked.clone())),
        layered().mount("/m", tower_trie::Reloadable::new(marked.clone())),
        layered().mount("/m", build(Group::new().data(AdminsOnly).route(secret()))),
        layered().mount("/m", build(Group::new().mount("/n", marked.clone()))),
        Group::new().layer_each(|_| guard()).mount("/m", marked.clone()),
        Group::new().fallback_service(marked.clone()).nest("/secret", layered()),
        Group::new().fallback_service(marked.clone()).merge(layered().host("x.test")),
    ] {
        let error = build_error(app);
        assert!(error.contains("`AdminsOnly`") && error.contains("`nest`"), "{error}");
    }

    let behind = || Group::new().fallback_service(marked.clone());
    build(behind().merge(layered()).nest("/plain", Group::new()));
    build(behind().nest("/a", layered().fallback(says("own"))));
    build(behind().nest("/a", Group::new().layer_each(|_| guard())));
    build(Group::new().mount("/m", marked).merge(layered()));
    let takes = Route::get("/", async |_: typed::Data<AdminsOnly>| {});
    let ours = secret().data(BodyLimit(1)).data(Streaming);
    build(layered().mount("/m", build(Group::new().data(AdminsOnly).route(takes).route(ours))));
}

/// A prefix or a pattern, as its host and its segments: `a` and `b` are literals, `{}` a parameter.
#[derive(Clone, Debug, Default)]
struct Place {
    host: Option<&'static str>,
    segments: Vec<&'static str>,
}

impl Place {
    /// The rank of `place/{*rest}` for a request that it fits. The smaller is the better.
    fn rank(&self, host: &str, path: &[&str]) -> Option<Vec<u8>> {
        let host_rank = match self.host {
            Some(own) => (own == host).then_some(0)?,
            None => 1,
        };
        let fits = |(own, sent): (&&str, &&str)| {
            if *own == "{}" { Some(1) } else { (own == sent).then_some(0) }
        };
        let ranks: Option<Vec<u8>> =
            self.segments.iter().zip(path.get(..self.segments.len())?).map(fits).collect();
        Some([vec![host_rank], ranks?, vec![2]].concat())
    }
}

/// Makes a random table, and remembers where its owners, mounts and fallbacks are.
struct Tables<'a> {
    rng: Rng,
    /// Adds empty groups with no layers, if it is set.
    padding: Option<Rng>,
    site: &'a Path,
    trail: Trail,
    ids: usize,
    /// Each owner's place and the name of its layer.
    owners: Vec<(Place, String)>,
    /// Each mount's, route's and fallback's name and place.
    services: Vec<(String, Place)>,
}

impl Tables<'_> {
    fn id(&mut self, kind: &str) -> String {
        self.ids += 1;
        format!("{kind}{}", self.ids)
    }

    /// Draws a prefix, and returns its text and the place under it.
    fn prefix(rng: &mut Rng, outer: &Place) -> (String, Place) {
        let own = Vec::from_iter(
            (0..pick(rng, &[0, 1, 1, 2])).map(|_| pick(rng, &["a", "a", "b", "{}"])),
        );
        let text = own
            .iter()
            .map(|segment| format!("/{}", segment.replace("{}", &format!("{{p{}}}", rng.u32(..)))));
        (text.collect(), Place { host: outer.host, segments: [&outer.segments[..], &own].concat() })
    }

    fn group(&mut self, mut place: Place, is_nested: bool, depth: usize) -> Group {
        let mut group = Group::new();
        if depth > 0 && place.host.is_none() && self.rng.u8(..5) == 0 {
            place.host = Some("x.test");
            group = group.host("x.test");
        }
        if depth > 0 && self.rng.u8(..4) == 0 {
            group = group.when(When::has_header("x-beta"));
        }
        if self.rng.bool() {
            let (id, trail) = (self.id("layer"), self.trail.clone());
            self.owners.extend(is_nested.then(|| (place.clone(), id.clone())));
            group = match self.rng.u8(..6) {
                0 => group.layer_each(move |_| trail.layer(&id)),
                _ => group.layer(trail.layer(&id)),
            };
        }
        let (kind, (prefix, under)) = (self.rng.u8(..7), Self::prefix(&mut self.rng, &place));
        let id = self.id("mount");
        self.services.push((id.clone(), under));
        let (name, files) = (id.leak() as &str, Files::new(self.site));
        let labelled = tower_http::set_header::SetResponseHeaderLayer::if_not_present(
            http::HeaderName::from_static("service"),
            http::HeaderValue::from_static(name),
        );
        let respond = move |_: Request| async move { [("service", name)] };
        group = match kind {
            0 => group.get(prefix + "/{*rest}", respond),
            1 => group.mount(
                prefix,
                tower::service_fn(
                    move |req| async move { Ok::<_, Infallible>(respond(req).await) },
                ),
            ),
            2 => group.mount(prefix, labelled.layer(files)),
            _ => group,
        };
        if self.rng.u8(..if depth == 0 { 2 } else { 6 }) == 0 {
            let id = self.id("fallback");
            self.services.push((id.clone(), place.clone()));
            group = group.fallback(move |_: Request| async move { [("service", id)] });
        }
        for _ in 0..if depth < 2 { self.rng.usize(..4 - depth) } else { 0 } {
            let (prefix, under) = Self::prefix(&mut self.rng, &place);
            let inner = self.group(under, !prefix.is_empty(), depth + 1);
            group = group.nest(prefix, inner);
        }
        if let Some(rng) = &mut self.padding {
            let empty = if place.host.is_none() && rng.bool() {
                Group::new().host("x.test")
            } else {
                Group::new()
            };
            group = group.nest(Self::prefix(rng, &place).0, empty.data(Public));
        }
        group
    }
}

#[tokio::test]
async fn a_nest_with_layers_guards_its_whole_prefix_and_one_without_layers_hides_no_route() {
    let site = site(&["k", "a/k", "b/k", "a/a/k", "a/b/k"]);
    let (mut through_owners, mut refused_under_owners, mut served) = (0, 0, 0);
    for seed in seeds(scaled(800)) {
        let trail = Trail::default();
        let [(tables, router), (_, padded)] = [None, Some(Rng::with_seed(!seed))].map(|padding| {
            let (rng, site, trail) = (Rng::with_seed(seed), site.path(), trail.clone());
            let mut tables =
                Tables { rng, padding, site, trail, ids: 0, owners: vec![], services: vec![] };
            let router = Router::new(tables.group(Place::default(), false, 0));
            (tables, router)
        });
        let Ok(router) = router else { continue };
        let (padded, rng) = (padded.unwrap(), &mut Rng::with_seed(seed + 1));
        for _ in 0..40 {
            let mut path =
                Vec::from_iter((0..rng.usize(..4)).map(|_| pick(rng, &["a", "a", "b", "c"])));
            path.push(pick(rng, &["k", "typo"]));
            let (host, beta) = (pick(rng, &["x.test", "y.test"]), [("x-beta", "1")]);
            let (line, headers) =
                (format!("GET http://{host}/{}", path.join("/")), &beta[..rng.usize(..2)]);
            let served_by = async |router| {
                let reply = send(router, request(&line, headers, ())).await;
                reply.header("service").filter(|_| reply.status == 200).map(str::to_owned)
            };
            let (service, passed) = (served_by(&router).await, trail.take());
            assert_eq!(served_by(&padded).await, service, "seed {seed}: {line} {headers:?}");
            trail.take();

            let owners = tables
                .owners
                .iter()
                .filter_map(|(place, layer)| Some((place.rank(host, &path)?, layer)));
            let Some(service) = service else {
                refused_under_owners += usize::from(owners.count() > 0);
                continue;
            };
            let own = tables
                .services
                .iter()
                .find(|(id, _)| *id == service)
                .unwrap()
                .1
                .rank(host, &path)
                .unwrap();
            for (_, layer) in owners.filter(|(rank, _)| *rank < own) {
                let is_guarded = service.starts_with("fallback") && passed.contains(layer);
                assert!(
                    is_guarded,
                    "seed {seed}: {line} {headers:?} reached {service} past {layer}"
                );
                through_owners += 1;
            }
            served += 1;
        }
    }
    assert!(
        served > scaled(5000)
            && through_owners > scaled(300)
            && refused_under_owners > scaled(1000),
        "{served} {through_owners} {refused_under_owners}"
    );
}
