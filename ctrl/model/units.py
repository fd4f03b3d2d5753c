"""Rates and delays as people write them: `10G`, `2.5 Gbps`, `5ms`."""

import math
import re

_NUMBER = r"(?P<number>[-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_RATE = re.compile(_NUMBER + r"\s*(?P<prefix>[kKmMgGtT]?)(?:b|(?i:bits?|bit/s|bits/s)|bps|b/s)?")
_DELAY = re.compile(_NUMBER + r"\s*(?P<unit>s|ms|us|µs|μs|ns)?", re.IGNORECASE)

_PREFIXES = {"T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3, "": 1.0}
_MULTIPLIERS = {prefix.lower(): size for prefix, size in _PREFIXES.items()}
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "µs": 1e6, "μs": 1e6, "ns": 1e9}

MAX_RATE = 1e21
"""Far above any link, and low enough that no sum of rates overflows."""


def parse_rate(text: str) -> float:
    """Bits per second. A capital `B` is refused, since it may mean bytes."""
    match = _RATE.fullmatch(text.strip())
    if not match:
        raise ValueError(f"{text!r} is not a rate; write bits per second, such as 500M, 2.5G or 10 Gbit/s")
    rate = float(match["number"]) * _MULTIPLIERS[match["prefix"].lower()]
    if rate < 0:
        raise ValueError(f"{text} is negative; a rate is zero or more")
    if rate > MAX_RATE:
        raise ValueError(f"{text} is above the limit of {MAX_RATE:g} bits per second")
    return rate


def parse_capacity(text: str) -> float:
    """A rate that loads can be divided by."""
    capacity = parse_rate(text)
    if capacity < 1e-3:
        raise ValueError(f"a capacity of {text} carries nothing; give a rate above zero, such as 10G")
    return capacity


def parse_delay(text: str) -> float:
    """Seconds. Only zero needs no unit: a bare 5 could be seconds or milliseconds."""
    match = _DELAY.fullmatch(text.strip())
    if not match or not 0 <= float(match["number"]) < math.inf:
        raise ValueError(f"{text!r} is not a delay; write one such as 5ms or 250us")
    number = float(match["number"])
    if number and not match["unit"]:
        raise ValueError(f"the delay {text} has no unit; write {text}ms, {text}us or {text}s")
    return number / _PER_SECOND[(match["unit"] or "s").lower()]


def format_rate(rate: float) -> str:
    """A rate to four digits, for display."""
    prefix = next((prefix for prefix, size in _PREFIXES.items() if rate >= size), "")
    return f"{rate / _PREFIXES[prefix]:.4g} {prefix}bit/s"
