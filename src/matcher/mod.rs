//! Matches request paths against route patterns, and request headers against conditions.
//!
//! This module uses no other module of the crate, and knows nothing of tower. Read `pattern/mod.rs` first, to see how a
//! pattern is represented, and then `trie/walk.rs`, which finds the patterns that match a path.

pub(crate) mod condition;
pub(crate) mod path;
pub(crate) mod pattern;
pub(crate) mod trie;
