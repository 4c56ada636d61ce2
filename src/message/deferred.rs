//! Checks that a layer leaves to a router further in, because they depend on that router's route.

use super::{Rejection, Request};

type Check = fn(&mut Request) -> Result<(), Rejection>;

/// A request extension with the checks that the next router runs, once it has matched the request.
#[derive(Clone, Default)]
pub(crate) struct DeferredChecks(Vec<Check>);

impl DeferredChecks {
    /// Leaves `check` to the next router. A check may add itself again, for the router after that.
    #[cfg(any(feature = "defaults", feature = "shedder"))]
    pub(crate) fn add(request: &mut Request, check: Check) {
        request.extensions_mut().get_or_insert_default::<Self>().0.push(check);
    }

    #[inline]
    pub(crate) fn run(request: &mut Request) -> Result<(), Rejection> {
        let Some(Self(checks)) = request.extensions_mut().remove() else { return Ok(()) };
        checks.into_iter().try_for_each(|check| check(request))
    }
}
