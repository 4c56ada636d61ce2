//! Static files, on tower-http's `ServeDir`.

use std::convert::Infallible;
use std::path::Path;

use http::header::{ACCEPT, LOCATION};
use http::{Method, StatusCode, Uri};
use tower::{Service, ServiceExt};
use tower_http::services::ServeDir;

use crate::table::twin_location;
use crate::{Body, Group, IntoResponse, Request, RequestExt, Response};

impl Group {
    /// [Mounts](Self::mount) the files under `dir`, dotfiles included, at `prefix`.
    ///
    /// A directory is served by its `index.html`, after a redirect that adds its trailing slash.
    ///
    /// ```
    /// let site = tower_trie::Group::new().files("/assets", "./public");
    /// ```
    #[track_caller]
    #[doc(alias = "static", alias = "ServeFiles")]
    pub fn files(self, prefix: impl Into<String>, dir: impl AsRef<Path>) -> Self {
        self.mount(prefix, Files { dir: ServeDir::new(dir), is_app: false })
    }

    /// Like [`files`](Self::files), for a single-page app: a page that is no file gets the top
    /// `index.html`. A missing asset, with a dot in its name and not asked for as HTML, stays a 404.
    ///
    /// Give an API's group a [`fallback`](Self::fallback), and its 404 wins over the app.
    #[track_caller]
    pub fn spa(self, prefix: impl Into<String>, dir: impl AsRef<Path>) -> Self {
        self.mount(prefix, Files { dir: ServeDir::new(dir), is_app: true })
    }
}

#[derive(Clone)]
struct Files {
    dir: ServeDir,
    is_app: bool,
}

impl Service<Request> for Files {
    type Response = Response;
    type Error = Infallible;
    type Future = futures_util::future::BoxFuture<'static, Result<Response, Infallible>>;

    fn poll_ready(
        &mut self,
        _: &mut std::task::Context<'_>,
    ) -> std::task::Poll<Result<(), Infallible>> {
        Ok(()).into()
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let files = self.clone();
        Box::pin(async move { Ok(files.respond(request).await) })
    }
}

impl Files {
    async fn respond(self, request: Request) -> Response {
        let sent = request.original_uri().clone();
        let (has_slash, path) = (sent.path().ends_with('/'), request.uri().path());
        // `ServeDir` knows only the stripped path, so its own `Location` would lose the prefix.
        let add_slash =
            || (StatusCode::TEMPORARY_REDIRECT, [(LOCATION, twin_location(&sent))]).into_response();
        if path == "/" && !has_slash && matches!(*request.method(), Method::GET | Method::HEAD) {
            return add_slash();
        }

        let mut response = self.fetch(&request, path).await;
        if response.status() == StatusCode::TEMPORARY_REDIRECT {
            // If a layer has trimmed the client's slash, a redirect would never end.
            response = if has_slash {
                self.fetch(&request, &format!("{path}/")).await
            } else {
                add_slash()
            };
        }
        if self.is_app && response.status() == StatusCode::NOT_FOUND && is_page(&request) {
            response = self.fetch(&request, "/").await;
        }
        response
    }

    async fn fetch(&self, like: &Request, path: &str) -> Response {
        let Ok(uri) = Uri::builder().path_and_query(path).build() else {
            return StatusCode::NOT_FOUND.into_response();
        };
        let mut request = Request::new(Body::empty());
        *request.method_mut() = like.method().clone();
        *request.headers_mut() = like.headers().clone();
        *request.uri_mut() = uri;
        self.dir.clone().oneshot(request).await.into_response()
    }
}

fn is_page(request: &Request) -> bool {
    let name = request.uri().path().rsplit('/').next().unwrap_or_default();
    let accept = request.headers().get(ACCEPT).and_then(|it| it.to_str().ok()).unwrap_or_default();
    !name.contains('.') || accept.contains("text/html")
}
