//! Gets the schema of a Rust type from schemars. Every adjustment to schemars' output is made here.

use std::any::type_name;

use schemars::generate::SchemaSettings;
use schemars::transform::{RecursiveTransform, Transform};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::Value;

use super::json::{keywords, map_values};
use super::schemas::{Definitions, PREFIX, Renames, Schemas};
use crate::table::short_type_name;

pub(super) type TypeKey = (bool, &'static str, usize);

#[derive(Clone, Copy)]
pub(super) struct Type {
    /// serde's attributes can give a type one schema in a request and another in a response.
    pub(super) is_input: bool,
    generate: fn(&mut SchemaGenerator) -> Schema,
    rust_name: &'static str,
}

impl Type {
    /// `T` as a request holds it.
    pub(super) fn input<T: JsonSchema>() -> Self {
        let generate = SchemaGenerator::subschema_for::<T>;
        Self { is_input: true, generate, rust_name: type_name::<T>() }
    }

    /// `T` as a response holds it.
    pub(super) fn output<T: JsonSchema>() -> Self {
        Self { is_input: false, ..Self::input::<T>() }
    }

    /// An input that is split into parameters or parts, and so gets no named schema of its own.
    pub(super) fn inline<T: JsonSchema>() -> Self {
        Self { is_input: true, generate: T::json_schema, rust_name: "" }
    }

    /// Returns a key that is equal only for types with the same schema. A `TypeId` would need `T: 'static`.
    pub(super) fn key(self) -> TypeKey {
        (self.is_input, self.rust_name, self.generate as usize)
    }

    /// Returns the type's schema and the definitions that it refers to, named as if there were no other type.
    pub(super) fn schemas(self) -> (Value, Definitions) {
        let mut settings = SchemaSettings::draft2020_12();
        settings.definitions_path = PREFIX.into();
        let settings =
            if self.is_input { settings.for_deserialize() } else { settings.for_serialize() };
        let mut generator = settings.into_generator();
        let root = (self.generate)(&mut generator).to_value();
        let definitions = Definitions::from_iter(generator.take_definitions(false));
        let renames = self.generic_names(&root, &definitions);
        let unadjusted = Schemas::with_definitions(definitions.clone());
        let finish = |schema: Value| renames.apply(adjusted(schema, &unadjusted));
        let definitions =
            definitions.into_iter().map(|(name, schema)| (renames.get(&name), finish(schema)));
        (finish(root), definitions.collect())
    }

    /// Renames the schema of `Page<Ship>` to `Page_Ship`, since schemars calls every `Page<T>` `Page`.
    ///
    /// If a type holds several kinds of `Page`, schemars numbers all but the outermost, and only that is renamed.
    fn generic_names(self, root: &Value, definitions: &Definitions) -> Renames {
        let (rust_name, mut renames) = (short_type_name(self.rust_name), Renames::default());
        for (start, _) in rust_name.rmatch_indices('<') {
            let name = identifiers(&rust_name[..start]).last().unwrap_or_default();
            let mut depth = 0;
            let len = rust_name[start..].find(|c| {
                depth += i32::from(c == '<') - i32::from(c == '>');
                depth == 0
            });
            let arguments = identifiers(&rust_name[start..start + len.unwrap_or_default()]);
            let full_name = Vec::from_iter([name].into_iter().chain(arguments)).join("_");
            let is_unambiguous = root["$ref"] == format!("{PREFIX}{name}")
                || !definitions.contains_key(&format!("{name}2"));
            if is_unambiguous
                && definitions.contains_key(name)
                && !definitions.contains_key(&full_name)
            {
                renames.0.insert(name.into(), full_name);
            }
        }
        renames
    }
}

/// Makes `schema` an object, and applies the transforms to it and to every schema inside it.
fn adjusted(schema: Value, schemas: &Schemas) -> Value {
    let mut schema = Schema::from(keywords(schema));
    RecursiveTransform(|schema: &mut Schema| sort_samples(schema, schemas)).transform(&mut schema);
    schema.to_value()
}

/// Sorts the default and the examples, which would otherwise differ at each run if they hold a `HashSet`, or a
/// `HashMap` with serde_json's `preserve_order`.
fn sort_samples(schema: &mut Schema, schemas: &Schemas) {
    let shape = schema.as_value().clone();
    let sort = |sample: &mut Value| {
        sample.sort_all_objects();
        sort_sets(sample, &shape, schemas);
    };
    schema.get_mut("default").into_iter().for_each(sort);
    schema.get_mut("examples").and_then(Value::as_array_mut).into_iter().flatten().for_each(sort);
}

/// Sorts each array in `sample` that `schema` describes as a set, at any depth.
fn sort_sets(sample: &mut Value, schema: &Value, schemas: &Schemas) {
    for part in schemas.parts(schema).into_iter().filter(|part| part.is_object()) {
        if let Value::Array(items) = sample {
            for (index, item) in items.iter_mut().enumerate() {
                sort_sets(item, part["prefixItems"].get(index).unwrap_or(&part["items"]), schemas);
            }
            if part["uniqueItems"] == true {
                items.sort_by_cached_key(Value::to_string);
            }
        }
        for (name, field) in sample.as_object_mut().into_iter().flatten() {
            let schema = part["properties"].get(name).or(map_values(part));
            sort_sets(field, schema.unwrap_or(&Value::Null), schemas);
        }
    }
}

/// The identifiers in a type's name, without lifetimes.
fn identifiers(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_alphanumeric() && c != '_' && c != '\'');
    words.filter(|word| !word.is_empty() && !word.starts_with('\''))
}
