//! Making URLs from a route's name and values.

mod fill;
mod pairs;
mod query;
mod shared;
mod url;

pub(super) use fill::IN_LITERAL;
pub(crate) use fill::fill_path;
pub(crate) use pairs::UrlPairs;
pub use pairs::UrlParams;
pub(crate) use url::NamedRoute;
pub use url::UrlError;
