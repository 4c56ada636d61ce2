//! Constructors for the rejections that several parts of this crate return.

use std::fmt;
use std::panic::Location;

use super::rejection::RejectionText;
use super::{Rejection, RejectionKind as Kind};
use crate::message::Matched;
use crate::table::DataType;

impl Rejection {
    /// Creates a rejection for a routine outcome, such as a 404. The rejection is never logged. Its response has an
    /// empty body, unless a `format_errors` function creates a body from `message`.
    pub(crate) fn without_body(kind: Kind, message: &'static str) -> Self {
        Self::with_text(kind, RejectionText::OnlyForFormat(message)).without_logging()
    }

    pub(crate) fn not_found() -> Self {
        Self::without_body(Kind::NotFound, "nothing is served at this path")
    }

    pub(crate) fn not_allowed() -> Self {
        Self::without_body(Kind::MethodNotAllowed, "this path is not served for this method")
    }

    /// Creates a 500 whose cause is `message`.
    pub(crate) fn internal(message: impl fmt::Display) -> Self {
        Self::of(Kind::Internal, message)
    }

    /// Creates the 408 for a request whose body has stopped arriving.
    pub(crate) fn body_stalled() -> Self {
        Self::of(Kind::BodyTimeout, "the request's body did not arrive in time")
    }

    /// Creates the rejection for input that could not be deserialized.
    ///
    /// `input` names the part of the request, such as "query". `path` locates the invalid value, such as
    /// `items[0].price`. If a field is missing, `missing` is its name and `path` locates the struct that should have
    /// it.
    #[cfg(feature = "serde")]
    pub(crate) fn bad_field(
        kind: Kind,
        input: &str,
        path: &str,
        missing: Option<&str>,
        cause: impl fmt::Display,
    ) -> Self {
        let rejection = match path {
            "" => Self::of(kind, format_args!("bad {input}: {cause}")),
            _ => Self::of(kind, format_args!("bad {input} field `{path}`: {cause}")),
        };
        match (path, missing) {
            ("", None) => rejection,
            (field, None) | ("", Some(field)) => rejection.with_field(field),
            (_, Some(field)) => rejection.with_field(format_args!("{path}.{field}")),
        }
    }

    /// Creates the 400 for a path parameter that could not be parsed.
    pub(crate) fn bad_param(name: &str, cause: impl fmt::Display) -> Self {
        Self::of(Kind::Param, format_args!("bad path parameter `{name}`: {cause}")).with_field(name)
    }

    /// Creates the 500 for a failed lookup of `data`: the matched route has no value of the type `T`. `caller` is the
    /// source location of the lookup.
    pub(crate) fn missing_data<T: 'static>(
        matched: Option<&Matched>,
        caller: &'static Location<'static>,
    ) -> Self {
        let wanted = DataType::of::<T>();
        let endpoints = matched.into_iter().flat_map(Matched::inherited_endpoints);
        let mut types = endpoints.flat_map(|endpoint| endpoint.details.data.types());
        let similar = types.find(|given| given.differs_only_by_arc(wanted)).map(|given| given.name);
        let text = RejectionText::MissingData { wanted: wanted.name, similar, caller };
        Self::with_text(Kind::Internal, text)
    }
}
