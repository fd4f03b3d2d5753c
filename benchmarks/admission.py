"""The admission methods on the OSHI paper's own experiment, beside its figures, and on a grid.

.venv/bin/python -m benchmarks.admission [--shared FOLDER]
"""

import argparse
import os
import time
from pathlib import Path

from ctrl.formats import load
from ctrl.model.generators import random_flows
from ctrl.model.generators.grid import grid_network
from ctrl.te import Admission, Options, plan

RUNS = {
    "`min-delay`": Options("min-delay"),
    "`min-delay --max-segments 3`": Options("min-delay", 3),
    "`min-delay --admit most`": Options("min-delay", admit=Admission.MOST),
    "`least-congested`": Options("least-congested"),
}
FIGURES = {
    "TE path": "mean_te_path_length",
    "natural path": "mean_natural_path_length",
    "segments": "mean_segment_list_length",
}
PAPER = "| The paper | 940 | | | 8.17 | 6.63 | 1.7 | 8 | |"


def report(title, network, flows):
    print(f"\n{title}: {len(network.nodes)} nodes, {len(network.links)} links, {len(flows):,} flows\n")
    columns = ["method", "admitted", "Mbit/s", "peak", *FIGURES, "solve s", "CPU s"]
    print("|", " | ".join(columns), "|\n" + "| --- " * len(columns) + "|")
    for name, options in RUNS.items():
        plan(network, [], options)  # Loads the kernels, which is no part of solving.
        started = time.process_time()
        result = plan(network, flows, options)
        cpu, summary = time.process_time() - started, result.summary
        rates = [planned.flow.rate for planned in result.flows if planned.admitted]
        means = [f"{summary.figures[key]:.2f}" if summary.figures else "" for key in FIGURES.values()]
        carried = f"{len(rates):,}", f"{sum(rates) / 1e6:,.0f}", f"{summary.max_utilization:.3%}"
        print("|", " | ".join([name, *carried, *means, f"{summary.solve_seconds:.2f}", f"{cpu:.2f}"]), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shared", type=Path, default=os.environ.get("SIDEWINDER_SHARED", "../shared"))
    colt = parser.parse_args().shared / "data/oshi-colt"
    if colt.is_dir():
        scenario = load(*(f"{colt}/Colt_2010_08-153N.{part}.json" for part in ("links", "flow_catalogue")))
        report("Colt", scenario.network, scenario.flows)
        print(PAPER)
    else:
        print(f"Colt skipped: {colt} is absent; name the folder of reference data with --shared")
    grid = grid_network(10, 10)
    report("Grid", grid, random_flows(grid, "full", seed=0))


if __name__ == "__main__":
    main()
