//! The router, in the three stages of a route's life. `declare` collects groups and routes as plain data, `compile`
//! turns them into a table and stacks of layers, and `dispatch` sends each request through those.
//!
//! This module may use every other module of the core. Begin with `declare/group.rs` to follow a route, or with
//! `dispatch/engine.rs` to follow a request.

pub(crate) mod compile;
pub(crate) mod declare;
pub(crate) mod dispatch;
