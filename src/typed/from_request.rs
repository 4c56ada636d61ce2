//! The trait of arguments, and the arguments that are made of others.

use std::convert::Infallible;

use super::late::Late;
use crate::message::{IntoResponse, Request, Response};
use crate::table::{Need, Want};

/// A value that a [`Handler`](crate::Handler) can take as an argument.
///
/// | Argument | Is | As an `Option`, `None` if |
/// |---|---|---|
/// | `Path<T>` | the parameters | the route has none, or an optional one that `T` requires is absent |
/// | `Query<T>` | the query | it is empty |
/// | `Json<T>`, `Form<T>` | the body | it is empty |
/// | `Bytes`, `String` | the body, as it is or as UTF-8 | |
/// | `Multipart` | the body, as a stream of texts and files | it states that it is empty |
/// | [`Data<T>`](super::Data) | the route's or a group's `data` | there is none |
/// | [`Extension<T>`](super::Extension) | what a layer put into the request | there is none |
/// | [`ClientIp`](super::ClientIp), [`PeerAddr`](crate::PeerAddr) | those addresses | the server gave none |
/// | `HeaderMap`, `Method`, `Uri`, `Shutdown` | what their names say | |
/// | `Result<T, T::Rejection>` | `T`, or its own refusal. That of one of its `Needs` still answers | |
/// | a tuple of up to 12 | each, from the left | |
///
/// Your own is built from others, which the build then checks as it does a handler's. This one turns
/// the parameter `{note}` into that note, or a 404:
///
/// ```
/// use tower_trie::http::StatusCode;
/// use tower_trie::typed::{Data, FromRequest, Path};
/// use tower_trie::{Rejection, Request};
///
/// struct Notes(Vec<Note>);
///
/// #[derive(Clone)]
/// struct Note(String);
///
/// #[derive(serde::Deserialize)]
/// struct NoteId {
///     note: usize,
/// }
///
/// impl FromRequest for Note {
///     type Needs = (Data<Notes>, Path<NoteId>);
///     type Rejection = Rejection;
///
///     async fn from_request((Data(notes), id): Self::Needs, _: &mut Request) -> Result<Self, Rejection> {
///         Ok(notes.0.get(id.note).cloned().ok_or(StatusCode::NOT_FOUND)?)
///     }
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be an argument of a handler",
    label = "`{Self}` does not implement `tower_trie::typed::FromRequest`",
    note = "take a parameter as `Path<T>`, the query as `Query<T>`, a body as `Json<T>` or `Form<T>`, and \
            state as `Data<T>`, all from `tower_trie::typed`",
    note = "the `Request` is for a handler alone; among `Needs` leave it out, since `from_request` is given it",
    note = "wrap one of axum's extractors in `typed::Axum`, and implement `FromRequest` for a type of your own"
)]
pub trait FromRequest: Sized + Send + 'static {
    /// The arguments that it is made of: `()`, one, or a tuple. If one refuses, that is the answer.
    type Needs: FromRequest;

    /// What it refuses with. A [`Rejection`](crate::Rejection) is shaped by `format_errors`.
    type Rejection: IntoResponse;

    /// Makes the value. Later arguments see the same request, so leave in it what you find.
    fn from_request(
        needs: Self::Needs,
        req: &mut Request,
    ) -> impl Future<Output = Result<Self, Self::Rejection>> + Send;

    /// Reads its needs and then makes it, for a layer or a handler that has the request. The build cannot check
    /// those needs.
    fn extract(req: &mut Request) -> impl Future<Output = Result<Self, Response>> + Send {
        async {
            let needs = Self::Needs::extract(req).await?;
            Self::from_request(needs, req).await.map_err(IntoResponse::into_response)
        }
    }

    #[doc(hidden)]
    const LATE: Option<fn(&mut Self) -> Late<'_>> = None;

    #[doc(hidden)]
    fn begin(req: &mut Request, _: Sealed) -> impl Future<Output = Result<Self, Response>> + Send {
        Self::extract(req)
    }

    #[doc(hidden)]
    fn declare(needs: &mut Needs) {
        Self::Needs::declare(needs);
    }
}

/// [`FromRequest`] for an `Option` of your type, which Rust lets only this crate implement.
#[diagnostic::on_unimplemented(
    message = "`Option<{Self}>` cannot be an argument of a handler",
    label = "`{Self}` does not implement `tower_trie::typed::OptionalFromRequest`",
    note = "for a type of your own, implement that trait to say when it is `None`"
)]
pub trait OptionalFromRequest: Sized + Send + 'static {
    /// As [`FromRequest::Needs`].
    type Needs: FromRequest;

    /// As [`FromRequest::Rejection`].
    type Rejection: IntoResponse;

    /// Makes the value, or `None` if the request leaves it out.
    fn from_request(
        needs: Self::Needs,
        req: &mut Request,
    ) -> impl Future<Output = Result<Option<Self>, Self::Rejection>> + Send;

    #[doc(hidden)]
    fn declare(needs: &mut Needs) {
        Self::Needs::declare(needs);
    }
}

/// Keeps a method to this crate, since nobody else can name it.
pub struct Sealed;

/// What the build must check for a handler.
#[derive(Default)]
pub struct Needs {
    pub(crate) list: Vec<Need>,
    pub(crate) whole_requests: usize,
    /// The type of the first argument that reads the parameters, the query or the body.
    pub(crate) input: Option<&'static str>,
    /// The type of the handler's argument that is being asked.
    pub(super) argument: &'static str,
}

impl Needs {
    /// Records that the current argument reads the parameters, the query or the body.
    pub(crate) fn add_input(&mut self) {
        self.input.get_or_insert(self.argument);
    }

    pub(crate) fn add(&mut self, want: Want) {
        self.list.push(Need::new(self.argument, want));
    }
}

impl<T: OptionalFromRequest> FromRequest for Option<T> {
    type Needs = T::Needs;
    type Rejection = T::Rejection;

    fn from_request(
        needs: T::Needs,
        req: &mut Request,
    ) -> impl Future<Output = Result<Self, T::Rejection>> + Send {
        T::from_request(needs, req)
    }

    fn declare(needs: &mut Needs) {
        T::declare(needs);
    }
}

impl<T: FromRequest<Rejection: Send + 'static>> FromRequest for Result<T, T::Rejection> {
    type Needs = T::Needs;
    type Rejection = Infallible;

    async fn from_request(needs: T::Needs, req: &mut Request) -> Result<Self, Infallible> {
        Ok(T::from_request(needs, req).await)
    }

    fn declare(needs: &mut Needs) {
        // The handler runs even if `T` finds no form, but not if one of the `Needs` of `T` finds none.
        let start = needs.list.len();
        T::declare(needs);
        let added = needs.list.split_off(start);
        needs.list.extend(added.into_iter().filter(|need| !matches!(need.want, Want::Form)));
        T::Needs::declare(needs);
    }
}

/// Every chain of needs ends here.
impl FromRequest for () {
    type Needs = ();
    type Rejection = Infallible;

    async fn from_request((): (), _: &mut Request) -> Result<(), Infallible> {
        Ok(())
    }

    fn declare(_: &mut Needs) {}

    async fn extract(_: &mut Request) -> Result<(), Response> {
        Ok(())
    }
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<$first: FromRequest, $($rest: FromRequest),*> FromRequest for ($first, $($rest),*) {
            type Needs = ();
            type Rejection = Response;

            async fn from_request((): (), req: &mut Request) -> Result<Self, Response> {
                Ok(($first::extract(req).await?, $($rest::extract(req).await?),*))
            }

            fn declare(needs: &mut Needs) {
                $first::declare(needs);
                $($rest::declare(needs);)*
            }
        }

        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L);
