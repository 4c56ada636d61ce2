//! A request's path and host parameters.

use std::any::type_name;
use std::fmt;
use std::str::FromStr;

use smallvec::SmallVec;

#[cfg(feature = "serde")]
use super::params_serde::{Declared, Failure, from_params};
use super::text::is_finite;
use crate::message::{Matched, Rejection};
use crate::table::short_type_name;

/// The decoded parameters of a request, from [`RequestExt::params`](crate::RequestExt::params).
///
/// Those of the mounts that it came through are first, then the host's, then the path's. Where a
/// mount and its router use one name, `get` and `parse` see the inner one, even if it is absent.
#[derive(Clone, Copy)]
pub struct Params<'a>(pub(crate) Option<&'a Matched>);

impl<'a> Params<'a> {
    /// The value of a parameter. An optional one that is absent has none.
    pub fn get(&self, name: &str) -> Option<&'a str> {
        self.declaring(name)?.own_params().find(|it| it.0 == name).map(|(_, value)| value)
    }

    /// The names and values, from the left.
    pub fn iter(&self) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        self.outside_in().flat_map(Matched::own_params)
    }

    /// Reads the parameters as one value, a tuple (by position) or a struct or map (by name).
    ///
    /// A value that does not fit its type is a 400 that names the parameter. A type that asks for
    /// parameters that the route does not declare is a logged 500.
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
    #[cfg(feature = "serde")]
    #[inline]
    pub fn parse<T: serde::Deserialize<'a>>(&self) -> Result<T, Rejection> {
        self.read()
    }

    /// `None` if there is no parameter, or if `T` requires an optional one that is absent.
    #[cfg(feature = "serde")]
    pub(crate) fn parse_if_present<T: serde::Deserialize<'a>>(
        &self,
    ) -> Result<Option<T>, Rejection> {
        if self.inside_out().all(|it| it.endpoint().params.is_empty()) {
            return Ok(None);
        }
        match self.read() {
            Err(Failure::Absent(_)) => Ok(None),
            read => Ok(Some(read?)),
        }
    }

    #[cfg(feature = "serde")]
    #[inline]
    fn read<T: serde::Deserialize<'a>, E: From<Failure>>(&self) -> Result<T, E> {
        let mut declared = SmallVec::new();
        match self.0 {
            Some(only) if only.parent().is_none() => declare(only, &mut declared),
            _ => self.outside_in().for_each(|it| declare(it, &mut declared)),
        }
        from_params(&declared)
    }

    pub(super) fn typed<T: FromStr>(self, name: &str) -> Result<T, Rejection> {
        match self.get(name) {
            Some(text) => {
                text.parse().ok().filter(|value| is_finite(value, text)).ok_or_else(|| {
                    let wanted = short_type_name(type_name::<T>());
                    Rejection::in_param(name, format_args!("it is not a valid {wanted}"))
                })
            }
            None if self.declaring(name).is_some() => {
                Err(Rejection::in_param(name, "it is missing"))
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

    /// The innermost match that has this parameter, with a value or without.
    fn declaring(self, name: &str) -> Option<&'a Matched> {
        self.inside_out().find(|it| it.endpoint().params.iter().any(|it| **it == *name))
    }

    fn inside_out(self) -> impl Iterator<Item = &'a Matched> {
        self.0.into_iter().chain(self.0.into_iter().flat_map(Matched::mounts))
    }

    fn outside_in(self) -> impl Iterator<Item = &'a Matched> {
        self.inside_out().collect::<SmallVec<[_; 4]>>().into_iter().rev()
    }
}

/// Adds a router's parameters, the absent ones too.
#[cfg(feature = "serde")]
#[inline(always)]
fn declare<'a>(matched: &'a Matched, declared: &mut SmallVec<[Declared<'a>; 8]>) {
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
