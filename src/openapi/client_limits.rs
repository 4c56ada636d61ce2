//! Finds request input that would not work with a client generated from the document. Either the client cannot send the
//! input, or the handler would receive a different value. If possible, the input is described in another way that
//! works. Otherwise a warning is logged.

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

    /// Describes the `Authorization` header as a security scheme, unless the operation already has a scheme that uses
    /// this header. The operation's `security` is a list of alternatives. If the header is required, the scheme is
    /// added unless every alternative uses the header.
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

    /// Warns about each parameter or form field whose value is still a nested object or list. Most structs have already
    /// been split into flat fields such as `window[from]`, so only the remaining cases get here.
    ///
    /// In a query or a form, such a field has the style `deepObject`. Generated Python clients do not support that
    /// style: they lose the value, or send it under other names. In a header or a cookie, the handler cannot read a
    /// nested value at all.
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

    /// Warns about fields of `T` that would not reach the handler as the client sent them, such as a number that
    /// arrives as a string. This can happen when `T` is parsed from text: a query, a form, a path, headers or cookies.
    /// `schema` is the schema of `T`.
    pub(super) fn warn_of_values_left_as_text<T: DeserializeOwned>(&mut self, schema: &Value) {
        let schemas = &self.document.type_schemas.schemas;
        let map_value = Fields::of(schema, schemas).additional_properties;
        // OpenAPI does not define how to encode a map entry whose value is a list or an object, such as `a: [1, 2]`. So
        // clients encode it in different ways.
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

    /// Warns if the route has a `When::accepts` condition, but none of its 2xx responses has that media type. A
    /// generated client builds its `Accept` header from the media types of those responses, so it would get a 406.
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

/// Finds the values that the schema `root` allows to be a number, a `bool` or a list, but that serde would deserialize
/// as a string. Returns the path to each such value.
///
/// In a query, `limit=7` is parsed as a number only because the field's type asks the deserializer for a number. A
/// `serde_json::Value` asks for no particular type, so it gets the string `"7"`. The same happens to a field in an
/// internally tagged or untagged enum, because serde buffers the input before it picks a variant.
fn paths_of_values_left_as_text(
    root: &Value,
    schemas: &Schemas,
    expected_at: fn(&[PathStep]) -> ExpectedValue,
) -> Vec<Vec<PathStep>> {
    let (mut found, mut seen, mut pending) =
        (Vec::new(), HashSet::new(), vec![(Vec::new(), root, false)]);
    while let Some((path, schema, mut is_buffered)) = pending.pop() {
        let mut parts = schemas.subschemas(schema);
        // An adjacently tagged enum can have the same schema as an internally tagged enum. But serde reads an
        // adjacently tagged enum like a struct, without buffering its values as strings, so exclude it.
        is_buffered |= parts.iter().any(|part| is_tagged_or_untagged(part))
            && !matches!(expected_at(&path), ExpectedValue::Struct(_));
        // Skip the top-level value. `Query<serde_json::Value>` is documented as a map of strings, so clients already
        // know that its values arrive as strings.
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

/// Returns `true` if `schema` describes an enum with `#[serde(tag)]` or `#[serde(untagged)]`. schemars writes an
/// untagged enum as an `anyOf`. It also writes an `Option` as an `anyOf`, but that one has exactly two choices, and the
/// second is `null`.
fn is_tagged_or_untagged(schema: &Value) -> bool {
    let is_option = schema["anyOf"][1]["type"] == "null" && schema["anyOf"][2].is_null();
    schema["anyOf"].is_array() && !is_option
        || schema["discriminator"].is_object()
        || tag_of(schema).is_some()
}
