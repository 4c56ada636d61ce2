//! Conditions as the listing writes them, and what each says of a request, the slow way.

use std::cmp::Reverse;

use fastrand::Rng;
use tower_trie::When;

use super::random::pick;

const KINDS: [&str; 5] = ["header", "query", "custom", "content_type", "accepts"];

pub const CONDITIONS: [&str; 16] = [
    "header v=1",
    "header v=2",
    "header v",
    "header c=b",
    "query q=1",
    "query q=a%20b",
    "query q",
    "query r=1",
    "custom beta",
    "content_type a/j",
    "content_type a/*",
    "content_type a/j; c=u",
    "accepts a/j",
    "accepts t/c",
    "accepts t/h",
    "accepts t/c; f=x",
];

pub const HEADERS: [&str; 5] = ["v", "c", "beta", "content-type", "accept"];

pub fn parse(text: &str) -> When {
    let (kind, rest) = text.split_once(' ').unwrap();
    match (kind, rest.split_once('=')) {
        ("header", Some((name, value))) => When::header(name, value),
        ("header", None) => When::has_header(rest),
        ("query", Some((name, value))) => When::query(name, value.replace("%20", " ")),
        ("query", None) => When::has_query(rest),
        ("content_type", _) => When::content_type(rest),
        ("accepts", _) => When::accepts(rest),
        _ => {
            let name = rest.to_owned();
            When::custom(rest, move |head| head.header(&name).is_some())
        }
    }
}

/// In the listing's order, without those that another implies.
pub fn sorted(mut conditions: Vec<String>) -> Vec<String> {
    conditions.sort_by_key(|it| (KINDS.iter().position(|kind| it.starts_with(kind)), it.clone()));
    conditions.dedup();
    let implies = |narrow: &String, wide: &String| {
        let rest = narrow.strip_prefix(wide.trim_end_matches('*')).filter(|_| narrow != wide);
        rest.is_some_and(|it| wide.ends_with('*') || it.starts_with(['=', ';']))
    };
    conditions
        .iter()
        .filter(|wide| !conditions.iter().any(|it| implies(it, wide)))
        .cloned()
        .collect()
}

pub fn header_of(condition: &str) -> Option<&str> {
    match condition.split_once(' ').unwrap() {
        ("query", _) => None,
        ("content_type", _) => Some("content-type"),
        ("accepts", _) => Some("accept"),
        (_, rest) => rest.split('=').next(),
    }
}

/// All of a request but its method and path.
#[derive(Clone, Debug, Default)]
pub struct Sent {
    pub headers: Vec<(&'static str, String)>,
    /// With its `?`.
    pub query: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    Request,
    /// A preflight, with the headers that it lists.
    Listed,
    /// A preflight, with any headers.
    Ignoring,
}

/// The smaller is the better.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Standing {
    /// How many are on headers, whether its type is asked for, and how many are on the query.
    pub counts: Reverse<(usize, bool, usize)>,
    /// The weight of the type, and how specific and how early its range is. A default has none, and so comes first.
    pub liking: Option<Reverse<(u32, Specificity, Reverse<usize>)>>,
    types: Vec<String>,
    texts: Reverse<Vec<String>>,
}

type Specificity = (usize, usize, bool);

/// The type, the subtype and the parameters.
fn media(text: &str) -> (String, String, Vec<String>) {
    let mut pieces = text.split(';').map(|it| it.trim().to_lowercase());
    let essence = pieces.next().unwrap();
    let (kind, subtype) = essence.split_once('/').unwrap();
    (kind.into(), subtype.into(), pieces.collect())
}

impl Sent {
    pub fn random(rng: &mut Rng) -> Self {
        let mut sent = Self::default();
        HEADERS.into_iter().for_each(|name| sent.draw(name, rng));
        sent.headers.push(("host", pick(rng, &["x.test", "y.test", "other"]).into()));
        let pairs =
            ["q=1", "%71=%31", "q=a+b", "q=a%20b", "q", "q=2", "r=1", "r=1", "Q=1", "z=%FF"];
        let pairs = Vec::from_iter((0..rng.usize(..3)).map(|_| pick(rng, &pairs)));
        sent.query = if pairs.is_empty() { String::new() } else { format!("?{}", pairs.join("&")) };
        sent
    }

    /// Replaces a header's lines by none, one or two others.
    pub fn draw(&mut self, name: &'static str, rng: &mut Rng) {
        self.headers.retain(|it| it.0 != name);
        for _ in 0..pick(rng, &[0, 0, 1, 1, 1, 2]) {
            let range = |rng: &mut Rng| {
                let ranges = ["a/j", "T/C", "t/h", "t/*", "*/*", "t/c;f=x", "t/c; f=y", "z/z"];
                [pick(rng, &ranges), pick(rng, &["", "", ";q=0.5", "; q=0.8", ";q=0"])].concat()
            };
            let line = match name {
                "accept" => Vec::from_iter((0..rng.usize(1..3)).map(|_| range(rng))).join(", "),
                "content-type" => pick(rng, &["a/j", "A/J; c=U", "a/j;c=x", "a/k", "t/c"]).into(),
                "c" => pick(rng, &["b", "b", "B"]).into(),
                _ => pick(rng, &["1", "2", "3"]).into(),
            };
            self.headers.push((name, line));
        }
    }

    /// The preflight that a browser would send first, but perhaps with names left out, or with no list.
    pub fn preflight(&self, asked: &str, rng: &mut Rng) -> Self {
        let (mut headers, own): (Vec<_>, Vec<_>) =
            self.headers.iter().cloned().partition(|it| it.0 == "host");
        let names = Vec::from_iter(own.iter().map(|it| it.0).filter(|_| rng.u8(..4) > 0));
        headers.push(("access-control-request-method", asked.into()));
        headers
            .extend((rng.u8(..4) > 0).then(|| ("access-control-request-headers", names.join(","))));
        Self { headers, query: self.query.clone() }
    }

    pub fn lines(&self) -> Vec<(&str, &str)> {
        self.headers.iter().map(|(name, value)| (*name, &**value)).collect()
    }

    pub fn first(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|it| it.0 == name).map(|it| &*it.1)
    }

    fn liking(&self, offered: &str) -> Option<(u32, Specificity, bool, Reverse<usize>)> {
        let lines = self.headers.iter().filter(|it| it.0 == "accept");
        let mut ranges = Vec::from_iter(lines.flat_map(|it| it.1.split(',')).map(media));
        ranges.extend(ranges.is_empty().then(|| media("*/*")));
        let (kind, subtype, named) = media(offered);
        let (mut taking, mut of_anything) = (Vec::new(), 0);
        for (index, (its_kind, its_subtype, params)) in ranges.into_iter().enumerate() {
            let (weights, params): (Vec<_>, Vec<_>) =
                params.into_iter().partition(|it| it.starts_with("q="));
            let weight = weights.first().map_or(1.0, |it| it[2..].parse::<f64>().unwrap());
            let weight = (weight * 1000.0).round() as u32;
            let level = [&its_kind, &its_subtype].into_iter().filter(|it| *it != "*").count();
            of_anything = of_anything.max(if level == 0 { weight } else { 0 });
            let is_named = |param: &&String| named.iter().any(|it| it[..2] == param[..2]);
            let same = params.iter().filter(|it| named.contains(it)).count();
            if [its_kind, its_subtype][..level] == [kind.clone(), subtype.clone()][..level]
                && params.iter().filter(is_named).count() == same
            {
                taking.push(((level, same, same == params.len()), weight, Reverse(index)));
            }
        }
        let (specificity, weight, position) = taking.into_iter().max().filter(|it| it.1 > 0)?;
        Some((weight, specificity, specificity.0 > 0 && weight >= of_anything, position))
    }

    fn holds(&self, condition: &str) -> bool {
        let (kind, rest) = condition.split_once(' ').unwrap();
        let (name, value) = rest.split_once('=').map_or((rest, None), |it| (it.0, Some(it.1)));
        match kind {
            "query" => {
                let mut pairs =
                    url::form_urlencoded::parse(self.query.trim_matches('?').as_bytes());
                let sent = pairs.find(|it| it.0 == name).map(|it| it.1.replace(' ', "%20"));
                sent.is_some_and(|sent| value.is_none_or(|it| it == sent))
            }
            "content_type" => self.first("content-type").map(media).is_some_and(|sent| {
                let (kind, subtype, named) = media(rest);
                kind == sent.0
                    && [&sent.1, "*"].contains(&&*subtype)
                    && named.iter().all(|it| sent.2.contains(it))
            }),
            "accepts" => self.liking(rest).is_some(),
            _ => self.first(name).is_some_and(|sent| value.is_none_or(|it| it == sent)),
        }
    }

    /// The standing, and the status if only a media type stands in the way. `None` if more does.
    pub fn weigh(
        &self,
        conditions: &[String],
        reading: Reading,
    ) -> Option<(Standing, Option<u16>)> {
        let of_kind = |kind: &'static str| conditions.iter().filter(move |it| it.starts_with(kind));
        let listed = self.first("access-control-request-headers").unwrap_or_default();
        let holds = |it: &String| match (reading, it.split(' ').next().unwrap()) {
            (Reading::Request, _) | (_, "query") => self.holds(it),
            (Reading::Listed, "header") => {
                listed.split(',').any(|name| header_of(it) == Some(name))
            }
            _ => true,
        };
        let fails = |kind| !of_kind(kind).all(holds);
        if fails("header") || fails("query") || fails("custom") {
            return None;
        }
        let barred = [("content_type", 415), ("accepts", 406)].into_iter().find(|it| fails(it.0));

        let types = Vec::from_iter(of_kind("accepts").map(|it| it["accepts ".len()..].to_owned()));
        let likings = Vec::from_iter(types.iter().filter_map(|it| self.liking(it)));
        let is_asked_for = barred.is_none() && likings.iter().any(|it| it.2);
        let on_query = of_kind("query").count();
        let on_headers = conditions.len() - on_query - types.len();
        let mut texts = conditions.to_vec();
        texts.sort_by(|a, b| b.cmp(a));
        let standing = Standing {
            counts: Reverse((on_headers, is_asked_for, on_query)),
            liking: likings
                .iter()
                .map(|it| (it.0, it.1, it.3))
                .min()
                .filter(|_| barred.is_none())
                .map(Reverse),
            types,
            texts: Reverse(texts),
        };
        Some((standing, barred.map(|it| it.1)))
    }
}
