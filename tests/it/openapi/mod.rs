//! The OpenAPI document.

mod against_server;
mod arguments;
mod client_limits;
mod clients;
mod conditions;
mod doc_warnings;
mod document;
mod growth;
mod patterns;
mod providers;
mod responses;
mod schemas;
mod several_queries;
