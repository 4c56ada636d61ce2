#!/usr/bin/env python3
"""Prints the instructions that a server takes for one typed GET on a connection that stays open.

Needs valgrind and h2load. Unlike a time, the count does not depend on what else the machine is doing. It
leaves out the kernel.
"""

import argparse
import re
import subprocess
import tempfile
from pathlib import Path

from report import build
from sockets import CLIENT_CORE, TYPED_GET, requests_per_second, start_server

WARM_UP_REQUESTS = 100


def total_instructions(server_command: list[str], is_http_2: bool, requests: int, profile: Path) -> int:
    """Counts a server's whole life, in which one client sends `requests` requests, one after another."""
    with start_server(["valgrind", "--tool=callgrind", f"--callgrind-out-file={profile}", *server_command]) as server:
        client = ["h2load", f"-n{requests}", *([] if is_http_2 else ["--h1"]), f"http://{server.address}{TYPED_GET}"]
        # This fails unless every response was a 2xx.
        requests_per_second(subprocess.run(client, check=True, stdout=subprocess.PIPE, text=True).stdout)
        # Callgrind writes its profile when a signal ends the server.
        server.process.terminate()
        server.process.wait()
    return int(re.findall(r"^totals: (\d+)", profile.read_text(), re.MULTILINE)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=2000, help="how many requests to average over")
    parser.add_argument("--program", type=Path, help="a `server` program that is already built, as from another commit")
    parser.add_argument("--profiles", type=Path, help="a directory in which to keep the profiles, for callgrind_annotate")
    arguments = parser.parse_args()
    program = str(arguments.program or build("server"))

    with tempfile.TemporaryDirectory() as folder, start_server([program, "router-on-hyper", "api"], CLIENT_CORE) as upstream:

        def count(server: str, app: list[str], is_http_2: bool) -> float:
            # The difference between a short run and a long one leaves out the start of the server.
            profile = Path(arguments.profiles or folder, f"{app[0]}-{server}-http{1 + is_http_2}")
            runs = (WARM_UP_REQUESTS, WARM_UP_REQUESTS + arguments.requests)
            short, long = (total_instructions([program, server, *app], is_http_2, requests, profile) for requests in runs)
            return (long - short) / arguments.requests

        print("| Request | On hyper | On `serve` | Difference | axum |\n|---|---|---|---|---|")
        for is_http_2 in (False, True):
            bare, served, axum = (count(server, ["api"], is_http_2) for server in ("router-on-hyper", "serve", "axum"))
            print(f"| a typed GET over HTTP/{1 + is_http_2} | {bare:,.0f} | {served:,.0f} | {served - bare:,.0f} | {axum:,.0f} |", flush=True)
        bare, served = (count(server, ["proxy", upstream.address], False) for server in ("hyper", "serve"))
        print(f"| the same through a proxy, over HTTP/1 | {bare:,.0f} | {served:,.0f} | {served - bare:,.0f} | |")


if __name__ == "__main__":
    main()
