//! Records counters and gauges, and shows them in the text format of Prometheus.
//! `tests/ecosystem/prometheus.rs` uses the real exporter.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use metrics::{Counter, Gauge, Histogram, Key, KeyName, Metadata, SharedString, Unit};

/// Each value, by its series' name and labels.
type Series = Mutex<BTreeMap<String, Arc<AtomicU64>>>;

#[derive(Default)]
pub struct Recorder {
    counters: Series,
    gauges: Series,
}

impl Recorder {
    /// Returns a line such as `name{label="value"} 1` for each series.
    pub fn render(&self) -> String {
        let mut text = String::new();
        for (name, count) in self.counters.lock().unwrap().iter() {
            text += &format!("{name} {}\n", count.load(SeqCst));
        }
        for (name, bits) in self.gauges.lock().unwrap().iter() {
            text += &format!("{name} {}\n", f64::from_bits(bits.load(SeqCst)));
        }
        text
    }
}

fn register(series: &Series, key: &Key) -> Arc<AtomicU64> {
    let labels = key.labels().map(|label| format!("{}={:?}", label.key(), label.value()));
    let name = format!("{}{{{}}}", key.name(), Vec::from_iter(labels).join(","));
    series.lock().unwrap().entry(name).or_default().clone()
}

impl metrics::Recorder for Recorder {
    fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

    fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> Counter {
        Counter::from_arc(register(&self.counters, key))
    }

    fn register_gauge(&self, key: &Key, _: &Metadata<'_>) -> Gauge {
        Gauge::from_arc(register(&self.gauges, key))
    }

    fn register_histogram(&self, _: &Key, _: &Metadata<'_>) -> Histogram {
        Histogram::noop()
    }
}
