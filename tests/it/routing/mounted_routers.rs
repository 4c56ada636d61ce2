//! A mounted router answers as its group would if it were nested.

use std::collections::BTreeSet;

use fastrand::Rng;
use http::{Method, StatusCode};
use http_body::Body as _;
use tower_trie::middleware::{Next, from_fn};
use tower_trie::{Group, Rejection, Request, RequestExt, Route, Router, problem_json};

use crate::support::random::{self, METHODS, MODES, pick, seeds};
use crate::support::spec::follow;
use crate::support::*;

#[derive(Debug)]
struct Outer;

#[tokio::test]
async fn an_absent_parameter_hides_a_mounts_of_the_same_name() {
    #[derive(serde::Deserialize)]
    struct Member {
        id: Option<String>,
    }
    let show = async |req: Request| {
        let parsed = req.params().parse::<Member>().unwrap().id;
        let typed = req.param::<String>("id").map_err(|it| it.status().as_u16());
        format!("{:?} {parsed:?} {typed:?}", req.params().get("id"))
    };
    let router =
        build(Group::new().mount("/orgs/{id}", build(Group::new().get("/members/{id?}", show))));
    assert_eq!(call(&router, "GET /orgs/1/members").await.text, "None None Err(400)");
    assert_eq!(call(&router, "GET /orgs/1/members/2").await.text, r#"Some("2") Some("2") Ok("2")"#);
}

/// Answers with all that a handler can learn. Only a nested route is given the prefix's values for a URL.
fn describing(is_nested: bool) -> impl tower_trie::Handler {
    async move |req: Request| -> Result<String, Rejection> {
        let (params, data) = (req.params(), req.data::<Outer>().ok());
        let parsed = params.parse::<std::collections::BTreeMap<String, String>>()?;
        assert!(parsed.iter().all(|(name, value)| params.get(name) == Some(value)));
        let values = || params.iter().filter(|it| is_nested || it.0 != "outer");
        let name = req.route().and_then(|it| it.name());
        let urls = name.map(|it| {
            (
                req.url(it, values().filter(|it| it.0 != "outer_tenant")).ok(),
                req.absolute_url("https", it, values()).ok(),
            )
        });
        let home = req.url("home", []).ok();
        Ok(format!("{name:?} {params:?} {data:?} {} {urls:?} {home:?}", req.original_uri()))
    }
}

fn inner_group(rng: &mut Rng, is_nested: bool) -> Group {
    let mut group = Group::new();
    for n in 0..rng.usize(1..5) {
        let pattern = format!(
            "/{}{}",
            pick(rng, &["a", "b", "{first_of_all}"]),
            random::pattern(rng, 2, false)
        );
        let method: Method = pick(rng, &METHODS).parse().unwrap();
        group =
            group.route(Route::new(method, pattern, describing(is_nested)).name(format!("r{n}")));
    }
    // A mount owns its prefix, as a group does that has a fallback.
    match rng.bool() {
        true => group.fallback(describing(is_nested)),
        false => group.fallback(async || Rejection::from(StatusCode::NOT_FOUND)),
    }
}

#[tokio::test]
async fn mount_and_nest_give_the_same_parameters_urls_and_responses() {
    let mut statuses = BTreeSet::new();
    for seed in seeds(scaled(300)) {
        let rng = &mut Rng::with_seed(seed);
        let (prefix, sent) =
            pick(rng, &[("/m", "/m"), ("/{outer}", "/x%20y"), ("/m/{outer:u64}/é", "/m/7/%C3%A9")]);
        let host = pick(rng, &[None, Some("x.test"), Some("{outer_tenant}.test")]);
        let (mode, has_format, runs_before) = (pick(rng, &MODES), rng.bool(), rng.bool());
        let builder = || Router::builder().trailing_slash(mode);
        let around = |inside: Group| {
            // Like compression, it goes by the body that it is given.
            let measuring = from_fn(async |req, next: Next| {
                let response = next.run(req).await;
                ([("measured", format!("{:?}", response.body().size_hint().exact()))], response)
            });
            let inside = host.into_iter().fold(inside, Group::host).data(Outer).layer(measuring);
            let root = Group::new().route(Route::get("/", echo).name("home")).merge(inside);
            builder().public_host("public.test").build(if has_format {
                root.format_errors(problem_json)
            } else {
                root
            })
        };
        let Ok(nested) = around(Group::new().nest(prefix, inner_group(&mut rng.clone(), true)))
        else {
            continue;
        };
        let passing = runs_before.then(|| from_fn(|req, next: Next| next.run(req)));
        let inner = passing.into_iter().fold(builder(), |builder, it| builder.before_routing(it));
        let inner = inner.build(inner_group(rng, false)).unwrap();
        let mounted = around(Group::new().mount(prefix, inner)).unwrap();

        for _ in 0..60 {
            let (method, path) = (pick(rng, &METHODS), random::path(rng));
            // No mount takes a path that goes on with a slash.
            if path.starts_with("//") || path.to_lowercase().starts_with("/%2f") {
                continue;
            }
            let target = format!("{sent}{path}{}", pick(rng, &["", "?q=1"]));
            let headers = [("host", "x.test:8080"), ("access-control-request-method", "GET")];
            let headers = &headers[..rng.usize(1..=2)];
            let [mut a, mut b] = [None, None];
            for (seen, router) in [(&mut a, &nested), (&mut b, &mounted)] {
                let mut reply =
                    send(router, request(&format!("{method} {target}"), headers, ())).await;
                let location = reply
                    .headers
                    .remove("location")
                    .map(|it| follow(&target, it.to_str().unwrap()));
                // The inner router's 400 passes the layers around the mount.
                if reply.status == 400 {
                    reply.headers.remove("measured");
                }
                statuses.insert(reply.status.as_u16());
                *seen = Some((reply.status, reply.headers, reply.text, location));
            }
            assert_eq!(a, b, "seed {seed}: {method} {target}");
        }
    }
    assert_eq!(Vec::from_iter(statuses), [200, 204, 308, 400, 404, 405]);
}

#[tokio::test]
async fn a_mounted_routers_public_host_is_not_replaced_by_the_clients() {
    let link = async |req: Request| req.absolute_url("https", "reset", [("token", 1)]).unwrap();
    let routes = Group::new().route(Route::get("/reset/{token}", link).name("reset"));
    let inner = Router::builder().public_host("example.com").build(routes).unwrap();
    let router = build(Group::new().merge(Group::new().host("{shop}.{tld}").mount("/", inner)));
    let reply = send(&router, request("GET /reset/1", &[("host", "other.test:81")], ())).await;
    assert_eq!(reply.text, "https://example.com/reset/1");
}
