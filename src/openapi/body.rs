//! Combines the descriptions of everything that reads a request's body into the body's `content` object.

use serde_json::{Value, json};

use super::fields::{Fields, is_nested, non_empty_keyword};
use super::json::{all_of, any_of, without_null};
use super::merge::Merge;
use super::operation::{Content, JsonFields, MediaType};
use super::schemas::Schemas;

pub(super) const JSON: &str = "application/json";
pub(super) const FORM: &str = "application/x-www-form-urlencoded";
pub(super) const MULTIPART: &str = "multipart/form-data";

/// An argument that reads the body, or the fields that `Doc::multipart_body` states.
#[derive(Clone)]
pub(super) struct BodyReader {
    pub(super) kind: ReaderKind,
    pub(super) media_type: &'static str,
    pub(super) schema: Value,
    /// Whether the reader rejects a request that has no body.
    pub(super) is_required: bool,
}

/// How exactly a reader describes the body. Only the readers of the last kind that is present count.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ReaderKind {
    /// `Bytes` or `String`, which take any body.
    Raw,
    /// A reader inside a `Result`. The body may suit any one such reader.
    Fallible,
    /// A reader that rejects a body which does not fit. The body must suit all such readers.
    Strict,
    /// `Doc::multipart_body`. The body may suit any one of these.
    Stated,
}

/// Describes the bodies that the readers accept, by media type.
pub(super) fn content(readers: &[BodyReader], schemas: &Schemas) -> Content {
    let most_exact = readers.iter().map(|reader| reader.kind).max().unwrap_or(ReaderKind::Raw);
    let readers = Vec::from_iter(readers.iter().filter(|reader| reader.kind == most_exact));
    let is_strict = most_exact == ReaderKind::Strict;
    // Only `multipart/form-data` suits both a `Form` and a `Multipart`.
    let is_upload = is_strict && readers.iter().any(|reader| reader.media_type == MULTIPART);
    let media_type_of = |reader: &BodyReader| match reader.media_type {
        FORM if is_upload => MULTIPART,
        media_type => media_type,
    };
    let describe = |media_type: &str| {
        let same_type = readers.iter().filter(|reader| media_type_of(reader) == media_type);
        let is_shared = is_strict && same_type.clone().count() > 1;
        let (mut body, mut parts) = (MediaType::default(), Vec::new());
        // Only the handler knows the parts that a `Multipart` reads, so that reader restricts nothing.
        for reader in same_type
            .filter(|reader| reader.media_type != MULTIPART || reader.kind == ReaderKind::Stated)
        {
            let mut schema = reader.schema.clone();
            if [FORM, MULTIPART].contains(&media_type) {
                let is_optional = is_shared && !reader.is_required;
                schema = form_schema(schema, is_optional, is_upload, schemas);
                body.encoding.merge_in(encoding(&schema, schemas));
            }
            parts.push(schema);
        }
        let schema = parts.into_iter().reduce(if is_strict { all_of } else { any_of });
        (
            media_type.into(),
            MediaType { schema: schema.or(Some(json!({ "type": "object" }))), ..body },
        )
    };
    readers.iter().map(|reader| describe(media_type_of(reader))).collect()
}

/// Adapts the schema of a form's type to what a request can hold.
///
/// `is_optional` stands for an `Option<Form<T>>` beside another reader, where a body may have no field of `T`.
fn form_schema(schema: Value, is_optional: bool, is_upload: bool, schemas: &Schemas) -> Value {
    let Fields { named, others } = Fields::of(&schema, schemas);
    if is_optional {
        let fields = named.into_iter().map(|(name, field)| (name, field.schema));
        let mut optional = json!({ "type": "object", "properties": Value::from_iter(fields) });
        others.into_iter().for_each(|values| optional["additionalProperties"] = values);
        return optional;
    }
    let mut schema = without_null(schema);
    let mut resolved = schemas.resolved(&schema);
    let closing = ["additionalProperties", "unevaluatedProperties"];
    // A `Form` never sees an upload's files, so `deny_unknown_fields` does not forbid them.
    if is_upload && closing.iter().any(|key| resolved.remove(*key) == Some(false.into())) {
        schema = resolved.into();
    }
    for (name, field) in named {
        if let Some(keyword) = non_empty_keyword(&field, schemas) {
            schema["properties"][&name][keyword] = 1.into();
        }
    }
    schema
}

/// Tells clients how to write the fields of a form that need brackets in their keys.
fn encoding(schema: &Value, schemas: &Schemas) -> JsonFields {
    let fields = Fields::of(schema, schemas).named.into_iter();
    let nested = fields.filter(|(_, field)| is_nested(&field.schema, schemas));
    nested.map(|(name, _)| (name, json!({ "style": "deepObject", "explode": true }))).collect()
}

/// Turns the schema of a `Vec<u8>` into that of a file, also inside a list.
pub(super) fn bytes_as_file(schema: &mut Value) {
    let is_bytes = schema["items"]["format"] == "uint8";
    let Some(keywords) = schema.as_object_mut() else { return };
    if is_bytes {
        keywords.retain(|name, _| name == "description");
        keywords.extend([("type".into(), "string".into()), ("format".into(), "binary".into())]);
    } else if let Some(items) = keywords.get_mut("items") {
        bytes_as_file(items);
    }
}
