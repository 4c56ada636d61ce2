//! Each table in the manual with the columns "Request" and "Response" is true of the example above it.
//!
//! `build.rs` writes a test for each table. The example must define `let router`, `let app` or `fn app()`.
//!
//! - A request is `` `GET /path` ``, and then any of `` `Name: value` ``, `` JSON `..` ``, `` form `..` `` and `` text `..` ``.
//! - A response is a status, directly followed by `` `the body` `` if the row gives it. `` with `Name: value` `` checks a header,
//!   and `` names `field` `` checks that the body holds that text.

use tower_trie::{Group, Request, Router};

use crate::support::{Reply, build, request, send};

/// Each piece of code in a cell, with the plain text before it.
fn spans(cell: &str) -> Vec<(&str, &str)> {
    let pieces = Vec::from_iter(cell.split('`'));
    pieces.chunks_exact(2).map(|pair| (pair[0].trim(), pair[1])).collect()
}

fn parse_request(cell: &str) -> Request {
    let (spans, mut headers, mut body) = (spans(cell), Vec::new(), "");
    for &(before, code) in &spans[1..] {
        let media_type = match before.rsplit(' ').next() {
            Some("JSON") => "application/json",
            Some("form") => "application/x-www-form-urlencoded",
            Some("text") => "text/plain",
            _ => {
                headers.push(code.split_once(": ").expect("a header"));
                continue;
            }
        };
        headers.push(("content-type", media_type));
        body = code;
    }
    request(spans[0].1, &headers, body.to_owned())
}

fn is_described_by(reply: &Reply, cell: &str) -> bool {
    let status = reply.status.as_str();
    cell.starts_with(status)
        && spans(cell).into_iter().all(|(before, code)| match code.split_once(": ") {
            _ if before == status => reply.text.trim_end() == code,
            Some((name, value)) => reply.header(name) == Some(value),
            None => !before.ends_with("names") || reply.text.contains(code),
        })
}

async fn check(router: Router, rows: &[&str]) {
    assert!(!rows.is_empty());
    for row in rows {
        let (request, response) = row.trim_matches(['|', ' ']).split_once(" | ").unwrap();
        let reply = send(&router, parse_request(request)).await;
        assert!(is_described_by(&reply, response), "{row}\n{reply:?}");
    }
}

#[tokio::test]
async fn a_wrong_status_body_header_or_name_does_not_pass() {
    let router = build(Group::new().get("/", async || ([("x-a", "1")], "hi")));
    let reply = send(&router, parse_request("`GET /`")).await;
    assert!(is_described_by(&reply, "200 `hi` with `X-A: 1`"));
    for wrong in
        ["404", "200 `ho`", "200 with `X-A: 2`", "200 with `X-B: 1`", "200 that names `page`"]
    {
        assert!(!is_described_by(&reply, wrong), "{wrong}");
    }
}

#[allow(dead_code, unused_variables, reason = "an example may show more than its table uses")]
mod tables {
    include!(concat!(env!("OUT_DIR"), "/exchanges/tests.rs"));
}
