"""Whether traffic may use a link: decided from its carrier, its hellos and its past, with no I/O."""

from dataclasses import dataclass
from typing import NamedTuple

from ctrl.agent.hello import Hello

MISSED_HELLOS = 5
MAX_DAMPING = 64
"""The longest wait of a flapping link, in hold times."""
_HALF_LIFE = 30
"""How soon a failure is half forgotten, in hold times."""


class Timers(NamedTuple):
    """In seconds."""

    hello_interval: float
    hold: float


DEFAULT_TIMERS = Timers(hello_interval=0.1, hold=1.0)


@dataclass
class Liveness:
    """A link goes down at once, and comes back when it has been sound for a while.

    Hellos count only once they have passed both ways, so a neighbour that sends none is judged by its
    carrier alone.
    """

    hold: float
    down: bool = False
    carrier: bool = True
    _heard_until: float = float("-inf")
    _heard_back: bool = False
    _has_spoken: bool = False
    _sound_since: float | None = float("-inf")
    _failures: float = 0.0
    _failed_at: float = 0.0

    def hears(self, now: float) -> bool:
        return now < self._heard_until

    def on_hello(self, hello: Hello, now: float) -> None:
        self._heard_until = now + MISSED_HELLOS * hello.interval
        self._heard_back = hello.hears
        self._has_spoken |= hello.hears

    def excuse(self, seconds: float) -> None:
        """Do not count a time in which this machine stood still."""
        self._heard_until += seconds

    def fault(self, now: float) -> str | None:
        if not self.carrier:
            return "no carrier"
        if self._has_spoken and not self.hears(now):
            return "no hellos"
        if self._has_spoken and not self._heard_back:
            return "the neighbour gets no hellos"
        return None

    def update(self, now: float) -> None:
        if self.fault(now):
            if self._sound_since is not None:
                remembered = 0.5 ** ((now - self._failed_at) / (_HALF_LIFE * self.hold)) if self.hold else 0
                self._failures, self._failed_at = 1 + self._failures * remembered, now
            self.down, self._sound_since = True, None
        else:
            self._sound_since = now if self._sound_since is None else self._sound_since
            self.down = self.down and now < self._sound_since + self._wait()

    def _wait(self) -> float:
        """The hold time, doubled for each other recent failure."""
        return float(self.hold * min(2 ** min(self._failures - 1, MAX_DAMPING), MAX_DAMPING))
