//! What the table cannot know about an operation.

use std::fmt;
use std::sync::Arc;

use http::StatusCode;
use utoipa::__dev::{SchemaReferences, Tags};
use utoipa::openapi::path::{Operation, Parameter, ParameterIn};
use utoipa::openapi::request_body::RequestBodyBuilder;
use utoipa::openapi::security::{SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Components, Content, Ref, RefOr, Required, Response, Schema};
use utoipa::{IntoParams, Path, ToSchema};

/// An operation while its groups and its route add to it.
#[derive(Default)]
pub(super) struct Draft {
    pub(super) operation: Operation,
    pub(super) components: Components,
    pub(super) is_hidden: bool,
}

/// As `data` on a route or a group, what [`Router::openapi`](crate::Router::openapi) says of it.
///
/// A route gets those of all its groups, from the outermost, and then its own. Tags, parameters,
/// responses and security add up. Of anything else, the innermost wins.
#[derive(Clone, Default)]
#[must_use = "a `Doc` does nothing until it is given as `data`"]
pub struct Doc(Vec<Arc<Step>>);

type Step = dyn Fn(&mut Draft) + Send + Sync;

impl Doc {
    /// One that says nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// All that `#[utoipa::path]` says of a handler, but its path and method. For a handler `show`,
    /// the attribute makes the type `__path_show`.
    ///
    /// ```
    /// use tower_trie::openapi::Doc;
    /// use tower_trie::{Request, Route};
    ///
    /// /// Tells whether the service is up.
    /// #[utoipa::path(get, path = "/health", responses((status = 200, description = "It is")))]
    /// async fn health(_: Request) {}
    ///
    /// let route = Route::get("/health", health).data(Doc::of::<__path_health>());
    /// ```
    pub fn of<P: Path + Tags<'static> + SchemaReferences>() -> Self {
        Self::new().then(|draft| {
            let (mut schemas, given) = (Vec::new(), P::operation());
            P::schemas(&mut schemas);
            draft.components.schemas.extend(schemas);
            let tags = given.tags.iter().flatten().map(String::as_str);
            P::tags()
                .into_iter()
                .map(|it| it as &str)
                .chain(tags)
                .for_each(|tag| draft.add_tag(tag));
            draft.take_over(given);
        })
    }

    fn then(mut self, step: impl Fn(&mut Draft) + Send + Sync + 'static) -> Self {
        self.0.push(Arc::new(step));
        self
    }

    /// One line on what the operation does.
    pub fn summary(self, text: impl Into<String>) -> Self {
        let text = text.into();
        self.edit(move |it| it.summary = Some(text.clone()))
    }

    /// More on what it does, in Markdown.
    pub fn description(self, text: impl Into<String>) -> Self {
        let text = text.into();
        self.edit(move |it| it.description = Some(text.clone()))
    }

    /// Adds a tag, by which tools group operations.
    pub fn tag(self, tag: impl Into<String>) -> Self {
        let tag = tag.into();
        self.then(move |draft| draft.add_tag(&tag))
    }

    /// Adds the fields of `T` as query parameters.
    pub fn query<T: IntoParams>(self) -> Self {
        self.then(|draft| {
            T::into_params(|| Some(ParameterIn::Query))
                .into_iter()
                .for_each(|it| draft.add_parameter(it.into()))
        })
    }

    /// Adds a schema that is referred to by name, as the type of a query's field is.
    pub fn schema<T: ToSchema>(self) -> Self {
        self.then(|draft| drop(draft.refer_to::<T>()))
    }

    /// The request's body is `T` as JSON.
    pub fn json_body<T: ToSchema>(self) -> Self {
        self.then(|draft| draft.set_body::<T>("application/json"))
    }

    /// The request's body is `T` as a form.
    pub fn form_body<T: ToSchema>(self) -> Self {
        self.then(|draft| draft.set_body::<T>("application/x-www-form-urlencoded"))
    }

    /// Adds a response whose body is not described.
    pub fn response(self, status: StatusCode, description: impl Into<String>) -> Self {
        let response = Response::new(description);
        self.then(move |draft| draft.set_response(status, response.clone()))
    }

    /// Adds a response whose body is `T` as JSON.
    pub fn json_response<T: ToSchema>(
        self,
        status: StatusCode,
        description: impl Into<String>,
    ) -> Self {
        let response = Response::new(description);
        self.then(move |draft| {
            let (mut response, content) =
                (response.clone(), Content::new(Some(draft.refer_to::<T>())));
            response.content.insert("application/json".into(), content.into());
            draft.set_response(status, response);
        })
    }

    /// Requires this scheme, beside any that an outer group does, as nested guards do.
    pub fn security(self, name: impl Into<String>, scheme: SecurityScheme) -> Self {
        let name = name.into();
        self.then(move |draft| {
            draft.components.add_security_scheme(&name, scheme.clone());
            let choices = draft.operation.security.take().filter(|it| !it.is_empty());
            let choices = choices.unwrap_or(vec![SecurityRequirement::default()]).into_iter();
            draft.operation.security = Some(choices.map(|it| it.add(&name, [""; 0])).collect());
        })
    }

    /// Whether to leave the operation out. A route can bring itself back from a hidden group.
    pub fn hidden(self, is_hidden: bool) -> Self {
        self.then(move |draft| draft.is_hidden = is_hidden)
    }

    /// Changes anything else. For a route that opts out of its group's guard, write
    /// `.edit(|it| it.security = None)`.
    pub fn edit(self, edit: impl Fn(&mut Operation) + Send + Sync + 'static) -> Self {
        self.then(move |draft| edit(&mut draft.operation))
    }
}

impl Draft {
    pub(super) fn apply(mut self, doc: &Doc) -> Self {
        doc.0.iter().for_each(|step| step(&mut self));
        self
    }

    fn add_tag(&mut self, tag: &str) {
        if !tag.is_empty() && !self.operation.tags.iter().flatten().any(|it| it == tag) {
            self.operation.tags.get_or_insert_default().push(tag.into());
        }
    }

    fn add_parameter(&mut self, new: RefOr<Parameter>) {
        let parameters = self.operation.parameters.get_or_insert_default();
        parameters.retain(|old| match (old, &new) {
            (RefOr::T(old), RefOr::T(new)) => {
                (&old.name, &old.parameter_in) != (&new.name, &new.parameter_in)
            }
            _ => *old != new,
        });
        parameters.push(new);
    }

    fn set_response(&mut self, status: StatusCode, response: Response) {
        self.operation.responses.responses.insert(status.as_str().into(), response.into());
    }

    fn set_body<T: ToSchema>(&mut self, media_type: &str) {
        let content = Content::new(Some(self.refer_to::<T>()));
        let body =
            RequestBodyBuilder::new().required(Some(Required::True)).content(media_type, content);
        self.operation.request_body = Some(body.build().into());
    }

    /// A generic or a primitive type is written in place, since its name does not tell it apart.
    fn refer_to<T: ToSchema>(&mut self) -> RefOr<Schema> {
        let (mut schemas, rust_name) = (Vec::new(), std::any::type_name::<T>());
        T::schemas(&mut schemas);
        self.components.schemas.extend(schemas);
        if rust_name.contains(['<', '[', '&', '('])
            || !rust_name.contains("::")
            || rust_name.starts_with("alloc::")
        {
            return T::schema();
        }
        self.components.schemas.insert(T::name().into(), T::schema());
        Ref::from_schema_name(T::name()).into()
    }

    /// Takes all but the tags of `given`, and keeps what that does not say.
    fn take_over(&mut self, mut given: Operation) {
        given.parameters.take().into_iter().flatten().for_each(|it| self.add_parameter(it));
        let mut old = std::mem::replace(&mut self.operation, given);
        let new = &mut self.operation;
        old.responses.responses.append(&mut new.responses.responses);
        (new.tags, new.parameters, new.responses) = (old.tags, old.parameters, old.responses);
        new.summary = new.summary.take().or(old.summary);
        new.description = new.description.take().or(old.description);
        new.request_body = new.request_body.take().or(old.request_body);
        new.security = new.security.take().or(old.security);
        new.deprecated = new.deprecated.take().or(old.deprecated);
        new.extensions = new.extensions.take().or(old.extensions);
    }
}

impl fmt::Debug for Doc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Doc").finish_non_exhaustive()
    }
}
