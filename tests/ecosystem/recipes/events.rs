use std::time::Duration;

use http_body_util::BodyExt;
use tokio::time::Instant;
use tower_trie::middleware::defaults;

use crate::support::net::{BOTH, Memory};
use crate::support::{build, request};

recipe!(events);

#[tokio::test(start_paused = true)]
async fn any_text_is_one_event_silence_is_filled_and_a_shutdown_ends_it() {
    for version in BOTH {
        let (news, (stop, stopped)) =
            (Sender::<String>::new(8), tokio::sync::oneshot::channel::<()>());
        let route = tower_trie::Route::get("/", events).data(news.clone());
        let router = build(tower_trie::Group::new().layer(defaults()).route(route));
        let server = Memory::serve(router, |it| it.with_graceful_shutdown(stopped));
        let mut client = server.client(version).await;
        let mut response = client.try_send(request("GET /", &[], ())).await.unwrap();
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        let mut next = async || Some(response.frame().await?.unwrap().into_data().unwrap());

        for (text, framed) in [
            ("hello", r#"data: "hello""#),
            ("", r#"data: """#),
            ("a\r\n\nevent: forged\rid: 1", r#"data: "a\r\n\nevent: forged\rid: 1""#),
        ] {
            news.send(text.into()).unwrap();
            assert_eq!(next().await.unwrap(), format!("{framed}\n\n"));
        }
        // For longer than any of the server's timeouts.
        for _ in 0..10 {
            let began = Instant::now();
            assert_eq!(next().await.unwrap(), ":\n\n");
            assert_eq!(began.elapsed().as_secs(), 15);
        }
        stop.send(()).unwrap();
        assert_eq!(response.collect().await.unwrap().to_bytes(), "");
        drop(client);
        tokio::time::timeout(Duration::from_secs(5), server.server)
            .await
            .unwrap()
            .unwrap()
            .unwrap();
    }
}
