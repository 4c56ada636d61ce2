//! Handles input that generated clients cannot send, or that the handler would not receive as it was sent. Such input
//! is described in another way if there is one, and is otherwise a warning.

use std::collections::HashSet;
use std::mem::take;

use serde::de::DeserializeOwned;
use serde_json::Value;

use super::Security;
use super::draft::OperationDraft;
use super::fields::{Fields, is_nested};
use super::json::children;
use super::operation::{COOKIE, DEEP_OBJECT, HEADER};
use super::requirements::{ScopesByScheme, SecurityRequirements};
use super::schemas::Schemas;
use super::transforms::tag_of;
use crate::extract::type_probe::{ExpectedValue, PathStep, expected_at, path_text};

const IGNORED_HEADER: &str = "clients ignore a parameter for `Accept` or `Content-Type`; use `When::accepts` or `When::content_type`";
const NESTED_ADVICE: &str = "use a `Json` body, or fields that hold single values or lists of them. A struct in a query or a form works too if it is required and has a required member, or if it and all its members are optional";
const NESTED_MAP: &str = "generated clients cannot send a map of lists or structs as text; use a struct, or a `Json` body";
const TEXT_ADVICE: &str = "an internally tagged or untagged enum or a `serde_json::Value` gets a number, a `bool` or a list only from JSON, so use a struct of `Option`s, a `String`, or a `Json` body";

impl OperationDraft<'_> {
    /// Removes the parameters for `Authorization`, `Accept` and `Content-Type`, which OpenAPI tells tools to ignore.
    pub(super) fn replace_reserved_headers(&mut self) {
        for parameter in take(&mut self.operation.parameters) {
            match (&*parameter.location, &*parameter.name.to_ascii_lowercase()) {
                (HEADER, "authorization") => self.require_authorization(parameter.is_required()),
                (HEADER, "accept" | "content-type") if parameter.is_required() => {
                    self.warn(IGNORED_HEADER)
                }
                (HEADER, "accept" | "content-type") => {}
                _ => self.operation.parameters.push(parameter),
            }
        }
    }

    /// Adds a security scheme for the `Authorization` header, unless the operation's schemes already fill that header.
    /// If the header is required, each alternative in the operation's `security` must fill it.
    fn require_authorization(&mut self, is_required: bool) {
        let schemes = &self.document.security_schemes;
        let fills = |set: &ScopesByScheme| {
            set.keys().filter_map(|name| schemes.get(name)).any(Security::uses_authorization)
        };
        let mut sets = self.operation.security.iter().flatten();
        if !sets.clone().any(fills) || is_required && !sets.all(fills) {
            self.define_scheme("authorization", &Security::header_key("Authorization"));
            let scheme = SecurityRequirements::scheme("authorization", &Default::default());
            self.require_security(&if is_required {
                scheme
            } else {
                scheme.or(SecurityRequirements::none())
            });
        }
    }

    /// Warns of each parameter or form field that is still nested after structs were split into their members.
    ///
    /// Such a field has the style `deepObject`, which the Python clients do not know: they lose the value, or send it
    /// under other names. In a header or a cookie, the handler cannot read a nested value at all.
    pub(super) fn warn_of_nested_fields(&mut self) {
        let schemas = &self.document.type_schemas.schemas;
        let parameters = self.operation.parameters.iter().filter(|parameter| {
            let is_in_header = [HEADER, COOKIE].contains(&&*parameter.location);
            parameter.style.as_deref() == Some(DEEP_OBJECT)
                || parameter.schema.iter().any(|schema| is_in_header && is_nested(schema, schemas))
        });
        let bodies = self.operation.request_body.iter().flat_map(|body| body.content.values());
        let fields =
            bodies.flat_map(|body| &body.encoding).filter(|(_, how)| how["style"] == DEEP_OBJECT);
        let names = parameters.map(|parameter| &parameter.name).chain(fields.map(|(name, _)| name));
        for name in Vec::from_iter(names.cloned()) {
            self.warn(format!(
                "generated clients cannot send the nested field `{name}`; {NESTED_ADVICE}"
            ));
        }
    }

    /// Warns of the values in a `T` that the handler would not receive as they were sent. `schema` is that of `T`,
    /// which is read from text: a query, a form, a path, headers or cookies.
    pub(super) fn warn_of_values_left_as_text<T: DeserializeOwned>(&mut self, schema: &Value) {
        let schemas = &self.document.type_schemas.schemas;
        let map_value = Fields::of(schema, schemas).additional_properties;
        // OpenAPI has no style for a map's entry such as `a: [1, 2]`, so clients write it in different ways.
        let is_nested_map =
            map_value.is_some_and(|value| schemas.may_have_type(&value, &["array", "object"]));
        for path in paths_of_values_left_as_text(schema, schemas, expected_at::<T>) {
            let name = format!("`{}`", path_text(&path)).replace("``", "its input");
            self.warn(format!("serde reads {name} as text only; {TEXT_ADVICE}"));
        }
        if is_nested_map {
            self.warn(NESTED_MAP);
        }
    }

    /// Warns if the route has `When::accepts` for a media type that none of its 2xx responses has. A generated client
    /// builds its `Accept` header from those responses, and would get a 406.
    pub(super) fn warn_if_no_response_has_accepted_type(&mut self) {
        let Some(accepted) = self.route.details.conditions.accepted_types().next() else { return };
        let successes = self.operation.responses.iter().filter(|(key, _)| key.starts_with('2'));
        let sent = Vec::from_iter(successes.flat_map(|(_, response)| response.content.keys()));
        let essence = accepted.split(';').next().unwrap_or(accepted).trim();
        if !sent.is_empty() && !sent.iter().any(|sent| [accepted, essence].contains(&sent.as_str()))
        {
            self.warn(format!("it accepts only `{accepted}` but responds with `{}`; return `([(CONTENT_TYPE, ..)], body)`", sent[0]));
        }
    }
}

/// Returns the path of each value in `root` that may be a number, a `bool` or a list, but that serde leaves as a string.
///
/// `limit=7` is parsed as a number only because the field's type asks for one. A `serde_json::Value` does not ask.
/// Nor does a field in an internally tagged or untagged enum, because serde buffers the input before it picks a variant.
fn paths_of_values_left_as_text(
    root: &Value,
    schemas: &Schemas,
    expected_at: fn(&[PathStep]) -> ExpectedValue,
) -> Vec<Vec<PathStep>> {
    let (mut found, mut seen, mut pending) =
        (Vec::new(), HashSet::new(), vec![(Vec::new(), root, false)]);
    while let Some((path, schema, mut is_buffered)) = pending.pop() {
        let mut parts = schemas.subschemas(schema);
        // An adjacently tagged enum can have the same schema as an internally tagged one. But serde reads it as a
        // struct, with no buffer.
        is_buffered |= parts.iter().any(|part| is_tagged_or_untagged(part))
            && !matches!(expected_at(&path), ExpectedValue::Struct(_));
        // A whole query of `serde_json::Value` is described as a map of strings, so nothing is lost there.
        let is_any_json = !path.is_empty() && parts.iter().all(|part| part.get("type").is_none());
        if is_any_json
            || is_buffered
                && schemas.may_have_type(schema, &["integer", "number", "boolean", "array"])
        {
            found.push(path.clone());
        }
        parts.retain(|part| seen.insert((std::ptr::from_ref(*part), is_buffered)));
        for (step, child) in parts.into_iter().flat_map(children) {
            pending.push(([&path[..], &[step]].concat(), child, is_buffered));
        }
    }
    found
}

/// Whether `schema` is that of an enum with `#[serde(tag)]` or `#[serde(untagged)]`. schemars writes an untagged enum as
/// an `anyOf`. It writes an `Option` that way too, but with two choices of which the second is `null`.
fn is_tagged_or_untagged(schema: &Value) -> bool {
    let is_option = schema["anyOf"][1]["type"] == "null" && schema["anyOf"][2].is_null();
    schema["anyOf"].is_array() && !is_option
        || schema["discriminator"].is_object()
        || tag_of(schema).is_some()
}
