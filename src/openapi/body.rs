//! Describes a request's body, from the arguments that read it and from `Doc`s.

use serde_json::{Value, json};

use super::draft::{Draft, Leniency, Part};
use super::fields::{Fields, is_nested, non_empty_keyword};
use super::json::{all_of, without_null};
use super::merge::Merge;
use super::operation::{MediaType, RequestBody};
use super::schemas::Schemas;
use crate::{Rejection, RejectionKind};

pub(super) const JSON: &str = "application/json";
pub(super) const FORM: &str = "application/x-www-form-urlencoded";
pub(super) const MULTIPART: &str = "multipart/form-data";

/// The kind of reader that has described the body. A later variant is more precise, and replaces an earlier one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum BodySource {
    Nothing,
    /// `Bytes` or `String`, which take any body.
    Raw,
    /// Readers inside a `Result`. The body may suit any one of them.
    Fallible,
    /// Readers that reject a body which does not fit. The body must suit all of them.
    Strict,
}

impl Draft<'_> {
    /// Adds the body and the rejections of `Json`, `Form` or `Multipart`.
    pub(super) fn add_typed_body(&mut self, media_type: &str, schema: Value, is_required: bool) {
        let content = body_content(media_type, schema, &self.shared.schemas);
        if self.leniency == Leniency::MayFail {
            self.allow_body(BodySource::Fallible, media_type, content);
        } else {
            self.restrict_body(media_type, content, is_required);
        }
        let kinds = match media_type {
            JSON => &[RejectionKind::JsonSyntax, RejectionKind::JsonShape][..],
            _ => &[RejectionKind::Form],
        };
        for &kind in kinds {
            self.add_invalid_input(kind, "The body does not fit its type.");
        }
        let unsupported = "The body has another media type.";
        self.add_rejection(&Rejection::of(RejectionKind::MediaType, unsupported));
        self.add_read_failures();
    }

    /// Adds the body and the rejections of `Bytes` or `String`.
    pub(super) fn add_raw_body(&mut self, media_type: &str, schema: Value) {
        self.allow_body(BodySource::Raw, media_type, MediaType::new(Some(schema)));
        self.add_read_failures();
    }

    /// Adds the body of `Doc::multipart_body`, beside those that other `Doc`s have stated.
    pub(super) fn add_multipart_body(&mut self, mut schema: Value) {
        let fields = schema.get_mut("properties").and_then(Value::as_object_mut);
        fields.into_iter().flat_map(|fields| fields.values_mut()).for_each(bytes_as_file);
        self.raise_body_source(BodySource::Strict);
        if self.claim(Part::RequestBody) || self.operation.request_body.is_none() {
            self.operation.request_body =
                Some(RequestBody { required: true, ..Default::default() });
        }
        let content = body_content(MULTIPART, schema, &self.shared.schemas);
        self.allow_body(BodySource::Strict, MULTIPART, content);
    }

    fn add_read_failures(&mut self) {
        self.add_rejection(&Rejection::of(
            RejectionKind::BodyUnreadable,
            "The body cannot be read.",
        ));
        self.add_rejection(&Rejection::of(RejectionKind::BodyTooLarge, "The body is too large."));
    }

    /// Drops what a less precise reader said about the body.
    fn raise_body_source(&mut self, source: BodySource) {
        if BodySource::Nothing < self.body_source && self.body_source < source {
            self.operation.request_body = None;
        }
        self.body_source = self.body_source.max(source);
    }

    /// Adds one more form that the body may have, unless a more precise reader has described it.
    fn allow_body(&mut self, source: BodySource, media_type: &str, new: MediaType) {
        self.raise_body_source(source);
        if self.body_source == source {
            let body = self.operation.request_body.get_or_insert_default();
            body.content.merge_in([(media_type.into(), new)].into());
        }
    }

    /// Adds one more reader that the body must suit.
    fn restrict_body(&mut self, mut media_type: &str, mut new: MediaType, is_required: bool) {
        self.raise_body_source(BodySource::Strict);
        let schemas = &self.shared.schemas;
        let body = self.operation.request_body.get_or_insert_default();
        // Only `multipart/form-data` suits both a `Form` and a `Multipart`.
        if media_type == FORM && body.content.contains_key(MULTIPART) {
            media_type = MULTIPART;
        }
        let replaced = if media_type == MULTIPART { FORM } else { media_type };
        if let Some(old) = body.content.remove(replaced).or_else(|| body.content.remove(media_type))
        {
            let is_new_required = is_required && self.leniency == Leniency::Required;
            let readers = [(old.schema, body.required), (new.schema, is_new_required)];
            let parts = readers.into_iter().filter_map(|(schema, is_required)| {
                let schema = schema.filter(|schema| *schema != any_upload())?;
                Some(if is_required || media_type == JSON {
                    schema
                } else {
                    optional_fields(&schema, schemas)
                })
            });
            new.schema = parts.reduce(all_of).or(Some(any_upload()));
            new.encoding.merge_in(old.encoding);
        }
        if media_type == MULTIPART {
            new.schema = new.schema.map(|schema| allowing_files(schema, schemas));
        }
        body.required |= is_required;
        body.content.insert(media_type.into(), new);
    }
}

/// The schema of a `Multipart`, whose parts only the handler knows.
pub(super) fn any_upload() -> Value {
    json!({ "type": "object" })
}

/// Describes an `Option<Form<T>>` beside another reader: a body may hold that reader's fields and none of `T`.
fn optional_fields(schema: &Value, schemas: &Schemas) -> Value {
    let Fields { named, others } = Fields::of(schema, schemas);
    let properties = Value::from_iter(named.into_iter().map(|(name, field)| (name, field.schema)));
    let mut optional = json!({ "type": "object", "properties": properties });
    if let Some(values) = others {
        optional["additionalProperties"] = values;
    }
    optional
}

/// Describes a body of this schema. The fields of a form are written as those of a query are.
fn body_content(media_type: &str, schema: Value, schemas: &Schemas) -> MediaType {
    if media_type == JSON {
        return MediaType::new(Some(schema));
    }
    let (mut schema, mut content) = (without_null(schema), MediaType::default());
    for (name, field) in Fields::of(&schema, schemas).named {
        if let Some(keyword) = non_empty_keyword(&field, schemas) {
            schema["properties"][&name][keyword] = 1.into();
        }
        if is_nested(&field.schema, schemas) {
            content.encoding.insert(name, json!({ "style": "deepObject", "explode": true }));
        }
    }
    MediaType { schema: Some(schema), ..content }
}

/// Turns the schema of a `Vec<u8>` into that of a file, also inside a list.
fn bytes_as_file(schema: &mut Value) {
    let is_bytes = schema["items"]["format"] == "uint8";
    let Some(keywords) = schema.as_object_mut() else { return };
    if is_bytes {
        keywords.retain(|name, _| name == "description");
        keywords.extend([("type".into(), "string".into()), ("format".into(), "binary".into())]);
    } else if let Some(items) = keywords.get_mut("items") {
        bytes_as_file(items);
    }
}

/// Allows unknown fields even if the form denies them, since a `Form` never sees an upload's files.
fn allowing_files(mut schema: Value, schemas: &Schemas) -> Value {
    for form in schema.get_mut("allOf").and_then(Value::as_array_mut).into_iter().flatten() {
        *form = allowing_files(form.take(), schemas);
    }
    let mut resolved = schemas.resolved(&schema);
    let count = resolved.len();
    resolved.retain(|keyword, value| {
        !(matches!(&**keyword, "additionalProperties" | "unevaluatedProperties") && *value == false)
    });
    if resolved.len() < count { resolved.into() } else { schema }
}
