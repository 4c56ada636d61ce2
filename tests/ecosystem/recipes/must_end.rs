use std::time::Duration;

use tokio::time::sleep;
use tower_trie::Group;
use tower_trie::middleware::{defaults, from_fn};

use super::held;
use crate::support::net::{BOTH, Memory};
use crate::support::{build, call};

recipe!(must_end);

#[tokio::test(start_paused = true)]
async fn a_handler_outlives_its_client_only_behind_the_layer_and_a_shutdown_waits() {
    for (version, is_behind) in BOTH.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let ((group, mut entered), (stop, stopped)) =
            (held(), tokio::sync::oneshot::channel::<()>());
        let group = if is_behind { group.layer(from_fn(run_to_the_end)) } else { group };
        let server = Memory::serve(build(group), |it| it.with_graceful_shutdown(stopped));
        let mut client = server.client(version).await;
        let release = tokio::select! { it = entered.recv() => it.unwrap(), it = client.call("GET /") => panic!("{it:?}") };
        drop(client);
        sleep(Duration::from_secs(1)).await;
        assert_eq!(release.is_closed(), !is_behind, "{version:?}");

        stop.send(()).unwrap();
        sleep(Duration::from_secs(20)).await;
        assert_eq!(server.server.is_finished(), !is_behind, "{version:?}");
        assert_eq!(release.send("paid").is_ok(), is_behind);
        server.server.await.unwrap().unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_timeout_answers_and_stops_nothing() {
    let (group, mut entered) = held();
    let router = build(Group::new().layer(defaults()).merge(group.layer(from_fn(run_to_the_end))));
    assert_eq!(call(&router, "GET /").await.status, 504);
    assert!(!entered.recv().await.unwrap().is_closed());

    let (reply, _) =
        tokio::join!(call(&router, "GET /"), async { entered.recv().await.unwrap().send("paid") });
    assert_eq!(reply.pair(), (200, "paid"));
}
