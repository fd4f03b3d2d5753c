"""The depth of backups on generated networks, beside the paper's, and the cost of computing all tables.

    .venv/bin/python -m benchmarks.failover_tables [--graphs 100] [--shared FOLDER]

The baseline is one networkx Dijkstra for each failure. It finds paths and no labels, so it does less.
"""

import argparse
import os
import resource
import time
from collections import Counter, defaultdict
from pathlib import Path

import networkx as nx

from ctrl.formats import load
from ctrl.model.generators.waxman import waxman_network
from ctrl.routing.backups import Protection, backups
from ctrl.routing.backups.depth import Scheme, mean, repair_depths, table_depths

NODES = 150
PAPER = {
    (Protection.LINK, Scheme.FAILOVER): 1.65,
    (Protection.NODE, Scheme.FAILOVER): 1.61,
    (Protection.LINK, Scheme.DETOUR): 2.19,
    (Protection.NODE, Scheme.DETOUR): 2.10,
}


def report_depths(graphs):
    depths = defaultdict(Counter)
    for seed in range(graphs):
        network = waxman_network(NODES, seed)
        for protect in Protection:
            found = backups(network, protect)
            depths[protect, "entries"] += table_depths(found)
            for scheme, counts in repair_depths(found).items():
                depths[protect, scheme] += counts

    print(f"{graphs} Waxman graphs of {NODES} nodes and {2 * NODES} cables\n")
    print("| protection | counted | lists | mean depth | paper | within two labels | deepest |")
    print("| --- " * 7 + "|")
    for (protect, counted), counts in depths.items():
        paper = f"{PAPER[protect, counted]:.2f}" if (protect, counted) in PAPER else ""
        print(
            f"| {protect} | {counted} | {counts.total():,} | {mean(counts):.2f} | {paper} "
            f"| {(counts[1] + counts[2]) / counts.total():.1%} | {max(counts)} |"
        )


def baseline(network, protect):
    graph = nx.MultiDiGraph()
    graph.add_edges_from(
        (link.source, link.target, link.name, {"weight": link.metric}) for link in network.links
    )
    for link in network.links:
        if protect is Protection.NODE:
            failed = list(graph.in_edges(link.target, keys=True, data=True))
        else:
            failed = [(link.source, link.target, link.name, {"weight": link.metric})]
        graph.remove_edges_from(failed)
        nx.single_source_dijkstra(graph, link.source)
        graph.add_edges_from(failed)


def timed(function, *arguments):
    """The result, the wall time and the CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = function(*arguments)
    return result, time.perf_counter() - wall, time.process_time() - cpu


def report_cost(networks):
    print("| network | protection | backups | wall | CPU | baseline CPU | ratio | reading | peak memory |")
    print("| --- " * 9 + "|")
    for name, network in networks.items():
        for protect in Protection:
            found, wall, cpu = timed(backups, network, protect)
            count, _, reading = timed(sum, (1 for _ in found))
            _, _, plain = timed(baseline, network, protect)
            megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"| {name} | {protect} | {count:,} | {wall:.2f} s | {cpu:.2f} s | {plain:.2f} s "
                f"| {cpu / plain:.2f} | {reading:.2f} s | {megabytes:.0f} MB |"
            )
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--graphs", type=int, default=100)
    parser.add_argument("--shared", type=Path, default=os.environ.get("SIDEWINDER_SHARED", "../shared"))
    arguments = parser.parse_args()

    networks = {"GEANT": load("topohub:sndlib/geant").network, "Waxman": waxman_network(NODES, 0)}
    large = arguments.shared / "data/repetita/rf1239_real_hard.graph"
    if large.exists():
        networks["rf1239"] = load(str(large)).network
    else:
        print(f"Skipping rf1239: {large} is absent; name the folder of reference data with --shared.\n")
    report_cost(networks)
    report_depths(arguments.graphs)


if __name__ == "__main__":
    main()
