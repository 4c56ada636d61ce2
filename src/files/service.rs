//! The public type `Files`: its options, and its implementation of `Service`.

use std::convert::Infallible;
use std::path::Path;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::HeaderValue;
use tower::{BoxError, Service};

use super::open::resolve_root;
use super::respond::respond;
use super::send::SendFile;
use super::settings::Settings;
use crate::{Body, Request, Response};

/// A service that serves the files under a directory. Add it to a group with [`mount`](crate::Group::mount).
///
/// ```
/// use tower_trie::http::HeaderValue;
/// use tower_trie::{Files, Group};
///
/// let hashed = Files::new("dist/assets")
///     .precompressed()
///     .cache_control(HeaderValue::from_static("max-age=31536000, immutable"));
/// let app = Group::new().mount("/assets", hashed).mount("/", Files::new("dist").spa());
/// ```
///
/// A request for a directory gets its `index.html`, after a redirect that adds the trailing slash. A request for a
/// missing file goes to the group's [`fallback`](crate::Group::fallback), or gets a 404 if there is none.
/// `Router::new` fails if the directory itself does not exist.
#[derive(Clone, Debug)]
#[must_use = "files are not served until they are mounted"]
#[doc(alias = "static", alias = "ServeDir", alias = "ServeFiles")]
pub struct Files {
    settings: Arc<Settings>,
}

impl Files {
    /// Serves the files under `dir`. `dir` itself is allowed to be a symbolic link.
    pub fn new(dir: impl AsRef<Path>) -> Self {
        let dir = Some(dir.as_ref()).filter(|dir| !dir.as_os_str().is_empty());
        let settings = Settings {
            dir: dir.unwrap_or(Path::new(".")).to_owned(),
            is_spa: false,
            is_precompressed: false,
            serves_dotfiles: false,
            follows_outside_links: false,
            cache_control: None,
            page_cache_control: HeaderValue::from_static("no-cache"),
        };
        Self { settings: Arc::new(settings) }
    }

    fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(Arc::make_mut(&mut self.settings));
        self
    }

    /// Serves a single-page app: a request for a page that is not a file gets the top-level `index.html`.
    ///
    /// A request counts as a request for a page if its last path segment has no dot, or if its `Accept` header names
    /// `text/html`. An unknown path of an API under the same prefix would therefore get `index.html` too. To make such
    /// a path give a 404 instead, give the API's group a layer or a [`fallback`](crate::Group::fallback).
    ///
    /// ```
    /// use tower_trie::http::StatusCode;
    /// use tower_trie::{Files, Group};
    ///
    /// let api = Group::new().get("/users", async || "[]").fallback(async || StatusCode::NOT_FOUND);
    /// let app = Group::new().nest("/api", api).mount("/", Files::new("dist").spa());
    /// ```
    pub fn spa(self) -> Self {
        self.with(|settings| settings.is_spa = true)
    }

    /// Sends the file `name.br`, `name.zst` or `name.gz` in place of `name`, if it exists and the client accepts its
    /// encoding.
    pub fn precompressed(self) -> Self {
        self.with(|settings| settings.is_precompressed = true)
    }

    /// Sets the `Cache-Control` header of every file except HTML pages. By default those files have none.
    pub fn cache_control(self, value: HeaderValue) -> Self {
        self.with(|settings| settings.cache_control = Some(value))
    }

    /// Sets the `Cache-Control` header of HTML pages. The default is `no-cache`, so that clients see a new release at
    /// once.
    pub fn page_cache_control(self, value: HeaderValue) -> Self {
        self.with(|settings| settings.page_cache_control = value)
    }

    /// Sets whether to serve files and directories whose names begin with a dot, such as `.env` and `.git/config`. By
    /// default they are not served, except for the directory `.well-known`.
    pub fn serve_dotfiles(self, serves: bool) -> Self {
        self.with(|settings| settings.serves_dotfiles = serves)
    }

    /// Sets whether to follow a symbolic link that leads out of the directory. By default such a link counts as a
    /// missing file.
    pub fn follow_outside_links(self, follows: bool) -> Self {
        self.with(|settings| settings.follows_outside_links = follows)
    }

    /// Responds to `request` with the file at `path`, which a handler has chosen. `path` is relative to the directory.
    ///
    /// The response has a `Content-Length` and an `ETag`, and supports range requests, just like a response from a
    /// mounted `Files`. A request with a method other than GET or HEAD always gets the whole file.
    ///
    /// Unless you call [`cache_control`](Self::cache_control), the response has `Cache-Control: no-cache`, so that each
    /// request reaches the handler.
    ///
    /// ```
    /// use tower_trie::typed::{Data, Path};
    /// use tower_trie::{Files, Group, Rejection, Request, Response};
    ///
    /// async fn invoice(files: Data<Files>, Path(id): Path<u64>, req: Request) -> Result<Response, Rejection> {
    ///     files.send(&req, id.to_string()).media_type("application/pdf").download_as("invoice.pdf").await
    /// }
    ///
    /// let app = Group::new().data(Files::new("invoices")).get("/invoices/{id}", invoice);
    /// ```
    ///
    /// # Errors
    ///
    /// The result is a 404 if the file does not exist, or if `path` is absolute or contains `..`. It is also a 404 if
    /// the settings of this `Files` forbid serving the file, as they do for a dotfile by default. If the directory is
    /// missing or the disk fails, the error is logged and the result is a 500.
    #[doc(alias = "download", alias = "ServeFile", alias = "NamedFile", alias = "send_file")]
    pub fn send(&self, request: &Request, path: impl AsRef<Path>) -> SendFile {
        SendFile::new(self.settings.clone(), request, path.as_ref())
    }

    /// Returns an error message if the directory does not exist. The message tells the user how to fix that.
    /// `Router::new` calls this method.
    pub(crate) fn check_directory(&self) -> Result<(), String> {
        let root = resolve_root(&self.settings.dir);
        root.map(drop).map_err(|error| format!("{error}; create it, or correct the path"))
    }
}

impl<B> Service<Request<B>> for Files
where
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let (settings, request) = (self.settings.clone(), Body::convert_client_request(request));
        Box::pin(async move { Ok(respond(&settings, request).await) })
    }
}
