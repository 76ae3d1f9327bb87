"""Checks that, without its noise, a circuit's kept shots have silent detectors and certain observables."""

import dataclasses
import math

import numpy as np

from tusq_ftqc._compile.request import Goal, Request, Source
from tusq_ftqc._run.references import reference_records, with_fixed_records
from tusq_ftqc._run.runner import noiseless_counts, noiseless_heralds
from tusq_ftqc._run.settings import Settings
from tusq_ftqc._support.arguments import warn
from tusq_ftqc._support.bits import bits_of, from_flags, from_packed

_MOST_NAMED = 5


@dataclasses.dataclass(frozen=True)
class Noiseless:
    # Each output that is not certain, such as "D3" or "L0", with how often it flipped in the heralded shots.
    uncertain: dict[str, float]
    # Whether a shot can be kept and wrong with no fault at all.
    fails: bool
    shots: int
    # The postselected detectors that fire without noise, and the share of the shots that pass them.
    heralds: list[str]
    acceptance: float


def check_noiseless(
    source: Source, postselected: int, settings: Settings, max_seconds: float, may_herald: bool = True
) -> Noiseless:
    """A flip rarer than about one in the shots that it has time for passes unseen."""
    outputs, heralds = source.outputs, 0
    shots, counts = noiseless_counts(source, settings, max_seconds=max_seconds)
    if may_herald and counts.flipped:
        heralds = noiseless_heralds(source, postselected, settings, math.inf, max_seconds)
    if heralds:
        request = Request(Goal.COUNTS, heralds)
        shots, counts = noiseless_counts(source, settings, max_seconds=max_seconds, request=request)
    passed = Noiseless({}, False, shots, list(map(outputs.name, bits_of(heralds))), counts.kept / shots)
    if not counts.flipped:
        if heralds:
            _warn_of_heralds(source, heralds, passed, settings)
        return passed
    rows = counts.histogram[:, :-1].view(np.uint8)
    bits = np.unpackbits(rows, axis=1, count=outputs.num_parities, bitorder="little")
    rates = (counts.histogram[:, -1] / counts.kept) @ bits
    fails = any(value & outputs.observables and not value & postselected for value in map(from_packed, rows))
    uncertain = {outputs.name(output): float(rate) for output, rate in enumerate(rates) if rate}
    return dataclasses.replace(passed, uncertain=uncertain, fails=fails)


def _warn_of_heralds(source: Source, heralds: int, found: Noiseless, settings: Settings) -> None:
    fixed = with_fixed_records(source, reference_records(source, settings))
    odd = heralds & from_flags(fixed.reference_detector_and_observable_signs()[0])
    names = ", ".join(found.heralds[:_MOST_NAMED]) + " and others" * (len(found.heralds) > _MOST_NAMED)
    warn(
        f"Without noise, {1 - found.acceptance:.3g} of the shots are discarded by {names}, and the kept ones are "
        "right. That is taken as heralding. "
        "If the protocol should discard nothing without noise, the circuit is wrong."
        + (f" D{next(bits_of(odd))} keeps the shots in which its records have an odd parity." if odd else "")
    )
