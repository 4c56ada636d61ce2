//! JSON responses: [`Json`] for a handler's value, and [`problem_json`] for an error.

use std::borrow::Cow;
use std::cell::Cell;
use std::sync::Arc;

use bytes::Bytes;
use http::HeaderValue;
use serde::Serialize;
use smallvec::SmallVec;

use super::into_response::with_content_type;
use super::{FieldError, IntoResponse, Rejection};
use crate::message::Response;

/// A JSON body, as a handler's response or as its [argument](crate::typed).
///
/// When a handler returns `Json`, the value is sent as `application/json`. If the value cannot be serialized, the
/// response is a 500 and the error is logged. When a handler takes `Json` as an argument, the request's body is parsed
/// by the same rules as in [`RequestExt::json`](crate::RequestExt::json).
///
/// ```
/// use tower_trie::{Group, Json};
///
/// async fn sorted(Json(mut numbers): Json<Vec<i64>>) -> Json<Vec<i64>> {
///     numbers.sort();
///     Json(numbers)
/// }
///
/// let app = Group::new().post("/sorted", sorted);
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Json<T>(pub T);

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        let media_type = const { HeaderValue::from_static("application/json") };
        match write_json(|json| serde_json::to_writer(json, &self.0)) {
            Ok(json) => with_content_type(json.into(), media_type),
            Err(error) => Rejection::internal(format_args!("the response is not JSON: {error}"))
                .into_response(),
        }
    }
}

/// Calls `write` with a reusable thread-local buffer, and returns the bytes that it wrote. A short body then needs only
/// one allocation, of its exact size. A new `Vec` would grow several times, and then allocate once more to become
/// `Bytes`.
fn write_json(
    write: impl FnOnce(&mut Vec<u8>) -> serde_json::Result<()>,
) -> serde_json::Result<Bytes> {
    const MAX_COPIED_LEN: usize = 1024;
    thread_local!(static BUFFER: Cell<Vec<u8>> = const { Cell::new(Vec::new()) });

    let mut buffer = BUFFER.try_with(Cell::take).unwrap_or_default();
    buffer.clear();
    buffer.reserve(MAX_COPIED_LEN);
    write(&mut buffer)?;
    if buffer.len() > MAX_COPIED_LEN {
        return Ok(buffer.into());
    }
    let json = Bytes::copy_from_slice(&buffer);
    // This fails only while the thread is exiting.
    let _ = BUFFER.try_with(|kept| kept.set(buffer));
    Ok(json)
}

impl Rejection {
    /// Attaches a value that [`problem_json`] adds to its JSON object under the key `name`. The value is sent to the
    /// client even for a 5xx. Your own `format_errors` function can read the value with [`data`](Self::data).
    ///
    /// ```
    /// use tower_trie::Rejection;
    /// use tower_trie::http::StatusCode;
    ///
    /// let invalid = Rejection::new(StatusCode::UNPROCESSABLE_ENTITY, "two fields are blank")
    ///     .with_member("code", 1042)
    ///     .with_member("fields", ["name", "email"]);
    /// assert_eq!(invalid.data(), Some(&1042));
    /// ```
    #[must_use]
    pub fn with_member<T: Serialize + Send + Sync + 'static>(
        self,
        name: impl Into<String>,
        value: T,
    ) -> Self {
        let name = name.into();
        let json = serde_json::to_string(&value).inspect_err(|error| {
            tracing::error!(%error, "the member {name:?} of a rejection is not JSON, and is left out");
        });
        self.attach((Arc::new(value), json.ok().map(|json| (name, json))))
    }
}

/// Formats a rejection as `application/problem+json` (RFC 9457). Pass this function to
/// [`format_errors`](crate::Group::format_errors).
///
/// ```
/// let app = tower_trie::Group::new().format_errors(tower_trie::problem_json);
/// ```
///
/// ```json
/// {"type":"about:blank","title":"Bad Request","status":400,"detail":"bad query field `page`: ...","field":"page"}
/// ```
///
/// A [member of your own](Rejection::with_member) is written after the standard members. If it has the name of a
/// standard member, such as `type`, it replaces that member. A 5xx has no `detail` and no `field`, so its cause never
/// reaches the client. The cause is logged instead, unless it has been logged already.
pub fn problem_json(rejection: &Rejection) -> Response {
    let (status, detail) = (rejection.status(), rejection.plain_body());
    let detail = detail.map_or_else(|| rejection.to_string().into(), Cow::Borrowed);
    let mut members = SmallVec::<[_; 8]>::new();
    members.push(("type", MemberValue::Text("about:blank")));
    if let Some(reason) = status.canonical_reason() {
        members.push(("title", MemberValue::Text(reason)));
    }
    members.push(("status", MemberValue::Number(status.as_u16().into())));
    if status.is_server_error() {
        // `log` writes a rejection only once, and then marks it as logged. Log a clone, so that the original stays
        // unmarked. A program might store one rejection and format it for many requests, and each of them must be
        // logged.
        rejection.clone().log();
    } else {
        members.push(("detail", MemberValue::Text(&detail)));
        if let Some(field) = rejection.field() {
            members.push(("field", MemberValue::Text(field)));
        }
        if let errors @ [_, ..] = rejection.field_errors() {
            members.push(("errors", MemberValue::FieldErrors(errors)));
        }
        if let omitted @ 1.. = rejection.omitted_field_errors() {
            members.push(("omittedErrors", MemberValue::Number(omitted)));
        }
    }

    // The user is allowed to replace any member except `status`. RFC 9457 requires that member to equal the response's
    // HTTP status.
    let own_members = rejection.attached_data().iter().flat_map(|(_, member)| member);
    for (name, json) in own_members.filter(|(name, _)| name != "status") {
        match members.iter_mut().find(|(existing, _)| existing == name) {
            Some(member) => member.1 = MemberValue::Json(json),
            None => members.push((name, MemberValue::Json(json))),
        }
    }

    let json = write_json(|json| write_object(json, &members)).expect("strings are valid JSON");
    let media_type = const { HeaderValue::from_static("application/problem+json") };
    let mut response = with_content_type(json.into(), media_type);
    *response.status_mut() = status;
    response
}

/// The value of one member of a problem's JSON object.
enum MemberValue<'a> {
    /// A string that has not yet been quoted and escaped as JSON.
    Text(&'a str),
    Json(&'a str),
    Number(usize),
    /// A list that is not empty.
    FieldErrors(&'a [FieldError]),
}

/// Writes an object that has at least one member.
fn write_object(json: &mut Vec<u8>, members: &[(&str, MemberValue<'_>)]) -> serde_json::Result<()> {
    for (index, (name, value)) in members.iter().enumerate() {
        json.push(if index == 0 { b'{' } else { b',' });
        serde_json::to_writer(&mut *json, name)?;
        json.push(b':');
        match value {
            MemberValue::Text(text) => serde_json::to_writer(&mut *json, text)?,
            MemberValue::Json(text) => json.extend_from_slice(text.as_bytes()),
            MemberValue::Number(number) => serde_json::to_writer(&mut *json, number)?,
            MemberValue::FieldErrors(errors) => {
                for (index, error) in errors.iter().enumerate() {
                    json.push(if index == 0 { b'[' } else { b',' });
                    let (field, detail) =
                        (MemberValue::Text(error.field()), MemberValue::Text(error.detail()));
                    write_object(json, &[("field", field), ("detail", detail)])?;
                }
                json.push(b']');
            }
        }
    }
    json.push(b'}');
    Ok(())
}
