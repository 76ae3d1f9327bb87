"""Checks the arguments that all samplers share, and turns a seed into random streams."""

import dataclasses
import hashlib
import itertools
import os
import struct
from collections.abc import Iterator
from typing import Any, Literal, TypedDict

from tusq_ftqc._backends.choice import NAMES, Name, StateSettings
from tusq_ftqc._support import limits
from tusq_ftqc._support.arguments import fraction, whole_number

MOST_SHOTS_A_CALL = 1 << 62
# The paper's.
PRUNE_THRESHOLD, PRUNE_SAMPLES = 0.01, 100


class Options(TypedDict, total=False):
    """The keyword arguments of every `compile_*` method. Circuit's docstring describes them."""

    seed: int | None
    threads: int
    cache: int | None
    backend: Name
    precision: Literal["double", "single"]
    max_bond: int | None
    cutoff: float | None
    prune: bool | float | tuple[float, int] | None


@dataclasses.dataclass(frozen=True)
class Settings:
    seed: int | None = None
    threads: int = 1
    cache: int | None = None
    state: StateSettings = dataclasses.field(default_factory=StateSettings)
    # The threshold, and the samples.
    pruning: tuple[float, int] | None = None

    @classmethod
    def read(cls, options: Options) -> "Settings":
        if unknown := set(options) - set(Options.__annotations__):
            shared = ", ".join(Options.__annotations__)
            raise TypeError(f"There is no argument '{unknown.pop()}'. These exist: {shared}, and the method's own.")
        seed, cache, threads = options.get("seed"), options.get("cache"), options.get("threads")
        return cls(
            None if seed is None else whole_number("seed", seed, 0, 2**64 - 1),
            1 if threads is None else whole_number("threads", threads, 1, limits.MAX_THREADS),
            None if cache is None else whole_number("cache", cache),
            _read_state_settings(options),
            _read_pruning(options.get("prune")),
        )

    def approximations(self) -> dict[str, Any]:
        """The settings that can change the distribution. There are none by default."""
        state = self.state
        found = {
            "prune": self.pruning and list(self.pruning),
            "precision": "single" if state.single_precision else None,
            "max_bond": state.max_bond,
            "cutoff": state.cutoff if state.cutoff > StateSettings.cutoff else None,
        }
        return {name: value for name, value in found.items() if value}


def _read_state_settings(options: Options) -> StateSettings:
    backend, precision = options.get("backend", "auto"), options.get("precision", "double")
    bond, cutoff = options.get("max_bond"), options.get("cutoff")
    if backend not in NAMES:
        raise ValueError(f"There is no back end {backend!r}. Choose from {', '.join(NAMES)}.")
    if precision not in ("double", "single") or (precision == "single" and backend == "mps"):
        raise ValueError(
            f"precision must be 'double' or, except with the back end 'mps', 'single'. It is {precision!r}."
        )
    if backend != "mps" and (bond is not None or cutoff is not None):
        raise ValueError("max_bond and cutoff apply only to the back end 'mps'. Ask for that too.")
    return StateSettings(
        backend,
        precision == "single",
        None if bond is None else whole_number("max_bond", bond, 1, 1 << 30),
        StateSettings.cutoff if cutoff is None else max(StateSettings.cutoff, fraction("cutoff", cutoff)),
    )


def _read_pruning(prune: bool | float | tuple[float, int] | None) -> tuple[float, int] | None:
    if prune is None or prune is False:
        return None
    if prune is True:
        return PRUNE_THRESHOLD, PRUNE_SAMPLES
    threshold, samples = prune if isinstance(prune, tuple | list) else (prune, PRUNE_SAMPLES)
    return fraction("The pruning threshold", threshold), whole_number("The pruning samples", samples, 1, 1 << 32)


def random_streams(seed: int | None, branch: str = "") -> Iterator[tuple[int, ...]]:
    """States for random generators. One seed with different branches gives independent ones."""

    def stream(call: int) -> tuple[int, ...]:
        # Entropy is drawn for each call, so that forked copies of a sampler do not repeat each other.
        data = os.urandom(32) if seed is None else hashlib.sha256(f"{seed}/{branch}/{call}".encode()).digest()
        return struct.unpack("<4Q", data)

    # Unlike a generator, this can be shared by threads.
    return map(stream, itertools.count())
