//! What a group or a route inherits from the groups around it.

use std::rc::Rc;
use std::sync::Arc;

use crate::declare::{AnyLayer, Common, Located};
use crate::pattern::Pattern;
use crate::table::{Data, suggest};

#[derive(Clone)]
pub(super) struct HostScope {
    pub(super) written: Arc<str>,
    pub(super) pattern: Rc<Pattern>,
    pub(super) site: u32,
}

#[derive(Clone, Default)]
pub(super) struct Scope {
    pub(super) group: u32,
    /// The prefixes so far, as written.
    pub(super) prefix: Rc<str>,
    /// The same with a stand-in for any faulty prefix, so that its routes are still checked.
    pub(super) sound_prefix: Rc<str>,
    pub(super) host: Option<HostScope>,
    pub(super) name: Rc<str>,
    pub(super) data: Data,
    pub(super) hooks: Data,
    /// The layers that apply, outermost first, each with its number.
    pub(super) layers: Rc<[(u32, AnyLayer)]>,
    pub(super) labels: Arc<[Arc<str>]>,
    /// The leaves for a miss and for a 405.
    pub(super) miss: u32,
    pub(super) refusal: u32,
    pub(super) has_fallback: bool,
}

impl Scope {
    /// Takes in what a group or route declares, and returns its mistakes. Its layers are numbered
    /// from `first_layer`.
    pub(super) fn extend(&mut self, common: &Common, first_layer: u32) -> Vec<Located<String>> {
        let mut mistakes = common.mistakes.clone();
        if let Some(name) = &common.name {
            self.name = format!("{}{}", self.name, name.value).into();
        }
        self.data = self.data.overridden_by(&common.data);
        if common.layers.is_empty() && common.without.is_empty() {
            return mistakes;
        }

        let names = self.layers.iter().filter(|it| it.1.is_named).map(|it| &*it.1.label);
        for Located { value: name, location } in &common.without {
            if names.clone().all(|inherited| inherited != name) {
                let hint = suggest(name, names.clone());
                let value = format!(
                    "it inherits no layer named `{name}`{hint}; remove `without_layer`, or add the \
                     layer to an outer group with `layer_named`"
                );
                mistakes.push(Located { value, location });
            }
        }
        let is_dropped = |it: &AnyLayer| {
            it.is_named && common.without.iter().any(|name| name.value == *it.label)
        };
        let kept = self.layers.iter().filter(|it| !is_dropped(&it.1)).cloned();
        self.layers = kept.chain((first_layer..).zip(common.layers.iter().cloned())).collect();
        self.labels = self.layers.iter().map(|it| it.1.label.clone()).collect();
        mistakes
    }

    pub(super) fn describe_group(&self) -> String {
        let host = self.host.as_ref().map_or("", |host| &host.written);
        format!("the group {host}{}", if self.prefix.is_empty() { "/" } else { &self.prefix })
    }
}
