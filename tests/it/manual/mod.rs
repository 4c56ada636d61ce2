//! The manual's links. The package in `tests/ecosystem` runs its examples.

mod links;
