//! Finds the `data` and the error formatter that a route inherits from its groups and from outer routers.

use std::sync::Arc;

use crate::message::{MatchExtras, Matched, TableHandle};
use crate::stack::FormatErrorsHook;
use crate::table::{LayerInfo, Table};
use crate::{Request, RouteInfo};

/// The table that is being described, with the mounts of the outer routers that lead to it.
pub(super) struct MountedTable<'a> {
    pub(super) table: &'a Arc<Table>,
    /// The outer router's match, if the table is mounted.
    parent: Option<&'a Matched>,
    /// The mounts that lead to the table, from the outermost.
    mounts: Vec<&'a RouteInfo>,
}

impl<'a> MountedTable<'a> {
    pub(super) fn new(table: &'a Arc<Table>, parent: Option<&'a Matched>) -> Self {
        let mut mounts = Vec::from_iter(parent.into_iter().flat_map(Matched::inherited_endpoints));
        mounts.reverse();
        Self { table, parent, mounts }
    }

    /// Returns a request that has matched `endpoint` and has no headers. It is passed to a `format_errors_with`
    /// function, which may look up the endpoint's `data` in it.
    pub(super) fn sample_request(&self, endpoint: &RouteInfo) -> Request {
        let id = (std::ptr::from_ref(endpoint).addr() - self.table.endpoints.as_ptr().addr())
            / size_of::<RouteInfo>();
        let (handle, mut request) = (Arc::new(TableHandle(self.table.clone())), Request::default());
        let extras = MatchExtras { parent: self.parent.cloned(), ..MatchExtras::default() };
        let matched =
            Matched::without_params(handle, id as u32, request.uri().clone(), Some(extras.into()));
        request.extensions_mut().insert(matched);
        request
    }

    /// Returns each `T` in the `data` of the mounts, the groups and the endpoint itself, from the outermost.
    pub(super) fn data<T: 'static>(&self, endpoint: &'a RouteInfo) -> impl Iterator<Item = &'a T> {
        self.mounts.iter().flat_map(|mount| mount.all_data()).chain(endpoint.all_data())
    }

    /// Returns the layers that a request for the route passes, from those of the outermost mount.
    pub(super) fn layers(&self, route: &'a RouteInfo) -> impl Iterator<Item = &'a LayerInfo> {
        self.mounts.iter().copied().chain([route]).flat_map(RouteInfo::effective_layers)
    }

    /// Returns an endpoint of the group itself (its 405 endpoint), from which the group's `data` and `format_errors`
    /// can be read.
    pub(super) fn group_endpoint(&self, group: u32) -> &'a RouteInfo {
        self.table.endpoint(self.table.group(group).not_allowed_endpoint)
    }

    /// Returns the `format_errors` that applies to the endpoint.
    pub(super) fn error_formatter(&self, endpoint: &'a RouteInfo) -> Option<&'a FormatErrorsHook> {
        self.mounts
            .iter()
            .chain([&endpoint])
            .rev()
            .find_map(|holder| holder.details.internal_data.get())
    }

    /// Searches the groups around `endpoint` from the inside out, and returns an endpoint of the first group that uses
    /// a different `format_errors`.
    pub(super) fn outer_group_with_other_error_formatter(
        &self,
        endpoint: &'a RouteInfo,
    ) -> Option<&'a RouteInfo> {
        let own = self.error_formatter(endpoint)?;
        let parent = |&id: &u32| (id != 0).then(|| self.table.group(id).parent);
        let ids = std::iter::successors(Some(endpoint.details.group_id), parent);
        let mut groups = ids.map(|id| self.group_endpoint(id));
        groups.find(|group| {
            self.error_formatter(group).is_some_and(|other| !std::ptr::eq(other, own))
        })
    }
}
