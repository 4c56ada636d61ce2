//! [`SendFile`], with which a handler responds with a file of its choice.

use std::path::{Component, Path};
use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::header::{CACHE_CONTROL, CONTENT_DISPOSITION, VARY};
use http::{HeaderValue, Method};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::lookup::{LookupResult, look_up};
use super::respond::send_file;
use super::settings::Settings;
use crate::{Body, Rejection, Request, Response};

/// The characters to percent-encode in a file's name.
const FILE_NAME_ESCAPES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

/// A response that [`Files::send`](crate::Files::send) has prepared. Set its options, and then await it.
#[derive(Debug)]
#[must_use = "the file is not sent until this is awaited"]
pub struct SendFile {
    settings: Arc<Settings>,
    /// The method and the headers of the client's request.
    request: Request,
    /// The file's path, percent-encoded as in a URL. This is `None` if the handler gave a path that cannot name a file
    /// in the directory, such as an absolute path or a path with `..`.
    url_path: Option<String>,
    media_type: Option<String>,
    download_name: Option<String>,
}

impl SendFile {
    pub(super) fn new(settings: Arc<Settings>, client_request: &Request, path: &Path) -> Self {
        let mut request = Request::new(Body::empty());
        // Copy the client's headers only for GET and HEAD. For a POST, headers such as `If-None-Match` refer to the
        // posted resource and not to this file, so the whole file is sent.
        if matches!(*client_request.method(), Method::GET | Method::HEAD) {
            *request.method_mut() = client_request.method().clone();
            *request.headers_mut() = client_request.headers().clone();
        }
        let parts = path.components().filter(|part| *part != Component::CurDir).map(|part| {
            let Component::Normal(name) = part else { return None };
            Some(format!("/{}", utf8_percent_encode(name.to_str()?, FILE_NAME_ESCAPES)))
        });
        let url_path = parts.collect::<Option<String>>().filter(|path| !path.is_empty());
        Self { settings, request, url_path, media_type: None, download_name: None }
    }

    /// Sets the `Content-Type`, which by default follows from the file's extension.
    pub fn media_type(self, media_type: impl Into<String>) -> Self {
        Self { media_type: Some(media_type.into()), ..self }
    }

    /// Tells a browser to save the file under this name instead of displaying it. The name is escaped, so it is safe to
    /// pass a name that a client has supplied.
    pub fn download_as(self, name: impl Into<String>) -> Self {
        Self { download_name: Some(name.into()), ..self }
    }

    async fn respond(self) -> Result<Response, Rejection> {
        let path = self.url_path.ok_or_else(Rejection::not_found)?;
        let found = look_up(&self.settings, &path, self.request.headers())
            .await
            .map_err(Rejection::internal)?;
        let LookupResult::File(mut file) = found else { return Err(Rejection::not_found()) };
        if let Some(media_type) = self.media_type {
            // Check here that the media type is a valid header value. A response with several ranges writes the media
            // type into its multipart body, where no later check would reject a line break in it.
            to_header_value(&media_type)?;
            file.media_type = media_type;
        }
        let mut response = send_file(&self.settings, *file, &self.request);
        if let Some(name) = self.download_name.filter(|_| response.status().is_success()) {
            response
                .headers_mut()
                .insert(CONTENT_DISPOSITION, to_header_value(&attachment_disposition(&name))?);
        }
        // Default to `no-cache`. Otherwise a cache could reuse this response without asking the handler, although the
        // handler might reject the next user or choose a different file.
        response.headers_mut().entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-cache"));
        if self.settings.is_precompressed {
            response.headers_mut().append(VARY, HeaderValue::from_static("accept-encoding"));
        }
        Ok(response)
    }
}

impl IntoFuture for SendFile {
    type Output = Result<Response, Rejection>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.respond())
    }
}

fn to_header_value(text: &str) -> Result<HeaderValue, Rejection> {
    let invalid =
        |_| Rejection::internal(format_args!("`Files::send` cannot put {text:?} in a header"));
    text.parse().map_err(|error| invalid(error).client_triggered())
}

/// Returns the `Content-Disposition` (RFC 6266) for a download called `name`. A name that is not plain ASCII is
/// percent-encoded into `filename*`. For older clients, `filename` then has the name with `_` in place of each
/// unsupported character.
fn attachment_disposition(name: &str) -> String {
    let plain = name.replace(|c: char| !matches!(c, ' '..='~') || "\"\\/%".contains(c), "_");
    match plain == name {
        true => format!("attachment; filename=\"{plain}\""),
        false => format!(
            "attachment; filename=\"{plain}\"; filename*=UTF-8''{}",
            utf8_percent_encode(name, FILE_NAME_ESCAPES)
        ),
    }
}
