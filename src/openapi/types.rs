//! Gets the schemas of Rust types from schemars, and collects their definitions for the document.

use std::any::type_name;
use std::collections::HashMap;

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Value, json};

use super::names::{SchemaRenames, import_schemas};
use super::schemas::{Definitions, SCHEMA_PREFIX, Schemas};
use super::transforms::{adjust_for_generators, name_variants};
use crate::table::short_type_name;

/// A type-erased handle to a Rust type that implements `JsonSchema`. It also records whether the type is used in a
/// request or in a response.
#[derive(Clone, Copy)]
pub(super) struct RustType {
    /// `true` if the type is used in a request. The same type can have a different schema in a response, because of
    /// serde attributes such as `skip_serializing`.
    is_input: bool,
    generate: fn(&mut SchemaGenerator) -> Schema,
    rust_name: &'static str,
}

impl RustType {
    /// Stands for `T` as it is deserialized from a request.
    pub(super) fn input<T: JsonSchema>() -> Self {
        let generate = SchemaGenerator::subschema_for::<T>;
        Self { is_input: true, generate, rust_name: type_name::<T>() }
    }

    /// Stands for `T` as it is serialized into a response.
    pub(super) fn output<T: JsonSchema>() -> Self {
        Self { is_input: false, ..Self::input::<T>() }
    }

    /// Like [`input`](Self::input), but the schema is written out in place and is not a `$ref`. This is for a type such
    /// as the `T` of `Query<T>`, whose fields become separate parameters.
    pub(super) fn inline<T: JsonSchema>() -> Self {
        Self { is_input: true, generate: T::json_schema, rust_name: "" }
    }

    /// Returns the type's schema, and the named schemas that it refers to. Their names are not final, because another
    /// type's schemas might have the same names.
    fn generate_schemas(self) -> (Value, Definitions) {
        let mut settings = SchemaSettings::draft2020_12();
        settings.definitions_path = SCHEMA_PREFIX.into();
        let settings =
            if self.is_input { settings.for_deserialize() } else { settings.for_serialize() };
        let mut generator = settings.into_generator();
        let root = (self.generate)(&mut generator).to_value();
        let definitions = Definitions::from_iter(generator.take_definitions(false));
        let renames = self.renames_for_generic_type(&root, &definitions);
        let unadjusted = Schemas(definitions.clone());
        let finish = |schema: Value| renames.apply(adjust_for_generators(schema, &unadjusted));
        let definitions =
            definitions.into_iter().map(|(name, schema)| (renames.get(&name), finish(schema)));
        let mut definitions = definitions.collect();
        name_variants(&mut definitions);
        (finish(root), definitions)
    }

    /// Returns new names for the schemas of generic types, such as `Page_Ship` for `Page<Ship>`. schemars would name
    /// the schema `Page`, whatever the type argument is.
    ///
    /// If one type contains several different `Page<T>` types, schemars names them `Page`, `Page2` and so on. It is
    /// then clear only for the top-level type which name belongs to it, so only that type is renamed.
    fn renames_for_generic_type(self, root: &Value, definitions: &Definitions) -> SchemaRenames {
        let (rust_name, mut renames) = (short_type_name(self.rust_name), SchemaRenames::default());
        for (start, _) in rust_name.rmatch_indices('<') {
            let name = identifiers(&rust_name[..start]).last().unwrap_or_default();
            let mut depth = 0;
            let len = rust_name[start..].find(|c| {
                depth += i32::from(c == '<') - i32::from(c == '>');
                depth == 0
            });
            let arguments = identifiers(&rust_name[start..start + len.unwrap_or_default()]);
            let full_name = Vec::from_iter([name].into_iter().chain(arguments)).join("_");
            let is_unambiguous = root["$ref"] == format!("{SCHEMA_PREFIX}{name}")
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

/// Returns the identifiers in a type's name, without lifetimes.
fn identifiers(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_alphanumeric() && c != '_' && c != '\'');
    words.filter(|word| !word.is_empty() && !word.starts_with('\''))
}

/// The schemas of all the Rust types in one document.
#[derive(Default)]
pub(super) struct TypeSchemas {
    pub(super) schemas: Schemas,
    /// The named schemas of all the types that are used in requests. They are added to `schemas` last, so that a
    /// response type keeps its name if a request type has the same one.
    request_schemas: Definitions,
    /// Maps the names in `request_schemas` to those in `schemas`.
    input_names: SchemaRenames,
    /// A cache of each type's schema, so that the schema is generated only once. Generating it again could give a
    /// different result, for example if a field's default is the current time. The key consists of the fields of the
    /// `RustType`. It is not a `TypeId`, because that would require `T: 'static`.
    schema_cache: HashMap<(bool, &'static str, usize), Value>,
}

impl TypeSchemas {
    /// Gives the schemas of all `types` their final names. If a request type and a response type have the same name but
    /// different schemas, the request type gets the suffix `Input`.
    ///
    /// Pass every request type to this function before you call [`schema_of`](Self::schema_of) for that type. Otherwise
    /// the `$ref`s in its schema will have the wrong names.
    pub(super) fn assign_names(&mut self, types: impl Iterator<Item = RustType>) {
        types.for_each(|used| drop(self.schema_of(used)));
        self.input_names = import_schemas(&mut self.schemas.0, &self.request_schemas, "Input");
    }

    /// Returns the schema of a type. Each `$ref` in it points into the document's `components.schemas`.
    pub(super) fn schema_of(&mut self, used: RustType) -> Value {
        let key = (used.is_input, used.rust_name, used.generate as usize);
        let schema = self.schema_cache.entry(key).or_insert_with(|| {
            let (schema, definitions) = used.generate_schemas();
            let existing =
                if used.is_input { &mut self.request_schemas } else { &mut self.schemas.0 };
            import_schemas(existing, &definitions, "").apply(schema)
        });
        if used.is_input { self.input_names.apply(schema.clone()) } else { schema.clone() }
    }

    /// Adds a schema that has no Rust type, and returns a reference to it.
    pub(super) fn add_named_schema(&mut self, name: &str, schema: Value) -> Value {
        let renames =
            import_schemas(&mut self.schemas.0, &Definitions::from([(name.into(), schema)]), "");
        json!({ "$ref": format!("{SCHEMA_PREFIX}{}", renames.get(name)) })
    }
}
