//! Checks that each route gives its handler's arguments what they need.
//!
//! If this router is mounted, the mount can add parameters and `data`. A need that depends on those is *open*: the
//! router keeps it, and each router that mounts this one checks it again.

use std::panic::Location;
use std::sync::Arc;

use super::error::BuildProblems;
use super::scope::Scope;
use crate::extract::arguments::DeclaredNeeds;
use crate::table::{
    DataType, DeclaredParam, Need, NeedOrigin, Requirement, arc_advice, short_type_name,
};

const FORM_ON_GET: &str = "but a form that is sent by GET is in the query, not in the body; take a `Query` in \
                           place of the `Form`, or an `Option<Form<..>>` if clients do send a body with GET";

/// The `data` and parameters that a router expects from its mounts, from `inherit_data` and `inherit_params`.
#[derive(Clone, Default)]
pub(crate) struct InheritedFromMount {
    pub(crate) data: Vec<DataType>,
    pub(crate) params: Vec<DeclaredParam>,
}

/// The route, mount, fallback or `method_not_allowed` whose handler is being checked.
pub(super) struct LeafContext<'a> {
    /// Names it in error messages, such as `GET /users`.
    pub(super) subject: Arc<str>,
    pub(super) location: &'static Location<'static>,
    pub(super) scope: &'a Scope,
    /// The parameters of its host and its whole pattern. A router that is a fallback gets none.
    pub(super) params: Vec<DeclaredParam>,
    /// Whether this is a route with no method but GET and HEAD.
    pub(super) is_get_only: bool,
}

impl LeafContext<'_> {
    /// Reports each need that is not met here, and returns the open needs, for a router that mounts this one.
    pub(super) fn check(
        &self,
        needs: &DeclaredNeeds,
        inherited: &InheritedFromMount,
        problems: &mut BuildProblems,
    ) -> Vec<Need> {
        let mut reported = Vec::new();
        let mut report = |advice: String| {
            if !reported.contains(&advice) {
                problems.add(&self.subject, self.location, &advice);
                reported.push(advice);
            }
        };
        for (index, name) in needs.moved.iter().enumerate() {
            if needs.moved[..index].contains(name) {
                report(format!("its handler takes the `{name}` twice; keep one"));
            }
        }
        let mut open = Vec::new();
        for Need { argument, requirement, origin } in needs.list.iter().cloned() {
            // A need has an origin if it comes from a handler of a router that is mounted here.
            let handler = origin.as_ref().map_or("its handler".into(), |inner| {
                format!("the handler of its {} at {}", inner.route, inner.location)
            });
            let own = || NeedOrigin {
                route: self.subject.clone(),
                location: self.location,
                params: [].into(),
            };
            let mut origin = origin.unwrap_or_else(own);
            origin.params = [&self.params, &*origin.params].concat().into();
            let mistakes = match requirement {
                Requirement::Data(wanted)
                    if self.scope.data.types().any(|given| given.is(wanted)) =>
                {
                    continue;
                }
                Requirement::Data(wanted) => {
                    Vec::from_iter(inherited.advice_if_missing(wanted, self.scope))
                }
                // If a prefix or the host could not be parsed, its parameters are not known.
                Requirement::Params(_) if self.scope.has_invalid_pattern => continue,
                Requirement::Params(misfits) => {
                    misfits(&[&inherited.params, &*origin.params].concat())
                }
                Requirement::Form if self.is_get_only => vec![FORM_ON_GET.into()],
                Requirement::Form => continue,
                Requirement::Readable(unreadable) => match unreadable() {
                    Some(cause) => vec![format!("but {cause}")],
                    None => continue,
                },
            };
            for mistake in mistakes {
                report(format!("{handler} takes `{}`, {mistake}", short_type_name(argument)));
            }
            open.push(Need { argument, requirement, origin: Some(origin) });
        }
        open
    }
}

impl InheritedFromMount {
    /// Returns the advice for a type of `data` that `scope` lacks, or `None` if a mount is expected to give it.
    fn advice_if_missing(&self, wanted: DataType, scope: &Scope) -> Option<String> {
        if self.data.iter().any(|inherited| inherited.is(wanted)) {
            return None;
        }
        let name = short_type_name((wanted.name)());
        let given = || scope.data.types().chain(self.data.iter().copied());
        let advice = if let Some(given) = given().find(|given| given.differs_only_by_arc(wanted)) {
            arc_advice((given.name)())
        } else {
            format!(
                "add `.data(..)` with one, or if a mount will give it, build with \
                 `Router::builder().inherit_data::<{name}>()`"
            )
        };
        Some(format!(
            "but neither the route nor its groups have `data` of type `{}`; {advice}",
            (wanted.name)()
        ))
    }
}
