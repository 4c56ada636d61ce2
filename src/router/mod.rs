//! The router, in three stages. `declare` collects groups and routes as plain data. `compile` turns them into a routing
//! table, and wraps the handlers in their layers. `dispatch` looks up each request in the table, and sends it through
//! the layers to its handler.
//!
//! This module builds on `matcher`, `table`, `message`, `stack` and `extract`. Begin with `declare/group.rs` to follow
//! a route, or with `dispatch/engine.rs` to follow a request.

pub(crate) mod compile;
pub(crate) mod declare;
pub(crate) mod dispatch;
