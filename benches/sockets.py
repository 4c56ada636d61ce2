#!/usr/bin/env python3
"""Loads servers over loopback with wrk (HTTP/1.1) and h2load (HTTP/2), and prints how `serve` compares.

Needs Debian's packages wrk, nghttp2-client and nginx. The machine's speed drifts within a second, so in
a round each server and its client take turns of 20 ms with the others. Each ratio is the median of the
rounds' own.
"""

import argparse
import contextlib
import itertools
import os
import random
import re
import shutil
import signal
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from report import ROOT, build

TURN_SECONDS = 0.02
SERVER_CORE, CLIENT_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
NGINX = shutil.which("nginx") or "/usr/sbin/nginx"
TYPED_GET = "/v2/octo-org/hello-world/issues/1347?state=open&page=2&per_page=50"
FILE_SIZES = {"small": 100 << 10, "large": 8 << 20}
# The servers that `serve` is compared with, and the titles of their columns.
PEERS = {"axum": "axum", "router-on-hyper": "our router on hyper", "hyper": "hyper alone", "nginx": "nginx"}
WRK_SCRIPT = """
local requests, at = {}, 0
function init(arguments)
  local body = arguments[2] ~= "0" and string.rep("x", arguments[2]) or nil
  for url in io.lines(arguments[1]) do
    requests[#requests + 1] = wrk.format(body and "POST" or "GET", url:match("//[^/]*(.*)"), nil, body)
  end
end
function request() at = at % #requests + 1; return requests[at] end
"""
NGINX_CONFIG = """
daemon off; master_process off; pid {folder}/nginx.pid;
events {{ }}
http {{
  access_log off; sendfile on; tcp_nopush on; keepalive_requests 1000000000;
  client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
  upstream app {{ server {upstream}; keepalive 100; keepalive_requests 1000000000; }}
  server {{
    listen {address};
    location /files/ {{ alias {folder}/; }}
    location / {{
      proxy_pass http://app;
      proxy_http_version 1.1;
      proxy_set_header Connection "";
      proxy_set_header Via "1.1 tower-trie";
      proxy_set_header Forwarded 'for=$remote_addr;host="$http_host";proto=$scheme';
      proxy_set_header X-Forwarded-For $remote_addr;
      proxy_set_header X-Forwarded-Host $http_host;
      proxy_set_header X-Forwarded-Proto $scheme;
    }}
  }}
}}
"""


@dataclass(frozen=True)
class Load:
    """One row of the table. `app` is an argument of the program in `benches/server`."""

    app: str
    paths: list[str]
    peers: tuple[str, ...] = ("axum", "router-on-hyper")
    is_http_2: bool = False
    connections: int = 64
    upload_len: int = 0
    keeps_alive: bool = True


@dataclass(frozen=True)
class Server:
    process: subprocess.Popen[str]
    address: str


def table_paths() -> list[str]:
    """Returns a path for each GET route of GitHub's API that axum accepts, in a seeded random order."""
    rows = [line.split("\t") for line in (ROOT / "tests/data/github-rest.tsv").read_text().splitlines()]
    paths = [path for method, pattern, path in rows if method == "GET" and not re.search(r"\{subject_digest}|\{base}\.\.\.", pattern)]
    random.Random(1).shuffle(paths)
    return paths


LOADS = {
    "empty": Load("empty", table_paths(), ("axum", "router-on-hyper", "hyper")),
    "empty-h2": Load("empty", table_paths(), ("axum", "router-on-hyper", "hyper"), is_http_2=True),
    "typed-get": Load("api", [TYPED_GET]),
    "typed-get-h2": Load("api", [TYPED_GET], is_http_2=True),
    "new-connection": Load("api", [TYPED_GET], keeps_alive=False),
    "download": Load("api", ["/download"], connections=4),
    "download-64": Load("api", ["/download"]),
    "download-h2": Load("api", ["/download"], connections=4, is_http_2=True),
    "upload": Load("api", ["/upload"], connections=4, upload_len=1 << 20),
    "small-file": Load("files", ["/files/small"], ("axum", "nginx")),
    "large-file": Load("files", ["/files/large"], ("axum", "nginx"), connections=4),
    "proxy": Load("proxy", [TYPED_GET], ("hyper", "nginx")),
}


@contextlib.contextmanager
def running(core: int, command: list[str]) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(["taskset", "-c", str(core), *command], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def start_server(command: list[str], core: int = SERVER_CORE) -> Iterator[Server]:
    """Runs a command that prints the address at which it listens."""
    with running(core, command) as process:
        address = process.stdout.readline().strip() if process.stdout else ""
        if not address:
            raise SystemExit(f"{command} did not start")
        yield Server(process, address)


@contextlib.contextmanager
def start_nginx(folder: Path, upstream: str) -> Iterator[Server]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    (folder / "nginx.conf").write_text(NGINX_CONFIG.format(folder=folder, address=address, upstream=upstream))
    (folder / "nginx.pid").unlink(missing_ok=True)
    with running(SERVER_CORE, [NGINX, "-e", "stderr", "-p", str(folder), "-c", "nginx.conf"]) as process:
        # nginx writes this file once it is listening.
        while not (folder / "nginx.pid").exists():
            if process.poll() is not None:
                raise SystemExit("nginx did not start")
            time.sleep(0.01)
        yield Server(process, address)


def client_command(load: Load, address: str, folder: Path, seconds: int) -> list[str]:
    urls, script = folder / address, folder / "requests.lua"
    urls.write_text("".join(f"http://{address}{path}\n" for path in load.paths))
    options = ["-t1", f"-c{load.connections}"]
    if load.is_http_2:
        return ["h2load", *options, f"-D{seconds}", "-i", str(urls)]
    script.write_text(WRK_SCRIPT)
    options += [] if load.keeps_alive else ["-H", "Connection: close"]
    return ["wrk", *options, f"-d{seconds}s", "--timeout=30s", "-s", str(script), f"http://{address}", "--", str(urls), str(load.upload_len)]


def requests_per_second(report: str) -> float:
    """Reads the report of wrk or h2load. Ends the program if any request failed."""
    found = re.search(r"Requests/sec:\s+([\d.]+)", report) or re.search(r"(?s)([\d.]+) req/s.* 0 failed, 0 errored.* 0 3xx, 0 4xx, 0 5xx", report)
    if not found or re.search("Non-2xx|Socket errors", report):
        raise SystemExit(report or "the client printed nothing")
    return float(found[1])


def run_round(load: Load, servers: dict[str, Server], folder: Path, seconds: int) -> dict[str, float]:
    """Returns the requests that each server completes in a second of its own turns."""

    def signal_pair(name: str, number: signal.Signals) -> None:
        # Pause the server too, or it would go on filling its sockets during another server's turn.
        servers[name].process.send_signal(number)
        clients[name].send_signal(number)

    with contextlib.ExitStack() as stack:
        clients: dict[str, subprocess.Popen[str]] = {}
        for name, server in servers.items():
            clients[name] = stack.enter_context(running(CLIENT_CORE, client_command(load, server.address, folder, seconds)))
            signal_pair(name, signal.SIGSTOP)
        deadline, turns = time.monotonic() + seconds + 30, itertools.cycle(servers)
        while any(client.poll() is None for client in clients.values()):
            if time.monotonic() > deadline:
                raise SystemExit("a client did not end")
            name = next(turns)
            signal_pair(name, signal.SIGCONT)
            time.sleep(TURN_SECONDS)
            signal_pair(name, signal.SIGSTOP)
        return {name: requests_per_second(client.communicate()[0]) * len(clients) for name, client in clients.items()}


def measure(program: Path, load: Load, folder: Path, rounds: int, seconds: int) -> list[dict[str, float]]:
    with contextlib.ExitStack() as stack:
        upstream = stack.enter_context(start_server([str(program), "router-on-hyper", "api"], CLIENT_CORE)).address
        app = [load.app, *{"files": [str(folder)], "proxy": [upstream]}.get(load.app, [])]
        servers = [
            (name, stack.enter_context(start_nginx(folder, upstream) if name == "nginx" else start_server([str(program), name, *app])))
            for name in ["serve", *load.peers]
        ]
        return [run_round(load, dict(random.Random(seed).sample(servers, len(servers))), folder, seconds) for seed in range(rounds)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"by default all of: {', '.join(LOADS)}")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--seconds", type=int, default=3, help="the length of a round")
    parser.add_argument("--program", type=Path, help="a `server` program that is already built, as from another commit")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(LOADS):
        parser.error(f"no row is called {' or '.join(unknown)}")
    if not all(map(shutil.which, ["wrk", "h2load", NGINX])):
        raise SystemExit("install the clients and nginx first: .ci/install wrk nghttp2-client nginx")

    program = arguments.program or build("server")
    print(f"| Row | `serve`, requests a second | {' | '.join(f'÷ {title}' for title in PEERS.values())} |\n|---|---|{'---|' * len(PEERS)}")
    with tempfile.TemporaryDirectory() as folder:
        for name, size in FILE_SIZES.items():
            Path(folder, name).write_bytes(random.Random(1).randbytes(size))
        for row in arguments.rows or LOADS:
            rounds = measure(program, LOADS[row], Path(folder), arguments.rounds, arguments.seconds)
            rate = statistics.median(rates["serve"] for rates in rounds)
            ratios = {peer: f"{statistics.median(rates['serve'] / rates[peer] for rates in rounds):.2f}" for peer in LOADS[row].peers}
            print(f"| `{row}` | {rate:,.0f} | {' | '.join(ratios.get(peer, '') for peer in PEERS)} |", flush=True)


if __name__ == "__main__":
    main()
