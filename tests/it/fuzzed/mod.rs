//! The checks of the fuzz targets, run on their seeds and on every input that has found a fault.

mod dispatch;
pub mod form;
#[cfg(feature = "full")]
mod multipart;
mod pattern;

fn replay_bytes(target: &str, check: impl Fn(&[u8])) {
    let folder = format!("{}/data/fuzz/{target}", env!("CARGO_MANIFEST_DIR"));
    let inputs =
        std::fs::read_dir(folder).unwrap().map(|file| std::fs::read(file.unwrap().path()).unwrap());
    assert!(inputs.map(|input| check(&input)).count() > 0);
}

fn replay(target: &str, check: fn(&str)) {
    replay_bytes(target, |input| check(str::from_utf8(input).unwrap()));
}

#[test]
fn the_saved_fuzz_patterns_pass() {
    replay("pattern", pattern::check);
}

#[test]
fn the_saved_fuzz_tables_pass() {
    replay("dispatch", dispatch::check);
}

#[test]
fn the_saved_fuzz_queries_pass() {
    replay("form", form::check_all);
}

#[test]
fn random_queries_keep_the_value_that_serde_html_form_gives() {
    let keys = ["a", "b", "c", "d[]", "d%5B%5D", "e", "f", "z", "1", "", "é", "x+y"];
    let steps = ["", "", "", "", "", "[]", "[0]", "[a]", "[b][]", ".c", "[", "]"];
    let values =
        ["", "=", "=1", "=a", "=b", "=a,b", "=1,2", "=+", "=%", "=%41", "=%FF", "==", "=1e3"];
    let seeds = std::env::var("PROPERTY_SEEDS")
        .map_or(crate::support::scaled(300) as u64, |it| it.parse().unwrap());
    for seed in 0..seeds * 50 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let count = if seed % 20 == 0 { 20 } else { rng.usize(..4) };
        let pair = |_| [&keys[..], &steps, &values].map(|it| *rng.choice(it).unwrap()).concat();
        form::check(&Vec::from_iter((0..count).map(pair)).join("&"));
    }
}

#[cfg(feature = "full")]
#[test]
fn the_saved_fuzz_uploads_pass() {
    replay_bytes("multipart", multipart::check);
}

#[cfg(feature = "full")]
#[test]
fn random_uploads_are_read_as_the_model_reads_them() {
    let head = "\r\nContent-Disposition: form-data; name=a\r\n";
    let (part, end) = (&*format!("\r\n--b:b{head}\r\n"), "\r\n--b:b--");
    let pieces = [
        part, part, part, "\r\n", "\r", "\n", "--b:b", "--b", "--", "x", " ", head, end, "\u{FEFF}",
    ];
    for seed in crate::support::random::seeds(300) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let body =
            String::from_iter((0..rng.usize(..8)).map(|_| *rng.choice(&pieces).unwrap())) + end;
        multipart::check(&body.as_bytes()[2 * rng.usize(..2)..]);
    }
}

/// Tries all 1,024 ways to cut each stretch of ten bytes around a boundary.
#[cfg(feature = "full")]
#[test]
fn every_way_to_split_a_boundary_gives_the_same_parts() {
    let head = "--b:b\r\nContent-Disposition: form-data; name=a\r\n\r\n";
    let body = format!("{head}\r\n--b\r\r\n{head}--b:b--\r\n");
    let starts = (head.len() - 4..head.len() + 12).chain(body.len() - 16..body.len() - 9);
    for start in starts.step_by(3) {
        for mask in 0..1 << 10 {
            let cuts = (0..10).filter(|bit| mask >> bit & 1 == 1).map(|bit| start + bit);
            let parts = multipart::read(body.as_bytes(), cuts);
            assert_eq!(parts, Ok(vec![b"\r\n--b\r".to_vec(), Vec::new()]), "{start} {mask:b}");
        }
    }
}
