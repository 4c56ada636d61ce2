//! Layers of this crate. Any layer of tower or tower-http works beside them, with no adapter.

mod after_send;
mod from_fn;
mod hooks;

pub use after_send::{Outcome, Sent, after_send};
pub use from_fn::{FromFn, FromFnLayer, Middleware, Next, from_fn};
pub use hooks::{after, before};
