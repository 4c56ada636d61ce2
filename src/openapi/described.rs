//! `described`, the wrapper that stores a description of a function's signature in its route or its layer.

use std::convert::Infallible;
use std::marker::PhantomData;

use super::arguments::{Argument, doc_of};
use super::draft::ArgumentOptionality;
use super::{DescribeResponse, Doc};
use crate::extract::arguments::{self, Function, HandlerFuture, Sealed};
use crate::middleware::function::MiddlewareFn;
use crate::table::DataList;
use crate::{Handler, Request};

/// Wraps a handler so that its arguments and its result describe its route in the OpenAPI document.
///
/// The handler runs as it would without the wrapper, and `Router::new` still checks its arguments.
///
/// ```
/// use tower_trie::openapi::described;
/// use tower_trie::typed::Path;
/// use tower_trie::{Group, Json, Resource};
///
/// async fn show(Path(id): Path<u64>) -> Json<u64> {
///     Json(id)
/// }
///
/// let app = Group::new()
///     .get("/users/{id}", described(show))
///     .resource(Resource::new("photos", "id").show(described(show)));
/// ```
///
/// Around the function for [`provide`](crate::middleware::provide) or [`around`](crate::middleware::around), it adds
/// the function's arguments and its `Err` type to each route that the layer covers:
///
/// ```
/// use tower_trie::middleware::provide;
/// use tower_trie::openapi::{Info, described};
/// use tower_trie::typed::Query;
/// use tower_trie::{Group, Rejection, Router};
///
/// #[derive(Clone, serde::Deserialize, schemars::JsonSchema)]
/// struct Language {
///     lang: String,
/// }
///
/// async fn language(Query(language): Query<Language>) -> Result<Language, Rejection> {
///     Ok(language)
/// }
///
/// let app = Group::new().layer(provide(described(language))).get("/help", described(async || "help"));
/// let document = Router::new(app)?.openapi(Info::new("Help", "1.0"));
/// assert_eq!(document["paths"]["/help"]["get"]["parameters"][0]["name"], "lang");
/// # Ok::<(), tower_trie::BuildError>(())
/// ```
pub fn described<F, Args, Role>(function: F) -> Described<F, Role>
where
    F: Function<Args, Output: Future>,
    Args: Argument,
    Role: DescribeResult<<F::Output as Future>::Output>,
{
    let describe = describe::<Args, <F::Output as Future>::Output, Role>;
    Described { function, describe, role: PhantomData }
}

/// The function that [`described`] returns. The compiler infers `Role` from where it is used.
pub struct Described<F, Role> {
    function: F,
    /// Describes the wrapped function's arguments and result.
    ///
    /// It is stored as a pointer so that the trait bounds are on `described` and not on the `Handler` implementation.
    /// If an argument cannot be described, the compiler then names that argument. Otherwise it would say only that
    /// `Described` is not a `Handler`.
    describe: fn() -> Doc,
    role: PhantomData<fn(Role)>,
}

/// The `Role` of a `Described` function that is used as a route's handler, with the arguments `Args`.
pub struct AsHandler<Args>(PhantomData<Args>);

/// The `Role` of a `Described` function that is passed to `provide` or `around`.
pub struct AsMiddleware;

/// Describes the responses of a function that returns an `R`. It is implemented by `AsHandler` and `AsMiddleware`,
/// because a handler's result and a middleware's result mean different things.
#[diagnostic::on_unimplemented(
    message = "`described` middleware must return a `Result`, not `{R}`"
)]
pub trait DescribeResult<R> {
    fn responses() -> Doc;
}

impl<R: DescribeResponse, Args> DescribeResult<R> for AsHandler<Args> {
    fn responses() -> Doc {
        R::describe()
    }
}

/// For middleware, only the `Err` type is described. The `Ok` value is either passed on to the handler or is the
/// handler's own response.
impl<T, E: DescribeResponse> DescribeResult<Result<T, E>> for AsMiddleware {
    fn responses() -> Doc {
        // Add the error's description as if it were an argument's. That keeps a `Doc::optional_security` in it from
        // relaxing a security scheme that an outer layer requires.
        Result::<Infallible, E>::describe().into_argument_doc(ArgumentOptionality::Required, true)
    }
}

fn describe<Args: Argument, R, Role: DescribeResult<R>>() -> Doc {
    doc_of::<Args>().and(Role::responses())
}

impl<F: Clone, Role> Clone for Described<F, Role> {
    fn clone(&self) -> Self {
        Self { function: self.function.clone(), ..*self }
    }
}

impl<H: Handler<Args>, Args: 'static> Handler for Described<H, AsHandler<Args>> {
    const SIGNATURE: arguments::Signature = H::SIGNATURE;

    fn internal_data(&self, _: Sealed) -> Option<DataList> {
        Some(DataList::of(DescribeSignature(self.describe)))
    }

    #[inline]
    fn respond(self, req: Request, _: Sealed) -> impl HandlerFuture {
        self.function.respond(req, Sealed)
    }
}

impl<F, Args> MiddlewareFn<Args, AsMiddleware> for Described<F, AsMiddleware>
where
    F: MiddlewareFn<Args, ()>,
    AsMiddleware: DescribeResult<<F::Future as Future>::Output>,
    Args: Argument,
{
    type Future = F::Future;

    fn run(self, arguments: Args) -> F::Future {
        self.function.run(arguments)
    }

    fn name() -> &'static str {
        F::name()
    }

    fn internal_data() -> DataList {
        DataList::of(DescribeSignature(
            describe::<Args, <F::Future as Future>::Output, AsMiddleware>,
        ))
    }
}

/// A function that describes the arguments and the result of a `described` handler or middleware. It is stored with the
/// route or the layer, and is called only when an OpenAPI document is made.
pub(super) struct DescribeSignature(pub(super) fn() -> Doc);
