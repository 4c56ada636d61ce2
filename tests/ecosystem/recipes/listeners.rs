use super::{held, soon};
use crate::support::build;
use crate::support::net::{fetch, listen};

recipe!(listeners);

#[tokio::test]
async fn one_signal_stops_both_and_each_finishes_its_requests() {
    let ((public, at_public), (admin, at_admin)) = (listen().await, listen().await);
    let ((site, mut in_site), (tools, mut in_tools)) = (held(), held());
    let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
    let both =
        tokio::spawn(serve_both((public, build(site)), (admin, build(tools)), stopped.map(drop)));
    let replies = [at_public, at_admin].map(|it| tokio::spawn(fetch(it, "GET /")));
    let releases = [in_site.recv().await.unwrap(), in_tools.recv().await.unwrap()];

    stop.send(()).unwrap();
    for ((release, reply), text) in releases.into_iter().zip(replies).zip(["public", "admin"]) {
        tokio::task::yield_now().await;
        assert!(!both.is_finished());
        release.send(text).unwrap();
        assert_eq!(reply.await.unwrap().text, text);
    }
    soon(both).await.unwrap().unwrap();
}
