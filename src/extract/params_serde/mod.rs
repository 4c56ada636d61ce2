//! Deserializes a request's path and host parameters.
//!
//! If a parameter's value does not parse, the client made the mistake, and the response is a 400.
//! If the type does not match the route's parameters, so that every request would fail, the program
//! has a bug, and the response is a 500. `check.rs` finds most such bugs earlier, when
//! `Router::new` runs.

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

/// Decides whether `error` is the client's mistake (a 400) or the program's (a 500). `wanted` is
/// the name of the type that failed to deserialize. `with_absent` deserializes that type again,
/// this time including the optional parameters that the request left out.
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
