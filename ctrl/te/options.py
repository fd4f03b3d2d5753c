"""What the user asks of a plan."""

from dataclasses import dataclass

from ctrl.model import MAX_SEGMENTS, InputError


@dataclass(frozen=True, slots=True)
class Options:
    method: str = "balance"
    max_segments: int = 3
    """Per flow, not counting its endpoint label."""
    time_limit: float | None = None
    """Seconds. With none, a search runs until it converges."""
    seed: int = 0

    def __post_init__(self) -> None:
        if not 1 <= self.max_segments <= MAX_SEGMENTS:
            raise InputError(f"--max-segments must be from 1 to {MAX_SEGMENTS}, not {self.max_segments}")
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"--time-limit must be a number of seconds above zero, not {self.time_limit:g}")
        if self.seed < 0:
            raise InputError(f"--seed must be zero or more, not {self.seed}")
