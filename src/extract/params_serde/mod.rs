//! Deserializes a request's path and host parameters.
//!
//! A value that does not fit is the client's mistake, and a 400. A type that no request could fill
//! is the program's mistake, and a 500. `check.rs` finds most of the latter when `Router::new`
//! runs.

mod all;
mod check;
mod error;
mod one;

use std::any::type_name;

use serde::Deserialize;

use crate::message::{Rejection, RejectionKind};
use all::read;
pub(crate) use check::param_mismatches;
use error::ParamError;
pub(super) use one::NameAndValue;

/// The reason why the parameters could not be deserialized.
pub(super) enum ParseFailure {
    /// The type requires this optional parameter, which the request does not have.
    Absent(String),
    Other(Rejection),
}

impl From<ParseFailure> for Rejection {
    fn from(failure: ParseFailure) -> Self {
        match failure {
            ParseFailure::Absent(name) => Self::bad_param(&name, "it is missing"),
            ParseFailure::Other(rejection) => rejection,
        }
    }
}

/// Deserializes `params` as a `T`.
#[inline]
pub(super) fn from_params<'a, T: Deserialize<'a>, E: From<ParseFailure>>(
    params: &[NameAndValue<'a>],
) -> Result<T, E> {
    let with_absent = || read::<T>(params, true).err();
    read(params, false).map_err(|error| {
        blame_client_or_program(error, params, type_name::<T>(), &with_absent).into()
    })
}

/// Decides whether `error` is the client's mistake or the program's. `wanted` is the name of the
/// type, and `with_absent` deserializes it again with the absent parameters included.
#[cold]
fn blame_client_or_program(
    error: ParamError,
    params: &[NameAndValue<'_>],
    wanted: &str,
    with_absent: &dyn Fn() -> Option<ParamError>,
) -> ParseFailure {
    let error = match error {
        ParamError::Missing { field, .. } if params.contains(&(field, None)) => {
            ParamError::Absent(field.into())
        }
        // The missing field may have a `#[serde(alias)]` that names an optional parameter which
        // this request lacks. To find out, deserialize again with the absent parameters included:
        // the error is then `Absent`.
        ParamError::Missing { .. } => {
            with_absent().filter(|error| matches!(error, ParamError::Absent(_))).unwrap_or(error)
        }
        ParamError::Value { .. } | ParamError::InvalidType(_) => match params {
            [(name, None)] => ParamError::Absent((*name).into()),
            _ => error,
        },
        ParamError::Mismatch(_) | ParamError::Absent(_) => error,
    };
    ParseFailure::Other(match error {
        ParamError::Absent(name) => return ParseFailure::Absent(name),
        ParamError::Missing { .. } | ParamError::Mismatch(_) => {
            let names = Vec::from_iter(params.iter().map(|(name, _)| name));
            Rejection::internal(format_args!(
                "`{wanted}` does not fit the parameters {names:?}: {error}"
            ))
        }
        ParamError::Value { param: Some(name), cause, .. } => Rejection::bad_param(&name, cause),
        ParamError::Value { cause, .. } | ParamError::InvalidType(cause) => match params {
            [(name, _)] => Rejection::bad_param(name, cause),
            _ => Rejection::of(RejectionKind::Param, format_args!("bad path parameters: {cause}")),
        },
    })
}
