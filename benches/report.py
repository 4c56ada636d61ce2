#!/usr/bin/env python3
"""Runs the in-process benchmarks in short rounds, and prints a table of times and ratios.

A ratio is taken within each round, where its two sides ran within a second or two of each other,
and the median over the rounds is shown. That holds up on a machine whose speed drifts.
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
OURS = "tower-trie"
FLOOR = "no-router"
CHARTED = {
    "lookup-all": "Lookup, GitHub's REST API",
    "lookup-literal": "Lookup, literal routes only",
    "request-no-layers": "Whole request",
    "request-five-layers": "Whole request, five layers",
}

# Nanoseconds for each element, by group and then by contestant.
Round = dict[str, dict[str, float]]


def run_round(only: str) -> Round:
    times: Round = {}
    with tempfile.TemporaryDirectory() as home:
        options = ["--warm-up-time", "0.1", "--measurement-time", "0.3", "--nresamples", "1001"]
        command = ["cargo", "bench", "--quiet", "--bench", "routing", "--", *options, only]
        ran = subprocess.run(command, cwd=ROOT, env={**os.environ, "CRITERION_HOME": home}, capture_output=True, text=True)
        if ran.returncode != 0:
            raise SystemExit(ran.stderr)
        for file in sorted(Path(home).glob("*/*/new/benchmark.json")):
            about = json.loads(file.read_text())
            median = json.loads(file.with_name("estimates.json").read_text())["median"]["point_estimate"]
            times.setdefault(about["group_id"], {})[about["function_id"]] = median / about["throughput"]["Elements"]
    return times


def medians(rounds: list[Round], group: str) -> dict[str, float]:
    return {name: statistics.median(it[group][name] for it in rounds) for name in rounds[0][group]}


def spread(ratios: list[float]) -> str:
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def print_table(rounds: list[Round]) -> None:
    print("| Benchmark | tower-trie, ns | Others, ns | Fastest peer ÷ tower-trie |\n|---|---|---|---|")
    for group in rounds[0]:
        times = medians(rounds, group)
        others = sorted((name for name in times if name != OURS), key=times.__getitem__)
        peer = next((name for name in others if name != FLOOR), OURS)
        listed = ", ".join(f"{name} {times[name]:,.0f}" for name in others)
        ratio = spread([it[group][peer] / it[group][OURS] for it in rounds])
        print(f"| `{group}` | {times[OURS]:,.0f} | {listed} | {ratio} |")
    if "threads-2" in rounds[0]:
        for name in rounds[0]["threads-2"]:
            ratio = spread([it["threads-1"][name] / it["threads-2"][name] for it in rounds])
            print(f"\nTwo threads ÷ one, {name}: {ratio}")


def chart(rounds: list[Round]) -> str:
    shapes: list[str] = []
    y = 8
    for group, title in CHARTED.items():
        times = {name: time for name, time in medians(rounds, group).items() if name != FLOOR}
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
    parser.add_argument("--chart", type=Path, help="an SVG file to write; needs the lookups and the requests")
    arguments = parser.parse_args()
    rounds = [run_round(arguments.only) for _ in range(arguments.rounds)]
    print_table(rounds)
    if arguments.chart:
        arguments.chart.write_text(chart(rounds))


if __name__ == "__main__":
    main()
