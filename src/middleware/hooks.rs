//! Middleware that needs no `next`.

use super::{FromFnLayer, Middleware, Next, from_fn};
use crate::{IntoResponse, Request, Response};

/// Makes a layer that runs before the handler. `Ok` passes the request on, changed or not, and
/// `Err` answers it.
///
/// ```
/// use tower_trie::http::StatusCode;
/// use tower_trie::middleware::before;
/// use tower_trie::{Group, Request};
///
/// async fn require_key(req: Request) -> Result<Request, StatusCode> {
///     if req.headers().contains_key("x-key") { Ok(req) } else { Err(StatusCode::FORBIDDEN) }
/// }
///
/// let api = Group::new().layer(before(require_key));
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
            Err(answer) => return answer.into_response(),
        };
        next.run(request).await
    })
}

/// Makes a layer that may change the response before it is sent.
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
