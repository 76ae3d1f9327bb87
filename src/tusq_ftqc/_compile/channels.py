"""Stim's Pauli channels, as independent mechanisms where they factor exactly and as exclusive cases otherwise."""

import functools
import math

import numpy as np

from tusq_ftqc import _core

# A case is a mask: X and Z on the first qubit, X and Z on the second, and a flip of the record.
_IXYZ = (0, 1, 3, 2)
FLIP_RECORD = 16
_PAIRS = [first | second << 2 for first in _IXYZ for second in _IXYZ][1:]
# Above this, a mechanism's firings mostly cancel each other, and one draw is cheaper.
_MOST_FOR_MECHANISMS = 0.25


def cases_of(name: str, args: tuple[float, ...]) -> dict[int, float]:
    """The probability of each case of a noise instruction, or of a noisy measurement."""
    match name:
        case "X_ERROR" | "Y_ERROR" | "Z_ERROR":
            return {_IXYZ["IXYZ".index(name[0])]: args[0]}
        case "PHASE_DAMPING":
            # It shrinks the coherences by √(1 - λ), which is exactly a random Z.
            return {2: args[0] / (2 + 2 * math.sqrt(1 - args[0]))}
        case "DEPOLARIZE1":
            return dict.fromkeys(_IXYZ[1:], args[0] / 3)
        case "DEPOLARIZE2":
            return dict.fromkeys(_PAIRS, args[0] / 15)
        case "PAULI_CHANNEL_1":
            return dict(zip(_IXYZ[1:], args, strict=True))
        case "PAULI_CHANNEL_2":
            return dict(zip(_PAIRS, args, strict=True))
        case "HERALDED_ERASE":
            return {FLIP_RECORD | pauli: args[0] / 4 for pauli in _IXYZ}
        case "HERALDED_PAULI_CHANNEL_1":
            return {FLIP_RECORD | pauli: p for pauli, p in zip(_IXYZ, args, strict=True)}
        case _:
            return {FLIP_RECORD: args[0]}


@functools.lru_cache(maxsize=1024)
def channel_of(name: str, args: tuple[float, ...], itemized: bool) -> _core.Channel:
    """If `itemized`, the cases stay as they are even where they would factor."""
    cases = {mask: p for mask, p in cases_of(name, args).items() if p > 0}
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
