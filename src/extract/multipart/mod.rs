//! `multipart/form-data`, part by part.

mod field;
mod head;
mod lazy_reader;
mod parser;

use std::fmt;

use encoding_rs::{Encoding, UTF_8};
use http::HeaderMap;
use http_body::Body as _;

pub use self::field::Field;
use self::head::Head;
use self::lazy_reader::Claim;
use self::parser::{Parser, malformed};
use super::{media, text};
use crate::matcher::condition::media::Written;
use crate::message::{Body, BodyLimit, BodyUsage, Rejection, Request, too_large};

const MEDIA_TYPE: &str = "multipart/form-data";

/// RFC 2046 allows 70. Some clients send more.
const MAX_BOUNDARY: usize = 200;

/// A `multipart/form-data` body, which is read as it arrives. It is an argument of a handler, and what
/// [`RequestExt::multipart`](crate::RequestExt::multipart) gives.
///
/// ```
/// use tower_trie::Rejection;
/// use tower_trie::typed::Multipart;
///
/// async fn measure(mut form: Multipart) -> Result<String, Rejection> {
///     let mut total = 0;
///     while let Some(mut field) = form.next_field().await? {
///         while let Some(chunk) = field.chunk().await? {
///             total += chunk.len();
///         }
///     }
///     Ok(format!("{total} bytes"))
/// }
/// ```
///
/// A body that is malformed or cut short is a 400, one that stalls a 408, and one over its [`BodyLimit`] a 413.
/// After a failure every call fails in the same way.
///
/// Nothing is read before the first [`next_field`](Self::next_field). Until then other readers get the whole body,
/// and a copy is kept for this one. From then on they get a logged 500.
#[doc(alias = "upload", alias = "FormData", alias = "FormFile")]
pub struct Multipart {
    parser: Parser,
    /// The charset of the parts' names, and of a text whose part declares none.
    charset: &'static Encoding,
    /// A part that has not been handed out yet.
    next: Option<Head>,
}

impl Multipart {
    /// If it fails, the body is left as it was.
    pub(super) fn of(request: &mut Request) -> Result<Self, Rejection> {
        let format = Format::of(request.headers())?;
        let BodyLimit(limit) = BodyLimit::of(request.extensions());
        request.body_mut().mark_as_sent_by_client();
        if request.body().size_hint().lower() > limit as u64 {
            return Err(too_large(limit));
        }
        if let Some(usage) = BodyUsage::of_arriving(request) {
            usage.state().is_claimed = true;
        }
        Ok(Self::new(request.body_mut(), format, limit))
    }

    pub(super) fn new(body: &mut Body, Format { boundary, charset }: Format, limit: usize) -> Self {
        let parser = Parser::new(Claim::on(body, limit), &boundary);
        Self { parser, charset, next: None }
    }

    /// The next text or file, in the order that they were sent. What is unread of the one before is skipped.
    ///
    /// A file input in which nothing was chosen is left out. A browser sends that as a file with no name and
    /// no content.
    pub async fn next_field(&mut self) -> Result<Option<Field<'_>>, Rejection> {
        loop {
            if self.next.is_none() {
                let head =
                    self.parser.next_part().await?.map(|headers| Head::new(headers, self.charset));
                self.next = head.transpose().map_err(|failure| self.parser.fail(failure))?;
            }
            let Some(head) = &self.next else { return Ok(None) };
            let may_be_no_file = head.file_name.as_deref() == Some("");
            let first_chunk = if may_be_no_file { self.parser.chunk().await? } else { None };
            if let Some(head) =
                self.next.take().filter(|_| !may_be_no_file || first_chunk.is_some())
            {
                let (parser, charset) = (&mut self.parser, self.charset);
                return Ok(Some(Field { head, parser, charset, first_chunk }));
            }
        }
    }
}

impl fmt::Debug for Multipart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Multipart").finish_non_exhaustive()
    }
}

pub(super) fn is_sent(headers: &HeaderMap) -> bool {
    Written::content_type(headers).is_some_and(|sent| sent.is(MEDIA_TYPE))
}

/// The parameters of the request's `Content-Type`.
pub(super) struct Format {
    boundary: Vec<u8>,
    charset: &'static Encoding,
}

impl Format {
    pub(super) fn of(headers: &HeaderMap) -> Result<Self, Rejection> {
        media::require(headers, MEDIA_TYPE, |_| false)?;
        match Written::content_type(headers).and_then(|sent| sent.param(b"boundary")) {
            Some(boundary) if boundary.len() > MAX_BOUNDARY => {
                Err(malformed(format_args!("its boundary is over {MAX_BOUNDARY} bytes")))
            }
            Some(boundary) => Ok(Self { boundary, charset: text::charset(headers, UTF_8)? }),
            None => Err(malformed(
                "its `Content-Type` has no `boundary`; leave that header to whatever writes the body",
            )),
        }
    }
}
