//! Queries and forms.

mod client_libraries;
mod escapes;
mod field_types;
mod flatten;
mod generated_types;
mod hostile_input;
mod queries_and_forms;
