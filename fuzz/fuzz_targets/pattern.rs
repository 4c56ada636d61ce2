#![no_main]

#[path = "../../tests/it/fuzzed/pattern.rs"]
mod pattern;

libfuzzer_sys::fuzz_target!(|input: &str| pattern::check(input));
