//! Collects the mistakes in a group's declaration, so that one `BuildError` can report them all.

use std::fmt;
use std::panic::Location;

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

impl BuildProblems {
    /// Records a mistake. `subject` is the route, group or option that has it, such as `GET /users`. `advice` says what
    /// is wrong, and what to write instead.
    pub(crate) fn add(
        &mut self,
        subject: impl fmt::Display,
        location: &'static Location<'static>,
        advice: impl fmt::Display,
    ) {
        self.0.push((location, format!("{subject} at {location}\n    {advice}")));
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
