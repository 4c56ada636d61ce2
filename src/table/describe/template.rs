//! Describes a route's parameters and URI templates, for tools such as API documentation generators. The methods here
//! parse the route's pattern again on each call, so they need no extra memory in the router.

use percent_encoding::utf8_percent_encode;

use super::RouteInfo;
use crate::matcher::pattern::{Constraints, Literal, Pattern, Segment};
use crate::table::urls::ESCAPED_IN_LITERAL;

/// A description of one parameter in a route's pattern, as returned by [`RouteInfo::params`].
///
/// ```
/// use tower_trie::{Group, Router};
///
/// let router = Router::new(Group::new().get("/files/{*path}", async || {}))?;
/// let param = router.routes().next().unwrap().params().next().unwrap();
/// assert_eq!(param.name(), "path");
/// assert!(param.is_catch_all());
/// # Ok::<(), tower_trie::BuildError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParamInfo {
    name: Box<str>,
    constraint: Option<Box<str>>,
    is_optional: bool,
    is_catch_all: bool,
    is_in_host: bool,
}

impl ParamInfo {
    /// Returns the parameter's name, such as `id` for `{id:u64}`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Returns the text after the colon in `{id:u64}`: the name of a constraint, or a regular expression.
    pub fn constraint(&self) -> Option<&str> {
        self.constraint.as_deref()
    }

    /// Returns `true` if the parameter is optional, as in `{page?}`.
    pub fn is_optional(&self) -> bool {
        self.is_optional
    }

    /// Returns `true` if the parameter can match several segments, as in `{*path}`.
    pub fn is_catch_all(&self) -> bool {
        self.is_catch_all
    }

    /// Returns `true` if the parameter is in the host pattern rather than the path.
    pub fn is_in_host(&self) -> bool {
        self.is_in_host
    }
}

impl RouteInfo {
    /// Returns the parameters of the route's host and then of its path, from left to right.
    ///
    /// ```
    /// use tower_trie::{Group, Router};
    ///
    /// let router = Router::new(Group::new().get("/archive/:blog/{year:u64?}", async || {}))?;
    /// let route = router.routes().next().unwrap();
    ///
    /// let year = route.params().last().unwrap();
    /// assert_eq!((year.name(), year.constraint(), year.is_optional()), ("year", Some("u64"), true));
    /// assert!(route.path_templates().eq(["/archive/{blog}/{year}", "/archive/{blog}"]));
    /// # Ok::<(), tower_trie::BuildError>(())
    /// ```
    pub fn params(&self) -> impl Iterator<Item = ParamInfo> + use<> {
        let of_host = self.details.host_pattern.as_ref().map(|host| params_of(host, true));
        of_host.into_iter().flatten().chain(params_of(&self.parsed_path(), false))
    }

    /// Returns the route's path as URI templates, in which each parameter is a bare `{name}` and literal text is
    /// percent-encoded. The first template has all the segments, and each later one omits one more optional segment.
    /// [`params`](Self::params) has an example.
    pub fn path_templates(&self) -> impl Iterator<Item = String> + use<> {
        let path = self.parsed_path();
        Vec::from_iter(
            path.expand_optional_segments().map(|shape| to_template(shape, &path.param_names, '/')),
        )
        .into_iter()
    }

    /// Returns the route's host pattern in lower case, with each parameter as a bare `{name}`.
    pub fn host_template(&self) -> Option<String> {
        let host = self.details.host_pattern.as_ref()?;
        Some(to_template(&host.segments, &host.param_names, '.')[1..].into())
    }

    fn parsed_path(&self) -> Pattern {
        Pattern::parse(self.pattern(), &mut Constraints::unvalidated()).unwrap_or_default()
    }
}

fn params_of(pattern: &Pattern, is_in_host: bool) -> Vec<ParamInfo> {
    let params =
        pattern.captures().zip(&pattern.param_names).map(|((wildcard, constraint), name)| {
            ParamInfo {
                name: name.clone(),
                constraint: constraint.map(|constraint| constraint.text().into()),
                is_optional: !pattern.required_names().contains(name),
                is_catch_all: wildcard.is_catch_all(),
                is_in_host,
            }
        });
    params.collect()
}

fn to_template(shape: &[Segment], names: &[Box<str>], separator: char) -> String {
    let (mut text, mut names) = (String::new(), names.iter());
    for segment in shape {
        text.push(separator);
        let captures = segment.constraints().len();
        for index in 0..=captures {
            let literal = segment.literals().get(index).map(Literal::text).unwrap_or_default();
            match separator {
                '/' => text.extend(utf8_percent_encode(&literal, ESCAPED_IN_LITERAL)),
                _ => text += &literal,
            }
            if let Some(name) = (index < captures).then(|| names.next()).flatten() {
                text += &format!("{{{name}}}");
            }
        }
    }
    text
}
