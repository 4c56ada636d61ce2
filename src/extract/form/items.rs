//! Pairs, or a text with commas, as the items of a list or a tuple.

use std::cell::Cell;
use std::collections::BTreeSet;

use serde::de::{Deserialize, DeserializeSeed, SeqAccess, Visitor};

use super::error::{Error, Result};
use super::keys::{first_step, is_number, next_name};
use super::pairs::{Form, Pair, Text, count_part};
use super::type_kind::{Kind, Shape};
use super::value::{Blank, Given, Value, may_be_one_number};

/// A text may stand for a list of lists, as `p=1,2` does for a list of points, but for no more.
const MOST_LISTS: u8 = 2;

pub(super) struct Items<'a, 'de> {
    /// What has not been begun.
    waiting: Option<Given<'a, 'de>>,
    /// A text that commas separate, and where its next piece begins.
    pieces: Option<(Text<'a, 'de>, usize)>,
    /// The length, for a tuple.
    len: Option<usize>,
    blank: Blank,
    lists: u8,
    parts: Option<&'a Cell<usize>>,
    index: usize,
}

fn has_index(form: &Form<'_>, pair: Pair) -> bool {
    form.rest(pair).as_bytes().get(1).is_some_and(u8::is_ascii_digit)
}

/// Indexes only give the order, so a huge one costs nothing. An item with none follows the highest
/// so far, since jQuery mixes the two in one list.
fn sort(form: &Form<'_>, pairs: &mut [Pair]) -> Result<()> {
    let mut next = 0;
    for pair in &mut *pairs {
        pair.group = next;
        let name = next_name(form.rest(*pair));
        if !name.is_empty() {
            pair.group = name.parse().ok().filter(|_| is_number(name)).ok_or_else(|| {
                Error::new(format_args!("`{name}` is no index of a list: one is 0 to {}", u32::MAX))
            })?;
            next = next.max(pair.group.saturating_add(1));
        }
    }
    pairs.sort_unstable_by_key(|pair| (pair.group, has_index(form, *pair), pair.end));
    Ok(())
}

/// How many of the sorted pairs make the first item.
fn item_len(form: &Form<'_>, pairs: &[Pair]) -> usize {
    if has_index(form, pairs[0]) {
        return pairs.iter().take_while(|it| it.group == pairs[0].group).count();
    }
    if matches!(form.rest(pairs[0]).as_bytes(), [] | [b'[', b']']) {
        return 1;
    }
    // In Rails's `items[][name]`, a key that comes again starts the next item, unless it goes on
    // with a list of the item's own.
    let (mut seen, mut latest) = (BTreeSet::new(), "");
    let goes_on = |pair: &&Pair| {
        let rest = form.rest(**pair).strip_prefix("[]").unwrap_or_default();
        let key = rest.split_inclusive("[]").next().unwrap_or_default();
        let is_same_list = std::mem::replace(&mut latest, key) == key && key.ends_with("[]");
        !key.is_empty() && (seen.insert(key) || is_same_list)
    };
    pairs.iter().take_while(goes_on).count().max(1)
}

impl<'a, 'de> Items<'a, 'de> {
    pub(super) fn new(mut value: Value<'a, 'de>, len: Option<usize>) -> Result<Self> {
        match &mut value.given {
            Given::Pairs(form, pairs) => {
                count_part(&form.parts).and_then(|()| sort(form, pairs))?
            }
            Given::Text(_) if value.lists < MOST_LISTS => value.lists += 1,
            Given::Text(_) => return Err(Error::new("a list so deep takes keys in brackets")),
        }
        let Value { given, blank, lists, parts, .. } = value;
        let blank = if blank == Blank::Kept { blank } else { Blank::Unasked };
        Ok(Self { waiting: Some(given), pieces: None, len, blank, lists, parts, index: 0 })
    }

    pub(super) fn visit<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        let value = visitor.visit_seq(&mut self)?;
        match self.pieces.is_some() || self.waiting.is_some() {
            true => Err(Error::new(format_args!("it takes only {} values", self.index))),
            false => Ok(value),
        }
    }

    /// The next item, and whether it is a piece. Each call uses something up, even if it fails.
    fn next(&mut self) -> Result<Option<(Value<'a, 'de>, bool)>> {
        let Self { blank, lists, parts, .. } = *self;
        let inner = |text| Value { blank, lists, parts, ..Value::text(text) };
        if let Some((text, start)) = self.pieces.take() {
            parts.map_or(Ok(()), count_part)?;
            let piece = text.part(|it| it[start..].split(',').next().unwrap_or_default());
            let end = start + piece.get().len();
            self.pieces = (end < text.get().len()).then_some((text, end + 1));
            return Ok(Some((inner(piece), true)));
        }
        let mut is_indexed = false;
        let item = match self.waiting.take() {
            None => return Ok(None),
            Some(Given::Pairs(form, pairs)) => {
                is_indexed = has_index(form, pairs[0]);
                let len = item_len(form, pairs);
                let (item, rest) = pairs.split_at_mut(len);
                if len > 1 && form.rest(item[0]).starts_with("[][]") {
                    return Err(Error::new(
                        "`[][]` does not say where a list ends, so give indexes",
                    ));
                }
                self.waiting = (!rest.is_empty()).then_some(Given::Pairs(form, rest));
                for pair in &mut *item {
                    pair.rest += first_step(form.rest(*pair)).map_or(0, |step| step.1 as u32);
                }
                Value::of(form, item)
            }
            Some(Given::Text(text)) => inner(text),
        };
        // A tuple is one text with commas, or else has a pair for each item.
        let is_whole_tuple = self.len > Some(1) && self.index == 0 && self.waiting.is_none();
        if let Some(text) = item.as_text().filter(|_| is_whole_tuple && !is_indexed) {
            self.pieces = Some((text, 0));
            return self.next();
        }
        Ok(Some((item, false)))
    }

    fn place<T>(&mut self, read: Result<T>) -> Result<Option<T>> {
        self.index += 1;
        read.map(Some).map_err(|error| error.in_item(self.index - 1))
    }
}

/// Whether commas separate a text that is not one item as it stands.
fn separates<'de, T: Deserialize<'de>>(kind: Kind, text: &str) -> bool {
    // A decimal type asks for a string.
    let is_decimal = || {
        !text.contains(char::is_alphabetic)
            && Value::text(Text::Kept("0.5")).offer::<T>(kind).is_some()
    };
    !(may_be_one_number(text) && (kind == Kind::Float || is_decimal()))
}

impl<'de> SeqAccess<'de> for Items<'_, 'de> {
    type Error = Error;

    fn next_element<T: Deserialize<'de>>(&mut self) -> Result<Option<T>> {
        while let Some((mut item, is_piece)) = self.next()? {
            let Some(text) = item.as_text() else { return self.place(item.read()) };
            let has_commas = self.len.is_none() && text.get().contains(',');
            let is_padded = is_piece && text.get().trim_ascii().len() < text.get().len();
            let is_blank = self.len.is_none() && self.blank != Blank::Kept && text.is_blank();
            if has_commas || is_padded || is_blank {
                let Shape { options, kind } = Shape::of::<T>();
                if has_commas && matches!(kind, Kind::List | Kind::Rows) || is_blank && options > 0
                {
                    // An inner list splits the commas itself, and an `Option` handles a blank itself.
                } else if let Some(value) = item.offer(kind) {
                    return self.place(Ok(value));
                } else if has_commas && separates::<T>(kind, text.get()) {
                    self.pieces = Some((text, 0));
                    continue;
                } else if is_blank {
                    continue;
                } else if is_padded {
                    item.given = Given::Text(text.part(str::trim_ascii));
                }
            }
            return self.place(item.read());
        }
        Ok(None)
    }

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        let cut = Cell::new(false);
        let Some((item, _)) = self.next()? else { return Ok(None) };
        let text = item.as_text().filter(|_| self.len.is_none());
        let rest = text.and_then(|text| Some((text, text.get().find(',')? + 1)));
        let read = seed.deserialize(Value { cut: rest.is_some().then_some(&cut), ..item });
        if cut.get() {
            self.pieces = rest;
        }
        self.place(read)
    }
}
