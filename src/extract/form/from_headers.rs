//! Deserializes a struct from a request's headers or cookies, by rewriting them as a query.
//!
//! Each field is looked up by its name, so other headers and cookies are never read.

use http::HeaderMap;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use serde::de::DeserializeOwned;
use smallvec::SmallVec;

use super::pairs::DecodedForm;
use super::recode::push_escaped;
use super::root;
use super::type_kind::{TypeKind, value_kind_for_key};
use crate::extract::type_probe::{ExpectedValue, expected_at};
use crate::matcher::condition::media::split_outside_quotes;
use crate::message::{Rejection, RejectionKind};

const NOT_A_STRUCT: &str = "headers and cookies can be read only into a struct with named fields and no `#[serde(flatten)]`";

/// The values that were sent for one field, in order.
type SentValues<'a> = SmallVec<[&'a [u8]; 2]>;

/// Returns an error message if `T` cannot be deserialized from headers or cookies, which is the case when `T` is not a
/// struct with named fields.
pub(crate) fn unreadable_headers_cause<T: DeserializeOwned>() -> Option<&'static str> {
    field_names::<T>().is_none().then_some(NOT_A_STRUCT)
}

/// Returns the names of the fields of `T` in the order of their declaration, or `None` if `T` is not a struct.
pub(crate) fn field_names<T: DeserializeOwned>() -> Option<&'static [&'static str]> {
    if let ExpectedValue::Struct(names) = expected_at::<T>(&[]) { Some(names) } else { None }
}

/// Returns the name of the header that a field stands for: `x-api-key` for `x_api_key`.
pub(crate) fn header_name(field: &str) -> String {
    header_name_bytes(field).map(char::from).collect()
}

fn header_name_bytes(field: &str) -> impl Iterator<Item = u8> {
    field.bytes().map(|byte| if byte == b'_' { b'-' } else { byte.to_ascii_lowercase() })
}

/// Deserializes the struct `T` from the headers that its fields name. If `T` is an `Option` of a struct, the result is
/// `None` when the request has none of those headers.
pub(in crate::extract) fn read_headers<T: DeserializeOwned>(
    headers: &HeaderMap,
) -> Result<T, Rejection> {
    let names = field_names::<T>().ok_or_else(|| Rejection::internal(NOT_A_STRUCT))?;
    // A field and its serde alias may map to the same header, as `x_id` and `X-Id` do. serde would reject the two as a
    // duplicate field, so pass only the first name.
    let is_first = |field: &&str| {
        let mut earlier = names.iter().take_while(|name| *name != field);
        !earlier.any(|name| header_name_bytes(name).eq(header_name_bytes(field)))
    };
    let fields = names.iter().copied().filter(is_first).map(|field| {
        let lines =
            headers.iter().filter(|(name, _)| header_name_bytes(field).eq(name.as_str().bytes()));
        (field, lines.map(|(_, value)| value.as_bytes().trim_ascii()).collect())
    });
    read_struct(fields, RejectionKind::Header, header_name)
}

/// Deserializes the struct `T` from the cookies that its fields name. If `T` is an `Option` of a struct, the result is
/// `None` when the request has none of those cookies.
#[cfg(feature = "cookies")]
pub(in crate::extract) fn read_cookies<T: DeserializeOwned>(
    headers: &HeaderMap,
) -> Result<T, Rejection> {
    let names = field_names::<T>().ok_or_else(|| Rejection::internal(NOT_A_STRUCT))?;
    let lines = headers.get_all(http::header::COOKIE).iter();
    let pairs = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    let parse = |pair| cookie::Cookie::parse_encoded(std::str::from_utf8(pair).ok()?).ok();
    let cookies = Vec::from_iter(pairs.map(|pair| parse(pair).ok_or(pair)));
    let fields = names.iter().map(|&field| {
        let first = cookies.iter().find_map(|parsed| match parsed {
            Ok(cookie) => (cookie.name() == field).then(|| cookie.value().as_bytes()),
            // A malformed cookie is an error only if it has the name of this field. In that case, give the field a
            // value that is not UTF-8, so that deserializing it fails.
            Err(pair) => {
                let after_name = pair.trim_ascii().strip_prefix(field.as_bytes())?;
                after_name.trim_ascii().starts_with(b"=").then_some(&b"\xFF"[..])
            }
        });
        (field, first.into_iter().collect())
    });
    read_struct(fields, RejectionKind::Cookie, str::to_owned)
}

/// Deserializes `T` from the values that were sent for each of its fields. `sent_name` converts a field's name to the
/// name of its header or cookie.
fn read_struct<'a, T: DeserializeOwned>(
    fields: impl Iterator<Item = (&'static str, SentValues<'a>)> + Clone,
    kind: RejectionKind,
    sent_name: fn(&str) -> String,
) -> Result<T, Rejection> {
    let is_list =
        |field| matches!(value_kind_for_key::<T>(field), TypeKind::List | TypeKind::NestedList);
    let mut query = String::new();
    for (field, mut values) in fields.clone() {
        if !values.is_empty() && is_list(field) {
            values = values
                .into_iter()
                .flat_map(|line| split_outside_quotes(line, b',', true))
                .collect();
        }
        for value in values {
            push_escaped(&mut query, field, false);
            query.push('=');
            query.extend(percent_encode(value, NON_ALPHANUMERIC).chain(["&"]));
        }
    }
    DecodedForm::new(&query).and_then(|form| root::read(&form)).map_err(|error| {
        // serde's message is dropped, because it may quote the value, which is often a secret.
        let is_missing = error.missing_field_name().is_some();
        // If a field was sent under both its name and an alias, only serde's message says which field it is.
        let message = error.to_string();
        let duplicate =
            message.strip_prefix("duplicate field `").and_then(|rest| rest.strip_suffix('`'));
        let rejection = error.into_rejection(kind, &query, "UTF-8");
        // For an error in a list, the path is like `ids[2]`. Then look the field up without the index.
        let path = rejection.field().or(duplicate).unwrap_or_default();
        let find =
            |name: &str| fields.clone().find(|(field, _)| sent_name(field) == sent_name(name));
        let Some((field, values)) = find(path).or_else(|| find(path.rsplit_once('[')?.0)) else {
            return Rejection::of(kind, format_args!("the {kind}s do not fit their type"));
        };
        let problem = match values.len() {
            _ if is_missing => "is missing",
            count if duplicate.is_some() || count > 1 && !is_list(field) => {
                "is given more than once"
            }
            _ => "has an invalid value",
        };
        let name = sent_name(field);
        Rejection::of(kind, format_args!("the {kind} `{name}` {problem}")).with_field(name)
    })
}
