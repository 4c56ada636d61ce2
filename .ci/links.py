#!/usr/bin/env python3
"""Writes the link definitions of the manual, at the foot of each page and in src/manual/links.md for rustdoc.

A page links to another as `[text][reference/routing#rank]`: the label is the target's path in docs/, without `.md`.
"""

import os
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
DEFINITION = re.compile(r"(?m)^\[([^\]]+)\]: \S+\n")


def labels(text: str) -> list[str]:
    prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", text)
    return sorted(set(re.findall(r"\]\[([^\]]+)\]", prose)))


def definition(label: str, page: Path) -> str:
    name, mark, heading = label.partition("#")
    target = Path(os.path.relpath(DOCS / f"{name}.md", page.parent))
    return f"[{label}]: {target.as_posix()}{mark}{heading}\n"


def main() -> None:
    used: set[str] = set()
    for page in DOCS.rglob("*.md"):
        text = DEFINITION.sub("", page.read_text()).rstrip() + "\n"
        definitions = "".join(definition(label, page) for label in labels(text))
        page.write_text(f"{text}\n{definitions}" if definitions else text)
        used.update(labels(text))
    for_rustdoc = "".join(f"[{label}]: crate::manual::{label.replace('/', '::')}\n" for label in sorted(used))
    (ROOT / "src/manual/links.md").write_text(for_rustdoc + "\n")


if __name__ == "__main__":
    main()
