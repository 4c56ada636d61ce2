//! A serde deserializer over parameters. It keeps the client's mistakes apart from the program's.

mod all;
mod error;
mod fit;
mod one;

use std::cell::Cell;

use serde::Deserialize;

use crate::message::{Rejection, RejectionKind};
use all::All;
use error::Error;
pub(crate) use fit::misfits;

/// A declared parameter and its value, which an optional one may lack.
pub(super) type Declared<'a> = (&'a str, Option<&'a str>);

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

/// To a type that asks for any value, a lone parameter is its text, as under axum. One that takes no
/// text, such as a tagged enum, gets it by name.
#[inline]
fn read<'a, T: Deserialize<'a>>(params: &[Declared<'a>], shows_absent: bool) -> Result<T, Error> {
    let asked_for_any = Cell::new(false);
    let all = |asked_for_any| All { params, asked_for_any, shows_absent };
    T::deserialize(all(Some(&asked_for_any))).or_else(|error| match asked_for_any.get() {
        true => T::deserialize(all(None)).map_err(|by_name| match by_name {
            Error::Type(_) => error,
            _ => by_name,
        }),
        false => Err(error),
    })
}
