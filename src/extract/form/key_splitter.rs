//! Decides which field a form key such as `a[b]` belongs to, when the target type does not tell
//! serde its field names. The *target type* is the type that the form is deserialized into.
//!
//! # The problem
//!
//! A key with a bracket or a dot has two possible meanings. The key `keep[]` could be one item of a
//! list field named `keep`, or it could be a field whose name is literally `keep[]`. A struct gives
//! the deserializer its field names, which settles the question. A map has no field names. A tagged
//! or untagged enum has field names, but serde reads the whole form into a buffer without revealing
//! them. Keys with no bracket or dot have only one meaning, so they do not need this file.
//!
//! # The solution
//!
//! This file discovers an enum's field names by deserializing the enum with made-up input and
//! inspecting the error. Such an attempt is called a *trial run*.
//!
//! In the first run, each candidate name, such as `keep` and `keep[]`, is given a value that is not
//! valid text and that contains the candidate's number. The enum ignores a candidate that is not
//! one of its fields. A real field rejects the value and quotes it in the error, so the number in
//! the error shows which candidate is a field.
//!
//! In a second run, that field is given an empty map. If the field accepts maps, a key such as
//! `keep.x` can belong to it. The two runs are repeated to find each further field.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::value::{BytesDeserializer, StrDeserializer};
use serde::de::{Deserialize, DeserializeSeed, MapAccess, Visitor};

use super::error::{ErrorKind, FormError, Result};
use super::fields::FieldAccess;
use super::keys::{
    MAX_KEY_DEPTH, first_nested_key_name, has_only_nested_keys, longest_matching_name_len,
};
use super::pairs::{DecodedForm, Pairs, Text};
use super::probe::empty_map;
use super::type_kind::{TypeKind, value_kind_for_key};
use super::value::Value;

/// A made-up key that no real field has as its name. The deserializer passes this key to a type to
/// learn how the type treats unknown keys: it might skip them, reject them, or store them as a map
/// does.
const UNKNOWN_KEY: &str = "no[such key]";
/// `discover_fields` stops after it has found this many fields of an enum. Any remaining key such
/// as `a[b]` is then passed to the enum twice: once as a field named `a[b]`, and once as the member
/// `b` of a field `a`. See [`UnknownKeySplitting::WholeAndSplit`].
const MAX_DISCOVERED_FIELDS: usize = 64;
/// The limit on how many names from a form's keys are tested for being fields of the target type.
/// serde copies each tested name into a buffer, so this limit and `MAX_NAME_LEN` together bound the
/// memory that the test uses.
const MAX_NAMES: usize = 1024;
const MAX_NAME_LEN: usize = 256;

/// Says how to pass a form key such as `a[b]` to the type that is being deserialized, when neither
/// `a` nor `a[b]` is known to be a field of that type.
#[derive(Clone, Copy, PartialEq)]
enum UnknownKeySplitting {
    /// The key is not split: `a[b]` is passed as a field named `a[b]`.
    Whole,
    /// The key `a[b]` is passed as the member `b` of a field named `a`. A key with a dot and no
    /// bracket, such as `a.b`, is split in the same way only if the type that is being deserialized
    /// expects structs or maps as its values.
    Split,
    /// The key and its value are passed twice: once as a field named `a[b]`, and once as the member
    /// `b` of a field named `a`. This is safe for a type that skips unknown keys, because the type
    /// ignores whichever name is not one of its fields.
    WholeAndSplit,
    /// The key and its value are left out. This is used only while the type is being deserialized
    /// with made-up input to discover its field names.
    Omitted,
}

/// A made-up value for testing a name that might be a field. The type is deserialized with this
/// value under that name, and the resulting error shows whether the field exists and what it
/// accepts.
#[derive(Clone, Copy)]
enum TrialFieldValue {
    /// The byte `0xFF`, followed by the index of the tested name in `KeySplitter::trial_keys`.
    /// These bytes are not UTF-8, so a real field rejects them and quotes them in its error. The
    /// index in the error then shows which name is a field.
    NumberedBytes,
    Text,
    Map,
}

/// A function that deserializes the form as a test, and discards the value. It uses the given
/// splitter to divide each key into a field's name and nested keys. It returns the error, or `None`
/// if deserializing succeeded.
type TrialDeserializeFn<'a> = &'a dyn Fn(&KeySplitter<'_>) -> Option<FormError>;

/// Splits a form key such as `a[b]` into a field's name (`a`) and nested keys (`[b]`). The right
/// split depends on the fields of the type that the form is deserialized into, so this struct holds
/// what has been learned about those fields.
pub(super) struct KeySplitter<'a> {
    /// Returns the kind of value, such as an integer or a list, that the type being deserialized
    /// expects for a key. This points to the generic function [`value_kind_for_key`] for that type.
    value_kind_for_key: fn(&str) -> TypeKind,
    /// The kind of value that the type being deserialized expects for a key that is not one of its
    /// field names. For example, a `HashMap<String, u8>` expects an `Integer` for any key.
    unknown_key_kind: TypeKind,
    /// The field names that have been discovered, each with the kind of value that the field
    /// expects.
    ///
    /// For a field of a tagged or untagged enum, the only thing that can be discovered is whether
    /// the field accepts a map. If it does, its kind is recorded as `Any`. If it does not, its kind
    /// is recorded as `List`, so that the key `name.0` belongs to the field but `name.x` does not.
    known_fields: BTreeMap<&'a str, TypeKind>,
    unknown_key_splitting: UnknownKeySplitting,
    /// The names that are being tested for being fields. The type is given these names with made-up
    /// values, followed by the form's real keys and values. The list is empty once the tests are
    /// over.
    trial_keys: Vec<&'a str>,
    /// The made-up value for the first name in `trial_keys`. All the other names get
    /// [`TrialFieldValue::NumberedBytes`].
    first_trial_value: TrialFieldValue,
}

/// Yields each field name that a form key could refer to. The key `a.b[c]` could belong to a field
/// named `a`, `a.b` or `a.b[c]`.
fn field_names_for_key(key: &str) -> impl Iterator<Item = &str> {
    let ends = key.match_indices(['[', '.']).map(|(at, _)| at).take(MAX_KEY_DEPTH);
    ends.map(|end| &key[..end]).filter(|name| !name.is_empty()).chain([key])
}

/// Returns every field name that any of the form keys in `keys` could refer to. Names with more
/// brackets or dots come first, so `a[b]` comes before `a`. If there are more than [`MAX_NAMES`]
/// names, the names with the most brackets or dots are dropped.
pub(super) fn field_names_for_keys<'a>(keys: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut names = BTreeSet::new();
    for (steps, name) in keys.flat_map(|key| field_names_for_key(key).enumerate()) {
        names.extend((name.len() <= MAX_NAME_LEN).then_some((steps, name)));
        if names.len() > MAX_NAMES {
            names.pop_last();
        }
    }
    names.into_iter().rev().map(|(_, name)| name).collect()
}

/// Returns the length of the name at the start of `key`. The name stops at the first character that
/// is listed in `ends`, so for `ab[c]` and `['[']` the length is 2.
///
/// Returns `None` if `key` has no such character, if the name is empty, or if the text after the
/// name is not a sequence of nested keys such as `[a].b`.
fn name_len_before(key: &str, ends: &[char]) -> Option<usize> {
    key.find(ends).filter(|&len| len > 0 && has_only_nested_keys(&key[len..]))
}

/// Finds out from `error` which of the names in `KeySplitter::trial_keys` is a real field, and
/// returns that name's index. Each name was given a [`TrialFieldValue::NumberedBytes`] value that
/// ends in its index, and a real field quotes those bytes in its error. Returns `None` for any
/// other error.
fn rejected_trial_key_index(error: &FormError) -> Option<usize> {
    let ErrorKind::Bytes(bytes) = error.kind() else { return None };
    Some(usize::from_le_bytes(*bytes.last_chunk()?))
}

impl<'a> KeySplitter<'a> {
    /// Creates a splitter for deserializing `form` as a `T`. If any key in the form has a bracket
    /// or a dot, as `a[b]` does, this first tests which of the possible names (`a` and `a[b]`) are
    /// fields of `T`.
    pub(super) fn for_target_type<'de, T: Deserialize<'de>>(
        form: &'a DecodedForm<'de>,
        run_trial: TrialDeserializeFn<'_>,
    ) -> Self {
        let keys = || form.iter_pairs().filter_map(|pair| form.unread_key_if_nested(pair));
        let unknown_key_kind =
            keys().next().map_or(TypeKind::Nothing, |_| value_kind_for_key::<T>(UNKNOWN_KEY));
        let mut splitter = Self {
            value_kind_for_key: value_kind_for_key::<T>,
            unknown_key_kind,
            known_fields: BTreeMap::new(),
            unknown_key_splitting: UnknownKeySplitting::Whole,
            trial_keys: Vec::new(),
            first_trial_value: TrialFieldValue::NumberedBytes,
        };
        if unknown_key_kind == TypeKind::Any {
            let mut names = field_names_for_keys(keys());
            names.retain(|name| {
                let kind = value_kind_for_key::<T>(name);
                if ![TypeKind::Nothing, TypeKind::Any].contains(&kind) {
                    splitter.known_fields.insert(name, kind);
                }
                kind == TypeKind::Any
            });
            // `names` has the longer names first. So for the key `raw[]`, a field that is named
            // `raw[]` is discovered before a field that is named `raw`.
            splitter.trial_keys = [UNKNOWN_KEY].into_iter().chain(names).collect();
            splitter.unknown_key_splitting = splitter.discover_fields(run_trial);
            splitter.trial_keys = Vec::new();
        }
        splitter
    }

    /// Finds out which of the names in `trial_keys` are fields of the type, and adds those names to
    /// `known_fields`. It deserializes the type repeatedly with made-up values, and each round's
    /// error reveals one field. Returns the rule for keys such as `a[b]` that belong to none of the
    /// discovered fields.
    fn discover_fields(&mut self, run_trial: TrialDeserializeFn<'_>) -> UnknownKeySplitting {
        for _ in 0..MAX_DISCOVERED_FIELDS {
            (self.unknown_key_splitting, self.first_trial_value) =
                (UnknownKeySplitting::Omitted, TrialFieldValue::NumberedBytes);
            let Some(error) = run_trial(self) else { break };
            if let ErrorKind::UnknownField(fields) = error.kind() {
                self.known_fields.extend(fields.iter().map(|&field| (field, TypeKind::Any)));
                return UnknownKeySplitting::Whole;
            }
            let number =
                match rejected_trial_key_index(&error).filter(|&at| at < self.trial_keys.len()) {
                    Some(0) => return self.key_splitting_for_map(run_trial),
                    Some(number) => number,
                    None => return self.key_splitting_for_untagged_enum(run_trial),
                };
            self.trial_keys[..=number].rotate_right(1);
            (self.unknown_key_splitting, self.first_trial_value) =
                (UnknownKeySplitting::Omitted, TrialFieldValue::Map);
            let takes_no_map =
                run_trial(self).is_some_and(|error| matches!(error.kind(), ErrorKind::Map));
            let kind = if takes_no_map { TypeKind::List } else { TypeKind::Any };
            self.known_fields.insert(self.trial_keys.remove(0), kind);
        }
        UnknownKeySplitting::WholeAndSplit
    }

    /// Decides how to pass a key such as `a[b]` to a type that accepts every key, as a map does. If
    /// the map accepts text as a value, the whole of `a[b]` becomes one key of the map. If the map
    /// rejects text, its values must be nested types, so `a` becomes the map's key and `b` is a key
    /// inside the value.
    fn key_splitting_for_map(&mut self, run_trial: TrialDeserializeFn<'_>) -> UnknownKeySplitting {
        (self.trial_keys, self.first_trial_value) = (vec![UNKNOWN_KEY], TrialFieldValue::Text);
        let rejects_text = run_trial(self).is_some_and(|error| {
            matches!(error.kind(), ErrorKind::Buffered(Some((text, _))) if text == UNKNOWN_KEY)
        });
        if rejects_text { UnknownKeySplitting::Split } else { UnknownKeySplitting::Whole }
    }

    /// Decides how to pass a key such as `a[b]` to an untagged enum. The field names of such an
    /// enum cannot be discovered, because its error says only that no variant matched.
    ///
    /// Normally the key is passed twice, as a field `a[b]` and as the member `b` of a field `a`,
    /// and the enum ignores the one that it does not know. An enum with `deny_unknown_fields` would
    /// fail instead. To detect such an enum, this checks whether a form that the enum accepts is
    /// rejected once an unknown key is added. If so, keys are passed only in the way that the enum
    /// accepted.
    fn key_splitting_for_untagged_enum(
        &self,
        run_trial: TrialDeserializeFn<'_>,
    ) -> UnknownKeySplitting {
        let accepts = |unknown_keys, trial_keys: &[&'a str]| {
            let (trial_keys, known_fields) = (trial_keys.to_vec(), self.known_fields.clone());
            run_trial(&Self {
                unknown_key_splitting: unknown_keys,
                trial_keys,
                known_fields,
                ..*self
            })
            .is_none()
        };
        let is_strict = |mode: &_| accepts(*mode, &[]) && !accepts(*mode, &[UNKNOWN_KEY]);
        let strict_mode =
            [UnknownKeySplitting::Whole, UnknownKeySplitting::Split].into_iter().find(is_strict);
        strict_mode.unwrap_or(UnknownKeySplitting::WholeAndSplit)
    }

    /// Returns the length of the longest field name that `key` begins with, or `None` if `key`
    /// belongs to no known field. The type does not list its fields. So a name is taken to be a
    /// field if the type expects a different kind of value for that name than for a made-up key.
    fn known_name_len(&self, key: &str) -> Option<usize> {
        let kind = |name: &str| match self.unknown_key_kind {
            TypeKind::Any => self.known_fields.get(name).copied(),
            unknown_key_kind => Some((self.value_kind_for_key)(name))
                .filter(|kind| ![TypeKind::Nothing, unknown_key_kind].contains(kind)),
        };
        longest_matching_name_len(key, field_names_for_key(key), |name, rest| {
            kind(name).is_some_and(|kind| kind.accepts_nested_keys(rest))
        })
    }

    /// Decides where the field's name ends in a form key such as `a[b]`. Returns the length of that
    /// name, and a flag. If the flag is `true`, the value must also be passed a second time, as a
    /// field named by the whole key. Returns `None` if the key and its value must be left out.
    fn field_name_len(&self, key: &str) -> Option<(usize, bool)> {
        let bracket = name_len_before(key, &['[']);
        let names_a_variant = matches!(self.unknown_key_kind, TypeKind::Enum(variants)
            if bracket.is_some_and(|at| variants.contains(&first_nested_key_name(&key[at..]))));
        let is_nested = names_a_variant
            || matches!(self.unknown_key_kind, TypeKind::NestedList | TypeKind::Map);
        let unknown_keys =
            if is_nested { UnknownKeySplitting::Split } else { self.unknown_key_splitting };
        Some(match (self.known_name_len(key), unknown_keys) {
            (Some(len), _) => (len, false),
            (None, UnknownKeySplitting::Omitted) => return None,
            (None, UnknownKeySplitting::Whole) => (key.len(), false),
            (None, UnknownKeySplitting::Split) => {
                let has_maps = self.unknown_key_kind == TypeKind::Map;
                let dot = || name_len_before(key, &['.']).filter(|_| has_maps);
                (bracket.or_else(dot).unwrap_or(key.len()), false)
            }
            (None, UnknownKeySplitting::WholeAndSplit) => name_len_before(key, &['[', '.'])
                .filter(|&len| !self.known_fields.contains_key(&key[..len]))
                .map_or((key.len(), false), |len| (len, true)),
        })
    }

    /// Divides each key of `form` into a field's name and nested keys, and gives the resulting
    /// fields to `visitor` as a map.
    pub(super) fn visit<'de, V: Visitor<'de>>(
        &self,
        form: &DecodedForm<'de>,
        visitor: V,
    ) -> Result<V::Value> {
        let (mut pairs, mut whole, mut kept) = (Pairs::new(), Vec::new(), 0);
        form.nested_value_count.set(0);
        form.collect_pairs(&mut pairs);
        for at in 0..pairs.len() {
            let mut pair = pairs[at];
            let Some(key) = form.unread_key_if_nested(pair) else {
                (pairs[kept], kept) = (pair.consume_whole_key(), kept + 1);
                continue;
            };
            let Some((len, is_also_whole)) = self.field_name_len(key) else { continue };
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

/// The input that a type is deserialized from in order to discover its field names. This map first
/// yields the names to test, which are the splitter's `trial_keys`, each with a made-up value. It
/// then yields the form's real fields.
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
        match (number, self.splitter.first_trial_value) {
            (Some(0), TrialFieldValue::Text) => seed.deserialize(StrDeserializer::new(UNKNOWN_KEY)),
            (Some(0), TrialFieldValue::Map) => seed.deserialize(empty_map()),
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
