//! Defines [`RequestExt`], the methods by which a handler or a layer reads a request.

use std::borrow::BorrowMut;
use std::net::{IpAddr, SocketAddr};
use std::panic::Location;
use std::str::FromStr;
use std::sync::Arc;

use bytes::Bytes;
#[cfg(feature = "multipart")]
use futures_util::future::Either;
use http::Uri;

#[cfg(feature = "multipart")]
use super::multipart;
use super::{Params, read};
#[cfg(feature = "serde")]
use super::{form, media};
use crate::message::axum_interop;
use crate::message::{BodyLimit, Chunks, TrustedOrigin, known_scheme};
use crate::message::{Matched, PeerAddr, Rejection, Request, authority};
use crate::table::{RouteInfo, UrlError, UrlPairs, UrlParams};

/// Adds methods to [`http::Request`] that read its parameters, route, data, query and body.
///
/// The methods that read the body need a request with this crate's [`Body`](crate::Body). The
/// others work on any request.
///
/// ```
/// use tower_trie::{Group, Rejection, Request, RequestExt};
///
/// async fn show(req: Request) -> Result<String, Rejection> {
///     let id: u64 = req.param("id")?;
///     Ok(format!("User {id}"))
/// }
///
/// let users = Group::new().get("/users/{id}", show);
/// ```
pub trait RequestExt: sealed::Sealed {
    /// Parses the path or host parameter `name`.
    ///
    /// # Errors
    ///
    /// The error is a 400 that names the parameter if the value does not parse, if it is a float
    /// that is not finite, or if the parameter is optional and absent. If the route does not
    /// declare `name`, the error is a 500 and the cause is logged.
    fn param<T: FromStr>(&self, name: &str) -> Result<T, Rejection> {
        self.params().parse_one(name)
    }

    /// Returns all the path and host parameters. If the request matched no route but its path is
    /// under a group's prefix, returns the parameters in that prefix.
    fn params(&self) -> Params<'_> {
        Params(Matched::of(self.request().extensions()))
    }

    /// Returns the route that matched, or `None` if no route matched or the request has not been
    /// routed yet.
    fn route(&self) -> Option<&RouteInfo> {
        Matched::of(self.request().extensions())?.route()
    }

    /// Returns the innermost `data` of type `T` that was given to the route, to its groups, or to
    /// the groups that this router is mounted in.
    ///
    /// ```
    /// use tower_trie::{Group, Rejection, Request, RequestExt};
    ///
    /// struct Motto(&'static str);
    ///
    /// async fn motto(req: Request) -> Result<&'static str, Rejection> {
    ///     Ok(req.data::<Motto>()?.0)
    /// }
    ///
    /// let app = Group::new().data(Motto("Onward")).get("/motto", motto);
    /// ```
    ///
    /// # Errors
    ///
    /// If there is no such value, the rejection is a 500. It is logged only when it becomes a
    /// response, so use `.ok()` for data that is optional.
    #[track_caller]
    #[inline]
    fn data<T: 'static>(&self) -> Result<&T, Rejection> {
        let matched = Matched::of(self.request().extensions());
        match matched.and_then(Matched::data) {
            Some(value) => Ok(value),
            None => Err(Rejection::missing_data::<T>(matched, Location::caller())),
        }
    }

    /// Returns the same value as [`data`](Self::data), in an `Arc` that does not borrow the
    /// request.
    ///
    /// ```
    /// use tower_trie::{Rejection, Request, RequestExt};
    ///
    /// struct Greeting(&'static str);
    ///
    /// async fn greet(mut req: Request) -> Result<String, Rejection> {
    ///     let greeting = req.shared::<Greeting>()?;
    ///     let name = req.bytes().await?;
    ///     Ok(format!("{}, {name:?}", greeting.0))
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// Fails as [`data`](Self::data) does.
    #[track_caller]
    #[inline]
    fn shared<T: Send + Sync + 'static>(&self) -> Result<Arc<T>, Rejection> {
        let matched = Matched::of(self.request().extensions());
        match matched.and_then(|matched| {
            matched.endpoints_for_data_lookup().find_map(|source| source.details.data.get_arc())
        }) {
            Some(value) => Ok(value),
            None => Err(Rejection::missing_data::<T>(matched, Location::caller())),
        }
    }

    /// The URI as it arrived, before any mount stripped a prefix or a layer rewrote it.
    fn original_uri(&self) -> &Uri {
        let request = self.request();
        let ours =
            || Matched::of(request.extensions()).map_or(request.uri(), Matched::outermost_uri);
        axum_interop::original_uri(request.extensions()).unwrap_or_else(ours)
    }

    /// Returns the address of the other end of the connection, which might be a proxy. Headers such
    /// as `X-Forwarded-For` are ignored.
    fn peer_addr(&self) -> Option<SocketAddr> {
        let extensions = self.request().extensions();
        extensions.get::<PeerAddr>().map(|peer| peer.0).or_else(|| axum_interop::peer(extensions))
    }

    /// Returns the client's IP address. By default, this is the address of the other end of the
    /// connection. If that is a proxy which a [`TrustProxies`](crate::middleware::TrustProxies)
    /// layer trusts, the client address that the proxy forwarded is returned instead. An
    /// IPv4-mapped IPv6 address is converted to plain IPv4.
    #[doc(alias = "ClientIP", alias = "real_ip")]
    fn client_ip(&self) -> Option<IpAddr> {
        let forwarded = TrustedOrigin::of(self.request().extensions())
            .and_then(|origin| origin.addresses.last());
        forwarded.copied().or_else(|| Some(self.peer_addr()?.ip().to_canonical()))
    }

    /// Returns `"https"` if the client connected over TLS, and otherwise `"http"`.
    ///
    /// If [`TrustProxies`](crate::middleware::TrustProxies) trusts a proxy that reports the scheme,
    /// that scheme is returned. Otherwise the result depends on whether the connection uses TLS. A
    /// scheme in the request's URI is ignored, since the client can write anything there. In a
    /// test, or with a server other than `serve`, set the scheme by adding an [`http::uri::Scheme`]
    /// to the request's extensions.
    #[doc(alias = "is_secure", alias = "is_tls")]
    fn scheme(&self) -> &'static str {
        known_scheme(self.request().extensions()).unwrap_or("http")
    }

    /// Returns a handle that completes when the server begins to shut down. The server waits for
    /// the handle to be dropped.
    fn shutdown(&self) -> crate::message::Shutdown {
        crate::message::Shutdown::of(self.request().extensions())
    }

    /// Builds the path of the route called `name`, as [`Router::url`](crate::Router::url) does,
    /// with the prefix of any mount that the request came through. If a mounted router has no such
    /// route, the routers around it are searched.
    ///
    /// If `params` leaves out a parameter of a prefix that the current route and the named route
    /// share, the value is taken from this request. For example, a link from one route under
    /// `/{tenant}` to another keeps the same tenant.
    ///
    /// ```
    /// use tower_trie::{Request, RequestExt, UrlError};
    ///
    /// fn profile_link(req: &Request, id: u64) -> Result<String, UrlError> {
    ///     req.url("users.show", [("id", id)])
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// Fails as [`Router::url`](crate::Router::url) does, and if the request has not passed through
    /// a router.
    fn url<Form>(&self, name: &str, params: impl UrlParams<Form>) -> Result<String, UrlError> {
        require_match(self.request())?.url(
            name,
            UrlPairs::new(params),
            "",
            self.original_uri(),
            None,
        )
    }

    /// Builds a URL as [`url`](Self::url) does, with `scheme` and the route's host.
    ///
    /// If the URL's host is the same as this request's host, the URL also gets this request's port.
    /// If the current route and the named route have the same host pattern, host parameters that
    /// `params` leaves out are taken from this request. If the named route has no host, the URL
    /// uses the router's [`public_host`](crate::RouterBuilder::public_host).
    ///
    /// # Errors
    ///
    /// Fails as [`url`](Self::url) does, and if there is no host to use.
    fn absolute_url<Form>(
        &self,
        scheme: &str,
        name: &str,
        params: impl UrlParams<Form>,
    ) -> Result<String, UrlError> {
        let origin = (scheme, authority(self.request()));
        let matched = require_match(self.request())?;
        matched.url(name, UrlPairs::new(params), "", self.original_uri(), Some(origin))
    }

    /// Deserializes the query string.
    ///
    /// A list may be sent as `ids=1&ids=2`, `ids[]=1`, `ids[0]=1` or `ids=1,2`, a nested struct as
    /// `at[page]=2`, and a `bool` as `true`, `1`, `on`, `yes` or the bare key.
    ///
    /// If `T` is an `Option`, the result is `None` when the query has no key that the inner type
    /// reads.
    ///
    /// ```
    /// use tower_trie::{Request, RequestExt};
    ///
    /// #[derive(serde::Deserialize)]
    /// struct Search {
    ///     ids: Vec<u32>,
    ///     page: Option<u32>,
    /// }
    ///
    /// let req = Request::get("/?ids=1,2&page=").body(())?;
    /// let search: Search = req.query()?;
    /// assert_eq!((search.ids, search.page), (vec![1, 2], None));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If a value is invalid or missing, the error is a 400 that names the field. A type with a
    /// `#[serde(flatten)]` field is not supported: the error is a 500 and the cause is logged.
    /// Instead of flattening, call this method once for each struct.
    #[cfg(feature = "serde")]
    #[inline]
    fn query<'a, T: serde::Deserialize<'a>>(&'a self) -> Result<T, Rejection> {
        form::from_query(self.request().uri().query().unwrap_or_default())
    }

    /// Reads the whole body into memory.
    ///
    /// The request keeps the data that was read, so a layer can read the body and still pass the
    /// request on. The request keeps the data even if the body is over the limit, or if this future
    /// is dropped before it completes.
    ///
    /// Like `json`, `form` and `multipart`, this needs a request with this crate's
    /// [`Body`](crate::Body). Convert any other first:
    ///
    /// ```
    /// use tower_trie::{Body, Rejection, Request, RequestExt};
    ///
    /// async fn length(req: Request<String>) -> Result<usize, Rejection> {
    ///     let mut req = req.map(Body::new);
    ///     Ok(req.bytes().await?.len())
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// A body over its [`BodyLimit`] is a 413, one that stalls is a 408, and one that is cut short
    /// is a 400.
    fn bytes(&mut self) -> impl Future<Output = Result<Bytes, Rejection>> + Send
    where
        Self: BorrowMut<Request>,
    {
        read::read(self.borrow_mut(), Chunks::join)
    }

    /// Deserializes the body as an HTML form, by the rules of [`query`](Self::query). The text is
    /// in the `charset` of the `Content-Type`, or else UTF-8.
    ///
    /// With the feature `multipart`, this method also reads the text fields of a
    /// `multipart/form-data` body, by the same rules. Uploaded files are skipped.
    ///
    /// ```
    /// use tower_trie::{Rejection, Request, RequestExt};
    ///
    /// #[derive(serde::Deserialize)]
    /// struct Signup {
    ///     email: String,
    /// }
    ///
    /// async fn sign_up(mut req: Request) -> Result<String, Rejection> {
    ///     let Signup { email } = req.form().await?;
    ///     Ok(format!("Welcome, {email}"))
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// Fails as [`query`](Self::query) and [`bytes`](Self::bytes) do. Another media type or an
    /// unknown charset is a 415.
    #[cfg(feature = "serde")]
    fn form<T: serde::de::DeserializeOwned>(
        &mut self,
    ) -> impl Future<Output = Result<T, Rejection>> + Send
    where
        Self: BorrowMut<Request>,
    {
        let headers = self.request().headers();
        let charset = form::require_urlencoded(headers);
        #[cfg(feature = "multipart")]
        if charset.is_err() && multipart::is_multipart(headers) {
            let format = multipart::ContentTypeParams::of(headers);
            return Either::Right(Box::pin(form::from_multipart::read(format, self.bytes())));
        }
        let form = media::parse(charset, self.bytes(), form::from_body);
        #[cfg(feature = "multipart")]
        let form = Either::Left(form);
        form
    }

    /// Begins to read the body as `multipart/form-data`.
    ///
    /// The request must have this crate's [`Body`](crate::Body). Give it one with
    /// `req.map(Body::new)`.
    ///
    /// ```
    /// use tower_trie::{Rejection, Request, RequestExt};
    ///
    /// async fn first_text(mut req: Request) -> Result<String, Rejection> {
    ///     match req.multipart()?.next_field().await? {
    ///         Some(field) => field.text().await,
    ///         None => Ok(String::new()),
    ///     }
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// The error is a 415 for another media type, a 400 if the `Content-Type` has no boundary, and
    /// a 413 if the body's declared length exceeds the [`BodyLimit`]. After any of these errors,
    /// the request still has its unread body.
    #[cfg(feature = "multipart")]
    fn multipart(&mut self) -> Result<super::Multipart, Rejection>
    where
        Self: BorrowMut<Request>,
    {
        super::Multipart::from_request_body(self.borrow_mut())
    }

    /// Deserializes the body as JSON.
    ///
    /// The media type is compared without regard to letter case, and types that end in `+json` are
    /// accepted too. The body is decoded as UTF-8, unless a byte-order mark says UTF-16. If `T` is
    /// an `Option`, an empty body gives `None`.
    ///
    /// ```
    /// use tower_trie::{Json, Rejection, Request, RequestExt};
    ///
    /// async fn sum(mut req: Request) -> Result<Json<f64>, Rejection> {
    ///     let numbers: Vec<f64> = req.json().await?;
    ///     Ok(Json(numbers.iter().sum()))
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// A bad value is a 400 that names the field, and a media type that is not JSON is a 415.
    /// Otherwise this fails as [`bytes`](Self::bytes) does.
    #[cfg(feature = "json")]
    fn json<T: serde::de::DeserializeOwned>(
        &mut self,
    ) -> impl Future<Output = Result<T, Rejection>> + Send
    where
        Self: BorrowMut<Request>,
    {
        use super::json;

        media::parse(json::require_json(self.request().headers()), self.bytes(), json::from_body)
    }
}

impl<B> RequestExt for Request<B> {}

mod sealed {
    pub trait Sealed {
        type Body;

        #[doc(hidden)]
        fn request(&self) -> &http::Request<Self::Body>;
    }

    impl<B> Sealed for http::Request<B> {
        type Body = B;

        fn request(&self) -> &Self {
            self
        }
    }
}

/// Adds the extensions from which axum's extractors read the original URI, the peer's address and
/// the body limit. Does nothing without the feature `axum`.
#[inline]
pub(crate) fn add_axum_extensions(request: &mut Request) {
    if !axum_interop::IS_ENABLED {
        return;
    }
    if axum_interop::original_uri(request.extensions()).is_none()
        && request.original_uri() != request.uri()
    {
        let original = request.original_uri().clone();
        axum_interop::set_original_uri(request.extensions_mut(), original);
    }
    if let Some(peer) =
        request.peer_addr().filter(|&peer| axum_interop::peer(request.extensions()) != Some(peer))
    {
        axum_interop::set_peer(request.extensions_mut(), peer);
    }
    if !http_body::Body::is_end_stream(request.body()) {
        let BodyLimit(limit) = BodyLimit::of(request.extensions());
        axum_interop::set_body_limit(request, limit);
    }
}

fn require_match<B>(request: &Request<B>) -> Result<&Matched, UrlError> {
    Matched::of(request.extensions())
        .ok_or_else(|| UrlError("the request has not passed through a router".into()))
}

/// Returns the prefix that mounts and other routers have stripped from the path before it reached
/// this service.
pub(crate) fn mount_prefix(request: &Request) -> String {
    let original = request.original_uri();
    let (mut prefix, own) = match Matched::of(request.extensions()) {
        Some(matched) => (matched.base_path(original), matched.split_at_prefix().0),
        None => {
            (String::new(), crate::message::stripped_prefix(original.path(), request.uri().path()))
        }
    };
    crate::table::push_escaped(&mut prefix, own);
    prefix
}
