//! Finds the routes that no request can reach.

use http::Method;

use super::error::warn;
use super::index::Index;
use crate::pattern::{Constraint, Pattern, Segment};
use crate::table::RouteInfo;

impl Index {
    pub(super) fn note_if_wide(&mut self, id: u32, root: u32, path: &Pattern) {
        let is_wide = |it: &Constraint| it.text() == "alnum" || it.accepts_anything();
        let is_wide = |it: &Segment| matches!(it, Segment::Wild(it) if it.constraints().into_iter().flatten().any(is_wide));
        if path.segments.iter().any(is_wide) && path.optionals == 0 {
            self.wide.push((id, root, path.segments.clone()));
        }
    }

    pub(super) fn warn_of_unreachable(&self) {
        for (id, root, shape) in &self.wide {
            let wide = &self.endpoints[*id as usize];
            let covered = self.routes.covered_by(*root, shape).into_iter().flat_map(|it| &it.ids);
            for hidden in covered.map(|&id| &self.endpoints[id as usize]) {
                if (wide.method().is_none() || wide.method() == hidden.method())
                    && wide.details.conditions.are_among(&hidden.details.conditions)
                {
                    warn(
                        hidden,
                        hidden.location(),
                        format_args!(
                            "it is never reached, since {wide} at {} ranks better and takes all its requests",
                            wide.location()
                        ),
                    );
                }
            }
        }
    }

    /// A redirect is for any method, and a route for one method comes first whatever the conditions.
    pub(super) fn warn_of_outranked(&self, redirect: u32, root: u32, path: &Pattern) {
        let own = &self.endpoints[redirect as usize];
        let beside =
            path.shapes().filter_map(|it| self.routes.get(root, it)).flat_map(|it| &it.ids);
        let wins = |it: &&RouteInfo| {
            let (theirs, ours) = (&it.details.conditions, &own.details.conditions);
            it.method() == Some(&Method::GET) && theirs != ours && theirs.are_among(ours)
        };
        if let Some(page) = beside.map(|&id| &self.endpoints[id as usize]).find(wins) {
            let doubt = format!(
                "it gets no GET, since {page} at {} names the method; use `Route::get` and answer with a `Redirect`",
                page.location()
            );
            warn(own, own.location(), doubt);
        }
    }
}
