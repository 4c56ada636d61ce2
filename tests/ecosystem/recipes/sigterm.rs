use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};
use tower_trie::{Group, Request, RequestExt};

use super::{child, is_child, soon};
use crate::support::build;
use crate::support::net::{fetch, listen};

recipe!(sigterm);

#[tokio::test]
async fn a_request_is_finished_and_the_process_ends_well() {
    if is_child() {
        let (listener, address) = listen().await;
        eprintln!("{address}");
        let slow = async |req: Request| {
            eprintln!("in flight");
            req.shutdown().await;
            "finished"
        };
        return serve_until_stopped(listener, build(Group::new().get("/", slow))).await.unwrap();
    }
    for name in ["TERM", "INT"] {
        let mut command = child(module_path!(), "a_request_is_finished_and_the_process_ends_well");
        let mut server = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(server.stderr.take().unwrap()).lines();
        let mut line = async || soon(lines.next_line()).await.unwrap().unwrap();
        let reply = tokio::spawn(fetch(line().await.parse().unwrap(), "GET /"));
        assert_eq!(line().await, "in flight");

        let kill = format!("kill -s {name} {}", server.id().unwrap());
        assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        assert_eq!(soon(reply).await.unwrap().pair(), (200, "finished"));
        assert!(soon(server.wait()).await.unwrap().success(), "{name}");
    }
}
