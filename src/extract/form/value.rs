//! The input for one field or list item. `value_deserializer.rs` deserializes it.

use std::cell::Cell;

use super::error::{FormError, Result};
use super::keys::{is_number, nested_keys};
use super::pairs::{DecodedForm, Pair, Text};

/// Returns `wrapper_depth` plus one, on entering an `Option` or a newtype, and fails at a depth of
/// 32. Entering a wrapper consumes no input, so without a limit a type such as
/// `struct Chain(Option<Box<Chain>>)` would recurse forever.
#[inline]
pub(super) fn enter_wrapper(wrapper_depth: u8) -> Result<u8> {
    match wrapper_depth {
        ..32 => Ok(wrapper_depth + 1),
        _ => Err(FormError::new("its type holds itself without end")),
    }
}

/// The text or the pairs that a [`Value`] consists of.
pub(super) enum ValueInput<'a, 'de> {
    /// A single piece of text: the value `1,2` of `a=1,2`, one comma-separated piece of such a
    /// value, or a key.
    Text(Text<'a, 'de>),
    /// Several pairs, as in `a=1&a=2`, or a pair with nested keys still to read, as in `a[b]=1`.
    /// The pairs are in the order in which they were sent.
    Pairs(&'a DecodedForm<'de>, &'a mut [Pair]),
}

/// Says whether an `Option` becomes `None` for a blank text. `blank.rs` chooses the rule.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum BlankOptionRule {
    /// An `Option` is `None` if the text is empty. This is the default, for when the type inside
    /// the `Option` cannot be inspected, as with a `DeserializeSeed`.
    EmptyIsNone,
    /// Every `Option` is `Some`, and the innermost type gets the blank text. A list keeps a blank
    /// item.
    AlwaysSome,
    /// The `Option` at this depth is `None`, where the outermost has depth 1.
    NoneAtDepth(u8),
}

/// The part of a form that one field or list item is deserialized from, together with the state
/// that the deserializer needs for it.
pub(super) struct Value<'a, 'de> {
    pub(super) input: ValueInput<'a, 'de>,
    pub(super) blank_rule: BlankOptionRule,
    /// How many `Option`s and newtypes the deserializer has unwrapped for this value. The count is
    /// limited, so that a recursive type cannot overflow the stack.
    pub(super) wrapper_depth: u8,
    /// How many nested lists or tuples are being read from this one text. When `1,2` is read as a
    /// `Vec<(u8, u8)>`, the depth reaches 2: one for the `Vec`, and one for the tuple.
    pub(super) list_depth: u8,
    /// Lets a list item such as `1,2` be split at its comma when the item's type is not known in
    /// advance. This is `Some` only if a `DeserializeSeed` reads the item. If the type turns out to
    /// be a number, `bool` or enum, the deserializer reads only the `1` and sets this cell to
    /// `true`. The list then continues with `2` as its next item.
    pub(super) was_cut_at_comma: Option<&'a Cell<bool>>,
    /// The form's [counter](DecodedForm::nested_value_count) of nested values, which limits how
    /// many are deserialized. It is `None` if this `Value` holds a key of the form instead of a
    /// value.
    pub(super) nested_value_count: Option<&'a Cell<usize>>,
}

impl<'a, 'de> Value<'a, 'de> {
    #[inline]
    pub(super) fn text(text: Text<'a, 'de>) -> Self {
        Self {
            input: ValueInput::Text(text),
            blank_rule: BlankOptionRule::EmptyIsNone,
            wrapper_depth: 0,
            list_depth: 0,
            was_cut_at_comma: None,
            nested_value_count: None,
        }
    }

    /// Creates the value of one field or list item from all the pairs that belong to it.
    #[inline(always)]
    pub(super) fn from_pairs(form: &'a DecodedForm<'de>, pairs: &'a mut [Pair]) -> Self {
        let input = match *pairs {
            [only] if only.is_key_consumed() => ValueInput::Text(form.value(only)),
            _ => ValueInput::Pairs(form, pairs),
        };
        Self {
            input,
            nested_value_count: Some(&form.nested_value_count),
            ..Self::text(Text::NoValue)
        }
    }

    /// Returns this value with `wrapper_depth` increased by one, for deserializing the type inside
    /// an `Option` or a newtype. Fails if the wrappers are nested too deeply.
    #[inline]
    pub(super) fn inside_wrapper(self) -> Result<Self> {
        Ok(Self { wrapper_depth: enter_wrapper(self.wrapper_depth)?, ..self })
    }

    /// Returns the text if this value is a single text. Returns `None` if it consists of several
    /// pairs or has nested keys.
    #[inline]
    pub(super) fn as_text(&self) -> Option<Text<'a, 'de>> {
        if let ValueInput::Text(text) = self.input { Some(text) } else { None }
    }

    /// Returns the value as a single text. Fails if the client sent several values for the field,
    /// or if the text is not valid in the form's charset.
    #[inline(always)]
    pub(super) fn into_text(self) -> Result<Text<'a, 'de>> {
        match self.input {
            ValueInput::Text(text) => text.require_valid(),
            ValueInput::Pairs(form, pairs) => only_value(form, pairs),
        }
    }

    /// Returns the text to parse as a number, `bool` or enum.
    ///
    /// If [`was_cut_at_comma`](Self::was_cut_at_comma) is `Some`, the value is a list item that is
    /// allowed to end at a comma. For `1,2`, this then returns only `1`, and leaves `2` for the
    /// next item. The exception is a float whose comma could be a decimal comma. Its text is
    /// returned whole, so that `1,5` fails to parse instead of becoming two items.
    #[inline(always)]
    pub(super) fn into_scalar_text(self, is_float: bool) -> Result<Text<'a, 'de>> {
        let Some(was_cut_at_comma) = self.was_cut_at_comma else { return self.into_text() };
        let text = self.into_text()?;
        was_cut_at_comma.set(!(is_float && may_be_number_with_comma(text.as_str())));
        let first_piece = text.substring(|text| text.split(',').next().unwrap_or(text));
        Ok(if was_cut_at_comma.get() { first_piece } else { text })
    }
}

/// Returns the values in `pairs` for a field that expects plain values, and not a struct or map.
/// For a field `q`, these are the values of the keys `q`, `q[]` and `q[0]`. A pair with a named
/// nested key, such as `q[x]=1`, is skipped if the key `q` was also sent. Otherwise that pair is an
/// error.
pub(super) fn non_nested_values<'a, 'de>(
    form: &'a DecodedForm<'de>,
    pairs: &[Pair],
) -> Result<impl Iterator<Item = Text<'a, 'de>>> {
    let is_own = |pair: &&Pair| {
        let step = nested_keys(form.unread_key(**pair)).next();
        step.is_none_or(|(name, rest)| is_number(name) && rest.is_empty())
    };
    if !pairs.iter().any(|pair| pair.is_key_consumed()) && !pairs.iter().all(|pair| is_own(&pair)) {
        return Err(FormError::new("it takes one value, with no keys in brackets"));
    }
    Ok(pairs.iter().filter(is_own).map(|pair| form.value(*pair)))
}

/// Returns the single value that was sent for a field, as [`non_nested_values`] finds it. Fails if
/// several values were sent.
#[cold]
fn only_value<'a, 'de>(form: &'a DecodedForm<'de>, pairs: &[Pair]) -> Result<Text<'a, 'de>> {
    let mut texts = non_nested_values(form, pairs)?;
    let only = texts.next().filter(|_| texts.next().is_none());
    only.ok_or_else(|| FormError::new("it is given more than once"))?.require_valid()
}

/// Returns `true` if `text` might be one number that contains a comma: either a decimal comma, as
/// in `1,5`, or a thousands separator, as in `1,234.5`.
pub(super) fn may_be_number_with_comma(text: &str) -> bool {
    text.split_once(',').is_some_and(|(a, b)| !a.contains('.') && !b.contains(','))
}
