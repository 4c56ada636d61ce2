#![no_main]

#[path = "../../tests/it/fuzzed/dispatch.rs"]
mod dispatch;

libfuzzer_sys::fuzz_target!(|input: &str| dispatch::check(input));
