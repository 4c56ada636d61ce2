//! Each module includes the code of one section of `docs/recipes.md`, and runs it. A recipe that shows a table of
//! requests and responses is run by `exchanges.rs` instead.

use std::time::Duration;

use tokio::process::Command;
use tokio::sync::{mpsc, oneshot};
use tower_trie::Group;

macro_rules! recipes {
    ($($module:ident $heading:literal),*) => {
        macro_rules! recipe {
            $(($module) => { include!(concat!(env!("OUT_DIR"), "/recipes/", $heading, ".rs")); };)*
        }

        const HEADINGS: &[&str] = &[$($heading),*];
    };
}

recipes! {
    database "A database", events "Server-sent events", sigterm "SIGTERM", listeners "Two listeners",
    certificate "Renewing a certificate", assets "Assets in the binary", links "Signed links",
    lambda "AWS Lambda", must_end "Work that must finish", login "A login with sessions",
    websocket "A WebSocket", upload "A large upload", typed_upload "An upload as one struct",
    rate_limit "A rate limit"
}

mod assets;
mod certificate;
mod database;
mod events;
mod lambda;
mod links;
mod listeners;
mod login;
mod must_end;
mod rate_limit;
#[cfg(unix)]
mod sigterm;
mod typed_upload;
mod upload;
mod websocket;

#[test]
fn every_recipe_has_a_test() {
    let page = include_str!("../../../docs/recipes.md");
    for section in page
        .split(
            "
## ",
        )
        .skip(1)
    {
        let heading = section.lines().next().unwrap();
        assert!(
            HEADINGS.contains(&heading) || section.contains("| Request | Response |"),
            "{heading}"
        );
    }
}

const IN_CHILD: &str = "RECIPE_IN_CHILD";

/// Runs a test again in a process of its own, for a recipe that needs signals or an environment.
fn child(module: &str, test: &str) -> Command {
    let (_crate, module) = module.split_once("::").unwrap();
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", &format!("{module}::{test}"), "--nocapture"]);
    command.env(IN_CHILD, "1").stdout(std::process::Stdio::null()).kill_on_drop(true);
    command
}

fn is_child() -> bool {
    std::env::var_os(IN_CHILD).is_some()
}

/// Turns a hang into a failure.
async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), future).await.unwrap()
}

/// `GET /` hands the test a sender, and responds with what the test sends. The sender is closed if the handler is dropped.
fn held() -> (Group, mpsc::UnboundedReceiver<oneshot::Sender<&'static str>>) {
    let (enter, entered) = mpsc::unbounded_channel();
    let group = Group::new().get("/", async move || {
        let (release, released) = oneshot::channel();
        enter.send(release).unwrap();
        released.await.unwrap()
    });
    (group, entered)
}
