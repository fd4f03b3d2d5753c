"""Reference data that is not part of the project, from the folder that SIDEWINDER_SHARED names."""

import csv
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
LABS = ROOT / "mininet"


def shared(relative):
    """A path in the shared folder. Skips the test where it is absent."""
    path = Path(os.environ.get("SIDEWINDER_SHARED", ROOT.parent / "shared")) / relative
    if not path.exists():
        pytest.skip(f"{path} is absent; set SIDEWINDER_SHARED to the folder of reference data")
    return path


def repetita(name):
    """An instance's graph file, its demands file, and its reference figures."""
    table = shared("data/repetita/reference.tsv")
    rows = csv.DictReader(table.read_text().splitlines(), delimiter="\t")
    row = next(row for row in rows if row["graph"].startswith(f"{name}_"))
    graph, demands = (str(table.with_name(row.pop(column))) for column in ("graph", "demands"))
    return graph, demands, {column: float(value) for column, value in row.items()}
