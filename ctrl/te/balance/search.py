"""One core's search around the kernels: how steep to price, and for how long."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ctrl.routing.graph import Floats, Indexes
from ctrl.te.balance.rounds import State, play_round, straighten
from ctrl.te.balance.state import Links, Rows, new_prices, new_scratch
from ctrl.te.clock import Clock
from ctrl.te.problem import Problem
from ctrl.te.rules import new_survey

_BETAS = np.geomspace(8, 8192, 16)
"""At β, a link at 1 − 1/β of the peak utilization is strained 1/e as much as the busiest."""
_MAX_ROUNDS = 12
"""At one β, in the first pass."""
_SETTLED = 3e-3
"""A round that relieves less than this share of the strain is the last at its β, in the first pass."""
_TOLL = 1e-6
"""The share of the strain that a move must relieve."""
_TRIES = 100, 100_000
"""The least and the most moves in a round."""


class Snapshot(NamedTuple):
    peak: float
    segments: Indexes
    depth: Indexes
    spare_changes: Indexes
    load: Floats


class Search:
    """Passes of rising β. A low β spreads load everywhere, and a high one sees only the busiest links."""

    def __init__(self, problem: Problem, rows: Rows, loads: Floats, seed: int) -> None:
        graph = problem.table.graph
        nodes, links = graph.node_count, len(graph.source)
        rows = rows._replace(
            segments=rows.segments.copy(), depth=rows.depth.copy(), spare_changes=rows.spare_changes.copy()
        )
        # Trying moves should take about as long as the pricing that they depend on.
        tries = int(np.clip((nodes * nodes + len(rows.rate)) * 0.05, *_TRIES))
        self.state = State(
            problem.table.hops,
            problem.rules,
            new_survey(problem.rules, nodes),
            rows,
            Links(graph.capacity, loads.copy(), np.zeros(links)),
            new_prices(nodes, links),
            new_scratch(rows, nodes, links, tries, seed),
        )
        self.rounds = 0
        self.best = self._snapshot()
        self._random = np.random.default_rng(seed)
        self._is_rationed = bool(rows.spare_changes[0] < rows.counted.sum())

    def run_pass(self, number: int, clock: Clock, is_over: Callable[["Search"], bool]) -> None:
        """Each pass after the first starts from a shaken best, at a random β, and takes more care."""
        self._restore(self.best)
        care = min(1.5**number, 30)
        betas = _BETAS[self._random.integers(len(_BETAS) // 2) if number else 0 :]
        if number and not is_over(self):
            self._round(betas[0], 0.0, kicks=int(self._random.integers(1, 4)))
        for stage, beta in enumerate(betas):
            # A short time limit is shared out, because the last stages are those that lower the peak.
            stage_end = time.monotonic() + clock.left() * min(1, 1.5 / (len(betas) - stage))
            toll = _TOLL / care
            for _ in range(int(_MAX_ROUNDS * care)):
                if is_over(self):
                    return
                if self._round(beta, toll) < _SETTLED / care or time.monotonic() >= stage_end:
                    break

    def _round(self, beta: float, toll: float, kicks: int = 0) -> float:
        relieved = play_round(self.state, beta, self._peak(), toll, kicks)
        self.rounds += 1
        if self._peak() < self.best.peak:
            self.best = self._snapshot()
        return relieved

    def straighten(self) -> None:
        """Low β steers flows that the peak does not depend on. Small ones return first, so that most can."""
        self._restore(self.best)
        rows = self.state.rows
        away = np.flatnonzero((rows.depth != rows.home_depth) | (rows.segments != rows.home).any(axis=1))
        order = away[np.argsort(rows.rate[away], kind="stable")].astype(np.int32)
        while straighten(self.state, order, self.best.peak):
            pass
        self.best = self._snapshot()

    def _peak(self) -> float:
        return float((self.state.links.load / self.state.links.capacity).max())

    def _moving_parts(self) -> tuple[Indexes, Indexes, Indexes, Floats]:
        rows = self.state.rows
        return rows.segments, rows.depth, rows.spare_changes, self.state.links.load

    def _snapshot(self) -> Snapshot:
        return Snapshot(self._peak(), *(part.copy() for part in self._moving_parts()))

    def _restore(self, snapshot: Snapshot) -> None:
        for part, saved in zip(self._moving_parts(), snapshot[1:], strict=True):
            part[...] = saved
