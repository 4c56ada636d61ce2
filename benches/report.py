#!/usr/bin/env python3
"""Runs the in-process benchmarks in short rounds, and prints a table of times and ratios.

Other work on a shared machine only ever adds time, so each time shown is the best sample of all
the rounds. Beside the ratio of those is the median of each round's own ratio, noise and all.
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


def run_round(only: str) -> Round:
    times: Round = {}
    with tempfile.TemporaryDirectory() as home:
        options = ["--warm-up-time", "0.1", "--measurement-time", "0.3", "--nresamples", "1001"]
        command = ["cargo", "bench", "--quiet", "--package", "benches", "--bench", "routing", "--", *options, only]
        ran = subprocess.run(command, cwd=ROOT, env={**os.environ, "CRITERION_HOME": home}, capture_output=True, text=True)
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
    table = subprocess.run(pinned, check=True, stdout=subprocess.PIPE, text=True).stdout
    return {row: [float(cell) for cell in cells.split("|")] for row, cells in re.findall(r"`(.+)` \|(.+)\|", table)}


def report_services(runs: list[dict[str, list[float]]]) -> Round:
    """Prints each row's medians. The best run would only be that of the luckiest layout."""
    times: Round = {}
    print("\n| Row | tower-trie, ns | axum, ns | Ratio | Range | Median round |\n|---|---|---|---|---|---|")
    for row in runs[0]:
        columns = list(zip(*(run[row] for run in runs), strict=True))
        ours, theirs, ratio, usual = map(statistics.median, columns)
        print(f"| `{row}` | {ours:,.0f} | {theirs:,.0f} | {ratio:.2f} | {min(columns[2]):.2f}-{max(columns[2]):.2f} | {usual:.2f} |")
        times[row] = {OURS: ours, "axum": theirs}
    return times


def best(rounds: list[Round], group: str) -> dict[str, float]:
    return {name: min(it[group][name] for it in rounds) for name in rounds[0][group]}


def lead(times: dict[str, float]) -> float:
    """The fastest peer's time over ours."""
    return min((time for name, time in times.items() if name not in (OURS, FLOOR)), default=0) / times[OURS]


def print_table(rounds: list[Round]) -> None:
    print("| Benchmark | tower-trie, ns | Others, ns | Ratio | Median round |\n|---|---|---|---|---|")
    for group in rounds[0]:
        times = best(rounds, group)
        others = ", ".join(f"{name} {times[name]:,.0f}" for name in sorted(times, key=times.__getitem__) if name != OURS)
        usual = statistics.median(lead(it[group]) for it in rounds)
        print(f"| `{group}` | {times[OURS]:,.0f} | {others} | {lead(times):.2f} | {usual:.2f} |")
    if {"threads-1", "threads-2"} <= rounds[0].keys():
        for name, time in best(rounds, "threads-2").items():
            usual = statistics.median(it["threads-1"][name] / it["threads-2"][name] for it in rounds)
            print(f"\nTwo threads over one, {name}: {best(rounds, 'threads-1')[name] / time:.2f}; median round {usual:.2f}")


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
    parser.add_argument("only", nargs="?", default=".", help="a regular expression for the benchmarks to run")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--chart", type=Path, help="an SVG file to write; needs the lookups and the requests, and runs `services` too")
    parser.add_argument("--shuffle", action="store_true", help="link `services` in another order for each round; needs lld, Rust's linker on x86-64 Linux")
    arguments = parser.parse_args()
    rounds = [run_round(arguments.only) for _ in range(arguments.rounds)]
    print_table(rounds)
    if arguments.chart:
        services = report_services([run_services(it + 1 if arguments.shuffle else None) for it in range(arguments.rounds)])
        arguments.chart.write_text(chart(services | {group: best(rounds, group) for group in rounds[0]}))


if __name__ == "__main__":
    main()
