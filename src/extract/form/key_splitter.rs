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
//! The enum's field names are discovered in *trial runs*, which deserialize it with extra keys and
//! inspect the error. Each name that a key might mean, such as `keep` and `keep[]`, is given a
//! value of bytes that are not text and that contain a number. The enum skips a name that is not a
//! field. A real field rejects the bytes and quotes them in its error, so the number shows which
//! name is a field. A second run gives that field an empty map, which shows whether `keep.x` could
//! be a member of it.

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

/// A key that is not the name of any real field. Giving this key to a type shows whether the type
/// skips unknown keys, rejects them, or accepts them as a map does.
const UNKNOWN_KEY: &str = "no[such key]";
/// The most field names that `discover_fields` looks for. After that, a key with brackets is given
/// to the type both whole and split, as [`UnknownKeySplitting::WholeAndSplit`] describes.
const MAX_DISCOVERED_FIELDS: usize = 64;
/// The most candidate field names that are tried on a type. serde copies every name into a buffer,
/// so this limit and `MAX_NAME_LEN` bound the memory used.
const MAX_NAMES: usize = 1024;
const MAX_NAME_LEN: usize = 256;

/// How to split a key such as `a[b]` when neither `a` nor `a[b]` is known to be a field of the
/// target type.
#[derive(Clone, Copy, PartialEq)]
enum UnknownKeySplitting {
    /// The whole key is the name.
    Whole,
    /// The key `a[b]` is split into the name `a` and the nested key `b`. A key with no bracket, such
    /// as `a.b`, is split at its first dot, but only if the target type's values are structs or maps.
    Split,
    /// The target type gets the pair twice: once with the name `a[b]`, and once with the name `a` and
    /// the nested key `b`. That is safe for a type that skips unknown keys.
    WholeAndSplit,
    /// The type does not get the pair. This is used only while its fields are being discovered.
    Omitted,
}

/// The made-up value that a candidate field name is given, to see how the target type reacts.
#[derive(Clone, Copy)]
enum TrialFieldValue {
    /// The byte `0xFF`, which no text field accepts, followed by the key's index in `trial_keys`. A
    /// field quotes the bytes in its error, which shows which key it read.
    NumberedBytes,
    Text,
    Map,
}

/// Deserializes the form with its keys split by the given splitter, and returns the type's error.
type TrialDeserializeFn<'a> = &'a dyn Fn(&KeySplitter<'_>) -> Option<FormError>;

/// Splits a top-level key such as `a[b]` into a field's name (`a`) and nested keys (`[b]`), using
/// what is known of the target type's fields.
pub(super) struct KeySplitter<'a> {
    /// Returns the kind of value that the target type expects for a key. This is [`value_kind_for_key`] with
    /// its type parameter filled in.
    value_kind_for_key: fn(&str) -> TypeKind,
    /// The kind of value that the type expects for a key that names none of its fields. For a
    /// `HashMap<String, u8>`, this is `Integer`.
    unknown_key_kind: TypeKind,
    /// The field names that have been discovered, each with the kind of value that it takes. For a
    /// tagged or untagged enum, it is only known whether a field accepts a map. A field that does
    /// not is recorded as `List`, which allows `name.0` but not `name.x`.
    known_fields: BTreeMap<&'a str, TypeKind>,
    unknown_key_splitting: UnknownKeySplitting,
    /// Candidate field names, which the type is given with made-up values before the form's real
    /// pairs. Empty except while fields are being discovered.
    trial_keys: Vec<&'a str>,
    /// The value of the first of `trial_keys`. The others get [`TrialFieldValue::NumberedBytes`].
    first_trial_value: TrialFieldValue,
}

/// Yields each name that a key might mean. For `a.b[c]`, those are `a`, `a.b` and `a.b[c]`.
fn field_names_for_key(key: &str) -> impl Iterator<Item = &str> {
    let ends = key.match_indices(['[', '.']).map(|(at, _)| at).take(MAX_KEY_DEPTH);
    ends.map(|end| &key[..end]).filter(|name| !name.is_empty()).chain([key])
}

/// Returns every field name that `keys` might mean. Names with more brackets or dots come first, so
/// `a[b]` precedes `a`. If there are over [`MAX_NAMES`], those with the fewest are kept.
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

/// Returns the offset of the first of the characters `ends` in `key`, which is the length of the
/// name before it. Returns `None` if the name is empty, or if the rest is not well-formed nested
/// keys such as `[a].b`.
fn name_len_before(key: &str, ends: &[char]) -> Option<usize> {
    key.find(ends).filter(|&len| len > 0 && has_only_nested_keys(&key[len..]))
}

/// If `error` says that a field rejected a [`TrialFieldValue::NumberedBytes`], returns the number in
/// those bytes, which is the index of the field's name in `trial_keys`.
fn rejected_trial_key_index(error: &FormError) -> Option<usize> {
    let ErrorKind::Bytes(bytes) = error.kind() else { return None };
    Some(usize::from_le_bytes(*bytes.last_chunk()?))
}

impl<'a> KeySplitter<'a> {
    /// Creates a splitter for deserializing `form` as a `T`. If a key has a bracket or a dot, this
    /// first discovers which names in the keys are fields of `T`.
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

    /// Finds out which of `trial_keys` are fields, and adds them to `known_fields`. Each attempt to
    /// deserialize the type with made-up values reveals one field. Returns how to split the keys
    /// that match no discovered field.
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

    /// Decides how to split keys for a type that accepts every key, as a map does. If its values
    /// can be text, `a[b]` stays one name. Otherwise the values must be nested, and the key is
    /// split.
    fn key_splitting_for_map(&mut self, run_trial: TrialDeserializeFn<'_>) -> UnknownKeySplitting {
        (self.trial_keys, self.first_trial_value) = (vec![UNKNOWN_KEY], TrialFieldValue::Text);
        let rejects_text = run_trial(self).is_some_and(|error| {
            matches!(error.kind(), ErrorKind::Buffered(Some((text, _))) if text == UNKNOWN_KEY)
        });
        if rejects_text { UnknownKeySplitting::Split } else { UnknownKeySplitting::Whole }
    }

    /// Decides how to split keys for an untagged enum, whose errors do not reveal its fields.
    ///
    /// Normally each key is passed both whole and split. That would break an enum with
    /// `deny_unknown_fields`, which is recognised because adding one unknown key makes an accepted
    /// form fail. Such an enum gets its keys in the one way that it accepts.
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

    /// Returns the length of the longest field name that `key` begins with. A name counts as a
    /// field if the type expects another kind of value for it than for an unknown key.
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

    /// Returns the length of the field's name in `key`, and whether the pair must also be passed a
    /// second time with the whole key as its name. Returns `None` if the pair is to be left out.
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

    /// Splits the keys of `form`, and gives the pairs to `visitor` as a map.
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

/// The map that a type reads while its fields are being discovered. It yields the splitter's
/// `trial_keys` with made-up values, and then the form's real fields.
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
