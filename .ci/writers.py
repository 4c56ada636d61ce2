#!/usr/bin/env python3
"""Has qs, jQuery and Python encode random values, and then runs the test that reads them back."""

import json
import os
import random
import shutil
import subprocess
from pathlib import Path
from urllib.parse import urlencode

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "target/writers"
PACKAGES = ["qs@6.17.2", "jquery@3.7.1", "jsdom@22.1.0"]
# `urlencode` has no spelling for anything nested.
FLAT = {"text", "number", "float", "flag", "maybe", "ids", "floats", "texts", "pair"}
ENCODE = """
const qs = require("qs");
const $ = require("jquery")(new (require("jsdom").JSDOM)().window);
const writers = { jquery: (it) => $.param(it), "qs dots": (it) => qs.stringify(it, { allowDots: true }) };
for (const arrayFormat of ["indices", "brackets", "repeat", "comma"]) {
  writers[`qs ${arrayFormat}`] = (it) => qs.stringify(it, { arrayFormat });
}
const values = JSON.parse(require("fs").readFileSync(0, "utf8"));
const cases = Object.entries(writers).flatMap(([writer, write]) =>
  values.map(([field, value]) => ({ writer, field, value, text: write({ [field]: value }) })));
process.stdout.write(JSON.stringify(cases));
"""


def values(rng: random.Random) -> dict[str, object]:
    """One for each field of `All` in tests/it/forms/client_libraries.rs."""

    def text(letters: str = "ab1 ,&=+%[].é😀\t\n'#", least: int = 0) -> str:
        return "".join(rng.choices(letters, k=rng.randint(least, 5)))

    def some() -> range:
        return range(rng.choice([1, 2, 2, 3, 25]))

    def item() -> dict[str, object]:
        members = [("n", rng.randrange(2**32)), ("name", text()), ("tags", [rng.randrange(256) for _ in some()])]
        return dict(members[turn:] + members[:turn])

    def figure() -> object:
        return rng.choice(["Dot", {"Square": {"side": rng.randrange(256)}}])

    turn = rng.randrange(3)
    return {
        "text": text(),
        "number": rng.randint(-(2**53), 2**53),
        "float": rng.choice([2.0, -0.25, 1e21, 1.5e-7]),
        "flag": rng.random() < 0.5,
        "maybe": rng.choice([None, 0, 7]),
        "ids": [rng.randrange(2**32) for _ in some()],
        "floats": [rng.randrange(40) / 2 for _ in some()],
        "texts": [text() for _ in some()],
        "pair": [rng.randrange(256), text()],
        "by": {text("ab1 ,&=+%é]", least=1): text() for _ in some()},
        "item": item(),
        "items": [item() for _ in some()],
        "rows": [[rng.randrange(256) for _ in some()] for _ in some()],
        "figure": figure(),
        "figures": [figure() for _ in some()],
    }


def main() -> None:
    if not (shutil.which("node") and shutil.which("npm")):
        subprocess.run([ROOT / ".ci/install", "nodejs", "npm"], check=True)
    FOLDER.mkdir(parents=True, exist_ok=True)
    subprocess.run(["npm", "install", "--prefix", FOLDER, "--silent", "--no-audit", "--no-fund", "--ignore-scripts", *PACKAGES], check=True)
    rng = random.Random(0)
    sent = [pair for _ in range(100) for pair in values(rng).items()]
    cases = json.loads(subprocess.run(["node", "-e", ENCODE], cwd=FOLDER, input=json.dumps(sent).encode(), stdout=subprocess.PIPE, check=True).stdout)
    cases += [{"writer": "python", "field": field, "value": value, "text": urlencode({field: value}, doseq=True)} for field, value in sent if field in FLAT]
    (FOLDER / "cases.json").write_text(json.dumps(cases))
    test = ["cargo", "test", "--workspace", "--test", "it", "client_libraries", "--", "--ignored", "--nocapture"]
    subprocess.run(test, cwd=ROOT, env={**os.environ, "FORM_CASES": str(FOLDER / "cases.json")}, check=True)


if __name__ == "__main__":
    main()
