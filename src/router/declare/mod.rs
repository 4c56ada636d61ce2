//! Groups, routes and resources: plain data until a router is built from them.

mod group;
mod handler;
mod layer;
mod resource;
mod route;

use std::panic::Location;
use std::sync::Arc;

pub use group::Group;
pub(crate) use handler::{LeafService, TakesInput};
pub use layer::HttpLayer;
pub(crate) use layer::{ErasedLayer, LayerFactory};
pub use resource::{Action, Resource};
pub use route::Route;
pub(crate) use route::{Destination, Methods, RouteTarget};

pub use crate::extract::arguments::Handler;
use crate::extract::arguments::Signature;
use crate::matcher::condition::{ConditionTest, When};
use crate::table::{DataList, Need, short_type_name};

/// A value and the line that declared it.
#[derive(Clone)]
pub(crate) struct Located<T> {
    pub(crate) value: T,
    pub(crate) location: &'static Location<'static>,
}

impl<T> Located<T> {
    #[track_caller]
    pub(crate) fn here(value: T) -> Self {
        Self { value, location: Location::caller() }
    }
}

/// What a group and a route both have.
#[derive(Clone, Default)]
pub(crate) struct SharedSettings {
    pub(crate) name: Option<Located<String>>,
    pub(crate) layers: Vec<ErasedLayer>,
    pub(crate) without: Vec<Located<String>>,
    pub(crate) data: DataList,
    pub(crate) conditions: Vec<Located<Arc<ConditionTest>>>,
    /// The crate's own values, which no listing or request shows.
    pub(crate) hooks: DataList,
    /// No builder call panics, so mistakes wait here for the build.
    pub(crate) mistakes: Vec<Located<String>>,
}

impl SharedSettings {
    /// Returns the needs of a handler's arguments, and records any mistake among them.
    #[track_caller]
    fn needs_of(&mut self, handler: &Signature) -> Vec<Need> {
        let needs = handler.needs();
        for (index, name) in needs.moved.iter().enumerate() {
            if needs.moved[..index].contains(name) {
                let mistake = format!("its handler takes the `{name}` twice; keep one");
                self.mistakes.push(Located::here(mistake));
            }
        }
        needs.list
    }

    #[track_caller]
    fn set_name(&mut self, name: String) {
        set_once(&mut self.name, name, "name", &mut self.mistakes);
    }

    #[track_caller]
    fn add_condition(&mut self, condition: When) {
        match condition.0 {
            Ok(test) => self.conditions.push(Located::here(test)),
            Err(mistake) => self.mistakes.push(Located::here(mistake)),
        }
    }

    #[track_caller]
    fn add_data<T: Send + Sync + 'static>(&mut self, value: T) {
        if !self.data.insert(value) {
            let name = short_type_name(std::any::type_name::<T>());
            let mistake = format!(
                "it has `data` of type `{name}` already; keep one, or wrap one in a newtype"
            );
            self.mistakes.push(Located::here(mistake));
        }
    }
}

/// A second value is a mistake: letting it win would make the order of declarations matter.
#[track_caller]
fn set_once<T>(
    slot: &mut Option<Located<T>>,
    value: T,
    what: &str,
    mistakes: &mut Vec<Located<String>>,
) {
    match slot {
        Some(first) => {
            let mistake = format!("`{what}` was called already at {}; keep one", first.location);
            mistakes.push(Located::here(mistake));
        }
        None => *slot = Some(Located::here(value)),
    }
}
