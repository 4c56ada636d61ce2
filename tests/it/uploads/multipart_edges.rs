//! Uploads of rare shapes, none of which may lose data unnoticed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use futures_util::stream;
use serde::Deserialize;
use tower_trie::middleware::defaults;
use tower_trie::typed::{Form, Multipart};
use tower_trie::{Body, BodyLimit, Group, Rejection, RequestExt, Route, Streaming, openapi};

use crate::support::described::{document_of, only_operation};
use crate::support::*;

const TYPE: (&str, &str) = ("content-type", "multipart/form-data; boundary=b");
const URLENCODED: (&str, &str) = ("content-type", "application/x-www-form-urlencoded");
const PART: &str = "--b\r\nContent-Disposition: form-data; ";

type Texts = BTreeMap<String, String>;

#[derive(Debug, Deserialize, PartialEq, schemars::JsonSchema)]
struct Note {
    title: String,
}

fn one_part(head: &str, content: impl AsRef<[u8]>) -> Vec<u8> {
    [format!("{PART}{head}\r\n\r\n").as_bytes(), content.as_ref(), b"\r\n--b--\r\n"].concat()
}

async fn texts(body: impl Into<Body>) -> Result<Texts, Rejection> {
    request("POST /", &[TYPE], body).form().await
}

fn pairs<const N: usize>(pairs: [(&str, &str); N]) -> Texts {
    pairs.into_iter().map(|(name, text)| (name.into(), text.into())).collect()
}

#[track_caller]
fn assert_read_or_refused(found: Result<Texts, Rejection>, expected: Texts) {
    match found {
        Ok(found) => assert_eq!(found, expected),
        Err(refusal) => assert_eq!(refusal.status(), 400),
    }
}

/// RFC 2046: `body-part := MIME-part-headers [CRLF *OCTET]`.
#[tokio::test]
async fn a_part_with_only_headers_does_not_swallow_the_next() {
    let body =
        format!("{PART}name=note\r\n\r\n{PART}name=f; filename=f\r\n\r\na file\r\n--b--\r\n");
    assert_eq!(texts(body).await.unwrap(), pairs([("note", "")]));
}

#[tokio::test]
async fn headers_that_end_in_bare_line_feeds_lose_no_data() {
    let body = format!("{PART}name=from\n\nann\r\n{PART}name=to\r\n\r\nbob\r\n--b--\r\n");
    assert_read_or_refused(texts(body).await, pairs([("from", "ann"), ("to", "bob")]));
}

/// A handler may stop at the field that it wants, so that one's end must be sure.
#[tokio::test]
async fn a_line_that_only_begins_like_the_boundary_does_not_cut_a_file() {
    let mut cut = Vec::new();
    for content in ["one\r\n--bold\r\ntwo", "one\r\n--b--old\r\ntwo"] {
        let body = one_part("name=f; filename=f", content);
        let mut form = request("POST /", &[TYPE], body).multipart().unwrap();
        let read = form.next_field().await.unwrap().unwrap().bytes().await;
        cut.extend(read.ok().filter(|it| it != content));
    }
    assert!(cut.is_empty(), "{cut:?}");
}

#[tokio::test]
async fn a_boundary_within_a_line_of_the_preamble_is_none() {
    let body = [&b"It ends with --b-- as usual.\r\n"[..], &one_part("name=a", "x")].concat();
    assert_read_or_refused(texts(body).await, pairs([("a", "x")]));
}

/// The rule: a body is split at each line that begins with the boundary, and is read so or refused.
#[tokio::test]
async fn a_random_body_is_read_as_a_naive_split_reads_it_or_is_rejected() {
    let head = "\r\nContent-Disposition: form-data; name=a\r\n";
    let (part, end) = (&*format!("\r\n--b{head}\r\n"), "\r\n--b--\r\n");
    let pieces = [part, part, part, "\r\n", "\r", "\n", "--b", "--", "x", "x", " ", head, end];
    let (mut read, mut refused) = (0, 0);
    for seed in 0..3000 {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let body =
            String::from_iter((0..rng.usize(..9)).map(|_| pieces[rng.usize(..pieces.len())])) + end;
        let mut results = Vec::new();
        for len in [body.len(), rng.usize(1..9)] {
            let body = chunks(Vec::from_iter(body.as_bytes().chunks(len).map(Vec::from)));
            results
                .push(request("POST /", &[TYPE], body).form::<Vec<(String, String)>>().await.ok());
        }
        assert_eq!(results[0], results[1], "{body:?}");
        let Some(found) = &results[0] else {
            refused += 1;
            continue;
        };
        let whole = format!("\r\n{body}");
        let parts = whole.split("\r\n--b").skip(1).take_while(|it| !it.starts_with("--"));
        let contents = parts.map(|it| it.split_once("\r\n\r\n").map_or("", |it| it.1));
        assert_eq!(
            Vec::from_iter(found.iter().map(|it| &it.1)),
            Vec::from_iter(contents),
            "{body:?}"
        );
        read += 1;
    }
    assert!(read > 1000 && refused > 100, "{read} {refused}");
}

/// The example of RFC 7578, 4.5.
#[tokio::test]
async fn a_transfer_encoding_is_undone_or_rejected() {
    let head = "name=a\r\nContent-Type: text/plain;charset=UTF-8\r\nContent-Transfer-Encoding: quoted-printable";
    assert_read_or_refused(texts(one_part(head, "=E2=82=AC100")).await, pairs([("a", "€100")]));
}

#[tokio::test]
async fn utf_16_does_not_pass_for_utf_8() {
    let head = "name=a\r\nContent-Type: text/plain; charset=UTF-16LE";
    assert_read_or_refused(texts(one_part(head, "h\0i\0")).await, pairs([("a", "hi")]));
}

/// As RFC 2231 continues a long name.
#[tokio::test]
async fn a_file_with_a_continued_name_is_no_text() {
    let body = one_part("name=f; filename*0=\"long\"; filename*1=\".txt\"", "a file");
    assert_read_or_refused(texts(body).await, pairs([]));
}

/// As Go and `curl --form-escape` write the name `a"; filename="b`.
#[tokio::test]
async fn a_text_with_escaped_quotes_in_its_name_is_no_file() {
    let body = one_part(r#"name="a\"; filename=\"b""#, "x");
    assert_read_or_refused(texts(body).await, pairs([(r#"a"; filename="b"#, "x")]));
}

#[tokio::test]
async fn a_media_type_with_a_parameter_beyond_ascii_is_not_lost() {
    let body = one_part("name=f; filename=é.png\r\nContent-Type: image/png; name=\"é.png\"", "x");
    let mut form = request("POST /", &[TYPE], body).multipart().unwrap();
    let field = form.next_field().await.unwrap().unwrap();
    assert!(field.content_type().is_some_and(|it| it.starts_with("image/png")));
}

#[tokio::test]
async fn an_optional_form_with_an_empty_body_needs_no_boundary() {
    let mut request = request("POST /", &[("content-type", "multipart/form-data")], ());
    assert_eq!(request.form::<Option<Note>>().await.map_err(|it| it.to_string()), Ok(None));
}

#[tokio::test]
async fn an_optional_form_with_no_fields_is_none_in_both_encodings() {
    let route = Route::post("/", async |it: Option<Form<Note>>| it.is_some().to_string());
    let router = build(Group::new().route(route));
    let expected = send(&router, request("POST /", &[URLENCODED], "")).await;
    assert_eq!(
        send(&router, request("POST /", &[TYPE], "--b--\r\n")).await.pair(),
        expected.pair()
    );
}

#[tokio::test]
async fn an_option_does_not_buffer_a_body_that_it_rejects() {
    let router = build(Group::new().post("/", async |_: Option<Multipart>, _: FailedLogin| {}));
    let taken = Arc::new(AtomicUsize::new(0));
    let count = taken.clone();
    let pieces = std::iter::repeat_n(vec![0; 1000], 1000);
    let body = chunks(pieces.inspect(move |it| _ = count.fetch_add(it.len(), SeqCst)));
    send(&router, request("POST /", &[("content-type", "video/mp4")], body)).await;
    assert!(taken.load(SeqCst) == 0, "{taken:?} bytes were read before the login");
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_waits_in_another_task_is_woken_when_the_body_is_taken() {
    let (sender, mut pieces) = tokio::sync::mpsc::unbounded_channel::<Result<_, std::io::Error>>();
    let body = Body::from_stream(stream::poll_fn(move |cx| pieces.poll_recv(cx)));
    let mut request = request("POST /", &[TYPE], body);
    let mut form = request.multipart().unwrap();
    let other = tokio::spawn(async move { request.bytes().await });
    tokio::task::yield_now().await;

    let reads = async { while form.next_field().await.unwrap().is_some() {} };
    let sends = async move {
        tokio::task::yield_now().await;
        sender.send(Ok(one_part("name=a", "x"))).unwrap();
    };
    futures_util::future::join(reads, sends).await;
    assert!(tokio::time::timeout(Duration::from_secs(3600), other).await.is_ok(), "it hangs");
}

#[tokio::test]
async fn a_stated_length_over_the_limit_is_rejected_at_once_on_a_streaming_route() {
    let body = one_part("name=a", [0; 500]);
    let len = body.len().to_string();
    let mut statuses = Vec::new();
    let group =
        || Group::new().post("/", async |_: Multipart| {}).data(BodyLimit(100)).data(Streaming);
    for group in [group(), group().layer(defaults())] {
        let request = request("POST /", &[TYPE, ("content-length", &len)], body.clone());
        statuses.push(send(&build(group), request).await.pair().0);
    }
    assert_eq!(statuses, [413, 413]);
}

#[tokio::test]
async fn the_document_allows_the_files_that_a_strict_form_skips() {
    #[derive(Deserialize, schemars::JsonSchema)]
    #[serde(deny_unknown_fields)]
    struct Strict {}

    let group =
        || Group::new().post("/", openapi::described(async |_: Form<Strict>, _: Multipart| {}));
    let upload = request("POST /", &[TYPE], one_part("name=photo; filename=a", "x"));
    assert_eq!(send(&build(group()), upload).await.status, 200);
    let document = document_of(group());
    let body = &only_operation(&document)["requestBody"]["content"]["multipart/form-data"];
    let schema = body["schema"]["$ref"].as_str().and_then(|it| document.pointer(&it[1..]));
    assert_ne!(schema.unwrap_or(&body["schema"])["additionalProperties"], false, "{body}");
}
