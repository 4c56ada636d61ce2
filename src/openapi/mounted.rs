//! Finds the `data` and the error formatter that a route inherits from its groups and from outer routers.

use std::sync::Arc;

use crate::message::{MatchExtras, Matched, TableHandle};
use crate::stack::FormatErrorsHook;
use crate::table::{LayerInfo, Table};
use crate::{Request, RouteInfo};

/// The routing table that is being described. If its router is mounted in other routers, this also holds those mounts.
pub(super) struct MountedTable<'a> {
    pub(super) table: &'a Arc<Table>,
    /// The outer router's match, if the table is mounted.
    parent: Option<&'a Matched>,
    /// The mounts through which requests reach this table, outermost first.
    mounts: Vec<&'a RouteInfo>,
}

impl<'a> MountedTable<'a> {
    pub(super) fn new(table: &'a Arc<Table>, parent: Option<&'a Matched>) -> Self {
        let mut mounts = Vec::from_iter(parent.into_iter().flat_map(Matched::inherited_endpoints));
        mounts.reverse();
        Self { table, parent, mounts }
    }

    /// Makes a sample request that has no headers and appears to have matched `endpoint`. The request is passed to the
    /// user's `format_errors_with` function, which might read the endpoint's `data` from it.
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

    /// Returns every `data` value of type `T` that applies to `endpoint`, outermost first: from the outer routers'
    /// mounts, then from the groups, and then from the endpoint itself.
    pub(super) fn data<T: 'static>(&self, endpoint: &'a RouteInfo) -> impl Iterator<Item = &'a T> {
        self.mounts.iter().flat_map(|mount| mount.all_data()).chain(endpoint.all_data())
    }

    /// Returns the layers that a request for `route` passes, outermost first. This includes the layers of outer
    /// routers.
    pub(super) fn layers(&self, route: &'a RouteInfo) -> impl Iterator<Item = &'a LayerInfo> {
        self.mounts.iter().copied().chain([route]).flat_map(RouteInfo::effective_layers)
    }

    /// Returns the group's 405 endpoint, which every group has. Callers use it to read the group's `data` and
    /// `format_errors`.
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

    /// Finds the nearest group around `endpoint` whose `format_errors` function differs from the one that `endpoint`
    /// uses. Returns that group's 405 endpoint, from which the group's `data` can be read.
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
