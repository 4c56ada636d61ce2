//! Describes what was declared for each route, mount and fallback, and produces listings of all routes. Start reading
//! at `RouteInfo` in `info.rs`.

mod data;
mod info;
mod layer;
mod listing;
mod need;
mod template;

pub(crate) use data::{DataList, DataType, arc_mismatch_advice, short_type_name};
pub use info::RouteInfo;
pub(crate) use info::{EndpointDetails, EndpointKind, EndpointTarget, RouterSummary};
pub(crate) use layer::{LayerInfo, LayerSignature};
pub use listing::Routes;
pub(crate) use listing::TreeDisplay;
pub(crate) use need::{DeclaredParam, Need, NeedOrigin, Requirement};
pub use template::ParamInfo;
