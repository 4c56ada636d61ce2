//! The trait of arguments, and the arguments that are made of others.

use super::late::Late;
use super::needs::{AsResponse, Extract, Needs};
use crate::message::{IntoResponse, Rejection, Request, Response};

/// A value that a [`Handler`](crate::Handler) can take as an argument.
///
/// | Argument | Is | As an `Option`, `None` if |
/// |---|---|---|
/// | `Path<T>` | the parameters | the route has none, or an optional one that `T` requires is absent |
/// | `Query<T>`, `Form<T>` | the query, or the body as a form | it has no key that `T` takes |
/// | `Json<T>` | the body | it is empty |
/// | `Bytes`, `String` | the body, as it is or as text in its `charset` | |
/// | [`Body`](crate::Body) | the body, as a stream of chunks | |
/// | `Multipart` | the body, as a stream of texts and files | it states that it is empty |
/// | [`Data<T>`](super::Data) | the route's or a group's `data` | there is none |
/// | [`Extension<T>`](super::Extension) | what a layer put into the request | there is none |
/// | [`ClientIp`](super::ClientIp), [`PeerAddr`](crate::PeerAddr) | those addresses | the server gave none |
/// | `HeaderMap`, `Method`, `Uri`, `Shutdown` | what their names say | |
/// | `Result<T, T::Rejection>` | `T` or its error. If one of its `Needs` fails, the handler still does not run | |
/// | a tuple of up to 12 | each, from the left | |
///
/// An argument of your own is made from others, which `Router::new` checks too. This one turns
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
    note = "for a type of your own, implement `FromRequest`",
    note = "wrap one of axum's extractors in `typed::Axum`, or a whole axum handler in `tower_trie::axum::handler`"
)]
pub trait FromRequest: Sized + Send + 'static {
    /// The arguments that this one is made from: `()`, one argument, or a tuple. They are read first, and if one
    /// fails, the client gets its error response.
    type Needs: Extract<AsResponse>;

    /// The error of `from_request`. A [`Rejection`] is formatted by `format_errors`.
    type Rejection: IntoResponse;

    /// Makes the value. Later arguments see the same request, so do not remove anything from it.
    fn from_request(
        needs: Self::Needs,
        req: &mut Request,
    ) -> impl Future<Output = Result<Self, Self::Rejection>> + Send;

    /// Reads this argument from a request, for a layer or for a handler that needs it only sometimes.
    ///
    /// The error of each of its `Needs` is converted to `Self::Rejection` with `From`, as `?` would do. `Router::new`
    /// cannot check those needs.
    ///
    /// ```
    /// use tower_trie::middleware::before;
    /// use tower_trie::typed::{ClientIp, FromRequest};
    /// use tower_trie::{Group, Rejection, Request, http::StatusCode};
    ///
    /// async fn local_only(mut req: Request) -> Result<Request, Rejection> {
    ///     let ClientIp(address) = ClientIp::extract(&mut req).await?;
    ///     if address.is_loopback() { Ok(req) } else { Err(StatusCode::FORBIDDEN.into()) }
    /// }
    ///
    /// let admin = Group::new().layer(before(local_only));
    /// ```
    fn extract(req: &mut Request) -> impl Future<Output = Result<Self, Self::Rejection>> + Send
    where
        Self::Needs: Extract<Self::Rejection>,
    {
        async {
            let needs = <Self::Needs as Extract<Self::Rejection>>::read(req).await?;
            Self::from_request(needs, req).await
        }
    }

    #[doc(hidden)]
    const LATE: Option<fn(&mut Self) -> Late<'_>> = None;

    #[doc(hidden)]
    fn begin(req: &mut Request, _: Sealed) -> impl Future<Output = Result<Self, Response>> + Send {
        async { <Self as Extract<AsResponse>>::read(req).await.map_err(|failure| failure.0) }
    }

    #[doc(hidden)]
    fn declare(_: &mut Needs) {}
}

/// [`FromRequest`] for an `Option` of your type, which Rust lets only this crate implement.
#[diagnostic::on_unimplemented(
    message = "`Option<{Self}>` cannot be an argument of a handler",
    label = "`{Self}` does not implement `tower_trie::typed::OptionalFromRequest`",
    note = "for a type of your own, implement that trait to say when it is `None`"
)]
pub trait OptionalFromRequest: Sized + Send + 'static {
    /// As [`FromRequest::Needs`].
    type Needs: Extract<AsResponse>;

    /// As [`FromRequest::Rejection`].
    type Rejection: IntoResponse;

    /// Makes the value, or `None` if the request leaves it out.
    fn from_request(
        needs: Self::Needs,
        req: &mut Request,
    ) -> impl Future<Output = Result<Option<Self>, Self::Rejection>> + Send;

    #[doc(hidden)]
    fn declare(_: &mut Needs) {}
}

/// Keeps a method to this crate, since nobody else can name it.
pub struct Sealed;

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
    type Rejection = Rejection;

    async fn from_request(needs: T::Needs, req: &mut Request) -> Result<Self, Rejection> {
        Ok(T::from_request(needs, req).await)
    }

    fn declare(needs: &mut Needs) {
        needs.add_fallible(T::declare);
    }
}
