//! The literal text in a pattern.

use smallvec::SmallVec;

use crate::matcher::path::{to_byte_for_matching, to_decoded_byte};

/// Literal text of a pattern, percent-decoded, in the form that is compared with a request's path. In that form, a `/`
/// or `%` inside a segment is replaced by a reserved byte; see [`crate::matcher::path`].
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Literal(SmallVec<[u8; 24]>);

impl Literal {
    pub(super) const EMPTY: Self = Self(SmallVec::new_const());

    pub(super) fn new(text: &str) -> Self {
        let mut comparable = SmallVec::from_slice(text.as_bytes());
        comparable.iter_mut().for_each(|byte| *byte = to_byte_for_matching(*byte));
        Self(comparable)
    }

    pub(crate) fn bytes_for_matching(&self) -> &[u8] {
        &self.0
    }

    pub(crate) fn text(&self) -> String {
        let bytes: Vec<u8> = self.0.iter().copied().map(to_decoded_byte).collect();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    pub(super) fn to_lowercase(&self) -> Self {
        Self(self.0.to_ascii_lowercase().into())
    }
}
