//! Each module includes the code of one section of `docs/recipes.md`, and runs it.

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
    lambda "AWS Lambda", must_end "Work that must end"
}

mod assets;
mod certificate;
mod database;
mod events;
mod lambda;
mod links;
mod listeners;
mod must_end;
#[cfg(unix)]
mod sigterm;

#[test]
fn every_recipe_has_a_test() {
    let page = include_str!("../../../docs/recipes.md");
    assert_eq!(Vec::from_iter(page.lines().filter_map(|it| it.strip_prefix("## "))), HEADINGS);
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

/// `GET /` hands the test a sender, and answers with what is sent. That is closed if the handler is dropped.
fn held() -> (Group, mpsc::UnboundedReceiver<oneshot::Sender<&'static str>>) {
    let (enter, entered) = mpsc::unbounded_channel();
    let group = Group::new().get("/", async move || {
        let (release, released) = oneshot::channel();
        enter.send(release).unwrap();
        released.await.unwrap()
    });
    (group, entered)
}
