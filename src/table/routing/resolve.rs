//! What a request gets: the steps of `docs/routing.md`, in their order.

use http::Method;

use super::find::{Found, Hit};
use super::host::Hosts;
use super::location::toggled_slash_location;
use super::{Host, Resolution, RouterResponse, RoutingInput, TrailingSlash};
use crate::matcher::path::{DecodedPath, Path};
use crate::matcher::trie::CaptureSpans;
use crate::table::{EndpointTarget, Table};

pub(super) enum Verdict {
    Serve,
    RedirectToTwin,
    Answer(Box<RouterResponse>),
    Miss,
}

/// A verdict and its endpoint, or the cause of a 400.
pub(super) type Settled = Result<(Verdict, Resolution), String>;

#[derive(Clone, Copy)]
pub(super) struct Resolver<'a> {
    pub(super) table: &'a Table,
    pub(super) hosts: &'a Hosts<'a>,
    pub(super) input: &'a RoutingInput<'a>,
}

impl Table {
    /// Leaves the captures in `spans`.
    #[inline(always)]
    pub(crate) fn resolve(
        &self,
        input: &RoutingInput<'_>,
        host: Option<Host<'_>>,
        spans: &mut CaptureSpans,
    ) -> Resolution {
        match host {
            Some(host) => self.with_hosts(host, |hosts| self.resolve_in(hosts, input, spans)),
            None => self.resolve_in(&Hosts::NONE, input, spans),
        }
    }

    #[inline(always)]
    fn resolve_in(
        &self,
        hosts: &Hosts<'_>,
        input: &RoutingInput<'_>,
        spans: &mut CaptureSpans,
    ) -> Resolution {
        let raw = input.path;
        let resolver = Resolver { table: self, hosts, input };
        let Some(path) = Path::plain(raw) else { return resolver.go_on(None, spans) };
        match self.find_first(hosts, input.method, input.checker, path, spans) {
            Found::Route(hit) if input.preflight.is_none() => {
                let prefix_len = self.prefix_len(hit, raw.len(), spans).unwrap_or(0) as u16;
                let copied = self.values_of_plain(hosts, hit, raw, spans);
                Resolution { prefix_len, copied_values: copied, ..Resolution::new(hit.endpoint) }
            }
            found => resolver.go_on(Some((&path, found)), spans),
        }
    }

    pub(crate) fn respond_at_root(
        &self,
        answer: RouterResponse,
        spans: &mut CaptureSpans,
    ) -> Resolution {
        *spans = CaptureSpans::new();
        Resolution {
            router_response: Some(Box::new(answer)),
            ..Resolution::new(self.group(0).not_allowed)
        }
    }

    /// Where the prefix ends in a path of this length, if `hit` is a mount.
    #[inline(always)]
    fn prefix_len(&self, hit: Hit, path_len: usize, spans: &CaptureSpans) -> Option<usize> {
        let info = Some(self.endpoint(hit.endpoint)).filter(|it| it.is_mount())?;
        Some(spans.get(info.path_params().len()).map_or(path_len, |tail| tail.start - 1))
    }
}

impl Resolver<'_> {
    /// The steps after the `first` walk, which found no route to serve. Only a plain path has had one.
    #[inline(never)]
    fn go_on(self, first: Option<(&Path<'_>, Found)>, spans: &mut CaptureSpans) -> Resolution {
        let RoutingInput { method, path, .. } = *self.input;
        if path == "*" && method == Method::OPTIONS {
            let answer = RouterResponse::Options(self.table.all_methods.clone());
            return self.table.respond_at_root(answer, spans);
        }
        let raw = if path.starts_with('/') { path } else { "" };
        let settled = match first {
            Some((path, found)) => self.settle(*path, found, raw, spans),
            None => self.settle_decoded(DecodedPath::default().read(raw), raw, spans),
        };
        if self.table.spellings.is_some() && matches!(settled, Err(_) | Ok((Verdict::Miss, _))) {
            if let Some(redirect) = self.fix(raw, spans) {
                return redirect;
            }
        }
        match settled {
            Ok((Verdict::Serve, resolution)) => resolution,
            Ok((Verdict::Miss, resolution)) => {
                let format_from = self.hostless_format(resolution.endpoint, raw);
                Resolution { format_from, ..resolution }
            }
            Ok((Verdict::RedirectToTwin, resolution)) => {
                let answer =
                    RouterResponse::Redirect(toggled_slash_location(raw, self.input.query()));
                Resolution { router_response: Some(Box::new(answer)), ..resolution }
            }
            Ok((Verdict::Answer(answer), resolution)) => {
                Resolution { router_response: Some(answer), ..resolution }
            }
            Err(cause) => self.table.respond_at_root(RouterResponse::BadRequest(cause), spans),
        }
    }

    /// All the steps but `fix_path`. `raw` is the request's path.
    pub(super) fn settle_decoded(
        self,
        path: Path<'_>,
        raw: &str,
        spans: &mut CaptureSpans,
    ) -> Settled {
        if path.has_dot_segment() {
            return Err("the path has a `.` or `..` segment".into());
        }
        self.settle(path, self.find(self.input.method, path, spans), raw, spans)
    }

    /// The same, given what was `found` for the request's method.
    #[inline(always)]
    fn settle(self, path: Path<'_>, found: Found, raw: &str, spans: &mut CaptureSpans) -> Settled {
        let (table, mut twin) = (self.table, DecodedPath::default());
        let Some((verdict, hit, matched)) = self.decide(path, found, &mut twin, spans) else {
            return Ok((Verdict::Miss, table.respond_at_root(RouterResponse::NotFound, spans)));
        };
        let next = if matches!(verdict, Verdict::RedirectToTwin) { matched } else { path };
        let takes_any_path = !path.is_plain && table.endpoint(hit.endpoint).details.takes_any_path;
        let is_ambiguous = takes_any_path && !self.has_one_destination(next, hit, spans);
        let prefix_len = table
            .prefix_len(hit, path.key.len(), spans)
            .map_or(0, |len| path.raw_offset(raw, len) as u16);
        let copied = table.values_of(self.hosts, hit, matched, raw, spans)?;
        if is_ambiguous {
            return Err("the path leads elsewhere if `%2F` or `//` is read as one slash".into());
        }
        Ok((
            verdict,
            Resolution { prefix_len, copied_values: copied, ..Resolution::new(hit.endpoint) },
        ))
    }

    pub(super) fn find(self, method: &Method, path: Path<'_>, spans: &mut CaptureSpans) -> Found {
        self.table.find(self.hosts, method, self.input.checker, path, spans)
    }

    /// Steps 2 to 6, given what was `found` for the request's method. It returns the path that
    /// `spans` refer to. Nothing is found only if the root has a host or a condition that the request lacks.
    #[inline]
    pub(super) fn decide<'p>(
        self,
        path: Path<'p>,
        found: Found,
        twin: &'p mut DecodedPath,
        spans: &mut CaptureSpans,
    ) -> Option<(Verdict, Hit, Path<'p>)> {
        let at = |path| move |(verdict, hit)| (verdict, hit, path);
        if path.key.is_empty() || matches!(found, Found::Nothing) {
            return self.miss(path, spans).map(at(path));
        }
        if let Some(decided) = self.route(path, found, false, spans) {
            return Some(at(path)(decided));
        }
        let mode = self.table.trailing_slash;
        let twin = (mode != TrailingSlash::Strict).then(|| path.with_slash_toggled(twin)).flatten();
        let twin = twin.map(|twin| (twin, self.find(self.input.method, twin, spans)));
        let of_twin = |spans: &mut CaptureSpans| {
            let (twin, found) = twin?;
            let redirects = mode == TrailingSlash::Redirect && self.input.can_redirect();
            self.route(twin, found, redirects, spans).map(at(twin))
        };
        if let Some(decided) = of_twin(spans) {
            return Some(decided);
        }
        if let Some(checker) = self.input.checker {
            let refused =
                self.refuse_media_type(path, found, checker, spans).map(at(path)).or_else(|| {
                    let (twin, found) = twin?;
                    self.refuse_media_type(twin, found, checker, spans).map(at(twin))
                });
            if refused.is_some() {
                return refused;
            }
        }
        (self.refuse_method(path, found, spans).map(at(path)))
            .or_else(|| {
                twin.and_then(|(twin, found)| self.refuse_method(twin, found, spans).map(at(twin)))
            })
            .or_else(|| self.miss(path, spans).map(at(path)))
    }

    /// Steps 2 and 3.
    #[inline]
    fn route(
        self,
        path: Path<'_>,
        found: Found,
        redirects: bool,
        spans: &mut CaptureSpans,
    ) -> Option<(Verdict, Hit)> {
        let Some(preflight) = self.input.preflight else {
            let verdict = if redirects { Verdict::RedirectToTwin } else { Verdict::Serve };
            return Some((verdict, found.hit()?));
        };
        let has_method = |hit: &Hit| self.table.endpoint(hit.endpoint).method().is_some();
        // A browser follows no redirect of a preflight.
        let declared = found.hit().filter(|hit| has_method(hit) && !redirects);
        let hit = declared.or_else(|| self.find(&preflight.method, path, spans).hit())?;
        if (declared.is_some() || !has_method(&hit)) && self.may_run(hit.endpoint) {
            return Some((Verdict::Serve, hit));
        }
        let (allow, _) = self.all_routes(path, &mut CaptureSpans::new())?;
        Some((Verdict::Answer(Box::new(RouterResponse::Options(allow))), hit))
    }

    /// Whether the request may reach the service at `endpoint`. A preflight is routed as if it met
    /// conditions that it fails, so that it finds the right CORS layer, and must then stop at the service.
    pub(super) fn may_run(self, endpoint: u32) -> bool {
        let Some(preflight) = self.input.preflight else { return true };
        let meets_conditions = || (preflight.meets)(self.table.declared_conditions(endpoint));
        match self.table.endpoint(endpoint).details.target {
            EndpointTarget::Handler | EndpointTarget::Service => meets_conditions(),
            EndpointTarget::CheckedService(_) => meets_conditions(),
            EndpointTarget::Redirect => false,
            // The CORS layer may be inside the router, which is told to run none of its handlers.
            EndpointTarget::Router(_) => true,
        }
    }
}
