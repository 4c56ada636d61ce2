//! The parts of an OpenAPI operation that this module reads or writes.
//!
//! Each type serializes to the JSON that the OpenAPI specification defines. A user's `Doc::edit` can add keys that have
//! no field here. Those keys are kept in the field `other`, so converting an operation to JSON and back loses nothing.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::edit::apply_edit;
use super::requirements::ScopesByScheme;

/// The key in `responses` for every status that has no key of its own.
pub(super) const DEFAULT: &str = "default";
/// The key in `responses` for every 2xx status that has no key of its own.
pub(super) const ANY_SUCCESS: &str = "2XX";

// The possible values of a parameter's `in` key, which says which part of the request holds the parameter.
pub(super) const PATH: &str = "path";
pub(super) const QUERY: &str = "query";
pub(super) const HEADER: &str = "header";
pub(super) const COOKIE: &str = "cookie";

/// The style of a parameter or a form field that is written with brackets, as in `window[from]=1`.
pub(super) const DEEP_OBJECT: &str = "deepObject";

/// A query such as `Query<HashMap<String, String>>` accepts any keys. OpenAPI describes it as a single parameter, and
/// this is that parameter's name. Clients send the map's own keys, and never this name.
pub(super) const MAP_PARAMETER: &str = "others";

/// Describes a request or response body for each media type that the body can have.
pub(super) type Content = BTreeMap<String, MediaType>;

pub(super) type JsonFields = BTreeMap<String, Value>;

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Defines a struct for each OpenAPI object. A field with its default value is left out of the JSON, and unknown
/// keys are collected in an added field `other`.
macro_rules! openapi_objects {
    ($($(#[$doc:meta])* struct $name:ident { $($(#[$attribute:meta])* $field:ident: $type:ty,)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default, rename_all = "camelCase")]
        pub(super) struct $name {
            $($(#[$attribute])* #[serde(skip_serializing_if = "is_default")] pub(super) $field: $type,)*
            #[serde(flatten)]
            pub(super) other: JsonFields,
        }
    )*};
}

openapi_objects! {
    struct Operation {
        operation_id: Option<String>,
        tags: Vec<String>,
        summary: String,
        description: String,
        deprecated: bool,
        parameters: Vec<Parameter>,
        request_body: Option<RequestBody>,
        responses: BTreeMap<String, Response>,
        security: Option<Vec<ScopesByScheme>>,
        servers: Vec<Value>,
    }

    /// A parameter, or a `$ref` to a parameter. A `$ref` is stored in `other`, and all the named fields are then empty.
    struct Parameter {
        name: String,
        #[serde(rename = "in")]
        location: String,
        description: String,
        required: Option<bool>,
        deprecated: bool,
        style: Option<String>,
        explode: Option<bool>,
        schema: Option<Value>,
    }

    struct RequestBody {
        required: bool,
        content: Content,
    }

    struct Response {
        description: String,
        headers: JsonFields,
        content: Content,
    }

    /// Describes a body of one media type.
    struct MediaType {
        schema: Option<Value>,
        encoding: JsonFields,
    }
}

impl Operation {
    pub(super) fn add_tag(&mut self, tag: String) {
        if !tag.is_empty() && !self.tags.contains(&tag) {
            self.tags.push(tag);
        }
    }

    /// Returns a copy of the path and query parameters, and a copy of the request body.
    pub(super) fn body_and_url_parameters(&self) -> (Vec<Parameter>, Option<RequestBody>) {
        let parameters = self
            .parameters
            .iter()
            .filter(|parameter| ![HEADER, COOKIE].contains(&&*parameter.location));
        (parameters.cloned().collect(), self.request_body.clone())
    }

    /// Runs `edit` on the operation's JSON. If the result is not a valid operation, this returns an error and leaves
    /// `self` unchanged.
    pub(super) fn edit(&mut self, edit: impl Fn(&mut Value)) -> serde_json::Result<()> {
        let mut json = serde_json::to_value(&*self)?;
        // Always include `responses`, even if it is empty. OpenAPI requires that key, so the user's function is allowed
        // to assume that it is an object.
        json["responses"] = serde_json::to_value(&self.responses)?;
        apply_edit(&mut json, edit);
        *self = serde_json::from_value(json)?;
        Ok(())
    }
}

impl Parameter {
    /// Creates a parameter. If the schema has a description, which comes from the field's doc comment, it is moved to
    /// the parameter. Tools show a parameter's description, but not the description of its schema.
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

    /// Whether `self` and `other` describe the same parameter of a request.
    pub(super) fn is_same_parameter(&self, other: &Self) -> bool {
        let is_same_header = self.location == HEADER && self.name.eq_ignore_ascii_case(&other.name);
        self.location == other.location
            && (self.name == other.name || is_same_header)
            && self.is_map() == other.is_map()
            && self.other.get("$ref") == other.other.get("$ref")
    }

    /// Returns `true` for the parameter that describes all the keys of a map, as in `Query<HashMap<String, String>>`.
    pub(super) fn is_map(&self) -> bool {
        self.name == MAP_PARAMETER && self.style.as_deref() == Some("form")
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

    /// Clears the description unless `keep_description` is set, and the body unless `keep_body` is set.
    pub(super) fn retain(&mut self, keep_description: bool, keep_body: bool) {
        self.description.retain(|_| keep_description);
        self.content.retain(|_, _| keep_body);
    }

    pub(super) fn with_body(mut self, media_type: &str, schema: Option<Value>) -> Self {
        self.content.insert(media_type.into(), MediaType { schema, ..MediaType::default() });
        self
    }
}
