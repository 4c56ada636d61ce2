//! One part of a `multipart/form-data` body, as a handler sees it.

use std::fmt;

use bytes::Bytes;
use encoding_rs::Encoding;
use http::HeaderMap;
use http::header::CONTENT_TYPE;

use super::head::PartHead;
use super::parser::Parser;
use crate::extract::text;
use crate::message::{Chunks, Rejection, RejectionKind};

/// One text field or file of a [`Multipart`](super::Multipart) body.
///
/// ```
/// use tower_trie::Rejection;
/// use tower_trie::typed::Field;
///
/// async fn describe(field: Field<'_>) -> Result<String, Rejection> {
///     match field.file_name().map(str::to_owned) {
///         Some(name) => Ok(format!("{name} has {} bytes", field.bytes().await?.len())),
///         None => field.text().await,
///     }
/// }
/// ```
pub struct Field<'a> {
    pub(super) head: PartHead,
    pub(super) parser: &'a mut Parser,
    /// The charset of the text, unless the part declares its own.
    pub(super) charset: &'static Encoding,
    /// The first chunk of the content, if `next_field` has already read it. For a file with an
    /// empty name, `next_field` reads ahead to tell a real file from a file input that was left
    /// empty.
    pub(super) first_chunk: Option<Bytes>,
}

impl Field<'_> {
    /// The field's name, which is the `name` of its `<input>` in an HTML form.
    pub fn name(&self) -> &str {
        &self.head.name
    }

    /// Returns the file name that the client sent, without any directories. Returns `None` if this
    /// part is a text field and not a file.
    ///
    /// The name `../../notes.txt` becomes `notes.txt`, and `..` becomes an empty name. So joining
    /// the name to a directory never gives a path outside that directory. The client still chooses
    /// the name, so it could be `<script>`, `.env` or the name of another user's file. Bytes that
    /// are not valid text become U+FFFD.
    pub fn file_name(&self) -> Option<&str> {
        let is_separator = |char| matches!(char, '/' | '\\') || cfg!(windows) && char == ':';
        let name = self.raw_file_name()?.rsplit(is_separator).next()?;
        Some(if name.trim_matches(['.', ' ']).is_empty() { "" } else { name })
    }

    /// The file's name with its directories, as a browser sends it for the upload of a folder.
    ///
    /// **Never use this name as a file system path.** The client chooses it, so it could be
    /// `/etc/passwd` or `../../.ssh/authorized_keys`.
    ///
    /// ```
    /// fn is_in_folder(field: &tower_trie::typed::Field<'_>) -> bool {
    ///     field.raw_file_name() != field.file_name()
    /// }
    /// ```
    pub fn raw_file_name(&self) -> Option<&str> {
        self.head.file_name.as_deref()
    }

    /// The media type that the client claims. Nothing has checked it against the content.
    pub fn content_type(&self) -> Option<&str> {
        // Return the header up to its first byte that is not UTF-8. Some clients repeat the file's
        // name in a parameter of `Content-Type`, in any charset, and the media type before it is
        // still usable.
        Some(self.head.headers.get(CONTENT_TYPE)?.as_bytes().utf8_chunks().next()?.valid())
    }

    /// All the headers of this part.
    pub fn headers(&self) -> &HeaderMap {
        &self.head.headers
    }

    /// Returns the next chunk of the field's content, or `None` at its end. A chunk is never empty.
    ///
    /// # Errors
    ///
    /// Fails as [`Multipart::next_field`](super::Multipart::next_field) does.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, Rejection> {
        match self.first_chunk.take() {
            Some(start) => Ok(Some(start)),
            None => self.parser.chunk().await,
        }
    }

    /// Reads the rest of the field's content into memory.
    ///
    /// # Errors
    ///
    /// Fails as [`Multipart::next_field`](super::Multipart::next_field) does.
    pub async fn bytes(mut self) -> Result<Bytes, Rejection> {
        Ok(self.read_to_end().await?.join())
    }

    /// Reads the rest of the field's content as text. The encoding is the `charset` in this part's
    /// `Content-Type`. If the part declares none, the request's `charset` is used, or else UTF-8.
    ///
    /// # Errors
    ///
    /// Invalid text is a 400 that names the field, and an unknown charset is a 415. Otherwise this
    /// fails as [`bytes`](Self::bytes) does.
    pub async fn text(mut self) -> Result<String, Rejection> {
        let charset = text::charset(self.headers(), self.charset)?;
        text::into_string(self.read_to_end().await?.to_vec(), charset).map_err(|cause| {
            Rejection::bad_field(RejectionKind::Form, "form", self.name(), None, cause)
                .hide_field_from_log(true)
        })
    }

    /// Returns `true` if the name had bytes that are not valid text, which were replaced with
    /// U+FFFD. This tells such a name from one in which the client really sent U+FFFD.
    pub(in crate::extract) fn has_invalid_name(&self) -> bool {
        self.head.has_invalid_text
    }

    async fn read_to_end(&mut self) -> Result<Chunks, Rejection> {
        let mut chunks = Chunks::default();
        while let Some(chunk) = self.chunk().await? {
            chunks.push(chunk);
        }
        Ok(chunks)
    }
}

impl fmt::Debug for Field<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let PartHead { name, file_name, .. } = &self.head;
        f.debug_struct("Field")
            .field("name", name)
            .field("file_name", file_name)
            .finish_non_exhaustive()
    }
}
