//! Behaviour that a dependency once had wrong. `.ci/lowest.py` also runs this file alone, on the
//! lowest versions that are allowed, so it uses no development dependency.

use std::collections::BTreeMap;

use bytes::Bytes;
use tokio::net::{TcpListener, TcpStream};
use tower_trie::{Group, Proxy, Request, RequestExt, Router, serve};

#[test]
fn a_checkbox_is_read() {
    let request = Request::get("/?all=on").body(()).unwrap();
    assert!(request.query::<BTreeMap<String, bool>>().unwrap()["all"]);
}

#[tokio::test]
async fn an_upload_with_two_lengths_is_rejected_and_not_cut() {
    let start = async |group| {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(serve(listener, Router::new(group).unwrap()).into_future());
        address
    };
    let upstream = start(Group::new().post("/", async |mut req: Request| req.bytes().await)).await;
    let proxy = Proxy::new([format!("http://{upstream}")]).unwrap();
    let stream = TcpStream::connect(start(Group::new().mount("/", proxy)).await).await.unwrap();
    let (mut client, connection) = h2::client::handshake(stream).await.unwrap();
    tokio::spawn(connection);

    for (second, is_served) in [("6", true), ("3", false)] {
        let post = Request::post("http://a/").header("content-length", "6");
        let post = post.header("content-length", second).body(()).unwrap();
        let (response, mut upload) = client.send_request(post, false).unwrap();
        upload.send_data(Bytes::from("abcdef"), true).unwrap();
        assert_eq!(response.await.is_ok_and(|it| it.status() == 200), is_served, "{second}");
    }
}
