"""A hash map of 32-bit words behind an array of shortcuts, as ebpf/word_map.h reads it."""

from collections.abc import Mapping

from ctrl.agent.bpf import Map
from ctrl.agent.layouts import words

_MULTIPLIER = 0x9E3779B1
_WORD = 0xFFFFFFFF


class WordMap:
    """The hash map holds every entry. Of the keys that share a shortcut, the last one written has it."""

    def __init__(self, maps: Mapping[str, Map], name: str) -> None:
        self._entries, self._shortcuts = maps[name], maps[f"{name}_shortcuts"]

    def __setitem__(self, key: bytes, value: bytes) -> None:
        self._entries[key] = value
        slot, tag = self._place(key)
        self._shortcuts[slot] = tag + value

    def __delitem__(self, key: bytes) -> None:
        del self._entries[key]
        slot, tag = self._place(key)
        if self._shortcuts[slot].startswith(tag):
            del self._shortcuts[slot]

    def _place(self, key: bytes) -> tuple[bytes, bytes]:
        """The index of a key's shortcut, and the tag that marks it as this key's."""
        (number,) = memoryview(key).cast("I")
        slot = (number * _MULTIPLIER & _WORD) * self._shortcuts.spec.size >> 32
        return words(slot), words(~number & _WORD)
