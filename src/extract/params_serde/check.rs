//! Checks, when `Router::new` runs, that the `T` of a `Path<T>` argument can be deserialized from
//! the parameters that its route declares.
//!
//! serde reveals what a type requires only while deserializing it, and that needs a value for each
//! field. So the type is deserialized from sample values, such as `1` and `2000-01-01`, by the same
//! code that reads a request.
//!
//! The check must never reject a working route. So a mistake is reported only if it occurs with
//! every sample that both the type and the parameter's constraint accept. If the type accepts none
//! of the samples for a parameter, the check cannot tell, and normally reports nothing. The
//! exception is a built-in constraint whose values are known never to suit the type, such as
//! `{id:u64}` for a `bool`.

use std::any::type_name;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::de::DeserializeOwned;

use super::all::read;
use super::error::ParamError;
use super::one::NameAndValue;
use crate::table::{DeclaredParam, short_type_name, suggest};

const UUID: &str = "00000000-0000-4000-8000-000000000001";

/// Sample values for common types of parameter, such as numbers, ids and dates. If a parameter's
/// type is an enum, its variant names are tried too.
const SAMPLES: [&str; 17] = [
    "1",
    "a",
    "en",
    "sample",
    "true",
    UUID,
    "000000000000000000000001",
    "00000000000000000000000001",
    "2000",
    "2000-01-01",
    "2000-01-01T00:00:00",
    "2000-01-01T00:00:00Z",
    "0000000000000000000000000000000000000001",
    "1.0.0",
    "192.0.2.1",
    "a@example.com",
    "https://example.com",
];

/// The limit on how many missing fields are reported. The fields are found one at a time, and a
/// hand-written `Deserialize` might report a new missing field every time, so the search needs a
/// limit.
const MAX_MISSING_FIELDS: usize = 16;

/// Deserializes the parameters as the type that is being checked, and drops the value.
type ReadParams = fn(&[NameAndValue<'_>]) -> Result<(), ParamError>;

/// The result of deserializing the type from samples.
#[derive(PartialEq)]
enum SampleParseResult {
    Fits,
    /// The type requires this field, and no parameter has its name.
    Missing(&'static str),
    /// The type cannot be deserialized from these parameters, whatever their values are. The string
    /// gives the reason.
    Mismatch(String),
    /// A field of the type rejects strings. For example, serde passes only strings to the fields of
    /// a `#[serde(flatten)]` struct, so a `u32` there can never be filled.
    RejectsStrings,
    /// The type rejected the sample for the parameter with this name. The list holds values that
    /// the type is known to accept, such as an enum's variants, and may be empty.
    Rejected(String, &'static [&'static str]),
    /// No value satisfies both this parameter's constraint and the type, as with `{id:u64}` and
    /// `bool`. Holds the parameter as it is written in a pattern.
    NeverFits(String),
    Unknown,
}

/// Returns each reason why a `Path<T>` cannot be deserialized from the `offered` parameters of a
/// route. Each reason is worded as the end of an error message, such as "but the route has no
/// parameter for `Path<u32>`".
pub(crate) fn param_mismatches<T: DeserializeOwned>(offered: &[DeclaredParam]) -> Vec<String> {
    let check = PathTypeCheck {
        deserialize: |params| read::<T>(params, true).map(drop),
        route_params: offered,
    };
    // A hand-written `Deserialize` may panic at a made-up sample and still read real requests
    // correctly, so report no mistake after a panic.
    let mistakes =
        AssertUnwindSafe(|| check.describe_mismatches(&short_type_name(type_name::<T>())));
    catch_unwind(mistakes).unwrap_or_default()
}

/// Checks whether the type in a `Path` argument can be deserialized from the parameters of one
/// route.
struct PathTypeCheck<'a> {
    deserialize: ReadParams,
    route_params: &'a [DeclaredParam],
}

impl PathTypeCheck<'_> {
    /// Returns a message for each reason why the type cannot be deserialized from the route's
    /// parameters. `wanted` is the type's name, for use in the messages.
    fn describe_mismatches(&self, wanted: &str) -> Vec<String> {
        let declared = Vec::from_iter(self.route_params.iter().map(|param| &*param.name));
        // serde names only the first missing field. To find the next, add a parameter of that name
        // and try again.
        let mut names = declared.clone();
        let last = loop {
            match self.outcome_for_all_samples(&names) {
                SampleParseResult::Missing(field)
                    if !names.contains(&field)
                        && names.len() - declared.len() < MAX_MISSING_FIELDS =>
                {
                    names.push(field);
                }
                last => break last,
            }
        };
        let mut mistakes = Vec::from_iter(names[declared.len()..].iter().map(|field| {
            let suggestion = self.suggestion(field, &declared, &names);
            format!(
                "but there is no parameter for the field `{field}` of `{wanted}`{suggestion}; write `{{{field}}}` in \
                 the pattern, rename the field, or make it an `Option`"
            )
        }));
        mistakes.extend(match &last {
            SampleParseResult::Fits => None,
            _ if names.is_empty() => {
                Some(format!("but the route has no parameter for `Path<{wanted}>`; add one to the pattern"))
            }
            SampleParseResult::Mismatch(cause) => {
                Some(format!("but `Path<{wanted}>` does not fit the parameters `{}`: {cause}", declared.join("`, `")))
            }
            SampleParseResult::RejectsStrings => Some(format!(
                "but a part of `{wanted}` takes no text, which is all that serde gives a flattened member; move \
                 its fields into the outer struct"
            )),
            SampleParseResult::Missing(_) | SampleParseResult::Rejected(..) | SampleParseResult::NeverFits(_) | SampleParseResult::Unknown => None,
        });
        if let Some(mistake) = mistakes.last_mut() {
            *mistake +=
                ". If a mount will give more, build with `Router::builder().inherit_params(..)`";
        }
        if let SampleParseResult::NeverFits(param) = last {
            mistakes.push(format!(
                "but no value of `{param}` fits `{wanted}`; change the type or the constraint"
            ));
        }
        mistakes
    }

    /// Suggests which of the route's parameters might be a misspelling of `field`, a field that has
    /// no parameter. Only parameters that no other field needs are considered. A parameter is
    /// preferred if its name contains `field`, or if `field` contains its name.
    fn suggestion(&self, field: &str, declared: &[&str], names: &[&str]) -> String {
        let spare = Vec::from_iter(declared.iter().copied().filter(|name| {
            let others = Vec::from_iter(names.iter().copied().filter(|other| other != name));
            !matches!(self.outcome_for_all_samples(&others), SampleParseResult::Missing(_))
        }));
        let similar = Vec::from_iter(
            spare.iter().copied().filter(|name| name.contains(field) || field.contains(name)),
        );
        suggest(field, if similar.is_empty() { spare } else { similar }.into_iter())
    }

    /// Deserializes the type from parameters with these `names`, using sample values, and returns
    /// the outcome. If that fails, each parameter is tried with its other samples. If any of them
    /// changes the outcome, the failure depends on the values and real requests might succeed, so
    /// this returns `Unknown`.
    fn outcome_for_all_samples(&self, names: &[&str]) -> SampleParseResult {
        let first = |name| SAMPLES.into_iter().find(|sample| self.constraint_accepts(name, sample));
        let mut params = Vec::from_iter(names.iter().map(|&name| (name, first(name))));
        // The type stops at the first value that it rejects, so find an accepted sample for each
        // parameter from left to right.
        let (mut accepted, mut unfilled) = (Vec::new(), None);
        for &name in names.iter().filter(|name| first(name).is_some()) {
            let samples = self.accepted_samples(&mut params, name);
            let Some(first) = samples.first() else {
                unfilled = Some(name);
                break;
            };
            set_sample(&mut params, name, first);
            accepted.push((name, samples));
        }
        let outcome = |params: &[NameAndValue<'_>]| match unfilled {
            Some(name) => self
                .incompatible_constraint(params, name)
                .map_or(SampleParseResult::Unknown, SampleParseResult::NeverFits),
            None => self.deserialize_samples(params),
        };
        let usual = outcome(&params);
        let is_always = |(name, samples): &(&str, Vec<&'static str>)| {
            let mut varied = params.clone();
            samples.iter().all(|sample| {
                set_sample(&mut varied, name, sample);
                outcome(&varied) == usual
            })
        };
        if usual == SampleParseResult::Fits || accepted.iter().all(is_always) {
            usual
        } else {
            SampleParseResult::Unknown
        }
    }

    /// Checks whether the parameter `name` has a built-in constraint that matches only values which
    /// the type rejects, such as `{id:u64}` for a `bool`. If so, returns the parameter as it is
    /// written in a pattern.
    fn incompatible_constraint(&self, params: &[NameAndValue<'_>], name: &str) -> Option<String> {
        // An outer router's mount prefix may have a parameter of the same name. It is then unknown
        // which constraint applies to the type, so report nothing.
        let [param] =
            Vec::from_iter(self.route_params.iter().filter(|param| *param.name == *name))[..]
        else {
            return None;
        };
        let constraint = param.constraint.as_ref()?;
        constraint.index_among_built_ins()?;
        let alternatives_if_sample_rejected =
            |sample| self.alternatives_if_sample_rejected(&mut params.to_vec(), name, sample);
        let taken = alternatives_if_sample_rejected(
            SAMPLES.into_iter().find(|sample| self.constraint_accepts(name, sample))?,
        )?;
        let is_incompatible = if taken.is_empty() {
            // The type does not list the values that it accepts. Still catch one common mistake, a
            // UUID type for `{id:u64}`: such a type accepts the UUID sample, and rejects numbers of
            // every length.
            matches!(constraint.text(), "u64" | "i64")
                && alternatives_if_sample_rejected(UUID).is_none()
                && (1..=20).all(|digits| {
                    alternatives_if_sample_rejected(&"12345678901234567890"[..digits]).is_some()
                })
        } else {
            !taken.iter().any(|value| self.constraint_accepts(name, value))
        };
        is_incompatible.then(|| format!("{{{name}:{}}}", constraint.text()))
    }

    /// Sets the parameter `name` to `sample`, and deserializes the type. If the type rejects that
    /// sample, returns `Some` with the values that the type is known to accept, such as an enum's
    /// variants. That list can be empty. In every other case, returns `None`.
    fn alternatives_if_sample_rejected(
        &self,
        params: &mut [NameAndValue<'_>],
        name: &str,
        sample: &'static str,
    ) -> Option<&'static [&'static str]> {
        set_sample(params, name, sample);
        let SampleParseResult::Rejected(param, variants) = self.deserialize_samples(params) else {
            return None;
        };
        (param == name).then_some(variants)
    }

    /// Returns the samples for the parameter `name` that both its constraint and the type accept.
    fn accepted_samples(&self, params: &mut [NameAndValue<'_>], name: &str) -> Vec<&'static str> {
        let mut alternatives_if_sample_rejected = |sample| {
            if !self.constraint_accepts(name, sample) {
                return Some(&[][..]);
            }
            self.alternatives_if_sample_rejected(params, name, sample)
        };
        let (mut accepted, mut variants) = (Vec::new(), &[][..]);
        for sample in SAMPLES {
            match alternatives_if_sample_rejected(sample) {
                None => accepted.push(sample),
                Some([]) => {}
                Some(current) => variants = current,
            }
        }
        accepted.extend(
            variants.iter().filter(|variant| alternatives_if_sample_rejected(variant).is_none()),
        );
        accepted
    }

    fn constraint_accepts(&self, name: &str, sample: &str) -> bool {
        let mut constraints = self
            .route_params
            .iter()
            .filter(|param| *param.name == *name)
            .flat_map(|param| &param.constraint);
        constraints.all(|constraint| constraint.accepts(sample.as_bytes()))
    }

    fn deserialize_samples(&self, params: &[NameAndValue<'_>]) -> SampleParseResult {
        match (self.deserialize)(params) {
            Ok(()) => SampleParseResult::Fits,
            Err(ParamError::Missing { field, is_always_missing: true }) => {
                SampleParseResult::Missing(field)
            }
            Err(ParamError::Mismatch(cause)) => SampleParseResult::Mismatch(cause),
            Err(ParamError::InvalidType(_)) => SampleParseResult::RejectsStrings,
            Err(ParamError::Value { param: Some(param), variants, .. }) => {
                SampleParseResult::Rejected(param, variants)
            }
            Err(ParamError::Missing { .. } | ParamError::Value { .. } | ParamError::Absent(_)) => {
                SampleParseResult::Unknown
            }
        }
    }
}

fn set_sample(params: &mut [NameAndValue<'_>], name: &str, sample: &'static str) {
    params.iter_mut().filter(|param| param.0 == name).for_each(|param| param.1 = Some(sample));
}
