//! Patterns, groups, the router's own responses, and the errors of `Router::new`.

mod against_model;
mod allocations;
mod automatic_responses;
#[cfg(feature = "full")]
mod build_error_advice;
mod build_errors;
#[cfg(feature = "full")]
mod constraint_rank;
#[cfg(feature = "full")]
mod constraints;
#[cfg(feature = "full")]
mod escaped_slashes;
mod explain;
mod groups;
mod impossible_routes;
mod json_cases;
mod large_inputs;
mod listing;
mod long_paths;
mod mounted_routers;
mod patterns;
#[cfg(feature = "full")]
mod route_labels;
#[cfg(feature = "full")]
mod routed_twice;
