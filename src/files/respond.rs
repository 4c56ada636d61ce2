//! From a request to a file, and from a file to a response.

use std::io;
use std::path::Path;

use http::header::{
    ACCEPT_ENCODING, ACCEPT_RANGES, ALLOW, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_LENGTH,
    CONTENT_RANGE, CONTENT_TYPE, ETAG, LAST_MODIFIED, LOCATION, VARY,
};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use percent_encoding::percent_decode_str;
use tower_http::services::ServeDir;

use super::conditions::Validators;
use super::content::Content;
use super::open::{Opener, is_hidden};
use super::{Files, range, routing};
use crate::matcher::condition::accepts_by_name;
use crate::table::toggled_slash_location;
use crate::{Body, IntoResponse, Rejection, RejectionKind, Request, RequestExt, Response};

enum Found {
    File(Box<File>),
    Directory,
    Nothing,
}

struct File {
    content: Content,
    media_type: String,
    coding: Option<HeaderValue>,
}

impl Files {
    pub(super) async fn respond(self, mut request: Request) -> Response {
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        let (found, depends_on_accept) = match self.find(&mut request, is_read).await {
            Ok(found) => found,
            Err(error) => return Rejection::internal(error).into_response(),
        };
        let varies =
            [(depends_on_accept, "accept"), (self.settings.is_precompressed, "accept-encoding")];
        let not_allowed = || ([(ALLOW, "GET,HEAD")], Rejection::not_allowed()).into_response();
        let mut response = match found {
            Found::Nothing => match routing::fall_back(request).await {
                Some(response) => response,
                None if is_read => Rejection::not_found().into_response(),
                None => not_allowed(),
            },
            Found::File(_) | Found::Directory if !is_read => not_allowed(),
            // `ServeDir` knows only the stripped path, so its own `Location` would lose the prefix.
            Found::Directory => {
                let sent = request.original_uri();
                let location = [(LOCATION, toggled_slash_location(sent.path(), sent.query()))];
                (StatusCode::TEMPORARY_REDIRECT, location).into_response()
            }
            Found::File(file) => self.send(*file, &request),
        };
        for (_, name) in varies.into_iter().filter(|it| it.0) {
            response.headers_mut().append(VARY, HeaderValue::from_static(name));
        }
        response
    }

    /// Also tells whether `Accept` had a say.
    async fn find(&self, request: &mut Request, is_read: bool) -> io::Result<(Found, bool)> {
        let mut path = request.uri().path().to_owned();
        let has_slash = request.original_uri().path().ends_with('/');
        if path == "/" && !has_slash {
            return Ok((Found::Directory, false));
        }
        let mut found = self.look_up(&path, request.headers()).await?;
        // If a layer has trimmed the client's slash, a redirect would never end.
        if matches!(found, Found::Directory) && has_slash {
            path.push('/');
            found = self.look_up(&path, request.headers()).await?;
        }
        if !matches!(found, Found::Nothing) && !routing::may_serve(request, &path) {
            found = Found::Nothing;
        }
        if !(matches!(found, Found::Nothing) && self.settings.is_app && is_read) {
            return Ok((found, false));
        }
        let decoded = percent_decode_str(&path).decode_utf8_lossy();
        if !self.settings.serves_dotfiles && is_hidden(Path::new(&*decoded), true) {
            return Ok((found, false));
        }
        let has_dot = decoded.rsplit('/').next().is_some_and(|name| name.contains('.'));
        if !has_dot || accepts_by_name(request.headers(), "text/html") {
            found = self.look_up("/", request.headers()).await?;
        }
        Ok((found, has_dot))
    }

    async fn look_up(&self, path: &str, headers: &HeaderMap) -> io::Result<Found> {
        let Ok(mut head) = Request::head(path).body(()) else { return Ok(Found::Nothing) };
        for codings in headers.get_all(ACCEPT_ENCODING) {
            head.headers_mut().append(ACCEPT_ENCODING, codings.clone());
        }
        let opener = Opener::new(self.settings.clone());
        let mut dir = ServeDir::with_backend("", opener.clone());
        if self.settings.is_precompressed {
            dir = dir.precompressed_br().precompressed_zstd().precompressed_gzip();
        }
        let answer = match dir.try_call(head).await {
            Ok(answer) => answer,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Found::Nothing),
            Err(error) => return Err(error),
        };
        let header = |name| answer.headers().get(name);
        let media_type = header(CONTENT_TYPE).and_then(|it| it.to_str().ok());
        Ok(match opener.take().zip(media_type) {
            Some((content, media_type)) => {
                let (media_type, coding) = (media_type.into(), header(CONTENT_ENCODING).cloned());
                Found::File(Box::new(File { content, media_type, coding }))
            }
            None if answer.status().is_redirection() => Found::Directory,
            None => Found::Nothing,
        })
    }

    fn send(&self, file: File, request: &Request) -> Response {
        let (content, asked) = (&file.content, request.headers());
        let is_page = file.media_type == "text/html";
        let is_date_telling = !(is_page && (self.settings.is_app || content.may_be_backdated()));
        let validators = Validators::new(content, is_date_telling);
        let cache_control = match is_page {
            true => Some(&self.settings.page_cache_control),
            false => self.settings.cache_control.as_ref(),
        };
        let mut response = Response::builder().header(ETAG, &validators.etag);
        if let Some(value) = cache_control {
            response = response.header(CACHE_CONTROL, value);
        }
        if let Some(date) = validators.last_modified {
            response = response.header(LAST_MODIFIED, date.to_string());
        }
        match validators.check(asked) {
            Some(status @ StatusCode::NOT_MODIFIED) => {
                return response.status(status).body(Body::empty()).into_response();
            }
            Some(status) => return refusal(status, "the file has changed").into_response(),
            None => {}
        }

        let (len, media_type) = (content.len(), file.media_type_with_charset());
        let takes_ranges = request.method() == Method::GET && validators.allow_range(asked);
        // A coding would seem to cover the boundaries of several parts too.
        let parts = (takes_ranges.then(|| range::wanted(asked, len)).flatten())
            .filter(|parts| parts.len() < 2 || file.coding.is_none());
        if parts.is_some() {
            response = response.status(StatusCode::PARTIAL_CONTENT);
        }
        let (media_type, sent_len, body) = match (parts.as_deref(), content.bytes()) {
            (None, _) if request.method() == Method::HEAD => (media_type, len, Body::omitted()),
            (None, Some(bytes)) => (media_type, len, bytes.clone().into()),
            (None, None) => (media_type, len, Body::from_stream(content.read(0..len))),
            (Some([]), _) => {
                let cause =
                    refusal(StatusCode::RANGE_NOT_SATISFIABLE, "the file has no such range");
                return ([(CONTENT_RANGE, format!("bytes */{len}"))], cause).into_response();
            }
            (Some([part]), _) => {
                response = response.header(CONTENT_RANGE, range::content_range(part, len));
                (media_type, part.end - part.start, Body::from_stream(content.read(part.clone())))
            }
            (Some(parts), _) => range::multipart(content, parts, &media_type),
        };
        if let Some(coding) = &file.coding {
            response = response.header(CONTENT_ENCODING, coding);
        }
        let response = response.header(CONTENT_TYPE, media_type).header(CONTENT_LENGTH, sent_len);
        response.header(ACCEPT_RANGES, "bytes").body(body).into_response()
    }
}

impl File {
    /// A file that is seen not to be UTF-8 is left to name its own charset.
    fn media_type_with_charset(&self) -> String {
        let is_text =
            self.media_type.starts_with("text/") || self.media_type == "application/javascript";
        let plain = self.content.bytes().filter(|_| self.coding.is_none());
        match is_text && plain.is_none_or(|bytes| std::str::from_utf8(bytes).is_ok()) {
            true => format!("{}; charset=utf-8", self.media_type),
            false => self.media_type.clone(),
        }
    }
}

fn refusal(status: StatusCode, cause: &'static str) -> Rejection {
    Rejection::without_body(RejectionKind::Other, cause).with_status(status)
}
