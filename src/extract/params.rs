//! Gives access to a request's path and host parameters.

use std::any::type_name;
use std::fmt;
use std::str::FromStr;

use smallvec::SmallVec;

#[cfg(feature = "serde")]
use super::params_serde::{NameAndValue, ParseFailure, from_params};
use super::text::is_finite;
use crate::message::{Matched, Rejection};
use crate::table::short_type_name;

/// The decoded path and host parameters of a request, from
/// [`RequestExt::params`](crate::RequestExt::params).
///
/// The parameters are in this order: first those in the prefixes that the router is mounted under,
/// then those in the host, and then those in the route's path. If a mount prefix and the route both
/// have a parameter with the same name, `get` and `parse` use the route's parameter. They do so
/// even if the route's parameter is optional and the request leaves it out.
///
/// ```
/// use tower_trie::{Request, RequestExt};
///
/// // For "/docs/{page}".
/// async fn show(req: Request) -> String {
///     format!("Page {}", req.params().get("page").unwrap_or_default())
/// }
/// ```
#[derive(Clone, Copy)]
pub struct Params<'a>(pub(crate) Option<&'a Matched>);

impl<'a> Params<'a> {
    /// Returns the value of the parameter `name`, or `None` if it is absent or the route does not
    /// declare it.
    pub fn get(&self, name: &str) -> Option<&'a str> {
        self.match_with_param(name)?
            .own_params()
            .find_map(|(own, value)| (own == name).then_some(value))
    }

    /// Iterates over the names and values from left to right. An absent optional parameter is left
    /// out.
    pub fn iter(&self) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        self.outermost_first().flat_map(Matched::own_params)
    }

    /// Reads the parameters as one value, a tuple (by position) or a struct or map (by name).
    ///
    /// ```
    /// use tower_trie::{Rejection, Request, RequestExt};
    ///
    /// #[derive(serde::Deserialize)]
    /// struct Issue<'a> {
    ///     repo: &'a str,
    ///     number: u64,
    /// }
    ///
    /// // For "/repos/{repo}/issues/{number}".
    /// async fn show(req: Request) -> Result<String, Rejection> {
    ///     let Issue { repo, number } = req.params().parse()?;
    ///     Ok(format!("{repo}#{number}"))
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// If a value does not parse as its type, the error is a 400 that names the parameter. If `T`
    /// requires a parameter that the route does not declare, the error is a 500 and the cause is
    /// logged.
    #[cfg(feature = "serde")]
    #[inline]
    pub fn parse<T: serde::Deserialize<'a>>(&self) -> Result<T, Rejection> {
        self.read()
    }

    /// Like `parse`, but returns `None` if the route has no parameters, or if `T` requires an
    /// optional one that is absent.
    #[cfg(feature = "serde")]
    pub(crate) fn parse_if_present<T: serde::Deserialize<'a>>(
        &self,
    ) -> Result<Option<T>, Rejection> {
        if self.innermost_first().all(|matched| matched.endpoint().params.is_empty()) {
            return Ok(None);
        }
        match self.read() {
            Err(ParseFailure::Absent(_)) => Ok(None),
            read => Ok(Some(read?)),
        }
    }

    #[cfg(feature = "serde")]
    #[inline]
    fn read<T: serde::Deserialize<'a>, E: From<ParseFailure>>(&self) -> Result<T, E> {
        let mut declared = SmallVec::new();
        match self.0 {
            Some(only) if only.parent().is_none() => push_params(only, &mut declared),
            _ => self.outermost_first().for_each(|matched| push_params(matched, &mut declared)),
        }
        from_params(&declared)
    }

    /// Implements [`RequestExt::param`](crate::RequestExt::param).
    pub(super) fn parse_one<T: FromStr>(self, name: &str) -> Result<T, Rejection> {
        match self.get(name) {
            Some(text) => {
                text.parse().ok().filter(|value| is_finite(value, text)).ok_or_else(|| {
                    let wanted = short_type_name(type_name::<T>());
                    Rejection::bad_param(name, format_args!("it is not a valid {wanted}"))
                })
            }
            None if self.match_with_param(name).is_some() => {
                Err(Rejection::bad_param(name, "it is missing"))
            }
            None => Err(match self.0.and_then(Matched::route) {
                Some(route) => Rejection::internal(format_args!(
                    "{route} at {} declares no parameter `{name}`",
                    route.location()
                )),
                None => Rejection::internal(format_args!(
                    "a request with no route has no parameter `{name}`"
                ))
                .client_triggered(),
            }),
        }
    }

    /// Finds the matched route that declares the parameter `name`. With mounted routers, a request
    /// has one match for each router. The innermost router's match is searched first, and then the
    /// matches of the routers that mount it. An optional parameter counts as declared even if the
    /// request leaves it out.
    fn match_with_param(self, name: &str) -> Option<&'a Matched> {
        self.innermost_first()
            .find(|matched| matched.endpoint().params.iter().any(|own| **own == *name))
    }

    /// Iterates over this router's match for the request, and then over the matches of the outer
    /// routers that mount this one.
    fn innermost_first(self) -> impl Iterator<Item = &'a Matched> {
        self.0.into_iter().chain(self.0.into_iter().flat_map(Matched::mounts))
    }

    fn outermost_first(self) -> impl Iterator<Item = &'a Matched> {
        self.innermost_first().collect::<SmallVec<[_; 4]>>().into_iter().rev()
    }
}

/// Appends the name and value of each parameter of the `matched` route to `declared`. An optional
/// parameter that is absent is appended with `None`.
#[cfg(feature = "serde")]
#[inline(always)]
fn push_params<'a>(matched: &'a Matched, declared: &mut SmallVec<[NameAndValue<'a>; 8]>) {
    let mut names = matched.endpoint().params.iter();
    for ((_, value), name) in matched.own_params().zip(&mut names) {
        declared.push((name, Some(value)));
    }
    names.for_each(|name| declared.push((name, None)));
}

impl<'a> IntoIterator for Params<'a> {
    type Item = (&'a str, &'a str);
    type IntoIter = std::vec::IntoIter<Self::Item>;

    fn into_iter(self) -> Self::IntoIter {
        Vec::from_iter(self.iter()).into_iter()
    }
}

impl fmt::Debug for Params<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
