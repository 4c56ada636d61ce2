//! Describing routes: what was declared about each, and the listings.

mod data;
mod info;
mod listing;
mod need;
mod template;

pub(crate) use data::{DataList, DataType, arc_advice};
pub use info::RouteInfo;
pub(crate) use info::{
    EndpointDetails, EndpointKind, EndpointTarget, FormatterKind, RouterSummary, short_type_name,
};
pub use listing::Routes;
pub(crate) use listing::TreeDisplay;
pub(crate) use need::{DeclaredParam, Need, NeedOrigin, Requirement};
pub use template::ParamInfo;
