//! The `Handler` trait, and how a function is called with its arguments.
//!
//! `Function` and `Arguments` are separate traits so that the compiler first learns the argument types from the
//! function, and can then name the one that is wrong. The code that is compiled for each handler is kept small, since
//! a program may have thousands.

use std::any::type_name;
use std::convert::Infallible;

use futures_util::FutureExt;

use super::from_request::Sealed;
use super::late::{self, Late};
use super::needs::{AsResponse, Extract, Needs};
use crate::message::{IntoResponse, Request, Response};
use crate::stack::Responding;
use crate::table::DataList;

/// An `async fn` or async closure that takes up to 12 arguments and returns an [`IntoResponse`].
///
/// Each argument is a [`FromRequest`](crate::typed::FromRequest), or the whole [`Request`]. Arguments may be in any order and are read from
/// the left. If one fails, the client gets its error response and the handler does not run.
/// [`Router::new`](crate::Router::new) checks that the route has the parameters and `data` that they need.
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
    /// Reads the arguments from the request and runs the handler, for a handler that wraps another.
    ///
    /// `Router::new` checks only the arguments of the outer handler.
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

    /// The same as `call`, with the output type of a service.
    #[doc(hidden)]
    fn respond(self, req: Request, _: Sealed) -> impl Responds;
}

/// The future of a handler, as a service returns it.
pub trait Responds: Future<Output = Result<Response, Infallible>> + Send + 'static {}

impl<F: Future<Output = Result<Response, Infallible>> + Send + 'static> Responds for F {}

/// Everything that is known about a handler from its type.
pub struct Signature {
    pub(crate) type_name: fn() -> &'static str,
    pub(crate) arguments: &'static [Declaration],
    /// Adds to the hooks of the handler's route. `openapi::described` stores its description this way.
    pub(crate) add_hooks: fn(&mut DataList),
}

/// The name of an argument's type, and the function that lists its needs.
type Declaration = (fn() -> &'static str, fn(&mut Needs));

impl Signature {
    pub(crate) fn needs(&self) -> Needs {
        let mut needs = Needs::default();
        for (name, declare) in self.arguments {
            needs.argument = name();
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
        Signature { type_name: type_name::<F>, arguments: A::DECLARATIONS, add_hooks: |_| {} };

    #[inline]
    fn respond(self, req: Request, _: Sealed) -> impl Responds {
        A::respond(self, req)
    }
}

/// A function whose arguments are the tuple `A`.
pub trait Function<A> {
    type Output;

    fn apply(self, arguments: A) -> Self::Output;
}

/// A tuple of arguments. `M` is a tuple with the marker of each.
pub trait Arguments<M>: Sized + Send + 'static {
    const DECLARATIONS: &'static [Declaration];

    /// Reads each argument, and then calls the handler.
    fn read_and_call<F>(handler: F, req: Request) -> impl Responds
    where
        F: Function<Self, Output: Future<Output: IntoResponse> + Send + 'static> + Send + 'static;

    /// The same as `read_and_call`, but with a shortcut where there is nothing to read.
    fn respond<F>(handler: F, req: Request) -> impl Responds
    where
        F: Function<Self, Output: Future<Output: IntoResponse> + Send + 'static> + Send + 'static;
}

/// `M` keeps apart the implementations that the compiler could not.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be an argument of a handler",
    note = "`Axum<T, S>` takes a `T` that is one of axum's extractors for the state `S`, by default `()`"
)]
pub trait Argument<M>: Sized + Send + 'static {
    /// The value, or for a late argument the place where it will be.
    type Begun: Send;

    /// Set for one that is had only when the others have been read.
    const LATE: Option<fn(&mut Self::Begun) -> Late<'_>>;

    fn declare(needs: &mut Needs);

    fn begin(req: &mut Request) -> impl Future<Output = Result<Self::Begun, Response>> + Send;

    fn end(begun: Self::Begun) -> Self;

    /// Runs a handler that has no other argument.
    #[inline]
    fn respond_alone<F>(handler: F, req: Request) -> impl Responds
    where
        F: Function<(Self,), Output: Future<Output: IntoResponse> + Send + 'static>,
        F: Send + 'static,
        M: 'static,
    {
        <(Self,) as Arguments<(M,)>>::read_and_call(handler, req)
    }
}

impl<T: Extract<AsResponse>> Argument<()> for T {
    type Begun = T;

    const LATE: Option<fn(&mut T) -> Late<'_>> = T::DEFERRED;

    fn declare(needs: &mut Needs) {
        T::list_needs(needs);
    }

    fn begin(req: &mut Request) -> impl Future<Output = Result<T, Response>> + Send {
        T::read_for_handler(req)
    }

    fn end(begun: T) -> T {
        begun
    }
}

impl Argument<()> for Request {
    type Begun = Self;

    const LATE: Option<fn(&mut Self) -> Late<'_>> = Some(|it| Late::Request(it));

    fn declare(needs: &mut Needs) {
        needs.moved.push("Request");
    }

    async fn begin(_: &mut Request) -> Result<Self, Response> {
        Ok(Self::default())
    }

    fn end(begun: Self) -> Self {
        begun
    }

    /// Passes the request straight in. Reading it as one argument among others costs 18% more instructions.
    #[inline]
    fn respond_alone<F>(handler: F, req: Request) -> impl Responds
    where
        F: Function<(Self,), Output: Future<Output: IntoResponse> + Send + 'static>,
        F: Send + 'static,
    {
        Responding::<_, Infallible>::new(handler.apply((req,)))
    }
}

macro_rules! arities {
    () => {
        arity!();
    };
    ($first:tt $($rest:tt)*) => {
        arity!($first $($rest)*);
        arities!($($rest)*);
    };
}

/// Chooses how a handler is run. With no argument or a lone `Request`, it needs no future around its own.
macro_rules! respond {
    ($handler:ident, $req:ident,) => {
        Responding::<_, Infallible>::new($handler.apply(()))
    };
    ($handler:ident, $req:ident, $only:ident) => {
        $only::respond_alone($handler, $req)
    };
    ($handler:ident, $req:ident, $($type:ident)*) => {
        Self::read_and_call($handler, $req)
    };
}

macro_rules! arity {
    ($(($name:ident $type:ident $marker:ident))*) => {
        impl<F: FnOnce($($type),*) -> R, R, $($type),*> Function<($($type,)*)> for F {
            type Output = R;

            fn apply(self, ($($name,)*): ($($type,)*)) -> R {
                self($($name),*)
            }
        }

        #[allow(unused_mut, unused_variables, reason = "there may be no argument")]
        impl<$($type: Argument<$marker>, $marker: 'static),*> Arguments<($($marker,)*)> for ($($type,)*) {
            const DECLARATIONS: &'static [Declaration] = &[$((type_name::<$type>, $type::declare)),*];

            #[inline]
            fn respond<F>(handler: F, req: Request) -> impl Responds
            where
                F: Function<Self, Output: Future<Output: IntoResponse> + Send + 'static> + Send + 'static,
            {
                respond!(handler, req, $($type)*)
            }

            fn read_and_call<F>(handler: F, mut req: Request) -> impl Responds
            where
                F: Function<Self, Output: Future<Output: IntoResponse> + Send + 'static> + Send + 'static,
            {
                async move {
                    let req = &mut req;
                    $(let mut $name = match $type::begin(req).await {
                        Ok(begun) => begun,
                        Err(refusal) => return Ok(refusal),
                    };)*
                    if const { false $(|| $type::LATE.is_some())* } {
                        let all = &mut [$($type::LATE.map(|late| late(&mut $name))),*];
                        if let Err(refusal) = late::fill(req, all).await {
                            return Ok(refusal);
                        }
                    }
                    Ok(handler.apply(($($type::end($name),)*)).await.into_response())
                }
            }
        }
    };
}

arities! {
    (a A MA) (b B MB) (c C MC) (d D MD) (e E ME) (g G MG)
    (h H MH) (i I MI) (j J MJ) (k K MK) (l L ML) (n N MN)
}
