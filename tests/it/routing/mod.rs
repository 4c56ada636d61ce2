//! Patterns, groups, the router's own responses, and the errors of `Router::new`.

mod against_model;
mod allocations;
mod automatic_responses;
mod build_error_advice;
mod build_errors;
mod constraint_rank;
mod constraints;
mod escaped_slashes;
mod groups;
mod impossible_routes;
mod json_cases;
mod large_inputs;
mod listing;
mod long_paths;
mod mounted_routers;
mod patterns;
mod route_labels;
mod routed_twice;
