//! Matching: paths, patterns, conditions, and the trie that finds the patterns which fit a path.
//!
//! This module uses no other module of the crate, and knows nothing of tower. Begin with `pattern/mod.rs` for what a
//! pattern is, and then read `trie/walk.rs`.

pub(crate) mod condition;
pub(crate) mod path;
pub(crate) mod pattern;
pub(crate) mod trie;
