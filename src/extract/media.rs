//! Checks a body's media type before it is deserialized, and lets an `Option` accept an empty body.

use bytes::Bytes;
use encoding_rs::Encoding;
use http::HeaderMap;
use http::header::CONTENT_TYPE;
use serde::de::value::Error;
use serde::de::{DeserializeOwned, Deserializer, Error as _};

use super::deserialize_methods::deserialize_methods;
use crate::matcher::condition::media::RawMediaType;
use crate::message::{Rejection, RejectionKind};

/// Fails with a 415 unless the `Content-Type` is `wanted`, or another type that `also_fits`
/// accepts.
pub(super) fn require_content_type(
    headers: &HeaderMap,
    wanted: &str,
    also_fits: fn(&RawMediaType<'_>) -> bool,
) -> Result<(), Rejection> {
    // The usual header is exactly `wanted`, and needs no parsing.
    if headers.get(CONTENT_TYPE).is_some_and(|value| value == wanted)
        || RawMediaType::content_type(headers)
            .is_some_and(|sent| sent.is(wanted) || also_fits(&sent))
    {
        return Ok(());
    }
    let cause = format!("the body must be sent with `Content-Type: {wanted}`");
    Err(Rejection::of(RejectionKind::MediaType, cause))
}

/// Reads the body and deserializes it as a `T` with `from_body`.
///
/// `charset` is the result of checking the request's `Content-Type`: the body's encoding, or the
/// rejection for a wrong media type. If `T` is an `Option` and the body is empty, this returns
/// `None` whatever the media type.
pub(super) async fn parse<T: DeserializeOwned>(
    charset: Result<&'static Encoding, Rejection>,
    bytes: impl Future<Output = Result<Bytes, Rejection>>,
    from_body: fn(&[u8], &'static Encoding) -> Result<T, Rejection>,
) -> Result<T, Rejection> {
    let charset = defer_type_error_if_optional::<T, _>(charset)?;
    let bytes = bytes.await;
    if bytes.as_ref().is_ok_and(Bytes::is_empty) {
        if let Ok(none) = T::deserialize(EmptyBody) {
            return Ok(none);
        }
    }
    let charset = charset?;
    from_body(&bytes?, charset)
}

/// Decides when to report a wrong `Content-Type`. `format` is the result of checking that header.
///
/// If `T` is not an `Option`, a wrong media type is returned at once, as `Err(error)`. If `T` is an
/// `Option`, an empty body is accepted whatever its media type, so the error is returned as
/// `Ok(Err(error))`. The caller then reports the error only if the body turns out to have data.
pub(super) fn defer_type_error_if_optional<T: DeserializeOwned, F>(
    format: Result<F, Rejection>,
) -> Result<Result<F, Rejection>, Rejection> {
    match format {
        Err(rejection) if T::deserialize(EmptyBody).is_err() => Err(rejection),
        format => Ok(format),
    }
}

/// A deserializer that gives `None` to an `Option`, and an error to every other type.
struct EmptyBody;

impl<'de> Deserializer<'de> for EmptyBody {
    type Error = Error;

    deserialize_methods! { |self, _visitor|
        deserialize_any() => Err(Error::custom(""));
        deserialize_option() => _visitor.visit_none();
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}
