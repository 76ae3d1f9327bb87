"""The 95% interval of a rate. sinter's own fit is in single precision, too coarse for 1e12 shots."""

import dataclasses
import math

# Standard errors on each side of a 95% interval.
SIGMAS = 1.959964
# From this many hits and misses on, Wilson's interval is as good as the exact one.
_MANY = 1000
# With more shots, the hits are taken to be Poisson.
_MOST_SHOTS_FOR_BETA = 1e9


@dataclasses.dataclass(frozen=True)
class Rate:
    low: float
    best: float
    high: float
    # Such that the rate ± 1.96 of it holds the whole interval. With many hits it is the usual one.
    standard_error: float


def rate(hits: float, shots: float) -> Rate:
    """Clopper and Pearson's interval, which covers at least 95% at few hits too. With none it is an upper bound."""
    if not shots:
        return Rate(0.0, math.nan, 1.0, math.nan)
    best = hits / shots
    if 2 * hits > shots:
        misses = rate(shots - hits, shots)
        return Rate(1 - misses.high, best, 1 - misses.low, misses.standard_error)
    low, high = _wilson(hits, shots) if hits >= _MANY else _clopper_pearson(hits, shots)
    # Below a half, the upper side is the longer one.
    return Rate(low, best, high, (high - best) / SIGMAS)


def _wilson(hits: float, shots: float) -> tuple[float, float]:
    centre, spread = hits + SIGMAS**2 / 2, SIGMAS * math.sqrt(hits * (shots - hits) / shots + SIGMAS**2 / 4)
    return (centre - spread) / (shots + SIGMAS**2), (centre + spread) / (shots + SIGMAS**2)


def _clopper_pearson(hits: float, shots: float) -> tuple[float, float]:
    # It takes a fifth of a second to load.
    from scipy import special

    if shots > _MOST_SHOTS_FOR_BETA:
        low, high = special.gammaincinv([hits, hits + 1], [0.025, 0.975]) / float(shots)
    else:
        low, high = special.betaincinv([hits, hits + 1], [shots - hits + 1, shots - hits], [0.025, 0.975])
    return float(low) if hits else 0.0, float(high)


def as_text(low: float, high: float, digits: int = 3, is_lower_bound: bool = False) -> str:
    if is_lower_bound:
        return f"above {low:.{digits}e}"
    return f"{low:.{digits}e} to {high:.{digits}e}" if low else f"below {high:.{digits}e}"
