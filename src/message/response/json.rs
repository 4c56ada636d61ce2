//! JSON answers.

use http::HeaderValue;
use serde::Serialize;

use super::convert::with_content_type;
use super::staged::{STAGE_LEN, Staged};
use super::{IntoResponse, Rejection};
use crate::message::Response;

/// Answers with a value as `application/json`. As a handler's [argument](crate::typed) it is the body, as
/// [`RequestExt::json`](crate::RequestExt::json) reads it.
///
/// A value that cannot be serialized is a logged 500.
#[derive(Clone, Copy, Debug)]
pub struct Json<T>(pub T);

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        let mut stage = [0; STAGE_LEN];
        let mut json = serde_json::Serializer::new(Staged::on(&mut stage));
        match self.0.serialize(&mut json) {
            Ok(()) => with_content_type(
                json.into_inner().into_bytes().into(),
                const { HeaderValue::from_static("application/json") },
            ),
            Err(error) => {
                Rejection::internal(format_args!("the answer is not JSON: {error}")).into_response()
            }
        }
    }
}

/// A rejection as `application/problem+json` (RFC 9457), for
/// [`format_errors`](crate::Group::format_errors).
///
/// ```json
/// {"type":"about:blank","title":"Bad Request","status":400,"detail":"bad query field `page`: ...","field":"page"}
/// ```
///
/// A [member of your own](Rejection::with_member) comes after those, or replaces the one of its name, such as
/// `type`. A 5xx has no `detail` and no `field`, so its cause never reaches the client. The cause is logged, unless
/// that has been done.
pub fn problem_json(rejection: &Rejection) -> Response {
    if rejection.status().is_server_error() {
        // The clone is marked as logged, so a rejection that the program keeps is logged at each use.
        rejection.clone().log();
    }
    let (status, quoted) =
        (rejection.status(), |text: &str| serde_json::Value::from(text).to_string());
    let mut members = vec![("type", quoted("about:blank"))];
    members.extend(status.canonical_reason().map(|it| ("title", quoted(it))));
    members.push(("status", status.as_str().into()));
    if !status.is_server_error() {
        members.push(("detail", quoted(&rejection.to_string())));
        members.extend(rejection.field().map(|it| ("field", quoted(it))));
    }

    // RFC 9457 requires `status` to be the response's.
    for (name, json) in rejection.values().members().filter(|it| it.0 != "status") {
        match members.iter_mut().find(|it| it.0 == name) {
            Some(member) => member.1 = json.into(),
            None => members.push((name, json.into())),
        }
    }

    let members = members.iter().map(|(name, json)| format!("{}:{json}", quoted(name)));
    let json = format!("{{{}}}", Vec::from_iter(members).join(","));
    let media_type = HeaderValue::from_static("application/problem+json");
    (status, with_content_type(json.into(), media_type)).into_response()
}
