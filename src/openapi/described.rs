//! `described`, the wrapper that stores a description of a function's signature in its route or its layer.

use std::convert::Infallible;
use std::marker::PhantomData;

use super::arguments::{Argument, doc_of};
use super::draft::Optionality;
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
    /// This is stored so that the `Handler` implementation needs no bounds for it. The compiler then reports a type
    /// that cannot be described by name, where it would otherwise say only that this is no handler.
    describe: fn() -> Doc,
    role: PhantomData<fn(Role)>,
}

/// The role of a function that is a `Handler<Args>`.
pub struct AsHandler<Args>(PhantomData<Args>);

/// The role of a function for `provide` or `around`.
pub struct AsMiddleware;

/// Describes the responses of a function that has this role and returns an `R`.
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

/// The `Ok` of middleware is a provided value or the handler's response, so only the `Err` is described.
impl<T, E: DescribeResponse> DescribeResult<Result<T, E>> for AsMiddleware {
    fn responses() -> Doc {
        // Like an argument, the error cannot make optional a security scheme that an outer layer requires.
        Result::<Infallible, E>::describe().into_argument(Optionality::Required, true)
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

/// Describes a function's signature. It is stored in the internal data of a route or a layer, and runs only when a document
/// is made.
pub(super) struct DescribeSignature(pub(super) fn() -> Doc);
