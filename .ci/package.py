#!/usr/bin/env python3
"""Uses the crate from outside: as a package, from git, by the guide, with no features, and with mistakes."""

import os
import re
import secrets
import socket
import subprocess
import tarfile
import tempfile
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
README = (ROOT / "README.md").read_text()
GUIDE = (ROOT / "docs/guide.md").read_text()
ENVIRONMENT = {**os.environ, "CARGO_TARGET_DIR": str(ROOT / "target/outside"), "NOTES_TOKEN": secrets.token_hex(16)}
PRELUDE = """#![allow(unused)]
use tower_trie::{Group, Request, middleware::{Next, around, from_fn, provide}};
async fn handler(_: Request) {}
async fn middleware(req: Request, next: Next) -> tower_trie::Response { next.run(req).await }
"""
ARGUMENTS = """use tower_trie::typed::{Data, FromRequest, Json, Path};
struct Db;
async fn bare_state(_: Path<u8>, _: Db) {}
fn not_async(_: Data<Db>) -> &'static str { "text" }
async fn not_send() { let _count = std::rc::Rc::new(1); async {}.await }
struct Login;
impl FromRequest for Login {
    type Needs = Data<Db>;
    type Rejection = tower_trie::http::StatusCode;
    async fn from_request(_: Data<Db>, _: &mut Request) -> Result<Self, Self::Rejection> { Ok(Self) }
}
"""
# A call on a group, and what the compiler must say about it.
MISTAKES = {
    # A function that is not async.
    'get("/", not_async)': "is not a future",
    'get("/", |_: Request| "text")': "is not a future",
    'get("/", "text")': "`&str` is not a handler",
    # An argument that is none.
    'get("/", bare_state)': "`Db` cannot be an argument of a handler",
    "fallback(bare_state)": "and state as `Data<T>`",
    'get("/", async |_: u64, _: Data<Db>| {})': "`u64` cannot be an argument of a handler",
    'get("/", async |_: (Data<Db>, Db)| {})': "each element of a tuple must implement",
    'get("/", async |_: Option<String>| {})': "String>` cannot be an argument of a handler",
    'get("/", async |_: Json<Db>| {})': "`Db: serde::Deserialize<'de>` is not satisfied",
    'get("/", async |req| req.uri().to_string())': "type annotations needed",
    'get("/", |_| async {})': "consider giving this closure parameter an explicit type",
    # A result that is no response.
    'get("/", async |_: Request| 7_u8)': "`u8` cannot be turned into a response",
    'get("/", async || Ok::<(), Db>(()))': "`Db` cannot be turned into a response",
    # A future that is not `Send`.
    'get("/", not_send)': "has type `Rc<i32>` which is not `Send`",
    # The error of a need that does not convert to the argument's own.
    'get("/", async |mut req: Request| Login::extract(&mut req).await.map(drop))': "StatusCode: From<Rejection>",
    "layer(middleware)": "wrap an `async fn(Request, Next)` in `middleware::from_fn`",
    "layer(from_fn(handler))": "expected to take 2 arguments",
    "layer(tower::limit::RateLimitLayer::new(1, Default::default()))": "pass `(BufferLayer::new(n), layer)`",
    # A provider where `Router::new` could not see it, or with the wrong function.
    "layer((from_fn(middleware), provide(async || Ok::<u8, ()>(7))))": "cannot be inside another layer",
    "layer(provide(async |_: Db| Ok::<u8, ()>(7)))": "`Db` cannot be an argument of a handler",
    "layer(around(handler))": "then the `Request`, and last a `Next`",
    'mount("/", handler)': "an `async fn` is a handler",
}
# A valid handler that `openapi::described` does not take, and what the compiler must say about it.
UNDESCRIBED = {
    "async |_: Json<Bare>| {}": "`Bare: JsonSchema` is not satisfied",
    "async || Json(Bare)": "`Bare: JsonSchema` is not satisfied",
    "async |_: Bare| {}": "the argument `Bare` cannot be described",
    "async |_: Data<Db>, _: Wrapper| {}": "the argument `Bare` cannot be described",
    "async || Ok::<_, Rejection>(Json(Bare))": "`Bare: JsonSchema` is not satisfied",
    "opaque": "in place of `impl IntoResponse` name the type",
}
TYPES = """use tower_trie::{IntoResponse, Rejection, openapi, typed};
#[derive(serde::Serialize, serde::Deserialize)]
struct Bare;
struct Wrapper;
impl typed::FromRequest for Bare {
    type Needs = ();
    type Rejection = Rejection;
    async fn from_request(_: (), _: &mut Request) -> Result<Self, Rejection> { Ok(Self) }
}
impl typed::FromRequest for Wrapper {
    type Needs = Bare;
    type Rejection = Rejection;
    async fn from_request(_: Bare, _: &mut Request) -> Result<Self, Rejection> { Ok(Self) }
}
impl openapi::DescribeArgument for Wrapper {
    fn describe() -> openapi::Doc { openapi::Doc::new() }
}
async fn opaque() -> impl IntoResponse {}
"""
UNDER_AXUM = """use tower_trie::{Group, Request, RequestExt, Route, Router};
#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let link = async |req: Request| req.url("blob", [("digest", "sha256:ab")]);
    let router = Router::new(Group::new().route(Route::get("/blobs/{digest}", link).name("blob")))?;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
    Ok(axum::serve(listener, axum::Router::new().nest_service("/v2", router)).await?)
}
"""


def run(folder: Path, *command: str) -> str:
    return subprocess.run(command, cwd=folder, env=ENVIRONMENT, check=True, stdout=subprocess.PIPE, text=True).stdout


def blocks(page: str, language: str) -> list[str]:
    return re.findall(rf"(?s)```{language}\S*\n(.*?)```", page)


def new_crate(folder: Path, page: str, source: str, main: str) -> Path:
    (folder / "src").mkdir(parents=True)
    dependencies = blocks(page, "toml")[0].replace('path = "../tower-trie"', source)
    (folder / "Cargo.toml").write_text(f'[package]\nname = "outside"\nedition = "2024"\n\n{dependencies}')
    (folder / "Cargo.lock").write_text((ROOT / "Cargo.lock").read_text())
    (folder / "src/main.rs").write_text(main)
    return folder


def check_serves(crate: Path, main: str, path: str, expected: str) -> None:
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    (crate / "src/main.rs").write_text(main.replace("127.0.0.1:3000", address))
    run(crate, "cargo", "build", "--quiet")
    with subprocess.Popen([ROOT / "target/outside/debug/outside"], env=ENVIRONMENT, stdout=subprocess.DEVNULL) as server:
        try:
            answer = run(crate, "curl", "--silent", "--retry", "20", "--retry-delay", "1", "--retry-connrefused", f"http://{address}{path}")
        finally:
            server.terminate()
    if expected not in answer:
        raise SystemExit(f"{crate.name} answered {path} with {answer!r}, not {expected!r}")


def guide_programs(steps: Iterable[str]) -> list[str]:
    """Returns the program after each step of the guide. A step's items are added, or replace those of their names."""
    items: dict[str, str] = {}
    programs = []
    for step in steps:
        for item in re.findall(r"(?ms)(?=^\S).*?(?:^}|^(?:use|struct) [^\n]*;)$", step):
            name = re.search(r"(?:fn|struct) (\w+)", item)
            items[name[1] if name else item] = item
        programs.append("\n".join(items.values()))
    return programs


def check_guide(crate: Path) -> None:
    checks = [("/notes/7", "note 7")] * 3 + [("/notes?limit=5", "[]")] + [("/notes?limit=many", blocks(GUIDE, "json")[0].strip())] * 2
    checks += [("/openapi.json", '"operationId":"notes.create"')] * 2
    for program, (path, expected) in zip(guide_programs(blocks(GUIDE, "rust")), checks, strict=True):
        check_serves(crate, "#![deny(warnings)]\n" + program, path, expected)
    if "1 passed" not in run(crate, "cargo", "test", "--quiet"):
        raise SystemExit("the guide's test did not run")


def check_refused(crate: Path, statement: str, advice: str, items: str = "") -> None:
    (crate / "src/main.rs").write_text(f"{PRELUDE}{ARGUMENTS}{items}fn main() {{ {statement}; }}\n")
    said = subprocess.run(["cargo", "check"], cwd=crate, env=ENVIRONMENT, capture_output=True, text=True)
    if said.returncode == 0 or advice not in said.stderr:
        raise SystemExit(f"for `{statement}` the compiler did not say {advice!r}:\n{said.stderr}")


def check_mistakes(crate: Path) -> None:
    run(crate, "cargo", "add", "--quiet", "tower", "--features", "limit")
    for call, advice in MISTAKES.items():
        check_refused(crate, f"Group::new().{call}", advice)


def check_undescribed(crate: Path) -> None:
    plain = "".join(f'Group::new().get("/", {handler}); ' for handler in UNDESCRIBED)
    (crate / "src/main.rs").write_text(f"{PRELUDE}{ARGUMENTS}{TYPES}fn main() {{ {plain}}}\n")
    run(crate, "cargo", "check", "--quiet")
    for handler, advice in UNDESCRIBED.items():
        check_refused(crate, f'Group::new().get("/", openapi::described({handler}))', advice, TYPES)


def check_under_axum(crate: Path) -> None:
    """With default features, a link keeps the prefix that axum's `nest_service` strips."""
    run(crate, "cargo", "add", "--quiet", "axum@0.8", "--no-default-features", "--features", "http1,tokio")
    check_serves(crate, UNDER_AXUM, "/v2/blobs/other", "/v2/blobs/sha256:ab")


def check_no_features(crate: Path) -> None:
    run(crate, "cargo", "remove", "--quiet", "tokio")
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
        for crate, source in {"from-package": packaged, "from-git": f'git = "{ROOT.as_uri()}"'}.items():
            check_serves(new_crate(folder / crate, README, source, ""), blocks(README, "rust")[0], "/hello/world", "Hello, world!")
        check_guide(new_crate(folder / "guide", GUIDE, packaged, ""))
        check_undescribed(folder / "guide")
        check_mistakes(folder / "from-package")
        check_under_axum(new_crate(folder / "under-axum", README, packaged, ""))
        regex = """let error = tower_trie::Router::new(Group::new().get("/{a:x+}", handler)).unwrap_err();
            assert!(error.to_string().contains("feature `regex`"));"""
        check_no_features(new_crate(folder / "bare", README, f"{packaged}, default-features = false", f"{PRELUDE}fn main() {{ {regex} }}"))
    print("package: ok")


if __name__ == "__main__":
    main()
