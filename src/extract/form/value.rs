//! The input for one field or list item. `value_deserializer.rs` deserializes it.

use std::cell::Cell;

use super::error::{FormError, Result};
use super::keys::{is_number, steps};
use super::pairs::{DecodedForm, Pair, Text};

/// Counts one more `Option` or newtype around a value. Neither consumes a step of a key, so a type
/// such as `struct Chain(Option<Box<Chain>>)` would recurse forever without this limit.
#[inline]
pub(super) fn enter_wrapper(wrapper_depth: u8) -> Result<u8> {
    match wrapper_depth {
        ..32 => Ok(wrapper_depth + 1),
        _ => Err(FormError::new("its type holds itself without end")),
    }
}

/// The text or the pairs that a [`Value`] consists of.
pub(super) enum ValueInput<'a, 'de> {
    /// The value of a single pair whose key is consumed, a comma-separated piece of such a value,
    /// or a key.
    Text(Text<'a, 'de>),
    /// Several pairs, or one whose key has steps left. They are in the order of arrival.
    Pairs(&'a DecodedForm<'de>, &'a mut [Pair]),
}

/// Says whether an `Option` becomes `None` for a blank text. `blank.rs` chooses the rule.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum BlankRule {
    /// An empty text is `None`. This is the rule for a `DeserializeSeed`, whose type cannot be
    /// looked up.
    EmptyIsNone,
    /// Every `Option` is `Some`, and the innermost type gets the blank text. A list keeps a blank
    /// item.
    PassOn,
    /// The `Option` at this depth is `None`, where the outermost has depth 1.
    NoneAtDepth(u8),
}

/// The input for one field or list item, and the state that deserializing it needs.
pub(super) struct Value<'a, 'de> {
    pub(super) input: ValueInput<'a, 'de>,
    pub(super) blank: BlankRule,
    /// How many options and newtypes have been entered for this value.
    pub(super) wrapper_depth: u8,
    /// How many nested lists have been made of this one text.
    pub(super) list_depth: u8,
    /// Set for a list item that has commas and is read by a `DeserializeSeed`. A number, `bool` or
    /// enum takes only the text before the first comma, and sets this cell to tell the list so.
    pub(super) cut_at_comma: Option<&'a Cell<bool>>,
    /// The form's [counter](DecodedForm::nested_count) of nested values. It is `None` for a key.
    pub(super) nested_count: Option<&'a Cell<usize>>,
}

impl<'a, 'de> Value<'a, 'de> {
    #[inline]
    pub(super) fn text(text: Text<'a, 'de>) -> Self {
        Self {
            input: ValueInput::Text(text),
            blank: BlankRule::EmptyIsNone,
            wrapper_depth: 0,
            list_depth: 0,
            cut_at_comma: None,
            nested_count: None,
        }
    }

    /// The value that these pairs make, which all belong to one field or item.
    #[inline(always)]
    pub(super) fn of(form: &'a DecodedForm<'de>, pairs: &'a mut [Pair]) -> Self {
        let input = match *pairs {
            [only] if only.is_key_consumed() => ValueInput::Text(form.value(only)),
            _ => ValueInput::Pairs(form, pairs),
        };
        Self { input, nested_count: Some(&form.nested_count), ..Self::text(Text::NoValue) }
    }

    /// The same value, for the type inside an `Option` or a newtype.
    #[inline]
    pub(super) fn inside_wrapper(self) -> Result<Self> {
        Ok(Self { wrapper_depth: enter_wrapper(self.wrapper_depth)?, ..self })
    }

    /// Returns the text, unless the value consists of pairs.
    #[inline]
    pub(super) fn as_text(&self) -> Option<Text<'a, 'de>> {
        if let ValueInput::Text(text) = self.input { Some(text) } else { None }
    }

    /// Returns the one text that was given. Fails if there are several, or if it is invalid.
    #[inline]
    pub(super) fn into_text(self) -> Result<Text<'a, 'de>> {
        match self.input {
            ValueInput::Text(text) => text.require_valid(),
            ValueInput::Pairs(form, pairs) => {
                let mut texts = single_values(form, pairs)?;
                let only = texts.next().filter(|_| texts.next().is_none());
                only.ok_or_else(|| FormError::new("it is given more than once"))?.require_valid()
            }
        }
    }

    /// Returns the text for a number, `bool` or enum. See [`cut_at_comma`](Self::cut_at_comma) for
    /// a text with commas.
    #[inline(always)]
    pub(super) fn into_scalar_text(self, is_float: bool) -> Result<Text<'a, 'de>> {
        let Some(cut_at_comma) = self.cut_at_comma else { return self.into_text() };
        let text = self.into_text()?;
        cut_at_comma.set(!(is_float && may_be_one_number(text.as_str())));
        let first_piece = text.substring(|text| text.split(',').next().unwrap_or(text));
        Ok(if cut_at_comma.get() { first_piece } else { text })
    }
}

/// Returns the texts for a field that takes single values: for a field `q`, those of `q`, `q[]` and
/// `q[0]`. If `q` itself is sent, a key such as `q[x]` is taken to be meant for something else, and
/// is skipped.
pub(super) fn single_values<'a, 'de>(
    form: &'a DecodedForm<'de>,
    pairs: &[Pair],
) -> Result<impl Iterator<Item = Text<'a, 'de>>> {
    let is_own = |pair: &&Pair| {
        let step = steps(form.unread_key(**pair)).next();
        step.is_none_or(|(name, rest)| is_number(name) && rest.is_empty())
    };
    if !pairs.iter().any(|pair| pair.is_key_consumed()) && !pairs.iter().all(|pair| is_own(&pair)) {
        return Err(FormError::new("it takes one value, with no keys in brackets"));
    }
    Ok(pairs.iter().filter(is_own).map(|pair| form.value(*pair)))
}

/// Whether the comma in `text` may be a decimal comma, as in `1,5`, or separate thousands, as in
/// `1,234.5`.
pub(super) fn may_be_one_number(text: &str) -> bool {
    text.split_once(',').is_some_and(|(a, b)| !a.contains('.') && !b.contains(','))
}
