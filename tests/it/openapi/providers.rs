//! A `described` provider describes each route that it covers.

use http::StatusCode;
use serde_json::{Value, json};
use tower_trie::middleware::{Next, around, provide};
use tower_trie::openapi::{
    DescribeArgument, DescribeResponse, Doc, Info, Security, described, document,
};
use tower_trie::typed::{FromRequest, Provided};
use tower_trie::{Group, IntoResponse, Rejection, Request, Response, Route};

use crate::support::described::*;
use crate::support::logs::Logs;
use crate::support::*;

struct Token;

impl FromRequest for Token {
    type Needs = ();
    type Rejection = StatusCode;

    async fn from_request((): (), req: &mut Request) -> Result<Self, StatusCode> {
        req.headers().get("authorization").map(|_| Self).ok_or(StatusCode::UNAUTHORIZED)
    }
}

impl DescribeArgument for Token {
    fn describe() -> Doc {
        let missing = Rejection::new(StatusCode::UNAUTHORIZED, "send a token");
        Doc::new().security("token", Security::bearer()).rejection(missing)
    }
}

struct Banned;

impl IntoResponse for Banned {
    fn into_response(self) -> Response {
        StatusCode::FORBIDDEN.into_response()
    }
}

impl DescribeResponse for Banned {
    fn describe() -> Doc {
        Doc::new().rejection(Rejection::new(StatusCode::FORBIDDEN, "you are banned"))
    }
}

/// Implements neither `IntoResponse` nor `DescribeResponse`.
#[derive(Clone)]
struct User;

async fn login(_: Token) -> Result<User, Banned> {
    Ok(User)
}

/// Returns the security and the statuses of `GET path`.
fn summary<'a>(document: &'a Value, path: &str) -> (&'a Value, Vec<&'a str>) {
    let operation = &document["paths"][path]["get"];
    (&operation["security"], keys(&operation["responses"]))
}

#[tokio::test]
async fn its_security_and_errors_go_to_the_routes_that_it_covers_and_to_no_other() {
    let app = Group::new()
        .layer_named("auth", provide(described(login)))
        .get("/me", described(async |_: Provided<User>| "me"))
        .get("/plain", says(""))
        .route(Route::get("/open", described(async || "open")).without_layer("auth"));
    let (document, token) = (document_of(app.clone()), json!([{ "token": [] }]));
    assert_eq!(summary(&document, "/me"), (&token, vec!["200", "401", "403"]));
    assert_eq!(summary(&document, "/plain"), (&token, vec!["401", "403", "default"]));
    assert_eq!(summary(&document, "/open"), (&Value::Null, vec!["200"]));

    let router = build(app);
    assert_eq!(call(&router, "GET /me").await.status, 401);
    assert_eq!(send(&router, request("GET /me", &[("authorization", "a")], ())).await.text, "me");
    assert_says(&router.routes().to_string(), &["auth: provide(login)"]);
}

#[test]
fn it_describes_from_layer_each_and_from_around() {
    let wrap = async |_: Token, req: Request, next: Next| Ok::<_, Banned>(next.run(req).await);
    let routes = || Group::new().get("/", described(async || ""));
    for app in [
        routes().layer_each(|_| provide(described(login))),
        routes().layer(around(described(wrap))),
    ] {
        assert_eq!(summary(&document_of(app), "/").1, ["200", "401", "403"]);
    }
}

#[tokio::test]
async fn it_describes_the_routes_of_a_router_that_it_covers_as_a_mount() {
    let inner = Group::new()
        .get("/me", described(async || ""))
        .route(document("/doc", Info::new("T", "1")));
    let router = build(Group::new().layer(provide(described(login))).mount("/v1", build(inner)));
    let reply = send(&router, request("GET /v1/doc", &[("authorization", "a")], ())).await;
    assert_eq!(
        summary(&serde_json::from_slice(&reply.bytes).unwrap(), "/me").1,
        ["200", "401", "403"]
    );
}

#[test]
fn its_error_type_can_state_an_optional_login_which_lifts_no_outer_requirement() {
    struct WrongToken;

    impl IntoResponse for WrongToken {
        fn into_response(self) -> Response {
            StatusCode::UNAUTHORIZED.into_response()
        }
    }

    impl DescribeResponse for WrongToken {
        fn describe() -> Doc {
            Doc::new().optional_security("token", Security::bearer())
        }
    }

    let optional = provide(described(async || Ok::<_, WrongToken>(())));
    let inner = Group::new().layer(optional).get("/", described(async || ""));
    assert_eq!(summary(&document_of(inner.clone()), "/").0, &json!([{ "token": [] }, {}]));
    let outer = Group::new().layer(provide(described(login))).merge(inner);
    assert_eq!(summary(&document_of(outer), "/").0, &json!([{ "token": [] }]));
}

#[test]
fn a_plain_handler_is_not_warned_about_an_argument_that_its_provider_describes() {
    let signed = provide(described(async |_: String| Ok::<_, Banned>(())));
    let (app, logs) = (Group::new().post("/", async |_: String| {}), Logs::capture());
    let warnings_of = |app| {
        build(app).openapi(Info::new("T", "1"));
        logs.take()
    };
    assert_says(&warnings_of(app.clone()), &["missing from the document"]);
    assert_eq!(warnings_of(app.layer(signed)), "");
}
