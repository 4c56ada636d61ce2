//! Inspects a connection's input to learn two facts that the timeouts need and that hyper does not expose. The first is
//! which HTTP version the client uses, even before its first request has arrived. The second is whether part of an
//! HTTP/1 request's head has arrived.

use tokio::time::Instant;

/// The first bytes that an HTTP/2 client sends (RFC 9113, section 3.4).
const HTTP_2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

#[derive(Default)]
pub(super) struct InputSniffer {
    /// How many bytes of `HTTP_2_PREFACE` have arrived. This is reset to zero if the input turns out not to be the
    /// preface.
    preface_len: usize,
    is_http_1: bool,
    /// When the first byte of an incomplete HTTP/1 request head arrived, or `None` if no head is partly received.
    pub(super) head_started_at: Option<Instant>,
    last_bytes: [u8; 3],
}

impl InputSniffer {
    pub(super) fn is_http_2(&self) -> bool {
        self.preface_len == HTTP_2_PREFACE.len()
    }

    /// Inspects bytes that were read from the socket. The caller does not pass the bytes of an HTTP/1 request's body.
    pub(super) fn record_read(&mut self, bytes: &[u8]) {
        if !self.is_http_1 {
            let expected = &HTTP_2_PREFACE[self.preface_len..];
            let len = expected.len().min(bytes.len());
            self.is_http_1 = bytes[..len] != expected[..len];
            self.preface_len = if self.is_http_1 { 0 } else { self.preface_len + len };
        }
        let shift_in = |[_, second, third]: [u8; 3], &byte: &u8| [second, third, byte];
        self.last_bytes = match bytes.last_chunk() {
            Some(&last_bytes) => last_bytes,
            None => bytes.iter().fold(self.last_bytes, shift_in),
        };
        if self.is_http_2() {
            self.head_started_at = None;
        } else if self.head_started_at.is_none() && !bytes.trim_ascii_start().is_empty() {
            // Empty lines before a head are not part of it (RFC 9112, section 2.2).
            self.head_started_at = Some(Instant::now());
        }
    }

    /// Records that hyper has parsed an HTTP/1 request's head, which normally stops the header timeout.
    ///
    /// The timeout must keep running if the client has already sent part of the next request's head. A head ends in an
    /// empty line. So if this request has no body and the input so far ends in anything else, the last bytes belong to
    /// the next head.
    pub(super) fn record_request(&mut self, has_body: bool) {
        if has_body || matches!(&self.last_bytes, [_, b'\n', b'\n'] | b"\n\r\n") {
            self.head_started_at = None;
        }
    }
}
