//! The least that a proxy on hyper-util must do to send the same headers as `Proxy`.
//!
//! It has no timeout, retry or health check, and does not validate the request.

use std::net::IpAddr;
use std::sync::Arc;

use http::header::{CONNECTION, FORWARDED, HOST, VIA};
use http::uri::{Authority, Scheme};
use http::{HeaderValue, Request, Response, Uri};
use hyper::body::Incoming;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use tower::BoxError;

pub struct MinimalProxy {
    client: Client<HttpConnector, Incoming>,
    upstream: Authority,
}

impl MinimalProxy {
    pub fn new(upstream: Authority) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        Self { client: Client::builder(TokioExecutor::new()).build(connector), upstream }
    }

    pub async fn forward(
        self: Arc<Self>,
        mut request: Request<Incoming>,
        client: IpAddr,
    ) -> Result<Response<Incoming>, BoxError> {
        let mut uri = std::mem::take(request.uri_mut()).into_parts();
        (uri.scheme, uri.authority) = (Some(Scheme::HTTP), Some(self.upstream.clone()));
        *request.uri_mut() = Uri::from_parts(uri)?;

        let headers = request.headers_mut();
        headers.remove(CONNECTION);
        let host = headers.remove(HOST).ok_or("the request has no `Host`")?;
        let forwarded = format!("for={client};host=\"{}\";proto=http", host.to_str()?);
        headers.append(VIA, HeaderValue::from_static("1.1 tower-trie"));
        headers.insert(FORWARDED, forwarded.try_into()?);
        headers.insert("x-forwarded-for", client.to_string().try_into()?);
        headers.insert("x-forwarded-host", host);
        headers.insert("x-forwarded-proto", HeaderValue::from_static("http"));

        let mut response = self.client.request(request).await?;
        response.headers_mut().remove(CONNECTION);
        Ok(response)
    }
}
