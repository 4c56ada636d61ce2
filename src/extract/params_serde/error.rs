//! Why parameters do not fill a type.

use std::fmt;

use serde::de;

#[derive(Debug)]
pub(super) enum Error {
    Missing {
        field: &'static str,
        /// It was missed among the names, and not afterwards for the sake of some value.
        is_by_name: bool,
    },
    /// An optional parameter has no value.
    Absent(String),
    /// No request could fit the type.
    Shape(String),
    Value {
        param: Option<String>,
        cause: String,
        /// Values that the type takes, if known: an enum's variants, or samples of a primitive.
        variants: &'static [&'static str],
    },
    /// The type takes no such thing as it was given.
    Type(String),
}

impl Error {
    /// For a value that does not parse as a primitive. A built-in constraint that accepts any value of that type
    /// must accept one of `samples`.
    #[cold]
    pub(super) fn unparsed(type_name: &str, samples: &'static [&'static str]) -> Self {
        Self::Value {
            param: None,
            cause: format!("it is not a valid {type_name}"),
            variants: samples,
        }
    }

    /// Whatever goes wrong in reading one value is that value's fault.
    #[cold]
    pub(super) fn naming(self, name: &str) -> Self {
        let param = Some(name.to_owned());
        match self {
            Self::Absent(_) => self,
            Self::Value { cause, variants, .. } => Self::Value { param, cause, variants },
            other => Self::Value { param, cause: other.to_string(), variants: &[] },
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing { field, .. } => write!(f, "there is no `{field}`"),
            Self::Absent(_) => f.write_str("it is missing"),
            Self::Shape(cause) | Self::Value { cause, .. } | Self::Type(cause) => {
                f.write_str(cause)
            }
        }
    }
}

impl std::error::Error for Error {}

impl de::Error for Error {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self::Value { param: None, cause: cause.to_string(), variants: &[] }
    }

    fn unknown_variant(found: &str, variants: &'static [&'static str]) -> Self {
        let cause = de::value::Error::unknown_variant(found, variants).to_string();
        Self::Value { param: None, cause, variants }
    }

    fn invalid_type(found: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        Self::Type(format!("invalid type: {found}, expected {expected}"))
    }

    fn missing_field(field: &'static str) -> Self {
        Self::Missing { field, is_by_name: false }
    }

    fn unknown_field(name: &str, _: &'static [&'static str]) -> Self {
        Self::Shape(format!("it has no field `{name}`; add one, or rename the parameter"))
    }
}
