//! Describes a route's conditions as parameters and media types.

use std::mem::take;

use serde_json::json;

use super::draft::Draft;
use super::merge::Merge;
use super::operation::{Content, DEFAULT, HEADER, Parameter, QUERY};
use crate::Condition;
use crate::matcher::condition::media::Written;

impl Draft<'_> {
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
                Condition::Accepts(media_type) => self.set_success_media_type(media_type),
                Condition::Custom(label) => {
                    self.operation.description.merge_in(format!("It has the condition `{label}`."));
                }
            }
        }
    }

    fn require_parameter(&mut self, location: &str, name: &str, value: Option<&str>) {
        let required = Parameter::new(location, name, json!({ "type": "string" }), true);
        self.add_parameter(required.clone());
        let added = self.operation.parameters.iter_mut().find(|added| added.is_same(&required));
        // The route matches only this exact text, whatever type the handler reads it as.
        if let (Some(added), Some(value)) = (added, value) {
            added.schema = Some(json!({ "type": "string", "enum": [value] }));
        }
    }

    /// Gives this media type to the handler's successful responses. Error responses keep their own.
    fn set_success_media_type(&mut self, media_type: &str) {
        let has_2xx = self.operation.responses.keys().any(|key| key.starts_with('2'));
        for (key, response) in &mut self.operation.responses {
            let is_success =
                if has_2xx { key.starts_with('2') && key != "204" } else { key == DEFAULT };
            if is_success {
                let errors = self.error_responses.get(key).cloned().unwrap_or_default().content;
                let bodies = take(&mut response.content).into_iter();
                let (error_bodies, own_bodies) =
                    bodies.partition(|(name, body)| errors.get(name) == Some(body));
                response.content = with_media_type(media_type, own_bodies);
                response.content.merge_in(error_bodies);
            }
        }
    }
}

/// Keeps only the body that has this media type. If none has it, merges all of them under it.
fn with_media_type(media_type: &str, mut content: Content) -> Content {
    let written = Written::parse(media_type.as_bytes());
    let key = content.keys().find(|key| written.as_ref().is_some_and(|written| written.is(key)));
    let body = key.cloned().and_then(|key| content.remove(&key)).or_else(|| {
        content.into_values().reduce(|mut merged, body| {
            merged.merge_in(body);
            merged
        })
    });
    Content::from([(media_type.into(), body.unwrap_or_default())])
}
