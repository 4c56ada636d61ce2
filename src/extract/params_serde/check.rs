//! Whether parameters with given names can fill a type, known before any request.
//!
//! serde tells what a type requires only by reading it, and it must be given each value that it asks for. So
//! the type is read from samples that the constraints let through, by the code that reads a request. A mistake
//! counts only if it shows with every sample that each parameter takes. If one takes none, nothing is known,
//! unless its constraint is a built-in one and the type has told which values it takes.

use std::any::type_name;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::de::DeserializeOwned;

use super::all::read;
use super::error::Error;
use super::one::Declared;
use crate::table::{DeclaredParam, short_type_name, suggest};

const UUID: &str = "00000000-0000-4000-8000-000000000001";

/// One for each usual kind of value. An enum adds its variants.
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

/// How many fields are listed. A hand-written type may always want one more.
const MOST_MISSING: usize = 16;

type Read = fn(&[Declared<'_>]) -> Result<(), Error>;

#[derive(PartialEq)]
enum Outcome {
    Fits,
    Missing(&'static str),
    Shape(String),
    /// Something in it takes no text.
    NoText,
    /// This parameter refuses its value, and perhaps names the ones that it takes.
    Refused(String, &'static [&'static str]),
    /// The type takes no value that this parameter, written with its constraint, can have.
    NeverFits(String),
    Unknown,
}

/// Each mistake, as a clause that follows the argument's name.
pub(crate) fn misfits<T: DeserializeOwned>(offered: &[DeclaredParam]) -> Vec<String> {
    let check = Trial { read: |params| read::<T>(params, true).map(drop), offered };
    // A type that panics at a sample may still read real requests, so a panic is no mistake.
    let mistakes = AssertUnwindSafe(|| check.explain(&short_type_name(type_name::<T>())));
    catch_unwind(mistakes).unwrap_or_default()
}

struct Trial<'a> {
    read: Read,
    offered: &'a [DeclaredParam],
}

impl Trial<'_> {
    fn explain(&self, wanted: &str) -> Vec<String> {
        let declared = Vec::from_iter(self.offered.iter().map(|it| &*it.name));
        // serde names only the first field that is missing, so each is then taken for given.
        let mut names = declared.clone();
        let last = loop {
            match self.sure_outcome(&names) {
                Outcome::Missing(field)
                    if !names.contains(&field) && names.len() - declared.len() < MOST_MISSING =>
                {
                    names.push(field);
                }
                last => break last,
            }
        };
        let mut mistakes = Vec::from_iter(names[declared.len()..].iter().map(|field| {
            let nearest = self.nearest(field, &declared, &names);
            format!(
                "but there is no parameter for the field `{field}` of `{wanted}`{nearest}; write `{{{field}}}` in \
                 the pattern, rename the field, or make it an `Option`"
            )
        }));
        mistakes.extend(match &last {
            Outcome::Fits => None,
            _ if names.is_empty() => {
                Some(format!("but the route has no parameter for `Path<{wanted}>`; add one to the pattern"))
            }
            Outcome::Shape(cause) => {
                Some(format!("but `Path<{wanted}>` does not fit the parameters `{}`: {cause}", declared.join("`, `")))
            }
            Outcome::NoText => Some(format!(
                "but a part of `{wanted}` takes no text, which is all that serde gives a flattened member; move \
                 its fields into the outer struct"
            )),
            Outcome::Missing(_) | Outcome::Refused(..) | Outcome::NeverFits(_) | Outcome::Unknown => None,
        });
        if let Some(mistake) = mistakes.last_mut() {
            *mistake +=
                ". If a mount will give more, build with `Router::builder().inherit_params(..)`";
        }
        if let Outcome::NeverFits(param) = last {
            mistakes.push(format!(
                "but no value of `{param}` fits `{wanted}`; change the type or the constraint"
            ));
        }
        mistakes
    }

    /// Among the parameters that no field needs, a longer or shorter form of the name comes first.
    fn nearest(&self, field: &str, declared: &[&str], names: &[&str]) -> String {
        let spare = Vec::from_iter(declared.iter().copied().filter(|name| {
            let others = Vec::from_iter(names.iter().copied().filter(|it| it != name));
            !matches!(self.sure_outcome(&others), Outcome::Missing(_))
        }));
        let akin = Vec::from_iter(
            spare.iter().copied().filter(|it| it.contains(field) || field.contains(it)),
        );
        suggest(field, if akin.is_empty() { spare } else { akin }.into_iter())
    }

    /// The outcome that every acceptable sample leads to, with one parameter varied at a time.
    fn sure_outcome(&self, names: &[&str]) -> Outcome {
        let first = |name| SAMPLES.into_iter().find(|it| self.lets_through(name, it));
        let mut params = Vec::from_iter(names.iter().map(|&name| (name, first(name))));
        // Values are read from the left, so those before must be settled to reach each one.
        let (mut accepted, mut unfilled) = (Vec::new(), None);
        for &name in names.iter().filter(|it| first(it).is_some()) {
            let samples = self.accepted_samples(&mut params, name);
            let Some(first) = samples.first() else {
                unfilled = Some(name);
                break;
            };
            set(&mut params, name, first);
            accepted.push((name, samples));
        }
        let outcome = |params: &[Declared<'_>]| match unfilled {
            Some(name) => {
                self.never_fits(params, name).map_or(Outcome::Unknown, Outcome::NeverFits)
            }
            None => self.outcome(params),
        };
        let usual = outcome(&params);
        let is_always = |(name, samples): &(&str, Vec<&'static str>)| {
            let mut varied = params.clone();
            samples.iter().all(|sample| {
                set(&mut varied, name, sample);
                outcome(&varied) == usual
            })
        };
        if usual == Outcome::Fits || accepted.iter().all(is_always) {
            usual
        } else {
            Outcome::Unknown
        }
    }

    /// The parameter `name` with its constraint, if that is built in and accepts no value that the type takes.
    fn never_fits(&self, params: &[Declared<'_>], name: &str) -> Option<String> {
        // A mount may have a parameter of the same name, and then it is not known which one the type reads.
        let [param] = Vec::from_iter(self.offered.iter().filter(|param| *param.name == *name))[..]
        else {
            return None;
        };
        let constraint = param.constraint.as_ref()?;
        constraint.built_in_rank()?;
        let refusal = |sample| self.refusal(&mut params.to_vec(), name, sample);
        let taken = refusal(SAMPLES.into_iter().find(|sample| self.lets_through(name, sample))?)?;
        let never_fits = if taken.is_empty() {
            // A type that parses its own text lists no values, but a UUID shows by what it takes.
            matches!(constraint.text(), "u64" | "i64")
                && refusal(UUID).is_none()
                && (1..=20).all(|digits| refusal(&"12345678901234567890"[..digits]).is_some())
        } else {
            !taken.iter().any(|value| self.lets_through(name, value))
        };
        never_fits.then(|| format!("{{{name}:{}}}", constraint.text()))
    }

    /// `Some` if the type refuses `sample` for the parameter `name`, with any values that it says it takes.
    fn refusal(
        &self,
        params: &mut [Declared<'_>],
        name: &str,
        sample: &'static str,
    ) -> Option<&'static [&'static str]> {
        set(params, name, sample);
        let Outcome::Refused(param, variants) = self.outcome(params) else { return None };
        (param == name).then_some(variants)
    }

    fn accepted_samples(&self, params: &mut [Declared<'_>], name: &str) -> Vec<&'static str> {
        let mut refusal = |sample| {
            if !self.lets_through(name, sample) {
                return Some(&[][..]);
            }
            self.refusal(params, name, sample)
        };
        let (mut accepted, mut variants) = (Vec::new(), &[][..]);
        for sample in SAMPLES {
            match refusal(sample) {
                None => accepted.push(sample),
                Some([]) => {}
                Some(named) => variants = named,
            }
        }
        accepted.extend(variants.iter().filter(|it| refusal(it).is_none()));
        accepted
    }

    fn lets_through(&self, name: &str, sample: &str) -> bool {
        let mut constraints =
            self.offered.iter().filter(|it| *it.name == *name).flat_map(|it| &it.constraint);
        constraints.all(|it| it.accepts(sample.as_bytes()))
    }

    fn outcome(&self, params: &[Declared<'_>]) -> Outcome {
        match (self.read)(params) {
            Ok(()) => Outcome::Fits,
            Err(Error::Missing { field, is_by_name: true }) => Outcome::Missing(field),
            Err(Error::Shape(cause)) => Outcome::Shape(cause),
            Err(Error::Type(_)) => Outcome::NoText,
            Err(Error::Value { param: Some(param), variants, .. }) => {
                Outcome::Refused(param, variants)
            }
            Err(_) => Outcome::Unknown,
        }
    }
}

fn set(params: &mut [Declared<'_>], name: &str, sample: &'static str) {
    params.iter_mut().filter(|it| it.0 == name).for_each(|it| it.1 = Some(sample));
}
