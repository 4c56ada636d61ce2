//! The trait `FromRequest`, which makes a type an argument of a handler, and its implementations for `Option`,
//! `Result` and tuples.

use super::late::LateSlot;
use super::needs::DeclaredNeeds;
use crate::message::{IntoResponse, Rejection, Request, Response};

/// A value that a [`Handler`](crate::Handler) can take as an argument.
///
/// | Argument | Holds | As an `Option`, `None` if |
/// |---|---|---|
/// | `Path<T>` | the parameters | the route has none, or an optional one that `T` requires is absent |
/// | `Query<T>`, `Form<T>` | the query, or the body as a form | it has no key that `T` takes |
/// | `Json<T>` | the body | it is empty |
/// | `Headers<T>`, `Cookies<T>` | the headers or cookies that `T` names | none of those is sent |
/// | `Valid<A>` | one of the arguments above, whose value has passed its rules | `Option<A>` is `None` |
/// | `Bytes`, `String` | the body, as it is or as text in its `charset` | |
/// | [`Body`](crate::Body) | the body, as a stream of chunks | |
/// | `Multipart` | the body, as a stream of texts and files | it states that it is empty |
/// | [`Data<T>`](super::Data) | the route's or a group's `data` | there is none |
/// | [`Provided<T>`](super::Provided) | the value of a [`provide`](crate::middleware::provide) layer | there is none |
/// | [`Extension<T>`](super::Extension) | a value that a layer put into the request | there is none |
/// | [`ClientIp`](super::ClientIp), [`PeerAddr`](crate::PeerAddr) | the address of the client, or of the connection's other end | the server gave none |
/// | `HeaderMap`, `Method`, `Uri`, `Shutdown` | that part of the request, or the server's shutdown signal | |
/// | `Result<T, T::Rejection>` | `T` or its error. If one of its `Needs` fails, the handler still does not run | |
/// | a tuple of up to 12 | each, from the left | |
///
/// To write your own argument, implement this trait, and list the other arguments that yours is made from in `Needs`.
/// `Router::new` checks those arguments too. In this example, `Note` looks up the parameter `{note}`, and responds with
/// a 404 if there is no such note:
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
    type Needs: Extract<ErrorResponse>;

    /// The error of `from_request`, which becomes the response. If this is a [`Rejection`], then
    /// [`format_errors`](crate::Group::format_errors) formats it.
    type Rejection: IntoResponse;

    /// Makes the argument from its `needs` and the request. Later arguments see the same request, so do not remove
    /// anything from it.
    fn from_request(
        needs: Self::Needs,
        req: &mut Request,
    ) -> impl Future<Output = Result<Self, Self::Rejection>> + Send;

    /// Reads this argument from a request. Call this in a layer, or in a handler that needs the argument only for some
    /// requests.
    ///
    /// `Router::new` cannot check the `Needs` of an argument that is read this way.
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
    ///
    /// # Errors
    ///
    /// Fails if `from_request` fails, or if one of the arguments in `Needs` fails. An error from an argument in `Needs`
    /// is converted to `Self::Rejection` with `From`, as `?` would do.
    fn extract(req: &mut Request) -> impl Future<Output = Result<Self, Self::Rejection>> + Send
    where
        Self::Needs: Extract<Self::Rejection>,
    {
        async {
            let needs = <Self::Needs as Extract<Self::Rejection>>::read(req).await?;
            Self::from_request(needs, req).await
        }
    }

    /// This is `Some` for an argument such as `Body`, which must be taken from the request after the handler's other
    /// arguments have been read. Such an argument starts as a placeholder, such as an empty body. The function returns
    /// a reference to that placeholder, so that `late::fill_placeholders` can replace it with the real value.
    #[doc(hidden)]
    const LATE_SLOT: Option<fn(&mut Self) -> LateSlot<'_>> = None;

    /// Reads this argument while a handler's arguments are being read from left to right.
    ///
    /// Two kinds of argument override this default. An argument that must be read last, such as `Body`, returns a
    /// placeholder that is replaced later. An argument that needs no `.await`, such as `Method`, returns a future that
    /// takes less memory than the default one.
    #[doc(hidden)]
    fn read_in_order(
        req: &mut Request,
        _: Sealed,
    ) -> impl Future<Output = Result<Self, Response>> + Send {
        async { <Self as Extract<ErrorResponse>>::read(req).await.map_err(|failure| failure.0) }
    }

    /// Lists what this argument requires of its route, for `Router::new` to check. For example, `Data<T>` requires
    /// `data` of type `T`. The caller lists the requirements of the argument's `Needs` separately.
    #[doc(hidden)]
    fn declare(_: &mut DeclaredNeeds) {}
}

/// Makes `Option<Self>` an argument of a handler.
///
/// Rust does not let your crate implement [`FromRequest`] for an `Option`, so implement this trait instead.
///
/// ```
/// use tower_trie::typed::OptionalFromRequest;
/// use tower_trie::{Rejection, Request, Route, http::HeaderValue};
///
/// struct Referrer(HeaderValue);
///
/// impl OptionalFromRequest for Referrer {
///     type Needs = ();
///     type Rejection = Rejection;
///
///     async fn from_request((): (), req: &mut Request) -> Result<Option<Self>, Rejection> {
///         Ok(req.headers().get("referer").cloned().map(Self))
///     }
/// }
///
/// let route = Route::get("/", async |from: Option<Referrer>| if from.is_some() { "linked" } else { "direct" });
/// ```
#[diagnostic::on_unimplemented(
    message = "`Option<{Self}>` cannot be an argument of a handler",
    label = "`{Self}` does not implement `tower_trie::typed::OptionalFromRequest`",
    note = "for a type of your own, implement that trait to say when it is `None`"
)]
pub trait OptionalFromRequest: Sized + Send + 'static {
    /// The arguments that this one is made from, as in [`FromRequest::Needs`].
    type Needs: Extract<ErrorResponse>;

    /// The error of `from_request`, as in [`FromRequest::Rejection`].
    type Rejection: IntoResponse;

    /// Makes the argument from its `needs` and the request. Returns `None` if the request has no value for the
    /// argument.
    fn from_request(
        needs: Self::Needs,
        req: &mut Request,
    ) -> impl Future<Output = Result<Option<Self>, Self::Rejection>> + Send;

    /// Lists what this argument requires of its route, for `Router::new` to check. For example, `Data<T>` requires
    /// `data` of type `T`. The caller lists the requirements of the argument's `Needs` separately.
    #[doc(hidden)]
    fn declare(_: &mut DeclaredNeeds) {}
}

/// A type that other crates cannot name. A trait method with a parameter of this type can be neither called nor
/// overridden outside this crate.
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

    fn declare(needs: &mut DeclaredNeeds) {
        T::declare(needs);
    }
}

impl<T: FromRequest<Rejection: Send + 'static>> FromRequest for Result<T, T::Rejection> {
    type Needs = T::Needs;
    type Rejection = Rejection;

    async fn from_request(needs: T::Needs, req: &mut Request) -> Result<Self, Rejection> {
        Ok(T::from_request(needs, req).await)
    }

    fn declare(needs: &mut DeclaredNeeds) {
        needs.add_needs_of_result_argument(T::declare);
    }
}

/// Something that can be read from a request: one handler argument, a tuple of arguments, or `()`. The error of each
/// argument must convert to `E`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be read from a request",
    label = "each element of a tuple must implement `tower_trie::typed::FromRequest`",
    note = "for `extract`, the argument's `Rejection` must also implement `From` for that of each of its `Needs`"
)]
pub trait Extract<E>: Sized + Send + 'static {
    /// For a single argument, this equals its `FromRequest::LATE_SLOT`, which is `Some` if the argument must be read
    /// after all the others, as `Body` must. For a tuple this is always `None`, so even a `Body` in a tuple is read in
    /// left-to-right order.
    const DEFERRED_SLOT: Option<fn(&mut Self) -> LateSlot<'_>> = None;

    /// Extracts the arguments from the request, from left to right. An argument may depend on other arguments, which it
    /// lists in `FromRequest::Needs`. Those are extracted first and passed to it.
    fn read(req: &mut Request) -> impl Future<Output = Result<Self, E>> + Send;

    /// Like `read`, for an argument that the handler takes directly. An argument that must be read last, such as
    /// `Body`, returns a placeholder here, which `late::fill_placeholders` later replaces with the real value.
    fn read_as_argument(req: &mut Request) -> impl Future<Output = Result<Self, Response>> + Send
    where
        E: Into<ErrorResponse>,
    {
        async { Self::read(req).await.map_err(|error| error.into().0) }
    }

    /// Adds to `needs` everything that these arguments require of the route, such as `data` of some type. This includes
    /// the requirements of the arguments that they are made from, recursively.
    fn list_needs(needs: &mut DeclaredNeeds);

    /// Like `list_needs`, for the tuple of all of a function's arguments. Each requirement is labelled with the type
    /// name of the argument that has it, so that an error message can name that argument.
    fn list_argument_needs(_: &mut DeclaredNeeds) {}
}

/// The response for a failed argument. The error type of every argument converts to this one.
pub struct ErrorResponse(Response);

impl<R: IntoResponse> From<R> for ErrorResponse {
    fn from(rejection: R) -> Self {
        Self(rejection.into_response())
    }
}

impl<T: FromRequest<Needs: Extract<E>>, E: From<T::Rejection>> Extract<E> for T {
    const DEFERRED_SLOT: Option<fn(&mut T) -> LateSlot<'_>> = T::LATE_SLOT;

    async fn read(req: &mut Request) -> Result<T, E> {
        let needs = <T::Needs as Extract<E>>::read(req).await?;
        Ok(T::from_request(needs, req).await?)
    }

    fn read_as_argument(req: &mut Request) -> impl Future<Output = Result<T, Response>> + Send
    where
        E: Into<ErrorResponse>,
    {
        T::read_in_order(req, Sealed)
    }

    fn list_needs(needs: &mut DeclaredNeeds) {
        <T::Needs as Extract<E>>::list_needs(needs);
        T::declare(needs);
        needs.add_type::<T>();
    }
}

/// `()` is the empty list of arguments, so there is nothing to read and nothing is required of the route. An argument
/// with `type Needs = ()` depends on no other argument, so the recursion through `Needs` ends here.
impl<E> Extract<E> for () {
    async fn read(_: &mut Request) -> Result<(), E> {
        Ok(())
    }

    fn list_needs(_: &mut DeclaredNeeds) {}
}

/// Implements `Extract` for the tuple of these types and for each shorter tuple. Also implements `FromRequest` for
/// `Result<(A, B, ..), Response>`, so that a handler can deal with the tuple's failure itself.
macro_rules! impl_for_tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl_for_tuples!(@ $first $($rest)*);
        impl_for_tuples!($($rest)*);
    };
    (@ $($type:ident)*) => {
        impl<Error, $($type: Extract<Error>),*> Extract<Error> for ($($type,)*) {
            #[allow(non_snake_case, reason = "each value is named after its type")]
            async fn read(req: &mut Request) -> Result<Self, Error> {
                $(let $type = $type::read(req).await?;)*
                Ok(($($type,)*))
            }

            fn list_needs(needs: &mut DeclaredNeeds) {
                $($type::list_needs(needs);)*
            }

            fn list_argument_needs(needs: &mut DeclaredNeeds) {
                $(
                    needs.current_argument = std::any::type_name::<$type>();
                    $type::list_needs(needs);
                )*
            }
        }

        #[diagnostic::do_not_recommend]
        impl<$($type: Extract<ErrorResponse>),*> FromRequest for Result<($($type,)*), Response> {
            type Needs = ();
            type Rejection = Rejection;

            async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
                Ok(<($($type,)*) as Extract<ErrorResponse>>::read_as_argument(req).await)
            }

            fn declare(needs: &mut DeclaredNeeds) {
                $(needs.add_needs_of_result_argument($type::list_needs);)*
            }
        }
    };
}

impl_for_tuples!(A B C D E F G H I J K L);
