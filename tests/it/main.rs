//! One binary, with a module for each behaviour.

mod allocations;
mod answers;
mod build_errors;
mod cases;
mod fuzzed;
mod groups;
mod guards;
mod handlers;
mod layers;
mod limits;
mod patterns;
mod properties;
mod readiness;
mod serve;
mod support;
