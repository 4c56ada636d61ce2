//! `Security`, which describes how a client authenticates.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::json::child_values_mut;

/// How a client authenticates, for [`Doc::security`](super::Doc::security).
///
/// A `Security` only describes the scheme. An argument or a layer of your own checks the credentials.
///
/// ```
/// use tower_trie::openapi::{Doc, Security};
///
/// let token = Doc::new().security("token", Security::bearer());
///
/// let oauth = Security::oauth2_authorization_code(
///     "https://login.example.com/authorize",
///     "https://login.example.com/token",
/// );
/// let writer = Doc::new().security("login", oauth.scopes(["notes:write"]));
/// ```
#[derive(Clone, Debug)]
#[must_use = "a `Security` does nothing until it is given to a `Doc`"]
pub struct Security {
    /// The Security Scheme Object, without its scopes.
    pub(super) scheme: Value,
    pub(super) scopes: BTreeSet<String>,
}

impl Security {
    fn new(scheme: Value) -> Self {
        Self { scheme, scopes: BTreeSet::new() }
    }

    /// A token in the header `Authorization: Bearer <token>`.
    pub fn bearer() -> Self {
        Self::new(json!({ "type": "http", "scheme": "bearer" }))
    }

    /// A user name and a password in the header `Authorization: Basic <credentials>`.
    pub fn basic() -> Self {
        Self::new(json!({ "type": "http", "scheme": "basic" }))
    }

    /// An API key in the header of this name.
    pub fn header_key(name: impl Into<String>) -> Self {
        Self::new(json!({ "type": "apiKey", "in": "header", "name": name.into() }))
    }

    /// An API key or a session id in the cookie of this name.
    pub fn cookie_key(name: impl Into<String>) -> Self {
        Self::new(json!({ "type": "apiKey", "in": "cookie", "name": name.into() }))
    }

    /// An API key in the query parameter of this name.
    pub fn query_key(name: impl Into<String>) -> Self {
        Self::new(json!({ "type": "apiKey", "in": "query", "name": name.into() }))
    }

    /// An OAuth 2 token from the authorization code flow, in which a user logs in with a browser.
    pub fn oauth2_authorization_code(
        authorization_url: impl Into<String>,
        token_url: impl Into<String>,
    ) -> Self {
        let flow =
            json!({ "authorizationUrl": authorization_url.into(), "tokenUrl": token_url.into() });
        Self::new(json!({ "type": "oauth2", "flows": { "authorizationCode": flow } }))
    }

    /// An OAuth 2 token from the client credentials flow, in which a program logs in as itself.
    pub fn oauth2_client_credentials(token_url: impl Into<String>) -> Self {
        let flow = json!({ "tokenUrl": token_url.into() });
        Self::new(json!({ "type": "oauth2", "flows": { "clientCredentials": flow } }))
    }

    /// A token from the OpenID Connect provider whose discovery document is at this URL.
    pub fn open_id_connect(discovery_url: impl Into<String>) -> Self {
        Self::new(json!({ "type": "openIdConnect", "openIdConnectUrl": discovery_url.into() }))
    }

    /// Adds scopes that the operation requires.
    ///
    /// Different routes can require different scopes of the same scheme. For an OAuth 2 scheme, the document's
    /// definition of the scheme lists the scopes of all those routes.
    pub fn scopes(mut self, scopes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.scopes.extend(scopes.into_iter().map(Into::into));
        self
    }

    /// Sets the scheme's description, in Markdown. For example, the text can tell users where to get a key.
    pub fn description(mut self, text: impl Into<String>) -> Self {
        self.scheme["description"] = text.into().into();
        self
    }

    /// Whether a client sends this scheme's credentials in the `Authorization` header.
    pub(super) fn uses_authorization(&self) -> bool {
        let key_name = self.scheme["name"].as_str();
        key_name.is_none_or(|name| {
            self.scheme["in"] == "header" && name.eq_ignore_ascii_case("authorization")
        })
    }

    /// Returns the entry for the document's `securitySchemes`.
    pub(super) fn into_json(mut self) -> Value {
        for flow in self.scheme.get_mut("flows").into_iter().flat_map(child_values_mut) {
            flow["scopes"] = self.scopes.iter().map(|scope| (scope.as_str(), "")).collect();
        }
        self.scheme
    }
}
