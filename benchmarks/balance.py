"""`balance` on REPETITA's nine DEFO networks, beside srte-ls in the same run.

    .venv/bin/python -m benchmarks.balance [--shared FOLDER] [--large]

Every figure is from a process of its own. Where srte-ls is not on PATH, its recorded utilization and time
stand in, and the times are then no fair comparison.
"""

import argparse
import csv
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

SIDEWINDER = [sys.executable, "-m", "ctrl.main"]


class Run(NamedTuple):
    utilization: float
    seconds: float
    process_seconds: float
    megabytes: float = 0.0
    bound: float = 0.0


def timed(command):
    """A process's output, wall time and peak memory."""
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(map(str, command))} failed")
    return output, time.perf_counter() - started, usage.ru_maxrss / 1024


def ours(files, *options):
    output, seconds, megabytes = timed([*SIDEWINDER, "plan", *files, "--json", *map(str, options)])
    # Only the summary is parsed, which keeps this process, and so the next child's peak, small.
    summary = json.loads("{" + output[output.rindex('"summary"') :])["summary"]
    return Run(
        summary["max_utilization"], summary["solve_seconds"], seconds, megabytes, summary["lower_bound"]
    )


def peer(files, row):
    if not shutil.which("srte-ls"):
        return Run(float(row["peer"]), float(row["peer_seconds"]), float("nan"))
    options = ["-unary_weights=false", "-max_iterations", "100000"]
    output, seconds, _ = timed(["srte-ls", "-network", files[0], "-demands", files[1], *options])
    milliseconds, utilization = re.search(r"optimization.*?(\d+).*\(after\): +(\S+)", output, re.S).groups()
    return Run(float(utilization), int(milliseconds) / 1000, seconds)


def heading(*cells):
    line(*cells)
    line("---", *["--:"] * (len(cells) - 1))


def line(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def against_the_peer(instances):
    heading(
        "network", "srte-ls", "its s", "in 1/10", "in 1/50", "speed-up", "whole process, s: srte-ls", "ours"
    )
    for name, files, row in instances:
        theirs = peer(files, row)
        tenth, fiftieth = (ours(files, "--time-limit", theirs.seconds / part) for part in (10, 50))
        matching = [run for run in (tenth, fiftieth) if run.utilization <= theirs.utilization + 2e-4]
        best = min(matching, key=lambda run: run.seconds, default=None)
        utilizations = (f"{run.utilization:.5f}" for run in (tenth, fiftieth))
        speed_up = f"{theirs.seconds / best.seconds:.0f}×" if best else "none"
        whole = f"{theirs.process_seconds:.1f}", f"{(best or tenth).process_seconds:.1f}"
        line(name, f"{theirs.utilization:.5f}", f"{theirs.seconds:.1f}", *utilizations, speed_up, *whole)


def against_the_optimum(instances):
    heading("network", "optimum", "10 s", "its s", "our bound", "--split, 30 s", "its s", "MB")
    for name, files, row in instances:
        optimum = float(row["flow_bound"])
        unsplit, split = ours(files, "--time-limit", 10), ours(files, "--time-limit", 30, "--split")
        line(
            name,
            f"{optimum:.5f}",
            *(
                f"{unsplit.utilization / optimum:.4f}",
                f"{unsplit.seconds:.2f}",
                f"{unsplit.bound / optimum:.4f}",
            ),
            *(f"{split.utilization / optimum:.4f}", f"{split.seconds:.2f}", f"{unsplit.megabytes:.0f}"),
        )


def at_scale():
    with TemporaryDirectory() as folder:
        network = Path(folder, "large.json")
        timed([*SIDEWINDER, "generate", "waxman:1000", "--traffic", "full", "-o", network])
        plain, run = ours([network], "--method", "shortest", "--time-limit", 1), ours([network])
    print(f"A million flows: {plain.utilization:.4f} to {run.utilization:.4f}, bound {run.bound:.4f}")
    print(f"  solved in {run.seconds:.0f} s; in all {run.process_seconds:.0f} s and {run.megabytes:.0f} MB")
    print(f"  {run.process_seconds / plain.process_seconds:.1f} times as long as with shortest paths")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=os.environ.get("SIDEWINDER_SHARED", "../shared"))
    parser.add_argument("--large", action="store_true", help="plan a million flows instead")
    options = parser.parse_args()
    ours(["examples/square.yaml"], "--split")  # Compiles.
    if options.large:
        return at_scale()
    table = options.shared / "data/repetita/reference.tsv"
    if not table.exists():
        sys.exit(f"{table} is absent; give the folder of reference data with --shared")
    instances = [
        (row["graph"].split("_")[0], [table.with_name(row[kind]) for kind in ("graph", "demands")], row)
        for row in csv.DictReader(table.read_text().splitlines(), delimiter="\t")
    ]
    against_the_peer(instances)
    print()
    return against_the_optimum(instances)


if __name__ == "__main__":
    main()
