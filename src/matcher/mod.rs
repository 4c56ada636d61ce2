//! Matches request paths against route patterns, and request headers against conditions.
//!
//! This module imports nothing from the rest of the crate or from tower. Read `pattern/mod.rs` first, to see how a
//! pattern is represented. Then read `trie/walk.rs`, which finds the patterns that match a path.

pub(crate) mod condition;
pub(crate) mod path;
pub(crate) mod pattern;
pub(crate) mod trie;
