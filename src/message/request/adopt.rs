//! Giving a request this crate's type of body.

use bytes::Bytes;
use tower::BoxError;

use super::replay;
use crate::message::{Body, same_type};

impl Body {
    /// Gives a request this type of body, without taking it apart if it has that already.
    #[inline(always)]
    pub(crate) fn convert<B>(request: http::Request<B>) -> http::Request<Self>
    where
        B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        if let Some(same) = same_type() {
            return same(request);
        }
        let mut request = request.map(Self::new);
        replay::restore(&mut request);
        request
    }

    /// Converts a request that comes from outside.
    #[inline(always)]
    pub(crate) fn adopt<B>(request: http::Request<B>) -> http::Request<Self>
    where
        B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        let mut request = Self::convert(request);
        request.body_mut().mark_as_clients();
        request
    }
}
