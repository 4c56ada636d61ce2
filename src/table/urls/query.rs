//! The query of a generated URL.

use percent_encoding::{AsciiSet, utf8_percent_encode};

use super::UrlPairs;
use super::fill::IN_VALUE;
use crate::matcher::condition::Conditions;
use crate::matcher::path::query::{has, pairs_of};

const IN_SENT_PAIR: &AsciiSet = &IN_VALUE.remove(b'%').remove(b'+').remove(b'=');

/// The spare pairs, and then what the conditions need. Each set of those comes with a request's query, whose
/// pairs are copied if they will do.
pub(super) fn write<'a>(
    spare: &UrlPairs,
    conditions: impl Iterator<Item = (&'a Conditions, &'a str)>,
) -> Result<String, String> {
    let encode = |key: &str, value: &str| {
        format!("{}={}", utf8_percent_encode(key, IN_VALUE), utf8_percent_encode(value, IN_VALUE))
    };
    let mut pairs = Vec::from_iter(spare.0.iter().map(|(key, value)| encode(key, value)));
    let mut needs = Vec::from_iter(
        conditions.flat_map(|(it, sent)| it.query_pairs().map(move |it| (it, sent))),
    );
    // A value that one names also serves another that takes any.
    needs.sort_by_key(|((_, value), _)| value.is_none());
    for ((key, value), sent) in needs {
        match (pairs.iter().find(|it| has(it, key, None)), value) {
            (Some(given), Some(value)) if !has(given, key, Some(value)) => {
                return Err(format!("the query needs `{}`, not `{given}`", encode(key, value)));
            }
            (Some(_), _) => {}
            (None, _) if has(sent, key, value) => {
                pairs.extend(
                    pairs_of(sent, key).map(|it| utf8_percent_encode(it, IN_SENT_PAIR).to_string()),
                );
            }
            (None, Some(value)) => pairs.push(encode(key, value)),
            (None, None) => return Err(format!("`{key}` has no value, and the query needs it")),
        }
    }
    Ok(pairs.join("&"))
}
