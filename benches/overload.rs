//! A CPU-bound handler at twice the load that it can serve, with and without the shedder:
//! `cargo bench --bench overload`. It needs Linux, `taskset` and two cores.
//!
//! The server has one core and the client the other. Requests arrive at random, whether or not
//! earlier ones were answered. A good response is a 200 within a second; then the client gives up.

use std::hint::black_box;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use http::{StatusCode, Uri};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use tokio::net::TcpListener;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{Instant, sleep_until, timeout_at};
use tower::BoxError;
use tower::util::option_layer;
use tower_trie::middleware::Shedder;
use tower_trie::{Body, Group, Router};

const PATIENCE: Duration = Duration::from_secs(1);
const CALM: Duration = Duration::from_secs(5);
const OVERLOAD: Duration = Duration::from_secs(20);

/// A few milliseconds.
fn work() {
    black_box(
        (0..3_000_000_u64)
            .fold(1_u64, |hash, n| black_box(hash.rotate_left(5) ^ n).wrapping_mul(31)),
    );
}

async fn serve(sheds: bool) -> Result<(), BoxError> {
    let app = Group::new()
        .layer(option_layer(sheds.then(Shedder::new)))
        .get("/inline", async || work())
        .get("/spawn_blocking", async || {
            spawn_blocking(work).await.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
        });
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", listener.local_addr()?);
    Ok(tower_trie::serve(listener, Router::new(app)?).await?)
}

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        drop((self.0.kill(), self.0.wait()));
    }
}

fn start(role: &str, handler: &str) -> Result<(Server, Uri), BoxError> {
    let mut command = Command::new("taskset");
    command.args(["-c", "0"]).arg(std::env::current_exe()?).arg(role).stdout(Stdio::piped());
    let (mut server, mut address) = (Server(command.spawn()?), String::new());
    BufReader::new(server.0.stdout.take().ok_or("no output")?).read_line(&mut address)?;
    Ok((server, format!("http://{}/{handler}", address.trim()).parse()?))
}

type Http = Client<HttpConnector, Body>;

/// The requests a second that are served one after another.
async fn capacity(client: &Http, uri: &Uri) -> Result<f64, BoxError> {
    let start = Instant::now();
    for _ in 0..500 {
        client.get(uri.clone()).await?;
    }
    Ok(500.0 / start.elapsed().as_secs_f64())
}

/// The sorted latencies of the good responses, counted from when each request was due.
async fn offer(client: &Http, uri: &Uri, rate: f64, span: Duration) -> Vec<Duration> {
    let (start, mut rng, mut requests) =
        (Instant::now(), fastrand::Rng::with_seed(1), JoinSet::new());
    let mut due = start;
    while due < start + span {
        sleep_until(due).await;
        let answer = timeout_at(due + PATIENCE, client.get(uri.clone()));
        requests.spawn(
            async move { (answer.await.ok()?.ok()?.status() == 200).then(|| due.elapsed()) },
        );
        due += Duration::from_secs_f64(-(1.0 - rng.f64()).ln() / rate);
    }
    let mut latencies: Vec<_> = requests.join_all().await.into_iter().flatten().collect();
    latencies.sort();
    latencies
}

async fn compare() -> Result<(), BoxError> {
    Command::new("taskset").args(["-cp", "1", &std::process::id().to_string()]).output()?;
    println!(
        "| Handler | Shedder | Can serve, a second | Good, a second | Their p50, ms | Their p99, ms |\n|---|---|---|---|---|---|"
    );
    for handler in ["inline", "spawn_blocking"] {
        for role in ["without", "with"] {
            let client: Http = Client::builder(TokioExecutor::new()).build_http();
            let (_server, uri) = start(role, handler)?;
            let capacity = capacity(&client, &uri).await?;
            offer(&client, &uri, capacity / 2.0, CALM).await;
            let good = offer(&client, &uri, capacity * 2.0, OVERLOAD).await;
            let [p50, p99] =
                [50, 99].map(|it| good.get(good.len() * it / 100).map_or(0, Duration::as_millis));
            let rate = good.len() as f64 / OVERLOAD.as_secs_f64();
            println!("| {handler} | {role} | {capacity:.0} | {rate:.0} | {p50} | {p99} |");
        }
    }
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), BoxError> {
    match std::env::args().nth(1).as_deref() {
        Some(role @ ("with" | "without")) => serve(role == "with").await,
        _ => compare().await,
    }
}
