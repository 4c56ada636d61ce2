//! Static files. tower-http's `ServeDir` finds the file, its media type and its coding. What may be
//! opened, the validators and the ranges are decided here.

mod conditions;
mod content;
mod open;
mod range;
mod respond;
mod routing;

use std::convert::Infallible;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::HeaderValue;
use tower::{BoxError, Service};

use crate::{Body, Request, Response};

/// A service for the files under a directory.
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
/// A directory is served by its `index.html`, after a redirect that adds its trailing slash. A
/// missing file goes to the group's [`fallback`](crate::Group::fallback), or else is a 404. If the
/// directory itself is missing, the router does not build.
#[derive(Clone)]
#[must_use = "files are not served until they are mounted"]
#[doc(alias = "static", alias = "ServeDir", alias = "ServeFiles")]
pub struct Files {
    settings: Arc<Settings>,
}

#[derive(Clone, Debug)]
struct Settings {
    dir: PathBuf,
    is_app: bool,
    is_precompressed: bool,
    serves_dotfiles: bool,
    follows_outside_links: bool,
    cache_control: Option<HeaderValue>,
    page_cache_control: HeaderValue,
}

impl Files {
    /// Serves what is under `dir`, which may itself be a link.
    pub fn new(dir: impl AsRef<Path>) -> Self {
        let dir = Some(dir.as_ref()).filter(|it| !it.as_os_str().is_empty());
        let settings = Settings {
            dir: dir.unwrap_or(Path::new(".")).to_owned(),
            is_app: false,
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

    /// For a single-page app: a page that is no file gets the top `index.html`. A page is a path
    /// with no dot in its last segment, or one that is asked for as `text/html`.
    ///
    /// Give an API's group a layer or a [`fallback`](crate::Group::fallback), and its 404 wins over the app.
    pub fn spa(self) -> Self {
        self.with(|it| it.is_app = true)
    }

    /// Sends `name.br`, `name.zst` or `name.gz` for `name`, if it exists and the client accepts it.
    pub fn precompressed(self) -> Self {
        self.with(|it| it.is_precompressed = true)
    }

    /// The `Cache-Control` of every file but HTML pages. By default they have none.
    pub fn cache_control(self, value: HeaderValue) -> Self {
        self.with(|it| it.cache_control = Some(value))
    }

    /// The `Cache-Control` of HTML pages: `no-cache` by default, so that a deploy shows at once.
    pub fn page_cache_control(self, value: HeaderValue) -> Self {
        self.with(|it| it.page_cache_control = value)
    }

    /// Whether to serve names that begin with a dot, such as `.env` and `.git/config`. By default
    /// only the directory `.well-known` is served.
    pub fn serve_dotfiles(self, serves: bool) -> Self {
        self.with(|it| it.serves_dotfiles = serves)
    }

    /// Whether to follow a link that leads out of the directory. By default it is a missing file.
    pub fn follow_outside_links(self, follows: bool) -> Self {
        self.with(|it| it.follows_outside_links = follows)
    }

    /// Says why the directory cannot be served, if it cannot.
    pub(crate) fn check_directory(&self) -> Result<(), String> {
        let root = open::resolve_root(&self.settings.dir);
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
        let (files, request) = (self.clone(), Body::adopt(request));
        Box::pin(async move { Ok(files.respond(request).await) })
    }
}

impl fmt::Debug for Files {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Files").field(&self.settings).finish()
    }
}
