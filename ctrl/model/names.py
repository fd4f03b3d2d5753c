"""Names: what may be one, what a mistyped one meant, and making up ones that are free."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

MAX_NAME_LENGTH = 255
NO_NAME = ""
"""Stands for a name that is yet to be made up."""

_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_MAX_COMPARED = 50_000


def parse_name(text: str) -> str:
    """A name with its accents in one spelling. It holds nothing that could drive a terminal."""
    name = unicodedata.normalize("NFC", text.strip())
    if not 0 < len(name) <= MAX_NAME_LENGTH or _CONTROL_CHARACTER.search(name):
        raise ValueError(f"{text[:60]!r} is not a name of 1 to {MAX_NAME_LENGTH} printable characters")
    return name


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones, with the nearest of those."""
    by_folded = {other.casefold(): other for other in islice(known, _MAX_COMPARED)}
    message = f"unknown {kind} {name!r}"
    if near := get_close_matches(name.casefold(), by_folded, n=3):
        return f"{message}; did you mean {' or '.join(repr(by_folded[match]) for match in near)}?"
    if 0 < len(by_folded) <= 12:
        return f"{message}; choose from {', '.join(by_folded.values())}"
    return message


class FreeNames:
    """Hands out `stem`, then `stem#2`, `stem#3` and so on, passing over the names that are taken."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)
        self._uses: Counter[str] = Counter()

    def take(self, stem: str) -> str:
        name = stem
        while name in self._taken:
            self._uses[stem] += 1
            name = f"{stem}#{self._uses[stem] + 1}"
        self._taken.add(name)
        return name
