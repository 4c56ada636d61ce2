//! Lists a router's routes as a text table, as a tree, or through serde.

use std::fmt;

use super::{RouteInfo, short_type_name};
use crate::table::{RouteLeaf, Table};

/// An iterator over a router's routes and mounts, sorted by host, pattern, method and conditions.
///
/// `Routes` prints as an aligned table and, with the feature `serde`, serializes as a list.
///
/// ```
/// use tower_trie::{Group, Router};
///
/// let router = Router::new(Group::new().post("/users", async || {}).get("/health", async || {}))?;
/// assert!(router.routes().map(|route| route.pattern()).eq(["/health", "/users"]));
/// println!("{}", router.routes());
/// # Ok::<(), tower_trie::BuildError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Routes<'a>(std::vec::IntoIter<&'a RouteInfo>);

impl Table {
    pub(crate) fn list(&self) -> Routes<'_> {
        let mut routes: Vec<_> = self.endpoints.iter().filter_map(RouteInfo::as_route).collect();
        routes.sort_by_cached_key(|route| {
            let conditions = route.details.conditions.to_string();
            (route.host(), route.pattern(), route.method_label(), conditions)
        });
        Routes(routes.into_iter())
    }
}

impl Routes<'_> {
    /// Returns a new iterator over the remaining routes, without advancing this one.
    pub fn iter(&self) -> Self {
        self.clone()
    }
}

impl<'a> Iterator for Routes<'a> {
    type Item = &'a RouteInfo;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl ExactSizeIterator for Routes<'_> {}

const HEADINGS: [&str; 9] =
    ["METHOD", "HOST", "PATTERN", "WHEN", "NAME", "HANDLER", "LAYERS", "DATA", "DECLARED"];

fn row_cells(route: &RouteInfo) -> [String; 9] {
    [
        route.method_label().to_owned(),
        route.host().unwrap_or_default().to_owned(),
        route.pattern().to_owned(),
        route.details.conditions.to_string(),
        route.name().unwrap_or_default().to_owned(),
        short_type_name(route.handler()),
        Vec::from_iter(route.details.layers.iter().map(ToString::to_string)).join(" > "),
        Vec::from_iter(route.data_types().map(short_type_name)).join(", "),
        format!("{}:{}", route.location().file(), route.location().line()),
    ]
}

/// Prints a table with one row for each route. A column that is empty for every route is left out.
impl fmt::Display for Routes<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows: Vec<_> = self.iter().map(row_cells).collect();
        let widths: [Option<usize>; 9] = std::array::from_fn(|column| {
            let widest = rows.iter().map(|row| row[column].chars().count()).max();
            widest.filter(|&width| width > 0).map(|width| width.max(HEADINGS[column].len()))
        });
        for row in [HEADINGS.map(String::from)].iter().chain(&rows) {
            let mut line = String::new();
            for (cell, width) in row.iter().zip(widths) {
                if let Some(width) = width {
                    line += cell;
                    line += &" ".repeat(width + 2 - cell.chars().count());
                }
            }
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Routes<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

/// Serializes as a map with the keys `method`, `host`, `pattern`, `mount`, `name`, `handler`, `layers`, `data`, `file`
/// and `line`. `method` is `None` for a route that accepts every method, and `data` lists type names. A route with
/// conditions also has the key `when`, which lists the conditions as text.
#[cfg(feature = "serde")]
impl serde::Serialize for RouteInfo {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeStruct;

        let mut route =
            serializer.serialize_struct("RouteInfo", 10 + usize::from(self.has_conditions()))?;
        route.serialize_field("method", &self.method().map(http::Method::as_str))?;
        route.serialize_field("host", &self.host())?;
        route.serialize_field("pattern", self.pattern())?;
        match self.has_conditions() {
            true => {
                route.serialize_field("when", &Vec::from_iter(self.details.conditions.texts()))?
            }
            false => route.skip_field("when")?,
        }
        route.serialize_field("mount", &self.is_mount())?;
        route.serialize_field("name", &self.name())?;
        route.serialize_field("handler", self.handler())?;
        route.serialize_field("layers", &Vec::from_iter(self.layers()))?;
        route.serialize_field("data", &Vec::from_iter(self.data_types()))?;
        route.serialize_field("file", self.location().file())?;
        route.serialize_field("line", &self.location().line())?;
        route.end()
    }
}

/// Prints a table's trie of routes as a tree, for `Router::tree`.
pub(crate) struct TreeDisplay<'a>(pub(crate) &'a Table);

impl fmt::Display for TreeDisplay<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let table = self.0;
        let describe = |leaf: &RouteLeaf| {
            let mut words = Vec::from_iter(leaf.endpoints().into_iter().map(|id| {
                let route = table.endpoint(id);
                let word =
                    if leaf.is_group_prefix_boundary() { "fallback" } else { route.method_label() };
                match route.has_conditions() {
                    true => format!("{word}({})", route.details.conditions),
                    false => word.to_owned(),
                }
            }));
            words.sort_unstable();
            let boundary = if leaf.has_fallback { "fallback" } else { "layers" };
            if words.is_empty() { boundary.to_owned() } else { words.join(" ") }
        };
        let mut roots: Vec<_> = table.host_names.iter().zip(0..).collect();
        roots.sort_by_key(|&(host, _)| (host.is_none(), host));
        for (host, root) in roots {
            writeln!(f, "{}", host.as_deref().unwrap_or("(any host)"))?;
            table.routes.print(root, f, describe)?;
        }
        Ok(())
    }
}
