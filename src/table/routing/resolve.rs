//! Resolves a request to an endpoint in six steps. `docs/reference/routing.md` uses the same step numbers.
//!
//! 1. A path with a `.` or `..` segment gets a 400.
//! 2. The best route for the method and the path serves the request.
//! 3. A route for the path with its trailing slash added or removed gives a 308.
//! 4. A route that fails only on a media type gives a 406 or 415 (`mismatch.rs`).
//! 5. Routes for other methods give a 405, or a 204 for OPTIONS (`mismatch.rs`).
//! 6. The nearest fallback serves the request, or else it gets a 404 (`fallback.rs`).
//!
//! `Table::resolve` handles the usual request, which ends at step 2. `Resolver` handles all the others.

use http::Method;

use super::find::{EndpointMatch, FindResult};
use super::host::{MatchedHostPattern, MatchedHosts};
use super::location::toggled_slash_location;
use super::{Host, ParamValues, Resolution, RouterResponse, RoutingInput, TrailingSlash};
use crate::matcher::condition::ConditionChecker;
use crate::matcher::path::{DecodedPath, Path};
use crate::matcher::trie::CaptureSpans;
use crate::table::{EndpointTarget, RouteInfo, Table};

/// The action to take at the endpoint that was chosen for a request.
pub(super) enum RoutingAction {
    /// Call the route's handler or service.
    Serve,
    /// Redirect to the same path with its trailing slash added or removed.
    RedirectTrailingSlash,
    /// Run the endpoint's layers, and respond with this instead of calling its service.
    Respond(RouterResponse),
    /// No route matches, so the endpoint is a fallback or a 404.
    NoRoute,
}

/// The result of the routing steps. `Ok` holds the action to take and the chosen endpoint. `Err` holds the message for
/// a 400 response.
pub(super) type RoutingResult = Result<(RoutingAction, Resolution), String>;

/// Runs the routing steps for one request against one table.
#[derive(Clone, Copy)]
pub(super) struct Resolver<'a> {
    pub(super) table: &'a Table,
    pub(super) hosts: &'a MatchedHosts<'a>,
    pub(super) input: &'a RoutingInput<'a>,
}

impl Table {
    /// Decides which endpoint handles a request, and writes the positions of its parameter values to `spans`.
    #[inline(always)]
    pub(crate) fn resolve(
        &self,
        input: &RoutingInput<'_>,
        host: Option<Host<'_>>,
        spans: &mut CaptureSpans,
    ) -> Resolution {
        match host {
            Some(host) => {
                self.with_hosts(host, |hosts| self.resolve_with_hosts(hosts, input, spans))
            }
            None => self.resolve_with_hosts(&MatchedHosts::NONE, input, spans),
        }
    }

    #[inline(always)]
    fn resolve_with_hosts(
        &self,
        hosts: &MatchedHosts<'_>,
        input: &RoutingInput<'_>,
        spans: &mut CaptureSpans,
    ) -> Resolution {
        let raw = input.path;
        let resolver = Resolver { table: self, hosts, input };
        let Some(path) = Path::if_normalized(raw) else {
            return resolver.resolve_slow(None, spans);
        };
        match self.find_route(hosts, input.method, input.checker, path, spans) {
            FindResult::Route(hit) if input.preflight.is_none() => {
                let prefix_len = self.mount_prefix_len(hit, raw.len(), spans).unwrap_or(0) as u16;
                let copied_values = self.copy_values_if_host_has_params(hosts, hit, raw, spans);
                Resolution { prefix_len, copied_values, ..Resolution::new(hit.endpoint) }
            }
            found => resolver.resolve_slow(Some((&path, found)), spans),
        }
    }

    /// Returns a `Resolution` that makes the router send `response` itself. The response passes through only the root
    /// group's layers. Also clears `spans`, since there are no parameter values.
    pub(crate) fn respond_from_root_group(
        &self,
        response: RouterResponse,
        spans: &mut CaptureSpans,
    ) -> Resolution {
        *spans = CaptureSpans::new();
        Resolution::new(self.group(0).not_allowed_endpoint).with_response(response)
    }

    /// Routes a URL that this crate has generated. Returns the route that would serve the URL, and the parameter values
    /// that the route would get. If no route would serve it, the error says why.
    ///
    /// If `host` is `None`, the URL is assumed to match the host pattern of the route that it was generated for. In
    /// that case, `root` is the root node of that host pattern in the trie of routes, and `host_params` is the number
    /// of parameters in the pattern.
    pub(crate) fn route_generated_url(
        &self,
        method: &Method,
        host: Option<Host<'_>>,
        (root, host_params): (u32, usize),
        path: &str,
        checker: Option<&ConditionChecker<'_>>,
    ) -> Result<(&RouteInfo, ParamValues), String> {
        let (input, spans) = (&RoutingInput::new(method, path, checker), &mut CaptureSpans::new());
        let mut resolve_decoded_path = |hosts: &MatchedHosts<'_>| {
            let resolver = Resolver { table: self, hosts, input };
            resolver.resolve_decoded_path(DecodedPath::default().read(path), path, spans)
        };
        let assumed = MatchedHostPattern::with_empty_values(root, host_params);
        let result = match host {
            Some(host) => self.with_hosts(host, resolve_decoded_path),
            None => resolve_decoded_path(&MatchedHosts { name: "", matching_patterns: &[assumed] }),
        };
        let (RoutingAction::Serve, resolution) = result? else {
            return Err("no route would serve these values".into());
        };
        Ok((self.endpoint(resolution.endpoint), ParamValues::new(spans, resolution.copied_values)))
    }

    /// Returns the length of the part of the path that a mount's prefix matched, or `None` if `hit` is not a mount.
    #[inline(always)]
    fn mount_prefix_len(
        &self,
        hit: EndpointMatch,
        path_len: usize,
        spans: &CaptureSpans,
    ) -> Option<usize> {
        let mount = Some(self.endpoint(hit.endpoint)).filter(|route| route.is_mount())?;
        Some(spans.get(mount.path_params().len()).map_or(path_len, |tail| tail.start - 1))
    }
}

impl Resolver<'_> {
    /// Resolves the less common requests: a CORS preflight, a request whose path needs decoding, or a request that
    /// matches no route directly. If the caller has already searched the trie of routes, `first_walk` holds the path
    /// and the result of that search.
    #[inline(never)]
    fn resolve_slow(
        self,
        first_walk: Option<(&Path<'_>, FindResult)>,
        spans: &mut CaptureSpans,
    ) -> Resolution {
        let RoutingInput { method, path, .. } = *self.input;
        if path == "*" && method == Method::OPTIONS {
            let response = RouterResponse::Options(self.table.allow_header_for_all_routes.clone());
            return self.table.respond_from_root_group(response, spans);
        }
        let raw = if path.starts_with('/') { path } else { "" };
        let result = match first_walk {
            Some((path, found)) => self.resolve_after_trie_walk(*path, found, raw, spans),
            None => self.resolve_decoded_path(DecodedPath::default().read(raw), raw, spans),
        };
        if self.table.lowercase_routes.is_some()
            && matches!(result, Err(_) | Ok((RoutingAction::NoRoute, _)))
        {
            if let Some(redirect) = self.redirect_to_fixed_path(raw, spans) {
                return redirect;
            }
        }
        match result {
            Ok((RoutingAction::Serve, resolution)) => resolution,
            Ok((RoutingAction::NoRoute, resolution)) => {
                let error_format_endpoint =
                    self.hostless_error_format_endpoint(resolution.endpoint, raw);
                Resolution { error_format_endpoint, ..resolution }
            }
            Ok((RoutingAction::RedirectTrailingSlash, resolution)) => {
                let location = toggled_slash_location(raw, self.input.query());
                resolution.with_response(RouterResponse::Redirect(location))
            }
            Ok((RoutingAction::Respond(response), resolution)) => {
                resolution.with_response(response)
            }
            Err(cause) => {
                self.table.respond_from_root_group(RouterResponse::BadRequest(cause), spans)
            }
        }
    }

    /// Runs all six routing steps on the decoded `path`. `raw` is the path as the request has it.
    pub(super) fn resolve_decoded_path(
        self,
        path: Path<'_>,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> RoutingResult {
        if path.has_dot_segment() {
            return Err("the path has a `.` or `..` segment".into());
        }
        self.resolve_after_trie_walk(path, self.find(self.input.method, path, spans), raw, spans)
    }

    /// Finishes routing after the trie of routes has been searched. `found` is the result of that search. This method
    /// chooses the endpoint, and then checks and decodes the values of its parameters.
    #[inline(always)]
    fn resolve_after_trie_walk(
        self,
        path: Path<'_>,
        found: FindResult,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> RoutingResult {
        let (table, mut buffer) = (self.table, DecodedPath::default());
        let Some((verdict, hit, matched)) =
            self.choose_endpoint_and_action(path, found, &mut buffer, spans)
        else {
            return Ok((
                RoutingAction::NoRoute,
                table.respond_from_root_group(RouterResponse::NotFound, spans),
            ));
        };
        let served =
            if matches!(verdict, RoutingAction::RedirectTrailingSlash) { matched } else { path };
        let needs_ambiguity_check =
            !path.is_normalized && table.endpoint(hit.endpoint).details.needs_ambiguity_check;
        let is_ambiguous = needs_ambiguity_check && !self.is_unambiguous(served, hit, spans);
        let decoded_prefix_len = table.mount_prefix_len(hit, path.bytes_for_matching.len(), spans);
        let prefix_len = decoded_prefix_len.map_or(0, |len| path.raw_offset(raw, len) as u16);
        let copied_values = table.check_and_copy_values(self.hosts, hit, matched, raw, spans)?;
        if is_ambiguous {
            return Err("the path leads elsewhere if `%2F` or `//` is read as one slash".into());
        }
        Ok((verdict, Resolution { prefix_len, copied_values, ..Resolution::new(hit.endpoint) }))
    }

    #[inline(never)]
    pub(super) fn find(
        self,
        method: &Method,
        path: Path<'_>,
        spans: &mut CaptureSpans,
    ) -> FindResult {
        self.table.find_route(self.hosts, method, self.input.checker, path, spans)
    }

    /// Chooses between a route, a trailing-slash redirect, a 406 or 415, a 405 and a fallback, in that order (steps 2
    /// to 6 at the top of this file). `found` is the result of searching the trie for the request's method and path.
    ///
    /// The third returned value is the path that the offsets in `spans` refer to. It is either `path`, or `path` with
    /// its trailing slash added or removed. `buffer` provides the storage for a path with an added slash.
    ///
    /// Returns `None` only if the request fails the root group's host pattern or conditions.
    #[inline]
    pub(super) fn choose_endpoint_and_action<'p>(
        self,
        path: Path<'p>,
        found: FindResult,
        buffer: &'p mut DecodedPath,
        spans: &mut CaptureSpans,
    ) -> Option<(RoutingAction, EndpointMatch, Path<'p>)> {
        let at = |path| move |(verdict, hit)| (verdict, hit, path);
        if path.bytes_for_matching.is_empty() || matches!(found, FindResult::Nothing) {
            return self.fallback_or_not_found(path, spans).map(at(path));
        }
        if let Some(decision) = self.action_for_route(path, found, false, spans) {
            return Some(at(path)(decision));
        }
        let mode = self.table.trailing_slash;
        let toggled = (mode != TrailingSlash::Strict).then(|| path.with_slash_toggled(buffer));
        let toggled =
            toggled.flatten().map(|path| (path, self.find(self.input.method, path, spans)));
        let redirects = || mode == TrailingSlash::Redirect && self.input.can_redirect();
        let both = || [(path, found)].into_iter().chain(toggled);
        toggled
            .and_then(|(path, found)| {
                self.action_for_route(path, found, redirects(), spans).map(at(path))
            })
            .or_else(|| {
                both().find_map(|(path, found)| {
                    self.media_type_mismatch(path, found, spans).map(at(path))
                })
            })
            .or_else(|| {
                both().find_map(|(path, found)| {
                    self.method_mismatch(path, found, spans).map(at(path))
                })
            })
            .or_else(|| self.fallback_or_not_found(path, spans).map(at(path)))
    }

    /// Decides whether to serve or redirect a request for which the trie search `found` a route (steps 2 and 3).
    /// Returns `None` if there is no route. A CORS preflight goes to the route for the method that it asks about,
    /// unless the path has a route for OPTIONS.
    #[inline]
    fn action_for_route(
        self,
        path: Path<'_>,
        found: FindResult,
        redirects: bool,
        spans: &mut CaptureSpans,
    ) -> Option<(RoutingAction, EndpointMatch)> {
        let Some(preflight) = self.input.preflight else {
            let verdict =
                if redirects { RoutingAction::RedirectTrailingSlash } else { RoutingAction::Serve };
            return Some((verdict, found.route_match()?));
        };
        let has_method = |hit: &EndpointMatch| self.table.endpoint(hit.endpoint).method().is_some();
        // Never redirect a preflight, because browsers do not follow such a redirect.
        let options_route = found.route_match().filter(|hit| has_method(hit) && !redirects);
        let hit =
            options_route.or_else(|| self.find(&preflight.method, path, spans).route_match())?;
        if (options_route.is_some() || !has_method(&hit)) && self.may_call_service(hit.endpoint) {
            return Some((RoutingAction::Serve, hit));
        }
        let (allow, _) = self.allowed_methods(path, &mut CaptureSpans::new())?;
        Some((RoutingAction::Respond(RouterResponse::Options(allow)), hit))
    }

    /// Returns `true` if the router is allowed to pass the request to the service at `endpoint`. Only a CORS preflight
    /// can give `false`.
    ///
    /// A preflight lacks the real request's headers. It is routed as if it had them, so that it reaches the CORS layer
    /// of the right route. The preflight's own headers might therefore fail the route's conditions. It then passes
    /// through the route's layers, but must not reach the service.
    pub(super) fn may_call_service(self, endpoint: u32) -> bool {
        let Some(preflight) = self.input.preflight else { return true };
        match self.table.endpoint(endpoint).details.target {
            EndpointTarget::Handler
            | EndpointTarget::Service
            | EndpointTarget::CheckedService(_) => {
                (preflight.own_headers_meet_conditions)(self.table.declared_conditions(endpoint))
            }
            EndpointTarget::Redirect => false,
            // Let the preflight through, since the CORS layer may be inside the mounted router. If the preflight fails
            // the mount's conditions, the mounted router is told to run its layers but no handler.
            EndpointTarget::Router(_) => true,
        }
    }
}
