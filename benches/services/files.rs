//! The rows that serve a file, with `Files` and with tower-http's `ServeDir`.

use std::path::Path;
use std::time::{Duration, SystemTime};

use http::header::{IF_MODIFIED_SINCE, RANGE};
use http::{Method, StatusCode};
use tempfile::TempDir;
use tower_http::services::ServeDir;
use tower_trie::{Files, Group};

use crate::client::{Row, TestRequest};

/// The time at which every file was modified, as a header and as seconds since 1970.
const MODIFIED: (&str, u64) = ("Sun, 09 Sep 2001 01:46:40 GMT", 1_000_000_000);

/// Writes the files that the rows ask for.
pub fn create_site() -> TempDir {
    let site = tempfile::tempdir().expect("a temporary directory");
    for (name, len) in [("small.css", 1 << 10), ("app.js", 100 << 10), ("video.mp4", 8 << 20)] {
        let path = site.path().join(name);
        std::fs::write(&path, "0123456789abcde\n".repeat(len / 16)).expect("a new file");
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(MODIFIED.1);
        let file = std::fs::File::options().write(true).open(path).expect("an open file");
        file.set_modified(time).expect("a new time");
    }
    site
}

pub fn all(site: &Path) -> Vec<Row> {
    let get = |name: &str| TestRequest::get(&format!("/static/{name}"));
    let unchanged = get("app.js").header(IF_MODIFIED_SINCE, MODIFIED.0);
    let range = get("video.mp4").header(RANGE, "bytes=1000000-1999999");
    let requests = [
        ("file-1k", get("small.css")),
        ("file-100k", get("app.js")),
        ("file-304", unchanged.expecting(StatusCode::NOT_MODIFIED)),
        ("file-head", get("app.js").with_method(Method::HEAD)),
        ("file-8m", get("video.mp4")),
        ("file-range", range.expecting(StatusCode::PARTIAL_CONTENT)),
        ("file-missing", get("missing.js").expecting(StatusCode::NOT_FOUND)),
    ];
    let row = |(name, request)| {
        let ours = Group::new().mount("/static", Files::new(site));
        let theirs = axum::Router::new().nest_service("/static", ServeDir::new(site));
        Row::new(name, request, ours, theirs)
    };
    requests.map(row).into()
}
