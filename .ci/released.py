#!/usr/bin/env python3
"""Checks that the code which the last release showed to its users works with today's source, once it is upgraded.

That code is in the README, the guide, the manual, the doc comments and the examples. `upgrade.py` edits it as the
changelog says, so a break that the changelog does not explain fails here.
"""

import re
import shutil
import subprocess
import tomllib
from collections.abc import Iterable
from pathlib import Path

import upgrade
from package import blocks, guide_programs

RELEASE = "aeca46d"
ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "target/released"


def run(*command: str) -> None:
    subprocess.run(command, cwd=FOLDER, check=True)


def unpack_release() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE)
    subprocess.run(["tar", "-x"], cwd=FOLDER, check=True, input=archive.stdout)


def doc_examples(text: str, is_doc_comment: bool) -> list[tuple[str, str]]:
    """Returns the attributes and the code of each Rust block. In a doc comment, a block with no language is Rust."""
    found = re.findall(r"(?ms)^```(\S*)\n(.*?)^```$", text)
    return [(attributes, code) for attributes, code in found if attributes.startswith("rust") or (is_doc_comment and attributes in ("", "no_run"))]


def shown_code() -> dict[Path, list[tuple[str, str]]]:
    """Returns the doc examples of each of the release's pages and source files."""
    pages = {page: doc_examples(page.read_text(), False) for page in [FOLDER / "README.md", *FOLDER.glob("docs/*.md")]}
    for source in FOLDER.glob("src/**/*.rs"):
        pages[source] = doc_examples("\n".join(re.findall(r"(?m)^\s*//[/!] ?(.*)", source.read_text())), True)
    return {page: examples for page, examples in sorted(pages.items()) if examples}


class Upgrader:
    """Applies the steps, and remembers which of them have changed something."""

    def __init__(self) -> None:
        self.used: set[upgrade.Edit] = set()

    def apply(self, code: str) -> str:
        for _, edit in upgrade.STEPS:
            edited = edit(code)
            if edited != code:
                self.used.add(edit)
            code = edited
        return code

    def check_steps(self) -> None:
        changelog = " ".join((ROOT / "CHANGELOG.md").read_text().split())
        for phrase, edit in upgrade.STEPS:
            if phrase not in changelog:
                raise SystemExit(f"the upgrade step `{edit.__name__}` quotes {phrase!r}, which CHANGELOG.md does not say")
            if edit not in self.used:
                raise SystemExit(f"the upgrade step `{edit.__name__}` changes nothing; delete it")


def write_doc_tests(upgrader: Upgrader) -> None:
    """Replaces the library of the release's package `tests` with one whose doc tests are all the examples in the docs."""
    modules = []
    for page, examples in shown_code().items():
        name = re.sub(r"\W", "_", str(page.relative_to(FOLDER))).lower()
        examples = [(attributes, upgrader.apply(code)) for attributes, code in examples]
        if page.name == "guide.md":
            programs = guide_programs(code for _, code in examples)
            # The whole program has the guide's test.
            (FOLDER / "tests/guide.rs").write_text(programs[-1])
            examples = [("no_run", program) for program in programs]
        elif page.name == "recipes.md":
            sections = page.read_text().split("\n## ")
            examples = [("no_run", upgrader.apply("".join(blocks(section, "rust")))) for section in sections]
        (FOLDER / f"tests/{name}.md").write_text("".join(f"```{attributes}\n{code}\n```\n\n" for attributes, code in examples))
        modules.append(f'#[doc = include_str!("{name}.md")]\nmod {name} {{}}\n')
    (FOLDER / "tests/manual.rs").write_text("".join(modules))


def tables(manifest: Path, names: Iterable[str]) -> str:
    """Returns the text of the manifest's tables that have these names."""
    return "".join(table for table in re.split(r"(?m)^(?=\[)", manifest.read_text()) if table.split("\n")[0].strip("[]") in names)


def write_manifests() -> None:
    """Makes a workspace of the release's examples and doc tests, which depend on today's library."""
    # Naming each feature of the release makes the removal of one fail.
    features = ", ".join(f'"{name}"' for name in tomllib.loads((FOLDER / "Cargo.toml").read_text())["features"])
    library = f'tower-trie = {{ path = "{ROOT}", features = [{features}] }}\n'

    def write(folder: str, name: str, source: Path, targets: str) -> None:
        dependencies = re.sub(r"(?m)^tower-trie = .*\n", "", tables(source, ["dev-dependencies"]))
        header = f'[package]\nname = "{name}"\nedition = "2024"\nbuild = false\nautotests = false\nautobenches = false\n'
        (FOLDER / folder).mkdir(parents=True, exist_ok=True)
        (FOLDER / folder / "Cargo.toml").write_text(f"{header}\n{targets}\n[dependencies]\n{library}\n{dependencies}")

    # Empty packages with today's dependencies give each crate the features that it has in today's workspace. So the
    # crates in the shared target folder need not be compiled again.
    members = ["examples/more", "tests"]
    for index, member in enumerate([".", *tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["members"]]):
        members.append(f"today/{index}")
        write(members[-1], f"today-{index}", ROOT / member / "Cargo.toml", '[lib]\npath = "lib.rs"\ntest = false\ndoctest = false\n')
        (FOLDER / members[-1] / "lib.rs").touch()
    shutil.copy(ROOT / "Cargo.lock", FOLDER)
    (FOLDER / "target").symlink_to(ROOT / "target")

    root, examples, tests = (FOLDER / folder / "Cargo.toml" for folder in (".", "examples/more", "tests"))
    workspace = f"[workspace]\nmembers = {members!r}\n\n{tables(ROOT / 'Cargo.toml', ['profile.dev'])}\n"
    # The root's examples also use dependencies of the library, which the package `tests` has too.
    write(".", "released", tests, workspace + tables(root, ["example"]))
    write("examples/more", "released-examples", examples, tables(examples, ["example"]))
    write("tests", "released-docs", tests, tables(tests, ["lib"]) + '[[test]]\nname = "guide"\npath = "guide.rs"\n')


def main() -> None:
    unpack_release()
    upgrader = Upgrader()
    write_doc_tests(upgrader)
    for example in FOLDER.glob("examples/**/*.rs"):
        example.write_text(upgrader.apply(example.read_text()))
    upgrader.check_steps()
    shutil.rmtree(FOLDER / "src")
    write_manifests()
    run("cargo", "test", "--workspace", "--no-fail-fast")
    run(".ci/examples.py")
    print(f"{RELEASE}: ok, after {len(upgrade.STEPS)} upgrade steps")


if __name__ == "__main__":
    main()
