//! Turns the errors of the crate `validator` into a 422, for the argument `Valid`.
//!
//! Begin with `report.rs`, which walks validator's tree of errors. It gets each field's name from `names.rs` and each
//! rule's message from `messages.rs`.

mod messages;
mod names;
mod report;

pub(super) use names::ClientFieldNames;
pub(super) use report::{panic_to_rejection, to_rejection};
