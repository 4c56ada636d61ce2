//! Splits a body into parts as it arrives (RFC 2046, 5.1.1).
//!
//! Content is handed out as slices of the body's own frames. Bytes are copied only to join a
//! boundary line or a part's headers that span two frames. A frame is requested only when the
//! parser can go no further without one, so a slow handler slows the client down.

use std::mem::take;
use std::task::Poll;

use bytes::{Buf, Bytes, BytesMut};
use http::{HeaderMap, HeaderName, HeaderValue};
use memchr::memmem::Finder;
use memchr::{memchr, memchr_iter, memrchr};

use super::lazy_reader::LazyBodyReader;
use crate::message::{Rejection, RejectionKind};

/// The most bytes in a preamble, a boundary line or one part's headers. Each of these is held in
/// memory until its end arrives, so it needs a limit.
const MAX_HEAD_LEN: usize = 8 << 10;
const MAX_HEADERS: usize = 32;
/// When a boundary line or a part's headers are split across two frames, the two pieces must be joined by copying. This
/// is the most bytes that are copied from the second frame in one step.
const MAX_COPY_FROM_NEXT_FRAME: usize = 512;
const CRLF: &[u8] = b"\r\n";

/// The result of parsing the bytes that have arrived. `Pending` means that more of the body is
/// needed.
type ParseResult<T> = Result<Poll<T>, Rejection>;

/// A state machine that yields the headers of each part, and then its content in chunks.
pub(super) struct Parser {
    body: LazyBodyReader,
    /// Searches for the delimiter: CRLF, two dashes and the boundary.
    delimiter: Finder<'static>,
    state: MultipartSection,
    /// The bytes that are being parsed.
    current_bytes: Bytes,
    /// The bytes that follow `current_bytes`, if they have arrived.
    next_bytes: Bytes,
    has_ended: bool,
    failure: Option<Rejection>,
}

/// The section of the body that `Parser::current_bytes` begins in.
#[derive(Clone, Copy, PartialEq)]
enum MultipartSection {
    Preamble,
    /// The rest of a line that began with the boundary.
    BoundaryLine,
    Headers,
    /// A part's content. The first `skip` bytes of `current_bytes` are not content: they are the CRLF that ends the
    /// part's headers. That CRLF is kept because, if the part is empty, it is also the first two bytes of the delimiter
    /// that ends the part.
    Content {
        skip: usize,
    },
    /// The bytes after the closing boundary, which are ignored.
    Epilogue,
}

impl Parser {
    pub(super) fn new(body: LazyBodyReader, boundary: &[u8]) -> Self {
        let delimiter = Finder::new(&[CRLF, b"--", boundary].concat()).into_owned();
        let (state, current, next) = (MultipartSection::Preamble, Bytes::new(), Bytes::new());
        Self {
            body,
            delimiter,
            state,
            current_bytes: current,
            next_bytes: next,
            has_ended: false,
            failure: None,
        }
    }

    /// Skips the rest of the current part, and returns the headers of the next one.
    pub(super) async fn next_part(&mut self) -> Result<Option<HeaderMap>, Rejection> {
        while self.chunk().await?.is_some() {}
        self.parse_with_more_data(Self::parse_headers).await
    }

    /// Returns the next chunk of the current part's content, or `None` at its end. A chunk is never
    /// empty.
    pub(super) async fn chunk(&mut self) -> Result<Option<Bytes>, Rejection> {
        self.parse_with_more_data(Self::parse_content).await
    }

    /// Stores `failure`, so that every later call returns it again. Otherwise a caller that continued after an error
    /// might see what looks like the normal end of the body.
    pub(super) fn fail(&mut self, failure: Rejection) -> Rejection {
        self.failure.insert(failure).clone()
    }

    /// Calls `parse` repeatedly until it returns a result. Each time that it returns `Pending`, reads more of the body
    /// first.
    async fn parse_with_more_data<T>(
        &mut self,
        parse: fn(&mut Self) -> ParseResult<T>,
    ) -> Result<T, Rejection> {
        loop {
            let step = self.failure.clone().map_or_else(|| parse(self), Err);
            match step.map_err(|failure| self.fail(failure))? {
                Poll::Ready(parsed) => return Ok(parsed),
                Poll::Pending => self.failure = self.read_more().await.err(),
            }
        }
    }

    /// Reads a frame into `next_bytes`, or moves bytes from `next_bytes` to `current_bytes`.
    async fn read_more(&mut self) -> Result<(), Rejection> {
        if self.current_bytes.len() >= MAX_HEAD_LEN {
            let cause = "no part begins within 8 KiB; is its `boundary` the one in the body?";
            return Err(malformed(cause));
        } else if self.has_ended {
            let cause =
                "bad form: it ends before the closing boundary that its `Content-Type` names";
            return Err(Rejection::of(RejectionKind::BodyUnreadable, cause));
        } else if self.next_bytes.is_empty() {
            let frame = self.body.next().await?;
            (self.has_ended, self.next_bytes) = (frame.is_none(), frame.unwrap_or_default());
        } else if self.current_bytes.is_empty() {
            self.current_bytes = take(&mut self.next_bytes);
        } else {
            let mut joined = BytesMut::from(take(&mut self.current_bytes));
            joined.extend_from_slice(
                &self.next_bytes.split_to(self.next_bytes.len().min(MAX_COPY_FROM_NEXT_FRAME)),
            );
            self.current_bytes = joined.freeze();
        }
        Ok(())
    }

    /// Parses the next chunk of the current part's content. The end of the part is reported only after the whole
    /// boundary line that follows it has been checked. A line might only begin like the boundary. If the end were
    /// reported earlier, a handler that stops after this part would take a truncated file for a complete one.
    fn parse_content(&mut self) -> ParseResult<Option<Bytes>> {
        loop {
            let delimiter = self.delimiter.needle();
            let parsed = match self.state {
                MultipartSection::Preamble => self.parse_preamble(),
                MultipartSection::BoundaryLine => self.parse_boundary_line()?,
                MultipartSection::Content { .. } if self.current_bytes.starts_with(delimiter) => {
                    Some((delimiter.len(), MultipartSection::BoundaryLine))
                }
                MultipartSection::Content { skip } => match self.content_len() {
                    0 => None,
                    len if len == skip => Some((skip, MultipartSection::Content { skip: 0 })),
                    len => {
                        self.current_bytes.advance(skip);
                        self.state = MultipartSection::Content { skip: 0 };
                        return Ok(Poll::Ready(Some(self.current_bytes.split_to(len - skip))));
                    }
                },
                MultipartSection::Headers | MultipartSection::Epilogue => {
                    return Ok(Poll::Ready(None));
                }
            };
            let Some((len, state)) = parsed else { return Ok(Poll::Pending) };
            self.current_bytes.advance(len);
            self.state = state;
        }
    }

    /// The start of `current_bytes`, up to [`MAX_HEAD_LEN`] bytes. A preamble, a boundary line or headers
    /// must end within it.
    fn bytes_within_head_limit(&self) -> &[u8] {
        &self.current_bytes[..self.current_bytes.len().min(MAX_HEAD_LEN)]
    }

    /// Looks for the first boundary. Returns the number of bytes up to the end of that boundary, and the section that
    /// follows it. A boundary normally comes after a CRLF, but the CRLF is optional at the very start of the body.
    fn parse_preamble(&self) -> Option<(usize, MultipartSection)> {
        let (head, delimiter) = (self.bytes_within_head_limit(), self.delimiter.needle());
        let text = head.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(head);
        match text.strip_prefix(&delimiter[CRLF.len()..]) {
            Some(rest) => Some((head.len() - rest.len(), MultipartSection::BoundaryLine)),
            None if head.is_empty() && self.has_ended => Some((0, MultipartSection::Epilogue)),
            None => {
                Some((self.delimiter.find(head)? + delimiter.len(), MultipartSection::BoundaryLine))
            }
        }
    }

    /// Returns the length of the rest of a boundary's line and the next state, or `None` if the
    /// line is incomplete.
    fn parse_boundary_line(&self) -> Result<Option<(usize, MultipartSection)>, Rejection> {
        let end = memchr(b'\n', self.bytes_within_head_limit());
        let line =
            &self.bytes_within_head_limit()[..end.unwrap_or(self.bytes_within_head_limit().len())];
        let is_blank = |text: &[u8]| text.iter().all(|byte| b" \t\r".contains(byte));
        let is_closing = line.strip_prefix(b"--").is_some_and(is_blank);
        match end {
            _ if is_closing && (end.is_some() || self.has_ended) => {
                Ok(Some((0, MultipartSection::Epilogue)))
            }
            None => Ok(None),
            Some(end) if is_blank(line) && line.ends_with(b"\r") => {
                Ok(Some((end + 1, MultipartSection::Headers)))
            }
            Some(_) => Err(malformed("a line begins with the boundary, and CRLF does not follow")),
        }
    }

    /// Returns how many bytes at the start of `current_bytes` are certain to be content. The content stops at a
    /// delimiter. It also stops at trailing bytes that could be the start of a delimiter whose remainder has not
    /// arrived yet.
    fn content_len(&self) -> usize {
        let (current, delimiter) = (&self.current_bytes, self.delimiter.needle());
        let unfinished = || {
            // The delimiter begins with a CR and contains no other. So if `current_bytes` ends with the
            // first bytes of a delimiter, those begin at the last CR.
            let tail = current.len().saturating_sub(delimiter.len());
            let start = tail + memrchr(b'\r', &current[tail..])?;
            let missing = delimiter.strip_prefix(&current[start..])?;
            missing
                .iter()
                .zip(&self.next_bytes)
                .all(|(wanted, sent)| wanted == sent)
                .then_some(start)
        };
        self.delimiter.find(current).or_else(unfinished).unwrap_or(current.len())
    }

    fn parse_headers(&mut self) -> ParseResult<Option<HeaderMap>> {
        if self.state == MultipartSection::Epilogue {
            // Read the body to its end, since it can still fail there, for example with a wrong
            // gzip checksum.
            self.current_bytes.clear();
            return Ok(if self.has_ended { Poll::Ready(None) } else { Poll::Pending });
        }
        let mut lines = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let parsed = httparse::parse_headers(self.bytes_within_head_limit(), &mut lines)
            .map_err(bad_headers)?;
        let httparse::Status::Complete((len, lines)) = parsed else { return Ok(Poll::Pending) };
        // httparse is too lenient in two ways: it accepts a bare LF as a line ending, and it parses
        // a boundary line that contains a colon as a header. Reject both, since either could
        // silently drop a part or its content.
        let head = &self.current_bytes[..len];
        if memchr_iter(b'\n', head).any(|at| !head[..=at].ends_with(CRLF)) {
            return Err(bad_headers("a line does not end in CRLF"));
        } else if lines.iter().any(|line| line.name.starts_with("--")) {
            return Err(bad_headers("no blank line ends them"));
        }
        let mut headers = HeaderMap::with_capacity(lines.len());
        for line in lines {
            let name = HeaderName::from_bytes(line.name.as_bytes()).map_err(bad_headers)?;
            let value = HeaderValue::from_maybe_shared(self.current_bytes.slice_ref(line.value));
            headers.append(name, value.map_err(bad_headers)?);
        }
        self.current_bytes.advance(len - CRLF.len());
        self.state = MultipartSection::Content { skip: CRLF.len() };
        Ok(Poll::Ready(Some(headers)))
    }
}

/// The 400 for a body that is not valid `multipart/form-data`.
pub(super) fn malformed(cause: impl std::fmt::Display) -> Rejection {
    Rejection::of(RejectionKind::Form, format_args!("bad form: {cause}"))
}

fn bad_headers(cause: impl std::fmt::Display) -> Rejection {
    malformed(format_args!("a part's headers are malformed: {cause}"))
}
