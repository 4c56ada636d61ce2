#!/usr/bin/env python3
"""Checks that what a generated client sends, the handler receives, and that the client decodes the handler's response.

It starts `server.rs`, generates four clients from its OpenAPI document, and has each make the calls of `cases.py`.
Run it with `target/python/bin/python`, which `.ci/pip` creates. To run only some clients, name them.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import urllib.request
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from cases import CASES, Case

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[2]
WORK = ROOT / "target/clients"
PYTHON_PACKAGES = ["openapi-python-client==0.29.1", "openapi-generator-cli==7.26.0", "python-dateutil==2.9.0.post0", "urllib3>=2.1,<3"]
NODE_PACKAGES = ["swagger-client@3.37.3", "openapi-typescript@7.13.0", "openapi-fetch@0.17.0", "typescript@5.9.3"]
TOOLS = Path(sys.executable).parent

Json = Any
# One call as a driver gets it. See `plan`.
Call = dict[str, Json]


def run(*command: str | Path) -> str:
    done = subprocess.run(command, cwd=WORK, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=300, check=False)
    if done.returncode:
        raise SystemExit(f"{command} failed:\n{done.stdout[-6000:]}")
    return done.stdout


def fields_of(schema: Json, document: Json) -> dict[str, Json]:
    if "$ref" in schema:
        return fields_of(document["components"]["schemas"][schema["$ref"].rsplit("/", 1)[1]], document)
    parts = schema.get("allOf", []) + schema.get("oneOf", [])
    inherited = {name: field for part in parts for name, field in fields_of(part, document).items()}
    return inherited | schema.get("properties", {})


def pick(value: Json, names: list[str]) -> dict[str, Json]:
    """Finds the part of `value` for each name that the document lists, such as `limit` or `window[from]`."""
    found = {}
    for name in names:
        part = value
        for key in re.findall(r"[^][]+", name):
            part = (part or {}).get(key)
        if part not in (None, []):
            found[name] = part
    return found


def plan(case: Case, document: Json) -> Call:
    """Splits a case's value into the parameters, the body and the files that its operation has."""
    method, path = case.route.split()
    operation, value = document["paths"][path][method], case.value if case.sent is None else case.sent
    call = {"id": operation["operationId"], "method": method, "path": path, "credentials": case.credentials or {}, "files": {}}
    listed = operation.get("parameters", [])
    call["parameters"] = {place: pick(value, [each["name"] for each in listed if each["in"] == place]) for place in {each["in"] for each in listed}}
    for media_type, content in operation.get("requestBody", {}).get("content", {}).items():
        call |= {"media_type": media_type, "body": value}
        if media_type != "application/json":
            fields = fields_of(content["schema"], document)
            call["files"] = pick(value, [name for name in fields if fields[name].get("format") == "binary"])
            call["body"] = pick(value, [name for name in fields if name not in call["files"]])
    return call


def swagger_client(origin: str, _: list[Call]) -> str:
    shutil.copy(HERE / "swagger_client.mjs", WORK)
    return run("node", "swagger_client.mjs", origin)


def openapi_fetch(origin: str, calls: list[Call]) -> str:
    """Writes each call and its expected result as literals, so that the compiler checks both against the document."""
    lines = ['import { client, form, headers, multipart, print } from "./openapi_fetch.mjs";', f"const api = client({json.dumps(origin)});"]
    for call, case in zip(calls, CASES, strict=True):
        cookies, media_type = call["parameters"].get("cookie", {}), call.get("media_type")
        options = [f"params: {json.dumps(call['parameters'])}", f"headers: headers({json.dumps(call['credentials'])}, {json.dumps(cookies)})"]
        if media_type:
            options.append(f"body: {json.dumps(call['body'] | call['files'])}")
        if media_type == "application/x-www-form-urlencoded":
            options[1] = f"headers: {json.dumps({'Content-Type': media_type})}, bodySerializer: form"
        elif media_type == "multipart/form-data":
            options.append(f"bodySerializer: multipart({json.dumps(list(call['files']))})")
        lines += [
            f"{{ const result = await api.{call['method'].upper()}({json.dumps(call['path'])}, {{ {', '.join(options)} }});",
            f"  const expected: typeof result.{'data' if case.status < 400 else 'error'} = {json.dumps(case.value)};",
            "  print(result); }",
        ]
    (WORK / "calls.mts").write_text("\n".join(lines))
    shutil.copy(HERE / "openapi_fetch.mts", WORK)
    run("node_modules/.bin/openapi-typescript", "openapi.json", "--default-non-nullable=false", "--output", "schema.ts")
    run("node_modules/.bin/tsc", "--strict", "--skipLibCheck", "--target", "es2022", "--module", "nodenext", "calls.mts")
    return run("node", "calls.mjs")


def openapi_python_client(origin: str, _: list[Call]) -> str:
    shutil.rmtree(WORK / "shapes_client", ignore_errors=True)
    (WORK / "config.json").write_text(json.dumps({"post_hooks": []}))
    options = ["--meta=none", "--config=config.json", "--output-path=shapes_client", "--fail-on-warning"]
    run(TOOLS / "openapi-python-client", "generate", "--path=openapi.json", *options)
    return run(sys.executable, "-B", HERE / "python_clients.py", "openapi-python-client", origin)


def openapi_generator(origin: str, _: list[Call]) -> str:
    shutil.rmtree(WORK / "openapi_client", ignore_errors=True)
    options = ["--generator-name=python", "--additional-properties=generateSourceCodeOnly=true", "--output=."]
    log = run(TOOLS / "openapi-generator-cli", "generate", "--input-spec=openapi.json", *options)
    if errors := re.findall(r".*\bERROR\b.*", log):
        raise SystemExit("\n".join(errors))
    return run(sys.executable, "-B", HERE / "python_clients.py", "openapi-generator", origin)


# Each makes the calls in `calls.json`, and returns a line of JSON for each, with the status and the decoded body.
CLIENTS: list[Callable[[str, list[Call]], str]] = [swagger_client, openapi_fetch, openapi_python_client, openapi_generator]


def normalized(value: Json) -> Json:
    """Removes the differences that are no other value: a `null` field or an absent one, and `Z` or `+00:00`."""
    if isinstance(value, dict):
        return {key: normalized(field) for key, field in value.items() if field is not None}
    if isinstance(value, list):
        return [normalized(item) for item in value]
    return datetime.fromisoformat(value.replace("Z", "+00:00")) if re.match(r"\d{4}-\d\d-\d\dT", str(value)) else value


def mismatches(client: Callable[[str, list[Call]], str]) -> list[str]:
    """Runs one client against a new server, and describes each value that differs at either end."""
    command = ROOT / "target/debug/examples/for-generated-clients"
    with tempfile.TemporaryFile("w+") as log, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as server:
        output = iter(server.stdout or [])
        try:
            origin = f"http://127.0.0.1:{int(next(output))}"
            document = json.load(urllib.request.urlopen(f"{origin}/openapi.json"))
            calls = [plan(case, document) for case in CASES]
            (WORK / "openapi.json").write_text(json.dumps(document, indent=2))
            (WORK / "calls.json").write_text(json.dumps(calls))
            results = [json.loads(line) for line in client(origin, calls).splitlines()]
        finally:
            server.terminate()
        received = (json.loads(line) for line in list(output))
        log.seek(0)
        found = [f"the server logged {line}" for line in log]
    for case, (status, decoded) in zip(CASES, results, strict=True):
        if (status, normalized(decoded)) != (case.status, normalized(case.value)):
            found.append(f"{case.route}: for {case.value} the client got {status} {decoded}")
        if 200 <= status < 300 and normalized(value := next(received)) != normalized(case.value):
            found.append(f"{case.route}: for {case.value} the handler got {value}")
    return found


def main() -> None:
    WORK.mkdir(parents=True, exist_ok=True)
    for command, package in [("java", "default-jre-headless"), ("node", "nodejs"), ("npm", "npm")]:
        if not shutil.which(command):
            run(ROOT / ".ci/install", package)
    run(ROOT / ".ci/pip", *PYTHON_PACKAGES)
    run("npm", "install", "--prefix", ".", "--silent", "--no-audit", "--no-fund", "--ignore-scripts", "--save-exact", *NODE_PACKAGES)
    subprocess.run(["cargo", "build", "--quiet", "--workspace", "--example", "for-generated-clients"], cwd=ROOT, check=True)
    for client in CLIENTS:
        if client.__name__ in sys.argv[1:] or not sys.argv[1:]:
            if found := mismatches(client):
                raise SystemExit("\n".join(f"{client.__name__}: {line}" for line in found))
            print(f"{client.__name__}: {len(CASES)} calls agree", flush=True)


if __name__ == "__main__":
    main()
