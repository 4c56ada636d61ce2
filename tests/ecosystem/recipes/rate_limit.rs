use tower_trie::middleware::TrustProxies;
use tower_trie::{Group, PeerAddr, problem_json};

use crate::support::{build, echo, request, send};

recipe!(rate_limit);

#[tokio::test]
async fn each_client_behind_a_proxy_has_its_own_limit() {
    let app = Group::new().layer(TrustProxies::x_forwarded_for(|_| true)).layer(rate_limit());
    let router = build(app.format_errors(problem_json).get("/", echo));
    let get = async |client: &str| {
        let mut req = request("GET /", &[("x-forwarded-for", client)], ());
        req.extensions_mut().insert(PeerAddr(([10, 0, 0, 1], 9).into()));
        send(&router, req).await
    };
    for _ in 0..5 {
        assert_eq!(get("192.0.2.1").await.status, 200);
    }
    let limited = get("192.0.2.1").await;
    assert_eq!(
        (limited.pair().0, limited.header("content-type")),
        (429, Some("application/problem+json"))
    );
    assert!(limited.header("retry-after").is_some());
    assert_eq!(get("192.0.2.2").await.status, 200);
}
