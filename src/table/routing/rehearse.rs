//! Routing a generated URL as a request would be routed.

use http::Method;

use super::host::{Hosts, Matching};
use super::resolve::{Resolver, Verdict};
use super::{Host, Question, Values};
use crate::matcher::condition::Checker;
use crate::matcher::path::Decoded;
use crate::matcher::trie::Spans;
use crate::table::{RouteInfo, Table};

impl Table {
    /// The route that would serve `path`, or why none would. With no `host`, it is taken to be some
    /// host of the pattern with this root and number of parameters.
    pub(crate) fn rehearse(
        &self,
        method: &Method,
        host: Option<Host<'_>>,
        (root, host_params): (u32, usize),
        path: &str,
        checker: Option<&Checker<'_>>,
    ) -> Result<(&RouteInfo, Values), String> {
        let (question, mut spans) = (
            &Question {
                method,
                preflight: None,
                path,
                checker,
                sent: None,
                comes_here: &|_, _| true,
            },
            Spans::new(),
        );
        let mut settle = |hosts: &Hosts<'_>| {
            let resolver = Resolver { table: self, hosts, question };
            resolver.settle_decoded(Decoded::default().read(path), path, &mut spans)
        };
        let settled = match host {
            Some(host) => self.with_hosts(host, settle),
            None => settle(&Hosts {
                name: "",
                matching: &[Matching::with_empty_values(root, host_params)],
            }),
        };
        let (Verdict::Serve, found) = settled? else {
            return Err("no route would serve these values".into());
        };
        Ok((self.endpoint(found.endpoint), Values::new(&spans, found.copied)))
    }
}
