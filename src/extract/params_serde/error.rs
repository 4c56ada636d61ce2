//! The error of deserializing parameters.

use std::fmt;

use serde::de;

#[derive(Debug)]
pub(super) enum ParamError {
    /// The type has a required field that no parameter is named after.
    Missing {
        field: &'static str,
        /// `true` if the field is missing for every request, as for a plain struct. `false` if that
        /// may depend on the parameters' values: a tagged enum may need the field for only one of
        /// its variants.
        is_always_missing: bool,
    },
    /// An optional parameter has no value.
    Absent(String),
    /// The type cannot be deserialized from parameters with these names, whatever their values are.
    Mismatch(String),
    /// The type rejected a value.
    Value {
        param: Option<String>,
        cause: String,
        /// Values that the type is known to accept: the variant names of an enum, or example values
        /// of a primitive type. The list is empty if no such values are known.
        variants: &'static [&'static str],
    },
    /// The type expects another kind of value than it was given. For example, serde passes only
    /// strings to the fields of a `#[serde(flatten)]` struct, and a `u32` there rejects them.
    InvalidType(String),
}

impl ParamError {
    /// Creates the error for a value that does not parse as a primitive, such as `u32`.
    ///
    /// `samples` are valid values of the primitive, such as `true` for `bool`. `check.rs` tests
    /// them against a parameter's built-in constraint, such as `u64` in `{id:u64}`. If the
    /// constraint rejects every sample, `Router::new` reports that the route can never work. So for
    /// each built-in constraint that is compatible with the primitive, `samples` must include a
    /// value that the constraint accepts.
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
            Self::Missing { .. } | Self::Mismatch(_) | Self::InvalidType(_) => {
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
            Self::Mismatch(cause) | Self::Value { cause, .. } | Self::InvalidType(cause) => {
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
        Self::InvalidType(format!("invalid type: {found}, expected {expected}"))
    }

    fn missing_field(field: &'static str) -> Self {
        Self::Missing { field, is_always_missing: false }
    }

    fn unknown_field(name: &str, _: &'static [&'static str]) -> Self {
        Self::Mismatch(format!("it has no field `{name}`; add one, or rename the parameter"))
    }
}
