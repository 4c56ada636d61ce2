//! Checks that each route gives its handler's arguments what they need.
//!
//! A need that a mount can change stays open, and is checked again by each router that mounts this one.

use std::panic::Location;
use std::sync::Arc;

use super::BuildProblems;
use super::scope::Scope;
use crate::table::{
    DataType, DeclaredParam, Need, NeedOrigin, Requirement, arc_advice, short_type_name,
};

const FORM_ON_GET: &str = "but a form that is sent by GET is in the query, not in the body; take a `Query` in \
                           place of the `Form`, or an `Option<Form<..>>` if clients do send a body with GET";

/// What a router says that its mounts will give it.
#[derive(Clone, Default)]
pub(crate) struct InheritedFromMount {
    pub(crate) data: Vec<DataType>,
    pub(crate) params: Vec<DeclaredParam>,
}

/// A route, a mount or a fallback.
pub(super) struct Site<'a> {
    pub(super) subject: Arc<str>,
    pub(super) location: &'static Location<'static>,
    pub(super) scope: &'a Scope,
    /// Those of its host and its whole pattern. A router that is a fallback gets none.
    pub(super) params: &'a [DeclaredParam],
    /// Whether this is a route with no method but GET and HEAD.
    pub(super) is_get_only: bool,
}

impl InheritedFromMount {
    /// Returns the needs that stay open.
    pub(super) fn check(
        &self,
        needs: Vec<Need>,
        site: &Site<'_>,
        problems: &mut BuildProblems,
    ) -> Vec<Need> {
        let (mut open, mut said) = (Vec::new(), Vec::new());
        for Need { argument, requirement, origin } in needs {
            let (origin, handler) = match origin {
                None => {
                    let (route, params) = (site.subject.clone(), site.params.into());
                    (
                        NeedOrigin { route, location: site.location, params },
                        "its handler".to_owned(),
                    )
                }
                Some(inner) => {
                    let handler =
                        format!("the handler of its {} at {}", inner.route, inner.location);
                    (
                        NeedOrigin {
                            params: [site.params, &inner.params].concat().into(),
                            ..inner
                        },
                        handler,
                    )
                }
            };
            let mistakes = match requirement {
                Requirement::Data(wanted) if site.scope.data.types().any(|it| it.is(wanted)) => {
                    continue;
                }
                Requirement::Data(wanted) => Vec::from_iter(self.missing(wanted, site.scope)),
                // The parameters of a faulty prefix or host are not known.
                Requirement::Params(_) if site.scope.has_fault => continue,
                Requirement::Params(misfits) => misfits(&[&self.params, &*origin.params].concat()),
                Requirement::Form if site.is_get_only => vec![FORM_ON_GET.into()],
                Requirement::Form => continue,
                Requirement::Readable(unreadable) => match unreadable() {
                    Some(cause) => vec![format!("but {cause}")],
                    None => continue,
                },
            };
            for mistake in mistakes {
                let advice = format!("{handler} takes `{}`, {mistake}", short_type_name(argument));
                if !said.contains(&advice) {
                    problems.add(&site.subject, site.location, &advice);
                    said.push(advice);
                }
            }
            open.push(Need { argument, requirement, origin: Some(origin) });
        }
        open
    }

    fn missing(&self, wanted: DataType, scope: &Scope) -> Option<String> {
        if self.data.iter().any(|it| it.is(wanted)) {
            return None;
        }
        let name = short_type_name((wanted.name)());
        let given = || scope.data.types().chain(self.data.iter().copied());
        let advice = if let Some(given) = given().find(|it| it.differs_only_by_arc(wanted)) {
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
