//! The in-process benchmarks. `docs/performance.md` gives their method and results.

#[path = "../common/mod.rs"]
mod common;
mod lookup;
mod peers;
mod request;

use std::time::Duration;

use criterion::Criterion;

/// Long enough that a branch predictor cannot learn the order.
const ORDER_LEN: usize = 16_384;

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2))
        .sample_size(20)
        .configure_from_args();
    lookup::bench(&mut criterion);
    request::bench(&mut criterion);
    criterion.final_summary();
}
