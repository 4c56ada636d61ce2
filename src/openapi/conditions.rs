//! Describes a route's conditions as parameters and as the media type of the request's body.

use std::mem::take;

use serde_json::json;

use super::draft::OperationDraft;
use super::merge::{Merge, with_media_type};
use super::operation::{HEADER, Parameter, QUERY};
use crate::Condition;

impl OperationDraft<'_> {
    pub(super) fn add_conditions(&mut self) {
        for condition in self.route.conditions() {
            match condition {
                Condition::Header { name, value } => self.require_parameter(HEADER, name, value),
                Condition::Query { name, value } => self.require_parameter(QUERY, name, value),
                Condition::ContentType(media_type) => {
                    let body = self.operation.request_body.get_or_insert_default();
                    body.required = true;
                    body.content = with_media_type(media_type, take(&mut body.content));
                }
                // `When::accepts` concerns the response and not the request. It is handled in `results.rs`, together
                // with the handler's return type.
                Condition::Accepts(_) => {}
                Condition::Custom(label) => {
                    self.operation.description.merge_in(format!("It has the condition `{label}`."));
                }
            }
        }
    }

    fn require_parameter(&mut self, location: &str, name: &str, value: Option<&str>) {
        let required = Parameter::new(location, name, json!({ "type": "string" }), true);
        self.add_parameter(required.clone());
        let added =
            self.operation.parameters.iter_mut().find(|added| added.is_same_parameter(&required));
        // The condition matches only this exact text. So allow only that value, even if the handler's argument has a
        // wider type.
        if let (Some(added), Some(value)) = (added, value) {
            added.schema = Some(json!({ "type": "string", "enum": [value] }));
        }
    }
}
