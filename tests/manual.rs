//! Runs the examples in the README and in `docs/` as doctests.

#[doc = include_str!("../docs/handlers.md")]
mod handlers {}
#[doc = include_str!("../docs/middleware.md")]
mod middleware {}
#[doc = include_str!("../docs/migrating.md")]
mod migrating {}
#[doc = include_str!("../docs/production.md")]
mod production {}
#[doc = include_str!("../docs/routing.md")]
mod routing {}
#[doc = include_str!("../docs/serving.md")]
mod serving {}
