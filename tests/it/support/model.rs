//! The routing rules, the slow way: every route is tried, and the matches are sorted. It shares
//! no code with the crate.

use std::collections::BTreeSet;

use tower_trie::TrailingSlash;

use super::spec::{Seen, Spec, read_route};
use super::when::{self, Reading, Sent, Standing};

type Segments = Vec<Vec<u8>>;
/// For each segment of a pattern: its class, then what breaks a tie within the class.
type Rank = Vec<(u8, i64, i64, String)>;

#[derive(Clone, Default)]
struct Fit {
    rank: Rank,
    /// Each name and value, and whether the value is a 400.
    params: Vec<(String, Vec<u8>, bool)>,
    /// How many of the path's segments come before a final catch-all.
    before_rest: usize,
    /// The segments that hold captures.
    capture_starts: Vec<usize>,
}

/// What a request needs, beyond its method and path, and how well the one at hand does.
#[derive(Clone, Default)]
struct Needs {
    host: String,
    conditions: Vec<String>,
    standing: Standing,
    /// The status, if only a media type stands in the way.
    barred: Option<u16>,
}

#[derive(Clone)]
struct Entry {
    method: String,
    pattern: String,
    layers: Vec<String>,
    needs: Needs,
}

#[derive(Clone)]
struct Scope {
    prefix: String,
    layers: Vec<String>,
    fallback: bool,
    needs: Needs,
}

pub struct Model {
    entries: Vec<Entry>,
    scopes: Vec<Scope>,
    /// The nested groups that have a layer, whatever their conditions.
    owners: Vec<Scope>,
    /// The ids of the groups that have no layer.
    bare: Vec<String>,
    mode: TrailingSlash,
    sent: Sent,
}

impl Needs {
    /// `None` if its owner is not there for this request. The hosts in use are `x.test` and `{t}.test`.
    fn weighed(&self, sent: &Sent, reading: Reading) -> Option<Self> {
        self.has_host_of(sent).then_some(())?;
        let (standing, barred) = sent.weigh(&self.conditions, reading)?;
        Some(Self { standing, barred, ..self.clone() })
    }

    fn has_host_of(&self, sent: &Sent) -> bool {
        sent.first("host").unwrap_or_default().ends_with(self.host.trim_start_matches("{t}"))
    }

    /// The host ranks before the path's first segment.
    fn rank(&self, mut fit: Fit) -> Fit {
        let class = ["x.test", "{t}.test", ""].iter().position(|it| *it == self.host).unwrap();
        fit.rank.insert(0, (class as u8, 0, 0, String::new()));
        fit
    }
}

/// A pattern without its names.
fn shape(pattern: &str) -> String {
    let pieces = pattern.split('{').enumerate().map(|(index, piece)| {
        match (index, piece.starts_with('*')) {
            (0, _) => piece.to_owned(),
            (_, is_rest) => {
                let after = piece.trim_start_matches(|it: char| it == '*' || it.is_alphanumeric());
                format!("{{{}{after}", if is_rest { "*" } else { "" })
            }
        }
    });
    pieces.collect()
}

fn decode(raw: &str) -> Vec<u8> {
    match raw.as_bytes() {
        [] => vec![],
        [b'%', a, b, ..] if a.is_ascii_hexdigit() && b.is_ascii_hexdigit() => {
            [vec![u8::from_str_radix(&raw[1..3], 16).unwrap()], decode(&raw[3..])].concat()
        }
        [byte, ..] => [vec![*byte], decode(&raw[1..])].concat(),
    }
}

fn holds(constraint: &str, value: &[u8]) -> bool {
    value.iter().all(match constraint {
        "u64" => u8::is_ascii_digit,
        "alpha" => u8::is_ascii_alphabetic,
        "alnum" => u8::is_ascii_alphanumeric,
        _ => |_: &u8| true,
    })
}

/// Splits a segment with the leftmost part longest: each part's name, constraint and value.
fn split<'a>(pattern: &'a str, text: &[u8]) -> Option<Vec<(&'a str, &'a str, Vec<u8>)>> {
    let Some((literal, rest)) = pattern.split_once('{') else {
        return (pattern.as_bytes() == text).then(Vec::new);
    };
    let text = text.strip_prefix(literal.as_bytes())?;
    let (param, rest) = rest.split_once('}').unwrap();
    let (name, constraint) = param.split_once(':').unwrap_or((param, ""));
    (1..=text.len()).rev().filter(|&len| holds(constraint, &text[..len])).find_map(|len| {
        Some([vec![(name, constraint, text[..len].to_vec())], split(rest, &text[len..])?].concat())
    })
}

fn fit_segments(pattern: &[&str], path: &[Vec<u8>], mut fit: Fit) -> Option<Fit> {
    let Some((&first, later)) = pattern.split_first() else {
        return path.is_empty().then_some(fit);
    };
    if first == "..." {
        fit.rank.push((6, 0, 0, String::new()));
        fit.capture_starts.extend((!path.is_empty()).then_some(fit.before_rest));
        return Some(fit);
    }
    if let Some((lead, param)) = first.trim_end_matches('}').split_once("{*") {
        let (name, constraint) = param.split_once(':').unwrap_or((param, ""));
        let lens = if later.is_empty() { path.len().max(1)..=path.len() } else { 1..=path.len() };
        return lens.into_iter().find_map(|len| {
            let (value, mut fit) = (path[..len].join(&b'/'), fit.clone());
            let value = value.strip_prefix(lead.as_bytes())?.to_vec();
            // The one constraint in use is `a.*`.
            let holds = value.starts_with(b"a") && str::from_utf8(&value).is_ok();
            let breaks = !(constraint.is_empty() || holds);
            if breaks || value.starts_with(b"/") || value.is_empty() && !later.is_empty() {
                return None;
            }
            let is_plain = i64::from(constraint.is_empty());
            fit.rank.push(match (lead.len() as i64, later.is_empty()) {
                (0, true) => (5, is_plain, 0, String::new()),
                (0, false) => (4, is_plain, len as i64, String::new()),
                (lead, _) => (1, -lead, 1 + is_plain, String::new()),
            });
            fit.capture_starts.push(fit.before_rest);
            fit.before_rest += if later.is_empty() { 0 } else { len };
            fit.params
                .extend((!name.is_empty()).then(|| (name.into(), value.clone(), climbs(&value))));
            fit_segments(later, &path[len..], fit)
        });
    }
    let parts = split(first, path.first()?)?;
    let shape = parts.iter().fold(first.to_owned(), |shape, part| shape.replacen(part.0, "", 1));
    // The narrower constraint sorts first.
    let ranked = ["u64", "alpha", "alnum", "any"].into_iter().enumerate();
    let shape = ranked.fold(shape, |shape, (rank, name)| shape.replace(name, &rank.to_string()));
    let literal_bytes = path[0].len() - parts.iter().map(|part| part.2.len()).sum::<usize>();
    let constraints = parts.iter().filter(|part| !part.1.is_empty()).count();
    fit.rank.push(match (parts.len(), literal_bytes, constraints) {
        (0, ..) => (0, 0, 0, String::new()),
        (_, 1.., _) => (1, -(literal_bytes as i64), -(constraints as i64), shape),
        (_, 0, 1..) => (2, 0, 0, shape),
        (_, 0, 0) => (3, 0, 0, String::new()),
    });
    fit.capture_starts.extend((!parts.is_empty()).then_some(fit.before_rest));
    fit.before_rest += 1;
    fit.params.extend(parts.into_iter().map(|(name, constraint, value)| {
        let is_refused = climbs(&value) || constraint.is_empty() && value.contains(&b'/');
        (name.into(), value, is_refused)
    }));
    fit_segments(later, &path[1..], fit)
}

fn fit(pattern: &str, path: &Segments) -> Option<Fit> {
    fit_segments(&pattern.split('/').skip(1).collect::<Vec<_>>(), path, Fit::default())
}

impl Scope {
    fn fit(&self, path: &Segments) -> Option<Fit> {
        Some(self.needs.rank(fit(&format!("{}/...", self.prefix), path)?))
    }

    fn owns_its_prefix(&self) -> bool {
        self.fallback && self.needs.barred.is_none()
    }
}

impl Entry {
    fn fit(&self, path: &Segments) -> Option<Fit> {
        Some(self.needs.rank(self.fit_path(path)?))
    }

    fn shape(&self) -> String {
        shape(&self.pattern) + if self.method == "MOUNT" { "/{*}" } else { "" }
    }

    fn takes_any(&self) -> bool {
        ["ANY", "MOUNT"].contains(&&*self.method)
    }

    /// How well its method suits, if it does. A mount is as good as `any`, but not on its bare prefix.
    fn method_rank(&self, method: &str, fit: &Fit) -> Option<usize> {
        let is_rest = self.method == "MOUNT" && fit.rank.last().unwrap().0 == 5;
        let own = if is_rest { "ANY" } else { &self.method };
        let order = [method, if method == "HEAD" { "GET" } else { method }, "ANY", "MOUNT"];
        order.iter().position(|it| *it == own)
    }

    fn name(&self) -> String {
        let pattern = if self.pattern.is_empty() { "/" } else { &self.pattern };
        let name = format!("{} {}{pattern}", self.method, self.needs.host);
        match self.needs.conditions.join(" and ") {
            none if none.is_empty() => name,
            conditions => format!("{name} when {conditions}"),
        }
    }

    fn fit_path(&self, path: &Segments) -> Option<Fit> {
        let pattern = &self.pattern;
        if self.method == "MOUNT" {
            let forms = [fit(&format!("{pattern}/{{*}}"), path), fit(pattern, path)];
            return forms.into_iter().flatten().min_by_key(|it| it.rank.clone());
        }
        let required = pattern.trim_end_matches("/{last?}").trim_end_matches("/{first?}");
        let optional = Vec::from_iter(
            pattern[required.len()..].split_inclusive('}').map(|it| it.replace('?', "")),
        );
        let forms = (0..=optional.len()).filter_map(|kept| {
            match required.to_owned() + &optional[..kept].concat() {
                whole if kept == optional.len() => fit(&whole, path),
                none if none.is_empty() => fit("/", path),
                // `/.` keeps a catch-all before the absent segment a middle one.
                some => fit(&format!("{some}/."), &[&path[..], &[b".".to_vec()]].concat()).map(
                    |mut it| {
                        it.rank.pop();
                        it
                    },
                ),
            }
        });
        forms.min_by_key(|it| it.rank.clone())
    }
}

fn shared<'a>(chains: impl Iterator<Item = &'a Vec<String>>) -> Vec<String> {
    let common = |a: Vec<String>, b: Vec<String>| {
        a.into_iter().zip(b).take_while(|(a, b)| a == b).map(|it| it.0).collect()
    };
    chains.cloned().reduce(common).unwrap()
}

#[derive(Default)]
struct Outcome {
    seen: Seen,
    destination: String,
    /// Whether the destination may be a file server.
    is_open_ended: bool,
    capture_starts: Vec<usize>,
}

impl Model {
    pub fn new(spec: &Spec, mode: TrailingSlash) -> Self {
        let mut model = Self {
            entries: vec![],
            scopes: vec![],
            owners: vec![],
            bare: vec![],
            mode,
            sent: Sent::default(),
        };
        model.add(spec, "", &[], &Needs::default());
        model
    }

    fn add(&mut self, spec: &Spec, prefix: &str, outer: &[String], needs: &Needs) {
        let prefix = format!("{prefix}{}", spec.prefix);
        let layers = [outer, std::slice::from_ref(&spec.id)].concat();
        let with = |own: &[String]| Needs {
            host: spec.host.clone().unwrap_or(needs.host.clone()),
            conditions: when::sorted([&needs.conditions, &spec.when, own].concat()),
            ..Needs::default()
        };
        let mounts = spec.mounts.iter().map(|it| ("MOUNT", it.as_str(), vec![]));
        for (method, own, conditions) in spec.routes.iter().map(|it| read_route(it)).chain(mounts) {
            let pattern =
                Some(format!("{prefix}{own}")).filter(|it| !it.is_empty() || method == "MOUNT");
            let (pattern, needs) = (pattern.unwrap_or("/".into()), with(&conditions));
            self.entries.push(Entry {
                method: method.into(),
                pattern,
                layers: layers.clone(),
                needs,
            });
        }
        spec.groups.iter().for_each(|inner| self.add(inner, &prefix, &layers, &with(&[])));
        let scope = Scope { prefix, layers, fallback: spec.fallback, needs: with(&[]) };
        self.owners.extend((!spec.is_bare && !spec.prefix.is_empty()).then(|| scope.clone()));
        self.bare.extend(spec.is_bare.then(|| spec.id.clone()));
        self.scopes.push(scope);
    }

    /// The table as one request sees it: whatever has a host or a condition that fails is not there.
    fn for_request(&self, sent: &Sent, reading: Reading) -> Self {
        let weighed = |needs: &Needs| needs.weighed(sent, reading);
        let scope = |it: &Scope| Some(Scope { needs: weighed(&it.needs)?, ..it.clone() });
        let mut scopes = Vec::from_iter(self.scopes.iter().filter_map(scope));
        // A list says nothing of functions and media types, so such a fallback waits for the next reading.
        for it in scopes.iter_mut().filter(|it| it.fallback && reading == Reading::Listed) {
            let is_plain = |it: &String| it.starts_with("header") || it.starts_with("query");
            it.needs.barred = (!it.needs.conditions.iter().all(is_plain)).then_some(0);
        }
        let counts = |needs: &Needs| (needs.standing.counts.0.0, needs.standing.counts.0.2);
        let entry = |it: &Entry| Some(Entry { needs: weighed(&it.needs)?, ..it.clone() });
        let beats = |scope: &Scope, entry: &Entry| {
            scope.owns_its_prefix()
                && (&scope.needs.host, shape(&scope.prefix) + "/{*}")
                    == (&entry.needs.host, entry.shape())
                && counts(&scope.needs) > counts(&entry.needs)
        };
        let entries = self.entries.iter().filter_map(entry);
        let entries = entries.filter(|entry| !scopes.iter().any(|it| beats(it, entry))).collect();
        let owners =
            self.owners.iter().filter(|owner| owner.needs.has_host_of(sent)).cloned().collect();
        Self {
            entries,
            scopes,
            owners,
            bare: self.bare.clone(),
            mode: self.mode,
            sent: sent.clone(),
        }
    }

    pub fn answer_to(&self, method: &str, raw: &str, asked: Option<&str>, sent: &Sent) -> Seen {
        if asked.is_none() {
            return self.for_request(sent, Reading::Request).answer(method, raw, asked);
        }
        let listed = self.for_request(sent, Reading::Listed);
        let (seen, path) =
            (listed.answer(method, raw, asked), raw.split('/').skip(1).map(decode).collect());
        let is_taken =
            seen.status < 400 && !listed.decide(method, asked, &path, raw).destination.is_empty();
        match is_taken {
            true => seen,
            false => self.for_request(sent, Reading::Ignoring).answer(method, raw, asked),
        }
    }

    /// Of these groups, those whose conditions the request meets best.
    fn narrowest<'a>(&self, groups: Vec<&'a Vec<String>>) -> Vec<&'a Vec<String>> {
        let counts = |layers: &&Vec<String>| {
            let needs = &self.scopes.iter().find(|it| it.layers == **layers).unwrap().needs;
            (needs.standing.counts, needs.standing.liking)
        };
        let best = groups.iter().map(counts).min();
        groups.into_iter().filter(|it| Some(counts(it)) == best).collect()
    }

    /// The headers in the conditions of all that matches a path or its twin.
    pub fn headers_near(&self, raw: &str) -> BTreeSet<&str> {
        let path: Segments = raw.split('/').skip(1).map(decode).collect();
        let paths = Vec::from_iter(self.twin(&path).into_iter().chain([path]));
        let entries =
            self.entries.iter().filter(|it| paths.iter().any(|path| it.fit(path).is_some()));
        let scopes =
            self.scopes.iter().filter(|it| paths.iter().any(|path| it.fit(path).is_some()));
        let needs = entries.map(|it| &it.needs).chain(scopes.map(|it| &it.needs));
        needs.flat_map(|it| &it.conditions).filter_map(|it| when::header_of(it)).collect()
    }

    fn covering(&self, path: &Segments) -> Vec<(Rank, &Scope)> {
        let present = self.scopes.iter().filter(|it| it.needs.barred.is_none());
        let fits = present.filter_map(|it| Some((it.fit(path)?.rank, it)));
        let mut covering: Vec<_> = fits.collect();
        covering.sort_by_key(|it| (it.0.clone(), it.1.needs.standing.clone()));
        covering
    }

    /// The owners whose prefix fits, each with its rank.
    fn owners_of(&self, path: &Segments) -> impl Iterator<Item = (Rank, &Scope)> {
        self.owners.iter().filter_map(|owner| Some((owner.fit(path)?.rank, owner)))
    }

    /// Whether a preflight, taken as a request of its own, meets these conditions.
    fn is_met_by_preflight(&self, needs: &Needs) -> bool {
        needs.weighed(&self.sent, Reading::Request).is_some_and(|needs| needs.barred.is_none())
    }

    /// Those that the request is `barred` from with this status, or else not at all.
    fn matches_but_for(&self, barred: Option<u16>, path: &Segments) -> Vec<(Fit, &Entry)> {
        let fence = self.covering(path).into_iter().find(|it| it.1.owns_its_prefix());
        let fence =
            fence.into_iter().chain(self.owners_of(path)).min_by_key(|fence| fence.0.clone());
        let entries = self.entries.iter().filter(|it| it.needs.barred == barred);
        let fits = entries.filter_map(|entry| Some((entry.fit(path)?, entry)));
        fits.filter(|(fit, _)| fence.as_ref().is_none_or(|fence| fit.rank < fence.0)).collect()
    }

    fn matches(&self, path: &Segments) -> Vec<(Fit, &Entry)> {
        self.matches_but_for(None, path)
    }

    /// The routes that `Allow` names: also those with a method that fail only on a media type.
    fn allowed(&self, path: &Segments) -> Vec<(Fit, &Entry)> {
        let barred =
            [406, 415].into_iter().flat_map(|status| self.matches_but_for(Some(status), path));
        barred.filter(|(_, entry)| !entry.takes_any()).chain(self.matches(path)).collect()
    }

    fn best(&self, method: &str, path: &Segments) -> Option<(Fit, &Entry)> {
        let ranked = self.matches(path).into_iter().filter_map(|(fit, entry)| {
            let key = (fit.rank.clone(), entry.method_rank(method, &fit)?, &entry.needs.standing);
            Some((key, (fit, entry)))
        });
        ranked.min_by_key(|it| it.0.clone()).map(|it| it.1)
    }

    /// The answer of the groups around all these routes, if there are any.
    fn refusal(
        &self,
        routes: &[(Fit, &Entry)],
        status: u16,
        allow: Option<Vec<String>>,
    ) -> Option<Outcome> {
        let all = Vec::from_iter(routes.iter().map(|it| &it.1.layers));
        // For a 405, groups that fail on a media type count only if there is no other, and then all alike.
        let is_met = |layers: &&Vec<String>| {
            allow.is_none()
                || self
                    .scopes
                    .iter()
                    .any(|scope| scope.layers == **layers && scope.needs.barred.is_none())
        };
        let met = Vec::from_iter(all.iter().copied().filter(is_met));
        let groups = if met.is_empty() { all } else { self.narrowest(met) };
        let counted = routes.iter().filter(|it| groups.contains(&&it.1.layers));
        let best = counted.map(|it| &it.0).min_by_key(|it| &it.rank)?;
        let layers = shared(groups.into_iter());
        let seen =
            self.unless_prefix_climbs(Seen { status, layers, allow, ..Seen::default() }, best);
        Some(Outcome { seen, ..Outcome::default() })
    }

    fn allow(&self, path: &Segments) -> Option<Vec<String>> {
        let mut methods: BTreeSet<&str> =
            self.allowed(path).iter().map(|it| it.1.method.as_str()).collect();
        methods.extend(["OPTIONS"].into_iter().chain(methods.contains("GET").then_some("HEAD")));
        Some(
            methods
                .into_iter()
                .filter(|it| !["ANY", "MOUNT"].contains(it))
                .map(String::from)
                .collect(),
        )
    }

    fn twin(&self, path: &Segments) -> Option<Segments> {
        match &path[..] {
            _ if self.mode == TrailingSlash::Strict => None,
            [only] if only.is_empty() => None,
            [before @ .., last] if last.is_empty() => Some(before.to_vec()),
            _ => Some([&path[..], &[vec![]]].concat()),
        }
    }

    fn decide(&self, method: &str, asked: Option<&str>, path: &Segments, raw: &str) -> Outcome {
        let candidates = [Some(path.clone()), self.twin(path)];
        for (index, path) in candidates.iter().flatten().enumerate() {
            let redirects = index == 1 && self.mode == TrailingSlash::Redirect;
            let declared =
                self.best(method, path).filter(|it| it.1.method == "OPTIONS" && !redirects);
            let is_preflight = asked.is_some();
            let asked = asked.filter(|_| declared.is_none());
            let Some((fit, entry)) = self.best(asked.unwrap_or(method), path) else { continue };
            let params = fit.params.into_iter().map(|(name, value, is_refused)| {
                Some((name, String::from_utf8(value).ok().filter(|_| !is_refused)?))
            });
            let label = self.sent.first("host").and_then(|it| it.strip_suffix(".test"));
            let of_host = label.filter(|_| entry.needs.host.contains('{'));
            let params = of_host.map(|it| Some(("t".into(), it.into()))).into_iter().chain(params);
            let (name, query) = (entry.name(), &self.sent.query);
            let base = Seen { layers: entry.layers.clone(), ..Seen::default() };
            let seen = match params.collect::<Option<Vec<_>>>() {
                None => bad_request(),
                Some(_)
                    if asked.is_some() && !entry.takes_any()
                        || is_preflight && !self.is_met_by_preflight(&entry.needs) =>
                {
                    Seen { status: 204, allow: self.allow(path), ..base }
                }
                Some(_) if redirects && asked.is_none() => {
                    let location = raw.strip_suffix('/').map_or(format!("{raw}/"), String::from);
                    Seen { status: 308, location: Some(location + query), ..base }
                }
                params => {
                    let rest =
                        raw.split('/').skip(1 + fit.before_rest).collect::<Vec<_>>().join("/");
                    let uri = (entry.method == "MOUNT").then(|| format!("/{rest}{query}"));
                    Seen { status: 200, handler: Some(name.clone()), params, uri, ..base }
                }
            };
            let is_open_ended = entry.method == "MOUNT" || entry.pattern.contains("{*");
            return Outcome {
                seen,
                destination: name,
                is_open_ended,
                capture_starts: fit.capture_starts,
            };
        }
        let by_media_type = |path, status| {
            let mut routes = self.matches_but_for(Some(status), path);
            routes.retain(|(fit, it)| {
                it.method_rank(method, fit).is_some() && !(it.takes_any() && it.shape() == "/{*}")
            });
            self.refusal(&routes, status, None)
        };
        let by_method = |path| {
            self.refusal(
                &self.allowed(path),
                if method == "OPTIONS" { 204 } else { 405 },
                self.allow(path),
            )
        };
        let paths = || candidates.iter().flatten();
        let refusal =
            paths().find_map(|it| by_media_type(it, 406).or_else(|| by_media_type(it, 415)));
        if let Some(refusal) = refusal.or_else(|| paths().find_map(by_method)) {
            return refusal;
        }
        self.miss(path, asked.is_some())
    }

    /// The best fallback, and the groups that have all the layers which guard the way to it.
    fn ways_to_fallback(&self, path: &Segments) -> Option<(&Scope, Vec<(Rank, &Scope)>)> {
        let mut ways = self.covering(path);
        let (rank, fallback) = ways.iter().find(|(_, scope)| scope.fallback)?.clone();
        let guards = Vec::from_iter(self.owners_of(path).filter(|(own, _)| *own < rank));
        ways.retain(|(_, scope)| {
            let around =
                self.scopes.iter().filter(|it| it.fallback && scope.layers.starts_with(&it.layers));
            around.map(|it| &it.layers).max() == Some(&fallback.layers)
                && guards.iter().all(|(_, guard)| scope.layers.starts_with(&guard.layers))
        });
        (!ways.is_empty()).then_some((fallback, ways))
    }

    fn miss(&self, path: &Segments, is_preflight: bool) -> Outcome {
        let (fallback, covering) = self.ways_to_fallback(path).unzip();
        let covering = covering.unwrap_or_else(|| self.covering(path));
        let tied = Vec::from_iter(
            covering.iter().filter(|it| it.0 == covering[0].0).map(|it| &it.1.layers),
        );
        let is_outermost =
            |own: &&Vec<String>| tied.iter().all(|it| it == own || !own.starts_with(it));
        let layers =
            shared(self.narrowest(tied.iter().copied().filter(is_outermost).collect()).into_iter());
        let passed = Vec::from_iter(layers.iter().filter(|id| !self.bare.contains(id)));
        let name = fallback.map(|scope| format!("FALLBACK {}", scope.layers.last().unwrap()));
        let destination = format!("{name:?} behind {passed:?}");
        let seen = match fallback {
            Some(scope) if is_preflight && !self.is_met_by_preflight(&scope.needs) => {
                Seen { status: 204, layers, allow: Some(vec!["OPTIONS".into()]), ..Seen::default() }
            }
            Some(_) => Seen { status: 200, layers, handler: name, ..Seen::default() },
            None => Seen { status: 404, layers, ..Seen::default() },
        };
        let prefix = covering[0].1.fit(path).unwrap();
        let (seen, capture_starts) =
            (self.unless_prefix_climbs(seen, &prefix), prefix.capture_starts);
        Outcome { seen, destination, is_open_ended: fallback.is_some(), capture_starts }
    }

    /// The group that answers has the parameters of its own prefix.
    fn unless_prefix_climbs(&self, seen: Seen, fit: &Fit) -> Seen {
        let own = self
            .scopes
            .iter()
            .find(|it| it.layers == seen.layers)
            .unwrap()
            .prefix
            .matches('{')
            .count();
        if fit.params.iter().take(own).any(|param| param.2) { bad_request() } else { seen }
    }

    pub fn answer(&self, method: &str, raw: &str, asked: Option<&str>) -> Seen {
        let mut path: Segments = raw.split('/').skip(1).map(decode).collect();
        let pieces = |path: &Segments| {
            path.join(&b'/').split(|&it| it == b'/').map(Vec::from).collect::<Segments>()
        };
        if pieces(&path).iter().any(|it| it == b"." || it == b"..") {
            return bad_request();
        }
        let Outcome { mut seen, destination, is_open_ended, capture_starts } =
            self.decide(method, asked, &path, raw);
        seen.layers.retain(|id| !self.bare.contains(id));
        if seen.status == 308 {
            path = self.twin(&path).unwrap();
        }
        let flatten = |from: usize| {
            let mut tail = pieces(&path[from..].to_vec());
            let last = tail.pop().unwrap();
            tail.retain(|it| !it.is_empty());
            [&path[..from], &tail, &[last]].concat()
        };
        if !is_open_ended || flatten(0) == path {
            return seen;
        }
        let mut readings: Vec<Segments> =
            [0].into_iter().chain(capture_starts).map(flatten).filter(|it| *it != path).collect();
        if path.last().unwrap().ends_with(b"/") {
            let trimmed =
                readings.iter().filter(|it| it.len() > 1).map(|it| it[..it.len() - 1].to_vec());
            readings.extend(trimmed.collect::<Vec<_>>());
        }
        let decide = |reading: &Segments| self.decide(method, asked, reading, raw);
        if readings.iter().any(|it| decide(it).destination != destination) {
            return bad_request();
        }
        seen
    }
}

fn climbs(value: &[u8]) -> bool {
    value.split(|&it| it == b'/').any(|it| it == b"..")
}

fn bad_request() -> Seen {
    Seen { status: 400, layers: vec!["root".into()], ..Seen::default() }
}
