//! Defines `Doc`, which describes part of an OpenAPI operation. Routes, groups, handler arguments and return types each
//! contribute a `Doc`.
//!
//! A `Doc` is a list of functions, each of which changes the operation that is being built. More methods of `Doc` are
//! defined in `arguments.rs`, `results.rs` and `rejections.rs`.

use std::fmt;
use std::sync::Arc;

use http::StatusCode;
use schemars::JsonSchema;
use serde_json::{Value, json};

use super::Security;
use super::draft::OperationDraft;
use super::json::without_null;
use super::operation::Response;
use super::requirements::SecurityRequirements;
use super::responses::status_key;
use super::types::RustType;

/// Extra information for the OpenAPI document, such as a summary, a tag or a response. Pass a `Doc` to `Route::data` to
/// describe one route, or to `Group::data` to describe every route in the group.
///
/// A route's description is built in this order: first the handler's signature, then the `Doc`s of the route's groups
/// from outermost to innermost, and last the route's own `Doc`.
///
/// If a `Doc` describes a response, it replaces what the signature says about that status code. Tags, parameters,
/// bodies, responses and security requirements from several `Doc`s are combined. For any other setting, such as the
/// summary, the last `Doc` that sets it is used.
///
/// ```
/// use tower_trie::Route;
/// use tower_trie::http::StatusCode;
/// use tower_trie::openapi::Doc;
///
/// let doc = Doc::new().summary("Deletes a note").tag("notes").response(StatusCode::NOT_FOUND, "No such note.");
/// let route = Route::delete("/notes/{id}", async || {}).data(doc);
/// ```
#[derive(Clone, Default)]
#[must_use = "a `Doc` does nothing until it is given as `data`"]
pub struct Doc {
    draft_edits: Vec<Arc<DraftEdit>>,
    /// The Rust types whose JSON schemas this `Doc` uses. They are collected so that every schema in the document can
    /// get its final name before any operation is written.
    pub(super) schema_types: Vec<RustType>,
    /// The names that were passed to `without_security`. These schemes are removed from the operation before the rest
    /// of this `Doc` is applied.
    removed_security_schemes: Vec<String>,
    /// The type names of the handler arguments that this `Doc` describes. They come from calls to
    /// [`argument`](Self::argument), or from the signature of a `described` function.
    pub(super) argument_type_names: Vec<&'static str>,
    pub(super) is_hidden: Option<bool>,
    pub(super) error_body_type: Option<RustType>,
}

/// A function that adds one thing, such as a tag or a response, to the operation that is being described.
type DraftEdit = dyn Fn(&mut OperationDraft<'_>) + Send + Sync;

impl Doc {
    /// Creates an empty description.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the one line that says what the operation does.
    pub fn summary(self, text: impl Into<String>) -> Self {
        let text = text.into();
        self.with_draft_edit(move |draft| draft.operation.summary.clone_from(&text))
    }

    /// Sets the operation's longer description, in Markdown.
    pub fn description(self, text: impl Into<String>) -> Self {
        let text = text.into();
        self.with_draft_edit(move |draft| draft.operation.description.clone_from(&text))
    }

    /// Adds a tag, by which tools group operations.
    pub fn tag(self, tag: impl Into<String>) -> Self {
        let tag = tag.into();
        self.with_draft_edit(move |draft| draft.operation.add_tag(tag.clone()))
    }

    /// Adds a response whose body has this media type, such as `image/png`.
    pub fn media_response(
        self,
        status: StatusCode,
        media_type: impl Into<String>,
        description: impl Into<String>,
    ) -> Self {
        let response = Response::new(description).with_body(&media_type.into(), None);
        self.with_response(status_key(status), response)
    }

    /// Adds a response with this status. If the status is already listed, this sets its description and keeps its body.
    pub fn response(self, status: StatusCode, description: impl Into<String>) -> Self {
        self.with_response(status_key(status), Response::new(description))
    }

    /// Adds a header with a value of this type to the response of this status.
    ///
    /// ```
    /// use tower_trie::http::StatusCode;
    /// use tower_trie::openapi::Doc;
    ///
    /// let doc = Doc::new().response_header::<u32>(StatusCode::TOO_MANY_REQUESTS, "Retry-After", "Seconds to wait.");
    /// ```
    pub fn response_header<T: JsonSchema>(
        self,
        status: StatusCode,
        name: impl Into<String>,
        description: impl Into<String>,
    ) -> Self {
        let (name, description) = (name.into(), description.into());
        self.with_draft_edit_using_schema(RustType::output::<T>(), move |draft, schema| {
            let header = json!({ "description": description, "schema": without_null(schema) });
            let response =
                Response { headers: [(name.clone(), header)].into(), ..Response::default() };
            draft.add_response(&status_key(status), response, false);
        })
    }

    /// States that the error responses from your `format_errors` function have a body of type `T`. Pass this `Doc` to
    /// the `data` method of the group on which you call `format_errors`.
    pub fn error_body<T: JsonSchema>(mut self) -> Self {
        self.error_body_type = Some(RustType::output::<T>());
        self.schema_types.extend(self.error_body_type);
        self
    }

    /// Requires this scheme and its scopes, in addition to any that an outer group requires.
    ///
    /// `name` is the scheme's name in the document. See [`Security`] for an example.
    pub fn security(self, name: impl Into<String>, scheme: Security) -> Self {
        let name = name.into();
        let required = SecurityRequirements::scheme(&name, &scheme.scopes);
        self.security_scheme(name, scheme)
            .with_draft_edit(move |draft| draft.require_security(&required))
    }

    /// Makes this security scheme optional: the document allows requests both with and without it. This applies even if
    /// an outer group's `Doc` requires the scheme.
    pub fn optional_security(self, name: impl Into<String>, scheme: Security) -> Self {
        let name = name.into();
        self.security(&name, scheme).with_draft_edit(move |draft| {
            draft.relax_security(
                draft.security_requirements().or(draft.security_requirements().without(&name)),
            );
        })
    }

    /// Removes the security scheme called `name`, which the route inherits from its groups' `Doc`s. Use this for a
    /// route that skips the authentication layer with [`Route::without_layer`](crate::Route::without_layer).
    ///
    /// If no scheme remains, the 401 response that the groups' `Doc`s added is removed too. A scheme is not removed if
    /// one of the handler's own arguments requires it.
    pub fn without_security(mut self, name: impl Into<String>) -> Self {
        self.removed_security_schemes.push(name.into());
        self
    }

    /// Defines a scheme without requiring it, so that an [`edit`](Self::edit) can name it.
    ///
    /// ```
    /// use tower_trie::openapi::{Doc, Security, serde_json::json};
    ///
    /// let token_or_key = Doc::new()
    ///     .security_scheme("token", Security::bearer())
    ///     .security_scheme("key", Security::header_key("x-key"))
    ///     .edit(|operation| operation["security"] = json!([{ "token": [] }, { "key": [] }]));
    /// ```
    pub fn security_scheme(self, name: impl Into<String>, scheme: Security) -> Self {
        let name = name.into();
        self.with_draft_edit(move |draft| draft.define_scheme(&name, &scheme))
    }

    /// Leaves the operation out of the document if `is_hidden` is `true`. A route's setting overrides its group's
    /// setting.
    pub fn hidden(self, is_hidden: bool) -> Self {
        Self { is_hidden: Some(is_hidden), ..self }
    }

    /// Runs a function that can change the operation's JSON. The function sees what the handler's signature and the
    /// earlier `Doc`s have added.
    ///
    /// An `operationId` that is set here is used instead of the route's name. If the function gives a key a value of
    /// the wrong type, such as a string for `tags`, all its changes are discarded and a warning is logged.
    ///
    /// ```
    /// use tower_trie::openapi::Doc;
    ///
    /// let doc = Doc::new().edit(|operation| operation["deprecated"] = true.into());
    /// ```
    pub fn edit(self, edit: impl Fn(&mut Value) + Send + Sync + 'static) -> Self {
        self.with_draft_edit(move |draft| draft.edit(&edit))
    }
}

impl Doc {
    pub(super) fn apply(&self, draft: &mut OperationDraft<'_>) {
        self.removed_security_schemes.iter().for_each(|name| draft.remove_security(name));
        self.draft_edits.iter().for_each(|step| step(draft));
    }

    pub(super) fn with_draft_edit(
        mut self,
        step: impl Fn(&mut OperationDraft<'_>) + Send + Sync + 'static,
    ) -> Self {
        self.draft_edits.push(Arc::new(step));
        self
    }

    /// Adds `step`, a function that changes the operation and receives the JSON schema of the Rust type `needed`. Also
    /// records that type, so that its schema gets a name in the document.
    pub(super) fn with_draft_edit_using_schema(
        mut self,
        needed: RustType,
        step: impl Fn(&mut OperationDraft<'_>, Value) + Send + Sync + 'static,
    ) -> Self {
        self.schema_types.push(needed);
        self.with_draft_edit(move |draft| {
            let schema = draft.document.type_schemas.schema_of(needed);
            step(draft, schema);
        })
    }

    pub(super) fn with_response(self, key: String, response: Response) -> Self {
        self.with_draft_edit(move |draft| draft.add_response(&key, response.clone(), false))
    }

    /// Combines two descriptions, so that `inner` is applied after `self`. If both set `hidden` or `error_body`, the
    /// value of `inner` wins.
    pub(super) fn and(mut self, inner: Self) -> Self {
        self.draft_edits.extend(inner.draft_edits);
        self.schema_types.extend(inner.schema_types);
        self.argument_type_names.extend(inner.argument_type_names);
        self.removed_security_schemes.extend(inner.removed_security_schemes);
        Self {
            is_hidden: inner.is_hidden.or(self.is_hidden),
            error_body_type: inner.error_body_type.or(self.error_body_type),
            ..self
        }
    }

    /// Replaces the functions in `draft_edits` with a single one that calls `wrapper`. The wrapper receives the old
    /// functions as a `Doc`, so that it can run code before and after applying them.
    pub(super) fn wrap_draft_edits(
        mut self,
        wrapper: impl Fn(&mut OperationDraft<'_>, &Self) + Send + Sync + 'static,
    ) -> Self {
        let inner = Self { draft_edits: std::mem::take(&mut self.draft_edits), ..Self::default() };
        self.with_draft_edit(move |draft| wrapper(draft, &inner))
    }
}

impl fmt::Debug for Doc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Doc").finish_non_exhaustive()
    }
}
