#!/usr/bin/env python3
"""Prints the instructions that one request takes, for rows of the `services` benchmark. Needs valgrind.

Unlike a time, the count does not depend on what else the machine is doing. It leaves out the kernel and
other threads, so it says little about the rows for files.
"""

import argparse
import re
import subprocess
import tempfile
from pathlib import Path

from report import build

SAMPLE_FUNCTION = "services::sample"


def instructions(profile: Path) -> int:
    return int(re.findall(r"^totals: (\d+)", profile.read_text(), re.MULTILINE)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="+", help="a row's name, or the start of some names and then *")
    parser.add_argument("--requests", type=int, default=200, help="how many requests to average over")
    parser.add_argument("--program", type=Path, help="a `services` program that is already built, as from another commit")
    parser.add_argument("--profiles", type=Path, help="a directory in which to keep our side's profiles, for callgrind_annotate")
    arguments = parser.parse_args()
    program = arguments.program or build("services")
    with tempfile.TemporaryDirectory() as folder:
        # Callgrind writes `out.1`, `out.2` and so on: for each row, our side and then axum's.
        options = [f"--toggle-collect={SAMPLE_FUNCTION}", f"--dump-after={SAMPLE_FUNCTION}", f"--callgrind-out-file={folder}/out"]
        command = ["valgrind", "--quiet", "--tool=callgrind", "--compress-strings=no", *options, program, f"--count={arguments.requests}", *arguments.rows]
        rows = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()
        print("| Row | tower-trie | axum | Ratio |\n|---|---|---|---|")
        for index, row in enumerate(rows):
            profiles = [Path(folder, f"out.{2 * index + side}") for side in (1, 2)]
            ours, theirs = (instructions(profile) / arguments.requests for profile in profiles)
            print(f"| `{row}` | {ours:,.0f} | {theirs:,.0f} | {theirs / ours:.2f} |")
            if arguments.profiles:
                # callgrind_annotate misreads a call that began before the dump, which has a count of 0.
                (arguments.profiles / row).write_text(profiles[0].read_text().replace("\ncalls=0 ", "\ncalls=1 "))


if __name__ == "__main__":
    main()
