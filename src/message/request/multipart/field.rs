//! One part of a form.

use std::fmt;

use bytes::{Bytes, BytesMut};
use http::HeaderMap;
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use percent_encoding::percent_decode_str;

use super::{Multipart, header, malformed};
use crate::message::request::media::MediaType;
use crate::message::{Rejection, RejectionKind};

/// A text or a file of a [`Multipart`].
pub struct Field<'a> {
    pub(super) head: Head,
    pub(super) form: &'a mut Multipart,
}

pub(super) struct Head {
    name: String,
    pub(super) file_name: Option<String>,
    headers: HeaderMap,
}

impl Field<'_> {
    /// The name of its input.
    pub fn name(&self) -> &str {
        &self.head.name
    }

    /// What the client calls the file, or `None` for a text.
    ///
    /// **It is any text that the client likes**, such as `../../.ssh/authorized_keys`, `<script>` or nothing.
    /// Store the file under a name of your own, and keep this one as data.
    pub fn file_name(&self) -> Option<&str> {
        self.head.file_name.as_deref()
    }

    /// The media type that the client claims. Nothing has checked it against the content.
    pub fn content_type(&self) -> Option<&str> {
        std::str::from_utf8(self.head.headers.get(CONTENT_TYPE)?.as_bytes()).ok()
    }

    /// All the headers of this part.
    pub fn headers(&self) -> &HeaderMap {
        &self.head.headers
    }

    /// The next piece of its content, or `None` at its end. No piece is empty.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, Rejection> {
        match self.form.peeked.take() {
            Some(start) => Ok(Some(start)),
            None => self.form.parser.chunk().await,
        }
    }

    /// The rest of its content, in memory.
    pub async fn bytes(mut self) -> Result<Bytes, Rejection> {
        self.rest().await
    }

    /// The same as text: UTF-8, or ISO-8859-1 if its `charset` says so. Anything else is a 400 that names the field.
    pub async fn text(mut self) -> Result<String, Rejection> {
        let media_type = MediaType::require(self.headers(), "text/plain", |_| true)?;
        // These would pass for UTF-8.
        let is_disguised = |charset: &str| {
            ["utf-16", "utf-32", "utf-7", "iso-2022"].iter().any(|it| charset.starts_with(it))
        };
        match String::from_utf8(self.rest().await?.into()) {
            Ok(text) if !media_type.charset.as_deref().is_some_and(is_disguised) => Ok(text),
            Err(error) if media_type.is_latin_1() => {
                Ok(error.as_bytes().iter().copied().map(char::from).collect())
            }
            _ => Err(Rejection::in_field(
                RejectionKind::Form,
                "form",
                self.name(),
                None,
                "it is not UTF-8",
            )
            .quoting_a_key(true)),
        }
    }

    async fn rest(&mut self) -> Result<Bytes, Rejection> {
        let mut all = BytesMut::new();
        while let Some(chunk) = self.chunk().await? {
            all.extend_from_slice(&chunk);
        }
        Ok(all.freeze())
    }
}

impl fmt::Debug for Field<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Head { name, file_name, .. } = &self.head;
        f.debug_struct("Field")
            .field("name", name)
            .field("file_name", file_name)
            .finish_non_exhaustive()
    }
}

impl Head {
    pub(super) fn of(headers: HeaderMap) -> Result<Self, Rejection> {
        let disposition = headers.get(CONTENT_DISPOSITION).map_or(&[][..], |it| it.as_bytes());
        let disposition = String::from_utf8_lossy(disposition);
        let parameters = header::parameters(&disposition)
            .ok_or_else(|| malformed("a part's `Content-Disposition` has a stray quote"))?;
        let name = parameters.get("name").map(unescape);
        let name =
            name.ok_or_else(|| malformed("a part has no `Content-Disposition` with a `name`"))?;
        let is_plain = |it: &[u8]| {
            ["7bit", "8bit", "binary"].iter().any(|plain| it.eq_ignore_ascii_case(plain.as_bytes()))
        };
        if !headers.get_all("content-transfer-encoding").iter().all(|it| is_plain(it.as_bytes())) {
            return Err(malformed(
                "a part has a `Content-Transfer-Encoding`; send its bytes as they are",
            ));
        }
        if parameters.is_continued("filename") {
            return Err(malformed("a file's name comes in pieces; send it as one `filename`"));
        }
        let (plain, extended) = (parameters.get("filename"), parameters.get("filename*"));
        let file_name =
            extended.and_then(decode_extended).or_else(|| plain.or(extended).map(unescape));
        Ok(Self { name, file_name, headers })
    }
}

/// Browsers and curl escape these three, and not `%` itself.
fn unescape(name: &str) -> String {
    name.replace("%22", "\"").replace("%0D", "\r").replace("%0A", "\n")
}

/// As in `utf-8''na%C3%AFve.txt`, of RFC 8187.
fn decode_extended(value: &str) -> Option<String> {
    let (charset, rest) = value.split_once('\'')?;
    let (_language, name) =
        rest.split_once('\'').filter(|_| charset.eq_ignore_ascii_case("utf-8"))?;
    Some(percent_decode_str(name).decode_utf8().ok()?.into())
}
