//! Builds the `content` object of an operation's request body. Several arguments might read the same body, so their
//! descriptions are combined.

use serde_json::{Value, json};

use super::fields::{Field, Fields, is_nested, is_struct, make_optional};
use super::json::{all_of, any_of, without_null};
use super::operation::{Content, DEEP_OBJECT, JsonFields, MediaType};
use super::schemas::Schemas;

pub(super) const JSON: &str = "application/json";
pub(super) const FORM: &str = "application/x-www-form-urlencoded";
pub(super) const MULTIPART: &str = "multipart/form-data";

/// Describes the request body that one reader expects. A reader is a handler argument such as `Json<T>`, or a list of
/// fields that was passed to `Doc::multipart_body`.
#[derive(Clone)]
pub(super) struct BodyReaderDoc {
    pub(super) kind: BodyReaderKind,
    pub(super) media_type: &'static str,
    pub(super) schema: Value,
    /// Whether the reader rejects a request that has no body.
    pub(super) is_required: bool,
}

/// Says how precisely a `BodyReaderDoc` describes the body. The variants are ordered from least precise to most
/// precise.
///
/// If several arguments or `Doc`s describe a route's body, the document uses only those of the most precise kind. There
/// is one exception: the fields of a `Form` argument are kept together with the fields from `Doc::multipart_body`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum BodyReaderKind {
    /// `Bytes` or `String`, which take any body.
    Raw,
    /// An argument such as `Result<Json<T>, _>`, whose handler runs even if the body is invalid. If a handler has
    /// several of these, the document allows a body that is valid for at least one of them.
    Fallible,
    /// An argument such as `Json<T>`, which rejects an invalid body. If a handler has several of these, the document
    /// requires a body that is valid for all of them.
    Strict,
    /// Fields that the user has listed with `Doc::multipart_body`. If there are several lists, the document allows a
    /// body that matches at least one of them.
    ListedInDoc,
}

/// Returns the `content` object of a request body: for each media type, the schema of the bodies that the route's
/// `readers` accept.
pub(super) fn request_body_content(readers: &[BodyReaderDoc], schemas: &Schemas) -> Content {
    let most_exact = readers.iter().map(|reader| reader.kind).max().unwrap_or(BodyReaderKind::Raw);
    let readers = Vec::from_iter(readers.iter().filter(|reader| {
        reader.kind == most_exact
            || reader.kind == BodyReaderKind::Strict && reader.media_type == FORM
    }));
    let is_strict = most_exact >= BodyReaderKind::Strict;
    // If the handler takes both a `Form` and a `Multipart`, list only `multipart/form-data`, since that is the one
    // media type that both accept.
    let is_upload = is_strict && readers.iter().any(|reader| reader.media_type == MULTIPART);
    let media_type_of = |reader: &BodyReaderDoc| match reader.media_type {
        FORM if is_upload => MULTIPART,
        media_type => media_type,
    };
    let describe =
        |media_type: &str| {
            let is_form = [FORM, MULTIPART].contains(&media_type);
            let same_type = readers.iter().filter(|reader| media_type_of(reader) == media_type);
            let is_shared = is_form && is_strict && same_type.clone().count() > 1;
            let (mut all, mut any) = (Vec::new(), Vec::new());
            for &&BodyReaderDoc { kind, media_type, ref schema, is_required } in same_type {
                let schema = if is_form { without_null(schema.clone()) } else { schema.clone() };
                // An `Option<Form<T>>` might share the body with another argument. The body is then allowed to contain
                // none of the fields of `T`.
                let part = (schema, is_shared && !is_required);
                match kind {
                    // A `Multipart` argument has no schema, since only the handler knows which parts it reads. So it adds
                    // no restriction.
                    BodyReaderKind::Strict | BodyReaderKind::Fallible
                        if media_type == MULTIPART => {}
                    BodyReaderKind::Strict => all.push(part),
                    BodyReaderKind::Raw
                    | BodyReaderKind::Fallible
                    | BodyReaderKind::ListedInDoc => any.push(part),
                }
            }
            all.extend(
                any.into_iter()
                    .reduce(|first, second| (any_of(first.0, second.0), first.1 || second.1)),
            );
            let schema = all.iter().cloned().map(|(schema, is_optional)| {
                if is_optional { any_of(schema, json!({})) } else { schema }
            });
            let schema = schema.reduce(all_of).unwrap_or(json!({ "type": "object" }));
            let body = if is_form {
                form_body(schema, &all, is_upload, schemas)
            } else {
                MediaType { schema: Some(schema), ..MediaType::default() }
            };
            (media_type.into(), body)
        };
    readers.iter().map(|reader| describe(media_type_of(reader))).collect()
}

/// Describes a form's body as one flat object that lists all its fields. Not every client generator understands a form
/// whose schema is an `allOf` or an `anyOf`.
///
/// The `encoding` tells clients how to write lists and nested values. Without it, Swagger UI sends a list as
/// `tags=a,b`, which a `Vec<String>` reads as one tag.
///
/// `schema` describes the whole body. Several arguments can read the same form, so `parts` has an entry for each: its
/// schema, and whether its fields can be left out altogether.
fn form_body(
    schema: Value,
    parts: &[(Value, bool)],
    is_upload: bool,
    schemas: &Schemas,
) -> MediaType {
    let is_struct = parts.iter().all(|(part, _)| is_struct(part, schemas));
    let split = |(name, field): (_, Field)| {
        if is_struct {
            field.split_into_member_fields(name, true, schemas)
        } else {
            vec![(name, field)]
        }
    };
    let fields = parts.iter().map(|(part, is_optional)| {
        let mut fields =
            Vec::from_iter(Fields::of(part, schemas).named.into_iter().flat_map(split));
        if *is_optional {
            make_optional(&mut fields);
        }
        Fields { named: fields.into_iter().collect(), additional_properties: None }
    });
    let (mut form, mut encoding, mut required) =
        (json!({ "type": "object" }), JsonFields::new(), Vec::new());
    for (name, field) in fields.fold(Fields::default(), Fields::and).named {
        form["properties"][&name] = field.text_schema(schemas);
        if schemas.may_have_type(&field.schema, &["array", "object"]) {
            let style = if is_nested(&field.schema, schemas) { DEEP_OBJECT } else { "form" };
            encoding.insert(name.clone(), json!({ "style": style, "explode": true }));
        }
        if !field.required_siblings.is_empty() {
            form["dependentRequired"][&name] = json!(field.required_siblings);
        }
        required.extend(field.is_required.then_some(name));
    }
    form["required"] = required.into();
    let denies_unknown =
        schemas.subschemas(&schema).iter().any(|part| part["additionalProperties"] == false);
    let is_unchanged = schemas.resolved(&schema).get("properties") == form.get("properties");
    // Keep the original schema if listing the fields in one object changed nothing. The exception is a multipart upload
    // whose schema forbids unknown fields. That schema would forbid the uploaded files, but the server accepts them,
    // because `Form` skips files before `deny_unknown_fields` is checked.
    if is_unchanged && !(is_upload && denies_unknown) || !is_struct && encoding.is_empty() {
        form = schema;
    } else if !is_struct {
        form["allOf"] = json!([schema]);
    } else if denies_unknown && !is_upload {
        form["additionalProperties"] = false.into();
    }
    MediaType { schema: Some(form), encoding, ..MediaType::default() }
}

/// Changes the schema of a `Vec<u8>` into the schema of an uploaded file. A list of `Vec<u8>` becomes a list of files.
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
