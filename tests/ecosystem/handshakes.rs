//! What a handshake tells the requests of its connection.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use proxy_header::io::ProxiedStream;
use proxy_header::{ParseConfig, ProxiedAddress, ProxyHeader};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig, crypto};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use tower_trie::middleware::defaults;
use tower_trie::{Connected, Group, Request, RequestExt, serve};

use crate::support::logs::Logs;
use crate::support::net::*;
use crate::support::*;

#[derive(Clone)]
struct ClientCertificate(CertificateDer<'static>);

/// A certificate, its key, and a store that trusts it alone.
fn issue(name: &str) -> (CertificateDer<'static>, PrivateKeyDer<'static>, RootCertStore) {
    let issued = rcgen::generate_simple_self_signed([name.into()]).unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(issued.cert.der().clone()).unwrap();
    (
        issued.cert.der().clone(),
        PrivateKeyDer::Pkcs8(issued.signing_key.serialize_der().into()),
        roots,
    )
}

#[tokio::test]
async fn each_request_has_its_own_connections_client_certificate() {
    #[allow(deprecated)]
    let provider = Arc::new(crypto::ring::default_provider());
    let ((ours, our_key, trust_us), (theirs, their_key, trust_them)) =
        (issue("localhost"), issue("alice"));
    let verifier = WebPkiClientVerifier::builder_with_provider(trust_them.into(), provider.clone());
    let config = ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_client_cert_verifier(verifier.allow_unauthenticated().build().unwrap())
        .with_single_cert(vec![ours], our_key);
    let acceptor = TlsAcceptor::from(Arc::new(config.unwrap()));

    let shown = async |req: Request| {
        assert!(req.peer_addr().unwrap().ip().is_loopback());
        req.extensions().get().map_or(Vec::new(), |ClientCertificate(it)| it.to_vec())
    };
    let (listener, address) = listen().await;
    let router = build(Group::new().layer(defaults()).get("/", shown));
    let server = serve(listener, router).handshake_with(move |io, _| {
        let accepting = acceptor.accept(io);
        async {
            let io = accepting.await?;
            let certificate = io.get_ref().1.peer_certificates().and_then(|it| it.first().cloned());
            let connected = Connected::new(io).tls(true);
            Ok(match certificate {
                Some(certificate) => connected.extension(ClientCertificate(certificate)),
                None => connected,
            })
        }
    });
    tokio::spawn(server.into_future());

    let client = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(trust_us);
    let known = client.clone().with_client_auth_cert(vec![theirs.clone()], their_key).unwrap();
    let logs = Logs::capture();
    for (config, expected) in [(known, &theirs[..]), (client.with_no_client_auth(), &[])] {
        let connector = TlsConnector::from(Arc::new(config));
        for version in BOTH {
            let io = TcpStream::connect(address).await.unwrap();
            let io = connector.connect("localhost".try_into().unwrap(), io).await.unwrap();
            let mut client = Client::over(io, version).await;
            for _ in 0..2 {
                assert_eq!(client.call("GET /").await.bytes, expected);
            }
            assert!(logs.take().contains("url.scheme=\"https\""));
        }
    }
}

#[tokio::test]
async fn the_proxy_protocol_gives_the_peers_address_and_is_no_tls() {
    let who = async |req: Request| {
        let balancer = req.extensions().get::<SocketAddr>().unwrap();
        format!("{} {} {balancer}", req.peer_addr().unwrap(), req.client_ip().unwrap())
    };
    let (listener, address) = listen().await;
    let router = build(Group::new().layer(defaults()).get("/", who));
    let server = serve(listener, router).handshake_with(async |io, balancer| {
        let io = ProxiedStream::create_from_tokio(io, ParseConfig::default()).await?;
        let client = io.proxy_header().proxied_address().map(|it| it.source);
        let connected = Connected::new(io).extension(balancer.unwrap());
        Ok(match client {
            Some(client) => connected.peer_addr(client),
            None => connected,
        })
    });
    tokio::spawn(server.into_future());

    let (logs, client) = (Logs::capture(), "198.51.100.7:4711".parse().unwrap());
    let named = ProxyHeader::with_address(ProxiedAddress::stream(client, address));
    for (header, client) in [(named, Some(client)), (ProxyHeader::with_local(), None)] {
        for (encode, version) in
            [ProxyHeader::encode_v1, ProxyHeader::encode_v2].into_iter().zip(BOTH)
        {
            let (mut io, mut bytes) = (TcpStream::connect(address).await.unwrap(), Vec::new());
            encode(&header, &mut bytes).unwrap();
            io.write_all(&bytes).await.unwrap();
            let balancer = io.local_addr().unwrap();
            let peer = client.unwrap_or(balancer);
            let reply = Client::over(io, version).await.call("GET /").await;
            assert_eq!(reply.text, format!("{peer} {} {balancer}", peer.ip()));
        }
    }
    let log = logs.take();
    assert!(log.contains("198.51.100.7") && !log.contains("https"), "{log}");
    let mut without_header = Client::connect(address, Http::One).await;
    assert!(without_header.try_send(request("GET /", &[], ())).await.is_err());
}

#[tokio::test(start_paused = true)]
async fn tls_sends_close_notify_whether_or_not_the_connection_was_used() {
    #[allow(deprecated)]
    let provider = Arc::new(crypto::ring::default_provider());
    let (ours, key, trust_us) = issue("localhost");
    let config = ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![ours], key);
    let acceptor = TlsAcceptor::from(Arc::new(config.unwrap()));
    let client = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(trust_us);
    let connector = TlsConnector::from(Arc::new(client.with_no_client_auth()));
    let sent =
        ["", "GET / HT", "GET / HTTP/1.1\r\nhost: a\r\n\r\n", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"];
    for (sent, stop) in sent.into_iter().flat_map(|it| [(it, 1), (it, 999)]) {
        let ((near, far), acceptor) = (tokio::io::duplex(1 << 16), acceptor.clone());
        let (script, accepted) = tokio::sync::mpsc::unbounded_channel();
        script.send(Ok(far)).unwrap();
        let server = serve(Scripted(accepted), build(Group::new()))
            .handshake(move |io| acceptor.accept(io))
            .with_graceful_shutdown(tokio::time::sleep(Duration::from_secs(stop)));
        tokio::spawn(server.into_future());
        let mut io = connector.connect("localhost".try_into().unwrap(), near).await.unwrap();
        io.write_all(sent.as_bytes()).await.unwrap();
        // rustls fails a read that ends with no `close_notify`.
        let ended = io.read_to_end(&mut Vec::new()).await;
        assert!(ended.is_ok(), "{sent:?}, stopped after {stop} s: {ended:?}");
    }
}
