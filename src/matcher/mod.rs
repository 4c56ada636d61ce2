//! Paths, patterns, conditions, and the trie that finds the patterns which match a path.
//!
//! This module uses no other module of the crate, and knows nothing of tower. Read `pattern/mod.rs` first, to see how a
//! pattern is represented, and then `trie/walk.rs`.

pub(crate) mod condition;
pub(crate) mod path;
pub(crate) mod pattern;
pub(crate) mod trie;
