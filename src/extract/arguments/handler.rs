//! The `Handler` trait, and how a function is called with its arguments.
//!
//! `Function` and `Arguments` are separate traits for the sake of compiler errors. The compiler first infers the
//! argument types through `Function`, and then checks them through `Arguments`, so its error can name the argument that
//! is wrong. The generic code here is kept small, because it is compiled once for each handler, and a program might
//! have thousands of handlers.

use std::any::type_name;
use std::convert::Infallible;

use futures_util::FutureExt;

use super::from_request::{ErrorResponse, Extract, Sealed};
use super::late::{self, LateSlot};
use super::needs::DeclaredNeeds;
use crate::message::{IntoResponse, Request, Response};
use crate::stack::IntoResponseFuture;
use crate::table::DataList;

/// An `async fn` or async closure that takes up to 12 arguments and returns an [`IntoResponse`].
///
/// Each argument is a [`FromRequest`](crate::typed::FromRequest), or the whole [`Request`]. Arguments may be in any
/// order, and are read from the left. If one fails, the client gets its error response and the handler does not run.
/// [`Router::new`](crate::Router::new) checks that the route has the parameters and `data` that the arguments need.
///
/// ```
/// use tower_trie::typed::Path;
/// use tower_trie::{Group, Handler, Request};
///
/// async fn show(Path(id): Path<u64>) -> String {
///     format!("user {id}")
/// }
///
/// fn greeting(word: &'static str) -> impl Handler {
///     async move |req: Request| format!("{word} from {}", req.uri())
/// }
///
/// let app = Group::new()
///     .get("/ping", async || "pong")
///     .get("/users/{id}", show)
///     .fallback(greeting("Hello"));
/// ```
///
/// A closure's arguments need their types written out. A closure is cloned for each request, so keep large state in
/// an `Arc` or in [`data`](crate::Group::data).
///
/// The compiler infers `Args`. A plain `impl Handler` is a handler whose one argument is the `Request`. To accept
/// any handler, write `fn add<Args>(handler: impl Handler<Args>)`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a handler",
    label = "not an async function of up to 12 arguments",
    note = "a handler is an `async fn`, or an async closure whose arguments have their types written out",
    note = "for a tower service, use `Route::service`, `mount` or `fallback_service`",
    note = "for more than 12 arguments, put some into a tuple"
)]
pub trait Handler<Args = ((Request,), ((),))>: Clone + Send + 'static {
    /// Reads the arguments from the request and runs the handler.
    ///
    /// Use this in a handler that wraps another. `Router::new` then checks only the arguments of the outer handler.
    ///
    /// ```
    /// use tower_trie::{Handler, Request};
    ///
    /// fn uncached<Args: 'static>(handler: impl Handler<Args>) -> impl Handler {
    ///     async move |req: Request| ([("cache-control", "no-store")], handler.call(req).await)
    /// }
    /// ```
    fn call(self, req: Request) -> impl Future<Output = Response> + Send + 'static {
        self.respond(req, Sealed).map(|Ok(response)| response)
    }

    #[doc(hidden)]
    const SIGNATURE: Signature;

    /// Returns values that the crate attaches to the handler's route for its own use, stored by type. For example, a
    /// handler from `openapi::described` returns its OpenAPI description here.
    #[doc(hidden)]
    fn internal_data(&self, _: Sealed) -> Option<DataList> {
        None
    }

    /// Does the work of `call`, but wraps the response in `Ok`. A tower `Service` must return a future of a `Result`,
    /// so the route's service can return this future without another wrapper.
    #[doc(hidden)]
    fn respond(self, req: Request, _: Sealed) -> impl HandlerFuture;
}

/// A short name for the bounds on a handler's future. The future's output is a `Result`, as a tower `Service` requires,
/// but it is never an error.
pub trait HandlerFuture: Future<Output = Result<Response, Infallible>> + Send + 'static {}

impl<F: Future<Output = Result<Response, Infallible>> + Send + 'static> HandlerFuture for F {}

/// Describes a handler: its type name, and the type name and requirements of each argument. The list of routes shows
/// this description, and `Router::new` checks the requirements.
pub struct Signature {
    pub(crate) type_name: fn() -> &'static str,
    pub(crate) arguments: &'static [ArgumentDeclaration],
}

/// Two functions for one argument: the first returns its type's name, and the second lists what it requires of its
/// route.
type ArgumentDeclaration = (fn() -> &'static str, fn(&mut DeclaredNeeds));

impl Signature {
    /// Lists what all the handler's arguments require of their route.
    pub(crate) fn needs(&self) -> DeclaredNeeds {
        let mut needs = DeclaredNeeds::default();
        for (name, declare) in self.arguments {
            needs.current_argument = name();
            declare(&mut needs);
        }
        needs
    }
}

impl<F, A, M> Handler<(A, M)> for F
where
    F: Function<A> + Clone + Send + 'static,
    A: Arguments<M>,
    F::Output: Future<Output: IntoResponse> + Send + 'static,
    M: 'static,
{
    const SIGNATURE: Signature =
        Signature { type_name: type_name::<F>, arguments: A::DECLARATIONS };

    #[inline]
    fn respond(self, req: Request, _: Sealed) -> impl HandlerFuture {
        A::respond(self, req)
    }
}

/// A function whose arguments are the tuple `A`.
pub trait Function<A> {
    type Output;

    fn apply(self, arguments: A) -> Self::Output;
}

/// A `Function` that is async and returns a response. This is only a short name for those bounds.
pub trait HandlerFn<A>:
    Function<A, Output: Future<Output: IntoResponse> + Send + 'static> + Send + 'static
{
}

impl<F, A> HandlerFn<A> for F where
    F: Function<A, Output: Future<Output: IntoResponse> + Send + 'static> + Send + 'static
{
}

/// A tuple of all of a handler's arguments. `M` is a tuple with one marker type for each argument. The markers hold no
/// data. They exist only so that the compiler does not reject the implementations of `Argument` as overlapping.
pub trait Arguments<M>: Sized + Send + 'static {
    const DECLARATIONS: &'static [ArgumentDeclaration];

    /// Reads each argument, and then calls the handler.
    fn read_and_call(handler: impl HandlerFn<Self>, req: Request) -> impl HandlerFuture;

    /// Like `read_and_call`, but calls the handler directly if it takes no argument or only the `Request`.
    fn respond(handler: impl HandlerFn<Self>, req: Request) -> impl HandlerFuture;
}

/// One argument of a handler: anything that implements `FromRequest`, a tuple of those, the `Request`, or one of
/// axum's extractors that reads the body.
///
/// `M` is a marker type, and is usually `()`. `Axum<T>` needs two implementations of this trait: one for extractors
/// that read the body, and one for extractors that do not. The compiler would reject the two as overlapping if both had
/// the same `M`, so the implementation for body extractors uses a different marker type.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be an argument of a handler",
    note = "`Axum<T, S>` takes a `T` that is one of axum's extractors for the state `S`, by default `()`"
)]
pub trait Argument<M>: Sized + Send + 'static {
    /// The value that `begin` returns. Usually it is the argument itself. For an argument that must be read last, such
    /// as `Body`, it is a placeholder that `late::fill_placeholders` replaces with the real value.
    type Pending: Send;

    /// This is `Some` if the argument must be read after the handler's other arguments, as `Body` and `Request` must.
    /// Such an argument starts as a placeholder. The function returns a reference to that placeholder, so that
    /// `late::fill_placeholders` can replace it with the real value.
    const LATE_SLOT: Option<fn(&mut Self::Pending) -> LateSlot<'_>>;

    /// Adds what the argument requires of its route.
    fn declare(needs: &mut DeclaredNeeds);

    /// Reads the argument from the request. An argument that must be read last, such as `Body`, reads nothing yet and
    /// returns a placeholder.
    fn begin(req: &mut Request) -> impl Future<Output = Result<Self::Pending, Response>> + Send;

    /// Converts the result of `begin` to the argument. Call this after `late::fill_placeholders` has replaced all
    /// placeholders with their real values.
    fn end(pending: Self::Pending) -> Self;

    /// Runs a handler whose only argument is this one.
    #[inline]
    fn respond_alone(handler: impl HandlerFn<(Self,)>, req: Request) -> impl HandlerFuture
    where
        M: 'static,
    {
        <(Self,) as Arguments<(M,)>>::read_and_call(handler, req)
    }
}

impl<T: Extract<ErrorResponse>> Argument<()> for T {
    type Pending = T;

    const LATE_SLOT: Option<fn(&mut T) -> LateSlot<'_>> = T::DEFERRED_SLOT;

    fn declare(needs: &mut DeclaredNeeds) {
        T::list_needs(needs);
    }

    fn begin(req: &mut Request) -> impl Future<Output = Result<T, Response>> + Send {
        T::read_as_argument(req)
    }

    fn end(pending: T) -> T {
        pending
    }
}

impl Argument<()> for Request {
    type Pending = Self;

    const LATE_SLOT: Option<fn(&mut Self) -> LateSlot<'_>> =
        Some(|request| LateSlot::Request(request));

    fn declare(needs: &mut DeclaredNeeds) {
        needs.body_owning_arguments.push("Request");
    }

    async fn begin(_: &mut Request) -> Result<Self, Response> {
        Ok(Self::default())
    }

    fn end(pending: Self) -> Self {
        pending
    }

    /// Passes the request directly to the handler. Going through `read_and_call` costs 18% more instructions.
    #[inline]
    fn respond_alone(handler: impl HandlerFn<(Self,)>, req: Request) -> impl HandlerFuture {
        IntoResponseFuture::new(handler.apply((req,)))
    }
}

/// Calls `impl_for_arity` for this list of arguments, and for each shorter one.
macro_rules! impl_for_all_arities {
    () => {
        impl_for_arity!();
    };
    ($first:tt $($rest:tt)*) => {
        impl_for_arity!($first $($rest)*);
        impl_for_all_arities!($($rest)*);
    };
}

/// Expands to the body of `Arguments::respond`. There is one rule for a handler with no arguments, one for a handler
/// with a single argument, and one for a handler with several.
macro_rules! respond {
    ($handler:ident, $req:ident,) => {
        IntoResponseFuture::new($handler.apply(()))
    };
    ($handler:ident, $req:ident, $only:ident) => {
        $only::respond_alone($handler, $req)
    };
    ($handler:ident, $req:ident, $($type:ident)*) => {
        Self::read_and_call($handler, $req)
    };
}

/// Implements `Function` and `Arguments` for one number of arguments. Each argument is given as a variable, a type and
/// a marker type.
macro_rules! impl_for_arity {
    ($(($name:ident $type:ident $marker:ident))*) => {
        impl<F: FnOnce($($type),*) -> R, R, $($type),*> Function<($($type,)*)> for F {
            type Output = R;

            fn apply(self, ($($name,)*): ($($type,)*)) -> R {
                self($($name),*)
            }
        }

        #[allow(unused_mut, unused_variables, reason = "there may be no argument")]
        impl<$($type: Argument<$marker>, $marker: 'static),*> Arguments<($($marker,)*)> for ($($type,)*) {
            const DECLARATIONS: &'static [ArgumentDeclaration] = &[$((type_name::<$type>, $type::declare)),*];

            #[inline]
            fn respond(handler: impl HandlerFn<Self>, req: Request) -> impl HandlerFuture{
                respond!(handler, req, $($type)*)
            }

            fn read_and_call(handler: impl HandlerFn<Self>, mut req: Request) -> impl HandlerFuture{
                async move {
                    let req = &mut req;
                    $(let mut $name = match $type::begin(req).await {
                        Ok(pending) => pending,
                        Err(error_response) => return Ok(error_response),
                    };)*
                    if const { false $(|| $type::LATE_SLOT.is_some())* } {
                        let slots = &mut [$($type::LATE_SLOT.map(|slot_of| slot_of(&mut $name))),*];
                        if let Err(error_response) = late::fill_placeholders(req, slots).await {
                            return Ok(error_response);
                        }
                    }
                    Ok(handler.apply(($($type::end($name),)*)).await.into_response())
                }
            }
        }
    };
}

impl_for_all_arities! {
    (a A MA) (b B MB) (c C MC) (d D MD) (e E ME) (g G MG)
    (h H MH) (i I MI) (j J MJ) (k K MK) (l L ML) (n N MN)
}
