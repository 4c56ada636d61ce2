//! One reading of the pairs, and a closer one if that fails or may have lost a key.

use std::cell::Cell;

use serde::Deserialize;

use super::error::Error;
use super::flatten;
use super::pairs::{self, Pairs};
use super::root::{Keys, Root};

#[inline]
pub(super) fn parse<'de, T: Deserialize<'de>>(input: &'de str) -> Result<T, Error> {
    let mut pairs = Pairs::new();
    pairs::split(input, &mut pairs)?;
    let is_map = Cell::new(false);
    let root = Root { pairs: &pairs, lessons: &[], keys: Keys::Whole, is_map: &is_map };
    match T::deserialize(root) {
        Ok(value) if !(is_map.get() && pairs.iter().any(|it| it.key.contains('['))) => Ok(value),
        first => read_again(root, first),
    }
}

#[cold]
fn read_again<'de, T: Deserialize<'de>>(
    root: Root<'_, 'de>,
    first: Result<T, Error>,
) -> Result<T, Error> {
    let has_brackets = root.is_map.get() && root.pairs.iter().any(|it| it.key.contains('['));
    match first {
        _ if has_brackets && flatten::is_struct::<T>() => flatten::read(root),
        // A map keeps the brackets in its keys, unless its values need them taken apart.
        Err(error) if has_brackets => root
            .learn(error)
            .or_else(|error| Root { keys: Keys::Apart, ..root }.read().map_err(|_| error)),
        first => first.or_else(|error| root.learn(error)),
    }
}
