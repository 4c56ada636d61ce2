//! Conditions on a request's headers and query: declaring them, and checking them against a request.
//!
//! This module imports only from `path::query`. Read `when.rs` first, and then `check.rs`.
//!
//! To add a kind of condition, add a variant to the enums `ConditionKind` and `Condition`. No `match` on these enums
//! has a catch-all arm, so the compiler then reports each place that must handle the new variant.

mod accept;
mod check;
mod head;
mod info;
pub(crate) mod media;
mod set;
mod vary;
mod when;

pub(crate) use accept::accept_header_lists_exact_type;
pub(crate) use check::{
    ConditionChecker, ConditionRank, FailedCondition, PreflightHeaderCheck, SavedRequestHead,
};
pub use head::RequestHead;
pub use info::Condition;
pub(crate) use set::Conditions;
pub(crate) use vary::Vary;
pub(crate) use when::ConditionTest;
pub use when::When;
