#!/usr/bin/env python3
"""Has outside tools read our OpenAPI documents, and use the example `api` by its own.

It needs openapi-spec-validator, playwright, schemathesis, Chromium and npm, and the files that the tests leave.
"""

import json
import os
import random
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).resolve().parent.parent
QUIET = ["--disable-quic", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
PACKAGES = ["openapi-typescript@7.13.0", "openapi-fetch@0.17.0", "typescript@5.9.3"]
MISMATCHES = """
const cases = JSON.parse(require("fs").readFileSync(0, "utf8"));
console.log(JSON.stringify(cases.filter(([pattern, value, fits]) => new RegExp(pattern, "u").test(value) !== fits)));
"""


@contextmanager
def example(name: str) -> Iterator[str]:
    command = [ROOT / "target/debug/examples" / name, "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield re.findall(r"http://[\d.:]+\d", next(iter(server.stdout or [])))[0]
        finally:
            server.terminate()


def check(text: bytes) -> int:
    """Gives the number of operations."""
    document = json.loads(text)
    validate(document)
    if len({re.sub(r"\{.*?\}", "{}", path) for path in document["paths"]}) != len(document["paths"]):
        raise SystemExit(f"{document['info']['title']} has two paths that differ only in their names")
    operations = [operation for item in document["paths"].values() for operation in item.values()]
    named = {name for operation in operations for choice in operation.get("security", []) for name in choice}
    if missing := named - document.get("components", {}).get("securitySchemes", {}).keys():
        raise SystemExit(f"{document['info']['title']} does not define {missing}")
    return len(operations)


def check_served(origin: str, operations: int) -> None:
    if (found := check(urllib.request.urlopen(f"{origin}/openapi.json").read())) != operations:
        raise SystemExit(f"the document has {found} operations, not {operations}")


def check_patterns() -> None:
    text = (ROOT / "target/tmp/patterns.json").read_bytes()
    cases = json.loads(text)
    wrong = json.loads(subprocess.run(["node", "-e", MISMATCHES], input=text, stdout=subprocess.PIPE, check=True).stdout)
    wrong += [(pattern, value) for pattern, value, fits in cases if bool(re.search(pattern, value)) != fits]
    if wrong or not cases:
        raise SystemExit(f"of {len(cases)} patterns and values, these mean something else: {wrong[:10]}")
    print(f"patterns: {len(cases)} cases agree")


def mutated(value: object, rng: random.Random) -> object:
    """Returns `value` with one part replaced, removed or added."""
    if isinstance(value, list) and value and rng.random() < 0.9:
        index = rng.randrange(len(value))
        return [*value[:index], mutated(value[index], rng), *value[index + 1 :]]
    if isinstance(value, dict) and value and rng.random() < 0.9:
        key = rng.choice(sorted(value))
        rest = {other: field for other, field in value.items() if other != key}
        return rng.choice([rest, value | {rng.choice(["8", "extra"]): value[key]}, *[value | {key: mutated(value[key], rng)}] * 3])
    return rng.choice([None, True, -1, 1, 1.5, 300, "", "a", "A", "B", "Unit", "Ship", "Count", [], {}])


def check_adjusted_schemas() -> None:
    """The adjustments for client generators must not change which values a schema allows."""
    rng, verdicts = random.Random(1), []
    for file in sorted((ROOT / "target/tmp/openapi/adjusted").glob("*.json")):
        pair = json.loads(file.read_text())
        original, adjusted = (Draft202012Validator(pair[side]) for side in ["original", "adjusted"])
        for value in pair["samples"] + [mutated(rng.choice(pair["samples"]), rng) for _ in range(500)]:
            verdicts.append(original.is_valid(value))
            if adjusted.is_valid(value) != verdicts[-1]:
                raise SystemExit(f"the adjusted schema of {file.stem} judges {value} differently")
    if min(verdicts.count(True), verdicts.count(False)) < 100:
        raise SystemExit("too few values were valid, or too few invalid")
    print(f"adjusted schemas: {len(verdicts)} values agree, of which {sum(verdicts)} are valid")


def use_from_typescript(origin: str, token: str) -> None:
    folder = ROOT / "target/typescript"
    folder.mkdir(exist_ok=True)
    shutil.copy(ROOT / "tests/clients/notes.mts", folder)
    for command in [
        ["npm", "install", "--prefix", ".", "--silent", "--no-audit", "--no-fund", "--ignore-scripts", *PACKAGES],
        ["node_modules/.bin/openapi-typescript", f"{origin}/openapi.json", "--output", "schema.ts"],
        ["node_modules/.bin/tsc", "--strict", "--target", "es2022", "--module", "nodenext", "notes.mts"],
        ["node", "-e", "import('./notes.mjs').then((it) => it.run(...process.argv.slice(1)))", origin, token],
    ]:
        subprocess.run(command, cwd=folder, check=True)


def run_schemathesis(origin: str, document: object, *options: str) -> subprocess.CompletedProcess[str]:
    command = [Path(sys.executable).with_name("schemathesis"), "run", "openapi.json", "--url", origin, "--seed", "1"]
    # schemathesis keeps what it has tried in its folder, and a later run would begin from that.
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "openapi.json").write_text(json.dumps(document))
        return subprocess.run([*command, "--suppress-health-check", "too_slow", *options], cwd=folder, stdout=subprocess.PIPE, text=True)


def with_range_of_u64(schema: dict[str, object]) -> dict[str, object]:
    """Undoes the document's one known inexactness: a `u64` has the format `int64`, but the server takes all its values."""
    if schema.get("format") == "int64" and schema.get("minimum") == 0 and "maximum" not in schema:
        return schema | {"format": "uint64", "maximum": 2**64 - 1}
    return schema


def check_server_against_document(origin: str, token: str) -> None:
    """Checks that the server accepts what its document allows, and rejects what the document forbids."""
    document = json.load(urllib.request.urlopen(f"{origin}/openapi.json"), object_hook=with_range_of_u64)
    login = ["--header", f"Authorization: Bearer {token}"]
    result = run_schemathesis(origin, document, *login, "--mode", "all", "--checks", "all")
    print(result.stdout)
    result.check_returncode()

    # Tighten two rules in the document alone. If schemathesis tries the bounds, it must now report both operations.
    limit = next(parameter for parameter in document["paths"]["/notes"]["get"]["parameters"] if parameter["name"] == "limit")
    limit["schema"]["maximum"] -= 1
    document["components"]["schemas"]["NewNote"]["properties"]["text"]["maxLength"] -= 1
    only_bounds = ["--mode", "negative", "--phases", "coverage", "--checks", "negative_data_rejection"]
    result = run_schemathesis(origin, document, *login, *only_bounds)
    if "Schema-violating request accepted: 2" not in result.stdout:
        raise SystemExit(f"schemathesis did not notice two rules that the server does not enforce:\n{result.stdout}")


def try_page(origin: str) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium"), args=QUIET)
        page, asked = browser.new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(origin)
        page.get_by_text("Lists notes").click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text('"items": []', timeout=60_000)
        browser.close()
    if outside := [url for url in asked if not url.startswith((origin, "data:"))]:
        raise SystemExit(f"the page asked for {outside}")


def main() -> None:
    subprocess.run(["cargo", "build", "--quiet", "--workspace", "--examples"], cwd=ROOT, check=True)
    left = sorted((ROOT / "target/tmp/openapi").glob("*.json"))
    if not left:
        raise SystemExit("the tests have left no document")
    print(f"valid: {len(left)} documents, with {sum(check(file.read_bytes()) for file in left)} operations")
    check_patterns()
    check_adjusted_schemas()
    with example("github") as origin:
        check_served(origin, 1234)
    token = os.environ["NOTES_TOKEN"] = secrets.token_hex(16)
    with example("api") as origin:
        check_served(origin, 4)
        try_page(origin)
        use_from_typescript(origin, token)
        check_server_against_document(origin, token)
    print("openapi: ok")


if __name__ == "__main__":
    main()
