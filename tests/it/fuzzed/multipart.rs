//! Any body is read as a naive model reads it, however it is split into frames.

use futures_util::{FutureExt, stream};
use tower_trie::{Body, Rejection, Request, RequestExt};

/// A boundary that also parses as a header line.
const BOUNDARY: &str = "b:b";

/// The content of each part, or the error that ended the reading.
type Outcome = Result<Vec<Vec<u8>>, String>;

/// Reads `body` in frames that end at each of `cuts`.
pub fn read(body: &[u8], cuts: impl IntoIterator<Item = usize>) -> Outcome {
    let ends = Vec::from_iter([0].into_iter().chain(cuts).chain([body.len()]));
    let frames =
        ends.windows(2).map(|ends| Ok::<_, std::io::Error>(body[ends[0]..ends[1]].to_vec()));
    let content_type = format!("multipart/form-data; boundary={BOUNDARY}");
    let request = Request::post("/").header("content-type", content_type);
    let mut request =
        request.body(Body::from_stream(stream::iter(Vec::from_iter(frames)))).unwrap();
    let contents = async {
        let (mut form, mut contents) = (request.multipart()?, Vec::new());
        while let Some(mut field) = form.next_field().await? {
            let mut content = Vec::new();
            while let Some(chunk) = field.chunk().await? {
                assert!(!chunk.is_empty());
                content.extend(chunk);
            }
            contents.push(content);
        }
        Ok(contents)
    };
    contents.now_or_never().unwrap().map_err(|error: Rejection| {
        assert_eq!(error.status(), 400);
        error.to_string()
    })
}

/// The headers and content of each part, or `None` if the body breaks the grammar of RFC 2046.
/// Each byte is one `char`, so that the methods of `str` apply.
fn model(body: &[u8]) -> Option<Vec<(String, String)>> {
    let bytes = body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(body);
    let text = String::from_iter(b"\r\n".iter().chain(bytes).copied().map(char::from));
    let mut parts = Vec::new();
    let is_blank = |text: &str| text.trim_matches([' ', '\t', '\r']).is_empty();
    for piece in text.split(&format!("\r\n--{BOUNDARY}")).skip(1) {
        let line = piece.split('\n').next()?;
        if line.strip_prefix("--").is_some_and(is_blank) {
            return Some(parts);
        }
        let part = &piece[line.strip_suffix('\r').filter(|padding| is_blank(padding))?.len()..];
        let only_headers = || Some((part.strip_suffix("\r\n")?, ""));
        let (headers, content) = part.split_once("\r\n\r\n").or_else(only_headers)?;
        parts.push((headers.into(), content.into()));
    }
    body.is_empty().then_some(parts)
}

pub fn check(body: &[u8]) {
    let (shown, whole) = (body.escape_ascii(), read(body, []));
    for len in [1, 2, 3, 7, 64] {
        assert_eq!(read(body, (len..body.len()).step_by(len)), whole, "frames of {len}: {shown}");
    }
    for cut in 0..body.len().min(400) {
        assert_eq!(read(body, [cut]), whole, "cut at {cut}: {shown}");
    }
    match (whole, model(body)) {
        (Ok(_), None) => panic!("a malformed body was read: {shown}"),
        (Ok(mut contents), Some(parts)) => {
            let mut expected = Vec::from_iter(
                parts.iter().map(|(_, content)| Vec::from_iter(content.chars().map(|c| c as u8))),
            );
            // An empty file input is left out.
            if parts.iter().any(|(headers, _)| headers.to_lowercase().contains("filename")) {
                contents.retain(|content| !content.is_empty());
                expected.retain(|content| !content.is_empty());
            }
            assert_eq!(contents, expected, "{shown}");
        }
        (Err(error), Some(parts)) => {
            let is_plain = |headers: &str| {
                let name = headers.strip_prefix("\r\nContent-Disposition: form-data; name=");
                name.is_some_and(|name| name.bytes().all(|byte| byte.is_ascii_alphanumeric()))
            };
            let is_sound = body.len() < 8000 && parts.iter().all(|(headers, _)| is_plain(headers));
            assert!(!is_sound, "{error}: {shown}");
        }
        (Err(_), None) => {}
    }
}
