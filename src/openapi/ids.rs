//! Gives each operation a unique `operationId`. The ids are stable: adding a route changes the id of an existing route
//! only if the two routes would get the same id.

use std::collections::{HashMap, HashSet};

use http::Method;

use super::path::split_template;
use crate::RouteInfo;

/// Says where an operation's id comes from: a `Doc::edit`, the route's name, or the route's path. The variants are in
/// order of priority. If two operations would get the same id, the one with the higher priority keeps it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum IdSource {
    Edit,
    RouteName,
    Path,
}

/// The `operationId` that an operation gets unless another operation has the same id.
pub(super) struct PreferredOperationId {
    pub(super) source: IdSource,
    pub(super) text: String,
    /// The operation's method, in lower case.
    pub(super) method: String,
    is_for_any_method: bool,
}

impl PreferredOperationId {
    pub(super) fn new(
        edited: Option<String>,
        route: &RouteInfo,
        method: &Method,
        template: &str,
    ) -> Self {
        let method = method.as_str().to_ascii_lowercase();
        let (source, text) = match (edited, route.name()) {
            (Some(id), _) => (IdSource::Edit, id),
            (None, Some(name)) => (IdSource::RouteName, name.into()),
            (None, None) => (IdSource::Path, id_from_path(&method, template)),
        };
        Self { source, text, method, is_for_any_method: route.method().is_none() }
    }
}

/// Makes an id such as `get_notes_by_id` for `GET /notes/{id}`.
fn id_from_path(method: &str, template: &str) -> String {
    let mut words = Vec::new();
    for (index, piece) in split_template(template).enumerate() {
        words.extend((index % 2 == 1).then_some("by"));
        words.extend(piece.split(|c: char| !c.is_ascii_alphanumeric()));
    }
    words.retain(|word| !word.is_empty());
    format!("{method}_{}", if words.is_empty() { "root".into() } else { words.join("_") })
}

/// Returns a unique id for each entry of `wanted`. If a named route has several methods, the method is appended to each
/// id, as in `photos.update.put`. If ids are still equal, a number is appended, as in `login.2`.
pub(super) fn make_unique(wanted: &[PreferredOperationId]) -> Vec<String> {
    let mut methods = HashMap::<_, HashSet<_>>::new();
    for id in wanted {
        methods.entry((id.source, &id.text)).or_default().insert(&id.method);
    }
    let mut ids = Vec::from_iter(wanted.iter().map(|id| {
        let has_several_methods = id.is_for_any_method || methods[&(id.source, &id.text)].len() > 1;
        match has_several_methods && id.source != IdSource::Path {
            true => format!("{}.{}", id.text, id.method),
            false => id.text.clone(),
        }
    }));
    let mut duplicates = Vec::from_iter(0..ids.len());
    duplicates.sort_by_key(|&index| wanted[index].source);
    let mut taken = HashSet::new();
    duplicates.retain(|&index| !taken.insert(ids[index].clone()));
    for index in duplicates {
        let mut numbered = (2..).map(|number| format!("{}.{number}", ids[index]));
        ids[index] = numbered.find(|id| taken.insert(id.clone())).unwrap_or_default();
    }
    ids
}
