#!/usr/bin/env python3
"""Loads each server over loopback with wrk (HTTP/1.1) and h2load (HTTP/2), 64 connections each.

The clients are Debian's packages wrk and nghttp2-client. The servers take turns in short rounds,
and each ratio is the median of the rounds' own.
"""

import argparse
import json
import os
import random
import re
import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SERVERS = ["hyper", "tower-trie on hyper", "tower-trie on serve", "axum"]
# axum refuses the routes with these in them.
REFUSED = ("{subject_digest}", "{base}...{head}")
WRK_SCRIPT = """
local requests, at = {}, 0
function init(arguments)
  for url in io.lines(arguments[1]) do requests[#requests + 1] = wrk.format("GET", url:match("//[^/]*(.*)")) end
end
function request() at = at % #requests + 1; return requests[at] end
"""


def build_server() -> str:
    command = ["cargo", "bench", "--package", "benches", "--bench", "server", "--no-run", "--message-format=json"]
    lines = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    return str(next(it["executable"] for it in map(json.loads, lines) if it.get("executable")))


def paths() -> list[str]:
    rows = [line.split("\t") for line in (ROOT / "tests/data/github-rest.tsv").read_text().splitlines()]
    found = [path for method, pattern, path in rows if method == "GET" and not any(it in pattern for it in REFUSED)]
    random.Random(1).shuffle(found)
    return found


def on_core(core: int, command: list[str]) -> list[str]:
    cores = sorted(os.sched_getaffinity(0))
    return ["taskset", "-c", str(cores[core % len(cores)]), *command]


def load(client: str, address: str, folder: Path, seconds: int) -> float:
    """Requests a second. Any answer that is not a 2xx ends the run."""
    urls = folder / "urls"
    urls.write_text("".join(f"http://{address}{path}\n" for path in paths()))
    if client == "wrk":
        script = folder / "paths.lua"
        script.write_text(WRK_SCRIPT)
        command = ["wrk", "-t1", "-c64", f"-d{seconds}s", "-s", str(script), f"http://{address}", "--", str(urls)]
        rate, is_clean = r"Requests/sec:\s+([\d.]+)", r"(?s)\A(?!.*(Non-2xx|Socket errors))"
    else:
        command = ["h2load", "-t1", "-c64", f"-D{seconds}", "-i", str(urls)]
        rate, is_clean = r"([\d.]+) req/s", r"(?s) 0 failed, 0 errored.* 0 3xx, 0 4xx, 0 5xx"
    output = subprocess.run(on_core(1, command), check=True, capture_output=True, text=True, timeout=seconds + 30).stdout
    found = re.search(rate, output)
    if not found or not re.search(is_clean, output):
        raise SystemExit(output)
    return float(found[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=21)
    parser.add_argument("--seconds", type=int, default=1)
    arguments = parser.parse_args()
    if not (shutil.which("wrk") and shutil.which("h2load")):
        raise SystemExit("install wrk and h2load first: apt-get install wrk nghttp2-client")

    binary = build_server()
    servers = [subprocess.Popen(on_core(0, [binary, name]), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) for name in SERVERS]
    try:
        addresses = {name: it.stdout.readline().strip() for name, it in zip(SERVERS, servers, strict=True) if it.stdout}
        print("| Client | Server | Requests a second | ÷ hyper | ÷ axum |\n|---|---|---|---|---|")
        for client in ["wrk", "h2load"]:
            rounds: list[dict[str, float]] = []
            with tempfile.TemporaryDirectory() as folder:
                for seed in range(arguments.rounds):
                    order = random.Random(seed).sample(SERVERS, len(SERVERS))
                    rounds.append({it: load(client, addresses[it], Path(folder), arguments.seconds) for it in order})
            for name in SERVERS:
                rate = statistics.median(it[name] for it in rounds)
                hyper, axum = (statistics.median(it[name] / it[peer] for it in rounds) for peer in ["hyper", "axum"])
                print(f"| {client} | {name} | {rate:,.0f} | {hyper:.2f} | {axum:.2f} |")
    finally:
        for server in servers:
            server.kill()


if __name__ == "__main__":
    main()
