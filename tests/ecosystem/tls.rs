//! Serving over TLS with rustls, and a proxy whose upstream uses TLS.

use std::sync::Arc;
use std::time::Duration;

use hyper_util::client::legacy::Client as PooledClient;
use hyper_util::rt::TokioExecutor;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tower_trie::middleware::defaults;
use tower_trie::{Group, HttpService, Proxy, Request, RequestExt};

use crate::grpc::{check_health, health_route};
use crate::support::logs::Logs;
use crate::support::net::*;
use crate::support::upstream::{describes, front, to, upstream};
use crate::support::*;

/// Serves over TLS as `localhost`, and gives a client's configuration that trusts it.
async fn start_tls(
    service: impl HttpService,
) -> (std::net::SocketAddr, tokio_rustls::rustls::ClientConfig) {
    use tokio_rustls::rustls::{
        ClientConfig, RootCertStore, ServerConfig, pki_types::PrivateKeyDer,
    };

    // The other provider needs a C toolchain that takes minutes.
    #[allow(deprecated)]
    let provider = Arc::new(tokio_rustls::rustls::crypto::ring::default_provider());
    let issued = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    let key = PrivateKeyDer::Pkcs8(issued.signing_key.serialize_der().into());
    let config = ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![issued.cert.der().clone()], key);
    let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(config.unwrap()));
    let (listener, address) = listen().await;
    tokio::spawn(
        tower_trie::serve(listener, service).handshake(move |io| acceptor.accept(io)).into_future(),
    );

    let mut roots = RootCertStore::empty();
    roots.add(issued.cert.der().clone()).unwrap();
    (
        address,
        ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth(),
    )
}

#[tokio::test]
async fn tls_is_served_and_a_stalled_handshake_holds_up_nobody() {
    let (address, config) = start_tls(build(
        Group::new().get("/", async |req: Request| format!("{}", req.peer_addr().is_some())),
    ))
    .await;
    let mut stalled = TcpStream::connect(address).await.unwrap();
    stalled.write_all(&[0x16, 3]).await.unwrap();
    for version in BOTH {
        let connector = tokio_rustls::TlsConnector::from(Arc::new(config.clone()));
        let stream = TcpStream::connect(address).await.unwrap();
        let connecting = connector.connect("localhost".try_into().unwrap(), stream);
        let stream =
            tokio::time::timeout(Duration::from_secs(20), connecting).await.unwrap().unwrap();
        assert_eq!(Client::over(stream, version).await.call("GET /").await.text, "true");
    }
}

#[tokio::test]
async fn handlers_the_log_and_an_upstream_know_of_tls() {
    let proxy = Group::new().mount("/p", to(&[upstream(describes).await]));
    let shows_scheme = proxy.layer(defaults()).get("/", async |req: Request| req.scheme());
    let (address, config) = start_tls(build(shows_scheme)).await;
    let connector = tokio_rustls::TlsConnector::from(std::sync::Arc::new(config));
    let logs = Logs::capture();
    for version in BOTH {
        let stream = TcpStream::connect(address).await.unwrap();
        let stream = connector.connect("localhost".try_into().unwrap(), stream).await.unwrap();
        // Over HTTP/2 this client says `:scheme: http`.
        let mut client = Client::over(stream, version).await;
        assert_eq!(client.call("GET /").await.text, "https");
        assert!(logs.take().contains(r#"url.scheme="https""#));
        let text = client.call("GET /p").await.text;
        assert!(text.contains(";proto=https\n") && text.contains("-proto: https\n"), "{text}");
    }
}

#[tokio::test]
async fn a_proxy_with_a_custom_client_reaches_https_and_grpc_upstreams() {
    let (address, config) = start_tls(build(Group::new().get("/", says("secure")))).await;
    let connector = hyper_rustls::HttpsConnectorBuilder::new()
        .with_tls_config(config)
        .https_only()
        .enable_http1()
        .build();
    let url = format!("https://localhost:{}", address.port());
    let proxy = Proxy::with_connector(connector, [url]).unwrap();
    assert_eq!(fetch(front(proxy).await, "GET /p/").await.text, "secure");

    let grpc = start(build(Group::new().route(health_route()))).await;
    let client = PooledClient::builder(TokioExecutor::new()).http2_only(true).build_http();
    check_health(start(Proxy::with_client(client, [format!("http://{grpc}")]).unwrap()).await)
        .await;
}
