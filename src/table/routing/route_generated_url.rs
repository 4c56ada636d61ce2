//! Routing a generated URL as a request would be routed.

use http::Method;

use super::host::{Hosts, Matching};
use super::resolve::{Resolver, Verdict};
use super::{Host, ParamValues, RoutingInput};
use crate::matcher::condition::ConditionChecker;
use crate::matcher::path::DecodedPath;
use crate::matcher::trie::CaptureSpans;
use crate::table::{RouteInfo, Table};

impl Table {
    /// The route that would serve `path`, or why none would. With no `host`, it is taken to be some
    /// host of the pattern with this root and number of parameters.
    pub(crate) fn route_generated_url(
        &self,
        method: &Method,
        host: Option<Host<'_>>,
        (root, host_params): (u32, usize),
        path: &str,
        checker: Option<&ConditionChecker<'_>>,
    ) -> Result<(&RouteInfo, ParamValues), String> {
        let (input, mut spans) = (
            &RoutingInput {
                method,
                preflight: None,
                path,
                checker,
                original_uri: None,
                outer_routers_agree: &|_, _| true,
            },
            CaptureSpans::new(),
        );
        let mut settle = |hosts: &Hosts<'_>| {
            let resolver = Resolver { table: self, hosts, input };
            resolver.settle_decoded(DecodedPath::default().read(path), path, &mut spans)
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
        Ok((self.endpoint(found.endpoint), ParamValues::new(&spans, found.copied_values)))
    }
}
