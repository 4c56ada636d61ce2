//! `Headers<T>` and `Cookies<T>`: which names and values they take, how they fail, and how they are described.

use std::collections::HashMap;
use std::fmt::Debug;

use http::HeaderValue;
use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use tower_trie::openapi::described;
use tower_trie::typed::{Cookies, FromRequest, Headers, Query};
use tower_trie::{Group, Rejection, RejectionKind, Request, Route};

use crate::support::described::{keys, operation_of, parameter};
use crate::support::{build, build_error, request, send};

async fn extract<A>(lines: &[(&'static str, &[u8])]) -> Result<A, Rejection>
where
    A: FromRequest<Needs = (), Rejection = Rejection>,
{
    let mut req = request("GET /", &[], ());
    for (name, value) in lines {
        req.headers_mut().append(*name, HeaderValue::from_bytes(value).unwrap());
    }
    A::extract(&mut req).await
}

async fn cookies<T: DeserializeOwned + Send + 'static>(lines: &[&[u8]]) -> Result<T, Rejection> {
    let lines = Vec::from_iter(lines.iter().map(|line| ("cookie", *line)));
    extract(&lines).await.map(|Cookies(value)| value)
}

#[derive(Debug, PartialEq, Deserialize, JsonSchema)]
struct Client {
    /// The key from the dashboard.
    x_api_key: String,
    #[serde(rename = "X-Retry-Count", alias = "x_retry_count")]
    retries: Option<u8>,
    #[serde(default)]
    x_tags: Vec<String>,
}

#[derive(Debug, PartialEq, Deserialize)]
struct One<T> {
    value: T,
}

#[derive(Debug, PartialEq, Deserialize)]
enum Theme {
    Dark,
}

#[tokio::test]
async fn a_header_matches_its_field_in_any_case_and_others_are_skipped() {
    let router = build(
        Group::new().get("/", async |Headers(client): Headers<Client>| format!("{client:?}")),
    );
    let mut req = request("GET /", &[("X-API-Key", "k\u{e9}y"), ("x-retry-count", "3")], ());
    req.headers_mut().insert("x-other", HeaderValue::from_bytes(b"\xFF\xFE").unwrap());
    let expected = Client { x_api_key: "k\u{e9}y".into(), retries: Some(3), x_tags: vec![] };
    assert_eq!(send(&router, req).await.pair(), (200, &*format!("{expected:?}")));

    // A proxy that strips `X-Api-Key` would let this spelling through, so it must not count.
    let reply = send(&router, request("GET /", &[("x_api_key", "forged")], ())).await;
    assert_eq!(reply.pair(), (400, "the header `x-api-key` is missing\n"));
}

#[tokio::test]
async fn a_strict_struct_skips_other_headers_and_cookies_too() {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Strict {
        value: u8,
    }
    let Headers(Strict { value }) = extract(&[("host", b"a"), ("value", b"1")]).await.unwrap();
    assert_eq!((value, cookies::<Strict>(&[b"a=b; value=2"]).await.unwrap().value), (1, 2));
}

#[tokio::test]
async fn a_single_value_is_read_as_in_a_query() {
    async fn compare<T: DeserializeOwned + PartialEq + Debug + Send + 'static>() {
        let texts = [
            "", "0", "7", "+7", "-1", "300", "1.5", "NaN", "on", "No", "Dark", "a b", "a,b", "a+b",
            "::1",
        ];
        for text in texts {
            let encoded: String = url::form_urlencoded::byte_serialize(text.as_bytes()).collect();
            let mut req: Request = request(&format!("GET /?value={encoded}"), &[], ());
            let expected = Query::<One<T>>::extract(&mut req).await.ok().map(|query| query.0);
            let header = extract(&[("value", text.as_bytes())]).await.ok().map(|Headers(one)| one);
            assert_eq!(header, expected, "header {text:?}");
            assert_eq!(
                cookies(&[format!("value={text}").as_bytes()]).await.ok(),
                expected,
                "cookie {text:?}"
            );
        }
    }
    compare::<u8>().await;
    compare::<f64>().await;
    compare::<bool>().await;
    compare::<String>().await;
    compare::<Theme>().await;
    compare::<Option<i32>>().await;
    compare::<Option<String>>().await;
    compare::<Option<std::net::IpAddr>>().await;
}

#[tokio::test]
async fn a_list_takes_all_lines_and_splits_at_commas() {
    let lines = [("value", &b"a, b,,"[..]), ("other", b"x"), ("value", br#"W/"c,d" , e"#)];
    let Headers(One::<Vec<String>> { value }) = extract(&lines).await.unwrap();
    assert_eq!(value, ["a", "b", r#"W/"c,d""#, "e"]);
    let Headers(One::<Vec<String>> { value }) = extract(&[("value", br#""c,d""#)]).await.unwrap();
    assert_eq!(value, [r#""c,d""#]);
    let Headers(One::<Option<Vec<u8>>> { value }) =
        extract(&[("value", b"1,2"), ("value", b"3")]).await.unwrap();
    assert_eq!(value, Some(vec![1, 2, 3]));
    // A list with no items is absent, as in a query.
    let empty = extract::<Headers<One<Vec<String>>>>(&[("value", b" , ")]).await;
    assert_eq!(empty.unwrap_err().cause(), "the header `value` is missing");
    assert_eq!(cookies::<One<Vec<u8>>>(&[b"value=1,2; value=3"]).await.unwrap().value, [1, 2]);
}

#[tokio::test]
async fn a_bad_value_is_a_400_that_names_it_and_never_repeats_it() {
    async fn check<T: DeserializeOwned + Debug + Send + 'static>(secret: &[u8]) {
        let header = extract::<Headers<One<T>>>(&[("value", secret)]).await.unwrap_err();
        let cookie = cookies::<One<T>>(&[&[b"value=", secret].concat()]).await.unwrap_err();
        for (rejection, kind) in [(header, RejectionKind::Header), (cookie, RejectionKind::Cookie)]
        {
            assert_eq!(
                (rejection.status().as_u16(), rejection.kind(), rejection.field()),
                (400, kind, Some("value"))
            );
            assert_eq!(rejection.cause(), format!("the {kind} `value` has an invalid value"));
        }
    }
    check::<u8>(b"hunter2").await;
    check::<bool>(b"hunter2").await;
    check::<Theme>(b"hunter2").await;
    check::<Vec<Theme>>(b"Dark,hunter2").await;
    check::<(u8, u8)>(b"1,2,3").await;
    check::<String>(b"hunter\xFF").await;
    check::<Option<String>>(b"hunter\xFF").await;

    let twice = extract::<Headers<One<String>>>(&[("value", b"a"), ("value", b"b")]).await;
    assert_eq!(twice.unwrap_err().cause(), "the header `value` is given more than once");
    let missing = cookies::<One<String>>(&[b"Value=a"]).await.unwrap_err();
    assert_eq!(
        (&*missing.cause(), missing.field()),
        ("the cookie `value` is missing", Some("value"))
    );
    let undecodable = cookies::<One<String>>(&[b"value=%FF; value=later"]).await.unwrap_err();
    assert_eq!(undecodable.cause(), "the cookie `value` has an invalid value");
}

#[tokio::test]
async fn cookies_come_from_all_lines_and_the_first_of_a_name_counts() {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Visit {
        user_id: u32,
        #[serde(rename = "__Host-token")]
        token: String,
    }
    let lines: [&[u8]; 3] = [
        b"broken; =x; other=\xFF; bad=%FF; quote=\"; user_id2=\xFF; user_id=7",
        b"%5F_Host-token=forged;user_id=8",
        b"__Host-token=a=b",
    ];
    assert_eq!(cookies::<Visit>(&lines).await.unwrap(), Visit { user_id: 7, token: "a=b".into() });
}

#[tokio::test]
async fn a_cookies_name_may_have_the_characters_of_a_nested_key() {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Odd {
        connect: u8,
        #[serde(rename = "connect.sid")]
        dotted: u8,
        #[serde(rename = "cart[0]")]
        indexed: u8,
        #[serde(rename = "a+b&c")]
        escaped: u8,
    }
    let odd = cookies::<Odd>(&[b"connect.sid=2; connect=1; cart[0]=3; a+b&c=4"]).await.unwrap();
    assert_eq!(odd, Odd { connect: 1, dotted: 2, indexed: 3, escaped: 4 });
    for name in ["connect", "connect.sid", "cart[0]", "a+b&c"] {
        let line = format!("{name}=x; connect.sid=2; connect=1; cart[0]=3; a+b&c=4");
        assert_eq!(cookies::<Odd>(&[line.as_bytes()]).await.unwrap_err().field(), Some(name));
    }
}

#[tokio::test]
async fn a_value_that_the_crate_cookie_encoded_comes_back_equal() {
    let alphabet = Vec::from_iter(" \t\n\0\"%;,=+\\&a1F\u{e9}\u{a0}\u{1F600}".chars());
    let mut random = fastrand::Rng::with_seed(35);
    for _ in 0..2000 {
        let value = String::from_iter(
            (0..random.usize(..8)).map(|_| alphabet[random.usize(..alphabet.len())]),
        );
        let line = format!("a=1; {}; b=2", cookie::Cookie::new("value", &value).encoded());
        assert_eq!(
            cookies::<One<String>>(&[line.as_bytes()]).await.unwrap().value,
            value,
            "{line}"
        );
    }
}

#[tokio::test]
async fn an_optional_argument_is_none_only_if_nothing_is_sent_for_it() {
    assert!(extract::<Option<Headers<Client>>>(&[("host", b"a")]).await.unwrap().is_none());
    assert!(extract::<Option<Headers<Client>>>(&[("x-api-key", b"a")]).await.unwrap().is_some());
    assert!(extract::<Option<Headers<Client>>>(&[("x-tags", b"a")]).await.is_err());
    assert!(extract::<Option<Cookies<One<u8>>>>(&[("cookie", b"a=1")]).await.unwrap().is_none());
    assert!(extract::<Option<Cookies<One<u8>>>>(&[("cookie", b"value=x")]).await.is_err());
}

#[test]
fn a_type_that_is_no_plain_struct_is_a_build_error() {
    #[derive(Deserialize)]
    struct Flattened {
        #[serde(flatten)]
        _client: Client,
    }
    for group in [
        Group::new().get("/", async |_: Headers<Flattened>| ""),
        Group::new().get("/", async |_: Option<Headers<String>>| ""),
        Group::new().get("/", async |_: Cookies<HashMap<String, String>>| ""),
    ] {
        assert!(build_error(group).contains("only into a struct with named fields"));
    }
}

#[test]
fn each_field_is_a_parameter_in_the_document() {
    let operation = operation_of(Route::get("/", described(async |_: Headers<Client>| "")));
    let key = json!({
        "name": "x-api-key", "in": "header", "required": true,
        "description": "The key from the dashboard.", "schema": { "type": "string" },
    });
    assert_eq!(*parameter(&operation, "x-api-key"), key);
    assert_eq!(parameter(&operation, "x-retry-count")["required"], false);
    assert_eq!(parameter(&operation, "x-tags")["schema"]["type"], "array");
    assert_eq!(keys(&operation["responses"]), ["200", "400"]);

    let operation = operation_of(Route::get("/", described(async |_: Cookies<Client>| "")));
    let (key, tags) = (parameter(&operation, "x_api_key"), parameter(&operation, "x_tags"));
    assert_eq!(
        (&key["in"], &key["required"], &tags["explode"]),
        (&json!("cookie"), &json!(true), &json!(false))
    );
    assert_eq!(keys(&operation["responses"]), ["200", "400"]);

    let operation = operation_of(Route::get("/", described(async |_: Option<Cookies<Client>>| "")));
    assert_eq!(parameter(&operation, "x_api_key")["required"], false);
}

#[tokio::test]
async fn an_error_names_a_field_that_has_an_alias() {
    #[derive(Debug, Deserialize)]
    struct Traced {
        #[serde(alias = "x-trace", alias = "old")]
        #[expect(dead_code, reason = "every request fails")]
        x_trace: u8,
    }
    let missing = extract::<Headers<Traced>>(&[]).await.unwrap_err();
    assert_eq!(missing.cause(), "the header `x-trace` is missing");
    let both = extract::<Headers<Traced>>(&[("x-trace", b"1"), ("old", b"1")]).await.unwrap_err();
    assert_eq!(both.cause(), "the header `x-trace` is given more than once");
    let both = cookies::<Traced>(&[b"old=1; x_trace=1"]).await.unwrap_err();
    assert_eq!(both.cause(), "the cookie `x_trace` is given more than once");
}
