//! The `metrics()` layer, as the Prometheus exporter shows it.

use futures_util::FutureExt;
use metrics_exporter_prometheus::PrometheusBuilder;
use tower::ServiceExt;
use tower_trie::middleware::metrics;
use tower_trie::{Group, Route};

use crate::support::*;

#[tokio::test]
async fn metrics_have_bounded_labels_and_a_cancelled_request_leaves_the_gauge_right() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let _installed = metrics::set_default_local_recorder(&recorder);
    let series = |name: &str| {
        let mut lines: Vec<_> = recorder
            .handle()
            .render()
            .lines()
            .filter_map(|it| Some(it.strip_prefix(name)?.to_owned()))
            .collect();
        lines.sort();
        lines
    };
    let purge = Route::new("PURGE".parse().unwrap(), "/never", std::future::pending::<()>);
    let router = build(Group::new().layer(metrics()).any("/u/{id}", echo).route(purge));
    for n in 0..10_000 {
        call(&router, &format!("GET /unknown/{n}")).await;
        call(&router, &format!("M{n} /u/{n}")).await;
    }
    let mut waiting = Box::pin(router.oneshot(request("PURGE /never", &[], ())));
    assert!((&mut waiting).now_or_never().is_none());
    assert_eq!(series(r#"http_requests_in_flight{method="PURGE",route="/never"} "#), ["1"]);
    drop(waiting);

    assert!(series("http_requests_in_flight{").iter().all(|it| it.ends_with(" 0")));
    let expected = [
        r#"{method="GET",route="unmatched",status="404"} 10000"#,
        r#"{method="PURGE",route="/never",status="cancelled"} 1"#,
        r#"{method="_OTHER",route="/u/{id}",status="200"} 10000"#,
    ];
    assert_eq!(series("http_requests_total"), expected);
    assert_eq!(series("http_request_duration_seconds_count"), expected);
}

#[tokio::test]
async fn two_hosts_with_one_path_are_two_series() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let _installed = metrics::set_default_local_recorder(&recorder);
    let site = || Group::new().layer(metrics()).get("/", echo);
    let mounted = Group::new().host("{tenant}.b.test").mount("/", build(site()));
    let router = build(Group::new().merge(site().host("a.test")).merge(mounted));
    for host in ["a.test", "x.b.test", "y.b.test"] {
        send(&router, request("GET /", &[("host", host)], ())).await;
    }
    let shown = recorder.handle().render();
    for series in [r#"host="a.test",status="200"} 1"#, r#"host="{tenant}.b.test",status="200"} 2"#]
    {
        assert!(shown.contains(&format!(r#"_total{{method="GET",route="/",{series}"#)), "{shown}");
    }
}
