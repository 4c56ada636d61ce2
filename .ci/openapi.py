#!/usr/bin/env python3
"""Has an outside validator read our OpenAPI documents, and calls an operation from the page of `api`.

It needs openapi-spec-validator, playwright and Chromium, and the file that the tests leave.
"""

import json
import os
import re
import shutil
import subprocess
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from openapi_spec_validator import validate
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).resolve().parent.parent
QUIET = ["--disable-quic", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@contextmanager
def example(name: str) -> Iterator[str]:
    command = [ROOT / "target/debug/examples" / name, "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield re.findall(r"http://[\d.:]+\d", next(iter(server.stdout or [])))[0]
        finally:
            server.terminate()


def check(text: bytes, operations: int) -> None:
    document = json.loads(text)
    validate(document)
    found = sum(map(len, document["paths"].values()))
    if found != operations:
        raise SystemExit(f"{document['info']['title']} has {found} operations, not {operations}")
    if len({re.sub(r"\{.*?\}", "{}", path) for path in document["paths"]}) != len(document["paths"]):
        raise SystemExit(f"{document['info']['title']} has two paths that differ only in their names")


def try_page(origin: str) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium"), args=QUIET)
        page, asked = browser.new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(origin)
        page.get_by_text("Lists notes").click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text('"notes": []', timeout=60_000)
        browser.close()
    if outside := [url for url in asked if not url.startswith((origin, "data:"))]:
        raise SystemExit(f"the page asked for {outside}")


def main() -> None:
    subprocess.run(["cargo", "build", "--quiet", "--workspace", "--examples"], cwd=ROOT, check=True)
    check((ROOT / "target/tmp/odd-openapi.json").read_bytes(), 17)
    with example("github") as origin:
        check(urllib.request.urlopen(f"{origin}/openapi.json").read(), 1234)
    with example("api") as origin:
        check(urllib.request.urlopen(f"{origin}/openapi.json").read(), 3)
        try_page(origin)
    print("openapi: ok")


if __name__ == "__main__":
    main()
