//! Reads a `multipart/form-data` body part by part, as it arrives.
//!
//! `lazy_reader.rs` yields the frames of the body, `parser.rs` splits them into parts, and
//! `head.rs` reads the names in the headers of a part.

mod field;
mod head;
mod lazy_reader;
mod parser;

use std::fmt;

use encoding_rs::{Encoding, UTF_8};
use http::HeaderMap;
use http_body::Body as _;

pub use self::field::Field;
use self::head::PartHead;
use self::lazy_reader::LazyBodyReader;
use self::parser::{Parser, malformed};
use super::{media, text};
use crate::matcher::condition::media::RawMediaType;
use crate::message::{Body, BodyLimit, BodyUsage, Rejection, Request, too_large};

const MEDIA_TYPE: &str = "multipart/form-data";

/// The longest boundary that is accepted. RFC 2046 allows 70 bytes, but some clients send more.
const MAX_BOUNDARY_LEN: usize = 200;

/// A `multipart/form-data` body, which is read as it arrives. Take it as a handler's argument, or
/// from [`RequestExt::multipart`](crate::RequestExt::multipart).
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
/// The error is a 400 if the body is malformed or cut short, a 408 if the client stops sending it,
/// and a 413 if it exceeds its [`BodyLimit`]. After one failure, every later call fails with the
/// same error.
///
/// Nothing is read before the first call of [`next_field`](Self::next_field). Until then, other
/// code can still read the whole body from the request, and a copy is kept for the `Multipart`.
/// After that call, reading the body from the request fails with a 500, and the cause is logged.
#[doc(alias = "upload", alias = "FormData", alias = "FormFile")]
pub struct Multipart {
    parser: Parser,
    /// The charset for decoding the names of the parts. It is also used for the content of a text
    /// part that does not declare its own charset.
    charset: &'static Encoding,
    /// The headers of the part that `next_field` is about to return. `next_field` may have to wait
    /// after parsing them, so they are stored here, where they survive if its future is cancelled.
    next_part_head: Option<PartHead>,
}

impl Multipart {
    /// Prepares to read the request's body. On an error, the body is left as it was.
    pub(super) fn from_request_body(request: &mut Request) -> Result<Self, Rejection> {
        let format = ContentTypeParams::of(request.headers())?;
        let BodyLimit(limit) = BodyLimit::of(request.extensions());
        request.body_mut().mark_as_sent_by_client();
        if request.body().size_hint().lower() > limit as u64 {
            return Err(too_large(limit));
        }
        if let Some(usage) = BodyUsage::of_streamed_body(request) {
            usage.state().is_read_by_multipart = true;
        }
        Ok(Self::new(request.body_mut(), format, limit))
    }

    pub(super) fn new(
        body: &mut Body,
        ContentTypeParams { boundary, charset }: ContentTypeParams,
        limit: usize,
    ) -> Self {
        let parser = Parser::new(LazyBodyReader::new(body, limit), &boundary);
        Self { parser, charset, next_part_head: None }
    }

    /// Returns the next text field or file, in the order in which they were sent. Returns `None`
    /// after the last one. Any unread content of the previous field is skipped.
    ///
    /// If the user chose no file in a file input, a browser sends a file with no name and no
    /// content. This method skips such a part.
    ///
    /// # Errors
    ///
    /// Fails if the body is malformed, is cut short, stalls or is too large. See [`Multipart`] for
    /// the status of each.
    pub async fn next_field(&mut self) -> Result<Option<Field<'_>>, Rejection> {
        loop {
            if self.next_part_head.is_none() {
                let head = self
                    .parser
                    .next_part()
                    .await?
                    .map(|headers| PartHead::new(headers, self.charset));
                self.next_part_head =
                    head.transpose().map_err(|failure| self.parser.fail(failure))?;
            }
            let Some(head) = &self.next_part_head else { return Ok(None) };
            let may_be_no_file = head.file_name.as_deref() == Some("");
            let first_chunk = if may_be_no_file { self.parser.chunk().await? } else { None };
            if let Some(head) =
                self.next_part_head.take().filter(|_| !may_be_no_file || first_chunk.is_some())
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

/// Whether the `Content-Type` is `multipart/form-data`.
pub(super) fn is_multipart(headers: &HeaderMap) -> bool {
    RawMediaType::content_type(headers).is_some_and(|sent| sent.is(MEDIA_TYPE))
}

/// The parameters of the request's `Content-Type`.
pub(super) struct ContentTypeParams {
    boundary: Vec<u8>,
    charset: &'static Encoding,
}

impl ContentTypeParams {
    pub(super) fn of(headers: &HeaderMap) -> Result<Self, Rejection> {
        media::require_content_type(headers, MEDIA_TYPE, |_| false)?;
        match RawMediaType::content_type(headers).and_then(|sent| sent.param(b"boundary")) {
            Some(boundary) if boundary.len() > MAX_BOUNDARY_LEN => {
                Err(malformed(format_args!("its boundary is over {MAX_BOUNDARY_LEN} bytes")))
            }
            Some(boundary) => Ok(Self { boundary, charset: text::charset(headers, UTF_8)? }),
            None => Err(malformed(
                "its `Content-Type` has no `boundary`; leave that header to whatever writes the body",
            )),
        }
    }
}
