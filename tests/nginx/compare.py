#!/usr/bin/env python3
"""Sends one table of requests to nginx and to this crate, in front of the same directory and upstream.

Every difference must be one that files.md or proxy.md in docs/reference states, and every stated one must show.
"""

import contextlib
import gzip
import http.client
import os
import re
import socket
import socketserver
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urljoin

ROOT = Path(__file__).resolve().parents[2]
DATE = "Sun, 13 Sep 2020 12:26:40 GMT"
SHOWN = ["content-type", "content-range", "content-encoding", "set-cookie"]
CONFIG = """daemon off; master_process off; pid nginx.pid; error_log error.log; events {{}}
http {{
  access_log off; client_max_body_size 0; proxy_request_buffering off; proxy_buffering off; proxy_http_version 1.1;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  types {{ text/html html; text/plain txt; }} default_type application/octet-stream; charset utf-8;
  server {{
    listen 127.0.0.1:{port};
    location /files {{ alias site; gzip_static on; }}
    location /p {{ proxy_pass http://{upstream}/base; }}
    location /unaware/ {{
      proxy_pass http://{upstream}/; proxy_set_header X-Forwarded-Prefix /unaware;
      proxy_redirect default; proxy_redirect / /unaware/; proxy_cookie_path / /unaware/;
    }}
    location /dead {{ proxy_pass http://{dead}; }}
  }}
}}"""


class Case(NamedTuple):
    line: str
    headers: dict[str, str] = {}
    # The statuses of nginx and of this crate, where the answers are meant to differ.
    differs: tuple[int, int] | None = None
    upload: int = 0


def answered(answer: str) -> dict[str, str]:
    return {"answer": answer.replace("\r\n", "|")}


CASES = [
    *(Case(f"GET /files/{name}") for name in ["", "ten.txt", "ten%2Etxt", "docs/", "missing", "ten.txt/", "in.txt", ".well-known/x"]),
    Case("HEAD /files/ten.txt"),
    Case("POST /files/ten.txt"),
    Case(f"GET /files/{'x' * 256}"),
    Case("GET /files/ten.txt", {"accept-encoding": "gzip"}),
    *(Case("GET /files/ten.txt", {"range": f"bytes={it}"}) for it in ["4-", "-3", "-99", "8-99", "10-", "5-4", "0-1,5-6", "1-2,99-"]),
    Case("GET /files/ten.txt", {"range": "lines=1-2"}),
    *(Case("GET /files/ten.txt", {"range": "bytes=4-", "if-range": it}) for it in [DATE, DATE.replace("40", "41"), '"old"']),
    Case("GET /files/ten.txt", {"if-modified-since": DATE}),
    Case("GET /files/ten.txt", {"if-none-match": "*"}),
    Case("GET /files/ten.txt", {"if-match": '"old"'}),
    Case("GET /files/.env", differs=(200, 404)),
    Case("GET /files/out.txt", differs=(200, 404)),
    Case("GET /files/docs?q", differs=(301, 307)),
    Case("GET /files/bare/", differs=(403, 404)),
    Case("GET /files/docs/../ten.txt", differs=(200, 400)),
    Case("GET /files/a%00", differs=(400, 404)),
    Case("HEAD /files/ten.txt", {"range": "bytes=4-"}, (206, 200)),
    Case("GET /files/ten.txt", {"range": "bytes=0-2,2-4"}, (206, 206)),
    Case("GET /files/ten.txt", {"if-modified-since": DATE.replace("40", "41")}, (200, 304)),
    *(Case(f"GET /p{rest}") for rest in ["", "/", "?q", "/a%20b?c=%20"]),
    Case("GET /dead"),
    Case("GET /unaware/x"),
    Case("POST /p", answered("401 No|content-length: 2||no"), upload=8 << 20),
    *(Case("GET /p/x", answered(f"302 Found|location: {it}|content-length: 0||")) for it in ["http://OWN/base/a?b", "http://OWN/other", "/a"]),
    *(Case("GET /unaware/x", answered(f"302 Found|location: {it}|content-length: 0||")) for it in ["http://OWN/a", "/a"]),
    Case("GET /unaware/x", answered("200 OK|set-cookie: a=1; Path=/cart|content-length: 0||")),
    Case("GET /p", answered("200 OK|transfer-encoding: chunked,||1|x|0||"), (200, 502)),
    Case("GET /p", answered("200 OK|transfer-encoding: chunked||1|x|")),
    Case("GET /p", answered("200 OK|content-length: 9||x")),
    Case("GET /p/a%2Fb//c", differs=(200, 200)),
    Case("GET /unaware/x", answered("200 OK|set-cookie: a=1; Path=/|content-length: 0||"), (200, 200)),
    Case("TRACE /p"),
]


class Upstream(socketserver.StreamRequestHandler):
    """Gives the answer that the header `answer` holds, or else says what it was asked, before it reads any body."""

    def handle(self) -> None:
        line, headers = self.rfile.readline().decode().split()[:2], http.client.parse_headers(self.rfile)
        seen = f"{line} {headers['x-forwarded-prefix']}"
        answer = (headers["answer"] or f"200 OK|content-length: {len(seen)}||{seen}").replace("OWN", headers["host"])
        self.wfile.write(f"HTTP/1.1 {answer.replace('|', '|connection: close|', 1)}".replace("|", "\r\n").encode())
        # If it closed during an upload, nginx would give the answer or a 502 by chance.
        with contextlib.suppress(OSError):
            self.connection.shutdown(socket.SHUT_WR)
            self.rfile.read()


def ask(port: int, case: Case) -> tuple[int, list[str | None]]:
    """The status, and all else that a client would act on. Each server words its own error pages."""
    method, target = case.line.split()
    client = http.client.HTTPConnection("127.0.0.1", port, timeout=20)
    client.request(method, target, b"x" * case.upload or None, {"host": f"site.test:{port}", **case.headers})
    response = client.getresponse()
    try:
        body = response.read().decode("latin-1")
    except http.client.IncompleteRead:
        body = "cut short"
    location = response.getheader("location")
    seen = [location and urljoin(f"http://site.test:{port}{target}", location).replace(f":{port}/", "/")]
    if response.status < 300 or response.status == 401:
        seen += [body, *map(response.getheader, SHOWN)]
    boundary = re.search(r"boundary=(\w+)", response.getheader("content-type") or "")
    return response.status, [it and boundary and it.replace(boundary[1], "B") or it for it in seen]


def make_site(site: Path) -> None:
    files = {"index.html": b"top", "docs/index.html": b"docs", "bare/x": b"", ".env": b"", ".well-known/x": b"x", "../secret": b""}
    for name, content in {**files, "ten.txt": b"0123456789", "ten.txt.gz": gzip.compress(b"0123456789")}.items():
        (site / name).parent.mkdir(parents=True, exist_ok=True)
        (site / name).write_bytes(content)
        os.utime(site / name, (1_600_000_000, 1_600_000_000))
    (site / "in.txt").symlink_to("ten.txt")
    (site / "out.txt").symlink_to("../secret")


def compare(nginx: int, ours: int) -> None:
    wrong = 0
    for case in CASES:
        theirs, mine = ask(nginx, case), ask(ours, case)
        if ((theirs[0], mine[0]) if theirs != mine else None) != case.differs:
            print(f"{case}\n  nginx: {theirs}\n  ours:  {mine}")
            wrong += 1
    stated = sum(case.differs is not None for case in CASES)
    print(f"{len(CASES)} requests, {stated} with a stated difference, {wrong} unexpected")
    raise SystemExit(wrong)


def main() -> None:
    subprocess.run(["cargo", "build", "--quiet", "--workspace", "--example", "beside-nginx"], cwd=ROOT, check=True)
    upstream = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Upstream)
    threading.Thread(target=upstream.serve_forever, daemon=True).start()
    with tempfile.TemporaryDirectory() as name, socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        addresses = {"upstream": f"127.0.0.1:{upstream.server_address[1]}", "dead": f"127.0.0.1:{dead.getsockname()[1]}"}
        make_site(Path(name, "site"))
        Path(name, "nginx.conf").write_text(CONFIG.format(port=port, **addresses))
        command = [ROOT / "target/debug/examples/beside-nginx", f"{name}/site", *addresses.values()]
        with subprocess.Popen(["nginx", "-p", name, "-e", "error.log", "-c", "nginx.conf"]) as nginx, subprocess.Popen(command, stdout=subprocess.PIPE) as ours:
            try:
                while nginx.poll() is None and not Path(name, "nginx.pid").exists():
                    time.sleep(0.05)
                compare(port, int(next(iter(ours.stdout or []))))
            finally:
                nginx.terminate()
                ours.terminate()


if __name__ == "__main__":
    main()
