//! [`before`] and [`after`]: shorter forms of `from_fn` for middleware that sees only the request or the response.

use super::{FromFnLayer, Middleware, Next, from_fn};
use crate::{IntoResponse, Request, Response};

/// Creates a layer that calls `hook` on each request before the handler.
///
/// To pass the request on, the hook returns it in `Ok`, and is free to change it first. To stop the request, the hook
/// returns `Err` with the response to send.
///
/// ```
/// use subtle::ConstantTimeEq;
/// use tower_trie::http::StatusCode;
/// use tower_trie::middleware::before;
/// use tower_trie::{Group, Rejection, Request, RequestExt};
///
/// struct ApiKey(String);
///
/// async fn require_key(req: Request) -> Result<Request, Rejection> {
///     let ApiKey(key) = req.data()?;
///     let sent = req.headers().get("x-key").filter(|sent| !sent.is_empty());
///     let is_right = sent.is_some_and(|sent| sent.as_bytes().ct_eq(key.as_bytes()).into());
///     if is_right { Ok(req) } else { Err(StatusCode::UNAUTHORIZED.into()) }
/// }
///
/// fn api(key: String) -> Group {
///     Group::new().data(ApiKey(key)).layer(before(require_key)).get("/stats", async || "ok")
/// }
/// ```
#[doc(alias = "map_request")]
pub fn before<F, Fut, R>(hook: F) -> FromFnLayer<impl Middleware>
where
    F: FnOnce(Request) -> Fut + Clone + Send + 'static,
    Fut: Future<Output = Result<Request, R>> + Send + 'static,
    R: IntoResponse + 'static,
{
    from_fn(move |request, next: Next| async move {
        let request = match hook(request).await {
            Ok(request) => request,
            Err(response) => return response.into_response(),
        };
        next.run(request).await
    })
}

/// Creates a layer that calls `hook` on each response, and sends the response that the hook returns.
///
/// ```
/// use tower_trie::middleware::after;
/// use tower_trie::Group;
///
/// let api = Group::new().layer(after(|response| async { ([("cache-control", "no-store")], response) }));
/// ```
#[doc(alias = "map_response")]
pub fn after<F, Fut>(hook: F) -> FromFnLayer<impl Middleware>
where
    F: FnOnce(Response) -> Fut + Clone + Send + 'static,
    Fut: Future<Output: IntoResponse> + Send + 'static,
{
    from_fn(move |request, next: Next| async move {
        let response = next.run(request).await;
        hook(response).await.into_response()
    })
}
