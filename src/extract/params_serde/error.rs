//! The error of deserializing parameters.

use std::fmt;

use serde::de;

#[derive(Debug)]
pub(super) enum ParamError {
    /// The type has a required field that no parameter is named after.
    Missing {
        field: &'static str,
        /// Whether the type reported this while it read the names. If it did so later, as a tagged
        /// enum does, other values might not need the field.
        is_always_missing: bool,
    },
    /// An optional parameter has no value.
    Absent(String),
    /// The type cannot be made of parameters with these names, whatever their values are.
    Mismatch(String),
    /// The type rejected a value.
    Value {
        param: Option<String>,
        cause: String,
        /// Values that the type takes, if known: an enum's variants, or samples of a primitive.
        variants: &'static [&'static str],
    },
    /// The type takes another kind of value than it was given, such as a number where serde has
    /// buffered a text.
    Type(String),
}

impl ParamError {
    /// Creates the error for a value that does not parse as a primitive. `samples` are chosen so
    /// that a built-in constraint which accepts any value of the type accepts one of them.
    #[cold]
    pub(super) fn invalid_primitive(type_name: &str, samples: &'static [&'static str]) -> Self {
        Self::Value {
            param: None,
            cause: format!("it is not a valid {type_name}"),
            variants: samples,
        }
    }

    /// Attributes the error to the value of the parameter `name`.
    #[cold]
    pub(super) fn in_param(self, name: &str) -> Self {
        let param = Some(name.to_owned());
        match self {
            Self::Absent(_) => self,
            Self::Value { cause, variants, .. } => Self::Value { param, cause, variants },
            Self::Missing { .. } | Self::Mismatch(_) | Self::Type(_) => {
                Self::Value { param, cause: self.to_string(), variants: &[] }
            }
        }
    }
}

impl fmt::Display for ParamError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing { field, .. } => write!(f, "there is no `{field}`"),
            Self::Absent(_) => f.write_str("it is missing"),
            Self::Mismatch(cause) | Self::Value { cause, .. } | Self::Type(cause) => {
                f.write_str(cause)
            }
        }
    }
}

impl std::error::Error for ParamError {}

impl de::Error for ParamError {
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
        Self::Missing { field, is_always_missing: false }
    }

    fn unknown_field(name: &str, _: &'static [&'static str]) -> Self {
        Self::Mismatch(format!("it has no field `{name}`; add one, or rename the parameter"))
    }
}
