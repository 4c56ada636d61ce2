//! What a handler's arguments hold, and how they refuse.

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode, Uri};
use serde::Deserialize;
use tower_trie::middleware::before;
use tower_trie::typed::*;
use tower_trie::{
    BodyLimit, Group, IntoResponse, Json, PeerAddr, Rejection, Request, RequestExt, Response,
    Route, Router, Shutdown, problem_json,
};

use crate::support::logs::Logs;
use crate::support::*;

const JSON: (&str, &str) = ("content-type", "application/json");
const FORM: (&str, &str) = ("content-type", "application/x-www-form-urlencoded");
const ADA: (&str, &str) = ("authorization", "ada");

#[derive(Debug, Deserialize)]
struct Count {
    n: u8,
}

struct Users(&'static [&'static str]);

#[derive(Debug)]
struct User(String);

impl FromRequest for User {
    type Needs = (Data<Users>, HeaderMap);
    type Rejection = Response;

    async fn from_request(
        (users, headers): Self::Needs,
        _: &mut Request,
    ) -> Result<Self, Response> {
        tokio::task::yield_now().await;
        let name = headers.get("authorization").and_then(|it| it.to_str().ok());
        let refusal = || {
            let rejection = Rejection::from(StatusCode::UNAUTHORIZED);
            ([("www-authenticate", "Bearer")], rejection).into_response()
        };
        name.filter(|it| users.0.0.contains(it)).map(|it| Self(it.into())).ok_or_else(refusal)
    }
}

impl OptionalFromRequest for User {
    type Needs = Result<User, Response>;
    type Rejection = Response;

    async fn from_request(user: Self::Needs, req: &mut Request) -> Result<Option<Self>, Response> {
        req.headers().contains_key("authorization").then_some(user).transpose()
    }
}

fn serving(route: Route) -> Router {
    build(Group::new().data(Users(&["ada"])).data(7_u8).route(route))
}

fn in_pieces(text: &str) -> tower_trie::Body {
    chunks(Vec::from_iter(text.bytes().map(|it| vec![it])))
}

#[tokio::test]
async fn twelve_arguments_hold_the_same_in_any_order() {
    macro_rules! in_order {
        ($($name:ident)*) => {
            Route::post("/n/{id}", async |$($name: in_order!(@$name)),*| {
                let mut all = vec![$((stringify!($name), in_order!(@$name $name))),*];
                all.sort();
                Vec::from_iter(all.into_iter().map(|it| it.1)).join(" ")
            })
        };
        (@json) => { Json<Count> }; (@json $it:ident) => { $it.n.to_string() };
        (@bytes) => { Bytes }; (@bytes $it:ident) => { $it.len().to_string() };
        (@text) => { String }; (@text $it:ident) => { $it };
        (@path) => { Path<u64> }; (@path $it:ident) => { $it.to_string() };
        (@query) => { Query<Count> }; (@query $it:ident) => { $it.n.to_string() };
        (@data) => { Data<u8> }; (@data $it:ident) => { $it.to_string() };
        (@user) => { User }; (@user $it:ident) => { $it.0 };
        (@headers) => { HeaderMap }; (@headers $it:ident) => { $it.len().to_string() };
        (@method) => { Method }; (@method $it:ident) => { $it.to_string() };
        (@uri) => { Uri }; (@uri $it:ident) => { $it.to_string() };
        (@stop) => { Shutdown }; (@stop $it:ident) => { format!("{:?}", $it).contains("false").to_string() };
        (@whole) => { Request }; (@whole $it:ident) => {{
            let mut req = $it;
            format!("{}/{}/{}", req.headers().len(), req.param::<u8>("id").unwrap(), req.bytes().await.unwrap().len())
        }};
    }
    for route in [
        in_order!(json bytes text path query data user headers method uri stop whole),
        in_order!(whole stop uri method headers user data query path text bytes json),
        in_order!(headers text whole json uri data bytes user stop path method query),
    ] {
        let router = serving(route);
        for body in [r#"{"n":1}"#.into(), in_pieces(r#"{"n":1}"#)] {
            let reply = send(&router, request("POST /n/5?n=3", &[JSON, ADA], body)).await;
            assert_eq!(reply.pair(), (200, r#"7 7 2 1 POST 5 3 true {"n":1} /n/5?n=3 ada 2/5/7"#));
        }
    }
}

#[tokio::test]
async fn headers_that_are_taken_are_first_seen_by_every_other_argument() {
    for route in [
        Route::post("/", async |all: HeaderMap, Json(it): Json<Count>, user: User| {
            format!("{} {} {}", all.len(), it.n, user.0)
        }),
        Route::post("/", async |a: HeaderMap, b: HeaderMap, user: User| {
            format!("{} {} {}", a.len(), b.len() - 1, user.0)
        }),
    ] {
        let reply = send(&serving(route), request("POST /", &[JSON, ADA], r#"{"n":1}"#)).await;
        assert_eq!(reply.pair(), (200, "2 1 ada"));
    }
}

#[tokio::test]
async fn each_function_makes_an_ordinary_route() {
    async fn name(method: Method, req: Request) -> String {
        format!("{method} {}", req.url("one", [("id", 7)]).unwrap())
    }
    let routes = [
        Route::get("/{id}", name).name("one"),
        Route::post("/{id}", name),
        Route::put("/{id}", name),
        Route::patch("/{id}", name),
    ];
    let group = routes.into_iter().fold(Group::new(), Group::route).delete("/{id}", name);
    let router = build(
        group
            .route(Route::on([Method::TRACE, Method::OPTIONS], "/{id}", name))
            .get("/", async || "none"),
    );
    for method in ["GET", "POST", "PUT", "PATCH", "DELETE", "TRACE", "OPTIONS"] {
        assert_eq!(call(&router, &format!("{method} /1")).await.text, format!("{method} /7"));
    }
    assert_eq!(call(&router, "GET /").await.text, "none");
    let found = router.lookup(&Method::GET, "/1").unwrap();
    assert!(found.route().handler().ends_with("::name"), "{}", found.route().handler());
    assert!(found.route().location().file().ends_with("arguments.rs"));
}

#[tokio::test]
async fn an_argument_rejects_as_the_matching_request_method_does() {
    type Shown = Result<String, Rejection>;
    let pairs = [
        (
            Route::post("/{n}", async |it: Path<Count>| format!("{:?}", it.0)),
            Route::post("/{n}", async |req: Request| -> Shown {
                Ok(format!("{:?}", req.params().parse::<Count>()?))
            }),
        ),
        (
            Route::post("/{n}", async |it: Query<Count>| format!("{:?}", it.0)),
            Route::post("/{n}", async |req: Request| -> Shown {
                Ok(format!("{:?}", req.query::<Count>()?))
            }),
        ),
        (
            Route::post("/{n}", async |it: Json<Count>| format!("{:?}", it.0)),
            Route::post("/{n}", async |mut req: Request| -> Shown {
                Ok(format!("{:?}", req.json::<Count>().await?))
            }),
        ),
        (
            Route::post("/{n}", async |it: Form<Count>| format!("{:?}", it.0)),
            Route::post("/{n}", async |mut req: Request| -> Shown {
                Ok(format!("{:?}", req.form::<Count>().await?))
            }),
        ),
        (
            Route::post("/{n}", async |it: Bytes| format!("{it:?}")),
            Route::post("/{n}", async |mut req: Request| -> Shown {
                Ok(format!("{:?}", req.bytes().await?))
            }),
        ),
    ];
    let mut statuses = std::collections::BTreeSet::new();
    for pair in pairs {
        let [typed, plain] = <[_; 2]>::from(pair).map(|it| {
            build(Group::new().format_errors(problem_json).data(BodyLimit(20)).route(it))
        });
        for target in ["POST /1?n=2", "POST /x", "POST /300?n=x&n=1"] {
            for media in [JSON, FORM, ("content-type", "Application/JSON; charset=UTF-8"), ADA] {
                for body in [
                    "",
                    "n=4",
                    "n=",
                    r#"{"n":4}"#,
                    "\u{FEFF}{\"n\":4}",
                    r#"{"n":"#,
                    &"n".repeat(21),
                ] {
                    let ask = || request(target, &[media], in_pieces(body));
                    let (got, wanted) = (send(&typed, ask()).await, send(&plain, ask()).await);
                    assert_eq!((got.pair(), &got.headers), (wanted.pair(), &wanted.headers));
                    statuses.insert(got.status.as_u16());
                }
            }
        }
    }
    assert_eq!(Vec::from_iter(statuses), [200, 400, 413, 415]);
}

#[tokio::test]
async fn text_is_utf_8_within_the_limit() {
    let router = serving(Route::post("/", async |text: String| text).data(BodyLimit(4)));
    assert_eq!(send(&router, request("POST /", &[], "é")).await.pair(), (200, "é"));
    let broken = send(&router, request("POST /", &[], vec![b'a', 0xE9])).await;
    assert_eq!(broken.pair(), (400, "bad text: byte 1 is not UTF-8\n"));
    assert_eq!(send(&router, request("POST /", &[], "abcde")).await.status, 413);
}

#[tokio::test]
async fn the_leftmost_rejection_is_sent_and_the_handler_does_not_run() {
    let router = build(
        Group::new()
            .data(Users(&["ada"]))
            .format_errors(problem_json)
            .post("/login-first", async |_: User, _: Json<Count>| "ran")
            .post("/body-first", async |_: Json<Count>, _: User| "ran"),
    );
    let reply = send(&router, request("POST /login-first", &[JSON], "{")).await;
    assert_eq!((reply.status.as_u16(), reply.header("www-authenticate")), (401, Some("Bearer")));
    assert_eq!(reply.header("content-type"), Some("application/problem+json"));
    assert_eq!(send(&router, request("POST /body-first", &[JSON], "{")).await.status, 400);
}

#[tokio::test]
async fn an_option_is_none_for_what_is_left_out_and_still_rejects_what_is_bad() {
    #[derive(Debug, Deserialize)]
    struct Aliased {
        #[serde(alias = "id")]
        _number: u8,
    }
    macro_rules! shown {
        ($pattern:literal, $type:ty) => {
            Route::post($pattern, async |it: Option<$type>| it.is_some().to_string())
        };
    }
    let routes = [
        shown!("/user", User),
        shown!("/query", Query<Count>),
        shown!("/json", Json<Count>),
        shown!("/form", Form<Count>),
        shown!("/none", Path<u8>),
        shown!("/one/{id?}", Path<u8>),
        shown!("/two/{org}/{id?}", Path<(String, u8)>),
        shown!("/named/{org}/{n?}", Path<Count>),
        shown!("/unused/{n}/{id?}", Path<Count>),
        shown!("/aliased/{id?}", Path<Aliased>),
        shown!("/data", Data<Users>),
        shown!("/no-data", Data<u16>),
        shown!("/extension", Extension<u16>),
        shown!("/client", ClientIp),
        shown!("/peer", PeerAddr),
    ];
    let router = build(routes.into_iter().fold(Group::new().data(Users(&["ada"])), Group::route));
    let other = ("accept", "*/*");
    for (target, header, body, expected) in [
        ("/user", other, "", "false"),
        ("/user", ADA, "", "true"),
        ("/user", ("authorization", "eve"), "", "401"),
        ("/query", other, "", "false"),
        ("/query?", other, "", "false"),
        ("/query?n=1", other, "", "true"),
        ("/query?n=x", other, "", "400"),
        ("/json", other, "", "false"),
        ("/json", JSON, "", "false"),
        ("/json", JSON, r#"{"n":1}"#, "true"),
        ("/json", JSON, "{", "400"),
        ("/json", other, r#"{"n":1}"#, "415"),
        ("/form", FORM, "", "false"),
        ("/form", FORM, "n=1", "true"),
        ("/form", FORM, "n=x", "400"),
        ("/none", other, "", "false"),
        ("/one", other, "", "false"),
        ("/one/1", other, "", "true"),
        ("/one/x", other, "", "400"),
        ("/two/a", other, "", "false"),
        ("/two/a/1", other, "", "true"),
        ("/named/a", other, "", "false"),
        ("/named/a/1", other, "", "true"),
        ("/unused/1", other, "", "true"),
        ("/aliased", other, "", "false"),
        ("/aliased/1", other, "", "true"),
        ("/data", other, "", "true"),
        ("/no-data", other, "", "false"),
        ("/extension", other, "", "false"),
        ("/client", other, "", "false"),
        ("/peer", other, "", "false"),
    ] {
        let reply =
            send(&router, request(&format!("POST {target}"), &[header], in_pieces(body))).await;
        let got = if reply.status == 200 { &reply.text } else { reply.status.as_str() };
        assert_eq!(got, expected, "{target} {header:?} {body}");
    }
}

#[tokio::test]
async fn a_result_hands_the_rejection_to_the_handler() {
    let router = serving(Route::post(
        "/",
        async |user: Result<User, Response>, it: Result<Json<Count>, Rejection>| {
            format!("{} {:?}", user.is_ok(), it.map(|it| it.n).map_err(|it| it.status().as_u16()))
        },
    ));
    assert_eq!(
        send(&router, request("POST /", &[JSON, ADA], r#"{"n":1}"#)).await.text,
        "true Ok(1)"
    );
    assert_eq!(call(&router, "POST /").await.text, "false Err(415)");
}

#[tokio::test]
async fn a_parameter_becomes_its_model_or_a_404_through_other_arguments() {
    #[derive(Deserialize)]
    struct NoteId {
        note: usize,
    }
    struct OwnNote(&'static str);
    impl FromRequest for OwnNote {
        type Needs = (User, Data<Vec<&'static str>>, Path<NoteId>);
        type Rejection = Rejection;

        async fn from_request(
            (_, notes, id): Self::Needs,
            _: &mut Request,
        ) -> Result<Self, Rejection> {
            Ok(Self(notes.get(id.note).ok_or(StatusCode::NOT_FOUND)?))
        }
    }
    let router =
        serving(Route::get("/{org}/{note}", async |note: OwnNote| note.0).data(vec!["first"]));
    let ask = async |line, header| send(&router, request(line, &[header], ())).await;
    assert_eq!(ask("GET /o/0", ADA).await.pair(), (200, "first"));
    assert_eq!(ask("GET /o/1", ADA).await.status, 404);
    assert_eq!(ask("GET /o/x", ADA).await.status, 400);
    assert_eq!(ask("GET /o/0", JSON).await.status, 401);

    let error = build_error(
        Group::new()
            .get("/{not}", async |note: Option<User>, _: OwnNote| note.is_some().to_string()),
    );
    for part in [
        "3 problems",
        "takes `Option<User>`",
        "takes `OwnNote`",
        "::Users`",
        "Vec<&str>`",
        "field `note`",
    ] {
        assert!(error.contains(part), "{part}: {error}");
    }
}

#[tokio::test]
async fn what_a_layer_or_the_server_should_have_given_is_a_logged_500_without_it() {
    let give = before(async |mut req: Request| {
        req.extensions_mut().insert(5_u16);
        req.extensions_mut().insert(PeerAddr(SocketAddr::from(([192, 0, 2, 1], 80))));
        Ok::<_, Response>(req)
    });
    let routes = Group::new()
        .get("/extension", async |Extension(it): Extension<u16>| it.to_string())
        .get("/client", async |ClientIp(it)| it.to_string())
        .get("/peer", async |PeerAddr(it)| it.to_string())
        .get(
            "/all",
            async |a: Option<Extension<u16>>, b: Option<ClientIp>, c: Option<PeerAddr>| {
                format!("{:?}", [a.is_some(), b.is_some(), c.is_some()])
            },
        );
    let (with, without) = (build(routes.clone().layer(give)), build(routes));
    assert_eq!(call(&with, "GET /all").await.text, "[true, true, true]");
    assert_eq!(call(&without, "GET /all").await.text, "[false, false, false]");
    let logs = Logs::capture();
    for (line, value, said) in [
        ("GET /extension", "5", "takes `Extension<u16>`"),
        ("GET /client", "192.0.2.1", "put a `PeerAddr`"),
        ("GET /peer", "192.0.2.1:80", "put a `PeerAddr`"),
    ] {
        assert_eq!(call(&with, line).await.pair(), (200, value));
        assert_eq!(call(&without, line).await.pair(), (500, ""));
        let log = logs.take();
        assert!(
            log.contains("ERROR") && log.contains(said) && log.contains("arguments.rs"),
            "{log}"
        );
    }
}

#[tokio::test]
async fn the_500_for_missing_data_says_if_only_an_arc_differs() {
    let router = build(
        Group::new()
            .data(Arc::new(1_u8))
            .data(1_u16)
            .get("/bare", async |req: Request| req.data::<u8>().map(drop))
            .get("/arc", async |req: Request| req.shared::<Arc<u16>>().map(drop))
            .get("/other", async |req: Request| req.data::<u32>().map(drop)),
    );
    let logs = Logs::capture();
    for (line, hint) in
        [("GET /bare", Some("`Arc<u8>`")), ("GET /arc", Some("`u16`")), ("GET /other", None)]
    {
        assert_eq!(call(&router, line).await.status, 500);
        let log = logs.take();
        let said = log.split_once("they have ").and_then(|it| it.1.split(',').next());
        assert_eq!(said, hint, "{log}");
    }
}
