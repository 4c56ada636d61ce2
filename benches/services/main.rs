//! Times the work that real services do, beside axum. `docs/performance.md` gives the method and results.
//!
//! `cargo bench -p benches --bench services [-- ROW...]` prints a table. A `ROW` that ends in `*` stands for every
//! row that begins so. `benches/instructions.py` runs this program with `--count=N`.

mod apps;
mod bodies;
mod client;
#[path = "../common/mod.rs"]
mod common;
mod files;
mod responses;
mod rows;

use std::hint::black_box;
use std::time::{Duration, Instant};

use metrics_exporter_prometheus::PrometheusBuilder;

use self::client::{Client, Row};

const ROUNDS: usize = 120;
/// About how long our side of a row runs in one round. A short sample is more likely to run without interruption.
const SAMPLE_TIME: Duration = Duration::from_micros(500);

/// Sends `count` requests, and returns the nanoseconds for each. `instructions.py` finds this function by its name.
#[inline(never)]
fn sample(client: &mut dyn Client, count: u32) -> f64 {
    let start = Instant::now();
    black_box(client).send(count);
    start.elapsed().as_nanos() as f64 / f64::from(count)
}

/// Doubles a number of requests until our side of `row` takes about `SAMPLE_TIME` for them.
fn requests_per_sample(row: &mut Row) -> u32 {
    let mut count = 1;
    while (0..3).any(|_| sample(&mut *row.ours, count) < (SAMPLE_TIME / count).as_nanos() as f64) {
        count *= 2;
    }
    count
}

fn is_selected(row: &Row, patterns: &[String]) -> bool {
    let matches = |pattern: &String| match pattern.strip_suffix('*') {
        Some(start) => row.name.starts_with(start),
        None => row.name == pattern,
    };
    patterns.is_empty() || patterns.iter().any(matches)
}

/// Prints the best time of each side, the ratio of those, and the median of each round's own ratio.
fn print_row(name: &str, mut times: Vec<[f64; 2]>) {
    let best = |side: usize| times.iter().map(|round| round[side]).fold(f64::MAX, f64::min);
    let (ours, theirs) = (best(0), best(1));
    times.sort_by(|a, b| (a[1] / a[0]).total_cmp(&(b[1] / b[0])));
    let median = times[ROUNDS / 2][1] / times[ROUNDS / 2][0];
    println!("| `{name}` | {ours:.0} | {theirs:.0} | {:.2} | {median:.2} |", theirs / ours);
}

fn main() {
    let (options, patterns): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|argument| argument.starts_with("--"));
    let recorder = PrometheusBuilder::new().install_recorder().expect("the only recorder");
    let site = files::create_site();
    let topics = [rows::all(), bodies::all(), responses::all(), files::all(site.path())];
    let mut rows = Vec::from_iter(topics.into_iter().flatten());
    rows.retain(|row| is_selected(row, &patterns));
    assert!(!rows.is_empty(), "no row is called {patterns:?}");
    rows.iter_mut().for_each(Row::check);

    if let Some(count) = options.iter().find_map(|option| option.strip_prefix("--count=")) {
        let count = count.parse().expect("a number of requests");
        for row in &mut rows {
            black_box([sample(&mut *row.ours, count), sample(&mut *row.theirs, count)]);
            println!("{}", row.name);
        }
        return;
    }

    let counts = Vec::from_iter(rows.iter_mut().map(requests_per_sample));
    let mut times = vec![Vec::new(); rows.len()];
    for _ in 0..ROUNDS {
        for ((row, times), &count) in rows.iter_mut().zip(&mut times).zip(&counts) {
            times.push([sample(&mut *row.ours, count), sample(&mut *row.theirs, count)]);
            recorder.run_upkeep();
        }
    }
    println!("| Row | tower-trie, ns | axum, ns | Ratio | Median round |\n|---|---|---|---|---|");
    rows.iter().zip(times).for_each(|(row, times)| print_row(row.name, times));
}
