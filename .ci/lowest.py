#!/usr/bin/env python3
"""Builds the library on the lowest versions that Cargo.toml allows, and runs the tests in TESTS on them."""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "target/lowest"
TESTS = "tests/it/serving/lowest_versions.rs"


def main() -> None:
    # Development dependencies would raise the versions, so the copy has none.
    manifest = (ROOT / "Cargo.toml").read_text().split("[dev-dependencies]")[0]
    FOLDER.mkdir(parents=True, exist_ok=True)
    (FOLDER / "Cargo.toml").write_text(f'{manifest}[[test]]\nname = "lowest"\npath = "lowest.rs"\n\n[workspace]\n')
    for name, source in {"src": "src", "README.md": "README.md", "lowest.rs": TESTS}.items():
        (FOLDER / name).unlink(missing_ok=True)
        (FOLDER / name).symlink_to(ROOT / source)
    (FOLDER / "Cargo.lock").unlink(missing_ok=True)
    # It fails if a stated version is lower than another dependency allows. Only the resolver is unstable.
    resolve = ["cargo", "generate-lockfile", "--quiet", "-Z", "direct-minimal-versions"]
    subprocess.run(resolve, cwd=FOLDER, env={**os.environ, "RUSTC_BOOTSTRAP": "1"}, check=True)
    subprocess.run(["cargo", "check", "--locked", "--lib", "--no-default-features"], cwd=FOLDER, check=True)
    subprocess.run(["cargo", "test", "--locked", "--all-features", "--test", "lowest"], cwd=FOLDER, check=True)


if __name__ == "__main__":
    main()
