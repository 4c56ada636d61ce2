//! How the bytes of each kind of body become text.

use std::collections::BTreeMap;

use tower_trie::{Group, Rejection, RequestExt};

use crate::support::*;

const FORM: &str = "application/x-www-form-urlencoded";
const UPLOAD: &str = "multipart/form-data; boundary=b";

/// A charset's label, some bytes, and their text. The bytes of `表` end in a backslash, and those of
/// `ー` in a bracket.
const SAMPLES: [(&str, &[u8], &str); 6] = [
    ("utf-8", b"caf\xC3\xA9", "café"),
    ("GBK", b"\xD6\xD0\xCE\xC4", "中文"),
    ("\"Shift_JIS\"", b"\x81\x5B\x95\x5C", "ー表"),
    ("windows-1252", b"\x80\xE9", "€é"),
    ("ISO-8859-1", b"\xC3\xA9", "Ã©"),
    ("koi8-r", b"\xC4\xC1", "да"),
];

type Texts = BTreeMap<String, String>;

#[derive(Debug, serde::Deserialize)]
struct Note {
    note: String,
}

async fn form<T: serde::de::DeserializeOwned>(
    content_type: &str,
    body: &[u8],
) -> Result<T, Rejection> {
    request("POST /", &[("content-type", content_type)], body.to_vec()).form().await
}

fn upload(parameters: &[u8], content: &[u8]) -> Vec<u8> {
    [b"--b\r\nContent-Disposition: form-data; ", parameters, b"\r\n\r\n", content, b"\r\n--b--"]
        .concat()
}

async fn string(content_type: &str, body: &[u8]) -> Reply {
    let router = build(Group::new().post("/", async |text: String| text));
    send(&router, request("POST /", &[("content-type", content_type)], body.to_vec())).await
}

#[cfg(feature = "full")]
#[tokio::test]
async fn forms_uploads_and_strings_use_their_declared_charset() {
    for (label, bytes, text) in SAMPLES {
        let expected = Texts::from([(text.into(), text.into())]);
        let escaped = percent_encoding::percent_encode(bytes, percent_encoding::NON_ALPHANUMERIC);
        for written in [bytes, escaped.to_string().as_bytes()] {
            let body = [written, b"=", written].concat();
            assert_eq!(
                form::<Texts>(&format!("{FORM}; charset={label}"), &body).await.unwrap(),
                expected
            );
        }
        let body = upload(&[b"name=\"", bytes, b"\""].concat(), bytes);
        assert_eq!(
            form::<Texts>(&format!("{UPLOAD}; charset={label}"), &body).await.unwrap(),
            expected
        );

        let body = upload(
            format!("name=note\r\nContent-Type: text/plain; charset={label}").as_bytes(),
            bytes,
        );
        assert_eq!(
            form::<Note>(&format!("{UPLOAD}; charset=euc-kr"), &body).await.unwrap().note,
            text
        );
        assert_eq!(
            string(&format!("text/plain; charset={label}"), bytes).await.pair(),
            (200, text)
        );
    }
}

#[cfg(feature = "full")]
#[tokio::test]
async fn invalid_text_is_a_400_that_names_the_charset_unless_it_is_skipped() {
    let shift_jis = format!("{FORM}; charset=shift_jis");
    let error = form::<Note>(&shift_jis, b"note=%81").await.unwrap_err();
    assert_eq!(error.to_string(), "bad form field `note`: it is not Shift_JIS");
    assert_eq!(form::<Note>(&shift_jis, b"x=%81&%81&note=%25+%26").await.unwrap().note, "% &");
    assert_eq!(
        string("text/plain; charset=gbk", b"\x81").await.pair(),
        (400, "bad text: it is not GBK\n")
    );

    let body = upload(b"name=note", b"a\xE9");
    let mut parts = request("POST /", &[("content-type", UPLOAD)], body).multipart().unwrap();
    let error = parts.next_field().await.unwrap().unwrap().text().await.unwrap_err();
    assert_eq!(error.to_string(), "bad form field `note`: byte 1 is not UTF-8");
    assert_eq!(form::<Texts>(UPLOAD, &upload(b"name=\xE9", b"a")).await.unwrap_err().status(), 400);
}

#[cfg(feature = "full")]
#[tokio::test]
async fn an_unknown_charset_is_rejected() {
    assert_eq!(string("text/plain; charset=utf-7", b"a").await.status, 415);
    let error = form::<Note>(&format!("{FORM}; charset=utf-32"), b"note=a").await.unwrap_err();
    assert!(error.status() == 415 && error.to_string().contains("`utf-32`"), "{error}");
    let body = upload(b"name=note\r\nContent-Type: text/plain; charset=utf-7", b"a");
    assert_eq!(form::<Note>(UPLOAD, &body).await.unwrap_err().field(), Some("note"));
}

#[cfg(feature = "full")]
#[tokio::test]
async fn a_byte_order_mark_overrides_the_charset_and_is_no_part_of_the_text() {
    for bytes in [&b"\xEF\xBB\xBF\xC3\xA9"[..], b"\xFF\xFE\xE9\0", b"\xFE\xFF\0\xE9"] {
        assert_eq!(string("text/plain; charset=latin1", bytes).await.pair(), (200, "é"));
        assert_eq!(form::<Note>(UPLOAD, &upload(b"name=note", bytes)).await.unwrap().note, "é");
    }
    let marked =
        form::<Note>(&format!("{FORM}; charset=latin1"), "\u{FEFF}note=é".as_bytes()).await;
    assert_eq!(marked.unwrap().note, "é");
}
