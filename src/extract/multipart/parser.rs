//! Splits a body into parts as it arrives (RFC 2046, 5.1.1).
//!
//! Content is handed out as slices of the body's own frames. Bytes are copied only to join a boundary
//! line or a part's headers that span two frames. A frame is requested only when the parser can go no
//! further without one, so a slow handler slows the client down.

use std::mem::take;
use std::task::Poll;

use bytes::{Buf, Bytes, BytesMut};
use http::{HeaderMap, HeaderName, HeaderValue};
use memchr::memmem::Finder;
use memchr::{memchr, memchr_iter, memrchr};

use super::lazy_reader::Claim;
use crate::message::{Rejection, RejectionKind};

/// The longest preamble, boundary line or block of headers. Each is kept whole until it ends.
const MAX_HEAD: usize = 8 << 10;
const MAX_HEADERS: usize = 32;
/// How many bytes of the next frame are copied at a time to complete a boundary or headers.
const JOIN_LEN: usize = 512;
const CRLF: &[u8] = b"\r\n";

/// The result of parsing the bytes at hand. `Pending` asks for more of the body.
type Step<T> = Result<Poll<T>, Rejection>;

pub(super) struct Parser {
    body: Claim,
    /// Searches for the delimiter: CRLF, two dashes and the boundary.
    delimiter: Finder<'static>,
    state: State,
    /// The bytes that are being parsed.
    current: Bytes,
    /// The bytes that follow `current`, if they have arrived.
    next: Bytes,
    has_ended: bool,
    failure: Option<Rejection>,
}

/// Says what `Parser::current` begins with.
#[derive(Clone, Copy, PartialEq)]
enum State {
    Preamble,
    /// The rest of a line that began with the boundary.
    BoundaryLine,
    Headers,
    /// The first `skip` bytes are the CRLF that ends the headers. It stays in `current`, because in a
    /// part with no content it begins the delimiter too.
    Content {
        skip: usize,
    },
    Epilogue,
}

impl Parser {
    pub(super) fn new(body: Claim, boundary: &[u8]) -> Self {
        let delimiter = Finder::new(&[CRLF, b"--", boundary].concat()).into_owned();
        let (state, current, next) = (State::Preamble, Bytes::new(), Bytes::new());
        Self { body, delimiter, state, current, next, has_ended: false, failure: None }
    }

    /// Skips the rest of the current part, and returns the headers of the next one.
    pub(super) async fn next_part(&mut self) -> Result<Option<HeaderMap>, Rejection> {
        while self.chunk().await?.is_some() {}
        self.drive(Self::parse_headers).await
    }

    /// More of the current part's content. A chunk is never empty.
    pub(super) async fn chunk(&mut self) -> Result<Option<Bytes>, Rejection> {
        self.drive(Self::parse_content).await
    }

    /// Makes every later call fail with `failure`, so that an error never turns into a clean end.
    pub(super) fn fail(&mut self, failure: Rejection) -> Rejection {
        self.failure.insert(failure).clone()
    }

    async fn drive<T>(&mut self, parse: fn(&mut Self) -> Step<T>) -> Result<T, Rejection> {
        loop {
            let step = self.failure.clone().map_or_else(|| parse(self), Err);
            match step.map_err(|failure| self.fail(failure))? {
                Poll::Ready(parsed) => return Ok(parsed),
                Poll::Pending => self.failure = self.fill().await.err(),
            }
        }
    }

    /// Reads a frame into `next`, or moves bytes from `next` to `current`.
    async fn fill(&mut self) -> Result<(), Rejection> {
        if self.current.len() >= MAX_HEAD {
            let cause = "no part begins within 8 KiB; is its `boundary` the one in the body?";
            return Err(malformed(cause));
        } else if self.has_ended {
            let cause =
                "bad form: it ends before the closing boundary that its `Content-Type` names";
            return Err(Rejection::of(RejectionKind::BodyUnreadable, cause));
        } else if self.next.is_empty() {
            let frame = self.body.next().await?;
            (self.has_ended, self.next) = (frame.is_none(), frame.unwrap_or_default());
        } else if self.current.is_empty() {
            self.current = take(&mut self.next);
        } else {
            let mut joined = BytesMut::from(take(&mut self.current));
            joined.extend_from_slice(&self.next.split_to(self.next.len().min(JOIN_LEN)));
            self.current = joined.freeze();
        }
        Ok(())
    }

    /// Returns `None` only after the whole boundary line, since a handler may stop at this part and
    /// must not take a line that merely begins like the boundary for the end of a file.
    fn parse_content(&mut self) -> Step<Option<Bytes>> {
        loop {
            let delimiter = self.delimiter.needle();
            let parsed = match self.state {
                State::Preamble => self.parse_preamble(),
                State::BoundaryLine => self.parse_boundary_line()?,
                State::Content { .. } if self.current.starts_with(delimiter) => {
                    Some((delimiter.len(), State::BoundaryLine))
                }
                State::Content { skip } => match self.content_len() {
                    0 => None,
                    len if len == skip => Some((skip, State::Content { skip: 0 })),
                    len => {
                        self.current.advance(skip);
                        self.state = State::Content { skip: 0 };
                        return Ok(Poll::Ready(Some(self.current.split_to(len - skip))));
                    }
                },
                State::Headers | State::Epilogue => return Ok(Poll::Ready(None)),
            };
            let Some((len, state)) = parsed else { return Ok(Poll::Pending) };
            self.current.advance(len);
            self.state = state;
        }
    }

    /// The bytes in which a preamble, a boundary line or headers must end.
    fn head(&self) -> &[u8] {
        &self.current[..self.current.len().min(MAX_HEAD)]
    }

    /// The length up to the end of the first boundary, which needs no CRLF at the start of the body.
    fn parse_preamble(&self) -> Option<(usize, State)> {
        let (head, delimiter) = (self.head(), self.delimiter.needle());
        let text = head.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(head);
        match text.strip_prefix(&delimiter[CRLF.len()..]) {
            Some(rest) => Some((head.len() - rest.len(), State::BoundaryLine)),
            None if head.is_empty() && self.has_ended => Some((0, State::Epilogue)),
            None => Some((self.delimiter.find(head)? + delimiter.len(), State::BoundaryLine)),
        }
    }

    /// The length of the line's rest, and what follows it.
    fn parse_boundary_line(&self) -> Result<Option<(usize, State)>, Rejection> {
        let end = memchr(b'\n', self.head());
        let line = &self.head()[..end.unwrap_or(self.head().len())];
        let is_blank = |text: &[u8]| text.iter().all(|byte| b" \t\r".contains(byte));
        let is_closing = line.strip_prefix(b"--").is_some_and(is_blank);
        match end {
            _ if is_closing && (end.is_some() || self.has_ended) => Ok(Some((0, State::Epilogue))),
            None => Ok(None),
            Some(end) if is_blank(line) && line.ends_with(b"\r") => {
                Ok(Some((end + 1, State::Headers)))
            }
            Some(_) => Err(malformed("a line begins with the boundary, and CRLF does not follow")),
        }
    }

    /// The length of `current` before a delimiter, or before bytes that may turn out to begin one.
    fn content_len(&self) -> usize {
        let (current, delimiter) = (&self.current, self.delimiter.needle());
        let unfinished = || {
            // A boundary comes from a header, so the delimiter's first byte is its only CR.
            let tail = current.len().saturating_sub(delimiter.len());
            let start = tail + memrchr(b'\r', &current[tail..])?;
            let missing = delimiter.strip_prefix(&current[start..])?;
            missing.iter().zip(&self.next).all(|(wanted, sent)| wanted == sent).then_some(start)
        };
        self.delimiter.find(current).or_else(unfinished).unwrap_or(current.len())
    }

    fn parse_headers(&mut self) -> Step<Option<HeaderMap>> {
        if self.state == State::Epilogue {
            // Read to the end, which can still fail, as with a wrong checksum.
            self.current.clear();
            return Ok(if self.has_ended { Poll::Ready(None) } else { Poll::Pending });
        }
        let mut lines = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let parsed = httparse::parse_headers(self.head(), &mut lines).map_err(bad_headers)?;
        let httparse::Status::Complete((len, lines)) = parsed else { return Ok(Poll::Pending) };
        // httparse accepts both of these, and a part's content or the next part would be lost.
        let head = &self.current[..len];
        if memchr_iter(b'\n', head).any(|at| !head[..=at].ends_with(CRLF)) {
            return Err(bad_headers("a line does not end in CRLF"));
        } else if lines.iter().any(|line| line.name.starts_with("--")) {
            return Err(bad_headers("no blank line ends them"));
        }
        let mut headers = HeaderMap::with_capacity(lines.len());
        for line in lines {
            let name = HeaderName::from_bytes(line.name.as_bytes()).map_err(bad_headers)?;
            let value = HeaderValue::from_maybe_shared(self.current.slice_ref(line.value));
            headers.append(name, value.map_err(bad_headers)?);
        }
        self.current.advance(len - CRLF.len());
        self.state = State::Content { skip: CRLF.len() };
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
