//! The integration tests: one binary, with a folder for each topic of the manual.

mod axum;
mod conditions;
mod errors;
mod files;
mod forms;
mod fuzzed;
mod guards;
mod handlers;
mod manual;
mod middleware;
mod openapi;
mod production;
mod proxy;
mod routing;
mod serving;
mod support;
mod uploads;
mod urls;
