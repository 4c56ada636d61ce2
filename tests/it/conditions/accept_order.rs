//! Of two types that a client likes equally, it gets the one that it names first.

use tower_trie::{Group, Route, When};

use crate::support::*;

#[tokio::test]
async fn the_first_type_in_accept_wins_a_tie() {
    const STREAM: &str = "text/vnd.turbo-stream.html";
    let offer = |media| Route::get("/", says(media)).when(When::accepts(media));
    let router = build(Group::new().route(offer("text/html")).route(offer(STREAM)));
    for (lines, expected) in [
        (&["text/vnd.turbo-stream.html, text/html, application/xhtml+xml"][..], STREAM),
        (&["text/html, text/vnd.turbo-stream.html"], "text/html"),
        (&["text/vnd.turbo-stream.html;q=0.5, text/html;q=0.5"], STREAM),
        (&[STREAM, "text/html"], STREAM),
        (&["text/vnd.turbo-stream.html;q=0.9, text/html"], "text/html"),
        (&["text/*, text/vnd.turbo-stream.html"], STREAM),
        (&["text/*"], "text/html"),
    ] {
        let headers = Vec::from_iter(lines.iter().map(|line| ("accept", *line)));
        assert_eq!(send(&router, request("GET /", &headers, ())).await.text, expected, "{lines:?}");
    }
}
