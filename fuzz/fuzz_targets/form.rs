#![no_main]

#[path = "../../tests/it/fuzzed/form.rs"]
mod form;

libfuzzer_sys::fuzz_target!(|input: &str| form::check(input));
