//! Defines the traits for the functions that `provide` and `around` accept. Also defines `NextWith`, which an `around`
//! middleware uses to pass a value to handlers.

use std::any::type_name;
use std::marker::PhantomData;

use super::Next;
use crate::extract::arguments::{ErrorResponse, Extract, Function};
use crate::table::DataList;
use crate::{Request, Response};

/// Like [`Next`], but also passes a value of the type `T` to the handler. It is used by [`around`](super::around)
/// middleware, and the documentation of `around` has an example.
///
/// The middleware cannot call the handler without supplying a `T`. `Router::new` therefore knows that every handler
/// behind this middleware will receive a `T`.
#[derive(Clone, Debug)]
pub struct NextWith<T>(Next, PhantomData<fn(T)>);

impl<T: Clone + Send + Sync + 'static> NextWith<T> {
    /// Passes the request on with `value`, which handlers take as [`Provided<T>`](crate::typed::Provided).
    pub async fn run(self, mut request: Request, value: T) -> Response {
        request.extensions_mut().insert(value);
        self.0.run(request).await
    }
}

/// An async function whose arguments form the tuple `Args`. The trait is also implemented for such a function that is
/// wrapped in `openapi::described`.
///
/// The compiler would reject the implementations for those two cases as overlapping, so each uses a different marker
/// type `M`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a function that can be middleware",
    note = "pass an `async fn`, or an async closure whose arguments have their types written out",
    note = "inside `described`, it must return a `Result` whose error implements `DescribeResponse`"
)]
pub trait MiddlewareFn<Args, M>: Clone + Send + 'static {
    type Future: Future + Send + 'static;

    fn run(self, arguments: Args) -> Self::Future;

    /// Returns the function's type name, for the route listing.
    fn name() -> &'static str {
        type_name::<Self>()
    }

    /// Returns extra values to store in the layer's `LayerSignature`. `openapi::described` uses this to attach the
    /// middleware's OpenAPI description.
    fn internal_data() -> DataList {
        DataList::default()
    }
}

impl<F, Args> MiddlewareFn<Args, ()> for F
where
    F: Function<Args, Output: Future + Send + 'static> + Clone + Send + 'static,
{
    type Future = F::Output;

    fn run(self, arguments: Args) -> F::Output {
        self.apply(arguments)
    }
}

/// The last argument of a function that is passed to `around`. It is either `Next` or `NextWith<T>`.
#[diagnostic::on_unimplemented(message = "the last argument must be `Next` or `NextWith<T>`")]
pub trait NextArgument {
    /// The type of the value that the middleware passes to handlers: `T` for `NextWith<T>`, and `()` for `Next`.
    type Value: 'static;

    fn new(next: Next) -> Self;
}

impl NextArgument for Next {
    type Value = ();

    fn new(next: Next) -> Self {
        next
    }
}

impl<T: 'static> NextArgument for NextWith<T> {
    type Value = T;

    fn new(next: Next) -> Self {
        Self(next, PhantomData)
    }
}

/// The argument list, as a tuple, of a function that is passed to `around`.
#[diagnostic::on_unimplemented(
    message = "a function for `around` cannot take the arguments `{Self}`",
    note = "it takes up to 10 of a handler's arguments, then the `Request`, and last a `Next` or a `NextWith<T>`"
)]
pub trait AroundArguments: Send + 'static {
    /// The tuple of the arguments before the request.
    type Leading: Extract<ErrorResponse>;
    type Next: NextArgument;

    fn join(leading: Self::Leading, request: Request, next: Self::Next) -> Self;
}

/// Implements `AroundArguments` for a function that takes the given arguments before the request. The macro then calls
/// itself with one argument fewer, until none are left.
macro_rules! impl_around_arguments {
    ($($type:ident)*) => {
        impl<$($type: Extract<ErrorResponse>,)* N: NextArgument + Send + 'static> AroundArguments for ($($type,)* Request, N) {
            type Leading = ($($type,)*);
            type Next = N;

            #[allow(non_snake_case, reason = "each value is named after its type")]
            fn join(($($type,)*): Self::Leading, request: Request, next: N) -> Self {
                ($($type,)* request, next)
            }
        }

        impl_around_arguments!(@shorter $($type)*);
    };
    (@shorter) => {};
    (@shorter $first:ident $($rest:ident)*) => {
        impl_around_arguments!($($rest)*);
    };
}

impl_around_arguments!(A B C D E F G H I J);
