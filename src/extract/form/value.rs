//! What was given for one field or item, read as whatever its type asks for.

use std::cell::Cell;

use super::error::{Error, Result};
use super::keys::{is_number, steps};
use super::pairs::{Form, Pair, Text};

/// An option or a newtype takes no step of a key, so one that holds itself would never end.
#[inline]
pub(super) fn one_more_wrapper(wrappers: u8) -> Result<u8> {
    match wrappers {
        ..32 => Ok(wrappers + 1),
        _ => Err(Error::new("its type holds itself without end")),
    }
}

pub(super) enum Given<'a, 'de> {
    /// One pair whose key has been read, a piece of its value, or a key.
    Text(Text<'a, 'de>),
    /// Any other pairs, in the order of arrival. Never empty.
    Pairs(&'a Form<'de>, &'a mut [Pair]),
}

/// What options make of a blank text.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Blank {
    /// The type has not been asked, as a seed cannot be. An empty text is `None`.
    Unasked,
    /// It reaches the innermost type, and no list drops it.
    Kept,
    /// The option with this number, from 1, is `None`.
    NoneAt(u8),
}

pub(super) struct Value<'a, 'de> {
    pub(super) given: Given<'a, 'de>,
    pub(super) blank: Blank,
    pub(super) wrappers: u8,
    /// How many lists this one text has stood for.
    pub(super) lists: u8,
    /// For a seed in a list: it may take the text up to a comma, and says so here.
    pub(super) cut: Option<&'a Cell<bool>>,
    /// The form's count of [parts](Form::parts). A key has none.
    pub(super) parts: Option<&'a Cell<usize>>,
}

impl<'a, 'de> Value<'a, 'de> {
    #[inline]
    pub(super) fn text(text: Text<'a, 'de>) -> Self {
        let (given, blank) = (Given::Text(text), Blank::Unasked);
        Self { given, blank, wrappers: 0, lists: 0, cut: None, parts: None }
    }

    #[inline(always)]
    pub(super) fn of(form: &'a Form<'de>, pairs: &'a mut [Pair]) -> Self {
        let given = match *pairs {
            [only] if only.is_direct() => Given::Text(form.value(only)),
            _ => Given::Pairs(form, pairs),
        };
        Self { given, parts: Some(&form.parts), ..Self::text(Text::Bare) }
    }

    /// Returns the text, unless the value consists of pairs.
    #[inline]
    pub(super) fn as_text(&self) -> Option<Text<'a, 'de>> {
        if let Given::Text(text) = self.given { Some(text) } else { None }
    }

    #[inline]
    pub(super) fn into_text(self) -> Result<Text<'a, 'de>> {
        match self.given {
            Given::Text(text) => text.valid(),
            Given::Pairs(form, pairs) => {
                let mut texts = texts(form, pairs)?;
                let only = texts.next().filter(|_| texts.next().is_none());
                only.ok_or_else(|| Error::new("it is given more than once"))?.valid()
            }
        }
    }

    /// The text for a type whose values hold no commas.
    #[inline(always)]
    pub(super) fn word(self, is_float: bool) -> Result<Text<'a, 'de>> {
        let Some(cut) = self.cut else { return self.into_text() };
        let text = self.into_text()?;
        cut.set(!(is_float && may_be_one_number(text.get())));
        Ok(if cut.get() { text.part(|it| it.split(',').next().unwrap_or(it)) } else { text })
    }
}

/// The values under the field's own key, or that with `[]` or an index. Beside the field's own key,
/// `q[x]` is the key of something else.
pub(super) fn texts<'a, 'de>(
    form: &'a Form<'de>,
    pairs: &[Pair],
) -> Result<impl Iterator<Item = Text<'a, 'de>>> {
    let is_own = |pair: &&Pair| {
        steps(form.rest(**pair))
            .next()
            .is_none_or(|(name, rest)| is_number(name) && rest.is_empty())
    };
    if !pairs.iter().any(|it| it.is_direct()) && !pairs.iter().all(|it| is_own(&it)) {
        return Err(Error::new("it takes one value, with no keys in brackets"));
    }
    Ok(pairs.iter().filter(is_own).map(|it| form.value(*it)))
}

/// `1,5` and `1,234.5` may well be one number.
pub(super) fn may_be_one_number(text: &str) -> bool {
    text.split_once(',').is_some_and(|(a, b)| !a.contains('.') && !b.contains(','))
}
