//! Describes the response that a client gets for a `Rejection`.
//!
//! The route's `format_errors` function decides the response's body, and can even change its status. So this file calls
//! that function with a sample rejection, and describes the response that it returns.

use futures_util::FutureExt;
use http::StatusCode;
use serde_json::{Value, json};

use super::Doc;
use super::draft::OperationDraft;
use super::operation::{DEFAULT, Response};
use super::responses::status_key;
use super::types::RustType;
use crate::matcher::condition::media::RawMediaType;
use crate::{IntoResponse, Rejection, RejectionKind, ResponseExt, RouteInfo, problem_json};

impl Doc {
    /// Adds the error response for this rejection, in the format that the route's `format_errors` function gives it.
    ///
    /// The description is the text that the rejection displays, which for a 5xx is only the reason phrase.
    pub fn rejection(self, rejection: impl Into<Rejection>) -> Self {
        let rejection = rejection.into();
        self.with_draft_edit(move |draft| draft.add_rejection(&rejection))
    }
}

impl<'a> OperationDraft<'a> {
    /// Adds the response to `rejection`, with its message as the description.
    pub(super) fn add_rejection(&mut self, rejection: &Rejection) {
        self.add_rejection_from(self.route, rejection);
    }

    /// Formats `rejection` with the `format_errors` function of `endpoint`, and adds the resulting response. `endpoint`
    /// is usually the route that is being described, but a 404 might be formatted by another group.
    pub(super) fn add_rejection_from(&mut self, endpoint: &'a RouteInfo, rejection: &Rejection) {
        let (status, response) = self.describe_formatted_rejection(endpoint, rejection);
        self.add_response(&status_key(status), response, true);
    }

    /// Adds the error response for input that cannot be deserialized. The rejection is formatted twice, once with a
    /// field name and once without, because the user's `format_errors` function might choose a different status for
    /// each.
    pub(super) fn add_invalid_input_rejection(&mut self, kind: RejectionKind, description: &str) {
        let rejection = Rejection::of(kind, description);
        self.add_rejection(&rejection);
        self.add_rejection(&rejection.with_field("field"));
    }

    /// Adds a `default` response for a handler that returns a `Rejection`, whose status is not known until the handler
    /// runs.
    pub(super) fn add_unknown_rejection(&mut self) {
        let sample = Rejection::new(StatusCode::BAD_REQUEST, "Any other failure.");
        let (_, response) = self.describe_formatted_rejection(self.route, &sample);
        self.add_response(DEFAULT, response, true);
    }

    /// Runs the endpoint's formatter on `rejection`, and describes the response that it makes.
    fn describe_formatted_rejection(
        &mut self,
        endpoint: &'a RouteInfo,
        rejection: &Rejection,
    ) -> (StatusCode, Response) {
        let sample = rejection.clone().without_logging();
        let formatted = match self.mounted_table.error_formatter(endpoint) {
            Some(format) => {
                format.for_request(&self.mounted_table.sample_request(endpoint)).0(&sample)
            }
            None => sample.clone().into_response(),
        };
        let (status, response) = (formatted.status(), Response::new(rejection.to_string()));
        let essence = RawMediaType::content_type(formatted.headers()).map(|sent| sent.essence);
        let Some(media_type) = essence.map(|text| String::from_utf8_lossy(text).to_lowercase())
        else {
            return (status, response);
        };
        let [body, problem] = [formatted, problem_json(&sample.with_status(status))]
            .map(|response| response.into_bytes().now_or_never().and_then(Result::ok));
        let schema = if body == problem {
            Some(self.document.type_schemas.add_named_schema("Problem", problem_schema()))
        } else if media_type.starts_with("text/") && !media_type.ends_with("json") {
            Some(json!({ "type": "string" }))
        } else {
            self.error_body_type(endpoint).map(|body| self.document.type_schemas.schema_of(body))
        };
        if schema.is_none() {
            let advice =
                "a `format_errors` has no schema; give its group `Doc::new().error_body::<T>()`";
            self.document.warnings.insert(advice.into());
        }
        (status, response.with_body(&media_type, schema))
    }

    /// Returns the type of the endpoint's error bodies, as stated with `Doc::error_body`.
    ///
    /// Suppose that an inner group and an outer group each have a `format_errors` function. An `error_body` on the
    /// outer group, or further out, describes the outer function. It is therefore ignored for the inner group's
    /// endpoints.
    fn error_body_type(&self, endpoint: &'a RouteInfo) -> Option<RustType> {
        let outer = self.mounted_table.outer_group_with_other_error_formatter(endpoint);
        let skipped = outer.map_or(0, |group| self.mounted_table.data::<Doc>(group).count());
        self.mounted_table
            .data::<Doc>(endpoint)
            .skip(skipped)
            .filter_map(|doc| doc.error_body_type)
            .last()
    }
}

/// Returns the schema of the bodies that `problem_json` writes.
fn problem_schema() -> Value {
    let text = |description: &str| json!({ "type": "string", "description": description });
    json!({
        "type": "object",
        "description": "A failure, as RFC 9457 has it.",
        "required": ["type", "status"],
        "properties": {
            "type": { "type": "string", "format": "uri-reference" },
            "title": text("The phrase of the status."),
            "status": { "type": "integer", "minimum": 100, "maximum": 999 },
            "detail": text("What is wrong with the request."),
            "field": text("The parameter or field that is wrong."),
            "errors": {
                "type": "array",
                "description": "Each rule that a field breaks.",
                "items": {
                    "type": "object",
                    "title": "FieldError",
                    "required": ["field", "detail"],
                    "properties": { "field": text("The field's path."), "detail": text("What is wrong with it.") },
                },
            },
            "omittedErrors": { "type": "integer", "description": "How many more errors there are." },
        },
    })
}
