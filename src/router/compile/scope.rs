//! Tracks what a group or a route inherits from the groups around it: prefix, host, name, conditions, `data` and
//! layers.

use std::rc::Rc;
use std::sync::Arc;

use super::error::BuildProblems;
use crate::matcher::condition::{ConditionTest, Conditions};
use crate::matcher::pattern::{Constraints, Pattern};
use crate::router::declare::{ErasedLayer, Located, SharedSettings};
use crate::stack::FallbackService;
use crate::table::{DataList, DeclaredParam, LayerInfo, NO_HOST, Need, suggest};

/// The host that a group is restricted to.
#[derive(Clone)]
pub(super) struct HostScope {
    /// The host pattern as the user wrote it.
    pub(super) pattern_text: Arc<str>,
    pub(super) pattern: Arc<Pattern>,
    /// The index of this host's root node. The route tries have one root for each host.
    pub(super) trie_root: u32,
}

/// Layers, outermost first, each with the number that `StackPlan::number_layers` gave it.
pub(super) type NumberedLayers = Rc<[(u32, ErasedLayer)]>;

/// The fallback that handles a group's unmatched requests, with the layers that those requests pass. The fallback is
/// the group's own, or that of the nearest outer group which has one.
#[derive(Clone)]
pub(super) struct FallbackScope {
    /// The group that declared the fallback.
    pub(super) group_id: u32,
    pub(super) service_index: u32,
    pub(super) service: FallbackService,
    /// The `data` of the fallback's group.
    pub(super) data: DataList,
    /// The layers that a request passes on its way to the fallback: those of the fallback's group, and then those of
    /// each nested group down to the current one. `without_layer` on a nested group applies only to that group's
    /// routes, and removes none of these.
    pub(super) layers: NumberedLayers,
    /// The descriptions of the layers in `layers` that the user added. The router also inserts layers there to change
    /// which group's `data` is visible, and those have no description here.
    pub(super) layer_infos: Arc<[LayerInfo]>,
    /// `true` if a group or route inside the fallback's group has `data` of its own. A service such as `Files` is then
    /// not allowed to pass requests on to the fallback.
    ///
    /// For example, an authentication layer might admit a request because the `Files` mount has the `data` value
    /// `Public`. The fallback does not have that value, so the request must not reach it.
    pub(super) has_descendant_with_data: bool,
}

/// Everything that applies to a group or route: what the groups around it declare, and what it declares itself.
#[derive(Clone, Default)]
pub(super) struct Scope {
    /// The number of the innermost group.
    pub(super) group_id: u32,
    /// The prefixes of all the groups, concatenated as the user wrote them.
    pub(super) prefix: Rc<str>,
    /// Like `prefix`, but with a placeholder for a prefix that could not be parsed, so that the routes under that
    /// prefix can still be checked.
    pub(super) parsable_prefix: Rc<str>,
    /// Whether a prefix or the host could not be parsed.
    pub(super) has_invalid_pattern: bool,
    pub(super) host: Option<HostScope>,
    /// The name prefixes of all the groups, followed by the route's own name.
    pub(super) name: Rc<str>,
    pub(super) conditions: Conditions,
    pub(super) data: DataList,
    pub(super) internal_data: DataList,
    /// The layers that apply here, without those that `without_layer` skips.
    pub(super) layers: NumberedLayers,
    pub(super) layer_infos: Arc<[LayerInfo]>,
    /// The layers that `without_layer` has removed, for error messages.
    pub(super) skipped_layers: Rc<[LayerInfo]>,
    /// The `Provided<T>` arguments of the 405 handler that applies here. They are checked again for each nested group,
    /// because a nested group might use `without_layer` to skip the layer that provides the `T`.
    pub(super) not_allowed_handler_needs: Rc<[Need]>,
    /// The indexes, in the `StackPlan`, of the handlers that respond with a 404 and with a 405.
    pub(super) not_found_handler_index: u32,
    pub(super) not_allowed_handler_index: u32,
    pub(super) fallback: Option<FallbackScope>,
    /// The number of segments in the prefix of the nearest group with `format_errors`.
    pub(super) error_formatter_prefix_depth: Option<usize>,
}

impl Scope {
    /// Adds the `settings` of a group or route to this scope, and returns the mistakes in those settings. The new
    /// layers are numbered from `first_layer`.
    pub(super) fn apply_settings(
        &mut self,
        settings: &SharedSettings,
        first_layer: u32,
    ) -> Vec<Located<String>> {
        let mut mistakes = settings.declaration_errors.clone();
        if let Some(name) = &settings.name {
            self.name = format!("{}{}", self.name, name.value).into();
        }
        self.data = self.data.overridden_by(&settings.data);
        if let Some(fallback) = self.fallback.as_mut().filter(|_| !self.layers.is_empty()) {
            fallback.has_descendant_with_data |=
                !settings.data.types().all(super::markers::is_marker);
        }
        mistakes
            .extend(settings.conditions.iter().filter_map(|test| self.add_condition(test).err()));
        self.internal_data = self.internal_data.overridden_by(&settings.internal_data);
        if settings.layers.is_empty() && settings.skipped_layer_names.is_empty() {
            return mistakes;
        }

        let names =
            self.layer_infos.iter().filter(|layer| layer.is_named).map(|layer| &*layer.label);
        for Located { value: name, location } in &settings.skipped_layer_names {
            if names.clone().all(|inherited| inherited != name) {
                let hint = suggest(name, names.clone());
                let value = format!(
                    "it inherits no layer named `{name}`{hint}; remove `without_layer`, or add the \
                     layer to an outer group with `layer_named`"
                );
                mistakes.push(Located { value, location });
            }
        }
        let is_skipped = |layer: &LayerInfo| {
            layer.is_named
                && settings.skipped_layer_names.iter().any(|name| name.value == *layer.label)
        };
        let skipped = self.layer_infos.iter().filter(|layer| is_skipped(layer));
        self.skipped_layers = self.skipped_layers.iter().chain(skipped).cloned().collect();
        let kept = self.layers.iter().filter(|(_, layer)| !is_skipped(&layer.info)).cloned();
        self.layers = kept.chain((first_layer..).zip(settings.layers.iter().cloned())).collect();
        self.layer_infos = self.layers.iter().map(|(_, layer)| layer.info.clone()).collect();
        mistakes
    }

    /// Adds a condition. Fails if it contradicts an earlier one, or if it is a second `When::accepts`.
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

    /// Restricts this scope to `host`. The callback `trie_root_for_host` returns the index of the host's root node in
    /// the route tries. The callback receives the host's text and its parsed pattern. The pattern is `None` if the host
    /// is invalid.
    pub(super) fn enter_host(
        &mut self,
        host: &Located<String>,
        trie_root_for_host: impl FnOnce(&Arc<str>, Option<&Pattern>) -> u32,
        constraints: &mut Constraints,
        problems: &mut BuildProblems,
    ) {
        let written = Arc::<str>::from(&*host.value);
        let parsed = match &self.host {
            Some(outer) => Err(format!(
                "it is inside the host `{}`; declare the two side by side",
                outer.pattern_text
            )),
            None => Pattern::parse_host(&written, constraints),
        };
        let pattern = parsed
            .map_err(|advice| {
                problems.add(format_args!("the host {written}"), host.location, advice)
            })
            .ok();
        self.has_invalid_pattern |= pattern.is_none();
        let root = trie_root_for_host(&written, pattern.as_ref());
        self.host = Some(HostScope {
            pattern_text: written,
            pattern: Arc::new(pattern.unwrap_or_default()),
            trie_root: root,
        });
    }

    /// Appends a group's `prefix` to the prefixes of its outer groups, and returns the combined prefix as a parsed
    /// pattern.
    pub(super) fn enter_prefix(
        &mut self,
        prefix: &Located<String>,
        constraints: &mut Constraints,
        problems: &mut BuildProblems,
    ) -> Pattern {
        let own_pattern = if prefix.value == "/" { "" } else { &prefix.value };
        let parsed = self.parse_prefix(own_pattern, constraints);
        self.prefix = [&self.prefix, own_pattern].concat().into();
        self.parsable_prefix = [&self.parsable_prefix, own_pattern].concat().into();
        parsed.unwrap_or_else(|advice| {
            problems.add(
                format_args!("the group {}", self.host_and_prefix()),
                prefix.location,
                advice,
            );
            self.has_invalid_pattern = true;
            self.parsable_prefix = format!("/%00{}", self.group_id).into();
            Pattern::parse(&self.parsable_prefix, constraints).unwrap_or_default()
        })
    }

    /// Parses the prefix of a group or a mount, as `parse` does. Also fails if the prefix has a trailing slash or an
    /// optional part.
    pub(super) fn parse_prefix(
        &self,
        own_pattern: &str,
        constraints: &mut Constraints,
    ) -> Result<Pattern, String> {
        if own_pattern.ends_with('/') {
            return Err(format!(
                "a prefix has no trailing slash; write `{}`",
                own_pattern.trim_end_matches('/')
            ));
        }
        let pattern = self.parse(own_pattern, constraints)?;
        if pattern.optional_segment_count > 0 {
            return Err("no part of a prefix is optional; remove the `?`".into());
        }
        Ok(pattern)
    }

    /// Parses the groups' prefixes followed by `own_pattern`.
    pub(super) fn parse(
        &self,
        own_pattern: &str,
        constraints: &mut Constraints,
    ) -> Result<Pattern, String> {
        // If `own_pattern` has no leading slash, parse it without the prefix, so that the parser reports the missing
        // slash. Otherwise `/api` and `users` would silently become `/apiusers`.
        let prefix = if own_pattern.is_empty() || own_pattern.starts_with('/') {
            &self.parsable_prefix
        } else {
            ""
        };
        let pattern = Pattern::parse(&[prefix, own_pattern].concat(), constraints)?;
        self.host.as_ref().map_or(Ok(()), |host| pattern.check_names_with_host(&host.pattern))?;
        Ok(pattern)
    }

    /// Lists the parameters of the host, and then those of `path`.
    pub(super) fn declared_params(&self, path: &Pattern) -> Vec<DeclaredParam> {
        let patterns = self.host.iter().map(|host| &*host.pattern).chain([path]);
        patterns.flat_map(DeclaredParam::all_in).collect()
    }

    /// Returns the index of the trie's root node for this scope's host, or `NO_HOST` if the scope has no host.
    pub(super) fn host_trie_root(&self) -> u32 {
        self.host.as_ref().map_or(NO_HOST, |host| host.trie_root)
    }

    pub(super) fn host_params(&self) -> &[Box<str>] {
        self.host.as_ref().map_or(&[], |host| &host.pattern.param_names)
    }

    /// Writes the host and the prefix for an error message, such as `example.com/api`.
    pub(super) fn host_and_prefix(&self) -> String {
        let host = self.host.as_ref().map_or("", |host| &host.pattern_text);
        format!("{host}{}", if self.prefix.is_empty() { "/" } else { &self.prefix })
    }
}
