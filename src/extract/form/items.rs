//! Deserializes a list or a tuple, from pairs such as `a=1&a=2`, `a[]=1` and `a[0]=1`, or from a
//! text such as `1,2`.

use std::cell::Cell;
use std::collections::BTreeSet;

use serde::de::{Deserialize, DeserializeSeed, SeqAccess, Visitor};

use super::error::{FormError, Result};
use super::keys::{first_nested_key, first_nested_key_name, is_number};
use super::pairs::{DecodedForm, Pair, Text, count_nested_value};
use super::type_kind::{TypeInfo, TypeKind};
use super::value::{BlankOptionRule, Value, ValueInput, may_be_number_with_comma};

/// How many levels of nested lists may be read from one value without brackets. For example,
/// `p=1,2` fills a `Vec<(u8, u8)>` with one tuple, which is two levels.
const MAX_LISTS_PER_TEXT: u8 = 2;

/// Implements serde's `SeqAccess` over the input for one list or tuple.
pub(super) struct ItemAccess<'a, 'de> {
    /// The part of the list's input that has not yet been read as items.
    remaining: Option<ValueInput<'a, 'de>>,
    /// The text that is being split at commas, and the offset of its next piece.
    comma_separated_text: Option<(Text<'a, 'de>, usize)>,
    /// The length of the tuple, or `None` for a list.
    tuple_len: Option<usize>,
    // When an item is a single text, its `Value` inherits the next three fields from the `Value` of
    // the whole list. See the struct `Value` for the meaning of each.
    blank_rule: BlankOptionRule,
    list_depth: u8,
    nested_value_count: Option<&'a Cell<usize>>,
    /// The position of the next item, for error messages.
    index: usize,
}

/// Whether the unread part of the pair's key begins with a list index, such as `[0]` or `.0`.
fn has_index(form: &DecodedForm<'_>, pair: Pair) -> bool {
    form.unread_key(pair).as_bytes().get(1).is_some_and(u8::is_ascii_digit)
}

/// Sorts a list's pairs by the index in their keys. An index decides only the order, so
/// `a[999999]=x` gives a list of one item. jQuery mixes keys such as `a[]` and `a[0]` in one list,
/// so a pair with no index is allowed. It is placed after the highest index that was sent before
/// it.
fn sort_by_index(form: &DecodedForm<'_>, pairs: &mut [Pair]) -> Result<()> {
    if pairs.iter().all(|pair| pair.is_key_consumed()) {
        return Ok(());
    }
    let mut next = 0;
    for pair in &mut *pairs {
        pair.field_or_item_id = next;
        let name = first_nested_key_name(form.unread_key(*pair));
        if !name.is_empty() {
            pair.field_or_item_id =
                name.parse().ok().filter(|_| is_number(name)).ok_or_else(|| {
                    FormError::new(format_args!(
                        "`{name}` is no index of a list: one is 0 to {}",
                        u32::MAX
                    ))
                })?;
            next = next.max(pair.field_or_item_id.saturating_add(1));
        }
    }
    pairs
        .sort_unstable_by_key(|pair| (pair.field_or_item_id, has_index(form, *pair), pair.key_end));
    Ok(())
}

/// Returns how many of the sorted pairs belong to the first item.
fn first_item_len(form: &DecodedForm<'_>, pairs: &[Pair]) -> usize {
    if has_index(form, pairs[0]) {
        return pairs
            .iter()
            .take_while(|pair| pair.field_or_item_id == pairs[0].field_or_item_id)
            .count();
    }
    if form.unread_key(pairs[0]) == "[]" {
        return 1;
    }
    // Rails writes a list of structs without indexes, as in `items[][name]=a&items[][name]=b`. So a
    // new item starts where a key is repeated. The exception is a key for a list inside the item,
    // such as `items[][tags][]`, which can be repeated within one item.
    let (mut seen, mut latest) = (BTreeSet::new(), "");
    let continues_item = |pair: &&Pair| {
        let rest = form.unread_key(**pair).strip_prefix("[]").unwrap_or_default();
        let key = rest.split_inclusive("[]").next().unwrap_or_default();
        let is_same_list = std::mem::replace(&mut latest, key) == key && key.ends_with("[]");
        !key.is_empty() && (seen.insert(key) || is_same_list)
    };
    pairs.iter().take_while(continues_item).count().max(1)
}

impl<'a, 'de> ItemAccess<'a, 'de> {
    pub(super) fn new(mut value: Value<'a, 'de>, len: Option<usize>) -> Result<Self> {
        match &mut value.input {
            ValueInput::Pairs(form, pairs) => count_nested_value(&form.nested_value_count)
                .and_then(|()| sort_by_index(form, pairs))?,
            ValueInput::Text(_) if value.list_depth < MAX_LISTS_PER_TEXT => value.list_depth += 1,
            ValueInput::Text(_) => {
                return Err(FormError::new("a list so deep takes keys in brackets"));
            }
        }
        let Value { input, blank_rule: blank, list_depth, nested_value_count, .. } = value;
        let blank =
            if blank == BlankOptionRule::AlwaysSome { blank } else { BlankOptionRule::EmptyIsNone };
        let remaining = Some(input);
        Ok(Self {
            remaining,
            comma_separated_text: None,
            tuple_len: len,
            blank_rule: blank,
            list_depth,
            nested_value_count,
            index: 0,
        })
    }

    /// Gives the items to `visitor`, and fails if it leaves any unread.
    pub(super) fn visit<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        let value = visitor.visit_seq(&mut self)?;
        match self.comma_separated_text.is_some() || self.remaining.is_some() {
            true => Err(FormError::new(format_args!("it takes only {} values", self.index))),
            false => Ok(value),
        }
    }

    /// Returns the next item, and whether it is a piece of a comma-separated text. Every call
    /// consumes input, even one that fails, so a visitor that ignores errors still reaches the end.
    fn next(&mut self) -> Result<Option<(Value<'a, 'de>, bool)>> {
        let Self { blank_rule: blank, list_depth, nested_value_count, .. } = *self;
        let inner =
            |text| Value { blank_rule: blank, list_depth, nested_value_count, ..Value::text(text) };
        if let Some((text, start)) = self.comma_separated_text.take() {
            nested_value_count.map_or(Ok(()), count_nested_value)?;
            let piece = text.substring(|text| text[start..].split(',').next().unwrap_or_default());
            let end = start + piece.as_str().len();
            self.comma_separated_text = (end < text.as_str().len()).then_some((text, end + 1));
            return Ok(Some((inner(piece), true)));
        }
        let mut is_indexed = false;
        let item = match self.remaining.take() {
            None => return Ok(None),
            // The most common way to send a list is to repeat a key without brackets, as in
            // `a=1&a=2`. Each pair is then one item.
            Some(ValueInput::Pairs(form, pairs)) if pairs[0].is_key_consumed() => {
                let (item, rest) = pairs.split_at_mut(1);
                self.remaining = (!rest.is_empty()).then_some(ValueInput::Pairs(form, rest));
                Value::from_pairs(form, item)
            }
            Some(ValueInput::Pairs(form, pairs)) => {
                is_indexed = has_index(form, pairs[0]);
                let len = first_item_len(form, pairs);
                let (item, rest) = pairs.split_at_mut(len);
                if len > 1 && form.unread_key(item[0]).starts_with("[][]") {
                    let cause = "`[][]` does not say where a list ends, so give indexes";
                    return Err(FormError::new(cause));
                }
                self.remaining = (!rest.is_empty()).then_some(ValueInput::Pairs(form, rest));
                for pair in &mut *item {
                    pair.key_cursor +=
                        first_nested_key(form.unread_key(*pair)).map_or(0, |step| step.1 as u32);
                }
                Value::from_pairs(form, item)
            }
            Some(ValueInput::Text(text)) => inner(text),
        };
        // A tuple is sent either as one text with commas, or as one pair for each item.
        let is_whole_tuple =
            self.tuple_len > Some(1) && self.index == 0 && self.remaining.is_none();
        if let Some(text) = item.as_text().filter(|_| is_whole_tuple && !is_indexed) {
            self.comma_separated_text = Some((text, 0));
            return self.next();
        }
        Ok(Some((item, false)))
    }

    /// Advances `index` past the item that was just read. If reading the item failed, adds the
    /// item's index to the error's path.
    fn finish_item<T>(&mut self, read: Result<T>) -> Result<Option<T>> {
        self.index += 1;
        read.map(Some).map_err(|error| error.in_item(self.index - 1))
    }
}

/// Decides whether to split `text` at its commas into several list items. This is called after the
/// item type `T` has rejected the whole text. A text such as `1,5` is not split if `T` is a float
/// or a decimal, since the client might have meant the single number 1.5.
fn should_split_at_commas<'de, T: Deserialize<'de>>(kind: TypeKind, text: &str) -> bool {
    // A type such as `Decimal` asks serde for a string, not a float. Recognise such a type by
    // testing whether it accepts "0.5".
    let is_decimal = || {
        !text.contains(char::is_alphabetic)
            && Value::text(Text::Borrowed("0.5")).try_text_as::<T>(kind).is_some()
    };
    !(may_be_number_with_comma(text) && (kind == TypeKind::Float || is_decimal()))
}

impl<'de> SeqAccess<'de> for ItemAccess<'_, 'de> {
    type Error = FormError;

    fn next_element<T: Deserialize<'de>>(&mut self) -> Result<Option<T>> {
        while let Some((mut item, is_piece)) = self.next()? {
            let Some(text) = item.as_text() else { return self.finish_item(item.read()) };
            let has_commas =
                self.tuple_len.is_none() && text.as_str().bytes().any(|byte| byte == b',');
            let is_padded = is_piece && text.as_str().trim_ascii().len() < text.as_str().len();
            let is_blank = self.tuple_len.is_none()
                && self.blank_rule != BlankOptionRule::AlwaysSome
                && text.is_blank();
            if has_commas || is_padded || is_blank {
                let TypeInfo { option_depth, kind } = TypeInfo::of::<T>();
                let is_list = matches!(kind, TypeKind::List | TypeKind::NestedList);
                if has_commas && is_list || is_blank && option_depth > 0 {
                    // Pass the text on unchanged. An item that is itself a list splits at the
                    // commas, and an item that is an `Option` decides what a blank text means.
                } else if let Some(value) = item.try_text_as(kind) {
                    return self.finish_item(Ok(value));
                } else if has_commas && should_split_at_commas::<T>(kind, text.as_str()) {
                    self.comma_separated_text = Some((text, 0));
                    continue;
                } else if is_blank {
                    continue;
                } else if is_padded {
                    item.input = ValueInput::Text(text.substring(str::trim_ascii));
                }
            }
            return self.finish_item(item.read());
        }
        Ok(None)
    }

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        let was_cut_at_comma = Cell::new(false);
        let Some((item, _)) = self.next()? else { return Ok(None) };
        let text = item.as_text().filter(|_| self.tuple_len.is_none());
        let rest = text.and_then(|text| Some((text, text.as_str().find(',')? + 1)));
        let read = seed.deserialize(Value {
            was_cut_at_comma: rest.is_some().then_some(&was_cut_at_comma),
            ..item
        });
        if was_cut_at_comma.get() {
            self.comma_separated_text = rest;
        }
        self.finish_item(read)
    }
}
