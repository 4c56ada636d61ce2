//! Describing routes: what was declared about each, and the listings.

mod data;
mod info;
mod listing;
mod template;

pub(crate) use data::Data;
pub use info::RouteInfo;
pub(crate) use info::{Details, Kind, short_type_name};
pub use listing::Routes;
pub(crate) use listing::Tree;
pub use template::ParamInfo;
