//! Generates the URL of a named route from values for its parameters. Begin with `Table::url` in `url.rs`.

mod fill;
mod pairs;
mod query;
mod shared_params;
mod url;

pub(super) use fill::ESCAPED_IN_LITERAL;
pub(crate) use fill::fill_path;
pub(crate) use pairs::UrlPairs;
pub use pairs::UrlParams;
pub use url::UrlError;
