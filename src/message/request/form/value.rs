//! All the pairs of one field, read as whatever its type asks for.

use std::any::type_name;

use serde::de::{DeserializeSeed, Deserializer, IntoDeserializer, MapAccess, SeqAccess, Visitor};

use super::error::{Error, Lesson};
use super::group::{Entry, gather, into_items, split_first};
use super::scalar::{Scalar, read_bool};

#[derive(Clone, Copy)]
pub(super) struct Value<'s, 'a, 'de> {
    /// Never empty.
    pub(super) entries: &'s [Entry<'a, 'de>],
    pub(super) lessons: &'s [Lesson],
}

impl<'s, 'a, 'de> Value<'s, 'a, 'de> {
    #[inline]
    fn scalar(self) -> Result<Scalar<'a, 'de>, Error> {
        match self.entries {
            [only] if only.is_direct() => Ok(Scalar(only.value)),
            _ => match self.plain_entries()?[..] {
                [only] => Ok(Scalar(only.value)),
                _ => Err(Error::new("it is given more than once")),
            },
        }
    }

    /// Those with the field's own key, or failing that with `[]` or an index after it.
    #[cold]
    fn plain_entries(self) -> Result<Vec<Entry<'a, 'de>>, Error> {
        let all = self.entries.iter().copied();
        if all.clone().any(|it| it.is_direct()) {
            return Ok(all.filter(Entry::is_direct).collect());
        }
        self.refuse_dots(|_| false)?;
        match all.clone().all(|it| it.is_item() && it.stepped().is_direct()) {
            true => Ok(all.collect()),
            false => Err(Error::new("it takes one value, with no keys in brackets")),
        }
    }

    fn refuse_dots(self, fits: impl Fn(&Entry<'a, 'de>) -> bool) -> Result<(), Error> {
        match self.entries.iter().any(|it| it.rest().starts_with('.') && !fits(it)) {
            true => Err(Error::new("it has no such part").with(|it| it.is_about_dot = true)),
            false => Ok(()),
        }
    }

    fn is_one_text(self) -> bool {
        matches!(self.entries, [only] if only.is_direct())
    }

    /// With `is_exact`, the visitor takes a fixed number of items, and more are an error.
    fn visit_items<V: Visitor<'de>>(self, visitor: V, is_exact: bool) -> Result<V::Value, Error> {
        self.refuse_dots(Entry::is_item)?;
        let (numbers, entries): (Vec<_>, Vec<_>) = into_items(self.entries)?.into_iter().unzip();
        let mut items = Items {
            numbers: &numbers,
            entries: &entries,
            lessons: self.lessons,
            read: 0,
            index: 0,
        };
        let value = visitor.visit_seq(&mut items)?;
        if is_exact && !items.entries.is_empty() {
            return Err(Error::new(format_args!("it takes only {} values", items.index)));
        }
        Ok(value)
    }

    fn visit_fields<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.is_one_text() {
            return self.scalar()?.deserialize_any(visitor);
        }
        let given = self.entries.iter().filter(|it| !it.is_blank());
        if given.clone().any(Entry::is_direct) {
            return Err(Error::new("it takes keys in brackets, and no value of its own"));
        }
        let mut entries: Vec<_> = given.map(|it| it.stepped()).collect();
        gather(&mut entries);
        let read = visitor.visit_map(Fields::new(&entries, self.lessons, &[]));
        read.map_err(|error| explain_untyped(error, &entries))
    }
}

/// For a flattened member, serde puts values aside as text, and blames no field when that fails.
#[cold]
pub(super) fn explain_untyped(error: Error, entries: &[Entry<'_, '_>]) -> Error {
    let Some((text, address)) = error.details().untyped.as_ref().filter(|_| !error.has_place())
    else {
        return error;
    };
    let equal = || entries.iter().filter(|it| it.value.as_str() == text);
    let same = equal().find(|it| it.value.as_str().as_ptr().addr() == *address);
    let Some(entry) = same.or(equal().next()) else { return error };
    let advice = format_args!(
        "{error}; inside `#[serde(flatten)]` or a tagged enum, serde takes every value for text, so \
         move the field into the outer struct, read each struct with a call of its own, or give the \
         field a `deserialize_with` that parses text"
    );
    Error::new(advice).in_field(entry.name().as_str())
}

impl<'de> IntoDeserializer<'de, Error> for Value<'_, '_, 'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! as_scalar {
    ($($method:ident($($argument:ident: $type:ty),*))*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, $($argument: $type,)* visitor: V) -> Result<V::Value, Error> {
            self.scalar()?.$method($($argument,)* visitor)
        }
    )*};
}

type Names = &'static [&'static str];

impl<'de> Deserializer<'de> for Value<'_, '_, 'de> {
    type Error = Error;

    as_scalar! {
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
        deserialize_f32() deserialize_f64() deserialize_char() deserialize_str() deserialize_string()
        deserialize_bytes() deserialize_byte_buf() deserialize_unit() deserialize_identifier()
        deserialize_unit_struct(name: &'static str) deserialize_enum(name: &'static str, variants: Names)
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.is_one_text() {
            self.scalar()?.deserialize_any(visitor)
        } else if self.entries.iter().all(Entry::is_item) {
            self.visit_items(visitor, false)
        } else if self.entries.iter().any(Entry::is_direct) {
            Value { entries: &self.plain_entries()?, ..self }.deserialize_any(visitor)
        } else {
            self.visit_fields(visitor)
        }
    }

    /// A checkbox comes with a hidden `false`, before it in Rails and after it in ASP.NET.
    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let read = |it: &Entry<'_, '_>| Ok(it.pair.is_bare || read_bool(it.value.as_str())?);
        if self.is_one_text() {
            return visitor.visit_bool(read(&self.entries[0])?);
        }
        let entries = self.plain_entries()?;
        let mut given = entries.iter().filter(|it| it.pair.is_bare || !it.is_blank());
        visitor.visit_bool(given.try_fold(false, |is_on, it| Ok::<_, Error>(is_on | read(it)?))?)
    }

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if !self.entries.iter().all(Entry::is_blank) {
            return visitor.visit_some(self);
        }
        // A bare key is a flag, so it may fare otherwise than a blank one does.
        let is_bare = self.entries.iter().any(|it| it.pair.is_bare);
        let lesson =
            Lesson::BlankIsNone(if is_bare { type_name::<&V>() } else { type_name::<V>() });
        if self.lessons.contains(&lesson) {
            return visitor.visit_none();
        }
        // Several blanks fail even a text, which must not learn from that.
        let lesson = self.is_one_text().then_some(lesson);
        visitor.visit_some(self).map_err(|error| match error.details().lesson {
            Some(Lesson::BlankIsNone(_)) => error,
            inner => error.with(|it| it.lesson = lesson.or(inner)),
        })
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.visit_items(visitor, false)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Error> {
        self.visit_items(visitor, true)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.visit_items(visitor, true)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.visit_fields(visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        _: Names,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.visit_fields(visitor)
    }

    #[inline]
    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }
}

/// Entries that have been gathered by name.
pub(super) struct Fields<'s, 'a, 'de> {
    current: &'s [Entry<'a, 'de>],
    rest: &'s [Entry<'a, 'de>],
    lessons: &'s [Lesson],
    /// The root's fields, if it is a struct.
    declared: Names,
}

impl<'s, 'a, 'de> Fields<'s, 'a, 'de> {
    #[inline]
    pub(super) fn new(
        entries: &'s [Entry<'a, 'de>],
        lessons: &'s [Lesson],
        declared: Names,
    ) -> Self {
        Self { current: &[], rest: entries, lessons, declared }
    }

    #[cold]
    fn place(&self, error: Error) -> Error {
        let name = self.current.first().map_or("", |it| it.name().as_str());
        let field = self.declared.iter().find(|&&it| it == name && error.details().is_about_dot);
        let lesson = field.map(|it| Lesson::DotIsText(it)).or(error.details().lesson);
        error.with(|it| (it.lesson, it.is_about_dot) = (lesson, false)).in_field(name)
    }
}

impl<'de> MapAccess<'de> for Fields<'_, '_, 'de> {
    type Error = Error;

    #[inline]
    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Error> {
        let Some(split) = split_first(self.rest) else { return Ok(None) };
        (self.current, self.rest) = split;
        seed.deserialize(Scalar(self.current[0].name())).map(Some).map_err(|it| self.place(it))
    }

    #[inline]
    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Error> {
        let value = Value { entries: self.current, lessons: self.lessons };
        seed.deserialize(value).map_err(|error| self.place(error))
    }
}

struct Items<'s, 'a, 'de> {
    numbers: &'s [u64],
    entries: &'s [Entry<'a, 'de>],
    lessons: &'s [Lesson],
    /// How much of the first entry's value has been read, when commas split it.
    read: usize,
    index: usize,
}

impl<'s, 'a, 'de> Items<'s, 'a, 'de> {
    fn advance(&mut self, count: usize) -> &'s [Entry<'a, 'de>] {
        let taken;
        ((taken, self.entries), self.numbers) =
            (self.entries.split_at(count), &self.numbers[count..]);
        taken
    }

    /// The first entry's value up to its next comma.
    fn next_piece(&mut self) -> Entry<'a, 'de> {
        let (entry, start) = (self.entries[0], self.read);
        let rest = &entry.value.as_str()[start..];
        let piece = rest.split(',').next().unwrap_or_default();
        self.read = if piece.len() < rest.len() { start + piece.len() + 1 } else { 0 };
        if self.read == 0 {
            self.advance(1);
        }
        let start = start + piece.len() - piece.trim_ascii_start().len();
        entry.with_value(entry.value.part(start..start + piece.trim_ascii().len()))
    }
}

/// `1,5` and `1,234.5` may well be one number.
fn may_be_one_number<T>(text: &str) -> bool {
    let is_float = [type_name::<f32>(), type_name::<f64>()].contains(&type_name::<T>());
    is_float && text.split_once(',').is_some_and(|(a, b)| !a.contains('.') && !b.contains(','))
}

impl<'de> SeqAccess<'de> for Items<'_, '_, 'de> {
    type Error = Error;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Error> {
        let [no_blanks, commas] =
            [Lesson::BlankIsNoItem, Lesson::CommasSeparate].map(|it| it(type_name::<T>()));
        while let Some(number) = self.numbers.first() {
            let count = self.numbers.iter().take_while(|it| *it == number).count();
            let text = self.entries[0].value.as_str();
            let may_split = self.read > 0
                || count == 1
                    && self.entries[0].is_direct()
                    && text.contains(',')
                    && !may_be_one_number::<T::Value>(text);
            let piece;
            let entries = if may_split && self.lessons.contains(&commas) {
                piece = [self.next_piece()];
                &piece
            } else {
                self.advance(count)
            };
            let is_blank = entries.iter().all(Entry::is_blank);
            if is_blank && self.lessons.contains(&no_blanks) {
                continue;
            }
            let lesson = is_blank.then_some(no_blanks).or(may_split.then_some(commas));
            let item =
                seed.deserialize(Value { entries, lessons: self.lessons }).map_err(|error| {
                    // The item's own type has the first say.
                    error.with(|it| it.lesson = it.lesson.or(lesson)).in_item(self.index)
                });
            self.index += 1;
            return item.map(Some);
        }
        Ok(None)
    }
}
