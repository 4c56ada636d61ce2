//! The checks of the fuzz targets, run on their seeds and on every input that has found a fault.

mod dispatch;
mod pattern;

fn replay(target: &str, check: fn(&str)) {
    let folder = format!("{}/tests/data/fuzz/{target}", env!("CARGO_MANIFEST_DIR"));
    let inputs = std::fs::read_dir(folder)
        .unwrap()
        .map(|it| std::fs::read_to_string(it.unwrap().path()).unwrap());
    assert!(inputs.map(|input| check(&input)).count() > 0);
}

#[test]
fn the_kept_patterns_pass() {
    replay("pattern", pattern::check);
}

#[test]
fn the_kept_tables_pass() {
    replay("dispatch", dispatch::check);
}
