//! What a group or a route inherits from the groups around it.

use std::rc::Rc;
use std::sync::Arc;

use super::BuildProblems;
use super::fallback::FallbackScope;
use crate::matcher::condition::{ConditionTest, Conditions};
use crate::matcher::pattern::{Constraints, Pattern};
use crate::router::declare::{ErasedLayer, Located, SharedSettings};
use crate::table::{DataList, NO_HOST, suggest};

#[derive(Clone)]
pub(super) struct HostScope {
    pub(super) written: Arc<str>,
    pub(super) pattern: Arc<Pattern>,
    pub(super) root: u32,
}

pub(super) type Layers = Rc<[(u32, ErasedLayer)]>;

#[derive(Clone, Default)]
pub(super) struct Scope {
    pub(super) group: u32,
    /// The prefixes so far, as written.
    pub(super) prefix: Rc<str>,
    /// The same with a stand-in for any faulty prefix, so that its routes are still checked.
    pub(super) sound_prefix: Rc<str>,
    /// A prefix or the host could not be parsed.
    pub(super) has_fault: bool,
    pub(super) host: Option<HostScope>,
    pub(super) name: Rc<str>,
    pub(super) conditions: Conditions,
    pub(super) data: DataList,
    pub(super) hooks: DataList,
    /// The layers that apply, outermost first, each with its number.
    pub(super) layers: Layers,
    pub(super) labels: Arc<[Arc<str>]>,
    /// The leaves for a 404 and for a 405.
    pub(super) not_found: u32,
    pub(super) refusal: u32,
    pub(super) fallback: Option<FallbackScope>,
    /// The number of segments in the prefix of the nearest group with `format_errors`.
    pub(super) format_depth: Option<usize>,
}

impl Scope {
    /// Takes in what a group or route declares, and returns its mistakes. Its layers are numbered
    /// from `first_layer`.
    pub(super) fn extend(
        &mut self,
        common: &SharedSettings,
        first_layer: u32,
    ) -> Vec<Located<String>> {
        let mut mistakes = common.mistakes.clone();
        if let Some(name) = &common.name {
            self.name = format!("{}{}", self.name, name.value).into();
        }
        self.data = self.data.overridden_by(&common.data);
        if let Some(fallback) = self.fallback.as_mut().filter(|_| !self.layers.is_empty()) {
            fallback.has_inner_data |= !common.data.types().all(super::markers::is_marker);
        }
        mistakes.extend(common.conditions.iter().filter_map(|it| self.add_condition(it).err()));
        self.hooks = self.hooks.overridden_by(&common.hooks);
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
        let is_dropped = |it: &ErasedLayer| {
            it.is_named && common.without.iter().any(|name| name.value == *it.label)
        };
        let kept = self.layers.iter().filter(|it| !is_dropped(&it.1)).cloned();
        self.set_layers(kept.chain((first_layer..).zip(common.layers.iter().cloned())).collect());
        mistakes
    }

    fn add_condition(&mut self, test: &Located<Arc<ConditionTest>>) -> Result<(), Located<String>> {
        let (location, types_before) = (test.location, self.conditions.accepted_types().count());
        self.conditions.add(&test.value).map_err(|value| Located { value, location })?;
        if self.conditions.accepted_types().count() > types_before.max(1) {
            let value = format!(
                "with `{}`, a client must accept all those types; to offer a choice, declare a route for each, \
                 and to require them all, read `Accept` in a `When::custom`",
                self.conditions
            );
            return Err(Located { value, location });
        }
        Ok(())
    }

    pub(super) fn enter_host(
        &mut self,
        host: Located<String>,
        root_of: impl FnOnce(&Arc<str>, Option<&Pattern>) -> u32,
        constraints: &mut Constraints,
        problems: &mut BuildProblems,
    ) {
        let written = Arc::<str>::from(host.value);
        let parsed = match &self.host {
            Some(outer) => Err(format!(
                "it is inside the host `{}`; declare the two side by side",
                outer.written
            )),
            None => Pattern::parse_host(&written, constraints),
        };
        let pattern = parsed
            .map_err(|it| problems.add(format_args!("the host {written}"), host.location, it))
            .ok();
        self.has_fault |= pattern.is_none();
        let root = root_of(&written, pattern.as_ref());
        self.host =
            Some(HostScope { written, pattern: Arc::new(pattern.unwrap_or_default()), root });
    }

    /// Returns the whole prefix.
    pub(super) fn enter_prefix(
        &mut self,
        prefix: &Located<String>,
        constraints: &mut Constraints,
        problems: &mut BuildProblems,
    ) -> Pattern {
        let own = if prefix.value == "/" { "" } else { &prefix.value };
        let parsed = self.parse_prefix(own, constraints);
        self.prefix = [&self.prefix, own].concat().into();
        self.sound_prefix = [&self.sound_prefix, own].concat().into();
        parsed.unwrap_or_else(|advice| {
            problems.add(format_args!("the group {}", self.place()), prefix.location, advice);
            self.has_fault = true;
            self.sound_prefix = format!("/%00{}", self.group).into();
            Pattern::parse(&self.sound_prefix, constraints).unwrap_or_default()
        })
    }

    pub(super) fn parse_prefix(
        &self,
        own: &str,
        constraints: &mut Constraints,
    ) -> Result<Pattern, String> {
        if own.ends_with('/') {
            return Err(format!(
                "a prefix has no trailing slash; write `{}`",
                own.trim_end_matches('/')
            ));
        }
        let pattern = self.parse(own, constraints)?;
        if pattern.optionals > 0 {
            return Err("no part of a prefix is optional; remove the `?`".into());
        }
        Ok(pattern)
    }

    /// Parses the prefix followed by `own`.
    pub(super) fn parse(
        &self,
        own: &str,
        constraints: &mut Constraints,
    ) -> Result<Pattern, String> {
        // On its own if it lacks its slash, so that it is refused and not glued to the prefix.
        let prefix = if own.is_empty() || own.starts_with('/') { &self.sound_prefix } else { "" };
        let pattern = match prefix {
            "" => Pattern::parse(own, constraints)?,
            _ => Pattern::parse(&[prefix, own].concat(), constraints)?,
        };
        self.host.as_ref().map_or(Ok(()), |host| pattern.check_names_with_host(&host.pattern))?;
        Ok(pattern)
    }

    fn set_layers(&mut self, layers: Layers) {
        self.labels = layers.iter().map(|it| it.1.label.clone()).collect();
        self.layers = layers;
    }

    pub(super) fn host_root(&self) -> u32 {
        self.host.as_ref().map_or(NO_HOST, |host| host.root)
    }

    pub(super) fn host_params(&self) -> &[Box<str>] {
        self.host.as_ref().map_or(&[], |host| &host.pattern.names)
    }

    /// The host and the prefix, for a message.
    pub(super) fn place(&self) -> String {
        let host = self.host.as_ref().map_or("", |host| &host.written);
        format!("{host}{}", if self.prefix.is_empty() { "/" } else { &self.prefix })
    }
}
