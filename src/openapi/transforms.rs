//! Adjusts the schemas that schemars generates. Every such adjustment is in this file.

use schemars::Schema;
use schemars::transform::{RecursiveTransform, Transform};
use serde_json::Value;

use super::json::{keywords, map_values, values_mut};
use super::schemas::Schemas;

/// Makes `schema` an object, and applies the transforms to it and to every schema inside it.
pub(super) fn adjusted(schema: Value, schemas: &Schemas) -> Value {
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
    schema.get_mut("examples").into_iter().flat_map(values_mut).for_each(sort);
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
