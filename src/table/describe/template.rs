//! A route's parameters and templates, for other tools. They are read anew from its pattern, so a
//! router that is never asked keeps nothing for them.

use percent_encoding::utf8_percent_encode;

use super::RouteInfo;
use crate::matcher::pattern::{Constraints, Pattern, Segment};
use crate::table::urls::IN_LITERAL;

/// A parameter that a route declares, from [`RouteInfo::params`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParamInfo {
    name: Box<str>,
    constraint: Option<Box<str>>,
    is_optional: bool,
    is_catch_all: bool,
    is_in_host: bool,
}

impl ParamInfo {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What follows the colon in `{id:u64}`: a constraint's name, or a regular expression.
    pub fn constraint(&self) -> Option<&str> {
        self.constraint.as_deref()
    }

    /// Whether its segment may be absent.
    pub fn is_optional(&self) -> bool {
        self.is_optional
    }

    /// Whether it may take several segments.
    pub fn is_catch_all(&self) -> bool {
        self.is_catch_all
    }

    /// Whether it is the host's, and not the path's.
    pub fn is_in_host(&self) -> bool {
        self.is_in_host
    }
}

impl RouteInfo {
    /// The parameters of its host and then of its path, from the left.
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
        let host = self.parsed_host().unwrap_or_default();
        params_of(&host, true).into_iter().chain(params_of(&self.parsed_path(), false))
    }

    /// Its path with each parameter as a bare `{name}` and the rest percent-encoded: first with all
    /// its segments, and then without each optional one in turn.
    pub fn path_templates(&self) -> impl Iterator<Item = String> + use<> {
        let path = self.parsed_path();
        Vec::from_iter(path.shapes().map(|shape| template(shape, &path.names, '/'))).into_iter()
    }

    /// Its host in lower case, with each parameter as a bare `{name}`.
    pub fn host_template(&self) -> Option<String> {
        self.parsed_host().map(|host| template(&host.segments, &host.names, '.')[1..].into())
    }

    fn parsed_path(&self) -> Pattern {
        Pattern::parse(self.pattern(), &mut Constraints::unvalidated()).unwrap_or_default()
    }

    fn parsed_host(&self) -> Option<Pattern> {
        Pattern::parse_host(self.host()?, &mut Constraints::unvalidated()).ok()
    }
}

fn params_of(pattern: &Pattern, is_in_host: bool) -> Vec<ParamInfo> {
    let params =
        pattern.captures().zip(&pattern.names).map(|((wild, constraint), name)| ParamInfo {
            name: name.clone(),
            constraint: constraint.map(|it| it.text().into()),
            is_optional: !pattern.required_names().contains(name),
            is_catch_all: wild.is_catch_all(),
            is_in_host,
        });
    params.collect()
}

fn template(shape: &[Segment], names: &[Box<str>], separator: char) -> String {
    let (mut text, mut names) = (String::new(), names.iter());
    for segment in shape {
        text.push(separator);
        let captures = match segment {
            Segment::Wildcard(wild) => wild.constraints().len(),
            Segment::Literal(_) => 0,
        };
        for index in 0..=captures {
            let literal = segment.literals().get(index).map(|it| it.text()).unwrap_or_default();
            match separator {
                '/' => text.extend(utf8_percent_encode(&literal, IN_LITERAL)),
                _ => text += &literal,
            }
            text.extend(
                (index < captures).then(|| names.next()).flatten().map(|it| format!("{{{it}}}")),
            );
        }
    }
    text
}
