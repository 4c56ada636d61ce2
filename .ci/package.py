#!/usr/bin/env python3
"""Uses the crate from outside: as a package, from git, with no features, and with mistakes."""

import os
import re
import subprocess
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
README = (ROOT / "README.md").read_text()
ENVIRONMENT = {**os.environ, "CARGO_TARGET_DIR": str(ROOT / "target/outside")}
PRELUDE = """#![allow(unused)]
use tower_trie::{Group, Request, middleware::{Next, from_fn}};
async fn handler(_: Request) {}
async fn middleware(req: Request, next: Next) -> tower_trie::Response { next.run(req).await }
"""
# A call on a group, and what the compiler must say about it.
MISTAKES = {
    'get("/", "text")': "not an `async fn(Request) -> impl IntoResponse`",
    'get("/", async || "text")': "expected to take 1 argument",
    'get("/", async |id: u64| "text")': "Request<",
    'get("/", |_| "text")': "is not a future",
    'get("/", async |_| 7_u8)': "`u8` cannot be turned into a response",
    "layer(middleware)": "wrap an `async fn(Request, Next)` in `middleware::from_fn`",
    "layer(from_fn(handler))": "expected to take 2 arguments",
    "layer(tower::limit::RateLimitLayer::new(1, Default::default()))": "pass `(BufferLayer::new(n), layer)`",
    'mount("/", handler)': "an `async fn` is a handler",
}


def run(folder: Path, *command: str) -> str:
    return subprocess.run(command, cwd=folder, env=ENVIRONMENT, check=True, stdout=subprocess.PIPE, text=True).stdout


def block(language: str) -> str:
    return README.split(f"```{language}\n")[1].split("```")[0]


def new_crate(folder: Path, source: str, main: str) -> Path:
    (folder / "src").mkdir(parents=True)
    dependencies = re.sub(r"(?m)^tower-trie = .*", f"tower-trie = {{ {source} }}", block("toml"))
    (folder / "Cargo.toml").write_text(f'[package]\nname = "outside"\nedition = "2024"\n\n{dependencies}')
    (folder / "Cargo.lock").write_text((ROOT / "Cargo.lock").read_text())
    (folder / "src/main.rs").write_text(main)
    return folder


def check_readme(crate: Path) -> None:
    if "200 OK" not in run(crate, "cargo", "run", "--quiet"):
        raise SystemExit(f"the README's example printed the wrong thing in {crate.name}")


def check_mistakes(crate: Path) -> None:
    run(crate, "cargo", "add", "--quiet", "tower", "--features", "limit")
    for call, advice in MISTAKES.items():
        (crate / "src/main.rs").write_text(f"{PRELUDE}fn main() {{ Group::new().{call}; }}\n")
        said = subprocess.run(["cargo", "check"], cwd=crate, env=ENVIRONMENT, capture_output=True, text=True)
        if said.returncode == 0 or advice not in said.stderr:
            raise SystemExit(f"for `{call}` the compiler did not say {advice!r}:\n{said.stderr}")


def check_no_features(crate: Path) -> None:
    run(crate, "cargo", "remove", "--quiet", "tokio", "tower")
    tree = run(crate, "cargo", "tree", "--package", "tower-trie", "--edges", "normal", "--prefix", "none")
    unwanted = re.findall(r"(?m)^(serde\w*|regex|hyper-util|h2|httparse|mio|axum) ", tree)
    if unwanted:
        raise SystemExit(f"with no features the crate needs {unwanted}")
    run(crate, "cargo", "run", "--quiet")


def main() -> None:
    run(ROOT, "cargo", "package", "--quiet", "--allow-dirty", "--no-verify")
    archive = max((ROOT / "target/outside/package").glob("*.crate"), key=os.path.getmtime)
    with tempfile.TemporaryDirectory() as name, tarfile.open(archive) as package:
        folder = Path(name)
        if any("/fuzz/fuzz_targets" in member for member in package.getnames()):
            raise SystemExit("the package holds the fuzz targets")
        run(folder, "tar", "-xf", str(archive))
        packaged = f'path = "{folder / archive.stem}"'
        check_readme(new_crate(folder / "from-package", packaged, block("rust")))
        check_readme(new_crate(folder / "from-git", f'git = "{ROOT.as_uri()}"', block("rust")))
        check_mistakes(folder / "from-package")
        regex = """let error = tower_trie::Router::new(Group::new().get("/{a:x+}", handler)).unwrap_err();
            assert!(error.to_string().contains("feature `regex`"));"""
        check_no_features(new_crate(folder / "bare", f"{packaged}, default-features = false", f"{PRELUDE}fn main() {{ {regex} }}"))
    print("package: ok")


if __name__ == "__main__":
    main()
