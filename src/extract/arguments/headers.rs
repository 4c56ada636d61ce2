//! The arguments `Headers` and `Cookies`. `form/from_headers.rs` deserializes them.

use serde::de::DeserializeOwned;

use super::built_in::deref_to_field;
use super::from_request::{FromRequest, OptionalFromRequest};
use super::needs::DeclaredNeeds;
use crate::extract::form::from_headers::{self, unreadable_headers_cause};
use crate::message::{Rejection, Request};
use crate::table::Requirement;

/// An argument for some of the request's headers, as the fields of a struct.
///
/// Each field is read from the header with the same name, ignoring letter case and with `-` in place of `_`. So the
/// field `x_api_key` is read from `X-Api-Key`. The value is parsed in the same way as a value in a
/// [`Query`](super::Query). A field that is a list gets the values from all lines of its header, split at each comma
/// that is outside double quotes. Headers that match no field are ignored.
///
/// A missing or invalid header is a 400, which names the header and never repeats its value. `Router::new` fails unless
/// `T` is a struct with named fields and no `#[serde(flatten)]`.
///
/// ```
/// use tower_trie::Route;
/// use tower_trie::typed::Headers;
///
/// #[derive(serde::Deserialize)]
/// struct Client {
///     user_agent: String,
///     x_retry_count: Option<u8>,
/// }
///
/// let route = Route::get("/", async |Headers(client): Headers<Client>| format!("Hello, {}", client.user_agent));
/// ```
#[derive(Clone, Copy, Debug)]
#[doc(alias = "TypedHeader", alias = "ShouldBindHeader")]
pub struct Headers<T>(pub T);

/// An argument for some of the request's cookies, as the fields of a struct.
///
/// Each field is read from the first cookie that has exactly the field's name, in any `Cookie` header. The value is
/// percent-decoded, and then parsed in the same way as a header's value in [`Headers`]. Cookies that match no field are
/// ignored, even if they are malformed.
///
/// A missing or invalid cookie is a 400, which names the cookie and never repeats its value. `Router::new` fails unless
/// `T` is a struct with named fields and no `#[serde(flatten)]`.
///
/// ```
/// use tower_trie::Route;
/// use tower_trie::typed::Cookies;
///
/// #[derive(serde::Deserialize)]
/// struct Preferences {
///     theme: Option<String>,
/// }
///
/// let route = Route::get("/theme", async |Cookies(chosen): Cookies<Preferences>| chosen.theme.unwrap_or_default());
/// ```
#[cfg(feature = "cookies")]
#[derive(Clone, Copy, Debug)]
#[doc(alias = "CookieJar")]
pub struct Cookies<T>(pub T);

/// Makes `$type` and `Option<$type>` usable as handler arguments. `$read` is the function that deserializes the value
/// from the request's headers.
macro_rules! header_argument {
    ($type:ident, $read:path) => {
        deref_to_field!($type);

        impl<T: DeserializeOwned + Send + 'static> FromRequest for $type<T> {
            type Needs = ();
            type Rejection = Rejection;

            async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
                $read(req.headers()).map(Self)
            }

            fn declare(needs: &mut DeclaredNeeds) {
                needs.mark_reads_input();
                needs.add(Requirement::Readable(unreadable_headers_cause::<T>));
            }
        }

        impl<T: DeserializeOwned + Send + 'static> OptionalFromRequest for $type<T> {
            type Needs = ();
            type Rejection = Rejection;

            async fn from_request((): (), req: &mut Request) -> Result<Option<Self>, Rejection> {
                $read(req.headers()).map(|value: Option<T>| value.map(Self))
            }

            fn declare(needs: &mut DeclaredNeeds) {
                <Self as FromRequest>::declare(needs);
            }
        }
    };
}

header_argument!(Headers, from_headers::read_headers);
#[cfg(feature = "cookies")]
header_argument!(Cookies, from_headers::read_cookies);
