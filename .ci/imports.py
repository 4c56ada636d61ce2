#!/usr/bin/env python3
"""Checks that the imports in `src` point one way: between modules in the order below, and between files with no circle.

An import counts against the file that defines the item, however many `pub use` lines it passes through.
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent / "src"
# Each module may use only those before it.
CORE = ["matcher", "table", "message", "stack", "extract", "router"]
ORDER = [*CORE, "reload", "middleware", "serve", "files", "proxy", "axum", "openapi"]
# The core must not be compiled differently for these features.
OPTIONAL = re.compile(r'feature = "(serve|defaults|breaker|shedder|metrics|proxy|files|reload)"')

COMMENT_OR_TEXT = re.compile(r"""//[^\n]*|r(#+)".*?"\1|"(?:[^"\\]|\\.)*"|'\\?"'""", re.S)
USE = re.compile(r"(pub(?:\([^)]*\))? )?\buse ([^;<]+);")
INLINE_PATH = re.compile(r"(?<![\w:(])(?:crate|super)(?:::\w+)+|(?<=\()(?:crate|super)(?:::\w+)+")

ItemPath = tuple[str, ...]


def module_of(file: Path) -> ItemPath:
    parts = file.relative_to(SOURCE).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


FILES = {module_of(file): file for file in SOURCE.rglob("*.rs")}
CODE = {module: COMMENT_OR_TEXT.sub("", file.read_text()) for module, file in FILES.items()}


def expand(tree: str) -> Iterator[tuple[ItemPath, str]]:
    """Yields each path in a tree such as `a::{b, c as d}`, with the name that it gets."""
    prefixes: list[list[str]] = [[]]
    for text, mark in re.findall(r"([^{},]*)([{},]|$)", tree):
        path, _, alias = text.strip().partition(" as ")
        whole = prefixes[-1] + [part for part in path.split("::") if part and part != "self"]
        if mark == "{":
            prefixes.append(whole)
        elif path:
            yield tuple(whole), alias or whole[-1]
        if mark == "}":
            prefixes.pop()


def absolute(module: ItemPath, path: ItemPath) -> ItemPath | None:
    """The path from the crate's root, or `None` if it leads to another crate."""
    if path[0] == "crate":
        return path[1:]
    if path[0] != "super" and (*module, path[0]) not in FILES:
        return None
    while path and path[0] == "super":
        module, path = module[:-1], path[1:]
    return module + path


def defining_module(path: ItemPath) -> ItemPath | None:
    """The module that defines the item at `path`, or `None` if there is no such item in this crate."""
    module = next(path[:end] for end in range(len(path), -1, -1) if path[:end] in FILES)
    if module == path:
        return module
    name, *rest = path[len(module) :]
    if re.search(rf"(?m)^(pub\S* )?(const |async )*(fn|struct|enum|trait|type|const|static|mod|macro_rules!) {name}\b", CODE[module]):
        return module
    for _, tree in USE.findall(CODE[module]):
        for written, bound in expand(tree):
            target = absolute(module, written[:-1] + (name,) if bound == "*" else written)
            if bound in (name, "*") and target and target != path and (found := defining_module((*target, *rest))) is not None:
                return found
    return None


def imports_of(module: ItemPath) -> set[ItemPath]:
    """The modules whose items this one uses. Passing an item on with `pub use` is no use of it."""
    code = CODE[module].split("#[cfg(test)]")[0]
    body = USE.sub("", code)
    paths = [tuple(path.split("::")) for path in INLINE_PATH.findall(body)]
    paths += [(child, name) for child, name in re.findall(r"(?<![\w:])([a-z_]+)::(\w+)", body)]
    for is_public, tree in USE.findall(code):
        for path, name in expand(tree):
            members = re.findall(rf"(?<![\w:]){re.escape(name)}::(\w+)", body)
            if absolute(module, path) in FILES:
                paths += [(*path, member) for member in members]
            elif not is_public or re.search(rf"\b{re.escape(name)}\b", body):
                paths.append(path)
    targets = (absolute(module, path) for path in paths if path[-1] != "*")
    found = {defining_module(target) for target in targets if target}
    return {other for other in found if other is not None and other != module}


def name_of(module: ItemPath) -> str:
    return str(FILES[module].relative_to(SOURCE))


def find_problems() -> Iterator[str]:
    # `lib.rs` is the one file that may know every module, and tell the core of the optional ones.
    graph = {module: imports_of(module) - {()} for module in sorted(FILES) if module}
    for module, imported in graph.items():
        if imported and module[0] not in ORDER:
            yield f"{name_of(module)} is in no module of ORDER; add its module there"
            continue
        for other in sorted(imported):
            if other[0] in ORDER and ORDER.index(other[0]) > ORDER.index(module[0]):
                yield f"{name_of(module)} imports {name_of(other)}, which comes later in the order"
                imported.remove(other)
        if module[0] in CORE and (gate := OPTIONAL.search(FILES[module].read_text())):
            yield f"{name_of(module)} is in the core, and has a gate for `{gate[1]}`"
    while True:
        try:
            return TopologicalSorter(graph).prepare()
        except CycleError as error:
            circle: list[ItemPath] = error.args[1][::-1]
            yield "a circle: " + " imports ".join(map(name_of, circle))
            for module, other in pairwise(circle):
                graph[module].discard(other)


if __name__ == "__main__":
    sys.exit("\n".join(find_problems()) or None)
