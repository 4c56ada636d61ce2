#!/usr/bin/env python3
"""Uses the crate with the oldest Rust that it names: runs tests/platforms/main.rs here and on wasm32, and checks it for Windows and macOS."""

import os
import shutil
import subprocess
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MANIFEST = tomllib.loads((ROOT / "Cargo.toml").read_text())
VERSION = MANIFEST["package"]["rust-version"]
TOOLCHAIN = ROOT / f"target/rust-{VERSION}"
CRATE = ROOT / "target/platforms"

# The exceptions that the README lists, so that a new feature is tried everywhere.
NEED_NEWER_RUST = {"full", "validate"}
NOT_ON_WASM = {"axum", "breaker", "default", "defaults", "files", "full", "metrics", "proxy", "serve", "shedder"}

# These conflict with any other Rust, so they are unpacked. The libraries that they load are installed.
PACKAGES = ["cargo-web", f"libstd-rust-web-{VERSION}", "libstd-rust-web-dev", "rust-web-src", "rustc-web"]
LIBRARIES = ["libcurl4", "libhttp-parser2.9", "libllvm19", "libpcre3", "libsqlite3-0", "libssh2-1"]
TOOLS = {"node": "nodejs", "wasm-ld-19": "lld-19", "x86_64-w64-mingw32-dlltool": "binutils-mingw-w64-x86-64"}
WASM = "wasm32-unknown-unknown"
RUN_WASM = "process.exitCode = new WebAssembly.Instance(new WebAssembly.Module(fs.readFileSync(process.argv[1]))).exports.main()"


def output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def install(*packages: str) -> None:
    subprocess.run([ROOT / ".ci/install", *packages], check=True)


def environment() -> dict[str, str]:
    return {
        **os.environ,
        "CARGO_INCREMENTAL": "0",
        "CARGO_TARGET_DIR": str(CRATE / "target"),
        "CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER": "wasm-ld-19",
        "LD_LIBRARY_PATH": str(TOOLCHAIN / "usr/lib" / output("gcc", "-print-multiarch").strip()),
        "RUSTC": str(TOOLCHAIN / "usr/bin/rustc"),
    }


def has_toolchain() -> bool:
    def is_ready(tool: Path) -> bool:
        return tool.exists() and f" {VERSION}." in subprocess.run([tool, "--version"], env=environment(), capture_output=True, text=True).stdout

    return all(is_ready(TOOLCHAIN / "usr/bin" / name) for name in ["cargo", "rustc"])


def fetch_toolchain() -> None:
    install(*LIBRARIES)
    offered = [line.split("|")[1].strip() for line in output("apt-cache", "madison", "rustc-web").splitlines()]
    release = next((it for it in offered if it.startswith(f"{VERSION}.")), None)
    if release is None:
        raise SystemExit(f"apt has no rustc-web {VERSION}, as Debian 12 does; it offers {offered}")
    shutil.rmtree(TOOLCHAIN, ignore_errors=True)
    TOOLCHAIN.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["apt-get", "download", "-qq", *(f"{name}={release}" for name in PACKAGES)], cwd=folder, check=True)
        # rustc comes last, so a toolchain that has it is whole.
        for name in PACKAGES:
            subprocess.run(["dpkg-deb", "--extract", *Path(folder).glob(f"{name}_*.deb"), TOOLCHAIN], check=True)
    if not has_toolchain():
        raise SystemExit(f"the cargo or rustc in {TOOLCHAIN} does not start")


def new_crate() -> None:
    """As a new user's, it has no lock file, so the old cargo chooses every version."""
    features = set(MANIFEST["features"]) - NEED_NEWER_RUST
    CRATE.mkdir(parents=True, exist_ok=True)
    (CRATE / "Cargo.lock").unlink(missing_ok=True)
    (CRATE / "Cargo.toml").write_text(f"""
        [package]
        name = "platforms"
        edition = "2024"

        [[bin]]
        name = "platforms"
        path = "../../tests/platforms/main.rs"

        [dependencies]
        futures-util = {{ version = "0.3", default-features = false }}
        http-body-util = "0.1"
        tower = "0.5"
        tower-trie = {{ path = "../..", default-features = false, features = {sorted(features - NOT_ON_WASM)} }}

        [target.'cfg(not(target_family = "wasm"))'.dependencies]
        tokio = {{ version = "1", features = ["io-util", "macros", "net", "rt"] }}
        tower-trie = {{ path = "../..", features = {sorted(features)} }}

        [profile.dev]
        debug = false

        [workspace]
    """)


def cargo(*arguments: str, builds_std: bool = False) -> None:
    print("cargo", *arguments, flush=True)
    # Debian has `std` for other platforms only as source, and building that is unstable.
    flags, variables = (["-Zbuild-std=std,panic_abort"], {"RUSTC_BOOTSTRAP": "1"}) if builds_std else ([], {})
    subprocess.run([TOOLCHAIN / "usr/bin/cargo", *arguments, "--quiet", *flags], cwd=CRATE, env=environment() | variables, check=True)


def main() -> None:
    if not has_toolchain():
        fetch_toolchain()
    install(*(package for command, package in TOOLS.items() if not shutil.which(command)))
    new_crate()
    cargo("run")
    cargo("check", "--target=x86_64-pc-windows-gnu", "--target=aarch64-apple-darwin", builds_std=True)
    cargo("build", f"--target={WASM}", builds_std=True)
    subprocess.run(["node", "--eval", RUN_WASM, CRATE / "target" / WASM / "debug/platforms.wasm"], check=True)
    print("platforms: ok")


if __name__ == "__main__":
    main()
