//! Pairs as the fields of a struct, the entries of a map or the variant of an enum.

use std::marker::PhantomData;
use std::mem::take;

use serde::de::{
    Deserialize, DeserializeSeed, Deserializer, EnumAccess, MapAccess, VariantAccess, Visitor,
};
use smallvec::SmallVec;

use super::error::{About, CLASH_CAUSE, Error, Result};
use super::keys::{Names, first_step, longest};
use super::pairs::{Form, Pair, count_part};
use super::probe::is_flatten_key;
use super::value::Value;

/// A form with more names is always sorted, which takes no extra memory.
const MAX_HASHED_NAMES: usize = 512;

pub(super) struct Fields<'a, 'de> {
    form: &'a Form<'de>,
    declared: Names,
    /// The runs that are yet to be shown, and then a second lot of them.
    waiting: [&'a mut [Pair]; 2],
    /// The run whose key has been shown, until its value is.
    current: &'a mut [Pair],
}

/// Moves the pairs of each name together, to where that name first came, and gives them the `group`
/// of the first of them.
#[inline]
fn gather(form: &Form<'_>, pairs: &mut [Pair]) {
    let name = |pair: &Pair| form.name_bytes(*pair);
    // Most queries have a few pairs, and no name twice.
    let is_new = |at: usize| pairs[..at].iter().all(|earlier| name(earlier) != name(&pairs[at]));
    if pairs.len() <= 8 && (1..pairs.len()).all(is_new) {
        return;
    }
    let needs_sorting = may_be_scattered(form, pairs);
    if needs_sorting {
        pairs.sort_unstable_by(|a, b| name(a).cmp(name(b)).then(a.end.cmp(&b.end)));
    }
    for run in pairs.chunk_by_mut(|a, b| name(a) == name(b)) {
        let first = run[0].group;
        run.iter_mut().for_each(|pair| pair.group = first);
    }
    if needs_sorting {
        pairs.sort_unstable_by_key(|pair| (pair.group, pair.end));
    }
}

/// Returns `false` only if the pairs of each name are next to each other, as in most forms.
/// Comparing hashes of the names costs far less than sorting by name.
fn may_be_scattered(form: &Form<'_>, pairs: &[Pair]) -> bool {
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
fn run_len(pairs: &[Pair]) -> usize {
    pairs.chunk_by(|a, b| a.group == b.group).next().map_or(0, <[_]>::len)
}

impl<'a, 'de> Fields<'a, 'de> {
    /// Each pair must have been given its name.
    #[inline]
    pub(super) fn new(form: &'a Form<'de>, pairs: &'a mut [Pair], declared: Names) -> Self {
        gather(form, pairs);
        // An adjacently tagged enum declares its tag first, and hides its types until it has that.
        let is_first = |run: &[Pair]| {
            declared.first().is_none_or(|it| it.as_bytes() == form.name_bytes(run[0]))
        };
        let runs = pairs.chunk_by(|a, b| a.group == b.group);
        let before: usize = runs.take_while(|run| !is_first(run)).map(<[_]>::len).sum();
        if 0 < before && before < pairs.len() {
            let len = run_len(&pairs[before..]);
            pairs[..before + len].rotate_right(len);
        }
        Self { form, declared, waiting: [pairs, &mut []], current: &mut [] }
    }

    pub(super) fn followed_by(mut self, pairs: &'a mut [Pair]) -> Self {
        gather(self.form, pairs);
        self.waiting[1] = pairs;
        self
    }

    /// Names each pair by the next step of its key. A blank beside them, as in `at=&at[n]=1`, says nothing.
    pub(super) fn nested(
        form: &'a Form<'de>,
        pairs: &'a mut [Pair],
        declared: Names,
    ) -> Result<Self> {
        count_part(&form.parts)?;
        let mut kept = 0;
        for at in 0..pairs.len() {
            let (mut pair, rest) = (pairs[at], form.rest(pairs[at]));
            let dotted = rest
                .strip_prefix('.')
                .and_then(|it| longest(it, declared.iter().copied(), |_, _| true));
            match dotted.map(|len| 1..len + 1).or_else(|| Some(first_step(rest)?.0)) {
                Some(name) => pair.take_name(name),
                None if form.is_blank(pair) => continue,
                None => return Err(Error::new(CLASH_CAUSE)),
            }
            (pairs[kept], kept) = (pair, kept + 1);
        }
        Ok(Self::new(form, &mut pairs[..kept], declared))
    }

    /// A visitor that stops early must leave no field unread.
    #[inline]
    pub(super) fn visit<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        let value = visitor.visit_map(&mut self)?;
        while self.advance() {
            if self.declared.is_empty() || self.is_declared() {
                return Err(self.place(self.current[0], Error::new("it is not expected")));
            }
        }
        Ok(value)
    }

    #[inline]
    fn advance(&mut self) -> bool {
        let lot = &mut self.waiting[usize::from(self.waiting[0].is_empty())];
        let len = run_len(lot);
        (self.current, *lot) = take(lot).split_at_mut(len);
        len > 0
    }

    /// Whether any pair is for a declared field or variant.
    pub(super) fn has_declared(&self) -> bool {
        let mut runs = self.waiting[0].chunk_by(|a, b| a.group == b.group);
        runs.any(|run| self.declared.contains(&self.form.name(run[0]).get()))
    }

    fn is_declared(&self) -> bool {
        self.declared.iter().any(|it| it.as_bytes() == self.form.name_bytes(self.current[0]))
    }

    #[cold]
    fn place(&self, first: Pair, error: Error) -> Error {
        error.in_field(self.form.name(first).get())
    }

    #[inline]
    fn key<K: DeserializeSeed<'de>>(&self, seed: K) -> Result<K::Value> {
        let first = self.current[0];
        seed.deserialize(Value::text(self.form.name(first))).map_err(|it| self.place(first, it))
    }

    /// Hands the current run out, once.
    #[inline]
    fn value<T>(&mut self, read: impl FnOnce(Value<'a, 'de>) -> Result<T>) -> Result<T> {
        let pairs = take(&mut self.current);
        let first =
            *pairs.first().ok_or_else(|| Error::new("a value is asked for before its key"))?;
        if pairs.len() > 1 || !first.is_direct() {
            for pair in &mut *pairs {
                // Skip the `]` that may close the pair's name.
                pair.rest += u32::from(self.form.rest(*pair).starts_with(']'));
            }
        }
        read(Value::of(self.form, pairs))
            .map_err(|it| it.in_field_among(self.form.name(first).get(), self.declared))
    }
}

impl<'de> MapAccess<'de> for Fields<'_, 'de> {
    type Error = Error;

    #[inline]
    fn next_key<K: Deserialize<'de>>(&mut self) -> Result<Option<K>> {
        if self.declared.is_empty() && is_flatten_key::<K>() {
            return Err(Error::of(About::Flatten));
        }
        self.next_key_seed(PhantomData)
    }

    #[inline]
    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        if self.advance() { self.key(seed).map(Some) } else { Ok(None) }
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        self.form.may_be_buffered.set(true);
        self.value(|value| seed.deserialize(value))
    }

    #[inline]
    fn next_value<V: Deserialize<'de>>(&mut self) -> Result<V> {
        self.value(Value::read)
    }

    fn next_entry<K: Deserialize<'de>, V: Deserialize<'de>>(&mut self) -> Result<Option<(K, V)>> {
        self.next_key_seed(PhantomData)?.map(|key| Ok((key, self.next_value()?))).transpose()
    }

    /// Without it, serde takes room for four entries at each step of a key that it puts aside.
    fn size_hint(&self) -> Option<usize> {
        let [pairs, []] = &self.waiting else { return None };
        (pairs.first()?.group == pairs.last()?.group).then_some(1)
    }
}

impl<'de> EnumAccess<'de> for Fields<'_, 'de> {
    type Error = Error;
    type Variant = Self;

    /// As in a struct, keys that name nothing are passed over, if one names a variant.
    fn variant_seed<V: DeserializeSeed<'de>>(mut self, seed: V) -> Result<(V::Value, Self)> {
        let (mut named, mut other) = (None, None);
        while self.advance() {
            if !self.is_declared() {
                other.get_or_insert(take(&mut self.current));
            } else if named.replace(take(&mut self.current)).is_some() {
                return Err(Error::new("it takes only one variant"));
            }
        }
        self.current = named.or(other).ok_or_else(|| Error::new("no variant is given"))?;
        Ok((self.key(seed)?, self))
    }
}

impl<'de> VariantAccess<'de> for Fields<'_, 'de> {
    type Error = Error;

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
        self.value(|value| value.deserialize_tuple(len, visitor))
    }

    fn struct_variant<V: Visitor<'de>>(mut self, fields: Names, visitor: V) -> Result<V::Value> {
        self.value(|value| value.deserialize_struct("", fields, visitor))
    }
}
