//! Collects the mistakes in a group's declaration, so that one `BuildError` can report them all.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::panic::Location;
use std::sync::Arc;

/// The error of [`Router::new`](crate::Router::new), which lists every mistake in the declared routes.
///
/// Its message gives each mistake's pattern, the line that declared it, and what to write instead.
///
/// ```
/// use tower_trie::{Group, Router};
///
/// let app = Group::new().get("users", async || {});
/// let error = Router::new(app).unwrap_err();
/// assert!(error.to_string().contains("write `/users`"));
/// ```
#[derive(Clone)]
pub struct BuildError(Vec<Problem>);

/// The line that declared a mistake, and the message for it.
type Problem = (&'static Location<'static>, String);

/// The mistakes that have been found so far.
#[derive(Clone, Default)]
pub(crate) struct BuildProblems(Vec<Problem>);

/// A mistake in which a handler or a layer takes an argument that one of its endpoints cannot supply, such as
/// `Data<Db>` on a route that has no `Db`.
pub(super) struct UnmetNeed {
    pub(super) endpoint_label: Arc<str>,
    pub(super) location: &'static Location<'static>,
    /// The start of the message, such as "its handler takes `Data<Db>`".
    pub(super) argument_description: String,
    /// The rest of the message, which says what is wrong and what to write instead.
    pub(super) cause: String,
    /// `true` if a single change fixes every endpoint that has this `cause`. Those endpoints are then reported together
    /// as one mistake.
    pub(super) is_reported_once_per_cause: bool,
}

impl BuildProblems {
    /// Records a mistake. `subject` names the route, group or option that contains the mistake, such as `GET /users`.
    /// `advice` says what is wrong, and what to write instead.
    pub(crate) fn add(
        &mut self,
        subject: impl fmt::Display,
        location: &'static Location<'static>,
        advice: impl fmt::Display,
    ) {
        self.0.push((location, format!("{subject} at {location}\n    {advice}")));
    }

    /// Records the mistakes in `needs`. If several endpoints share a cause, such as the same missing `Data<Db>`, they
    /// get one message. That message points to the first endpoint and lists the others.
    pub(super) fn add_unmet_needs(&mut self, needs: &[UnmetNeed]) {
        let (mut reported, mut first_with_cause) = (HashSet::new(), HashMap::new());
        for UnmetNeed {
            endpoint_label,
            location,
            argument_description,
            cause,
            is_reported_once_per_cause,
        } in needs
        {
            if !reported.insert((endpoint_label, location, cause)) {
                continue;
            }
            if let Some(&first) =
                first_with_cause.get(cause).filter(|_| *is_reported_once_per_cause)
            {
                let (_, message): &mut Problem = &mut self.0[first];
                *message +=
                    &format!("\n    also {endpoint_label} at {location}: {argument_description}");
                continue;
            }
            if *is_reported_once_per_cause {
                first_with_cause.insert(cause, self.0.len());
            }
            self.add(endpoint_label, location, format_args!("{argument_description}, {cause}"));
        }
    }

    /// Fails if there is any mistake. The error lists them by file and line.
    pub(super) fn into_result(mut self) -> Result<(), BuildError> {
        self.0.sort_by_key(|&(location, _)| location);
        if self.0.is_empty() { Ok(()) } else { Err(BuildError(self.0)) }
    }
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = self.0.len();
        write!(f, "the router has {count} problem{}:", if count == 1 { "" } else { "s" })?;
        self.0.iter().try_for_each(|(_, message)| write!(f, "\n\n  {message}"))
    }
}

/// Prints the same as `Display`, so that the message is readable when `main` returns the error or `unwrap` panics.
impl fmt::Debug for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for BuildError {}
