//! Runs the examples in the README and in `docs/` as doc tests.
#![cfg(doctest)]

#[doc = include_str!("../../README.md")]
mod readme {}

#[path = "../../src/manual/mod.rs"]
mod manual;
