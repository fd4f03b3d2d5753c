"""Mininet's prompt, for a lab."""

from mininet.cli import CLI
from mininet.log import error, setLogLevel

from ctrl.lab.lab import Lab


class _Prompt(CLI):  # type: ignore[misc]
    identchars = CLI.identchars + ".-"

    def do_switch(self, _line: str) -> None:
        "Not in this lab: take a node's links down instead."
        error("these switches cannot be stopped from here; use `link A B down`\n")

    def do_dpctl(self, _line: str) -> None:
        "Not in this lab: its switches speak P4Runtime."
        error("these switches speak P4Runtime; run `sidewinder shell NODE` in another terminal\n")


def interact(lab: Lab) -> None:
    setLogLevel("output")
    _Prompt(lab.fabric)
