//! [`ResponseExt`], which adds this crate's methods to `http::Response`.

use bytes::Bytes;
use http_body_util::BodyExt;

use crate::message::{BodyError, IntoResponse, Response};
use crate::table::RouteInfo;

/// Methods on any [`http::Response`], to read its route and its body.
pub trait ResponseExt: sealed::Sealed {
    /// Returns the route that the request matched, to label logs and metrics with.
    ///
    /// This is `None` if the request matched no route. A router records the route only if it has a
    /// `before_routing` layer, or was built with [`route_in_response`](crate::RouterBuilder::route_in_response).
    fn route(&self) -> Option<&RouteInfo>;

    /// Reads the whole body into memory. There is no size limit, so this is meant for tests.
    ///
    /// ```
    /// use tower::ServiceExt;
    /// use tower_trie::{Body, Group, Request, ResponseExt, Router};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), tower::BoxError> {
    /// let router = Router::new(Group::new().get("/", async || "hello"))?;
    /// let response = router.oneshot(Request::new(Body::empty())).await?;
    /// assert_eq!(response.into_bytes().await?, "hello");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Returns the body's error if it fails before its end.
    fn into_bytes(self) -> impl Future<Output = Result<Bytes, BodyError>> + Send
    where
        Self: IntoResponse + Sized,
    {
        let body = self.into_response().into_body();
        async { Ok(body.collect().await?.to_bytes()) }
    }
}

impl<B> ResponseExt for Response<B> {
    fn route(&self) -> Option<&RouteInfo> {
        self.extensions().get()
    }
}

mod sealed {
    pub trait Sealed {}

    impl<B> Sealed for http::Response<B> {}
}
