//! Defines `described`, which wraps a handler or a middleware function so that its signature appears in the OpenAPI
//! document.

use std::convert::Infallible;
use std::marker::PhantomData;

use super::arguments::{Argument, doc_of};
use super::draft::ArgumentOptionality;
use super::{DescribeResponse, Doc};
use crate::extract::arguments::{self, Function, HandlerFuture, Sealed};
use crate::middleware::function::MiddlewareFn;
use crate::table::DataList;
use crate::{Handler, Request};

/// Wraps a handler so that the OpenAPI document lists what the handler reads and returns. The route's parameters and
/// request body are derived from the handler's argument types. Its responses are derived from the return type.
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
/// You can also wrap a function that you pass to [`provide`](crate::middleware::provide) or
/// [`around`](crate::middleware::around). The function's arguments and its `Err` type are then added to the description
/// of each route that the layer runs for:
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

/// The wrapper that [`described`] returns. `Role` says whether `function` is used as a handler or as middleware, and
/// the compiler infers it.
pub struct Described<F, Role> {
    function: F,
    /// Describes the wrapped function's arguments and result.
    ///
    /// Storing a function pointer lets the trait bounds be on `described` instead of on the `Handler` implementation.
    /// That gives better compiler errors: the error names the argument that cannot be described, instead of saying only
    /// that `Described` is not a `Handler`.
    describe: fn() -> Doc,
    role: PhantomData<fn(Role)>,
}

/// The `Role` of a `Described` function that is used as a route's handler, with the arguments `Args`.
pub struct AsHandler<Args>(PhantomData<Args>);

/// The `Role` of a `Described` function that is passed to `provide` or `around`.
pub struct AsMiddleware;

/// Describes the responses of a function that returns an `R`. There are two implementations. `AsHandler` describes the
/// whole return type of a handler. `AsMiddleware` describes only the `Err` type of a middleware function.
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

/// For middleware, only the `Err` type is described. The `Ok` value adds no response: `provide` passes it to the
/// handler, and for `around` it is the handler's response.
impl<T, E: DescribeResponse> DescribeResult<Result<T, E>> for AsMiddleware {
    fn responses() -> Doc {
        // Apply the error type's description in the same way as a required argument's. Security requirements from an
        // argument can only add to the existing ones. So a `Doc::optional_security` in this description cannot make a
        // scheme optional if an outer layer requires it.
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
