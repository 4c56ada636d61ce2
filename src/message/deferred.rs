//! Request checks that a layer postpones until a mounted router has matched the request, because the result depends on
//! the matched route.
//!
//! For example, `defaults()` cannot reject a large `Content-Length` in front of a mounted router, because a route of
//! that router might have a higher `BodyLimit`. So `defaults()` stores the check in a request extension, and the
//! mounted router runs it. This works even if other services wrap the mounted router.

use std::sync::Arc;

use super::{Rejection, Request};

type DeferredCheck = Arc<dyn Fn(&mut Request) -> Result<(), Rejection> + Send + Sync>;

/// A request extension with the checks that the next router runs, once it has matched the request.
#[derive(Clone, Default)]
pub(crate) struct DeferredChecks(Vec<DeferredCheck>);

impl DeferredChecks {
    /// Stores `check` in the request, for the next router to run after it has matched a route. If that route leads to
    /// yet another router, the check can call `add` again to postpone itself further.
    pub(crate) fn add(
        request: &mut Request,
        check: impl Fn(&mut Request) -> Result<(), Rejection> + Send + Sync + 'static,
    ) {
        let Self(checks) = request.extensions_mut().get_or_insert_default();
        checks.push(Arc::new(check));
    }

    /// Removes the request's checks, and runs them until one rejects the request.
    #[inline]
    pub(crate) fn run(request: &mut Request) -> Result<(), Rejection> {
        let Some(Self(checks)) = request.extensions_mut().remove() else { return Ok(()) };
        checks.into_iter().try_for_each(|check| check(request))
    }
}
