//! Paths that a file server would read as another path, and so might lead around a guard.
//!
//! Every such reading must lead to the endpoint that the path itself does. Equal layers are not enough,
//! since a handler may be its own guard.

use std::sync::Arc;

use super::find::Hit;
use super::host::Hosts;
use super::resolve::Resolver;
use super::{Host, RoutingInput};
use crate::matcher::path::{DecodedPath, Path};
use crate::matcher::trie::CaptureSpans;
use crate::table::Table;

/// Whether `test` holds for each other path that a file server could take `path` for, if it reads `%2F` and `//`
/// as one slash from one of the offsets in `starts`.
pub(super) fn all_other_readings(
    path: Path<'_>,
    starts: impl IntoIterator<Item = usize>,
    test: impl Fn(Path<'_>) -> bool,
) -> bool {
    starts.into_iter().filter_map(|start| path.flattened_from(start)).all(|reading| {
        // `ServeDir` opens the file `a` for `a%2F`.
        test(reading.as_path())
            && (!path.ends_in_escaped_slash()
                || reading
                    .as_path()
                    .with_slash_toggled(&mut DecodedPath::default())
                    .is_none_or(&test))
    })
}

impl Resolver<'_> {
    /// Whether a file server's readings of `path` lead where `hit` does.
    pub(super) fn has_one_destination(
        self,
        path: Path<'_>,
        hit: Hit,
        spans: &CaptureSpans,
    ) -> bool {
        let leads_there = |reading: Path<'_>| {
            self.leads_to(hit.endpoint, reading)
                && (self.input.outer_routers_agree)(self.input, reading)
        };
        // A file server that is handed the tail alone flattens only that.
        let starts = [0].into_iter().chain(spans.iter().map(|span| span.start - 1));
        all_other_readings(path, starts, leads_there)
    }

    fn leads_to(self, endpoint: u32, path: Path<'_>) -> bool {
        self.destination(path).is_some_and(|other| self.table.is_one_destination(endpoint, other))
    }

    /// The endpoint at which a request for `path` would end.
    pub(super) fn destination(self, path: Path<'_>) -> Option<u32> {
        let (spans, twin) = (&mut CaptureSpans::new(), &mut DecodedPath::default());
        let found = self.find(self.input.method, path, spans);
        Some(self.decide(path, found, twin, spans)?.1.endpoint)
    }
}

impl Table {
    /// Whether a request for `path` would end at `endpoint`.
    pub(crate) fn leads_to(
        &self,
        endpoint: u32,
        input: &RoutingInput<'_>,
        host: Option<Host<'_>>,
        path: Path<'_>,
    ) -> bool {
        let ask =
            |hosts: &Hosts<'_>| Resolver { table: self, hosts, input }.leads_to(endpoint, path);
        host.map_or_else(|| ask(&Hosts::NONE), |host| self.with_hosts(host, ask))
    }

    /// Each group has its own endpoint for the way to a fallback. Two such endpoints are one destination
    /// if they lead to the same fallback through the same layers.
    fn is_one_destination(&self, a: u32, b: u32) -> bool {
        let layers = |id| &self.endpoint(id).details.layers;
        a == b
            || self.fallback_behind(a).is_some_and(|owner| self.fallback_behind(b) == Some(owner))
                && Arc::ptr_eq(layers(a), layers(b))
    }
}
