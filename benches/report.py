#!/usr/bin/env python3
"""Runs the benchmarks `services`, `routing` and `downloads`, and prints tables of their times and ratios.

Other work on a shared machine only ever adds time, so a time is the best of many short samples. Beside the
ratio of those times is the median of each round's own ratio, which includes the noise.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs/performance.md"
OURS = "tower-trie"
FLOOR = "no-router"
CHARTED = {
    "get": "A GET with parameters, a query, state and JSON",
    "defaults": "The same with an id, a log and a timeout",
    "adapter": "The same with axum's own handler",
    "request-no-layers": "An empty handler",
    "lookup-all": "A lookup alone",
}

# Nanoseconds for each element, by group and then by contestant.
Round = dict[str, dict[str, float]]


def build(bench: str) -> Path:
    """Builds a benchmark, and returns its program."""
    command = ["cargo", "bench", "--quiet", "--no-run", "--package", "benches", "--bench", bench, "--message-format", "json-render-diagnostics"]
    messages = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    *_, program = filter(None, (json.loads(line).get("executable") for line in messages.splitlines()))
    return Path(program)


def run_routing(program: Path, only: str) -> Round:
    times: Round = {}
    with tempfile.TemporaryDirectory() as home:
        options = ["--warm-up-time", "0.1", "--measurement-time", "0.3", "--nresamples", "1001"]
        command = [str(program), "--bench", *options, only]
        ran = subprocess.run(command, cwd=ROOT / "benches", env={**os.environ, "CRITERION_HOME": home}, capture_output=True, text=True)
        if ran.returncode != 0:
            raise SystemExit(ran.stderr)
        for file in sorted(Path(home).glob("*/*/new/benchmark.json")):
            about = json.loads(file.read_text())
            sample = json.loads(file.with_name("sample.json").read_text())
            fastest = min(time / iterations for time, iterations in zip(sample["times"], sample["iters"], strict=True))
            times.setdefault(about["group_id"], {})[about["function_id"]] = fastest / about["throughput"]["Elements"]
    return times


def run_services(program: Path) -> dict[str, list[float]]:
    """Returns our time, axum's, their ratio and the median round's ratio for each row. The program has rounds of its own.

    It runs on one core, since the time to wake another would otherwise decide the rows for files.
    """
    pinned = ["taskset", "--cpu-list", str(max(os.sched_getaffinity(0))), str(program)]
    table = subprocess.run(pinned, cwd=ROOT / "benches", check=True, stdout=subprocess.PIPE, text=True).stdout
    return {row: [float(cell) for cell in cells.split("|")] for row, cells in re.findall(r"`(.+)` \|(.+)\|", table)}


def services_table(runs: list[dict[str, list[float]]]) -> tuple[list[str], Round]:
    """Returns the lines of a table with each row's medians over the runs, and the times for the chart."""
    times: Round = {}
    lines = ["| Row | tower-trie, ns | axum, ns | Ratio | Range | Median round |", "|---|---|---|---|---|---|"]
    for row in runs[0]:
        columns = list(zip(*(run[row] for run in runs), strict=True))
        ours, theirs, ratio, usual = map(statistics.median, columns)
        lines.append(f"| `{row}` | {ours:,.0f} | {theirs:,.0f} | {ratio:.2f} | {min(columns[2]):.2f} to {max(columns[2]):.2f} | {usual:.2f} |")
        times[row] = {OURS: ours, "axum": theirs}
    return lines, times


def best(rounds: list[Round], group: str) -> dict[str, float]:
    return {name: min(times[group][name] for times in rounds) for name in rounds[0][group]}


def lead(times: dict[str, float]) -> float:
    """The fastest peer's time over ours."""
    return min((time for name, time in times.items() if name not in (OURS, FLOOR)), default=0) / times[OURS]


def routing_table(rounds: list[Round]) -> list[str]:
    lines = ["| Benchmark | tower-trie, ns | Others, ns | Ratio | Median round |", "|---|---|---|---|---|"]
    for group in rounds[0]:
        times = best(rounds, group)
        others = ", ".join(f"{name} {times[name]:,.0f}" for name in sorted(times, key=times.__getitem__) if name != OURS)
        usual = statistics.median(lead(one_round[group]) for one_round in rounds)
        lines.append(f"| `{group}` | {times[OURS]:,.0f} | {others} | {lead(times):.2f} | {usual:.2f} |")
    return lines


def update_page(lines: list[str]) -> None:
    """Replaces the last cells of each row of the page's tables that has the same name as one of `lines`."""
    page = PAGE.read_text()
    for line in lines:
        name, *cells = line.strip("| ").split(" | ")
        if name.startswith("`"):
            row = rf"^(\| {re.escape(name)} \|.*?)(?:[^|\n]*\|){{{len(cells)}}}$"
            page, count = re.subn(row, rf"\1 {' | '.join(cells)} |", page, count=1, flags=re.MULTILINE)
            if count == 0:
                print(f"{PAGE.name} has no row {name}")
    PAGE.write_text(page)


def chart(results: Round) -> str:
    shapes: list[str] = []
    y = 8
    for group, title in CHARTED.items():
        times = {name: time for name, time in results[group].items() if name != FLOOR}
        y += 22
        shapes.append(f'<text x="16" y="{y}" font-weight="bold">{title} (ns, shorter is faster)</text>')
        for name in sorted(times, key=times.__getitem__):
            y += 22
            width = 440 * times[name] / max(times.values())
            colour = "#1f6feb" if name == OURS else "#a8b1bb"
            shapes.append(f'<text x="112" y="{y}" text-anchor="end">{name}</text>')
            shapes.append(f'<rect x="120" y="{y - 13}" width="{width:.0f}" height="17" fill="{colour}"/>')
            shapes.append(f'<text x="{126 + width:.0f}" y="{y}">{times[name]:,.0f}</text>')
        y += 12
    start = f'<svg xmlns="http://www.w3.org/2000/svg" width="640" height="{y + 8}" font-family="sans-serif" font-size="13">'
    return "\n".join([start, '<rect width="100%" height="100%" fill="white"/>', *shapes, "</svg>\n"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="how many times to run `services` and `routing`")
    parser.add_argument("--routing", metavar="REGEX", help="run only these benchmarks of `routing`")
    parser.add_argument("--write", action="store_true", help="put the results in docs/performance.md, and draw its chart")
    arguments = parser.parse_args()
    if arguments.routing and arguments.write:
        parser.error("--write needs all the benchmarks, so it cannot be used with --routing")

    routing = build("routing")
    rounds = [run_routing(routing, arguments.routing or ".") for _ in range(arguments.rounds)]
    routing_lines = routing_table(rounds)
    print(*routing_lines, sep="\n", end="\n\n", flush=True)
    if arguments.routing:
        return
    services = build("services")
    services_lines, times = services_table([run_services(services) for _ in range(arguments.rounds)])
    downloads_lines = subprocess.run([build("downloads")], check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    print(*services_lines, "", *downloads_lines, sep="\n")
    if arguments.write:
        update_page(routing_lines + services_lines + downloads_lines)
        PAGE.with_suffix(".svg").write_text(chart(times | {group: best(rounds, group) for group in rounds[0]}))


if __name__ == "__main__":
    main()
