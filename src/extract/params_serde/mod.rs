//! A serde deserializer over parameters. It keeps the client's mistakes apart from the program's.

mod all;
mod check;
mod error;
mod one;

use serde::Deserialize;

use crate::message::{Rejection, RejectionKind};
use all::read;
pub(crate) use check::misfits;
use error::Error;
pub(super) use one::Declared;

/// Why a type could not be read.
pub(super) enum Failure {
    /// It requires this optional parameter.
    Absent(String),
    Other(Rejection),
}

impl From<Failure> for Rejection {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Absent(name) => Self::in_param(&name, "it is missing"),
            Failure::Other(rejection) => rejection,
        }
    }
}

#[inline]
pub(super) fn from_params<'a, T: Deserialize<'a>, E: From<Failure>>(
    params: &[Declared<'a>],
) -> Result<T, E> {
    read(params, false).map_err(|error| {
        blame(error, params, std::any::type_name::<T>(), &|| read::<T>(params, true).err()).into()
    })
}

#[cold]
fn blame(
    error: Error,
    params: &[Declared<'_>],
    wanted: &str,
    with_absent: &dyn Fn() -> Option<Error>,
) -> Failure {
    let error = match (&error, params) {
        (Error::Missing { field, .. }, _) if params.contains(&(field, None)) => {
            Error::Absent((*field).into())
        }
        // The field may go by an alias, which shows when it is offered its parameter with no value.
        (Error::Missing { .. }, _) => {
            with_absent().filter(|it| matches!(it, Error::Absent(_))).unwrap_or(error)
        }
        (Error::Value { .. } | Error::Type(_), [(name, None)]) => Error::Absent((*name).into()),
        _ => error,
    };
    Failure::Other(match error {
        Error::Absent(name) => return Failure::Absent(name),
        Error::Missing { .. } | Error::Shape(_) => {
            let names = Vec::from_iter(params.iter().map(|it| it.0));
            Rejection::internal(format_args!(
                "`{wanted}` does not fit the parameters {names:?}: {error}"
            ))
        }
        Error::Value { param: Some(name), cause, .. } => Rejection::in_param(&name, cause),
        Error::Value { cause, .. } | Error::Type(cause) => match params {
            [(name, _)] => Rejection::in_param(name, cause),
            _ => Rejection::of(RejectionKind::Param, format_args!("bad path parameters: {cause}")),
        },
    })
}
