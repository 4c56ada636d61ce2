//! The argument `Valid`: its 422, the names of the fields in it, and its part of the OpenAPI document.

mod document;
mod field_names;
mod responses;
