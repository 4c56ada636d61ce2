//! What a handler or layer reads from a request.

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

/// Reads the match and the query of any [`http::Request`], and the body of one that has this crate's
/// [`Body`](crate::Body).
pub trait RequestExt: sealed::Sealed {
    /// A parameter, parsed. A value that does not parse, or an optional one that is absent, is a
    /// 400 that names it. A name that the route does not declare is a logged 500.
    fn param<T: FromStr>(&self, name: &str) -> Result<T, Rejection> {
        self.params().typed(name)
    }

    /// All the parameters. On a miss, those of the group's prefix.
    fn params(&self) -> Params<'_> {
        Params(Matched::of(self.request().extensions()))
    }

    /// The route that matched. A miss has none, and nor has a request before it is routed.
    fn route(&self) -> Option<&RouteInfo> {
        Matched::of(self.request().extensions())?.route()
    }

    /// The innermost value of this type that the route or its groups were given, or else the
    /// groups that this router is mounted in. If there is none, the rejection is a logged 500;
    /// nothing is logged unless it becomes a response, so `.ok()` is a fair way to ask.
    #[track_caller]
    #[inline]
    fn data<T: 'static>(&self) -> Result<&T, Rejection> {
        let matched = Matched::of(self.request().extensions());
        match matched.and_then(Matched::data) {
            Some(value) => Ok(value),
            None => Err(Rejection::no_data::<T>(matched, Location::caller())),
        }
    }

    /// Like [`data`](Self::data), in an `Arc` that does not borrow the request.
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
    #[track_caller]
    #[inline]
    fn shared<T: Send + Sync + 'static>(&self) -> Result<Arc<T>, Rejection> {
        let matched = Matched::of(self.request().extensions());
        match matched.and_then(|it| it.data_sources().find_map(|it| it.details.data.shared())) {
            Some(value) => Ok(value),
            None => Err(Rejection::no_data::<T>(matched, Location::caller())),
        }
    }

    /// The URI as it arrived, before any mount stripped a prefix or a layer rewrote it.
    fn original_uri(&self) -> &Uri {
        let request = self.request();
        let ours = || Matched::of(request.extensions()).map_or(request.uri(), Matched::first_uri);
        axum_interop::original_uri(request.extensions()).unwrap_or_else(ours)
    }

    /// The address of the other end of the connection. Forwarded headers play no part.
    fn peer_addr(&self) -> Option<SocketAddr> {
        let extensions = self.request().extensions();
        extensions.get::<PeerAddr>().map(|peer| peer.0).or_else(|| axum_interop::peer(extensions))
    }

    /// The client's address. It is the peer's, unless a
    /// [`TrustProxies`](crate::middleware::TrustProxies) layer has found the client behind it.
    /// An IPv4 address is never given in its IPv6 form.
    #[doc(alias = "ClientIP", alias = "real_ip")]
    fn client_ip(&self) -> Option<IpAddr> {
        let vouched =
            TrustedOrigin::of(self.request().extensions()).and_then(|it| it.addresses.last());
        vouched.copied().or_else(|| Some(self.peer_addr()?.ip().to_canonical()))
    }

    /// `"https"` if the client came over TLS, and else `"http"`.
    ///
    /// That is what a proxy says which [`TrustProxies`](crate::middleware::TrustProxies) trusts, or
    /// else what the connection is. The request's own target plays no part. Under another server
    /// than `serve`, or in a test, add an [`http::uri::Scheme`] as an extension.
    #[doc(alias = "is_secure", alias = "is_tls")]
    fn scheme(&self) -> &'static str {
        known_scheme(self.request().extensions()).unwrap_or("http")
    }

    /// A handle that completes when the server begins to shut down, and that the server waits for.
    fn shutdown(&self) -> crate::message::Shutdown {
        crate::message::Shutdown::of(self.request().extensions())
    }

    /// Like [`Router::url`](crate::Router::url), with the prefix of any mount that the request
    /// came through. A name that a mounted router lacks is sought in the routers around it.
    ///
    /// A value that is not given comes from this request, if it is in a prefix that both routes have.
    fn url<Form>(&self, name: &str, params: impl UrlParams<Form>) -> Result<String, UrlError> {
        routed(self.request())?.url(name, UrlPairs::new(params), "", self.original_uri(), None)
    }

    /// Like [`url`](Self::url) with the route's host, and with this request's port if that is its host too. If both
    /// routes have one host pattern, its values may come from this request. A route with no host gets the router's
    /// [`public_host`](crate::RouterBuilder::public_host).
    fn absolute_url<Form>(
        &self,
        scheme: &str,
        name: &str,
        params: impl UrlParams<Form>,
    ) -> Result<String, UrlError> {
        let origin = (scheme, authority(self.request()));
        routed(self.request())?.url(
            name,
            UrlPairs::new(params),
            "",
            self.original_uri(),
            Some(origin),
        )
    }

    /// The query, deserialized. A bad or missing value is a 400 that names the field.
    ///
    /// A list may be sent as `ids=1&ids=2`, `ids[]=1`, `ids[0]=1` or `ids=1,2`, a nested struct as
    /// `at[page]=2`, and a `bool` as `true`, `1`, `on`, `yes` or the bare key.
    ///
    /// An `Option` is `None` if no key is meant for it. A type with `#[serde(flatten)]` is a logged
    /// 500, so read each struct with a call of its own.
    #[cfg(feature = "serde")]
    #[inline]
    fn query<'a, T: serde::Deserialize<'a>>(&'a self) -> Result<T, Rejection> {
        form::from_query(self.request().uri().query().unwrap_or_default())
    }

    /// Reads the whole body. One over its [`BodyLimit`] is a 413.
    ///
    /// The request keeps what was read, so a layer can read the body and still pass the request on. That
    /// holds too if the body is over the limit, or if the future is dropped halfway.
    ///
    /// Like `json`, `form` and `multipart`, this needs a request with this crate's [`Body`](crate::Body).
    /// Convert any other first:
    ///
    /// ```
    /// use tower_trie::{Body, Rejection, Request, RequestExt};
    ///
    /// async fn length(req: Request<String>) -> Result<usize, Rejection> {
    ///     let mut req = req.map(Body::new);
    ///     Ok(req.bytes().await?.len())
    /// }
    /// ```
    fn bytes(&mut self) -> impl Future<Output = Result<Bytes, Rejection>> + Send
    where
        Self: BorrowMut<Request>,
    {
        read::read(self.borrow_mut(), Chunks::join)
    }

    /// Reads the body as an HTML form, with the errors of [`query`](Self::query) and
    /// [`bytes`](Self::bytes). A media type other than `application/x-www-form-urlencoded` is a 415.
    /// The text is in the `charset` of the `Content-Type`, or else UTF-8.
    ///
    /// With the feature `multipart` it also reads the texts of `multipart/form-data`, by the same rules.
    /// Files are skipped.
    #[cfg(feature = "serde")]
    fn form<T: serde::de::DeserializeOwned>(
        &mut self,
    ) -> impl Future<Output = Result<T, Rejection>> + Send
    where
        Self: BorrowMut<Request>,
    {
        let headers = self.request().headers();
        let charset = form::charset(headers);
        #[cfg(feature = "multipart")]
        if charset.is_err() && multipart::is_sent(headers) {
            let format = multipart::Format::of(headers);
            return Either::Right(Box::pin(form::from_multipart::read(format, self.bytes())));
        }
        let form = media::parse(charset, self.bytes(), form::from_body);
        #[cfg(feature = "multipart")]
        let form = Either::Left(form);
        form
    }

    /// Begins to read the body as `multipart/form-data`. Another media type is a 415, and a stated length over
    /// the [`BodyLimit`] a 413. Either leaves the body as it was.
    ///
    /// The request must have this crate's [`Body`](crate::Body). Give it one with `req.map(Body::new)`.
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
    #[cfg(feature = "multipart")]
    fn multipart(&mut self) -> Result<super::Multipart, Rejection>
    where
        Self: BorrowMut<Request>,
    {
        super::Multipart::of(self.borrow_mut())
    }

    /// Reads the body as JSON. A bad value is a 400 that names the field, a body over its
    /// [`BodyLimit`] a 413, and a media type that is not JSON a 415.
    ///
    /// `+json` types and any letter case are accepted. The text is UTF-8, unless a byte-order mark says
    /// UTF-16. An `Option` is `None` if there is no body.
    ///
    /// ```
    /// use tower_trie::{Json, Rejection, Request, RequestExt};
    ///
    /// async fn sum(mut req: Request) -> Result<Json<f64>, Rejection> {
    ///     let numbers: Vec<f64> = req.json().await?;
    ///     Ok(Json(numbers.iter().sum()))
    /// }
    /// ```
    #[cfg(feature = "json")]
    fn json<T: serde::de::DeserializeOwned>(
        &mut self,
    ) -> impl Future<Output = Result<T, Rejection>> + Send
    where
        Self: BorrowMut<Request>,
    {
        use super::json;

        media::parse(json::charset(self.request().headers()), self.bytes(), json::from_body)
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

/// Tells a foreign service, in its own terms, what this crate knows of a request.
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
        request.peer_addr().filter(|&it| axum_interop::peer(request.extensions()) != Some(it))
    {
        axum_interop::set_peer(request.extensions_mut(), peer);
    }
    if !http_body::Body::is_end_stream(request.body()) {
        let BodyLimit(limit) = BodyLimit::of(request.extensions());
        axum_interop::set_body_limit(request, limit);
    }
}

fn routed<B>(request: &Request<B>) -> Result<&Matched, UrlError> {
    Matched::of(request.extensions())
        .ok_or_else(|| UrlError("the request has not passed through a router".into()))
}

/// All that mounts and other routers have stripped from the path on its way to a service.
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
