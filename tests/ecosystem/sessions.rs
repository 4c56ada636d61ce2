//! tower-sessions: on a route, on a group and before routing.

use tower_sessions::{MemoryStore, Session, SessionManagerLayer};
use tower_trie::{Group, Request, Route, Router};

use crate::support::*;

#[tokio::test]
async fn tower_sessions_keeps_a_session() {
    let count = async |req: Request| {
        let session = req.extensions().get::<Session>().unwrap();
        let visits = session.get::<u8>("visits").await.unwrap().unwrap_or(0) + 1;
        session.insert("visits", visits).await.unwrap();
        visits.to_string()
    };
    let layer = || SessionManagerLayer::new(MemoryStore::default());
    let route = || Route::any("/{*rest}", count);
    for router in [
        build(Group::new().route(route().layer(layer()))),
        build(Group::new().layer(layer()).route(route())),
        Router::builder().before_routing(layer()).build(Group::new().route(route())).unwrap(),
    ] {
        let first = call(&router, "GET /").await;
        let cookie = first.header("set-cookie").unwrap().split(';').next().unwrap();
        assert_eq!(send(&router, request("GET /", &[("cookie", cookie)], ())).await.text, "2");
    }
}
