//! The build refuses a handler whose needs no request could meet, and no other.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::num::NonZeroU8;
use std::sync::Arc;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer};
use tower_trie::typed::{Data, Path};
use tower_trie::{Group, Request, RequestExt, Route, Router};
use uuid::Uuid;

use crate::support::logs::Logs;
use crate::support::*;

struct Db;

async fn query(_: Data<Db>) {}

async fn take<T: DeserializeOwned + Send + 'static>(_: Path<T>) {}

fn error_of<T: DeserializeOwned + Send + 'static>(pattern: &str) -> String {
    build_error(Group::new().get(pattern, take::<T>))
}

#[test]
fn data_must_come_from_the_route_or_a_group_around_it() {
    let route = || Route::get("/q", query);
    build(Group::new().route(route().data(Db)));
    build(Group::new().nest("/a", Group::new().nest("/b", Group::new().route(route()))).data(Db));

    let line = line!() + 1;
    let beside =
        Group::new().merge(Group::new().data(Db)).nest("/a", Group::new().get("/q", query));
    let error = build_error(beside);
    assert_says(
        &error,
        &["1 problem:", "GET /a/q at", "`Data<Db>`", "`.data(..)`", "inherit_data::<Db>()"],
    );
    let said: u32 =
        error.split("needs.rs:").nth(1).unwrap().split(':').next().unwrap().parse().unwrap();
    assert!((line..line + 4).contains(&said), "{error}");
}

#[test]
fn an_arc_too_many_or_too_few_is_named() {
    assert_says(
        &build_error(Group::new().data(Arc::new(Db)).get("/", query)),
        &["they have `Arc<Db>`"],
    );
    let wrapped = || Route::get("/", async |_: Data<Arc<Db>>| {});
    assert_says(&build_error(Group::new().data(Db).route(wrapped())), &["they have `Db`"]);
    build(Group::new().data(Arc::new(Db)).route(wrapped()));
}

#[derive(Deserialize)]
#[expect(dead_code)]
struct Issue {
    owner: Uuid,
    repo: String,
    number: NonZeroU8,
}

#[test]
fn every_mistake_is_listed_with_what_to_write() {
    assert_says(
        &error_of::<Issue>("/{owner}/{repository}/{numbr}"),
        &[
            "2 problems",
            "`Path<Issue>`",
            "`repo` of `Issue`; the nearest is `repository`",
            "`number` of `Issue`; the nearest is `numbr`",
            "write `{number}`",
        ],
    );
    assert_says(&error_of::<Issue>("/"), &["3 problems"]);
    assert_says(&error_of::<u8>("/"), &["has no parameter"]);
    assert_says(&error_of::<u8>("/{a}/{b}"), &["`a`, `b`", "use a tuple or a struct"]);
    assert_says(&error_of::<(u8, u8)>("/{a}"), &["`a`", "it takes 2"]);
    let on_a_host = Group::new().host("{tenant}.test").get("/{id}", take::<u8>);
    assert_says(&build_error(on_a_host), &["`tenant`, `id`"]);
    let optional = Route::get(
        "/{a}/{b}",
        async |_: Option<Path<u8>>, _: Result<Data<Db>, tower_trie::Rejection>| {},
    );
    assert_says(&build_error(Group::new().route(optional).get("x", echo)), &["3 problems"]);
    let twice = Route::get("/", async |_: Request, _: Request| {});
    assert_says(&build_error(Group::new().route(twice)), &["takes the `Request` twice"]);
}

#[test]
fn a_faulty_prefix_or_host_is_not_blamed_on_the_handlers_under_it() {
    let under = || Group::new().get("/{b}", take::<(u8, u8)>);
    assert_says(&build_error(Group::new().nest("/{a", under())), &["1 problem:"]);
    assert_says(&build_error(under().host("{a.test")), &["1 problem:"]);
}

/// No sample is one.
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Code;

impl TryFrom<String> for Code {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, &'static str> {
        text.starts_with("c_").then_some(Self).ok_or("it is no code")
    }
}

/// Two parts of one value.
struct Span;

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?
            .contains("~")
            .then_some(Self)
            .ok_or(D::Error::missing_field("end"))
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Open,
    A,
}

/// Each parameter's name, and a value that every type below takes for it.
const PARAMS: [(&str, &str); 8] = [
    ("id", "7"),
    ("uuid", "67e55044-10b1-426f-9247-bb680e5fe0c8"),
    ("name", "7"),
    ("kind", "open"),
    ("ip", "192.0.2.7"),
    ("code", "c_1"),
    ("span", "1~2"),
    ("other", "7"),
];

struct Case {
    name: &'static str,
    typed: fn(&str) -> Route,
    plain: fn(&str) -> Route,
    /// Its needs can be learnt from samples.
    is_knowable: bool,
}

fn case<T: DeserializeOwned + Send + 'static>(is_knowable: bool) -> Case {
    Case {
        name: std::any::type_name::<T>(),
        typed: |pattern| Route::get(pattern, take::<T>),
        plain: |pattern| {
            Route::get(pattern, async |req: Request| req.params().parse::<T>().map(drop))
        },
        is_knowable,
    }
}

#[expect(dead_code)]
fn cases() -> Vec<Case> {
    #[derive(Deserialize)]
    struct Typed {
        uuid: Uuid,
        kind: Kind,
        ip: IpAddr,
        id: u8,
    }
    #[derive(Deserialize)]
    struct Lenient {
        id: Option<u8>,
        #[serde(default)]
        name: String,
        #[serde(skip)]
        skipped: u8,
        #[serde(default = "Uuid::nil")]
        uuid: Uuid,
    }
    #[derive(Deserialize)]
    #[serde(rename_all = "UPPERCASE")]
    struct Renamed {
        #[serde(alias = "id")]
        number: u8,
        #[serde(rename = "uuid")]
        key: Uuid,
    }
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Strict {
        id: u8,
        name: Option<String>,
    }
    #[derive(Deserialize)]
    struct Name {
        name: String,
    }
    #[derive(Deserialize)]
    struct Flat {
        id: u8,
        #[serde(flatten)]
        rest: Name,
    }
    #[derive(Deserialize)]
    struct Coded {
        #[serde(alias = "code")]
        key: Code,
        span: Option<Span>,
        name: String,
    }
    #[derive(Deserialize)]
    #[serde(tag = "kind", rename_all = "lowercase")]
    enum Tagged {
        A { absent: String },
        Open { name: String },
    }
    #[derive(Deserialize)]
    #[serde(tag = "kind", content = "absent", rename_all = "lowercase")]
    enum Adjacent {
        A(String),
        Open,
    }
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Either {
        Named { name: String },
        Kinded { kind: String },
    }
    #[derive(Deserialize)]
    struct Wrapped(Renamed);
    #[derive(Deserialize)]
    struct Id(String);
    #[derive(Deserialize)]
    struct Pair(String, String);

    let knowable = [
        case::<Typed>,
        case::<Lenient>,
        case::<Renamed>,
        case::<Strict>,
        case::<Flat>,
        case::<Wrapped>,
        case::<Id>,
        case::<Pair>,
        case::<String>,
        case::<Option<String>>,
        case::<(String,)>,
        case::<(String, String, String)>,
        case::<[String; 2]>,
        case::<Vec<String>>,
        case::<()>,
        case::<Vec<(String, String)>>,
        case::<HashMap<String, String>>,
        case::<Box<Name>>,
        case::<BTreeMap<String, serde_json::Value>>,
        case::<serde_json::Value>,
    ];
    let others = [case::<Coded>, case::<Tagged>, case::<Adjacent>, case::<Either>, case::<Span>];
    knowable.map(|it| it(true)).into_iter().chain(others.map(|it| it(false))).collect()
}

#[tokio::test]
async fn a_path_builds_if_it_would_work_and_is_rejected_if_it_would_be_a_500() {
    let (mut random, cases) = (fastrand::Rng::with_seed(1), cases());
    let mut counts = BTreeMap::<_, usize>::new();
    for _ in 0..scaled(150) {
        let mut params = PARAMS;
        random.shuffle(&mut params);
        let count = [0, 1, 1, 2, 3, 5, 7, 8][random.usize(..8)];
        let (on_host, in_path) =
            params[..count].split_at(usize::from(count > 0 && params[0].1 == "7"));
        let (in_prefix, own) = in_path.split_at(random.usize(..=in_path.len()));
        let written =
            |it: &[(&str, &str)]| String::from_iter(it.iter().map(|it| format!("/{{{}}}", it.0)));
        let pattern = format!("/x{}", written(own));
        let host = on_host.first().map_or("7.test".into(), |it| format!("{{{}}}.test", it.0));
        let values =
            |it: &[(&str, &str)]| String::from_iter(it.iter().map(|it| format!("/{}", it.1)));
        let line = format!("GET http://7.test{}/x{}", values(in_prefix), values(own));
        let is_mounted = random.bool();
        let place = |route: Route| {
            let (outer, inner) = (Group::new().host(&host), Group::new().route(route));
            let promised = on_host.iter().chain(in_prefix).map(|it| it.0);
            Router::new(match is_mounted {
                true => outer.mount(
                    written(in_prefix),
                    Router::builder().inherit_params(promised).build(inner)?,
                ),
                false => outer.nest(written(in_prefix), inner),
            })
        };
        for Case { name, typed, plain, is_knowable } in &cases {
            let status = call(&place(plain(&pattern)).unwrap(), &line).await.status.as_u16();
            let built = place(typed(&pattern));
            *counts.entry((status, built.is_ok())).or_default() += 1;
            match built {
                Ok(router) => {
                    assert!(status != 500 || !is_knowable, "{name} built for {line}");
                    assert_eq!(call(&router, &line).await.status, status, "{name} for {line}");
                }
                Err(error) => assert_ne!(status, 200, "{name} for {line}: {error}"),
            }
        }
    }
    assert!(
        counts[&(200, true)] > scaled(1000) && counts[&(500, false)] > scaled(1000),
        "{counts:?}"
    );
}

#[tokio::test]
async fn a_type_that_rejects_a_text_that_it_has_read_is_a_400_that_names_the_parameter() {
    let router = build(Group::new().get("/{code}/{span}", take::<(Code, Span)>));
    assert_eq!(call(&router, "GET /c_1/1~2").await.status, 200);
    assert_eq!(
        call(&router, "GET /x/1~2").await.pair(),
        (400, "bad path parameter `code`: it is no code\n")
    );
    assert_eq!(
        call(&router, "GET /c_1/1").await.pair(),
        (400, "bad path parameter `span`: there is no `end`\n")
    );
}

#[cfg(feature = "full")]
#[test]
fn a_constraint_that_no_sample_passes_hides_only_its_own_field() {
    assert_says(
        &error_of::<Issue>("/{owner}/{rep:r_[a-z]+}/{number}"),
        &["1 problem:", "the nearest is `rep`"],
    );
    assert_says(&error_of::<u8>("/{a:r_[a-z]+}/{b:r_[a-z]+}"), &["use a tuple or a struct"]);
    build(Group::new().get("/{owner}/{repo:r_[a-z]+}/{number}", take::<Issue>));
}

#[tokio::test]
async fn a_type_that_panics_at_a_sample_builds() {
    struct Hex;
    impl<'de> Deserialize<'de> for Hex {
        fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
            assert!(String::deserialize(from)?.starts_with("0x"));
            Ok(Self)
        }
    }
    assert_eq!(call(&build(Group::new().get("/{n}", take::<Hex>)), "GET /0x1").await.status, 200);
}

#[tokio::test]
async fn a_router_declares_what_it_inherits_and_each_mount_of_it_is_checked() {
    let members = || {
        Group::new().get("/{id}", async |_: Data<Db>, Path((org, id)): Path<(String, u8)>| {
            format!("{org} {id}")
        })
    };
    assert_says(&build_error(members()), &["2 problems"]);
    let inheriting = || Router::builder().inherit_data::<Db>().inherit_params(["org"]);
    let inner = inheriting().build(members()).unwrap();

    let outer = build(Group::new().data(Db).mount("/{org}", inner.clone()));
    assert_eq!(call(&outer, "GET /o/7").await.pair(), (200, "o 7"));
    let middle = inheriting().build(Group::new().mount("/m", inner.clone())).unwrap();
    let outer = build(Group::new().data(Db).mount("/{org}", middle.clone()));
    assert_eq!(call(&outer, "GET /o/m/7").await.pair(), (200, "o 7"));

    for router in [inner.clone(), middle] {
        assert_says(
            &build_error(Group::new().mount("/orgs", router)),
            &[
                "2 problems",
                "MOUNT /orgs at",
                "the handler of its GET /{id} at",
                "`Data<Db>`",
                "it takes 2",
            ],
        );
    }
    let logs = Logs::capture();
    assert_eq!(call(&inner, "GET /7").await.status, 500);
    assert_says(&logs.take(), &["needs.rs:", "::Db`"]);
}

#[test]
fn a_mount_that_adds_a_parameter_is_rejected_where_that_spoils_a_count() {
    let inner = build(Group::new().data(Db).get("/{id}", async |_: Data<Db>, _: Path<u8>| {}));
    build(Group::new().mount("/m", inner.clone()));
    assert_says(&build_error(Group::new().mount("/{org}", inner)), &["1 problem:", "`org`, `id`"]);
}

#[test]
fn a_type_that_always_wants_one_more_field_ends_router_new() {
    struct Greedy;
    impl<'de> serde::de::Visitor<'de> for Greedy {
        type Value = Self;

        fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("more")
        }

        fn visit_map<A: serde::de::MapAccess<'de>>(self, map: A) -> Result<Self, A::Error> {
            let given = HashMap::<String, String>::deserialize(
                serde::de::value::MapAccessDeserializer::new(map),
            )?;
            let mut names = (0..).map(|n| n.to_string());
            Err(A::Error::missing_field(names.find(|it| !given.contains_key(it)).unwrap().leak()))
        }
    }
    impl<'de> Deserialize<'de> for Greedy {
        fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
            from.deserialize_map(Self)
        }
    }
    assert_says(&error_of::<Greedy>("/{a}"), &["16 problems"]);
}
