//! The manual's links, and the examples that users paste.

mod links;
mod pasted;
