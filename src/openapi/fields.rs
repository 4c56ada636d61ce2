//! Reads the JSON schema of a type such as the `T` in `Query<T>`, `Form<T>` or `Path<T>`, and lists the type's fields.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::json::{all_of, any_of, child_values, map_value_schema, without_null};
use super::schemas::Schemas;

/// How many levels of nested structs are split into separate fields such as `a[b][c]`. Without a limit, a recursive
/// type would be split for ever.
const MAX_SPLIT_DEPTH: usize = 3;

/// One field of a struct, or one value of a tuple.
pub(super) struct Field {
    pub(super) schema: Value,
    pub(super) is_required: bool,
    /// The names of the other fields that become required when a request includes this field.
    pub(super) required_siblings: BTreeSet<String>,
}

impl Field {
    pub(super) fn new(schema: &Value, is_required: bool) -> Self {
        Self { schema: schema.clone(), is_required, required_siblings: BTreeSet::new() }
    }

    /// Returns the field's schema, adjusted for a query, a header or a form, where values are written as text.
    ///
    /// Text cannot represent `null`, so `null` is removed from the schema. In text, an empty list or object looks the
    /// same as a missing field. So a required list or object gets a minimum size of 1.
    pub(super) fn text_schema(&self, schemas: &Schemas) -> Value {
        let mut schema = without_null(self.schema.clone());
        let resolved = Value::Object(schemas.resolved(&self.schema));
        let keyword = match resolved["type"].as_str() {
            Some("array") => "minItems",
            Some("object") if resolved.get("required").is_none() => "minProperties",
            _ => return schema,
        };
        if self.is_required && resolved[keyword].as_u64() < Some(1) {
            schema[keyword] = 1.into();
        }
        schema
    }

    /// Splits a field that is a struct into one field for each member, such as `window[from]` and `window[to]`.
    ///
    /// Every generated client can send such flat fields. The alternative is OpenAPI's `deepObject` style, but generated
    /// Python clients do not support it. No client uses that style in a multipart body, or for a member that is a list.
    ///
    /// The field is not split if the flat fields could not express what is required. There are two such cases. The
    /// first is a required struct whose members are all optional. The second is an optional struct with several
    /// members, some of them required. The second case can be expressed with `dependentRequired`, but only in a form.
    /// Pass `true` as `may_depend` for a form.
    pub(super) fn split_into_member_fields(
        self,
        name: String,
        may_depend: bool,
        schemas: &Schemas,
    ) -> Vec<(String, Self)> {
        let schema = without_null(self.schema.clone());
        if !is_struct(&schema, schemas) || name.matches('[').count() >= MAX_SPLIT_DEPTH {
            return vec![(name, self)];
        }
        let members = Fields::of(&schema, schemas).named.into_iter();
        let mut members = Vec::from_iter(members.flat_map(|(key, member)| {
            member.split_into_member_fields(format!("{name}[{key}]"), may_depend, schemas)
        }));
        if !self.is_required {
            make_optional(&mut members);
        }
        let keeps_required =
            members.iter().any(|(_, member)| member.is_required) == self.is_required;
        let can_be_stated =
            may_depend || members.iter().all(|(_, member)| member.required_siblings.is_empty());
        if keeps_required && can_be_stated { members } else { vec![(name, self)] }
    }
}

/// Makes a struct optional as a whole, given its `members`. A request is then allowed to omit all of them. If the
/// request includes any member, it must also include every member that was required before.
pub(super) fn make_optional(members: &mut [(String, Field)]) {
    let required = members.iter().filter(|(_, member)| member.is_required);
    let required = Vec::from_iter(required.map(|(name, _)| name.clone()));
    for (name, member) in members {
        member.is_required = false;
        member.required_siblings.extend(required.iter().filter(|other| *other != name).cloned());
    }
}

/// The fields of a struct, a map or an enum.
#[derive(Default)]
pub(super) struct Fields {
    pub(super) named: BTreeMap<String, Field>,
    /// The schema of a map's values. It is `Some` if the type accepts arbitrary keys in addition to its named fields.
    pub(super) additional_properties: Option<Value>,
}

impl Fields {
    /// Collects the fields of `schema` and of the schemas that it is made of, such as an enum's variants.
    pub(super) fn of(schema: &Value, schemas: &Schemas) -> Self {
        Self::collect(schema, schemas, &[])
    }

    /// Collects the fields of `schema`, recursively. `ancestors` are the schemas that are being visited already.
    /// Meeting one of them again means that the type is recursive, and ends the recursion.
    fn collect(schema: &Value, schemas: &Schemas, ancestors: &[&Value]) -> Self {
        if ancestors.iter().any(|ancestor| std::ptr::eq(*ancestor, schema)) {
            return Self::default();
        }
        let ancestors = [ancestors, &[schema]].concat();
        let of_part = |part: &Value| Self::collect(part, schemas, &ancestors);
        let variants = ["anyOf", "oneOf"]
            .map(|keyword| child_values(&schema[keyword]).map(of_part).reduce(Self::or));
        let parts = child_values(&schema["allOf"]).chain(schemas.ref_target(schema)).map(of_part);
        parts.chain(variants.into_iter().flatten()).fold(Self::listed_in(schema), Self::and)
    }

    /// Returns the fields that `schema` itself lists.
    fn listed_in(schema: &Value) -> Self {
        let required = child_values(&schema["required"]);
        let named = schema["properties"].as_object().into_iter().flatten().map(|(name, field)| {
            (name.clone(), Field::new(field, required.clone().any(|required| required == name)))
        });
        Self { named: named.collect(), additional_properties: map_value_schema(schema).cloned() }
    }

    /// Returns the fields of a value that must fit both `self` and `other`.
    pub(super) fn and(mut self, other: Self) -> Self {
        for (name, mut field) in other.named {
            if let Some(own) = self.named.remove(&name) {
                field.is_required |= own.is_required;
                field.required_siblings.extend(own.required_siblings);
                field.schema = all_of(own.schema, field.schema);
            }
            self.named.insert(name, field);
        }
        Self {
            additional_properties: self.additional_properties.or(other.additional_properties),
            ..self
        }
    }

    /// Returns the fields of a value that must match at least one of `self` and `other`. A field is required only if
    /// both require it.
    fn or(mut self, mut other: Self) -> Self {
        for (name, own) in &mut self.named {
            let field = other.named.remove(name);
            own.is_required &= field.as_ref().is_some_and(|field| field.is_required);
            if let Some(field) = field {
                own.schema = any_of(own.schema.take(), field.schema);
            }
        }
        other.named.values_mut().for_each(|field| field.is_required = false);
        self.and(other)
    }
}

/// Returns `true` if a value of this schema is nested, so that a query must write it with brackets, as in
/// `window[from]=1`.
pub(super) fn is_nested(schema: &Value, schemas: &Schemas) -> bool {
    let parts = schemas.subschemas(schema);
    let in_tuples = parts.iter().flat_map(|part| child_values(&part["prefixItems"]));
    let mut items = parts.iter().filter_map(|part| part.get("items")).chain(in_tuples);
    schemas.may_have_type(schema, &["object"])
        || items.any(|item| schemas.may_have_type(item, &["object", "array"]))
}

/// Returns `true` if `schema` describes a struct, or several structs that are flattened into one. Returns `false` for a
/// map or an enum.
pub(super) fn is_struct(schema: &Value, schemas: &Schemas) -> bool {
    let parts = schemas.subschemas(schema);
    let is_open = |part: &&Value| {
        part.get("anyOf").or(part.get("oneOf")).or(map_value_schema(part)).is_some()
    };
    let lists_fields =
        |part: &&Value| part["properties"].is_object() || part["additionalProperties"] == false;
    parts.iter().any(lists_fields) && !parts.iter().any(is_open)
}
