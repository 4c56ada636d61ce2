//! What a handler reads and returns.

use std::collections::BTreeMap;

use http::StatusCode;
use serde::Deserialize;
use serde_json::Value;
use tower_trie::{
    Body, BodyLimit, Group, IntoResponse, Json, Rejection, Request, RequestExt, Response, Route,
    Router,
};

use crate::support::logs::Logs;
use crate::support::*;

#[derive(Debug, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Order {
    Asc,
    Desc,
}

#[derive(Debug, Deserialize, PartialEq)]
struct Search {
    q: String,
    page: Option<u32>,
    #[serde(default)]
    tag: Vec<String>,
}

async fn parsed<T: serde::de::DeserializeOwned + std::fmt::Debug>(
    pattern: &str,
    path: &str,
) -> (u16, String) {
    let handler =
        |req: Request| std::future::ready(req.params().parse::<T>().map(|it| format!("{it:?}")));
    let reply = call(&build(Group::new().get(pattern, handler)), &format!("GET {path}")).await;
    (reply.status.as_u16(), reply.text.trim_end().to_owned())
}

#[tokio::test]
async fn a_bad_parameter_is_a_400_and_an_undeclared_one_a_logged_500() {
    let logs = Logs::capture();
    let id = async |req: Request| req.param::<u8>("id").map(|id| id.to_string());
    let router = build(Group::new().get("/a/{id?}", id).get("/b/{name}", id));
    assert_eq!(call(&router, "GET /a/7").await.pair(), (200, "7"));
    assert_eq!(
        call(&router, "GET /a/256").await.pair(),
        (400, "bad path parameter `id`: it is not a valid u8\n")
    );
    assert_eq!(
        call(&router, "GET /a").await.pair(),
        (400, "bad path parameter `id`: it is missing\n")
    );
    assert_eq!(logs.take(), "");
    assert_eq!(call(&router, "GET /b/7").await.pair(), (500, ""));
    assert!(logs.take().contains("declares no parameter `id`"));
}

#[tokio::test]
async fn parameters_parse_as_a_value_a_tuple_a_struct_or_a_map() {
    let ok = |text: &str| (200, text.to_owned());
    assert_eq!(parsed::<u8>("/{n}", "/7").await, ok("7"));
    assert_eq!(parsed::<Order>("/{n}", "/desc").await, ok("Desc"));
    assert_eq!(parsed::<Option<u8>>("/a/{n?}", "/a").await, ok("None"));
    assert_eq!(
        parsed::<(bool, f32, Option<u8>)>("/{a}/{b}/{c?}", "/true/1.5").await,
        ok("(true, 1.5, None)")
    );
    assert_eq!(
        parsed::<Search>("/{page}/{q}", "/2/a%20b").await,
        ok(r#"Search { q: "a b", page: Some(2), tag: [] }"#)
    );
    assert_eq!(parsed::<BTreeMap<String, u8>>("/{b}/{a}", "/1/2").await, ok(r#"{"a": 2, "b": 1}"#));
    assert_eq!(parsed::<Vec<(u8,)>>("/{a}", "/1").await.0, 400);

    assert_eq!(
        parsed::<(u8, u8)>("/{a}/{b}", "/1/x").await,
        (400, "bad path parameter `b`: it is not a valid u8".into())
    );
    assert_eq!(
        parsed::<Search>("/{page}/{q?}", "/1").await,
        (400, "bad path parameter `q`: it is missing".into())
    );
    assert!(
        parsed::<(u8, Order)>("/{a}/{order}", "/1/up")
            .await
            .1
            .starts_with("bad path parameter `order`: unknown variant")
    );
    assert_eq!(parsed::<Search>("/{page}", "/1").await.0, 500);
    assert_eq!(parsed::<(u8, u8)>("/{a}", "/1").await.0, 500);
    assert_eq!(parsed::<u8>("/{a}/{b}", "/1/2").await.0, 500);
}

#[test]
fn a_query_is_typed_and_a_bad_one_names_its_field() {
    let query = |text: &str| {
        request(&format!("GET /{text}"), &[], ())
            .query::<Search>()
            .map_err(|it| (it.status().as_u16(), it.to_string()))
    };
    let search = |q: &str, page, tag: &[&str]| {
        Ok(Search { q: q.into(), page, tag: tag.iter().map(|it| it.to_string()).collect() })
    };
    assert_eq!(
        query("?q=a+b%2B%C3%A9&page=2&tag=x&other=1&tag=y"),
        search("a b+é", Some(2), &["x", "y"])
    );
    assert_eq!(query("?&q=100%&page=&"), search("100%", None, &[]));
    for (text, field) in [
        ("", "`q`"),
        ("?q=a&page=two", "`page`"),
        ("?q=%E9", "`q`"),
        ("?q=a&page=1&page=2", "`page`"),
    ] {
        let (status, message) = query(text).unwrap_err();
        assert!(status == 400 && message.contains(field), "{text}: {message}");
    }
}

fn body_router() -> Router {
    let value = async |mut req: Request| req.json::<Value>().await.map(Json);
    let typed =
        async |mut req: Request| req.json::<BTreeMap<String, Vec<Search>>>().await.map(drop);
    let form = async |mut req: Request| req.form::<Search>().await.map(|it| it.q);
    let small = Route::post("/small", value).data(BodyLimit(8));
    build(Group::new().post("/", value).post("/typed", typed).post("/form", form).route(small))
}

async fn post(path: &str, content_type: &str, body: impl Into<Body>) -> Reply {
    let headers = [("content-type", content_type)];
    send(
        &body_router(),
        request(&format!("POST {path}"), &headers[..usize::from(!content_type.is_empty())], body),
    )
    .await
}

#[tokio::test]
async fn json_is_read_as_clients_really_send_it() {
    const TEXT: &str = r#"{"a":"é"}"#;
    let utf_16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let marked = format!("\u{FEFF}{TEXT}\r\n");
    for (content_type, body) in [
        ("application/json", TEXT.into()),
        ("Application/JSON ;Charset=\"UTF-8\"", TEXT.into()),
        ("application/vnd.api+json", TEXT.into()),
        ("application/json; charset=iso-8859-1", TEXT.into()),
        ("text/json", marked.clone().into_bytes()),
        ("application/json", utf_16(&marked, u16::to_le_bytes)),
        ("application/json", utf_16(&marked, u16::to_be_bytes)),
        ("application/json; charset=utf-16le", TEXT.into()),
    ] {
        let reply = post("/", content_type, body).await;
        assert_eq!(
            (reply.pair(), reply.header("content-type")),
            ((200, TEXT), Some("application/json")),
            "{content_type}"
        );
    }
}

#[tokio::test]
async fn bad_json_is_rejected_with_its_cause() {
    const JSON: &str = "application/json";
    for content_type in ["", "text/plain", "application/jsonp", "text/plain; x=application/json"] {
        assert_eq!(post("/", content_type, "{}").await.status, 415);
    }
    let labelled = post("/", "application/json; charset=latin1", &b"\"\xE9\""[..]).await;
    assert_eq!(labelled.pair(), (400, "bad JSON: byte 1 is not UTF-8\n"));
    for (path, body, cause) in [
        ("/typed", &br#"{"a":[{"q":"x","page":"two"}]}"#[..], "field `a[0].page`"),
        ("/typed", br#"{"a":[{}]}"#, "missing field `q`"),
        ("/typed", br#"{"line\nbreak":1}"#, "field `line\\nbreak`"),
        ("/", b"", "EOF"),
        ("/", b"{} x", "trailing characters"),
        ("/", b"\"\xE9\"", "byte 1 is not UTF-8"),
        ("/", b"\xFF\xFE{", "UTF-16"),
        ("/", &[b'['; 1000], "recursion limit"),
    ] {
        let reply = post(path, JSON, body.to_vec()).await;
        assert!(reply.status == 400 && reply.text.lines().count() == 1, "{reply:?}");
        assert!(reply.text.contains(cause), "{cause}: {}", reply.text);
    }
}

#[tokio::test]
async fn a_body_over_its_limit_is_a_413_whether_or_not_it_has_a_length() {
    let text = |len: usize| format!("\"{}\"", "x".repeat(len - 2));
    assert_eq!(post("/small", "application/json", text(8)).await.status, 200);
    assert_eq!(
        post("/small", "application/json", text(9)).await.pair(),
        (413, "the body is over 8 bytes\n")
    );
    assert_eq!(
        post("/small", "application/json", chunks(std::iter::repeat(vec![b' ']))).await.status,
        413
    );
    assert_eq!(post("/", "application/json", text(2 << 20)).await.status, 200);
    assert_eq!(post("/", "application/json", text((2 << 20) + 1)).await.status, 413);
}

#[tokio::test]
async fn a_form_is_read_as_clients_really_send_it() {
    const FORM: &str = "application/x-www-form-urlencoded";
    assert_eq!(post("/form", FORM, "\u{FEFF}q=caf%C3%A9+1\r\n").await.text, "café 1");
    assert_eq!(
        post("/form", &format!("{FORM}; charset=ISO-8859-1"), "page=1&q=caf%E9+%26").await.text,
        "café &"
    );
    assert_eq!(
        post("/form", FORM, "q=caf%E9").await.pair(),
        (400, "bad form field `q`: it is not UTF-8\n")
    );
    assert_eq!(post("/form", "application/json", "{}").await.status, 415);
}

#[tokio::test]
async fn values_become_the_responses_that_the_docs_list() {
    let (text, binary) = (Some("text/plain; charset=utf-8"), Some("application/octet-stream"));
    let refused = || Err::<&str, _>(Rejection::new(StatusCode::FORBIDDEN, "<b>"));
    let foreign =
        Response::builder().status(202).body(http_body_util::Full::<bytes::Bytes>::from("x"));
    for (response, status, content_type, body) in [
        (().into_response(), 200, None, ""),
        (String::from("x").into_response(), 200, text, "x"),
        (vec![b'x'].into_response(), 200, binary, "x"),
        (
            (StatusCode::CREATED, [("content-type", "text/html")], "x").into_response(),
            201,
            Some("text/html"),
            "x",
        ),
        (foreign.into_response(), 202, None, "x"),
        (
            (StatusCode::OK, [("content-type", "text/html")], refused()).into_response(),
            403,
            text,
            "<b>\n",
        ),
        ((StatusCode::FOUND, [("location", "/a\r\nb: c")], "x").into_response(), 500, None, ""),
        ((StatusCode::CREATED, Json(BTreeMap::from([((1, 2), 3)]))).into_response(), 500, None, ""),
    ] {
        let reply = Reply::read(response).await;
        assert_eq!((reply.pair(), reply.header("content-type")), ((status, body), content_type));
    }
    let cookies = [("set-cookie", "a=1"), ("set-cookie", "b=2")].into_response();
    assert_eq!(cookies.headers().get_all("set-cookie").iter().count(), 2);
}

#[test]
fn in_memory_bodies_are_not_boxed() {
    fn is_shareable<T: Send + Sync + Default>(_: T) {}
    let full = http_body_util::Full::<bytes::Bytes>::from("x");
    let wrap =
        || (Body::new(full), Body::new(Body::from("x")), Body::new(http_body_util::Empty::new()));
    let (count, bodies) = alloc::allocations(wrap);
    assert_eq!(count, 0);
    is_shareable(bodies);
}

#[tokio::test]
async fn any_error_passes_through_a_box_error_and_only_a_rejection_is_shown() {
    async fn handler(req: Request) -> Result<&'static [u8; 2], tower::BoxError> {
        match req.param("n")? {
            1 => Ok(b"ok"),
            2 => Err(Rejection::from(StatusCode::NOT_FOUND).into()),
            _ => Err(std::io::Error::other("a secret").into()),
        }
    }
    let router = build(Group::new().get("/{n}", handler));
    assert_eq!(call(&router, "GET /1").await.pair(), (200, "ok"));
    assert_eq!(call(&router, "GET /2").await.pair(), (404, "Not Found\n"));
    assert_eq!(call(&router, "GET /3").await.pair(), (500, ""));
    assert_eq!(call(&router, "GET /x").await.status, 400);
}

#[tokio::test]
async fn an_optional_body_that_is_absent_is_none() {
    let read = async |headers: &[(&str, &str)], body: Body| {
        request("POST /", headers, body)
            .json::<Option<u8>>()
            .await
            .map_err(|it| it.status().as_u16())
    };
    let json = [("content-type", "application/json")];
    assert_eq!(read(&[], Body::empty()).await, Ok(None));
    assert_eq!(read(&json, chunks([])).await, Ok(None));
    assert_eq!(read(&json, "7".into()).await, Ok(Some(7)));
    assert_eq!(read(&json, "x".into()).await, Err(400));
    assert_eq!(read(&[], "7".into()).await, Err(415));
}

#[tokio::test]
async fn pages_redirects_and_shared_data() {
    use tower_trie::{Html, Redirect};

    let page = async |mut req: Request| {
        let name = req.shared::<String>()?;
        req.bytes().await.map(|_| Html(format!("<p>{name}")))
    };
    let inner = build(Group::new().get("/", page));
    let reply =
        call(&build(Group::new().data("Ada".to_owned()).mount("/", inner.clone())), "GET /").await;
    assert_eq!(
        (&*reply.text, reply.header("content-type")),
        ("<p>Ada", Some("text/html; charset=utf-8"))
    );
    assert_eq!(call(&inner, "GET /").await.status, 500);

    for (redirect, status, location) in [
        (Redirect::see_other("/a%20b?c=d#e"), 303, "/a%20b?c=d#e"),
        (Redirect::temporary("/é\r\nset-cookie: x"), 307, "/%C3%A9%0D%0Aset-cookie:%20x"),
        (Redirect::permanent(String::from("/\\\t/other.test")), 308, "/%5C%09/other.test"),
    ] {
        let reply = Reply::read(redirect.into_response()).await;
        assert_eq!(
            (reply.status.as_u16(), reply.header("location"), reply.headers.len()),
            (status, Some(location), 1)
        );
    }
}

#[tokio::test]
async fn a_json_response_is_what_serde_json_writes_at_any_length() {
    use tower_trie::ResponseExt;

    for (len, count) in (0..2100).flat_map(|len| [(len, 1), (len, 3), (len % 5, len)]) {
        let value = Vec::from_iter((0..count).map(|at| (at, "x".repeat(len) + "\n")));
        let written = Json(&value).into_response().into_bytes().await.unwrap();
        assert!(written == serde_json::to_vec(&value).unwrap(), "{count} of {len}");
    }
}
