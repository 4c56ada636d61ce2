//! Builds the query string of a generated URL.

use percent_encoding::{AsciiSet, utf8_percent_encode};

use super::UrlPairs;
use super::fill::ESCAPED_IN_VALUE;
use crate::matcher::condition::Conditions;
use crate::matcher::path::query::{has_query_param, pairs_with_key};

/// The bytes to percent-encode in a `key=value` pair that is copied from a request's query. Such a pair is already
/// encoded, so `%`, `+` and `=` are left as they are.
const ESCAPED_IN_SENT_PAIR: &AsciiSet = &ESCAPED_IN_VALUE.remove(b'%').remove(b'+').remove(b'=');

/// Builds the query of a generated URL. The query begins with the `spare` pairs: the values from the caller whose names
/// match no path parameter.
///
/// The pairs that the route's conditions require come next, such as `format=csv` for `When::query("format", "csv")`.
/// Each item of `conditions` holds a set of conditions and the query of an incoming request. If that query already has
/// a pair that meets a condition, the pair is copied from it.
pub(super) fn build_query<'a>(
    spare: &UrlPairs,
    conditions: impl Iterator<Item = (&'a Conditions, &'a str)>,
) -> Result<String, String> {
    let encode = |key: &str, value: &str| {
        format!(
            "{}={}",
            utf8_percent_encode(key, ESCAPED_IN_VALUE),
            utf8_percent_encode(value, ESCAPED_IN_VALUE)
        )
    };
    let mut pairs = Vec::from_iter(spare.0.iter().map(|(key, value)| encode(key, value)));
    let mut needs = Vec::new();
    for (conditions, sent) in conditions {
        needs.extend(conditions.query_pairs().map(|pair| (pair, sent)));
    }
    // Handle conditions that require a value, such as `format=csv`, before conditions that only require a key. The pair
    // that is added for the first kind also satisfies the second.
    needs.sort_by_key(|((_, value), _)| value.is_none());
    for ((key, value), sent) in needs {
        match (pairs.iter().find(|pair| has_query_param(pair, key, None)), value) {
            (Some(given), Some(value)) if !has_query_param(given, key, Some(value)) => {
                return Err(format!("the query needs `{}`, not `{given}`", encode(key, value)));
            }
            (Some(_), _) => {}
            (None, _) if has_query_param(sent, key, value) => {
                let escape = |pair| utf8_percent_encode(pair, ESCAPED_IN_SENT_PAIR).to_string();
                pairs.extend(pairs_with_key(sent, key).map(escape));
            }
            (None, Some(value)) => pairs.push(encode(key, value)),
            (None, None) => return Err(format!("`{key}` has no value, and the query needs it")),
        }
    }
    Ok(pairs.join("&"))
}
