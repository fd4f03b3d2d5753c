"""How long an eBPF lab takes to come up, and in how much memory: GEANT beside the 153 nodes of Colt.

sudo .venv/bin/python -m benchmarks.lab_scale [--shared FOLDER]

Memory is the fall in the whole machine's available memory, so it includes the kernel's maps and namespaces.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.balance import SIDEWINDER


def available_megabytes():
    return int(re.search(r"MemAvailable: +(\d+)", Path("/proc/meminfo").read_text())[1]) / 1024


def measure(*arguments):
    before = least = available_megabytes()
    command = [*SIDEWINDER, "lab", *arguments, "--dataplane", "ebpf", "--check", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as lab:
        deadline = time.monotonic() + 900
        while lab.poll() is None and time.monotonic() < deadline:
            least = min(least, available_megabytes())
            time.sleep(0.2)
        lab.terminate()
        report = json.load(lab.stdout)
    print(
        f"{Path(arguments[0]).name}: ready in {report['ready_seconds']:.1f} s, in {before - least:.0f} MB; "
        f"{report['flows_ok']} of {report['flows_checked']} flows passed"
    )
    return report["ready_seconds"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=os.environ.get("SIDEWINDER_SHARED", "../shared"))
    folder = parser.parse_args().shared / "data/oshi-colt"
    small = measure("topohub:sndlib/geant")
    if not folder.exists():
        sys.exit(f"{folder} is absent; give the folder of reference data with --shared")
    files = [next(folder.glob(f"*.{kind}.json")) for kind in ("links", "flow_catalogue")]
    large = measure(*files, "--method", "min-delay")
    print(f"For each node, Colt takes {large / 153 / (small / 22):.2f} times as long as GEANT")


if __name__ == "__main__":
    main()
