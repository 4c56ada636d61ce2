//! The operation of one route while it is being described.
//!
//! The handler's signature is applied first, and then each `Doc`. The first `Doc` that describes the request
//! body or a response replaces what the signature said about it. Later ones add to that.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use http::{Method, StatusCode};
use serde_json::json;

use super::Security;
use super::body::BodySource;
use super::json::all_of;
use super::operation::{Operation, Parameter, Response};
use super::requirements::Requirements;
use super::responses::Status;
use super::schemas::{Schemas, valid_name};
use super::site::Site;
use crate::RouteInfo;

/// The components and warnings that all operations of one document add to.
#[derive(Default)]
pub(super) struct Shared {
    pub(super) schemas: Schemas,
    pub(super) schemes: BTreeMap<String, Security>,
    pub(super) warnings: BTreeSet<String>,
}

impl Shared {
    pub(super) fn warn(&mut self, route: &RouteInfo, text: impl fmt::Display) {
        self.warnings.insert(format!("{route} at {}: {text}", route.location()));
    }
}

pub(super) struct Draft<'a> {
    pub(super) site: &'a Site<'a>,
    pub(super) route: &'a RouteInfo,
    /// A route with several methods or path templates gets one draft for each pair of them.
    pub(super) method: &'a Method,
    pub(super) template: &'a str,
    pub(super) shared: &'a mut Shared,
    pub(super) operation: Operation,
    /// Whether the argument that is being described is inside an `Option` or a `Result`.
    pub(super) leniency: Leniency,
    /// The status that a wrapper, such as `Created`, gives the response that is being described.
    pub(super) status: Option<Status>,
    pub(super) body_source: BodySource,
    /// The responses made of rejections. They stay when a `Doc` replaces the handler's own response.
    pub(super) error_responses: BTreeMap<String, Response>,
    /// The operation as the signature alone describes it, once that has been applied.
    pub(super) signature: Option<Operation>,
    /// The parts of the signature's description that a `Doc` has replaced.
    pub(super) replaced: Vec<Part>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Leniency {
    Required,
    /// The handler takes an `Option` of the argument.
    MayBeAbsent,
    /// The handler takes a `Result` of the argument.
    MayFail,
}

/// A part of an operation that a `Doc` can replace. The text is a key in `responses`.
#[derive(PartialEq)]
pub(super) enum Part {
    RequestBody,
    ResponseDescription(String),
    ResponseContent(String),
}

impl<'a> Draft<'a> {
    pub(super) fn new(
        site: &'a Site<'a>,
        route: &'a RouteInfo,
        method: &'a Method,
        template: &'a str,
        shared: &'a mut Shared,
    ) -> Self {
        Self {
            site,
            route,
            method,
            template,
            shared,
            operation: Operation::default(),
            leniency: Leniency::Required,
            status: None,
            body_source: BodySource::Nothing,
            error_responses: BTreeMap::new(),
            signature: None,
            replaced: Vec::new(),
        }
    }

    pub(super) fn warn(&mut self, text: impl fmt::Display) {
        self.shared.warn(self.route, text);
    }

    /// Returns `true` if the caller is the first `Doc` to describe `part`, and so has to clear it.
    pub(super) fn claim(&mut self, part: Part) -> bool {
        let is_first = self.signature.is_some() && !self.replaced.contains(&part);
        self.replaced.extend(is_first.then_some(part));
        is_first
    }

    /// Adds a parameter. If something else reads it too, its value must suit both readers.
    pub(super) fn add_parameter(&mut self, new: Parameter) {
        let parameters = &mut self.operation.parameters;
        let Some(old) = parameters.iter_mut().find(|old| old.is_same(&new)) else {
            return parameters.push(new);
        };
        // Every parameter is sent as text, so a reader of plain text restricts nothing.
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

    /// Runs `describe` for one argument, which cannot lift what another argument requires.
    ///
    /// The argument's responses are dropped unless it `can_reject` a request.
    pub(super) fn add_argument(
        &mut self,
        leniency: Leniency,
        can_reject: bool,
        describe: impl FnOnce(&mut Self),
    ) {
        let (before, error_responses) = (self.operation.clone(), self.error_responses.clone());
        let outer_leniency = self.leniency;
        (self.operation.security, self.leniency) = (None, leniency.max(outer_leniency));
        describe(self);
        self.leniency = outer_leniency;
        if leniency != Leniency::Required {
            self.make_additions_optional(&before);
        }
        self.require(&Requirements::new(&before.security));
        if !can_reject {
            (self.operation.responses, self.error_responses) = (before.responses, error_responses);
        }
    }

    /// Makes optional everything that the operation did not require `before`.
    fn make_additions_optional(&mut self, before: &Operation) {
        self.operation.security = self.requirements().or(Requirements::none()).into_field();
        for parameter in &mut self.operation.parameters {
            if !before.parameters.iter().any(|old| old.is_required() && old.is_same(parameter)) {
                parameter.make_optional();
            }
        }
        if let Some(body) = &mut self.operation.request_body {
            body.required = before.request_body.as_ref().is_some_and(|old| old.required);
        }
    }

    pub(super) fn requirements(&self) -> Requirements {
        Requirements::new(&self.operation.security)
    }

    pub(super) fn require(&mut self, more: &Requirements) {
        self.operation.security = self.requirements().and(more).into_field();
    }

    /// Lowers the requirements to `fewer`, but keeps those that the handler's own arguments enforce.
    pub(super) fn relax(&mut self, fewer: Requirements) {
        let enforced = self.signature.as_ref().and_then(|signature| signature.security.clone());
        self.operation.security = fewer.and(&Requirements::new(&enforced)).into_field();
    }

    /// Removes an inherited scheme. The groups' 401 response is removed with their last scheme.
    pub(super) fn opt_out(&mut self, name: &str) {
        let remaining = self.requirements().without(name);
        if remaining == self.requirements() {
            return self.warn(format!("it inherits no security scheme `{name}` to opt out of"));
        }
        if remaining == Requirements::none() {
            let key = StatusCode::UNAUTHORIZED.as_str();
            match self.signature.as_ref().and_then(|signature| signature.responses.get(key)) {
                Some(own) => self.operation.responses.insert(key.into(), own.clone()),
                None => self.operation.responses.remove(key),
            };
        }
        self.relax(remaining);
    }

    /// Adds a scheme to the document's components, or adds scopes to one that is there.
    pub(super) fn define_scheme(&mut self, name: &str, new: &Security) {
        let defined = self.shared.schemes.entry(valid_name(name)).or_insert_with(|| new.clone());
        defined.scopes.extend(new.scopes.iter().cloned());
        if defined.scheme != new.scheme {
            self.warn(format!("another security scheme is named `{name}` already; rename one"));
        }
    }
}
