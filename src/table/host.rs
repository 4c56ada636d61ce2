//! Hosts: from a request's authority to the sites whose routes apply.

use smallvec::SmallVec;

use super::Table;
use crate::path::{Decoded, Path};
use crate::trie::{Spans, Trie};

/// The site of the routes that have no host.
pub(crate) const NO_HOST: u32 = 0;

/// An authority without its user, and its name without a final dot.
#[derive(Clone, Copy)]
pub(crate) struct Host<'a> {
    pub(crate) name: &'a str,
    pub(crate) port: Option<u16>,
}

impl<'a> Host<'a> {
    /// Anything that is not a plain name or address is no host, so captures are safe to reuse.
    pub(crate) fn parse(authority: &'a str) -> Option<Self> {
        let (name, port) = match authority.rsplit_once(':') {
            Some((name, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => (name, port),
            _ => (authority, ""),
        };
        let name = name.strip_suffix('.').unwrap_or(name);
        let is_label = |label: &str| {
            !label.is_empty()
                && label.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
        };
        let is_valid = match name.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
            Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
            None => name.len() <= 253 && name.split('.').all(is_label),
        };
        is_valid.then(|| Self { name, port: port.parse().ok() })
    }
}

pub(super) struct Site {
    pub(super) root: u32,
    pub(super) values: Vec<Box<str>>,
}

/// The sites that a host belongs to, best first, ending with [`NO_HOST`].
pub(super) struct Sites(pub(super) SmallVec<[Site; 2]>);

impl Sites {
    /// Walks `trie` from each site's root in turn, as if the host were the path's first segment.
    pub(super) fn walk<'s, 't, V, R>(
        &'s self,
        trie: &'t Trie<V>,
        path: Path<'_>,
        mut offer: impl FnMut(&'t V, &'s Site, &Spans) -> Option<R>,
    ) -> Option<R> {
        let mut spans = Spans::new();
        self.0.iter().find_map(|site| {
            trie.walk(site.root, path, &mut spans, |value, spans| offer(value, site, spans)).taken()
        })
    }
}

impl Table {
    pub(super) fn sites(&self, host: Option<Host<'_>>) -> Sites {
        let mut sites = SmallVec::<[Site; 2]>::new();
        if let (Some(hosts), Some(host)) = (&self.hosts, host) {
            let host = Decoded::from_host(host.name);
            let labels = host.as_path();
            hosts.walk(0, labels, &mut Spans::new(), |&root, spans| {
                if sites.iter().all(|site| site.root != root) {
                    let values = spans.iter().map(|it| String::from_utf8_lossy(&labels.text[it]));
                    sites.push(Site { root, values: values.map(Box::from).collect() });
                }
                None::<()>
            });
        }
        sites.push(Site { root: NO_HOST, values: Vec::new() });
        Sites(sites)
    }
}
