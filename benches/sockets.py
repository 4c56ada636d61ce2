#!/usr/bin/env python3
"""Loads each server over loopback with wrk (HTTP/1.1) and h2load (HTTP/2), 64 connections each.

The clients are Debian's packages wrk and nghttp2-client. The machine's speed drifts within a
second, so in a round all the clients are connected and take turns of 20 ms. Each ratio is the median
of the rounds' own.
"""

import argparse
import itertools
import json
import os
import random
import re
import shutil
import signal
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SERVERS = ["hyper", "tower-trie on hyper", "tower-trie on serve", "axum"]
TURN = 0.02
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


def start_client(client: str, address: str, folder: Path, seconds: int) -> subprocess.Popen[str]:
    """It is paused until its first turn."""
    urls = folder / address
    urls.write_text("".join(f"http://{address}{path}\n" for path in paths()))
    if client == "wrk":
        script = folder / "paths.lua"
        script.write_text(WRK_SCRIPT)
        command = ["wrk", "-t1", "-c64", f"-d{seconds}s", "-s", str(script), f"http://{address}", "--", str(urls)]
    else:
        command = ["h2load", "-t1", "-c64", f"-D{seconds}", "-i", str(urls)]
    process = subprocess.Popen(on_core(1, command), stdout=subprocess.PIPE, text=True)
    process.send_signal(signal.SIGSTOP)
    return process


def rate_in(client: str, output: str) -> float:
    """Any answer that is not a 2xx ends the run."""
    if client == "wrk":
        rate, is_clean = r"Requests/sec:\s+([\d.]+)", r"(?s)\A(?!.*(Non-2xx|Socket errors))"
    else:
        rate, is_clean = r"([\d.]+) req/s", r"(?s) 0 failed, 0 errored.* 0 3xx, 0 4xx, 0 5xx"
    found = re.search(rate, output)
    if not found or not re.search(is_clean, output):
        raise SystemExit(output)
    return float(found[1])


def load(client: str, addresses: dict[str, str], seconds: int) -> dict[str, float]:
    """Each server's requests for a second of its own turns."""
    with tempfile.TemporaryDirectory() as folder:
        clients = {name: start_client(client, it, Path(folder), seconds) for name, it in addresses.items()}
        try:
            deadline = time.monotonic() + seconds + 30
            for process in itertools.cycle(clients.values()):
                if all(it.poll() is not None for it in clients.values()):
                    break
                if time.monotonic() > deadline:
                    raise SystemExit(f"{client} did not end")
                process.send_signal(signal.SIGCONT)
                time.sleep(TURN)
                process.send_signal(signal.SIGSTOP)
        finally:
            for process in clients.values():
                process.kill()
    return {name: rate_in(client, it.communicate()[0]) * len(clients) for name, it in clients.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--seconds", type=int, default=5)
    arguments = parser.parse_args()
    if not (shutil.which("wrk") and shutil.which("h2load")):
        raise SystemExit("install wrk and h2load first: apt-get install wrk nghttp2-client")

    binary = build_server()
    servers = [subprocess.Popen(on_core(0, [binary, name]), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) for name in SERVERS]
    try:
        addresses = {name: it.stdout.readline().strip() for name, it in zip(SERVERS, servers, strict=True) if it.stdout}
        print("| Client | Server | Requests a second | ÷ hyper | ÷ axum |\n|---|---|---|---|---|")
        for client in ["wrk", "h2load"]:
            orders = (random.Random(seed).sample(SERVERS, len(SERVERS)) for seed in range(arguments.rounds))
            rounds = [load(client, {it: addresses[it] for it in order}, arguments.seconds) for order in orders]
            for name in SERVERS:
                rate = statistics.median(it[name] for it in rounds)
                hyper, axum = (statistics.median(it[name] / it[peer] for it in rounds) for peer in ["hyper", "axum"])
                print(f"| {client} | {name} | {rate:,.0f} | {hyper:.2f} | {axum:.2f} |")
    finally:
        for server in servers:
            server.kill()


if __name__ == "__main__":
    main()
