//! `described`, the wrapper that stores a description of a handler's signature in the handler's route.

use std::marker::PhantomData;

use super::arguments::{Argument, doc_of};
use super::{DescribeResponse, Doc};
use crate::extract::arguments::{self, Function, HandlerFuture, Sealed};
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
pub fn described<H, A, M>(handler: H) -> impl Handler
where
    H: Handler<(A, M)> + Function<A>,
    H::Output: Future<Output: DescribeResponse>,
    A: Argument + 'static,
    M: 'static,
{
    Described(handler, PhantomData::<fn(A, M)>)
}

/// The handler that [`described`] returns.
struct Described<H, A, M>(H, PhantomData<fn(A, M)>);

impl<H: Clone, A, M> Clone for Described<H, A, M> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}

impl<H, A, M> Handler for Described<H, A, M>
where
    H: Handler<(A, M)> + Function<A>,
    H::Output: Future<Output: DescribeResponse>,
    A: Argument + 'static,
    M: 'static,
{
    const SIGNATURE: arguments::Signature = arguments::Signature {
        add_hooks: |hooks| {
            hooks.insert(DescribeSignature(|| {
                doc_of::<A>().and(<H::Output as Future>::Output::describe())
            }));
        },
        ..H::SIGNATURE
    };

    #[inline]
    fn respond(self, req: Request, _: Sealed) -> impl HandlerFuture {
        self.0.respond(req, Sealed)
    }
}

/// Describes a handler's signature. It is stored among the route's hooks, and runs only when a document is made.
pub(super) struct DescribeSignature(pub(super) fn() -> Doc);
