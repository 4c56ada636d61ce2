use base64::prelude::{BASE64_STANDARD, Engine};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::support::net::{Client, Http, listen};
use crate::support::{build, says};

recipe!(certificate);

#[tokio::test]
async fn new_connections_get_a_renewed_pair_but_never_half_of_one() {
    #[allow(deprecated, reason = "the other provider takes minutes to build")]
    let provider = tokio_rustls::rustls::crypto::ring::default_provider();
    drop(provider.clone().install_default());
    let folder = tempfile::tempdir().unwrap();
    let write = |file: &str, label: &str, der: &[u8]| {
        let pem = format!(
            "-----BEGIN {label}-----\n{}\n-----END {label}-----\n",
            BASE64_STANDARD.encode(der)
        );
        std::fs::write(folder.path().join(file), pem).unwrap();
    };
    let [old, new] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".into()]).unwrap());
    write("fullchain.pem", "CERTIFICATE", old.cert.der());
    write("privkey.pem", "PRIVATE KEY", &old.signing_key.serialize_der());

    let ((listener, address), every) = (listen().await, Duration::from_millis(10));
    let connect_trusting = async |only: &rcgen::Certificate| {
        let mut roots = RootCertStore::empty();
        roots.add(only.der().clone()).unwrap();
        let config = ClientConfig::builder_with_provider(Arc::new(provider.clone()))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();
        let stream = tokio::net::TcpStream::connect(address).await.unwrap();
        let connecting =
            TlsConnector::from(Arc::new(config)).connect("localhost".try_into().unwrap(), stream);
        Some(Client::over(connecting.await.ok()?, Http::One).await)
    };
    let clients = async {
        let mut early = connect_trusting(&old.cert).await.unwrap();
        write("fullchain.pem", "CERTIFICATE", new.cert.der());
        tokio::time::sleep(every * 2).await;
        assert!(connect_trusting(&old.cert).await.is_some());

        write("privkey.pem", "PRIVATE KEY", &new.signing_key.serialize_der());
        tokio::time::sleep(every * 2).await;
        assert_eq!(connect_trusting(&new.cert).await.unwrap().call("GET /").await.text, "hello");
        assert!(connect_trusting(&old.cert).await.is_none());
        assert_eq!(early.call("GET /").await.text, "hello");
    };
    let router = build(tower_trie::Group::new().get("/", says("hello")));
    // The server is polled first, so it has renewed by the time that a longer sleep ends.
    tokio::select! {
        biased;
        ended = serve_tls(listener, router, folder.path(), every) => panic!("{ended:?}"),
        () = clients => {}
    }
}
