#!/usr/bin/env python3
"""Soaks the `production` example on loopback, with clients that also leave mid-request.

It checks every answer, and reads the server's memory and open files from /proc, so it needs Linux.
"""

import argparse
import asyncio
import json
import random
import re
import subprocess
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
CLIENTS = 32
MOST_GROWTH = 1.10


class Case(NamedTuple):
    line: str
    statuses: tuple[int, ...]
    answer: str | None = None
    headers: str = ""
    body: str = ""


def pick(rng: random.Random, token: str) -> Case:
    n = rng.randrange(10**9)
    is_json = "content-type: application/json\r\n"
    return rng.choice([
        Case(f"GET /api/items/{n}", (200,), json.dumps({"id": n}, separators=(",", ":"))),
        Case("POST /api/orders", (201,), f'{{"items":[{n}]}}', is_json, f"[{n}]"),
        Case("POST /api/orders", (400,), None, is_json, '["x"]'),
        Case("GET /api/me", (200,), None, f"authorization: Bearer {token}\r\n"),
        Case("GET /api/me", (401,), "", f"authorization: Bearer {n}\r\n"),
        Case("GET /api/broken", (500, 503), ""),
        Case(f"GET /unknown/{n}", (404,), ""),
        Case(f"M{n} /health", (405,), ""),
        Case("GET /api/report", (200,), "A slow report\n") if n % 500 == 0 else Case("GET /health", (200,), "ok\n"),
    ])


async def converse(port: int, token: str, rng: random.Random, tally: Counter[str]) -> None:
    """One connection: some whole requests, then one that is cut off or not waited for."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    for left in reversed(range(rng.randrange(1, 60))):
        case, request_id = pick(rng, token), f"id-{rng.randrange(10**9)}"
        if left == 0 and rng.random() < 0.3:
            case = Case("GET /api/report", ())
        head = f"{case.line} HTTP/1.1\r\nhost: a\r\nx-request-id: {request_id}\r\ncontent-length: {len(case.body)}\r\n"
        request = f"{head}{case.headers}\r\n{case.body}".encode()
        if left == 0:
            writer.write(request[: len(request) - rng.choice([0, 0, 2, 30])])
            await asyncio.sleep(0.002)
            tally["left mid-request"] += 1
            break
        writer.write(request)
        head = (await reader.readuntil(b"\r\n\r\n")).decode()
        length = re.search(r"content-length: (\d+)", head)
        status, body = int(head.split()[1]), (await reader.readexactly(int(length[1]) if length else 0)).decode()
        is_right = status in case.statuses and case.answer in (None, body)
        is_shed = status == 503 and "retry-after" in head and case.line.split()[1].startswith("/api/")
        tally["wrong" if request_id not in head else "right" if is_right else "shed" if is_shed else "wrong"] += 1
    writer.transport.abort()


async def soak(pid: int, port: int, token: str, seconds: int) -> None:
    end, tally = time.monotonic() + seconds, Counter[str]()

    async def client(seed: int) -> None:
        rng = random.Random(seed)
        while time.monotonic() < end:
            await asyncio.wait_for(converse(port, token, rng, tally), 60)

    clients, memory = asyncio.gather(*map(client, range(CLIENTS))), []
    for _ in range(10):
        await asyncio.sleep(seconds / 10)
        memory.append(int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0]))
    await clients
    await asyncio.sleep(1)
    metrics = subprocess.run(["curl", "-s", f"http://127.0.0.1:{port}/metrics"], check=True, capture_output=True, text=True).stdout
    # The scrape itself is in flight.
    in_flight = sum(map(int, re.findall(r"(?m)^http_requests_in_flight\S* (\S+)", metrics))) - 1
    print(f"{dict(tally)}\nresident KiB, by tenths of the run: {memory}")
    print(f"left in flight: {in_flight}; open files: {len(list(Path(f'/proc/{pid}/fd').iterdir()))}")
    if tally["wrong"] or in_flight or memory[-1] > MOST_GROWTH * memory[1]:
        raise SystemExit("the soak failed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=300)
    seconds = parser.parse_args().seconds
    subprocess.run(["cargo", "build", "--quiet", "--release", "--example", "production"], cwd=ROOT, check=True)
    command = [ROOT / "target/release/examples/production", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            line = next(line for line in server.stdout or [] if "Bearer" in line)
            port, token = re.findall(r":(\d+)/.*Bearer (\S+)'", line)[0]
            asyncio.run(soak(server.pid, int(port), token, seconds))
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
