//! Adds responses to a draft, each under the key of its status.

use http::StatusCode;

use super::draft::{Draft, Part};
use super::merge::Merge;
use super::operation::{DEFAULT, Response};

/// The status that a wrapper gives the response inside it.
#[derive(Clone, Copy)]
pub(super) enum Status {
    /// Set by the type, as by `Created<T>`. A rejection inside it keeps its own status.
    OfType(StatusCode),
    /// Stated by `Doc::response_with`, which holds for a rejection too.
    Stated(StatusCode),
    /// Chosen by the handler, as in `(StatusCode, T)`.
    Unknown,
}

/// The key for a status in `responses`. OpenAPI has none for a status above 599.
pub(super) fn status_key(status: StatusCode) -> String {
    if status.as_u16() < 600 { status.as_str() } else { DEFAULT }.into()
}

impl Draft<'_> {
    /// Adds a response of the handler's own under `key`, unless a wrapper gives it another status.
    pub(super) fn add_response(&mut self, key: &str, new: Response) {
        let key = match self.status {
            None => key.into(),
            Some(Status::OfType(status) | Status::Stated(status)) => status_key(status),
            Some(Status::Unknown) => DEFAULT.into(),
        };
        if !new.content.is_empty() && self.claim(Part::ResponseContent(key.clone())) {
            let errors = self.error_responses.get(&key).cloned().unwrap_or_default();
            self.operation.responses.entry(key.clone()).or_default().content = errors.content;
        }
        self.merge_response(key, new);
    }

    pub(super) fn add_error_response(&mut self, key: String, new: Response) {
        self.error_responses.entry(key.clone()).or_default().merge_in(new.clone());
        self.merge_response(key, new);
    }

    fn merge_response(&mut self, key: String, new: Response) {
        let replaces_description =
            !new.description.is_empty() && self.claim(Part::ResponseDescription(key.clone()));
        let response = self.operation.responses.entry(key.clone()).or_default();
        if replaces_description {
            response.description.clear();
        }
        if !response.merge_in(new) {
            self.warn(format!(
                "its two responses for {key} conflict, so a part of one is left out"
            ));
        }
    }

    /// Copies the bodies of the signature's `default` response to each listed status that the handler may choose.
    ///
    /// A client reads `default` only for a status that is not listed, so it would not expect those bodies there.
    pub(super) fn spread_default(&mut self) {
        let Some(signature) = &self.signature else { return };
        let responses = &mut self.operation.responses;
        let default = responses.get(DEFAULT).filter(|_| signature.responses.contains_key(DEFAULT));
        let Some(all_bodies) = default.map(|default| default.content.clone()) else { return };
        let errors = self.error_responses.get(DEFAULT).cloned().unwrap_or_default();
        let mut own_bodies = all_bodies.clone();
        own_bodies.retain(|media_type, _| !errors.content.contains_key(media_type));
        for (key, response) in responses {
            if self.replaced.contains(&Part::ResponseContent(key.clone())) {
                continue;
            }
            if key.starts_with(['4', '5']) {
                response.content.merge_in(all_bodies.clone());
            } else if key.starts_with('2') && key != "204" && !signature.responses.contains_key(key)
            {
                response.content.merge_in(own_bodies.clone());
            }
        }
    }
}
