"""Stim's Pauli channels, as independent mechanisms where they factor exactly and as exclusive cases otherwise."""

import functools
import math

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._circuit.passes.noise import cases_of

# Above this, a mechanism's firings mostly cancel each other, and one draw is cheaper.
_MOST_FOR_MECHANISMS = 0.25


@functools.lru_cache(maxsize=1024)
def channel_of(kind: str, args: tuple[float, ...], itemized: bool) -> _core.Channel:
    """If `itemized`, the cases stay as they are even where they would factor."""
    cases = {mask: p for mask, p in cases_of(kind, args).items() if p > 0}
    rates = None if itemized else independent_rates(cases)
    weights = cases if rates is None else rates
    return _core.Channel(rates is not None, list(weights), list(weights.values()))


def independent_rates(cases: dict[int, float]) -> dict[int, float] | None:
    """The rates of Poisson processes whose firings XOR to exactly this channel, if there are such.

    A parity of the mask is odd with probability q = (1 - exp(-2r)) / 2, where r is the total rate of the processes
    that flip it. A Walsh-Hadamard transform of those totals gives each process's own rate.
    """
    if math.fsum(cases.values()) > _MOST_FOR_MECHANISMS:
        return None
    is_odd = _parities(1 << max(cases, default=0).bit_length())
    totals = -np.log1p(-2 * is_odd[:, list(cases)] @ np.array(list(cases.values()))) / 2
    rates = (2 * is_odd - 1) @ totals * (2 / len(is_odd))
    # A rate that should be zero comes out as rounding noise of either sign. The cases themselves are never that.
    noise = 1e-14 * totals.max()
    if any(rate < -noise for rate in rates[1:]) or any(rates[mask] < 1e4 * noise for mask in cases):
        return None
    return {mask: float(rate) for mask, rate in enumerate(rates) if mask and rate > noise}


@functools.cache
def _parities(size: int) -> np.ndarray:
    return np.array([[(a & b).bit_count() % 2 for b in range(size)] for a in range(size)], dtype=float)
