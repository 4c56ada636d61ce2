//! Routes that are chosen by header, query, media type or host.

mod accept_order;
mod against_model;
mod gateway_api;
mod headers_and_queries;
mod hosts;
mod media_types;
mod vary;
