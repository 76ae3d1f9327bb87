"""Checks that, without its noise, a circuit's detectors are silent and its observables certain."""

import dataclasses

import numpy as np

from tusq_ftqc._compile.request import Source
from tusq_ftqc._run.runner import noiseless_counts
from tusq_ftqc._run.settings import Settings
from tusq_ftqc._support.bits import from_packed


@dataclasses.dataclass(frozen=True)
class Noiseless:
    # Each output that is not certain, such as "D3" or "L0", with how often it flipped.
    uncertain: dict[str, float]
    # Whether a shot can be kept and wrong with no fault at all.
    fails: bool
    shots: int


def check_noiseless(source: Source, postselected: int, settings: Settings, max_seconds: float) -> Noiseless:
    """A flip rarer than about one in the shots that it has time for passes unseen."""
    shots, counts = noiseless_counts(source, settings, max_seconds=max_seconds)
    if not counts.flipped:
        return Noiseless({}, False, shots)
    outputs, rows = source.outputs, counts.histogram[:, :-1].view(np.uint8)
    bits = np.unpackbits(rows, axis=1, count=outputs.num_parities, bitorder="little")
    rates = (counts.histogram[:, -1] / shots) @ bits
    values = list(map(from_packed, rows))
    fails = any(value & outputs.observables and not value & postselected for value in values)
    return Noiseless({outputs.name(output): float(rate) for output, rate in enumerate(rates) if rate}, fails, shots)
