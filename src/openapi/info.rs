//! The `info` object of a document.

use serde_json::{Value, json};

/// The title and version of an API, which appear at the top of its OpenAPI document.
///
/// For a licence or a contact, edit `document["info"]` in [`document_with`](super::document_with).
///
/// ```
/// use tower_trie::openapi::Info;
///
/// let info = Info::new("Notes", "1.0").description("Keeps short notes.");
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Info(pub(super) Value);

impl Info {
    /// Creates an `Info` from the API's title and version. `version` is the version of your API, and not the version of
    /// the OpenAPI specification.
    pub fn new(title: impl Into<String>, version: impl Into<String>) -> Self {
        Self(json!({ "title": title.into(), "version": version.into() }))
    }

    /// Sets the API's description, in Markdown.
    pub fn description(mut self, text: impl Into<String>) -> Self {
        self.0["description"] = text.into().into();
        self
    }
}
