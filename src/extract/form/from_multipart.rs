//! Reads the text fields of a `multipart/form-data` body, by rewriting them as an urlencoded form.

use bytes::Bytes;
use serde::de::DeserializeOwned;

use super::pairs::MAX_PAIRS;
use super::recode::{INVALID_ESCAPE, push_escaped};
use super::root::read_text;
use crate::extract::media;
use crate::extract::multipart::{ContentTypeParams, Multipart};
use crate::message::Rejection;

/// Deserializes a `T` from the text parts of a multipart body, and skips the files. `format` is the
/// result of parsing the request's `Content-Type`.
pub(in crate::extract) async fn read<T: DeserializeOwned>(
    format: Result<ContentTypeParams, Rejection>,
    body: impl Future<Output = Result<Bytes, Rejection>>,
) -> Result<T, Rejection> {
    let format = media::defer_type_error_if_optional::<T, _>(format)?;
    let (body, mut pairs) = (body.await?, String::new());
    if !body.is_empty() {
        pairs = to_urlencoded(Multipart::new(&mut body.into(), format?, usize::MAX)).await?;
    }
    read_text(&pairs, "UTF-8, nor in a known charset that its part declares")
}

/// Rewrites the text parts of `form` as `name=value&..`. Stops as soon as it has written more than
/// [`MAX_PAIRS`] pairs, since the deserializer will reject such a form whatever the rest contains.
async fn to_urlencoded(mut form: Multipart) -> Result<String, Rejection> {
    let (mut pairs, mut count) = (String::new(), 0);
    while let Some(field) = form.next_field().await?.filter(|_| count <= MAX_PAIRS) {
        if field.file_name().is_none() {
            push_escaped(&mut pairs, field.name(), field.has_invalid_name());
            pairs.push('=');
            match field.text().await {
                Ok(text) => push_escaped(&mut pairs, &text, false),
                Err(_) => pairs.push_str(INVALID_ESCAPE),
            }
            pairs.push('&');
            count += 1;
        }
    }
    Ok(pairs)
}
