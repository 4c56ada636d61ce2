//! Where a key's name ends, for a root that lists no fields: a map, or a tagged or untagged enum.
//! It matters only for keys with a bracket or a dot.
//!
//! serde puts the pairs of such an enum aside, and shows the types behind them to nobody. But a
//! field refuses bytes that are no text, and the refusal quotes them. So each name that a key might
//! mean is shown with numbered bytes as its value, and a field that has the name gives itself away.
//! It is then shown an empty map, which tells whether `name.x` can be a part of it.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::empty;

use serde::de::value::{BytesDeserializer, MapDeserializer, StrDeserializer};
use serde::de::{Deserialize, DeserializeSeed, MapAccess, Visitor};

use super::error::{About, Error, Result};
use super::fields::Fields;
use super::keys::{MOST_STEPS, are_steps, longest, next_name};
use super::pairs::{Form, Pairs, Text};
use super::type_kind::{Kind, kind_at};
use super::value::Value;

/// A key that is no field's name, to see what becomes of such keys.
const STRAY: &str = "no[such key]";
/// Each question finds one name. A type with more gets the others both ways.
const MOST_QUESTIONS: usize = 64;
/// serde buffers every name in a question, so these two limits bound its memory.
const MAX_NAMES: usize = 1024;
const MAX_NAME_LEN: usize = 256;

/// What becomes of a key that begins with no known name.
#[derive(Clone, Copy, PartialEq)]
enum Others {
    Whole,
    /// Its name ends at its first bracket. With none, that of a struct or a map ends at a dot.
    Apart,
    /// The type skips the keys that it does not know, so it is shown the key whole and apart.
    BothWays,
    Withheld,
}

/// The value of a key in a question.
#[derive(Clone, Copy)]
enum Mark {
    Number,
    Text,
    Map,
}

/// Reads the form as this naming shows it, and gives the type's complaint.
type Ask<'a> = &'a dyn Fn(&Naming<'_>) -> Option<Error>;

pub(super) struct Naming<'a> {
    kind_at: fn(&str) -> Kind,
    /// What the type asks for under a key that it does not know.
    stray: Kind,
    /// The fields of a type that hides some. A hidden one that takes no map counts as a list.
    found: BTreeMap<&'a str, Kind>,
    others: Others,
    /// For a question: keys that are shown before the pairs, with numbered bytes.
    marked: Vec<&'a str>,
    /// What the first of those is shown with.
    first: Mark,
}

/// The key itself, and what stands before each of its first brackets and dots.
fn beginnings(key: &str) -> impl Iterator<Item = &str> {
    let ends = key.match_indices(['[', '.']).map(|it| it.0).take(MOST_STEPS);
    ends.map(|end| &key[..end]).filter(|it| !it.is_empty()).chain([key])
}

/// The names of fields that these keys might mean, those with the most steps first. If there are too
/// many, those with the fewest steps are kept.
pub(super) fn possible_names<'a>(keys: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut names = BTreeSet::new();
    for (steps, name) in keys.flat_map(|key| beginnings(key).enumerate()) {
        names.extend((name.len() <= MAX_NAME_LEN).then_some((steps, name)));
        if names.len() > MAX_NAMES {
            names.pop_last();
        }
    }
    names.into_iter().rev().map(|(_, name)| name).collect()
}

fn before(key: &str, ends: &[char]) -> Option<usize> {
    key.find(ends).filter(|&len| len > 0 && are_steps(&key[len..]))
}

impl<'a> Naming<'a> {
    pub(super) fn of<'de, T: Deserialize<'de>>(form: &'a Form<'de>, ask: Ask<'_>) -> Self {
        let keys = || form.unread().filter_map(|pair| form.key_with_steps(pair));
        let mut naming = Self {
            kind_at: kind_at::<T>,
            stray: keys().next().map_or(Kind::Nothing, |_| kind_at::<T>(STRAY)),
            found: BTreeMap::new(),
            others: Others::Whole,
            marked: Vec::new(),
            first: Mark::Number,
        };
        if naming.stray == Kind::Any {
            let mut hidden = possible_names(keys());
            hidden.retain(|name| {
                let kind = kind_at::<T>(name);
                if ![Kind::Nothing, Kind::Any].contains(&kind) {
                    naming.found.insert(name, kind);
                }
                kind == Kind::Any
            });
            // In this order, `raw[]` is found before `raw` could be given its pairs.
            naming.marked = [STRAY].into_iter().chain(hidden).collect();
            naming.others = naming.find_names(ask);
            naming.marked = Vec::new();
        }
        naming
    }

    /// Fills `found`, and says what becomes of the other keys.
    fn find_names(&mut self, ask: Ask<'_>) -> Others {
        for _ in 0..MOST_QUESTIONS {
            (self.others, self.first) = (Others::Withheld, Mark::Number);
            let Some(error) = ask(self) else { break };
            if let About::Unknown(fields) = error.about() {
                self.found.extend(fields.iter().map(|&field| (field, Kind::Any)));
                return Others::Whole;
            }
            let bytes =
                if let About::Bytes(bytes) = error.about() { bytes.last_chunk() } else { None };
            let quoted = bytes.map(|bytes| usize::from_le_bytes(*bytes));
            let number = match quoted.filter(|&it| it < self.marked.len()) {
                Some(0) => return self.others_for_map(ask),
                Some(number) => number,
                None => return self.others_if_minded(ask).unwrap_or(Others::BothWays),
            };
            self.marked[..=number].rotate_right(1);
            (self.others, self.first) = (Others::Withheld, Mark::Map);
            let takes_no_map = ask(self).is_some_and(|it| matches!(it.about(), About::Map));
            self.found
                .insert(self.marked.remove(0), if takes_no_map { Kind::List } else { Kind::Any });
        }
        Others::BothWays
    }

    /// A map takes every key. It keeps their brackets if its values can be text.
    fn others_for_map(&mut self, ask: Ask<'_>) -> Others {
        (self.marked, self.first) = (vec![STRAY], Mark::Text);
        let is_stray = |it: Error| matches!(it.about(), About::Untyped(Some(it)) if it.0 == STRAY);
        if ask(self).is_some_and(is_stray) { Others::Apart } else { Others::Whole }
    }

    /// An untagged enum quotes nothing. It skips unknown keys unless one more makes it fail.
    fn others_if_minded(&self, ask: Ask<'_>) -> Option<Others> {
        [Others::Whole, Others::Apart].into_iter().find(|&others| {
            ask(&self.with(others, 0)).is_none() && ask(&self.with(others, 1)).is_some()
        })
    }

    /// A question with only the first few marked keys.
    fn with(&self, others: Others, marks: usize) -> Self {
        Self { others, marked: self.marked[..marks].to_vec(), found: self.found.clone(), ..*self }
    }

    /// The length of the longest name in the key that the type treats unlike a stray one.
    fn known_len(&self, key: &str) -> Option<usize> {
        let kind = |name: &str| match self.stray {
            Kind::Any => self.found.get(name).copied(),
            stray => Some((self.kind_at)(name)).filter(|it| ![Kind::Nothing, stray].contains(it)),
        };
        longest(key, beginnings(key), |name, rest| {
            kind(name).is_some_and(|it| it.takes_steps(rest))
        })
    }

    /// Where the key's name ends, unless it is withheld, and whether it is also shown whole.
    fn name_len(&self, key: &str) -> Option<(usize, bool)> {
        let bracket = before(key, &['[']);
        let names_a_variant = matches!(self.stray, Kind::Enum(variants)
            if bracket.is_some_and(|at| variants.contains(&next_name(&key[at..]))));
        let is_nested = names_a_variant || matches!(self.stray, Kind::Rows | Kind::Fields);
        let others = if is_nested { Others::Apart } else { self.others };
        Some(match (self.known_len(key), others) {
            (Some(len), _) => (len, false),
            (None, Others::Withheld) => return None,
            (None, Others::Whole) => (key.len(), false),
            (None, Others::Apart) => {
                let dot = || before(key, &['.']).filter(|_| self.stray == Kind::Fields);
                (bracket.or_else(dot).unwrap_or(key.len()), false)
            }
            (None, Others::BothWays) => before(key, &['[', '.'])
                .filter(|&len| !self.found.contains_key(&key[..len]))
                .map_or((key.len(), false), |len| (len, true)),
        })
    }

    pub(super) fn visit<'de, V: Visitor<'de>>(
        &self,
        form: &Form<'de>,
        visitor: V,
    ) -> Result<V::Value> {
        let (mut pairs, mut whole, mut kept) = (Pairs::new(), Vec::new(), 0);
        form.parts.set(0);
        form.pairs(&mut pairs);
        for mut pair in form.unread() {
            let key = form.rest(pair);
            let name =
                form.key_with_steps(pair).map_or(Some((key.len(), false)), |it| self.name_len(it));
            let Some((len, is_also_whole)) = name else { continue };
            whole.extend(is_also_whole.then_some(pair.ended()));
            form.take_top_level_name(&mut pair, len)?;
            (pairs[kept], kept) = (pair, kept + 1);
        }
        let fields = Fields::new(form, &mut pairs[..kept], &[]).followed_by(&mut whole);
        match self.marked.is_empty() {
            true => fields.visit(visitor),
            false => visitor.visit_map(Marked { naming: self, shown: 0, fields }),
        }
    }
}

/// The marked keys, and then the fields.
struct Marked<'a, 'de> {
    naming: &'a Naming<'a>,
    shown: usize,
    fields: Fields<'a, 'de>,
}

impl<'de> MapAccess<'de> for Marked<'_, 'de> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        self.shown += 1;
        match self.naming.marked.get(self.shown - 1) {
            Some(&key) => seed.deserialize(Value::text(Text::Passing(key))).map(Some),
            None => self.fields.next_key_seed(seed),
        }
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        let number = self.shown.checked_sub(1).filter(|&it| it < self.naming.marked.len());
        match (number, self.naming.first) {
            (Some(0), Mark::Text) => seed.deserialize(StrDeserializer::new(STRAY)),
            (Some(0), Mark::Map) => seed.deserialize(MapDeserializer::new(empty::<((), ())>())),
            (Some(number), _) => seed.deserialize(BytesDeserializer::new(
                &[&[0xFF], &number.to_le_bytes()[..]].concat(),
            )),
            (None, _) => self.fields.next_value_seed(seed),
        }
    }

    fn next_value<V: Deserialize<'de>>(&mut self) -> Result<V> {
        match self.shown > self.naming.marked.len() {
            true => self.fields.next_value(),
            false => self.next_value_seed(std::marker::PhantomData),
        }
    }
}
