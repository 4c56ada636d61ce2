//! Captures what the calling thread logs.

use std::cell::RefCell;
use std::io;
use std::sync::Once;

thread_local! {
    static CAPTURED: RefCell<Option<Vec<u8>>> = const { RefCell::new(None) };
}

struct Writer;

impl io::Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        CAPTURED.with_borrow_mut(|log| log.iter_mut().for_each(|log| log.extend(bytes)));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct Logs;

impl Logs {
    /// One global subscriber, as tracing's cache of interests races with those set per thread.
    pub fn install() {
        static INSTALL: Once = Once::new();
        INSTALL.call_once(|| {
            use tracing_subscriber::prelude::*;

            let is_capturing = tracing_subscriber::filter::dynamic_filter_fn(|event, _| {
                event.target().starts_with("tower")
                    && CAPTURED.try_with(|it| it.borrow().is_some()) == Ok(true)
            });
            let format = tracing_subscriber::fmt::layer().with_writer(|| Writer).with_ansi(false);
            tracing_subscriber::registry().with(format.with_filter(is_capturing)).init();
        });
    }

    pub fn capture() -> Self {
        Self::install();
        CAPTURED.set(Some(Vec::new()));
        Self
    }

    pub fn take(&self) -> String {
        String::from_utf8(CAPTURED.replace(Some(Vec::new())).unwrap()).unwrap()
    }
}

impl Drop for Logs {
    fn drop(&mut self) {
        CAPTURED.set(None);
    }
}
