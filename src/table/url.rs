//! From a route's name and values to its URL.

use std::fmt;

use http::Method;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::host::{Site, Sites};
use super::resolve::{Resolver, Verdict};
use super::{Host, NO_HOST, Pairs, Question, RouteInfo, Table};
use crate::path::{Decoded, MAX_PATH_LEN};
use crate::pattern::{Constraint, Pattern, Segment, Wild};

const IN_VALUE: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_CATCH_ALL: &AsciiSet = &IN_VALUE.remove(b'/');
const IN_LITERAL: &AsciiSet =
    &IN_VALUE.remove(b':').remove(b'@').remove(b'+').remove(b',').remove(b'=').remove(b'$');

/// Why no URL could be made. As a response it is a logged 500.
#[derive(Clone, PartialEq, Eq)]
pub struct UrlError(pub(crate) String);

impl fmt::Display for UrlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The same as `Display`, so that it reads well from `?` in `main`.
impl fmt::Debug for UrlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for UrlError {}

pub(crate) struct Named {
    pub(crate) endpoint: u32,
    pub(crate) site: u32,
    pub(crate) host: Option<Pattern>,
    pub(crate) path: Pattern,
}

pub(crate) struct Url {
    pub(crate) host: Option<String>,
    pub(crate) path_and_query: String,
}

impl Url {
    /// `scheme` may be empty, for a reference that keeps the client's own.
    pub(crate) fn absolute(
        self,
        scheme: &str,
        port: Option<u16>,
        base: &str,
    ) -> Result<String, UrlError> {
        if !scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte)) {
            return Err(UrlError(format!("{scheme:?} is not a scheme; write it as in `https`")));
        }
        let colon = if scheme.is_empty() { "" } else { ":" };
        let host = self.host.unwrap_or_default();
        let port = port.map(|port| format!(":{port}")).unwrap_or_default();
        Ok(format!("{scheme}{colon}//{host}{port}{base}{}", self.path_and_query))
    }
}

impl Table {
    /// The host is made if it is `needed`, or if all its values were given.
    pub(crate) fn url(&self, name: &str, mut pairs: Pairs, needed: bool) -> Result<Url, UrlError> {
        let named = self.names.get(name).ok_or_else(|| {
            let hint = suggest(name, self.names.keys().map(|it| &**it));
            UrlError(format!("no route is named {name:?}{hint}"))
        })?;
        let route = self.endpoint(named.endpoint);
        let error = |cause: String| UrlError(format!("no URL for `{name}` ({route}): {cause}"));

        let host = match &named.host {
            Some(host) if needed || host.names.iter().all(|name| pairs.has(name)) => {
                Some(fill(host, '.', &mut pairs).map_err(error)?)
            }
            Some(host) => {
                host.names.iter().for_each(|name| drop(pairs.take(name)));
                None
            }
            None if needed => return Err(error("it has no host; use `url` for its path".into())),
            None => None,
        };
        let path = fill(&named.path, '/', &mut pairs).map_err(error)?;
        self.check_comes_back(named, host.as_ref(), &path).map_err(error)?;

        let mut path_and_query = path.text;
        for (index, (key, value)) in pairs.0.iter().enumerate() {
            let [key, value] = [key, value].map(|text| utf8_percent_encode(text, IN_VALUE));
            path_and_query += &format!("{}{key}={value}", if index == 0 { '?' } else { '&' });
        }
        if path_and_query.len() > MAX_PATH_LEN {
            return Err(error("it would be longer than a URI may be".into()));
        }
        Ok(Url { host: host.map(|it| it.text[1..].to_ascii_lowercase()), path_and_query })
    }

    /// Routes the URL as a request would be, and compares what arrives with what was given.
    fn check_comes_back(
        &self,
        named: &Named,
        host: Option<&Filled>,
        path: &Filled,
    ) -> Result<(), String> {
        let route = self.endpoint(named.endpoint);
        let host_params = route.details.host_params;
        let sites = match host {
            Some(filled) => {
                let name = &filled.text[1..];
                let host = Host::parse(name).filter(|host| host.name == name);
                self.sites(Some(host.ok_or(format!("{name:?} is not a host name"))?))
            }
            None => {
                let own = Site { root: named.site, values: vec![Box::default(); host_params] };
                Sites([own, Site { root: NO_HOST, values: Vec::new() }].into())
            }
        };
        let host_values = (0..host_params)
            .map(|index| host.map_or(String::new(), |it| it.values[index].to_ascii_lowercase()));
        let given: Vec<String> = host_values.chain(path.values.iter().cloned()).collect();

        let arrives = |method: &Method| -> Result<(&RouteInfo, bool), String> {
            let question = Question {
                method,
                preflight: None,
                host: None,
                path: &path.text,
                query: None,
                can_redirect: true,
            };
            let resolver = Resolver { table: self, sites: &sites, question };
            let (Verdict::Serve, found) = resolver.settle(&Decoded::new(&path.text), &path.text)?
            else {
                return Err("no route would serve these values".into());
            };
            let other = self.endpoint(found.endpoint);
            let values = found.values.named(&other.params, &path.text).map(|(_, value)| value);
            Ok((other, values.eq(given.iter().map(String::as_str))))
        };
        let is_route = |other: &RouteInfo| std::ptr::eq(other, route);
        let mut arrived = arrives(route.method().unwrap_or(&Method::GET))?;
        // An any-method route may share its own shape with a GET route.
        if route.method().is_none() && arrived.1 && !is_route(arrived.0) {
            arrived = arrives(&Method::CONNECT)?;
        }
        match arrived {
            (other, _) if !is_route(other) => Err(format!("these values would lead to {other}")),
            (_, false) => Err("these values would be split differently when they come back".into()),
            (_, true) => Ok(()),
        }
    }
}

struct Filled {
    /// With a separator before each segment.
    text: String,
    values: Vec<String>,
}

/// Fills in a path pattern that need not be a route's.
pub(crate) fn fill_path(pattern: &Pattern, mut pairs: Pairs) -> Result<String, String> {
    let path = fill(pattern, '/', &mut pairs)?.text;
    if Decoded::new(&path).has_dot_segment() {
        return Err("a value is `.` or `..`".into());
    }
    Ok(path)
}

fn fill(pattern: &Pattern, separator: char, pairs: &mut Pairs) -> Result<Filled, String> {
    let mut filled = Filled { text: String::new(), values: Vec::new() };
    let mut names = pattern.names.iter();
    let push = |text: &mut String, piece: &str, escapes: &'static AsciiSet| match separator {
        '/' => text.extend(utf8_percent_encode(piece, escapes)),
        _ => text.push_str(piece),
    };
    for segment in &pattern.segments {
        let (parts, escapes): (Vec<Option<&Constraint>>, _) = match segment {
            Segment::Literal(_) | Segment::Wild(Wild::Cover) => (vec![], IN_VALUE),
            Segment::Wild(Wild::Mixed(it)) => {
                (it.parts().iter().map(Option::as_ref).collect(), IN_VALUE)
            }
            Segment::Wild(Wild::Constrained(constraint)) => (vec![Some(constraint)], IN_VALUE),
            Segment::Wild(Wild::Plain) => (vec![None], IN_VALUE),
            Segment::Wild(Wild::Middle | Wild::Rest) => (vec![None], IN_CATCH_ALL),
        };
        let segment_start = filled.text.len();
        filled.text.push(separator);
        let mut literals = segment.literals().iter().map(|literal| literal.text());
        for (constraint, name) in parts.into_iter().zip(&mut names) {
            let Some(value) = pairs.take(name) else {
                if pattern.last_is_optional && Some(name) == pattern.names.last() {
                    filled.text.truncate(segment_start.max(1));
                    break;
                }
                return Err(format!("`{name}` has no value"));
            };
            if value.is_empty() && !matches!(segment, Segment::Wild(Wild::Rest)) {
                return Err(format!("the value of `{name}` is empty"));
            }
            if escapes == IN_CATCH_ALL && value.starts_with('/') {
                return Err(format!("the value of `{name}` begins with a slash"));
            }
            if let Some(broken) = constraint.filter(|it| !it.accepts(value.as_bytes())) {
                return Err(format!(
                    "{value:?} breaks the constraint of `{{{name}:{}}}`",
                    broken.text()
                ));
            }
            push(&mut filled.text, &literals.next().unwrap_or_default(), IN_LITERAL);
            push(&mut filled.text, &value, escapes);
            filled.values.push(value);
        }
        push(&mut filled.text, &literals.next().unwrap_or_default(), IN_LITERAL);
    }
    Ok(filled)
}

/// A clause that names the nearest of `known`, if there is any.
pub(crate) fn suggest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let name: Vec<char> = name.chars().take(200).collect();
    let nearest = known.min_by_key(|it| (edit_distance(&name, it), *it));
    nearest.map(|it| format!("; the nearest is `{it}`")).unwrap_or_default()
}

fn edit_distance(a: &[char], b: &str) -> usize {
    let mut row: Vec<usize> = (0..=a.len()).collect();
    for from in b.chars() {
        let mut diagonal = row[0];
        row[0] += 1;
        for (index, &to) in a.iter().enumerate() {
            let cost = (diagonal + usize::from(from != to)).min(row[index].min(row[index + 1]) + 1);
            diagonal = std::mem::replace(&mut row[index + 1], cost);
        }
    }
    row[a.len()]
}
