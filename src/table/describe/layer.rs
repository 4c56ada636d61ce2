//! Describes one layer of an endpoint: its label, and what it takes and provides.

use std::any::TypeId;
use std::fmt;
use std::sync::Arc;

use super::{DataList, DataType, Need};

/// The facts about a layer that the listing shows and that `Router::new` checks.
#[derive(Clone, Default)]
pub(crate) struct LayerInfo {
    /// The text that identifies the layer in listings. It is the name given to `layer_named`, or else the name of the
    /// layer's function or type.
    pub(crate) label: Arc<str>,
    pub(crate) is_named: bool,
    /// `true` for a layer that was added with `layer_each`. Such a layer runs only for requests that match a route.
    pub(crate) is_per_route: bool,
    /// The types that the layer takes and provides. `None` for a plain tower layer, which does not declare them.
    pub(crate) signature: Option<Arc<LayerSignature>>,
}

/// Describes a layer from `provide`, `around` or `provided_by`: the arguments that its function takes, and the type of
/// the value that it gives to handlers as `Provided<T>`.
#[derive(Default)]
pub struct LayerSignature {
    /// The call that made the layer, such as `provide(login)`.
    pub(crate) call_text: String,
    pub(crate) provides: Option<DataType>,
    pub(crate) needs: Vec<Need>,
    /// The types that the layer takes or provides, for `RouteInfo::takes`.
    pub(crate) taken_or_provided_types: Vec<TypeId>,
    /// Values that this crate attaches to the layer for its own use, such as its OpenAPI description.
    pub(crate) internal_data: DataList,
}

impl LayerInfo {
    pub(crate) fn provides(&self, wanted: DataType) -> bool {
        let provided = self.signature.as_ref().and_then(|signature| signature.provides);
        provided.is_some_and(|provided| provided.is(wanted))
    }
}

/// Prints the layer's label. If the layer has a name and was also made by a call such as `provide`, both are printed,
/// as in `auth: provide(login)`.
impl fmt::Display for LayerInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.signature.as_ref().filter(|_| self.is_named) {
            Some(signature) => write!(f, "{}: {}", self.label, signature.call_text),
            None => f.write_str(&self.label),
        }
    }
}
