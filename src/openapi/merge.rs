//! Merges two OpenAPI descriptions, such as two responses, into one. The result allows every value that either
//! description allows.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use serde_json::{Value, json};

use super::json::{any_of, unique};
use super::operation::{Content, MediaType, Operation, Parameter, RequestBody, Response};
use super::requirements::SecurityRequirements;
use crate::matcher::condition::media::RawMediaType;

pub(super) trait Merge {
    /// Adds `other` to `self`. Returns `false` if they conflict, so that a part of `other` was dropped.
    fn merge_in(&mut self, other: Self) -> bool;
}

/// Two JSON values merge only if they are equal. Otherwise the first is kept, since there is no general way to combine
/// them.
impl Merge for Value {
    fn merge_in(&mut self, other: Self) -> bool {
        *self == other
    }
}

/// Joins two descriptions as separate paragraphs. If `self` already contains `other` as a paragraph, it is not added
/// again.
impl Merge for String {
    fn merge_in(&mut self, other: Self) -> bool {
        if self.is_empty() {
            *self = other;
        } else if !other.is_empty()
            && !format!("\n\n{self}\n\n").contains(&format!("\n\n{other}\n\n"))
        {
            *self = format!("{self}\n\n{other}");
        }
        true
    }
}

impl<T: Merge> Merge for BTreeMap<String, T> {
    fn merge_in(&mut self, other: Self) -> bool {
        let mut is_complete = true;
        for (key, value) in other {
            match self.entry(key) {
                Entry::Occupied(own) => is_complete &= own.into_mut().merge_in(value),
                Entry::Vacant(entry) => _ = entry.insert(value),
            }
        }
        is_complete
    }
}

/// Widens the schema `own` so that it also allows every value that `other` allows. A schema of `None` allows any value.
fn merge_schemas(own: &mut Option<Value>, other: Option<Value>) {
    if *own != other {
        *own = Some(any_of(own.take().unwrap_or(json!({})), other.unwrap_or(json!({}))));
    }
}

impl Merge for MediaType {
    fn merge_in(&mut self, other: Self) -> bool {
        merge_schemas(&mut self.schema, other.schema);
        self.encoding.merge_in(other.encoding) & self.other.merge_in(other.other)
    }
}

impl Merge for Response {
    fn merge_in(&mut self, other: Self) -> bool {
        self.description.merge_in(other.description)
            & self.headers.merge_in(other.headers)
            & self.content.merge_in(other.content)
            & self.other.merge_in(other.other)
    }
}

impl Merge for RequestBody {
    fn merge_in(&mut self, other: Self) -> bool {
        self.required &= other.required;
        self.content.merge_in(other.content) & self.other.merge_in(other.other)
    }
}

impl Merge for Parameter {
    fn merge_in(&mut self, other: Self) -> bool {
        if !other.is_required() {
            self.make_optional();
        }
        merge_schemas(&mut self.schema, other.schema);
        if self.style.is_none() {
            (self.style, self.explode) = (other.style.clone(), other.explode);
        }
        (other.style.is_none() || self.style == other.style)
            & self.description.merge_in(other.description)
            & self.other.merge_in(other.other)
    }
}

/// Merges two lists of parameters. A parameter that only one list has becomes optional.
impl Merge for Vec<Parameter> {
    fn merge_in(&mut self, mut others: Self) -> bool {
        let mut is_complete = true;
        for own in self.iter_mut() {
            match others.iter().position(|other| other.is_same_parameter(own)) {
                Some(index) => is_complete &= own.merge_in(others.remove(index)),
                None => own.make_optional(),
            }
        }
        others.iter_mut().for_each(Parameter::make_optional);
        self.append(&mut others);
        is_complete
    }
}

/// Merges two routes that have the same path and method, and so are one operation in OpenAPI. Such routes differ in
/// their host, constraints or conditions. The result requires only what both require.
impl Merge for Operation {
    fn merge_in(&mut self, other: Self) -> bool {
        merge_servers(&mut self.servers, other.servers);
        if self.security != other.security {
            let either = SecurityRequirements::new(&self.security)
                .or(SecurityRequirements::new(&other.security));
            self.security = either.into_security_field();
        }
        self.deprecated &= other.deprecated;
        if self.summary.is_empty() {
            self.summary = other.summary;
        } else if self.summary != other.summary {
            self.description.merge_in(other.summary);
        }
        other.tags.into_iter().for_each(|tag| self.add_tag(tag));
        let has_no_body = self.request_body.is_none() && other.request_body.is_none();
        let other_body = other.request_body.unwrap_or_default();
        (has_no_body || self.request_body.get_or_insert_default().merge_in(other_body))
            & self.parameters.merge_in(other.parameters)
            & self.description.merge_in(other.description)
            & self.responses.merge_in(other.responses)
            & self.other.merge_in(other.other)
    }
}

/// Appends each server in `others` to `own`, unless `own` already has it. In OpenAPI, an empty list means the
/// document's default server. So an empty list is first replaced with the server `/`, to keep that server in the
/// result.
fn merge_servers(own: &mut Vec<Value>, mut others: Vec<Value>) {
    if *own == others {
        return;
    }
    for servers in [&mut *own, &mut others] {
        if servers.is_empty() {
            servers.push(json!({ "url": "/" }));
        }
    }
    *own = unique(own.drain(..).chain(others));
}

/// Returns a `content` object whose only key is `media_type`. If `content` already describes a body of that media type,
/// that description is used. Otherwise the descriptions of all its bodies are merged, and stored under `media_type`.
pub(super) fn with_media_type(media_type: &str, mut content: Content) -> Content {
    let written = RawMediaType::parse(media_type.as_bytes());
    let is_wanted = |key: &String| written.as_ref().is_some_and(|written| written.is(key));
    if content.keys().any(is_wanted) {
        content.retain(|key, _| is_wanted(key));
    }
    let mut bodies = content.into_values();
    let mut merged = bodies.next().unwrap_or_default();
    bodies.for_each(|body| _ = merged.merge_in(body));
    Content::from([(media_type.into(), merged)])
}
