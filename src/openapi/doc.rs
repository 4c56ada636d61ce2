//! What a route, an argument or an answer says of an operation.

use std::fmt;
use std::sync::Arc;

use http::StatusCode;
use schemars::JsonSchema;
use serde_json::Value;
use utoipa::__dev::{SchemaReferences, Tags};
use utoipa::openapi::Response;
use utoipa::openapi::path::{Operation, ParameterIn};
use utoipa::openapi::security::SecurityScheme;
use utoipa::{IntoParams, Path, ToSchema};

use super::DescribeResponse;
use super::arguments::{Argument, doc_of};
use super::body::{FORM, JSON, MULTIPART, bytes_as_file};
use super::draft::{Draft, Leniency, Shared, content, key};
use super::given::Listed;
use super::merge::add_tags;
use super::query::header;
use super::schemas::Names;
use super::security::Security;
use super::types::Type;
use crate::Rejection;

/// As `data` on a route or a group, what [`Router::openapi`](crate::Router::openapi) says of it.
///
/// A route gets what its handler's signature says, then the `Doc`s of all its groups from the outermost, and
/// then its own. A `Doc` replaces what the signature says of the same parameter, body or status. Among `Doc`s,
/// tags, parameters, bodies, responses and security add up, and of anything else the innermost wins.
#[derive(Clone, Default)]
#[must_use = "a `Doc` does nothing until it is given as `data`"]
pub struct Doc {
    steps: Vec<Arc<Step>>,
    /// Those that the steps will ask for, which are named before any step runs.
    pub(super) types: Vec<Type>,
    /// Each adds a schema that must keep its name.
    pub(super) named: Vec<fn(&mut Shared)>,
    /// Each adds those of utoipa's that a step will refer to.
    pub(super) given: Vec<fn(&mut Shared)>,
    /// The schemes that it opts out of, before its steps.
    opt_outs: Vec<String>,
    pub(super) is_hidden: Option<bool>,
    pub(super) error_body: Option<Type>,
}

type Step = dyn Fn(&mut Draft<'_>) + Send + Sync;

impl Doc {
    /// One that says nothing.
    pub fn new() -> Self {
        Self::default()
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
        self.edit(move |it| add_tags(it, [tag.clone()]))
    }

    /// Adds all that a handler's argument of this type would, for a layer or a request handler that reads
    /// the same.
    pub fn argument<A: Argument>(self) -> Self {
        self.and(doc_of::<A>())
    }

    /// Adds a request header with a value of this type. It is required, unless `T` is an `Option`.
    pub fn header<T: JsonSchema>(self, name: impl Into<String>) -> Self {
        let name = name.into().to_ascii_lowercase();
        self.with(Type::read::<T>(), move |draft, schema| {
            draft.take_parameter(header(name.clone(), schema, &draft.shared.schemas));
        })
    }

    /// The request's body may be the fields of `T` as `multipart/form-data`. A `Vec<u8>` stands for a file.
    pub fn multipart_body<T: JsonSchema>(self) -> Self {
        self.with(Type::in_parts::<T>(), |draft, mut schema| {
            let fields = schema.get_mut("properties").and_then(Value::as_object_mut);
            fields.into_iter().flat_map(|it| it.values_mut()).for_each(bytes_as_file);
            draft.add_required_body(MULTIPART, schema);
        })
    }

    /// Adds a response whose body has this media type, such as `image/png`.
    pub fn media_response(
        self,
        status: StatusCode,
        media_type: impl Into<String>,
        description: impl Into<String>,
    ) -> Self {
        let mut response = Response::new(description);
        response.content.insert(media_type.into(), content(None).into());
        self.answering(key(status), response)
    }

    /// Adds a response with the body that a handler's result of this type has, such as `Json<T>`.
    pub fn response_with<R: DescribeResponse>(
        self,
        status: StatusCode,
        description: impl Into<String>,
    ) -> Self {
        let stated = R::describe().with_status(Some(status)).around(|draft, inner| {
            let outer = std::mem::replace(&mut draft.around.is_stated, true);
            inner.apply(draft);
            draft.around.is_stated = outer;
        });
        self.and(stated).response(status, description)
    }

    /// Adds a response, or describes one that is there. It says nothing of the body.
    pub fn response(self, status: StatusCode, description: impl Into<String>) -> Self {
        self.answering(key(status), Response::new(description))
    }

    /// Adds the response that the route's `format_errors` makes of this rejection. Its message is the
    /// description.
    pub fn rejection(self, rejection: impl Into<Rejection>) -> Self {
        let rejection = rejection.into();
        self.then(move |draft| draft.refuse(&rejection))
    }

    /// A `format_errors` of your own answers with a `T`.
    pub fn error_body<T: JsonSchema>(mut self) -> Self {
        self.error_body = Some(Type::answered::<T>());
        self.types.extend(self.error_body);
        self
    }

    /// Requires this scheme, beside any that an outer group does, as nested guards do.
    pub fn security(self, name: impl Into<String>, scheme: SecurityScheme) -> Self {
        let name = name.into();
        let required = Security::scheme(&name);
        self.security_scheme(name, scheme).then(move |draft| draft.require(&required))
    }

    /// A request may use this scheme or not, even if an outer group requires it.
    pub fn optional_security(self, name: impl Into<String>, scheme: SecurityScheme) -> Self {
        let name = name.into();
        self.security(&name, scheme).then(move |draft| {
            draft.relax(draft.security().or(draft.security().without(&name)));
        })
    }

    /// Opts out of the groups' scheme of this name, as [`Route::without_layer`](crate::Route::without_layer)
    /// does of their guard. Their 401 goes with their last scheme. What the handler's own arguments say stays.
    pub fn without_security(mut self, name: impl Into<String>) -> Self {
        self.opt_outs.push(name.into());
        self
    }

    /// Defines a scheme that `#[utoipa::path]` or an [`edit`](Self::edit) names, and requires nothing.
    pub fn security_scheme(self, name: impl Into<String>, scheme: SecurityScheme) -> Self {
        let name = name.into();
        self.then(move |draft| draft.define(&name, &scheme))
    }

    /// Whether to leave the operation out. A route can bring itself back from a hidden group.
    pub fn hidden(self, is_hidden: bool) -> Self {
        Self { is_hidden: Some(is_hidden), ..self }
    }

    /// Changes the operation as it stands so far, in utoipa's types. An id that is set here wins.
    ///
    /// ```
    /// use tower_trie::openapi::{Doc, utoipa::openapi::Deprecated};
    /// use tower_trie::Request;
    ///
    /// let doc = Doc::new().edit(|it: Request| it.deprecated = Some(Deprecated::True));
    /// ```
    pub fn edit(self, edit: impl Fn(&mut Operation) + Send + Sync + 'static) -> Self {
        self.then(move |draft| {
            // An id that is set to the text that it had is still another `String`.
            let id = |it: &Operation| it.operation_id.as_ref().map(|id| (id.as_ptr(), id.clone()));
            let before = id(&draft.operation);
            edit(&mut draft.operation);
            draft.is_id_edited |= id(&draft.operation) != before;
        })
    }
}

/// For types that derive utoipa's traits. Those cannot tell a generic type's arguments, so prefer
/// [`argument`](Self::argument) and [`response_with`](Self::response_with).
impl Doc {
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
        fn listed<P: SchemaReferences>() -> Listed {
            let mut listed = Listed::new();
            P::schemas(&mut listed);
            listed
        }

        let doc = Self { given: vec![|shared| drop(shared.adopt(listed::<P>()))], ..Self::new() };
        doc.then(|draft| {
            add_tags(&mut draft.operation, P::tags().into_iter().map(String::from));
            draft.take_over(P::operation(), &P::path(), listed::<P>());
        })
    }

    /// Adds the fields of `T` as query parameters.
    pub fn query<T: IntoParams>(self) -> Self {
        self.then(|draft| {
            for parameter in T::into_params(|| Some(ParameterIn::Query)) {
                draft.add_given_parameter(parameter, &Names::default());
            }
        })
    }

    /// Adds a schema that is referred to by name, as the type of a query's field is.
    pub fn schema<T: ToSchema>(mut self) -> Self {
        self.named.push(Shared::define::<T>);
        self
    }

    /// The request's body may be `T` as JSON.
    pub fn json_body<T: ToSchema>(self) -> Self {
        self.giving::<T>().body(JSON, Shared::refer_to::<T>)
    }

    /// The request's body may be `T` as a form.
    pub fn form_body<T: ToSchema>(self) -> Self {
        self.giving::<T>().body(FORM, Shared::refer_to::<T>)
    }

    fn giving<T: ToSchema>(mut self) -> Self {
        self.given.push(|shared| drop(shared.refer_to::<T>()));
        self
    }

    fn body(self, media_type: &'static str, schema: fn(&mut Shared) -> Value) -> Self {
        self.then(move |draft| {
            let schema = schema(draft.shared);
            draft.add_required_body(media_type, schema);
        })
    }

    /// Adds a response whose body is `T` as JSON.
    pub fn json_response<T: ToSchema>(
        self,
        status: StatusCode,
        description: impl Into<String>,
    ) -> Self {
        let (response, schema) =
            (Response::new(description), Shared::refer_to::<T> as fn(&mut Shared) -> Value);
        self.giving::<T>().then(move |draft| {
            let mut response = response.clone();
            response.content.insert(JSON.into(), content(Some(schema(draft.shared))).into());
            draft.add_answer(key(status), response.into());
        })
    }
}

impl Doc {
    pub(super) fn apply(&self, draft: &mut Draft<'_>) {
        self.opt_outs.iter().for_each(|name| draft.opt_out(name));
        self.steps.iter().for_each(|step| step(draft));
    }

    pub(super) fn then(mut self, step: impl Fn(&mut Draft<'_>) + Send + Sync + 'static) -> Self {
        self.steps.push(Arc::new(step));
        self
    }

    /// Adds a step that needs the schema of a type.
    pub(super) fn with(
        mut self,
        of: Type,
        step: impl Fn(&mut Draft<'_>, Value) + Send + Sync + 'static,
    ) -> Self {
        self.types.push(of);
        self.then(move |draft| {
            let schema = draft.shared.schemas.of(of);
            step(draft, schema);
        })
    }

    pub(super) fn answering(self, key: String, response: Response) -> Self {
        self.then(move |draft| draft.add_answer(key.clone(), response.clone().into()))
    }

    pub(super) fn and(mut self, inner: Self) -> Self {
        self.steps.extend(inner.steps);
        self.types.extend(inner.types);
        self.named.extend(inner.named);
        self.given.extend(inner.given);
        self.opt_outs.extend(inner.opt_outs);
        Self {
            is_hidden: inner.is_hidden.or(self.is_hidden),
            error_body: inner.error_body.or(self.error_body),
            ..self
        }
    }

    /// Leaves it to `run` to apply the steps so far.
    fn around(mut self, run: impl Fn(&mut Draft<'_>, &Self) + Send + Sync + 'static) -> Self {
        let inner = Self { steps: std::mem::take(&mut self.steps), ..Self::default() };
        self.then(move |draft| run(draft, &inner))
    }

    /// As in a response, the outermost status wins, and a rejection keeps its own.
    pub(super) fn with_status(self, status: Option<StatusCode>) -> Self {
        self.around(move |draft, inner| {
            let outer = draft.around.status;
            draft.around.status.get_or_insert(status);
            inner.apply(draft);
            draft.around.status = outer;
        })
    }

    pub(super) fn of_argument(self, leniency: Leniency, can_refuse: bool) -> Self {
        self.around(move |draft, inner| {
            draft.add_argument(leniency, can_refuse, |draft| inner.apply(draft))
        })
    }
}

impl fmt::Debug for Doc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Doc").finish_non_exhaustive()
    }
}
