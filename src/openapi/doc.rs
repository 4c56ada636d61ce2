//! `Doc`, the description that a route, a group, an argument or a return type adds to an operation.
//!
//! A `Doc` is a list of steps, each of which changes the draft of an operation. The methods that need a trait of their
//! own are in `arguments.rs`, `results.rs` and `rejections.rs`.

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

/// Adds to the description of a route, or of all routes in a group, when it is given as their `data`.
///
/// An operation starts from the handler's signature. The `Doc`s of the route's groups are applied next, from
/// the outermost, and the route's own last. The first `Doc` that describes a response replaces what the signature
/// said about that status. Tags, parameters, bodies, responses and security add up, and for anything else the
/// innermost `Doc` wins.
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
    /// The type names of the arguments that were given to [`argument`](Self::argument), or that a `described` function
    /// takes.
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

    /// Adds a response, or sets the description of one that is already listed. The response keeps its body.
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

    /// States that your own `format_errors` responds with a `T`. Give this `Doc` to the group that has the formatter.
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

    /// Lets a request use this scheme or not, even if an outer group requires it.
    pub fn optional_security(self, name: impl Into<String>, scheme: Security) -> Self {
        let name = name.into();
        self.security(&name, scheme).with_draft_edit(move |draft| {
            draft.relax_security(
                draft.security_requirements().or(draft.security_requirements().without(&name)),
            );
        })
    }

    /// Opts out of the groups' scheme of this name, as [`Route::without_layer`](crate::Route::without_layer)
    /// opts out of their guard.
    ///
    /// The groups' 401 response is removed with their last scheme. A scheme that one of the handler's own
    /// arguments requires stays.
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

    /// Sets whether the operation is left out of the document. A route can override its group's setting.
    pub fn hidden(self, is_hidden: bool) -> Self {
        Self { is_hidden: Some(is_hidden), ..self }
    }

    /// Changes the JSON of the operation, as the signature and the earlier `Doc`s have described it.
    ///
    /// An `operationId` that is set here wins over the route's name. An edit that gives a key a value of the wrong
    /// type, such as a string for `tags`, is skipped with a warning.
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

    /// Adds a step that is called with the JSON schema of the Rust type `needed`, and records that type so that its
    /// schema gets a name.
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

    /// Replaces this `Doc`'s steps with one step that calls `wrapper`. The wrapper receives the old steps as a `Doc`,
    /// so that it can run code before and after applying them.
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
