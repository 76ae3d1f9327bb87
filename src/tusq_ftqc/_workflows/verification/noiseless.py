"""Checks that, without its noise, a circuit's detectors are silent and its observables certain."""

import dataclasses

import numpy as np

from tusq_ftqc._circuit.passes.noise import without_noise
from tusq_ftqc._compile.program import Goal, Request, Source
from tusq_ftqc._run.runner import Runner
from tusq_ftqc._run.settings import Settings, random_streams

# A flip rarer than about one in the last of these passes unseen.
_SHOTS = [10**3, 10**6, 10**9, 10**12, 10**15, 10**18]


@dataclasses.dataclass(frozen=True)
class Noiseless:
    # Each output that is not certain, such as "D3" or "L0", with how often it flipped.
    uncertain: dict[str, float]
    # Whether a shot can be kept and wrong with no fault at all.
    fails: bool
    shots: int


def check_noiseless(source: Source, postselected: int, settings: Settings, max_seconds: float) -> Noiseless:
    quiet = dataclasses.replace(source, statements=without_noise(source.statements))
    runner, streams = Runner(quiet, Request(Goal.COUNTS), settings), random_streams(settings.seed, "noiseless")
    names = [f"D{i}" for i in range(source.num_detectors)] + [f"L{i}" for i in range(source.num_observables)]
    result = Noiseless({}, False, 0)
    # A wrong circuit can have a distinct row for every shot, so it has to be caught while the shots are few.
    for shots in _SHOTS:
        try:
            counts, _ = runner.count(shots, next(streams), True, max_seconds / 2 if result.shots else np.inf)
        except TimeoutError:
            break
        result = Noiseless({}, False, shots)
        if counts.flipped:
            rows, row_shots = counts.histogram[:, :-1].view(np.uint8), counts.histogram[:, -1]
            rates = (row_shots / shots) @ np.unpackbits(rows, axis=1, count=len(names), bitorder="little")
            values = [int.from_bytes(row.tobytes(), "little") for row in rows]
            fails = any(value >> source.num_detectors and not value & postselected for value in values)
            return Noiseless({name: float(rate) for name, rate in zip(names, rates, strict=True) if rate}, fails, shots)
    return result
