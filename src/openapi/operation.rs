//! The parts of an OpenAPI operation that this module reads or writes.
//!
//! Each type has the JSON form that the specification gives it. Keys that only a [`Doc::edit`](super::Doc::edit)
//! writes are kept in `other`, so converting an operation to JSON and back loses nothing.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::edit::apply_edit;
use super::requirements::Alternative;

/// The key in `responses` for every status that has no key of its own.
pub(super) const DEFAULT: &str = "default";

pub(super) const PATH: &str = "path";
pub(super) const QUERY: &str = "query";
pub(super) const HEADER: &str = "header";

/// The name of the query parameter that stands for all keys of a map. Clients never send this name.
pub(super) const MAP: &str = "others";

/// The forms that a body can have, by media type.
pub(super) type Content = BTreeMap<String, MediaType>;

type Keys = BTreeMap<String, Value>;

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Operation {
    #[serde(skip_serializing_if = "is_default")]
    pub(super) operation_id: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) tags: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) summary: String,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) description: String,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) deprecated: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) parameters: Vec<Parameter>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) request_body: Option<RequestBody>,
    pub(super) responses: BTreeMap<String, Response>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) security: Option<Vec<Alternative>>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) servers: Vec<Value>,
    #[serde(flatten)]
    pub(super) other: Keys,
}

/// A parameter, or a `$ref` to one, which leaves every field but `other` empty.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Parameter {
    #[serde(skip_serializing_if = "is_default")]
    pub(super) name: String,
    #[serde(rename = "in", skip_serializing_if = "is_default")]
    pub(super) location: String,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) description: String,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) required: Option<bool>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) deprecated: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) style: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) explode: Option<bool>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) schema: Option<Value>,
    #[serde(flatten)]
    pub(super) other: Keys,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct RequestBody {
    #[serde(skip_serializing_if = "is_default")]
    pub(super) required: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) content: Content,
    #[serde(flatten)]
    pub(super) other: Keys,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Response {
    #[serde(skip_serializing_if = "is_default")]
    pub(super) description: String,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) headers: Keys,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) content: Content,
    #[serde(flatten)]
    pub(super) other: Keys,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct MediaType {
    #[serde(skip_serializing_if = "is_default")]
    pub(super) schema: Option<Value>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) encoding: Keys,
    #[serde(flatten)]
    pub(super) other: Keys,
}

impl Operation {
    pub(super) fn add_tag(&mut self, tag: String) {
        if !tag.is_empty() && !self.tags.contains(&tag) {
            self.tags.push(tag);
        }
    }

    /// Returns a copy of the request body and of the parameters that are not headers.
    pub(super) fn input(&self) -> (Vec<Parameter>, Option<RequestBody>) {
        let parameters = self.parameters.iter().filter(|parameter| parameter.location != HEADER);
        (parameters.cloned().collect(), self.request_body.clone())
    }

    /// Runs `edit` on the operation's JSON. If the result is not an operation, `self` stays as it was.
    pub(super) fn edit(&mut self, edit: impl Fn(&mut Value)) -> serde_json::Result<()> {
        let mut json = serde_json::to_value(&*self)?;
        apply_edit(&mut json, edit);
        *self = serde_json::from_value(json)?;
        Ok(())
    }
}

impl Parameter {
    /// Moves the schema's description, which is a field's doc comment, to the parameter, where tools show it.
    pub(super) fn new(location: &str, name: &str, mut schema: Value, is_required: bool) -> Self {
        let description = schema.as_object_mut().and_then(|keys| keys.remove("description"));
        Self {
            name: name.into(),
            location: location.into(),
            description: description.as_ref().and_then(Value::as_str).unwrap_or_default().into(),
            required: Some(is_required),
            deprecated: schema["deprecated"] == true,
            schema: Some(schema),
            ..Self::default()
        }
    }

    /// Whether both describe the same part of a request.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        let is_same_header = self.location == HEADER && self.name.eq_ignore_ascii_case(&other.name);
        self.location == other.location
            && (self.name == other.name || is_same_header)
            && self.is_map() == other.is_map()
            && self.other.get("$ref") == other.other.get("$ref")
    }

    pub(super) fn is_map(&self) -> bool {
        self.name == MAP && self.style.as_deref() == Some("form")
    }

    pub(super) fn is_required(&self) -> bool {
        self.required == Some(true)
    }

    pub(super) fn make_optional(&mut self) {
        self.required = self.required.and(Some(false));
    }
}

impl Response {
    pub(super) fn new(description: impl Into<String>) -> Self {
        Self { description: description.into(), ..Self::default() }
    }

    pub(super) fn with_body(mut self, media_type: &str, schema: Option<Value>) -> Self {
        self.content.insert(media_type.into(), MediaType::new(schema));
        self
    }
}

impl MediaType {
    pub(super) fn new(schema: Option<Value>) -> Self {
        Self { schema, ..Self::default() }
    }
}
