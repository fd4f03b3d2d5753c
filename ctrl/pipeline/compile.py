"""Compiles p4src/ into the files that the package carries. `make p4` runs this."""

import hashlib
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from ctrl.pipeline.contract import BMV2_JSON, COMPILED, P4INFO

DIGEST = COMPILED / "sources.sha256"
"""Of the sources and what was made from them, so that staleness shows without a compiler."""


def compile_p4(sources: Path, into: Path) -> None:
    program, p4info = into.resolve() / BMV2_JSON.name, into.resolve() / P4INFO.name
    command = [
        "p4c-bm2-ss",
        "--Werror",
        "--p4runtime-files",
        str(p4info),
        "-o",
        str(program),
        "sidewinder.p4",
    ]
    subprocess.run(command, cwd=sources, check=True)
    document = json.loads(program.read_text(), object_hook=_without_source_info)
    program.write_text(json.dumps(document, separators=(",", ":")) + "\n")


def _without_source_info(fields: dict[str, Any]) -> dict[str, Any]:
    """It holds paths of the machine that compiled, and most of the bulk."""
    return {key: value for key, value in fields.items() if key != "source_info"}


def digest(sources: Path) -> str:
    files = [*sorted(sources.glob("*.p4")), P4INFO, BMV2_JSON]
    return "".join(f"{hashlib.sha256(file.read_bytes()).hexdigest()}  {file.name}\n" for file in files)


if __name__ == "__main__":
    compile_p4(Path(sys.argv[1]), COMPILED)
    DIGEST.write_text(digest(Path(sys.argv[1])))
