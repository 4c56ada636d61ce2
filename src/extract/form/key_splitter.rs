//! Decides where the name ends in a top-level key, for a type that does not list its fields.
//!
//! # The problem
//!
//! In `do=purge&keep[]=a&raw[]=b`, the key `keep[]` may be an item of the field `keep`, and `raw[]`
//! may be a field that has that very name. A struct lists its fields, which settles it. A map lists
//! none, and for a tagged or untagged enum serde buffers all the pairs before any variant's fields
//! can be seen. Keys with no bracket or dot have no such problem, and need none of this file.
//!
//! # The solution
//!
//! Such an enum is deserialized in trial runs. A field rejects bytes that are not text, and its
//! error quotes them. So each name that a key might mean is given numbered bytes as its value, and
//! the number in the error shows which name is a field. A second run gives that field an empty map,
//! which shows whether `name.x` can be a member of it.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::value::{BytesDeserializer, StrDeserializer};
use serde::de::{Deserialize, DeserializeSeed, MapAccess, Visitor};

use super::error::{ErrorKind, FormError, Result};
use super::fields::FieldAccess;
use super::keys::{MAX_STEPS, are_steps, longest_name_len, next_name};
use super::pairs::{DecodedForm, Pairs, Text};
use super::probe::empty_map;
use super::type_kind::{TypeKind, kind_at};
use super::value::Value;

/// A key that no type has a field for. It shows how the type treats unknown keys.
const UNKNOWN_KEY: &str = "no[such key]";
/// The most field names that are searched for. Any further keys are treated as
/// [`UnknownKeys::WholeAndSplit`].
const MAX_DISCOVERED_FIELDS: usize = 64;
/// serde buffers every name in a trial run, so this limit and the next one bound its memory.
const MAX_NAMES: usize = 1024;
const MAX_NAME_LEN: usize = 256;

/// How to pass on a key that does not begin with a known field name.
#[derive(Clone, Copy, PartialEq)]
enum UnknownKeys {
    /// The whole key is the name.
    Whole,
    /// The name ends at the first bracket. If there is none and the values are structs or maps, it
    /// ends at the first dot.
    Split,
    /// The type gets the pair twice, with its key whole and split. That is safe if it skips unknown
    /// keys.
    WholeAndSplit,
    /// The pair is left out. Only trial runs do that.
    Omitted,
}

/// The value that a key is given in a trial run.
#[derive(Clone, Copy)]
enum TrialValue {
    /// Bytes that are not text, and that end in the key's position in `trial_keys`.
    NumberedBytes,
    Text,
    Map,
}

/// Deserializes the form with its keys split by the given splitter, and returns the type's error.
type RunTrial<'a> = &'a dyn Fn(&KeySplitter<'_>) -> Option<FormError>;

/// Splits top-level keys into a name and steps, by what is known of the target type's fields.
pub(super) struct KeySplitter<'a> {
    /// [`kind_at`] for the target type.
    kind_at: fn(&str) -> TypeKind,
    /// The kind of value that the type expects for [`UNKNOWN_KEY`].
    unknown_key_kind: TypeKind,
    /// The field names that have been discovered. A field of a buffered enum that takes no map is
    /// noted as a list.
    known_fields: BTreeMap<&'a str, TypeKind>,
    unknown_keys: UnknownKeys,
    /// In a trial run, the keys that the type gets before the real pairs.
    trial_keys: Vec<&'a str>,
    /// The value of the first of `trial_keys`. The others get [`TrialValue::NumberedBytes`].
    first_value: TrialValue,
}

/// Yields each name that a key might mean. For `a.b[c]`, those are `a`, `a.b` and `a.b[c]`.
fn candidate_names(key: &str) -> impl Iterator<Item = &str> {
    let ends = key.match_indices(['[', '.']).map(|(at, _)| at).take(MAX_STEPS);
    ends.map(|end| &key[..end]).filter(|name| !name.is_empty()).chain([key])
}

/// Returns the field names that `keys` might mean, with the longest first, counted in steps. If
/// there are over [`MAX_NAMES`], the shortest are kept.
pub(super) fn possible_names<'a>(keys: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut names = BTreeSet::new();
    for (steps, name) in keys.flat_map(|key| candidate_names(key).enumerate()) {
        names.extend((name.len() <= MAX_NAME_LEN).then_some((steps, name)));
        if names.len() > MAX_NAMES {
            names.pop_last();
        }
    }
    names.into_iter().rev().map(|(_, name)| name).collect()
}

/// Returns the length of the name before the first of `ends` in `key`, if only steps follow it.
fn name_len_before(key: &str, ends: &[char]) -> Option<usize> {
    key.find(ends).filter(|&len| len > 0 && are_steps(&key[len..]))
}

/// Returns the number in the [`TrialValue::NumberedBytes`] that `error` quotes.
fn quoted_number(error: &FormError) -> Option<usize> {
    let ErrorKind::Bytes(bytes) = error.kind() else { return None };
    Some(usize::from_le_bytes(*bytes.last_chunk()?))
}

impl<'a> KeySplitter<'a> {
    /// Discovers the fields of `T` that matter for the keys of `form`.
    pub(super) fn of<'de, T: Deserialize<'de>>(
        form: &'a DecodedForm<'de>,
        run_trial: RunTrial<'_>,
    ) -> Self {
        let keys = || form.iter_pairs().filter_map(|pair| form.key_with_steps(pair));
        let unknown_key_kind =
            keys().next().map_or(TypeKind::Nothing, |_| kind_at::<T>(UNKNOWN_KEY));
        let mut splitter = Self {
            kind_at: kind_at::<T>,
            unknown_key_kind,
            known_fields: BTreeMap::new(),
            unknown_keys: UnknownKeys::Whole,
            trial_keys: Vec::new(),
            first_value: TrialValue::NumberedBytes,
        };
        if unknown_key_kind == TypeKind::Any {
            let mut names = possible_names(keys());
            names.retain(|name| {
                let kind = kind_at::<T>(name);
                if ![TypeKind::Nothing, TypeKind::Any].contains(&kind) {
                    splitter.known_fields.insert(name, kind);
                }
                kind == TypeKind::Any
            });
            // Longer names come first, so a field named `raw[]` is found before a field `raw` could
            // get its pairs.
            splitter.trial_keys = [UNKNOWN_KEY].into_iter().chain(names).collect();
            splitter.unknown_keys = splitter.discover_fields(run_trial);
            splitter.trial_keys = Vec::new();
        }
        splitter
    }

    /// Discovers field names by trial runs, one name at a time, and returns how to pass on the
    /// other keys.
    fn discover_fields(&mut self, run_trial: RunTrial<'_>) -> UnknownKeys {
        for _ in 0..MAX_DISCOVERED_FIELDS {
            (self.unknown_keys, self.first_value) =
                (UnknownKeys::Omitted, TrialValue::NumberedBytes);
            let Some(error) = run_trial(self) else { break };
            if let ErrorKind::UnknownField(fields) = error.kind() {
                self.known_fields.extend(fields.iter().map(|&field| (field, TypeKind::Any)));
                return UnknownKeys::Whole;
            }
            let number = match quoted_number(&error).filter(|&at| at < self.trial_keys.len()) {
                Some(0) => return self.mode_for_map(run_trial),
                Some(number) => number,
                None => return self.mode_for_untagged(run_trial),
            };
            self.trial_keys[..=number].rotate_right(1);
            (self.unknown_keys, self.first_value) = (UnknownKeys::Omitted, TrialValue::Map);
            let takes_no_map =
                run_trial(self).is_some_and(|error| matches!(error.kind(), ErrorKind::Map));
            let kind = if takes_no_map { TypeKind::List } else { TypeKind::Any };
            self.known_fields.insert(self.trial_keys.remove(0), kind);
        }
        UnknownKeys::WholeAndSplit
    }

    /// Decides for a map, which takes every key. Its keys stay whole if its values can be text.
    fn mode_for_map(&mut self, run_trial: RunTrial<'_>) -> UnknownKeys {
        (self.trial_keys, self.first_value) = (vec![UNKNOWN_KEY], TrialValue::Text);
        let rejects_text = run_trial(self).is_some_and(|error| {
            matches!(error.kind(), ErrorKind::Buffered(Some((text, _))) if text == UNKNOWN_KEY)
        });
        if rejects_text { UnknownKeys::Split } else { UnknownKeys::Whole }
    }

    /// Decides for an untagged enum, whose error quotes nothing. If one more unknown key makes an
    /// accepted form fail, the enum does not skip unknown keys, and must get each key only once.
    fn mode_for_untagged(&self, run_trial: RunTrial<'_>) -> UnknownKeys {
        let accepts = |unknown_keys, trial_keys: &[&'a str]| {
            let (trial_keys, known_fields) = (trial_keys.to_vec(), self.known_fields.clone());
            run_trial(&Self { unknown_keys, trial_keys, known_fields, ..*self }).is_none()
        };
        let is_strict = |mode: &_| accepts(*mode, &[]) && !accepts(*mode, &[UNKNOWN_KEY]);
        let strict_mode = [UnknownKeys::Whole, UnknownKeys::Split].into_iter().find(is_strict);
        strict_mode.unwrap_or(UnknownKeys::WholeAndSplit)
    }

    /// Returns the length of the longest name in `key` that the type treats differently from an
    /// unknown key.
    fn known_name_len(&self, key: &str) -> Option<usize> {
        let kind = |name: &str| match self.unknown_key_kind {
            TypeKind::Any => self.known_fields.get(name).copied(),
            unknown_key_kind => Some((self.kind_at)(name))
                .filter(|kind| ![TypeKind::Nothing, unknown_key_kind].contains(kind)),
        };
        longest_name_len(key, candidate_names(key), |name, rest| {
            kind(name).is_some_and(|kind| kind.takes_steps(rest))
        })
    }

    /// Returns the length of the key's name, and whether the type also gets the whole key. `None`
    /// leaves the pair out.
    fn name_len(&self, key: &str) -> Option<(usize, bool)> {
        let bracket = name_len_before(key, &['[']);
        let names_a_variant = matches!(self.unknown_key_kind, TypeKind::Enum(variants)
            if bracket.is_some_and(|at| variants.contains(&next_name(&key[at..]))));
        let is_nested = names_a_variant
            || matches!(self.unknown_key_kind, TypeKind::NestedList | TypeKind::Map);
        let unknown_keys = if is_nested { UnknownKeys::Split } else { self.unknown_keys };
        Some(match (self.known_name_len(key), unknown_keys) {
            (Some(len), _) => (len, false),
            (None, UnknownKeys::Omitted) => return None,
            (None, UnknownKeys::Whole) => (key.len(), false),
            (None, UnknownKeys::Split) => {
                let has_maps = self.unknown_key_kind == TypeKind::Map;
                let dot = || name_len_before(key, &['.']).filter(|_| has_maps);
                (bracket.or_else(dot).unwrap_or(key.len()), false)
            }
            (None, UnknownKeys::WholeAndSplit) => name_len_before(key, &['[', '.'])
                .filter(|&len| !self.known_fields.contains_key(&key[..len]))
                .map_or((key.len(), false), |len| (len, true)),
        })
    }

    /// Splits the keys of `form`, and gives the pairs to `visitor` as a map.
    pub(super) fn visit<'de, V: Visitor<'de>>(
        &self,
        form: &DecodedForm<'de>,
        visitor: V,
    ) -> Result<V::Value> {
        let (mut pairs, mut whole, mut kept) = (Pairs::new(), Vec::new(), 0);
        form.nested_count.set(0);
        form.collect_pairs(&mut pairs);
        for mut pair in form.iter_pairs() {
            let key = form.unread_key(pair);
            let has_steps = form.key_with_steps(pair).is_some();
            let name = if has_steps { self.name_len(key) } else { Some((key.len(), false)) };
            let Some((len, is_also_whole)) = name else { continue };
            whole.extend(is_also_whole.then_some(pair.consume_whole_key()));
            form.take_top_level_name(&mut pair, len)?;
            (pairs[kept], kept) = (pair, kept + 1);
        }
        let fields = FieldAccess::new(form, &mut pairs[..kept], &[]).followed_by(&mut whole);
        match self.trial_keys.is_empty() {
            true => fields.visit(visitor),
            false => visitor.visit_map(TrialMap { splitter: self, keys_taken: 0, fields }),
        }
    }
}

/// The map of a trial run: first the trial keys, and then the real fields.
struct TrialMap<'a, 'de> {
    splitter: &'a KeySplitter<'a>,
    /// How many keys the visitor has asked for.
    keys_taken: usize,
    fields: FieldAccess<'a, 'de>,
}

impl<'de> MapAccess<'de> for TrialMap<'_, 'de> {
    type Error = FormError;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        self.keys_taken += 1;
        match self.splitter.trial_keys.get(self.keys_taken - 1) {
            Some(&key) => seed.deserialize(Value::text(Text::Transient(key))).map(Some),
            None => self.fields.next_key_seed(seed),
        }
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        let trial_count = self.splitter.trial_keys.len();
        let number = self.keys_taken.checked_sub(1).filter(|&number| number < trial_count);
        match (number, self.splitter.first_value) {
            (Some(0), TrialValue::Text) => seed.deserialize(StrDeserializer::new(UNKNOWN_KEY)),
            (Some(0), TrialValue::Map) => seed.deserialize(empty_map()),
            (Some(number), _) => seed.deserialize(BytesDeserializer::new(
                &[&[0xFF], &number.to_le_bytes()[..]].concat(),
            )),
            (None, _) => self.fields.next_value_seed(seed),
        }
    }

    fn next_value<V: Deserialize<'de>>(&mut self) -> Result<V> {
        match self.keys_taken > self.splitter.trial_keys.len() {
            true => self.fields.next_value(),
            false => self.next_value_seed(std::marker::PhantomData),
        }
    }
}
