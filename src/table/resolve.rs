//! What a request gets: the steps of `docs/routing.md`, in their order.

use http::{HeaderValue, Method};

use super::host::Sites;
use super::location::{relative_location, twin_of};
use super::lookup::Hit;
use super::{Host, RouteInfo, Table, Values, allow_header};
use crate::path::Decoded;
use crate::trie::Spans;

/// What to do when a path has no route, but would with its trailing slash added or removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrailingSlash {
    /// Answer 308, which keeps the method and the body.
    #[default]
    Redirect,
    /// Treat the two as unrelated paths.
    Strict,
    /// Serve the route in place.
    Ignore,
}

/// The parts of a request that decide where it goes.
#[derive(Clone, Copy)]
pub(crate) struct Question<'a> {
    pub(crate) method: &'a Method,
    /// The method that a CORS preflight asks about.
    pub(crate) preflight: Option<&'a Method>,
    pub(crate) host: Option<Host<'a>>,
    pub(crate) path: &'a str,
    pub(crate) query: Option<&'a str>,
    /// False once a layer has rewritten the path, as the client's own is then no base for a
    /// relative `Location`.
    pub(crate) can_redirect: bool,
}

#[derive(Clone)]
pub(crate) struct Resolution {
    pub(crate) endpoint: u32,
    /// For a mount, where its prefix ends in the raw path.
    pub(crate) prefix_len: u16,
    pub(crate) values: Values,
    pub(crate) answer: Option<Box<Answer>>,
}

/// What the router says itself, from behind the endpoint's layers.
#[derive(Clone)]
pub(crate) enum Answer {
    Redirect(HeaderValue),
    Options(HeaderValue),
    NotAllowed(HeaderValue),
    BadRequest(String),
    NotFound,
}

pub(super) enum Verdict {
    Serve,
    RedirectToTwin,
    Answer(Answer),
    Miss,
}

pub(super) struct Resolver<'a> {
    pub(super) table: &'a Table,
    pub(super) sites: &'a Sites,
    pub(super) question: Question<'a>,
}

impl Resolution {
    #[inline]
    pub(crate) fn new(endpoint: u32) -> Self {
        Self { endpoint, prefix_len: 0, values: Values::new(&Spans::new(), None), answer: None }
    }
}

impl RouteInfo {
    /// Where a mount's prefix ends in the path that `spans` refer to.
    pub(crate) fn prefix_len(&self, spans: &Spans, path_len: usize) -> usize {
        let tail = spans.get(self.params.len() - self.details.host_params);
        tail.map_or(path_len, |tail| tail.start - 1)
    }
}

impl Table {
    pub(crate) fn resolve(&self, question: Question<'_>) -> Resolution {
        let sites = self.sites(question.host);
        let resolver = Resolver { table: self, sites: &sites, question };
        if question.path == "*" && question.method == Method::OPTIONS {
            return self.answer_at_root(Answer::Options(self.all_methods.clone()));
        }
        let raw = if question.path.starts_with('/') { question.path } else { "" };
        let path = Decoded::new(raw);
        let settled = resolver.settle(&path, raw);
        if matches!(settled, Err(_) | Ok((Verdict::Miss, _)))
            && let Some(redirect) = resolver.fix(raw)
        {
            return redirect;
        }
        let (verdict, resolution) = match settled {
            Ok(settled) => settled,
            Err(cause) => return self.answer_at_root(Answer::BadRequest(cause)),
        };
        let answer = match verdict {
            Verdict::Serve | Verdict::Miss => return resolution,
            Verdict::RedirectToTwin => resolver.redirect_to(&twin_of(raw)),
            Verdict::Answer(answer) => answer,
        };
        Resolution { answer: Some(Box::new(answer)), ..resolution }
    }

    pub(crate) fn answer_at_root(&self, answer: Answer) -> Resolution {
        Resolution { answer: Some(Box::new(answer)), ..Resolution::new(self.group(0).refusal) }
    }
}

impl<'a> Resolver<'a> {
    /// All the steps but `fix_path`. Fails with the cause of a 400. `raw` is the request's path.
    pub(super) fn settle(
        &self,
        path: &Decoded,
        raw: &str,
    ) -> Result<(Verdict, Resolution), String> {
        if path.has_dot_segment() {
            return Err("the path has a `.` or `..` segment".into());
        }
        let Some((verdict, hit)) = self.decide(path) else {
            return Ok((Verdict::Miss, self.table.answer_at_root(Answer::NotFound)));
        };
        let info = self.table.endpoint(hit.endpoint);
        let copies = self.table.copies(&hit, path, raw)?;

        if info.details.is_open_ended {
            let twin = matches!(verdict, Verdict::RedirectToTwin).then(|| path.twin()).flatten();
            if !self.has_one_destination(twin.as_ref().unwrap_or(path), &hit) {
                return Err("the path leads elsewhere if `%2F` or `//` is read as one slash".into());
            }
        }
        let values = Values::new(&hit.spans, copies);
        let mut resolution = Resolution { values, ..Resolution::new(hit.endpoint) };
        if info.is_mount() {
            let prefix_len = info.prefix_len(&hit.spans, path.as_path().key.len());
            resolution.prefix_len = path.raw_offset(raw, prefix_len) as u16;
        }
        Ok((verdict, resolution))
    }

    pub(super) fn redirect_to(&self, target: &str) -> Answer {
        Answer::Redirect(relative_location(self.question.path, target, self.question.query))
    }

    /// Whether a file server's readings of `path` lead where `hit` does.
    fn has_one_destination(&self, path: &Decoded, hit: &Hit<'_>) -> bool {
        let (table, own) = (self.table, self.table.endpoint(hit.endpoint));
        let Some(flat) = path.flattened_from(0) else { return true };
        let Some((_, other)) = self.decide(&flat) else { return false };
        let is_guarded_alike =
            |other: &Hit<'_>| table.endpoint(other.endpoint).is_guarded_like(own);
        let owner = table.fallback_behind(hit.endpoint);
        let has_same_fallback = owner.is_some() && owner == table.fallback_behind(other.endpoint);
        if !(other.endpoint == hit.endpoint || has_same_fallback && is_guarded_alike(&other)) {
            return false;
        }
        let leads_alike =
            |reading: &Decoded| self.decide(reading).is_some_and(|it| is_guarded_alike(&it.1));
        // `ServeDir` opens the file `a` for `a%2F`.
        let leads_alike_trimmed = |reading: &Decoded| {
            !path.ends_in_escaped_slash() || reading.twin().as_ref().is_none_or(leads_alike)
        };
        // A file server that is handed the tail alone flattens only that.
        let mut tails = hit.spans.iter().filter_map(|span| path.flattened_from(span.start - 1));
        leads_alike_trimmed(&flat) && tails.all(|it| leads_alike(&it) && leads_alike_trimmed(&it))
    }

    /// Steps 2 to 5. Nothing is found only if the root has a host, and the request another.
    fn decide(&self, path: &Decoded) -> Option<(Verdict, Hit<'a>)> {
        if path.as_path().key.is_empty() {
            return self.miss(path);
        }
        let mode = match self.table.trailing_slash {
            TrailingSlash::Redirect if !self.question.can_redirect => TrailingSlash::Ignore,
            mode => mode,
        };
        let twin = || path.twin().filter(|_| mode != TrailingSlash::Strict);
        (self.route(path, false))
            .or_else(|| self.route(&twin()?, mode == TrailingSlash::Redirect))
            .or_else(|| self.refuse(path))
            .or_else(|| self.refuse(&twin()?))
            .or_else(|| self.miss(path))
    }

    /// Steps 2 and 3.
    fn route(&self, path: &Decoded, redirects: bool) -> Option<(Verdict, Hit<'a>)> {
        let find = |method| self.table.find(self.sites, method, path);
        let has_method = |hit: &Hit<'_>| self.table.endpoint(hit.endpoint).method().is_some();
        let own = find(self.question.method);
        let Some(asked) = self.question.preflight else {
            return Some((if redirects { Verdict::RedirectToTwin } else { Verdict::Serve }, own?));
        };
        // A browser follows no redirect of a preflight.
        if let Some(declared) = own.filter(|hit| has_method(hit) && !redirects) {
            return Some((Verdict::Serve, declared));
        }
        let hit = find(asked)?;
        if !has_method(&hit) {
            return Some((Verdict::Serve, hit));
        }
        let (allow, _) = self.all_routes(path)?;
        Some((Verdict::Answer(Answer::Options(allow)), hit))
    }

    /// Step 4.
    fn refuse(&self, path: &Decoded) -> Option<(Verdict, Hit<'a>)> {
        let (allow, hit) = self.all_routes(path)?;
        let is_options = self.question.method == Method::OPTIONS;
        let answer = if is_options { Answer::Options(allow) } else { Answer::NotAllowed(allow) };
        Some((Verdict::Answer(answer), hit))
    }

    /// `Allow` for the routes that match `path`, and the innermost group that holds them all.
    fn all_routes(&self, path: &Decoded) -> Option<(HeaderValue, Hit<'a>)> {
        let table = self.table;
        let mut methods = Vec::new();
        let mut shared = None;
        self.sites.walk(&table.routes, path.as_path(), |leaf, site, spans| {
            for route in leaf.routes.iter().map(|&id| table.endpoint(id)) {
                methods.extend(route.method().filter(|method| !methods.contains(method)));
                let own = route.details.group;
                let (group, ..) = shared.get_or_insert_with(|| (own, site, spans.clone()));
                *group = table.common_ancestor(*group, own);
            }
            leaf.is_fence().then_some(())
        });
        let (group, site, spans) = shared?;
        Some((allow_header(methods), Hit { endpoint: table.group(group).refusal, site, spans }))
    }

    /// Step 5.
    fn miss(&self, path: &Decoded) -> Option<(Verdict, Hit<'a>)> {
        let (table, path) = (self.table, path.as_path());
        let owner = self.sites.walk(&table.prefixes, path, |groups, _, _| {
            groups.iter().copied().find(|&id| table.group(id).has_fallback)
        });
        let owner = owner.unwrap_or(0);
        self.sites.walk(&table.prefixes, path, |groups, site, spans| {
            let before = |bound| groups.partition_point(|&id| id < bound);
            let tied = &groups[before(owner)..before(table.group(owner).end)];
            let group = table.common_ancestor(*tied.first()?, *tied.last()?);
            let hit = Hit { endpoint: table.group(group).miss, site, spans: spans.clone() };
            Some((Verdict::Miss, hit))
        })
    }
}
