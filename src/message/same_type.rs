//! Lets generic code skip a conversion when a value already has the type that is wanted.

/// Returns the identity function if `From` and `To` are the same type, and otherwise `None`. The
/// downcast is applied to a function pointer and not to the value, so the compiler resolves it at
/// compile time and the value is not copied.
#[inline(always)]
pub(crate) fn same_type<From: 'static, To: 'static>() -> Option<fn(From) -> To> {
    let identity: fn(To) -> To = std::convert::identity;
    (&identity as &dyn std::any::Any).downcast_ref().copied()
}
