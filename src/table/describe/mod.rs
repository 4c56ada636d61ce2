//! Describing routes: what was declared about each, and the listings.

mod data;
mod info;
mod listing;
mod need;
mod template;

pub(crate) use data::{Data, DataType, arc_advice};
pub use info::RouteInfo;
pub(crate) use info::{Callee, Details, Formatting, Kind, short_type_name};
pub use listing::Routes;
pub(crate) use listing::Tree;
pub(crate) use need::{Need, Offered, Origin, Want};
pub use template::ParamInfo;
