//! Handles the parts of a finished operation that generated clients cannot send. Each is either replaced with something
//! that they can send, or reported in a warning.

use std::mem::take;

use serde_json::Value;

use super::Security;
use super::body::MULTIPART;
use super::draft::Draft;
use super::fields::Fields;
use super::operation::{DEEP_OBJECT, HEADER, Parameter};
use super::requirements::SecurityRequirements;

const IGNORED_HEADER: &str = "clients ignore a parameter for `Accept` or `Content-Type`; use `When::accepts` or `When::content_type`";

impl Draft<'_> {
    /// Removes the parameters for `Authorization`, `Accept` and `Content-Type`, which OpenAPI tells tools to ignore.
    pub(super) fn replace_reserved_headers(&mut self) {
        for parameter in take(&mut self.operation.parameters) {
            match (&*parameter.location, &*parameter.name.to_ascii_lowercase()) {
                (HEADER, "authorization") => self.require_authorization(parameter.is_required()),
                (HEADER, "accept" | "content-type") if parameter.is_required() => {
                    self.warn(IGNORED_HEADER)
                }
                (HEADER, "accept" | "content-type") => {}
                _ => self.operation.parameters.push(parameter),
            }
        }
    }

    /// Documents the `Authorization` header as a security scheme, unless the operation already has a scheme that is
    /// sent in that header, such as a bearer token.
    fn require_authorization(&mut self, is_required: bool) {
        let names = self.operation.security.iter().flatten().flat_map(|set| set.keys());
        let mut schemes = names.filter_map(|name| self.document.security_schemes.get(name));
        if !schemes.any(Security::uses_authorization) {
            self.define_scheme("authorization", &Security::header_key("Authorization"));
            let scheme = SecurityRequirements::scheme("authorization", &Default::default());
            self.require(&if is_required {
                scheme
            } else {
                scheme.or(SecurityRequirements::none())
            });
        }
    }

    /// Warns of each nested query or form field that generated clients cannot send. OpenAPI's style `deepObject` covers
    /// `window[from]=1`, but not a list or a second level of nesting. Clients also do not use that style in a multipart
    /// body.
    pub(super) fn warn_of_deep_fields(&mut self) {
        let schemas = &self.document.types.schemas;
        let is_too_deep = |schema: &Value| {
            let Fields { named, others } = Fields::of(schema, schemas);
            let mut members = named.into_values().map(|member| member.schema).chain(others);
            schemas.may_have_type(schema, &["array"])
                || members.any(|member| schemas.may_have_type(&member, &["array", "object"]))
        };
        let mut names = Vec::new();
        for Parameter { name, style, schema, .. } in &self.operation.parameters {
            if style.as_deref() == Some(DEEP_OBJECT) && schema.iter().any(is_too_deep) {
                names.push(name);
            }
        }
        for (media_type, body) in self.operation.request_body.iter().flat_map(|all| &all.content) {
            let fields = body.schema.as_ref().map(|schema| Fields::of(schema, schemas).named);
            for (name, _) in body.encoding.iter().filter(|(_, how)| how["style"] == DEEP_OBJECT) {
                let field = fields.as_ref().and_then(|fields| fields.get(name));
                if media_type == MULTIPART || field.is_some_and(|field| is_too_deep(&field.schema))
                {
                    names.push(name);
                }
            }
        }
        for name in names {
            let text = format!(
                "generated clients cannot send the nested field `{name}`; use fields that hold single values or lists of them, or a `Json` body"
            );
            self.document.warn(self.route, text);
        }
    }

    /// Warns if the route has `When::accepts` for a media type that none of its 2xx responses has. A generated client
    /// builds its `Accept` header from those responses, and would get a 406.
    pub(super) fn warn_of_unaccepted_body(&mut self) {
        let Some(accepted) = self.route.details.conditions.accepted_types().next() else { return };
        let successes = self.operation.responses.iter().filter(|(key, _)| key.starts_with('2'));
        let sent = Vec::from_iter(successes.flat_map(|(_, response)| response.content.keys()));
        let essence = accepted.split(';').next().unwrap_or(accepted).trim();
        if !sent.is_empty() && !sent.iter().any(|sent| [accepted, essence].contains(&sent.as_str()))
        {
            self.warn(format!("it accepts only `{accepted}` but responds with `{}`; return `([(CONTENT_TYPE, ..)], body)`", sent[0]));
        }
    }
}
