//! Lets generic code skip a conversion when a value already has the type that is wanted.

/// The identity function if `From` is `To`. Casting the function, not the value, leaves nothing
/// to do at run time.
#[inline(always)]
pub(crate) fn same_type<From: 'static, To: 'static>() -> Option<fn(From) -> To> {
    let identity: fn(To) -> To = std::convert::identity;
    (&identity as &dyn std::any::Any).downcast_ref().copied()
}
