//! Gets the schema of a Rust type from schemars. Every adjustment to schemars' output is made here.

use std::any::type_name;

use schemars::generate::SchemaSettings;
use schemars::transform::{RecursiveTransform, Transform};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::Value;

use super::json::keywords;
use super::schemas::{Definitions, PREFIX, Renames};
use crate::table::short_type_name;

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
        let finish = |schema: Value| renames.apply(adjusted(schema));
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
fn adjusted(schema: Value) -> Value {
    let mut schema = Schema::from(keywords(schema));
    RecursiveTransform(sort_sample_values).transform(&mut schema);
    schema.to_value()
}

/// Sorts defaults and examples, which would otherwise differ at each run if they come from a `HashSet`, or from a
/// `HashMap` with serde_json's `preserve_order`.
fn sort_sample_values(schema: &mut Schema) {
    for keyword in ["default", "examples"] {
        schema.get_mut(keyword).into_iter().for_each(Value::sort_all_objects);
    }
    let is_set = schema.get("uniqueItems") == Some(&Value::Bool(true));
    if let Some(Value::Array(items)) = schema.get_mut("default").filter(|_| is_set) {
        items.sort_by_cached_key(Value::to_string);
    }
}

/// The identifiers in a type's name, without lifetimes.
fn identifiers(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_alphanumeric() && c != '_' && c != '\'');
    words.filter(|word| !word.is_empty() && !word.starts_with('\''))
}
