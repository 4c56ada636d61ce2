//! An operation while its handler, its groups and its route add to it.
//!
//! The handler's signature comes first. What a `Doc` says replaces what the signature said of the same
//! part, and adds up with what another `Doc` said.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use http::{Method, StatusCode};
use serde_json::Value;
use utoipa::openapi::path::{Operation, Parameter, ParameterIn};
use utoipa::openapi::security::SecurityScheme;
use utoipa::openapi::{Content, RefOr, Required, Response};

use super::body::BodySource;
use super::json::{all_of, to_json, to_schema};
use super::merge::{is_same_parameter, make_optional, merge_maps};
use super::schemas::{Schemas, valid_name};
use super::security::Security;
use super::site::Site;
use crate::RouteInfo;

pub(super) const DEFAULT: &str = "default";
pub(super) const UNKNOWN: &str = "Not described.";

/// What the operations of one document share.
#[derive(Default)]
pub(super) struct Shared {
    pub(super) schemas: Schemas,
    pub(super) schemes: BTreeMap<String, SecurityScheme>,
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
    /// The one of the route's methods, and of its paths, that it is for.
    pub(super) method: &'a Method,
    pub(super) template: &'a str,
    pub(super) shared: &'a mut Shared,
    pub(super) operation: Operation,
    pub(super) around: Around,
    pub(super) is_id_edited: bool,
    pub(super) body_source: BodySource,
    /// These stay, whatever a `Doc` says that the handler answers.
    pub(super) refusals: BTreeMap<String, Response>,
    signature: Operation,
    overruled: Vec<Part>,
    has_signature_ended: bool,
}

/// What is around the argument or the answer that is being described.
#[derive(Clone, Copy, Default)]
pub(super) struct Around {
    pub(super) leniency: Leniency,
    /// `Some(None)` is a status that only the handler knows.
    pub(super) status: Option<Option<StatusCode>>,
    /// A `Doc` has stated that status, so it holds for a rejection too.
    pub(super) is_stated: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Leniency {
    #[default]
    None,
    MayBeAbsent,
    MayFail,
}

#[derive(PartialEq)]
pub(super) enum Part {
    Description(String),
    Content(String),
    Body,
    Parameter(String, ParameterIn),
}

/// OpenAPI has no key for a status above 599.
pub(super) fn key(status: StatusCode) -> String {
    if status.as_u16() < 600 { status.as_str() } else { DEFAULT }.into()
}

pub(super) fn content(schema: Option<Value>) -> Content {
    Content::new(schema.map(to_schema))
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
            operation: Operation::new(),
            around: Around::default(),
            is_id_edited: false,
            body_source: BodySource::Nothing,
            refusals: BTreeMap::new(),
            signature: Operation::new(),
            overruled: Vec::new(),
            has_signature_ended: false,
        }
    }

    pub(super) fn warn(&mut self, text: fmt::Arguments<'_>) {
        self.shared.warn(self.route, text);
    }

    pub(super) fn end_signature(&mut self) {
        (self.signature, self.has_signature_ended) = (self.operation.clone(), true);
    }

    /// Whether this is the first `Doc` to speak of `part`.
    pub(super) fn overrules(&mut self, part: Part) -> bool {
        let is_first = self.has_signature_ended && !self.overruled.contains(&part);
        self.overruled.extend(is_first.then_some(part));
        is_first
    }

    fn response(&mut self, key: &str) -> Option<&mut Response> {
        match self.operation.responses.responses.get_mut(key)? {
            RefOr::T(response) => Some(response),
            RefOr::Ref(_) => None,
        }
    }

    pub(super) fn add_answer(&mut self, own_key: String, new: RefOr<Response>) {
        let key = self.around.status.map_or(own_key, |it| it.map_or(DEFAULT.into(), key));
        if matches!(&new, RefOr::T(it) if !it.content.is_empty())
            && self.overrules(Part::Content(key.clone()))
        {
            let refusals = self.refusals.get(&key).map(|it| it.content.clone()).unwrap_or_default();
            self.response(&key).into_iter().for_each(|it| it.content = refusals.clone());
        }
        self.add_response(key, new);
    }

    pub(super) fn add_response(&mut self, key: String, new: RefOr<Response>) {
        let has_description = !matches!(&new, RefOr::T(it) if it.description.is_empty());
        if has_description && self.overrules(Part::Description(key.clone())) {
            self.response(&key).into_iter().for_each(|it| it.description.clear());
        }
        if !merge_maps(&mut self.operation.responses.responses, [(key.clone(), new)]) {
            self.warn(format_args!(
                "its two answers for {key} do not add up, so a part of one is left out"
            ));
        }
    }

    /// A client reads `default` only for a status that is not listed, but the handler may choose one that is.
    pub(super) fn spread_default(&mut self) {
        let inferred = &self.signature.responses.responses;
        let responses = &mut self.operation.responses.responses;
        let Some(RefOr::T(default)) =
            responses.get(DEFAULT).filter(|_| inferred.contains_key(DEFAULT)).cloned()
        else {
            return;
        };
        let is_refusal = |media_type: &String| {
            self.refusals.get(DEFAULT).is_some_and(|it| it.content.contains_key(media_type))
        };
        for (key, response) in responses {
            let is_failure = key.starts_with(['4', '5']);
            let is_open =
                is_failure || key.starts_with('2') && key != "204" && !inferred.contains_key(key);
            if let (RefOr::T(response), true) =
                (response, is_open && !self.overruled.contains(&Part::Content(key.clone())))
            {
                let contents = default
                    .content
                    .clone()
                    .into_iter()
                    .filter(|it| is_failure || !is_refusal(&it.0));
                merge_maps(&mut response.content, contents);
            }
        }
    }

    fn remove_parameter(&mut self, like: &RefOr<Parameter>) -> Option<Parameter> {
        let all = self.operation.parameters.as_mut()?;
        match all.remove(all.iter().position(|it| is_same_parameter(it, like))?) {
            RefOr::T(old) => Some(old),
            RefOr::Ref(_) => None,
        }
    }

    pub(super) fn add_parameter(&mut self, mut new: RefOr<Parameter>) {
        let old = self.remove_parameter(&new);
        if let RefOr::T(new) = &mut new {
            let is_first =
                self.overrules(Part::Parameter(new.name.clone(), new.parameter_in.clone()));
            if let Some(old) = old {
                if new.schema.is_none() && new.content.is_empty() {
                    (new.schema, new.style) = (old.schema.clone(), old.style.clone());
                    new.explode = old.explode;
                }
                new.description = new.description.take().or(old.description.clone());
                if !is_first && old != *new {
                    self.warn(format_args!(
                        "the parameter `{}` is described twice, and the inner one wins",
                        old.name
                    ));
                }
            }
        }
        self.operation.parameters.get_or_insert_default().push(new);
    }

    /// For one more reader of a parameter, which must suit them all.
    pub(super) fn take_parameter(&mut self, mut new: Parameter) {
        if let Some(old) = self.remove_parameter(&new.clone().into()) {
            // Any value of a parameter is text.
            let schemas = old.schema.iter().chain(&new.schema).map(to_json);
            let narrow =
                schemas.filter(|it| *it != serde_json::json!({ "type": "string" })).reduce(all_of);
            new.schema = narrow.map(to_schema).or(new.schema);
            (new.description, new.style) =
                (old.description.or(new.description), old.style.or(new.style));
            new.explode = old.explode.or(new.explode);
            if old.required == Required::True {
                new.required = Required::True;
            }
        }
        self.operation.parameters.get_or_insert_default().push(new.into());
    }

    pub(super) fn security(&self) -> Security {
        Security::of(self.operation.security.as_ref())
    }

    pub(super) fn require(&mut self, security: &Security) {
        self.operation.security = self.security().and(security).requirements();
    }

    /// The handler's arguments still refuse a request that lacks what they require.
    pub(super) fn relax(&mut self, security: Security) {
        self.operation.security =
            security.and(&Security::of(self.signature.security.as_ref())).requirements();
    }

    /// With the groups' last scheme goes their 401.
    pub(super) fn opt_out(&mut self, name: &str) {
        let (before, after) = (self.security(), self.security().without(name));
        if before == after {
            return self
                .warn(format_args!("it inherits no security scheme `{name}` to opt out of"));
        }
        if after == Security::default() {
            let (key, responses) =
                (key(StatusCode::UNAUTHORIZED), &mut self.operation.responses.responses);
            responses.remove(&key);
            responses.extend(
                self.signature.responses.responses.get(&key).map(|it| (key.clone(), it.clone())),
            );
        }
        self.relax(after);
    }

    pub(super) fn define(&mut self, name: &str, scheme: &SecurityScheme) {
        if self.shared.schemes.entry(valid_name(name)).or_insert_with(|| scheme.clone()) != scheme {
            self.warn(format_args!(
                "another security scheme is named `{name}` already; rename one"
            ));
        }
    }

    /// Adds an argument, which cannot lift what another requires. Its answers count only if it `can_refuse`.
    pub(super) fn add_argument(
        &mut self,
        leniency: Leniency,
        can_refuse: bool,
        add: impl FnOnce(&mut Self),
    ) {
        let (before, refusals, around) =
            (self.operation.clone(), self.refusals.clone(), self.around);
        (self.operation.security, self.around.leniency) = (None, leniency.max(around.leniency));
        add(self);
        self.around = around;
        if leniency != Leniency::None {
            self.loosen(&before);
        }
        self.require(&Security::of(before.security.as_ref()));
        if !can_refuse {
            (self.operation.responses, self.refusals) = (before.responses, refusals);
        }
    }

    /// Requires nothing that was not required `before`.
    fn loosen(&mut self, before: &Operation) {
        self.operation.security = self.security().or(Security::default()).requirements();
        let is_required =
            |it: &&RefOr<Parameter>| matches!(it, RefOr::T(it) if it.required == Required::True);
        for parameter in self.operation.parameters.iter_mut().flatten() {
            if !before
                .parameters
                .iter()
                .flatten()
                .filter(is_required)
                .any(|it| is_same_parameter(it, parameter))
            {
                make_optional(parameter);
            }
        }
        if let Some(RefOr::T(body)) = &mut self.operation.request_body {
            body.required = match &before.request_body {
                Some(RefOr::T(before)) => before.required.clone(),
                _ => None,
            };
        }
    }
}
