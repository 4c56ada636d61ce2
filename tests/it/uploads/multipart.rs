//! `Multipart`, and the texts of such a body as a form.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};
use serde::Deserialize;
use serde_json::json;
use tower_trie::middleware::{Next, defaults, from_fn};
use tower_trie::typed::{Axum, Form, Multipart};
use tower_trie::{
    Body, BodyLimit, Group, Rejection, RejectionKind as Kind, Request, RequestExt, Route,
    Streaming, openapi,
};

use crate::support::described::{keys, operation_of};
use crate::support::logs::Logs;
use crate::support::net::{BOTH, Memory};
use crate::support::*;

const TYPE: (&str, &str) = ("content-type", "multipart/form-data; boundary=b");

/// A name, a file's name and the content.
type Part = (String, Option<String>, Vec<u8>);

async fn all(mut form: Multipart) -> Result<Vec<Part>, Rejection> {
    let mut all = Vec::new();
    while let Some(field) = form.next_field().await? {
        let (name, file_name) = (field.name().to_owned(), field.raw_file_name().map(String::from));
        all.push((name, file_name, field.bytes().await?.into()));
    }
    Ok(all)
}

async fn count(form: Multipart) -> Result<String, Rejection> {
    Ok(all(form).await?.len().to_string())
}

async fn read(content_type: &str, body: impl Into<Body>) -> Result<Vec<Part>, Rejection> {
    all(request("POST /", &[("content-type", content_type)], body).multipart()?).await
}

/// Each part is given by what follows `form-data; ` in its head, and its content.
fn written(parts: &[(impl AsRef<str>, impl AsRef<[u8]>)]) -> Vec<u8> {
    let parts = parts.iter().flat_map(|(head, content)| {
        let head = format!("--b\r\nContent-Disposition: form-data; {}\r\n\r\n", head.as_ref());
        [head.as_bytes(), content.as_ref(), b"\r\n"].concat()
    });
    parts.chain(*b"--b--\r\n").collect()
}

fn in_pieces(bytes: &[u8], len: usize) -> Body {
    chunks(Vec::from_iter(bytes.chunks(len).map(Vec::from)))
}

fn text(rng: &mut fastrand::Rng, pieces: &[&str]) -> String {
    (0..rng.usize(..6)).map(|_| pieces[rng.usize(..pieces.len())]).collect()
}

#[tokio::test]
async fn a_browsers_upload_is_read_however_it_is_split_and_rejected_if_truncated() {
    let words = ["a", "é", "\"", "\\", ";", " ", "=", "\r\n", "name", "filename=", "%", "/"];
    let escaped = |it: &str| it.replace('"', "%22").replace('\r', "%0D").replace('\n', "%0A");
    for seed in 0..400 {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let parts = Vec::from_iter((0..rng.usize(..4)).map(|_| {
            let file_name = rng.bool().then(|| text(rng, &words));
            let content = text(rng, &["x", "\r", "\n", "\r\n", "-", "\r\n--", "\0", "\r\n--c"]);
            (text(rng, &words), file_name, content.into_bytes())
        }));
        let body = written(&Vec::from_iter(parts.iter().map(|(name, file, content)| {
            let file = file.as_deref().map(|it| format!("; filename=\"{}\"", escaped(it)));
            (format!("name=\"{}\"{}", escaped(name), file.unwrap_or_default()), content)
        })));
        let mut expected = parts;
        expected.retain(|(_, file, content)| file.as_deref() != Some("") || !content.is_empty());
        for len in [1, rng.usize(2..40), body.len()] {
            assert_eq!(read(TYPE.1, in_pieces(&body, len)).await.unwrap(), expected, "seed {seed}");
        }
        let cut = &body[..rng.usize(1..body.len() - 2)];
        let failure = read(TYPE.1, in_pieces(cut, rng.usize(1..40))).await.unwrap_err();
        assert_eq!(failure.kind(), Kind::BodyUnreadable, "seed {seed}: {failure}");
    }
}

#[tokio::test]
async fn a_files_name_has_no_directories() {
    for (sent, name) in [
        ("cat.jpg", "cat.jpg"),
        ("a..b.tar.gz", "a..b.tar.gz"),
        ("holiday/cat.jpg", "cat.jpg"),
        ("../../.ssh/authorized_keys", "authorized_keys"),
        ("/etc/passwd", "passwd"),
        (r"C:\photos\cat.jpg", "cat.jpg"),
        ("..", ""),
        ("a/.. ", ""),
        ("a/", ""),
    ] {
        let body = written(&[(format!("name=a; filename=\"{sent}\""), "x")]);
        let mut form = request("POST /", &[TYPE], body).multipart().unwrap();
        let field = form.next_field().await.unwrap().unwrap();
        assert_eq!((field.file_name(), field.raw_file_name()), (Some(name), Some(sent)));
    }
}

#[tokio::test]
async fn other_writers_spellings_are_read() {
    for (head, name, file_name) in [
        ("name=a; filename=b.txt", "a", Some("b.txt")),
        ("FileName=\"b\";NAME = \"a\";", "a", Some("b")),
        (r#"name="a\"b"; filename="c\"; d\\e""#, "a\"b", Some("c\"; d\\e")),
        (r#"name="a"; filename="C:\tmp\b""#, "a", Some(r"C:\tmp\b")),
        ("name=a; filename=\"=?utf-8?B?w6k=?=\"; filename*=utf-8''%C3%A9", "a", Some("é")),
        ("name=a; filename*=iso-8859-1''%E9", "a", Some("é")),
        ("name=\"a; filename=b\"", "a; filename=b", None),
    ] {
        let expected = [(name.into(), file_name.map(String::from), b"x".into())];
        assert_eq!(read(TYPE.1, written(&[(head, "x")])).await.unwrap(), expected, "{head}");
    }
    let part = "content-disposition: form-data; name=a\r\n\r\nx";
    for (content_type, body) in [
        (
            "Multipart/Form-Data; charset=UTF-8; Boundary=\"a B\"",
            format!("--a B\r\n{part}\r\n--a B--"),
        ),
        ("multipart/form-data;boundary=--=_P.1", format!("----=_P.1\r\n{part}\r\n----=_P.1--\r\n")),
        (TYPE.1, format!("\u{FEFF}before\r\n--b \t\r\n{part}\r\n--b--\r\nafter")),
    ] {
        assert_eq!(read(content_type, body).await.unwrap(), [("a".into(), None, b"x".into())]);
    }
    assert_eq!(read(TYPE.1, chunks([])).await.unwrap(), []);
}

#[tokio::test]
async fn a_bad_body_is_rejected_with_its_kind_and_cause() {
    let good = written(&[("name=a", "x")]);
    let with_lf = String::from_utf8(good.clone()).unwrap().replace('\r', "").into_bytes();
    let long = format!("{}{}", TYPE.1, "b".repeat(200));
    for (content_type, body, kind, cause) in [
        ("application/json", good.clone(), Kind::MediaType, "multipart/form-data"),
        ("multipart/mixed; boundary=b", good.clone(), Kind::MediaType, "multipart/form-data"),
        ("multipart/form-data", good.clone(), Kind::Form, "no `boundary`"),
        ("multipart/form-data; boundary=", good.clone(), Kind::Form, "no `boundary`"),
        (&long, good.clone(), Kind::Form, "over 200 bytes"),
        ("multipart/form-data; boundary=c", good.clone(), Kind::BodyUnreadable, "closing boundary"),
        (TYPE.1, vec![b'x'; 9000], Kind::Form, "no part begins"),
        (
            TYPE.1,
            written(&[(format!("name={}", "a".repeat(9000)), "")]),
            Kind::Form,
            "no part begins",
        ),
        (TYPE.1, with_lf, Kind::Form, "CRLF"),
        (TYPE.1, written(&[("filename=a", "x")]), Kind::Form, "with a `name`"),
        (TYPE.1, written(&[("name=\"a", "x")]), Kind::Form, "stray quote"),
        (TYPE.1, written(&[("name=a\r\nno header", "x")]), Kind::Form, "headers"),
    ] {
        let failure = read(content_type, body.clone()).await.unwrap_err();
        assert!(
            failure.kind() == kind && failure.to_string().contains(cause),
            "{cause}: {failure:?}"
        );
        let mut request = request("POST /", &[("content-type", content_type)], body);
        assert_eq!(request.form::<BTreeMap<String, String>>().await.unwrap_err().kind(), kind);
    }
}

#[tokio::test]
async fn next_field_never_returns_none_after_an_error() {
    let body = written(&[("filename=nameless", "x"), ("name=a", "x")]);
    let mut form = request("POST /", &[TYPE], body).multipart().unwrap();
    for _ in 0..3 {
        assert_eq!(form.next_field().await.unwrap_err().status(), 400);
    }
}

#[tokio::test]
async fn the_limit_holds_to_the_byte_with_a_length_or_without() {
    let body = written(&[("name=a; filename=a", [0; 5000]), ("name=b", [0; 5000])]);
    for (limit, status) in [(body.len(), 200), (body.len() - 1, 413), (100, 413)] {
        let (route, limit) = (|| Group::new().post("/", count), BodyLimit(limit));
        for group in [
            route().data(limit),
            route().data(limit).data(Streaming).layer(defaults()),
            route().layer(defaults().body_limit(limit.0)),
        ] {
            let router = build(group);
            for body in [body.clone().into(), in_pieces(&body, 7)] {
                assert_eq!(send(&router, request("POST /", &[TYPE], body)).await.status, status);
            }
        }
    }
    let group = Group::new().post("/", count).format_errors(tower_trie::problem_json);
    let large = in_pieces(&written(&[("name=a", vec![0; 3 << 20])]), 1 << 14);
    let reply = send(&build(group), request("POST /", &[TYPE], large)).await;
    assert_eq!(
        (reply.pair().0, reply.header("content-type")),
        (413, Some("application/problem+json"))
    );
}

#[tokio::test(start_paused = true)]
async fn a_stalled_upload_is_a_408_even_on_a_streaming_route() {
    let group = || Group::new().post("/", count).data(Streaming);
    for group in [group(), group().layer(defaults())] {
        let server = Memory::serve(build(group), |it| it);
        for version in BOTH {
            let start =
                Ok::<_, std::io::Error>("--b\r\nContent-Disposition: form-data; name=a\r\n\r\n1");
            let body = Body::from_stream(stream::iter([start]).chain(stream::pending()));
            let mut client = server.client(version).await;
            let reply = client.send(request("POST /", &[TYPE], body));
            assert_eq!(
                tokio::time::timeout(Duration::from_secs(99), reply).await.unwrap().status,
                408
            );
        }
    }
}

/// A body that is always ready, and the count of the bytes that were taken from it.
fn counted(bytes: &[u8], len: usize) -> (Body, Arc<AtomicUsize>) {
    let (pieces, taken) =
        (Vec::from_iter(bytes.chunks(len).map(Vec::from)), Arc::new(AtomicUsize::new(0)));
    let count = taken.clone();
    (chunks(pieces.into_iter().inspect(move |it| _ = count.fetch_add(it.len(), SeqCst))), taken)
}

#[tokio::test]
async fn the_body_is_taken_no_faster_than_it_is_read() {
    let (body, taken) = counted(&written(&[("name=a; filename=a", vec![0; 1 << 20])]), 1000);
    let mut form = request("POST /", &[TYPE], body).multipart().unwrap();
    let (mut field, mut read) = (form.next_field().await.unwrap().unwrap(), 0);
    while let Some(chunk) = field.chunk().await.unwrap() {
        read += chunk.len();
        assert!(taken.load(SeqCst) <= read + 1000);
    }
    assert_eq!(read, 1 << 20);

    let (body, taken) = counted(&written(&[("name=a", "x"); 1000]), 1000);
    let mut form = request("POST /", &[TYPE], body).multipart().unwrap();
    for _ in 0..10 {
        form.next_field().await.unwrap().unwrap();
    }
    assert_eq!(taken.load(SeqCst), 1000);
}

/// Each frame of the second file ends in a CR, which might begin the next boundary.
#[tokio::test]
async fn a_files_chunks_are_slices_of_the_bodys_frames() {
    for byte in [0, b'\r'] {
        let body = Bytes::from(written(&[("name=a; filename=a", vec![byte; 1 << 20])]));
        let frames =
            body.chunks(10_000).map(|frame| Ok::<_, std::io::Error>(body.slice_ref(frame)));
        let frames = Body::from_stream(stream::iter(Vec::from_iter(frames)));
        let mut form = request("POST /", &[TYPE], frames).multipart().unwrap();
        let (mut field, mut read) = (form.next_field().await.unwrap().unwrap(), 0);
        while let Some(chunk) = field.chunk().await.unwrap() {
            assert!(body.as_ptr_range().contains(&chunk.as_ptr()), "copied at {read}");
            read += chunk.len();
        }
        assert_eq!(read, 1 << 20);
    }
}

#[test]
fn a_call_that_is_cancelled_loses_nothing() {
    let body =
        written(&[("name=a; filename=\"\"", "one"), ("name=b", "skipped"), ("name=c", "two")]);
    let (mut bytes, mut is_ready) = (body.into_iter(), true);
    let hesitant = stream::poll_fn(move |_| {
        is_ready = !is_ready;
        let next = is_ready.then(|| bytes.next().map(|it| Ok::<_, std::io::Error>(vec![it])));
        next.map_or(std::task::Poll::Pending, std::task::Poll::Ready)
    });
    let mut form = request("POST /", &[TYPE], Body::from_stream(hesitant)).multipart().unwrap();
    let mut seen = Vec::new();
    loop {
        let Some(next) = form.next_field().now_or_never() else { continue };
        let Some(mut field) = next.unwrap() else { break };
        seen.extend(field.name().bytes());
        while field.name() != "b" {
            match field.chunk().now_or_never().map(Result::unwrap) {
                Some(None) => break,
                chunk => seen.extend(chunk.flatten().unwrap_or_default()),
            }
        }
    }
    assert_eq!(seen, b"aonebctwo");
}

#[tokio::test]
async fn a_login_argument_after_multipart_runs_before_the_body_is_read() {
    for route in [
        Route::post("/", async |_: Multipart, _: FailedLogin| {}),
        Route::post("/", async |_: Option<Multipart>, _: Request, _: FailedLogin| {}),
        Route::post("/", async |_: (Result<Multipart, Rejection>, FailedLogin)| {}),
    ] {
        let (body, taken) = counted(&written(&[("name=a", "x")]), 5);
        let reply = send(&build(Group::new().route(route)), request("POST /", &[TYPE], body)).await;
        assert_eq!((reply.pair().0, taken.load(SeqCst)), (401, 0));
    }
}

#[tokio::test]
async fn a_reader_before_the_first_field_and_multipart_both_get_the_whole_body() {
    type Texts = Form<BTreeMap<String, String>>;

    let body = written(&[("name=a", "x"), ("name=f; filename=f", "y")]);
    let both = async |form, is_whole: bool| {
        (is_whole, count(form).await).1.map(|it| format!("{it} {is_whole}"))
    };
    let len = body.len();
    let reads_first = from_fn(async |mut req: Request, next: Next| {
        drop(req.multipart());
        req.bytes().await.unwrap();
        next.run(req).await
    });
    let routes = [
        Route::post("/", move |form: Multipart, texts: Texts| both(form, texts["a"] == "x")),
        Route::post("/", move |texts: Texts, form: Multipart| both(form, texts.len() == 1)),
        Route::post("/", move |form: Multipart, bytes: Bytes| both(form, bytes.len() == len)),
        Route::post("/", move |Axum(bytes): Axum<Bytes>, form: Multipart| {
            both(form, bytes.len() == len)
        }),
        Route::post("/", move |form: Multipart, Axum(bytes): Axum<Bytes>, _: Request| {
            both(form, bytes.len() == len)
        }),
        Route::post("/", async move |form: Multipart, mut req: Request| {
            both(form, req.bytes().await?.len() == len).await
        }),
        Route::post("/", async move |form: Multipart, req: Request| {
            both(form, http_body_util::BodyExt::frame(&mut req.into_body()).await.is_some()).await
        }),
        Route::post("/", async move |form: Multipart, other: Multipart| {
            both(form, count(other).await? == "2").await
        }),
        Route::post("/", move |form: Multipart| both(form, true)).layer(reads_first),
    ];
    for (n, route) in routes.into_iter().enumerate() {
        let group = || Group::new().route(route.clone());
        for router in [build(group()), build(group().layer(defaults()))] {
            for body in [body.clone().into(), in_pieces(&body, 9)] {
                assert_eq!(
                    send(&router, request("POST /", &[TYPE], body)).await.text,
                    "2 true",
                    "{n}"
                );
            }
        }
    }
}

#[tokio::test]
async fn a_reader_after_the_first_field_gets_a_logged_500() {
    let body = written(&[("name=a", "x")]);
    for route in [
        Route::post("/", async |form: Multipart, mut req: Request| {
            count(form).await.and(req.bytes().await)
        }),
        Route::post("/", async |form: Multipart, other: Multipart| {
            count(form).await.and(count(other).await)
        }),
    ] {
        let router = build(Group::new().route(route));
        for body in [body.clone().into(), in_pieces(&body, 9)] {
            let logs = Logs::capture();
            assert_eq!(send(&router, request("POST /", &[TYPE], body)).await.status, 500);
            assert!(logs.take().contains("a `Multipart` has taken the body"));
        }
    }
}

#[tokio::test]
async fn multipart_fails_with_the_error_that_an_earlier_reader_got() {
    let route =
        Route::post("/", async |form: Multipart, _: Result<Bytes, Rejection>| count(form).await);
    let router = build(Group::new().route(route).data(BodyLimit(100)));
    let large = in_pieces(&written(&[("name=a", [0; 200])]), 9);
    let reset = Body::from_stream(stream::iter([Err::<Bytes, _>(std::io::Error::other("reset"))]));
    for (body, status) in [(large, 413), (reset, 400)] {
        assert_eq!(send(&router, request("POST /", &[TYPE], body)).await.status, status);
    }
}

#[tokio::test]
async fn an_option_is_none_only_without_a_body() {
    let router =
        build(Group::new().post("/", async |it: Option<Multipart>| it.is_some().to_string()));
    for (headers, body, expected) in [
        (&[][..], Body::empty(), "false"),
        (&[TYPE], Body::empty(), "false"),
        (&[TYPE], "--b--".into(), "true"),
        (&[], "{}".into(), "the body must be sent with `Content-Type: multipart/form-data`"),
    ] {
        assert_eq!(send(&router, request("POST /", headers, body)).await.text.trim_end(), expected);
    }
    assert_eq!(request("POST /", &[TYPE], ()).form::<Option<Order>>().await.unwrap(), None);
}

#[derive(Debug, Default, Deserialize, PartialEq, schemars::JsonSchema)]
#[serde(default)]
struct Order {
    note: Option<String>,
    count: Option<u8>,
    gift: bool,
    tags: Vec<String>,
    to: BTreeMap<String, String>,
}

#[tokio::test]
async fn texts_are_read_as_the_same_pairs_of_an_urlencoded_form_are() {
    let names =
        ["note", "count", "gift", "tags", "tags[]", "tags[1]", "to[a b]", "to.&=+%", "other", ""];
    let (mut read, mut refused) = (0, 0);
    for seed in 0..2000 {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let pairs = Vec::from_iter((0..rng.usize(..4)).map(|_| {
            (
                names[rng.usize(..names.len())],
                text(rng, &["1", "on", "&", "=", "+", "%41", " ", "\r\n", "é", ","]),
            )
        }));
        let encoded =
            url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&pairs).finish();
        let mut parts =
            Vec::from_iter(pairs.iter().map(|(name, it)| (format!("name=\"{name}\""), it.clone())));
        parts.insert(rng.usize(..=parts.len()), ("name=count; filename=a".into(), "a file".into()));

        let as_form = [("content-type", "application/x-www-form-urlencoded")];
        let expected = request("POST /", &as_form, encoded).form::<Order>().await;
        let found = request("POST /", &[TYPE], written(&parts)).form::<Order>().await;
        *(if found.is_ok() { &mut read } else { &mut refused }) += 1;
        assert_eq!(format!("{found:?}"), format!("{expected:?}"), "{pairs:?}");
    }
    assert!(read > 200 && refused > 200, "{read} {refused}");
}

#[tokio::test]
async fn a_text_is_utf_8_or_the_latin_1_that_its_part_states() {
    let form =
        async |head| request("POST /", &[TYPE], written(&[(head, b"\xE9")])).form::<Order>().await;
    let stated = form("name=note\r\nContent-Type: text/plain; charset=ISO-8859-1").await;
    assert_eq!(stated.unwrap().note.unwrap(), "é");
    let failure = form("name=note").await.unwrap_err();
    assert_eq!((failure.kind(), failure.field()), (Kind::Form, Some("note")));
}

#[test]
fn the_document_has_its_media_type_and_rejections() {
    #[derive(schemars::JsonSchema)]
    #[expect(dead_code)]
    struct Upload {
        photo: Vec<u8>,
        more: Option<Vec<Vec<u8>>>,
    }
    #[derive(Deserialize, schemars::JsonSchema)]
    #[expect(dead_code)]
    struct Caption {
        text: String,
    }

    let alone = operation_of(Route::post("/", openapi::described(async |_: Multipart| {})));
    let content = json!({ "multipart/form-data": { "schema": { "type": "object" } } });
    assert_eq!(alone["requestBody"], json!({ "required": true, "content": content }));
    assert_eq!(keys(&alone["responses"]), ["200", "400", "413", "415"]);
    let optional =
        operation_of(Route::post("/", openapi::described(async |_: Option<Multipart>| {})));
    assert_eq!(optional["requestBody"], json!({ "content": content }));

    let doc = openapi::Doc::new().multipart_body::<Upload>();
    for (route, schema) in [
        (
            Route::post("/", openapi::described(async |_: Multipart, _: Form<Caption>| {})),
            "schemas/Caption",
        ),
        (
            Route::post("/", openapi::described(async |_: Form<Caption>, _: Multipart| {})),
            "schemas/Caption",
        ),
        (
            Route::post("/", openapi::described(async |_: Multipart| {})).data(doc.clone()),
            r#""photo":{"format":"binary""#,
        ),
        (
            Route::post("/", openapi::described(async |_: Multipart| {})).data(doc),
            r#""items":{"format":"binary""#,
        ),
    ] {
        let content = &operation_of(route)["requestBody"]["content"];
        assert_eq!(keys(content), ["multipart/form-data"]);
        assert!(content.to_string().contains(schema), "{content}");
    }
}
