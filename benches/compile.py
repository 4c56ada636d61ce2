#!/usr/bin/env python3
"""Clean build times and dependency counts beside axum's, and the time for 1,000 handlers. Words choose rows."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HANDLERS = 1000
OURS = (
    "async fn h{n}(_: tower_trie::Request) -> String {{ {n}.to_string() }}",
    "fn main() {{ let mut app = tower_trie::Group::new();\n{routes}\ntower_trie::Router::new(app).unwrap(); }}",
    'app = app.get("/r{n}/{{id}}", h{n});',
)
AXUM = (
    "async fn h{n}(_: axum::extract::Request) -> String {{ {n}.to_string() }}",
    "fn main() {{ let mut app = axum::Router::new();\n{routes}\nlet _: axum::Router = app.with_state(()); }}",
    'app = app.route("/r{n}/{{id}}", axum::routing::get(h{n}));',
)
# Each handler has a type of its own among its arguments, so that none shares its code with another.
OUR_ARGUMENTS = (
    "#[derive(Clone)] struct S{n}; "
    "async fn h{n}(_: Extension<S{n}>, Path(id): Path<u64>, Json(it): Json<String>) -> String {{ it + &id.to_string() }}",
    "use tower_trie::typed::*; " + OURS[1],
    'app = app.post("/r{n}/{{id}}", h{n});',
)
AXUM_ARGUMENTS = (
    "#[derive(Clone)] struct S{n}; "
    "async fn h{n}(_: Extension<S{n}>, Path(id): Path<u64>, Json(it): Json<String>) -> String {{ it + &id.to_string() }}",
    "use axum::extract::*; " + AXUM[1],
    'app = app.route("/r{n}/{{id}}", axum::routing::post(h{n}));',
)
CRATES = {
    "tower-trie, no features": (f'tower-trie = {{ path = "{ROOT}", default-features = false }}', OURS),
    "axum, no features": ('axum = { version = "0.8", default-features = false }', AXUM),
    "tower-trie, default": (f'tower-trie = {{ path = "{ROOT}" }}', OURS),
    "axum, default and `http2`": ('axum = { version = "0.8", features = ["http2"] }', AXUM),
    "tower-trie, three arguments": (f'tower-trie = {{ path = "{ROOT}" }}', OUR_ARGUMENTS),
    "axum, three extractors": ('axum = { version = "0.8", features = ["http2"] }', AXUM_ARGUMENTS),
}


def cargo(folder: Path, *arguments: str) -> str:
    return subprocess.run(["cargo", "--quiet", *arguments], cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def build_seconds(folder: Path, main: str, *arguments: str) -> float:
    (folder / "src/main.rs").write_text(main)
    start = time.monotonic()
    cargo(folder, "build", *arguments)
    return time.monotonic() - start


def measure(folder: Path, dependency: str, templates: tuple[str, str, str]) -> str:
    (folder / "src").mkdir()
    (folder / "src/main.rs").touch()
    (folder / "Cargo.toml").write_text(f'[package]\nname = "outside"\nedition = "2024"\n[dependencies]\n{dependency}\n')
    (folder / "Cargo.lock").write_text((ROOT / "Cargo.lock").read_text())
    tree = cargo(folder, "tree", "--edges", "normal,build", "--prefix", "none").splitlines()
    # Less the crate that is measured, and the one around it.
    count = len({tuple(line.split()[:2]) for line in tree}) - 2

    handler, main, route = templates
    routes = "\n".join(route.format(n=n) for n in range(HANDLERS))
    program = "\n".join([*(handler.format(n=n) for n in range(HANDLERS)), main.format(routes=routes)])
    clean, debug = build_seconds(folder, "fn main() {}"), build_seconds(folder, program)
    build_seconds(folder, "fn main() {}", "--release")
    return f"{count} | {clean:.0f} | {debug:.0f} | {build_seconds(folder, program, '--release'):.0f}"


def main() -> None:
    print("| Crate | Dependencies | Clean debug build, s | 1,000 handlers, debug, s | The same, release, s |\n|---|---|---|---|---|")
    for name, (dependency, templates) in CRATES.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        with tempfile.TemporaryDirectory() as folder:
            print(f"| {name} | {measure(Path(folder), dependency, templates)} |", flush=True)


if __name__ == "__main__":
    main()
