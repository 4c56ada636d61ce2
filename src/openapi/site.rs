//! Finds the `Doc`s and the error formatter that a route inherits from its groups and from outer routers.

use std::sync::Arc;

use super::Doc;
use super::types::Type;
use crate::message::{MatchExtras, Matched, TableHandle};
use crate::stack::FormatErrorsHook;
use crate::table::Table;
use crate::{Request, RouteInfo};

/// The table that is being described, and where it is mounted.
pub(super) struct Site<'a> {
    pub(super) table: &'a Arc<Table>,
    /// The outer router's match, if the table is mounted.
    parent: Option<&'a Matched>,
    /// The mounts that lead to the table, from the outermost.
    mounts: Vec<&'a RouteInfo>,
}

fn own_format(endpoint: &RouteInfo) -> Option<&FormatErrorsHook> {
    endpoint.details.hooks.get()
}

impl<'a> Site<'a> {
    pub(super) fn new(table: &'a Arc<Table>, parent: Option<&'a Matched>) -> Self {
        let mut mounts = Vec::from_iter(parent.into_iter().flat_map(Matched::inherited_endpoints));
        mounts.reverse();
        Self { table, parent, mounts }
    }

    /// A request with no headers, in which a formatter can find the endpoint's `data`.
    pub(super) fn sample_request(&self, endpoint: &RouteInfo) -> Request {
        let id = self
            .table
            .endpoints
            .iter()
            .position(|other| std::ptr::eq(other, endpoint))
            .unwrap_or_default();
        let (handle, mut request) = (Arc::new(TableHandle(self.table.clone())), Request::default());
        let extras = MatchExtras { parent: self.parent.cloned(), ..MatchExtras::default() };
        let matched =
            Matched::without_params(handle, id as u32, request.uri().clone(), Some(extras.into()));
        request.extensions_mut().insert(matched);
        request
    }

    /// The `Doc`s of the mounts, the groups and the endpoint itself, from the outermost.
    pub(super) fn docs(&self, endpoint: &'a RouteInfo) -> impl Iterator<Item = &'a Doc> {
        self.mounts.iter().flat_map(|mount| mount.all_data()).chain(endpoint.all_data())
    }

    /// Splits [`docs`](Self::docs) into those of the mounts and groups, and those of the route itself.
    pub(super) fn inherited_and_own_docs(
        &self,
        route: &'a RouteInfo,
    ) -> (Vec<&'a Doc>, Vec<&'a Doc>) {
        let (mut docs, group) = (self.docs(route), self.group_endpoint(route.details.group));
        (docs.by_ref().take(self.docs(group).count()).collect(), docs.collect())
    }

    /// The endpoint that stands for a group, and so has the group's `data` and formatter.
    fn group_endpoint(&self, group: u32) -> &'a RouteInfo {
        self.table.endpoint(self.table.group(group).not_allowed)
    }

    /// The `format_errors` that applies to the endpoint.
    pub(super) fn format(&self, endpoint: &'a RouteInfo) -> Option<&'a FormatErrorsHook> {
        own_format(endpoint)
            .or_else(|| self.mounts.iter().rev().find_map(|mount| own_format(mount)))
    }

    /// The type that `Doc::error_body` states for the endpoint's formatter.
    ///
    /// A `Doc` on or outside a group that has another formatter describes that one, and is skipped.
    pub(super) fn error_body(&self, endpoint: &'a RouteInfo) -> Option<Type> {
        let format = self.format(endpoint)?;
        let parent = |&id: &u32| (id != 0).then(|| self.table.group(id).parent);
        let ids = std::iter::successors(Some(endpoint.details.group), parent);
        let has_other_format = |group: &&'a RouteInfo| {
            self.format(group).is_some_and(|other| !std::ptr::eq(other, format))
        };
        let outer = ids.map(|id| self.group_endpoint(id)).find(has_other_format);
        let skipped = outer.map_or(0, |group| self.docs(group).count());
        self.docs(endpoint).skip(skipped).filter_map(|doc| doc.error_body).last()
    }
}
