//! Routes that use a request's body in each way, and requests for them.

use std::time::Duration;

use http::StatusCode;
use http_body_util::BodyExt;
use tokio::time::sleep;
use tower_trie::{Group, Request, RequestExt, Router};

use super::net::Memory;
use super::{build, says};

const SECOND: Duration = Duration::from_secs(1);
const DAY: Duration = Duration::from_secs(86_400);
pub const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";

pub fn assorted() -> Router {
    let keep = async |req: Request| {
        let status = StatusCode::from_u16(req.param("status").unwrap()).unwrap();
        tokio::spawn(async { drop((sleep(DAY).await, req)) });
        status
    };
    let peek = async |mut req: Request| (req.body_mut().frame().await, StatusCode::FORBIDDEN).1;
    build(
        Group::new()
            .get("/", says("ok"))
            .post("/zeros/{len}", async |req: Request| vec![0; req.param::<usize>("len").unwrap()])
            .post("/late", async || (sleep(20 * SECOND).await, vec![0; 30_000]).1)
            .post("/keep/{status}", keep)
            .post("/read", async |mut req: Request| req.bytes().await.map(drop))
            .post("/peek", peek)
            .post("/refuse", async || StatusCode::UNAUTHORIZED),
    )
}

/// It begins to shut down after a second.
pub fn stopping() -> Memory {
    Memory::serve(assorted(), |it| it.with_graceful_shutdown(sleep(SECOND)))
}

pub fn post_head(path: &str, len: usize) -> String {
    format!("POST {path} HTTP/1.1\r\nhost: a\r\ncontent-length: {len}\r\n\r\n")
}

/// The HEADERS frame of a POST on the first stream.
pub fn http_2_post(path: &str, ends_stream: bool) -> Vec<u8> {
    let block = [b"\x83\x86\x01\x01a\x04", &[path.len() as u8][..], path.as_bytes()].concat();
    [&[0, 0, block.len() as u8, 1, 4 | u8::from(ends_stream), 0, 0, 0, 1], &block[..]].concat()
}
