//! Finds the file that a request's path stands for, with the help of tower-http's `ServeDir`.

use std::io;
use std::path::Path;
use std::sync::Arc;

use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue};
use percent_encoding::percent_decode_str;
use tower_http::services::ServeDir;

use super::content::FileContent;
use super::open::{CheckedFileOpener, is_hidden};
use super::routing;
use super::settings::Settings;
use crate::matcher::condition::accept_header_lists_exact_type;
use crate::{Request, RequestExt};

pub(super) enum LookupResult {
    File(Box<FoundFile>),
    /// A directory that was requested without its trailing slash.
    Directory,
    Nothing,
}

pub(super) struct FoundFile {
    pub(super) content: FileContent,
    pub(super) media_type: String,
    /// The `Content-Encoding`, if this is a precompressed variant.
    pub(super) coding: Option<HeaderValue>,
}

impl FoundFile {
    /// Returns the `Content-Type`, with `charset=utf-8` added for text. The charset is left out if the file is known
    /// not to be valid UTF-8, so that the file can declare its own encoding, as HTML does with `<meta charset>`. Only
    /// files that are small enough to be held in memory are checked.
    pub(super) fn media_type_with_charset(&self) -> String {
        let is_text =
            self.media_type.starts_with("text/") || self.media_type == "application/javascript";
        let may_be_utf8 = self.coding.is_some() || self.content.may_be_utf8();
        match is_text && may_be_utf8 && !self.media_type.contains(';') {
            true => format!("{}; charset=utf-8", self.media_type),
            false => self.media_type.clone(),
        }
    }
}

/// Finds the file for `request`, or else the `index.html` of a single-page app. The returned `bool` is `true` if the
/// result depended on the `Accept` header, so that the response needs `Vary: accept`.
pub(super) async fn find(
    settings: &Arc<Settings>,
    request: &mut Request,
    is_get_or_head: bool,
) -> io::Result<(LookupResult, bool)> {
    let mut path = request.uri().path().to_owned();
    let has_slash = request.original_uri().path().ends_with('/');
    if path == "/" && !has_slash {
        return Ok((LookupResult::Directory, false));
    }
    let mut found = look_up(settings, &path, request.headers()).await?;
    // The client's path ended in a slash, but a layer has removed that slash. Redirecting the client to the path with a
    // slash would cause an endless loop. So add the slash back here and search again.
    if matches!(found, LookupResult::Directory) && has_slash {
        path.push('/');
        found = look_up(settings, &path, request.headers()).await?;
    }
    if !matches!(found, LookupResult::Nothing) && !routing::may_serve(request, &path) {
        found = LookupResult::Nothing;
    }
    if !(matches!(found, LookupResult::Nothing) && settings.is_spa && is_get_or_head) {
        return Ok((found, false));
    }
    let decoded = percent_decode_str(&path).decode_utf8_lossy();
    if !settings.serves_dotfiles && is_hidden(Path::new(&*decoded), true) {
        return Ok((found, false));
    }
    let has_dot = decoded.rsplit('/').next().is_some_and(|name| name.contains('.'));
    if !has_dot || accept_header_lists_exact_type(request.headers(), "text/html") {
        found = look_up(settings, "/", request.headers()).await?;
    }
    Ok((found, has_dot))
}

/// Finds and opens the file for `path`. To do the search, this function sends a HEAD request to tower-http's
/// `ServeDir`. `ServeDir` accesses the disk through a `CheckedFileOpener`, which opens the file and keeps it. This
/// function then takes the open file from there.
pub(super) async fn look_up(
    settings: &Arc<Settings>,
    path: &str,
    headers: &HeaderMap,
) -> io::Result<LookupResult> {
    let Ok(mut head) = Request::head(path).body(()) else { return Ok(LookupResult::Nothing) };
    for codings in headers.get_all(ACCEPT_ENCODING) {
        head.headers_mut().append(ACCEPT_ENCODING, codings.clone());
    }
    let opener = CheckedFileOpener::new(settings.clone());
    let mut dir = ServeDir::with_backend("", opener.clone());
    if settings.is_precompressed {
        dir = dir.precompressed_br().precompressed_zstd().precompressed_gzip();
    }
    let response = match dir.try_call(head).await {
        Ok(response) => response,
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(LookupResult::Nothing),
        Err(error) => return Err(error),
    };
    let header = |name| response.headers().get(name);
    let media_type = header(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    Ok(match opener.take_last_opened().zip(media_type) {
        Some((content, media_type)) => {
            let (media_type, coding) = (media_type.into(), header(CONTENT_ENCODING).cloned());
            LookupResult::File(Box::new(FoundFile { content, media_type, coding }))
        }
        None if response.status().is_redirection() => LookupResult::Directory,
        None => LookupResult::Nothing,
    })
}
