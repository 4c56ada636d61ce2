//! Deserializes pairs as the fields of a struct, the entries of a map or the variant of an enum.
//!
//! The pairs are first grouped into *runs*. A run is all the pairs that have the same name, and
//! becomes one field. In `a=1&b=2&a=3`, the run for `a` is `a=1` and `a=3`.

use std::marker::PhantomData;
use std::mem::take;

use serde::de::{
    Deserialize, DeserializeSeed, Deserializer, EnumAccess, MapAccess, VariantAccess, Visitor,
};
use smallvec::SmallVec;

use super::error::{CONFLICT_CAUSE, ErrorKind, FormError, Result};
use super::keys::{DeclaredNames, first_nested_key, longest_matching_name_len};
use super::pairs::{DecodedForm, Pair, count_nested_value};
use super::probe::is_key_type_of_flattening_struct;
use super::value::Value;

/// The most names that `may_have_scattered_duplicate_names` hashes to look for a repeat. A form with
/// more names is sorted without that check, since sorting needs no extra memory.
const MAX_HASHED_NAMES: usize = 512;

/// Implements serde's `MapAccess` and `EnumAccess` over the pairs for one struct, map or enum.
pub(super) struct FieldAccess<'a, 'de> {
    form: &'a DecodedForm<'de>,
    /// The names of the type's fields or variants. It is empty for a map.
    declared_names: DeclaredNames,
    /// The `key=value` pairs that the visitor has not seen yet, grouped by name. The visitor gets
    /// all of the first slice, and then the second. The second slice is empty unless
    /// [`followed_by`](Self::followed_by) has been called.
    remaining_pairs: [&'a mut [Pair]; 2],
    /// The pairs of the field whose name the visitor has just read, and whose value it will read
    /// next.
    current_pairs: &'a mut [Pair],
}

/// Reorders `pairs` so that pairs with the same name are adjacent: `a=1&b=2&a=3` becomes
/// `a=1&a=3&b=2`. Also gives all the pairs with one name the same `field_or_item_id`.
#[inline]
fn group_by_name(form: &DecodedForm<'_>, pairs: &mut [Pair]) {
    let name = |pair: &Pair| form.name_bytes(*pair);
    // Most forms have a few pairs, and no name twice.
    let is_new = |at: usize| pairs[..at].iter().all(|earlier| name(earlier) != name(&pairs[at]));
    if pairs.len() <= 16 && (1..pairs.len()).all(is_new) {
        return;
    }
    let needs_sorting = may_have_scattered_duplicate_names(form, pairs);
    if needs_sorting {
        pairs.sort_unstable_by(|a, b| name(a).cmp(name(b)).then(a.key_end.cmp(&b.key_end)));
    }
    for run in pairs.chunk_by_mut(|a, b| name(a) == name(b)) {
        let first = run[0].field_or_item_id;
        run.iter_mut().for_each(|pair| pair.field_or_item_id = first);
    }
    if needs_sorting {
        pairs.sort_unstable_by_key(|pair| (pair.field_or_item_id, pair.key_end));
    }
}

/// Returns `true` if a name might be repeated with other names in between, as `a` is in
/// `a=1&b=2&a=3`. The pairs must then be sorted to bring the repeats together. Most forms have no
/// such name, and this check costs far less than sorting, because it only compares hashes.
fn may_have_scattered_duplicate_names(form: &DecodedForm<'_>, pairs: &[Pair]) -> bool {
    let hash = |name: &[u8]| {
        name.iter().fold(1_u32, |hash, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
    };
    let runs = pairs.chunk_by(|a, b| form.name_bytes(*a) == form.name_bytes(*b));
    let mut hashes = SmallVec::<[u32; 32]>::new();
    hashes.extend(runs.map(|run| hash(form.name_bytes(run[0]))).take(MAX_HASHED_NAMES));
    hashes.sort_unstable();
    hashes.len() == MAX_HASHED_NAMES || hashes.windows(2).any(|two| two[0] == two[1])
}

#[inline]
fn first_field_pair_count(pairs: &[Pair]) -> usize {
    pairs.chunk_by(|a, b| a.field_or_item_id == b.field_or_item_id).next().map_or(0, <[_]>::len)
}

impl<'a, 'de> FieldAccess<'a, 'de> {
    /// Groups `pairs` by name, so that each group is the input for one field. The caller must
    /// already have marked which part of each pair's key is the name, by calling
    /// `Pair::consume_name` or `Pair::consume_whole_key`.
    #[inline(always)]
    pub(super) fn new(
        form: &'a DecodedForm<'de>,
        pairs: &'a mut [Pair],
        declared: DeclaredNames,
    ) -> Self {
        group_by_name(form, pairs);
        // Move the first declared field to the front. In an adjacently tagged enum, that field is
        // the tag. If the content came before the tag, serde would copy the content into a buffer
        // as strings, and its numbers would no longer parse.
        let is_first = |run: &[Pair]| {
            declared.first().is_none_or(|field| field.as_bytes() == form.name_bytes(run[0]))
        };
        let runs = pairs.chunk_by(|a, b| a.field_or_item_id == b.field_or_item_id);
        let before: usize = runs.take_while(|run| !is_first(run)).map(<[_]>::len).sum();
        if 0 < before && before < pairs.len() {
            let len = first_field_pair_count(&pairs[before..]);
            pairs[..before + len].rotate_right(len);
        }
        Self {
            form,
            declared_names: declared,
            remaining_pairs: [pairs, &mut []],
            current_pairs: &mut [],
        }
    }

    /// Adds pairs that the visitor sees after all the others.
    pub(super) fn followed_by(mut self, pairs: &'a mut [Pair]) -> Self {
        group_by_name(self.form, pairs);
        self.remaining_pairs[1] = pairs;
        self
    }

    /// Creates a `FieldAccess` for a struct, map or enum that is nested in another value. The next
    /// part of each key, in brackets or after a dot, becomes the pair's name. For example, inside
    /// the field `at`, the pair `at[n]=1` has the name `n`. A blank value for the struct itself,
    /// such as `at=` in `at=&at[n]=1`, is skipped.
    pub(super) fn nested(
        form: &'a DecodedForm<'de>,
        pairs: &'a mut [Pair],
        declared: DeclaredNames,
    ) -> Result<Self> {
        count_nested_value(&form.nested_value_count)?;
        let mut kept = 0;
        for at in 0..pairs.len() {
            let (mut pair, rest) = (pairs[at], form.unread_key(pairs[at]));
            let dotted = rest.strip_prefix('.').and_then(|key| {
                longest_matching_name_len(key, declared.iter().copied(), |_, _| true)
            });
            match dotted.map(|len| 1..len + 1).or_else(|| Some(first_nested_key(rest)?.0)) {
                Some(name) => pair.consume_name(name),
                None if form.is_blank(pair) => continue,
                None => return Err(FormError::new(CONFLICT_CAUSE)),
            }
            (pairs[kept], kept) = (pair, kept + 1);
        }
        Ok(Self::new(form, &mut pairs[..kept], declared))
    }

    /// Gives the fields to `visitor`. Fails if the visitor stops early and leaves a field unread,
    /// so that no input is lost silently.
    #[inline]
    pub(super) fn visit<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        let value = visitor.visit_map(&mut self)?;
        while self.advance() {
            if self.declared_names.is_empty() || self.is_current_field_declared() {
                return Err(self.add_field_name_to_error(
                    self.current_pairs[0],
                    FormError::new("it is not expected"),
                ));
            }
        }
        Ok(value)
    }

    /// Moves the pairs of the next field from `remaining_pairs` to `current_pairs`. Returns `false` if no field
    /// is left.
    #[inline]
    fn advance(&mut self) -> bool {
        let runs = &mut self.remaining_pairs[usize::from(self.remaining_pairs[0].is_empty())];
        let len = first_field_pair_count(runs);
        (self.current_pairs, *runs) = take(runs).split_at_mut(len);
        len > 0
    }

    /// Returns `true` if the form has a pair whose name is one of the type's fields or variants.
    pub(super) fn has_any_declared_field(&self) -> bool {
        let mut runs =
            self.remaining_pairs[0].chunk_by(|a, b| a.field_or_item_id == b.field_or_item_id);
        runs.any(|run| self.declared_names.contains(&self.form.name(run[0]).as_str()))
    }

    fn is_current_field_declared(&self) -> bool {
        self.declared_names
            .iter()
            .any(|field| field.as_bytes() == self.form.name_bytes(self.current_pairs[0]))
    }

    /// Prepends a field's name to the path in `error`. `first` is the first pair of that field.
    #[cold]
    fn add_field_name_to_error(&self, first: Pair, error: FormError) -> FormError {
        error.in_field(self.form.name(first).as_str())
    }

    #[inline]
    fn read_key<K: DeserializeSeed<'de>>(&self, seed: K) -> Result<K::Value> {
        let first = self.current_pairs[0];
        seed.deserialize(Value::text(self.form.name(first)))
            .map_err(|error| self.add_field_name_to_error(first, error))
    }

    /// Passes the pairs of the current field to `read`, as one value. Fails if that field's value
    /// has been read already.
    #[inline(always)]
    fn read_value<T>(&mut self, read: impl FnOnce(Value<'a, 'de>) -> Result<T>) -> Result<T> {
        let pairs = take(&mut self.current_pairs);
        let first =
            *pairs.first().ok_or_else(|| FormError::new("a value is asked for before its key"))?;
        if pairs.len() > 1 || !first.is_key_consumed() {
            for pair in &mut *pairs {
                // Skip the `]` that may close the pair's name.
                pair.key_cursor += u32::from(self.form.unread_key(*pair).starts_with(']'));
            }
        }
        read(Value::from_pairs(self.form, pairs)).map_err(|error| {
            error.in_possibly_undeclared_field(self.form.name(first).as_str(), self.declared_names)
        })
    }
}

impl<'de> MapAccess<'de> for FieldAccess<'_, 'de> {
    type Error = FormError;

    #[inline]
    fn next_key<K: Deserialize<'de>>(&mut self) -> Result<Option<K>> {
        if self.declared_names.is_empty() && is_key_type_of_flattening_struct::<K>() {
            return Err(FormError::of_kind(ErrorKind::Flatten));
        }
        self.next_key_seed(PhantomData)
    }

    #[inline]
    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        if self.advance() { self.read_key(seed).map(Some) } else { Ok(None) }
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        self.form.may_be_buffered_by_serde.set(true);
        self.read_value(|value| seed.deserialize(value))
    }

    #[inline]
    fn next_value<V: Deserialize<'de>>(&mut self) -> Result<V> {
        self.read_value(Value::read)
    }

    fn next_entry<K: Deserialize<'de>, V: Deserialize<'de>>(&mut self) -> Result<Option<(K, V)>> {
        self.next_key_seed(PhantomData)?.map(|key| Ok((key, self.next_value()?))).transpose()
    }

    /// Returns `Some(1)` if the map has exactly one entry, and otherwise `None`. When serde buffers
    /// a map of unknown size, it allocates room for four entries. That would waste memory on each
    /// level of a deep key such as `a[b][c][d]`.
    fn size_hint(&self) -> Option<usize> {
        let [pairs, []] = &self.remaining_pairs else { return None };
        (pairs.first()?.field_or_item_id == pairs.last()?.field_or_item_id).then_some(1)
    }
}

impl<'de> EnumAccess<'de> for FieldAccess<'_, 'de> {
    type Error = FormError;
    type Variant = Self;

    /// Selects the enum's variant from the one key that is a variant's name, such as `Circle` in
    /// `Circle[r]=1`. Other keys are ignored. If no key is a variant's name, the enum is given the
    /// first key anyway, so that it fails with an error that lists the valid variants.
    fn variant_seed<V: DeserializeSeed<'de>>(mut self, seed: V) -> Result<(V::Value, Self)> {
        let (mut named, mut other) = (None, None);
        while self.advance() {
            if !self.is_current_field_declared() {
                other.get_or_insert(take(&mut self.current_pairs));
            } else if named.replace(take(&mut self.current_pairs)).is_some() {
                return Err(FormError::new("it takes only one variant"));
            }
        }
        self.current_pairs =
            named.or(other).ok_or_else(|| FormError::new("no variant is given"))?;
        Ok((self.read_key(seed)?, self))
    }
}

impl<'de> VariantAccess<'de> for FieldAccess<'_, 'de> {
    type Error = FormError;

    fn unit_variant(self) -> Result<()> {
        self.newtype_variant()
    }

    fn newtype_variant<T: Deserialize<'de>>(mut self) -> Result<T> {
        self.next_value()
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(mut self, seed: T) -> Result<T::Value> {
        self.next_value_seed(seed)
    }

    fn tuple_variant<V: Visitor<'de>>(mut self, len: usize, visitor: V) -> Result<V::Value> {
        self.read_value(|value| value.deserialize_tuple(len, visitor))
    }

    fn struct_variant<V: Visitor<'de>>(
        mut self,
        fields: DeclaredNames,
        visitor: V,
    ) -> Result<V::Value> {
        self.read_value(|value| value.deserialize_struct("", fields, visitor))
    }
}
