"""Checks the arguments that all samplers share, and turns a seed into random streams."""

import hashlib
import itertools
import operator
import os
import struct
from typing import SupportsIndex

from tusq_ftqc import _limits

MOST_SHOTS_A_CALL = 1 << 62


def whole_number(name: str, value: SupportsIndex, least: int = 0, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, SupportsIndex):
        raise TypeError(f"{name} must be an integer, but is {value!r}.")
    number = operator.index(value)
    if number < least or (most is not None and number > most):
        allowed = f"at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be {allowed}, but is {number}.")
    return number


def working_bytes(workers: int = 1) -> int:
    """What one call may hold for its groups of shots, among this many. More would merge more, for little gain."""
    return min(768 << 20, _limits.memory_bytes() // max(8, 4 * workers))


class Settings:
    def __init__(self, seed: int | None, threads: int, cache: int | None, branch: str = "") -> None:
        """Settings with one seed and different branches give independent streams."""
        self._branch = branch
        self._seed = None if seed is None else whole_number("seed", seed, 0, 2**64 - 1)
        self.threads = whole_number("threads", threads, 1, _limits.MAX_THREADS)
        self.cache = None if cache is None else whole_number("cache", cache)
        # next() on it is atomic, so two threads never get the same stream.
        self._calls = itertools.count()

    def next_stream(self) -> tuple[int, ...]:
        """The state of a random generator that no other call has used."""
        if self._seed is None:
            # Drawn for each call, so that forked copies of a sampler do not repeat each other.
            return struct.unpack("<4Q", os.urandom(32))
        name = f"{self._seed}/{self._branch}/{next(self._calls)}"
        return struct.unpack("<4Q", hashlib.sha256(name.encode()).digest())
