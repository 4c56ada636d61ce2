//! Defines `OperationDraft`, which holds one route's OpenAPI operation while it is being built.
//!
//! The handler's signature is applied to the draft first, and then each `Doc`.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;
use std::mem::take;

use http::Method;
use serde_json::{Value, json};

use super::Security;
use super::body::{self, BodyReaderDoc, BodyReaderKind};
use super::json::all_of;
use super::mounted::MountedTable;
use super::operation::{Operation, Parameter, Response};
use super::requirements::SecurityRequirements;
use super::responses::{self, ResponseEntry};
use super::schemas::valid_component_name;
use super::types::TypeSchemas;
use crate::{RejectionKind, RouteInfo};

/// The state that is shared by all the operations of one document, such as its schemas and warnings.
#[derive(Default)]
pub(super) struct DocumentState {
    pub(super) type_schemas: TypeSchemas,
    pub(super) security_schemes: BTreeMap<String, Security>,
    pub(super) warnings: BTreeSet<String>,
    /// A cache for `router_errors.rs`. It maps a route's pattern to sample parameter values with which a request
    /// matches that route. The value is `None` if no such values were found.
    pub(super) sample_params_by_pattern: HashMap<String, Option<Vec<&'static str>>>,
    /// A cache for `router_errors.rs`. It maps a sample request to the id of the endpoint that the request reached, and
    /// to the kind of error if the router rejected the request.
    pub(super) sample_routing_cache: HashMap<String, (u32, Option<RejectionKind>)>,
}

impl DocumentState {
    pub(super) fn warn(&mut self, route: &RouteInfo, text: impl fmt::Display) {
        self.warnings.insert(format!("{route} at {}: {text}", route.location()));
    }
}

/// An OpenAPI operation that is being built. A route gets one draft for each combination of method and path.
pub(super) struct OperationDraft<'a> {
    pub(super) mounted_table: &'a MountedTable<'a>,
    pub(super) route: &'a RouteInfo,
    pub(super) method: &'a Method,
    pub(super) template: &'a str,
    pub(super) document: &'a mut DocumentState,
    /// The operation as built so far. New responses are collected in the separate field `responses`, and appear here
    /// only after [`combine_responses`](Self::combine_responses) is called.
    pub(super) operation: Operation,
    pub(super) responses: Vec<ResponseEntry>,
    pub(super) body_readers: Vec<BodyReaderDoc>,
    /// Whether the argument that is being described is inside an `Option` or a `Result`.
    pub(super) argument_optionality: ArgumentOptionality,
    /// Whether the argument that is being described is inside a `Valid`.
    pub(super) is_inside_valid_argument: bool,
    /// The security that the handler's own arguments require. It is `None` until the signature has been applied.
    pub(super) handler_security: Option<SecurityRequirements>,
}

/// Says whether a handler still runs if one of its arguments is missing or invalid.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ArgumentOptionality {
    Required,
    /// The handler takes an `Option` of the argument.
    MayBeAbsent,
    /// The handler takes a `Result` of the argument.
    MayFail,
}

impl OperationDraft<'_> {
    pub(super) fn warn(&mut self, text: impl fmt::Display) {
        self.document.warn(self.route, text);
    }

    /// Adds a parameter. If another argument or `Doc` has already added the same parameter, the two descriptions are
    /// combined, so that a value must satisfy both.
    pub(super) fn add_parameter(&mut self, new: Parameter) {
        let parameters = &mut self.operation.parameters;
        let Some(old) = parameters.iter_mut().find(|old| old.is_same_parameter(&new)) else {
            return parameters.push(new);
        };
        // Every parameter is sent as text, so a plain string schema restricts nothing.
        let schemas = old.schema.take().into_iter().chain(new.schema.clone());
        let restricting = schemas.filter(|schema| *schema != json!({ "type": "string" }));
        old.schema = restricting.reduce(all_of).or(new.schema);
        if old.description.is_empty() {
            old.description = new.description;
        }
        if old.style.is_none() {
            (old.style, old.explode) = (new.style, new.explode);
        }
        old.required = old.required.max(new.required);
        old.deprecated |= new.deprecated;
    }

    /// Records that one more argument or `Doc` describes the request's body. Then rebuilds the body's description from
    /// everything that has been recorded.
    pub(super) fn add_body_reader(&mut self, mut reader: BodyReaderDoc) {
        if self.argument_optionality == ArgumentOptionality::MayFail {
            reader.kind = reader.kind.min(BodyReaderKind::Fallible);
        }
        reader.is_required &= self.argument_optionality == ArgumentOptionality::Required;
        let body = self.operation.request_body.get_or_insert_default();
        body.required |= reader.is_required;
        self.body_readers.push(reader);
        // Remove the media types that came from `body_readers`, since they are rebuilt below. Any other media type was
        // added by a `Doc::edit`, and must stay.
        self.body_readers.iter().for_each(|reader| drop(body.content.remove(reader.media_type)));
        body.content.extend(body::request_body_content(
            &self.body_readers,
            &self.document.type_schemas.schemas,
        ));
    }

    pub(super) fn add_response(&mut self, key: &str, response: Response, is_rejection: bool) {
        let is_added_by_doc = self.handler_security.is_some();
        self.responses.push(ResponseEntry {
            status_key: key.into(),
            response,
            is_rejection,
            is_added_by_doc,
        });
    }

    /// Rebuilds `operation.responses` by merging the entries that have been collected in `responses`.
    pub(super) fn combine_responses(&mut self) {
        self.operation.responses = responses::merge_entries_by_status(&self.responses, |key| {
            let text =
                format!("its two responses for {key} conflict, so a part of one is left out");
            self.document.warn(self.route, text);
        });
    }

    /// Runs a user's `Doc::edit` function on the operation's JSON.
    ///
    /// The function sees one merged response for each status, but the draft stores separate entries in `responses`. So
    /// the function's changes are copied back into those entries, and unchanged parts are left alone. For example, if
    /// the function changes only a 404's description, a later `Doc` can still replace that 404's body.
    pub(super) fn edit(&mut self, edit: impl Fn(&mut Value)) {
        self.combine_responses();
        let before = self.operation.responses.clone();
        if let Err(error) = self.operation.edit(edit) {
            return self
                .warn(format!("an `edit` is skipped, since its result is invalid: {error}"));
        }
        let after = take(&mut self.operation.responses);
        self.responses.retain(|entry| {
            after.contains_key(&entry.status_key) || !before.contains_key(&entry.status_key)
        });
        for (key, mut edited) in after.into_iter().filter(|(key, new)| before.get(key) != Some(new))
        {
            let old = before.get(&key).cloned().unwrap_or_default();
            let (same_text, same_body) =
                (edited.description == old.description, edited.content == old.content);
            for entry in self.responses.iter_mut().filter(|entry| entry.status_key == key) {
                entry.response.retain(same_text, same_body);
                (entry.response.headers, entry.response.other) = Default::default();
            }
            edited.retain(!same_text, !same_body);
            self.add_response(&key, edited, false);
        }
    }

    /// Calls `describe` to add one handler argument to the operation. If the argument is optional, the parameters and
    /// security schemes that it adds become optional, except those that another argument already requires.
    ///
    /// The argument's error responses are dropped unless `can_reject` is `true`.
    pub(super) fn add_argument(
        &mut self,
        argument_optionality: ArgumentOptionality,
        can_reject: bool,
        describe: impl FnOnce(&mut Self),
    ) {
        let (parameters, response_count) =
            (self.operation.parameters.clone(), self.responses.len());
        let (security, outer) = (self.operation.security.take(), self.argument_optionality);
        self.argument_optionality = argument_optionality.max(outer);
        describe(self);
        self.argument_optionality = outer;
        if argument_optionality != ArgumentOptionality::Required {
            self.operation.security =
                self.security_requirements().or(SecurityRequirements::none()).into_security_field();
            for parameter in &mut self.operation.parameters {
                if !parameters
                    .iter()
                    .any(|old| old.is_required() && old.is_same_parameter(parameter))
                {
                    parameter.make_optional();
                }
            }
        }
        self.require_security(&SecurityRequirements::new(&security));
        if !can_reject {
            self.responses.truncate(response_count);
        }
    }

    pub(super) fn security_requirements(&self) -> SecurityRequirements {
        SecurityRequirements::new(&self.operation.security)
    }

    pub(super) fn require_security(&mut self, more: &SecurityRequirements) {
        self.operation.security = self.security_requirements().and(more).into_security_field();
    }

    /// Replaces the operation's security requirements with the weaker requirements `fewer`. Anything that the handler's
    /// own arguments require is still required.
    pub(super) fn relax_security(&mut self, fewer: SecurityRequirements) {
        let enforced = self.handler_security.clone().unwrap_or_else(SecurityRequirements::none);
        self.operation.security = fewer.and(&enforced).into_security_field();
    }

    /// Removes a security scheme that the operation inherits from its groups. If no scheme remains, also removes the
    /// 401 response that a `Doc` has added.
    pub(super) fn remove_security(&mut self, name: &str) {
        let remaining = self.security_requirements().without(name);
        if remaining == self.security_requirements() {
            return self.warn(format!("it inherits no security scheme `{name}` to opt out of"));
        }
        if remaining == SecurityRequirements::none() {
            self.responses.retain(|entry| !(entry.is_added_by_doc && entry.status_key == "401"));
        }
        self.relax_security(remaining);
    }

    /// Adds a security scheme to the document's components, or adds scopes to a scheme that is already there.
    pub(super) fn define_scheme(&mut self, name: &str, new: &Security) {
        let schemes = &mut self.document.security_schemes;
        let defined = schemes.entry(valid_component_name(name)).or_insert_with(|| new.clone());
        defined.scopes.extend(new.scopes.iter().cloned());
        if defined.scheme != new.scheme {
            self.warn(format!("another security scheme is named `{name}` already; rename one"));
        }
    }
}
