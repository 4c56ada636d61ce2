#![no_main]

#[path = "../../tests/it/fuzzed/multipart.rs"]
mod multipart;

libfuzzer_sys::fuzz_target!(|body: &[u8]| multipart::check(body));
