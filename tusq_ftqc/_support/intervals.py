"""The 95% interval of a rate. sinter's own fit is in single precision, too coarse for 1e12 shots."""

import math

import sinter

# Standard errors on each side of a 95% interval.
SIGMAS = 1.959964
# From this many hits and misses on, Wilson's interval is as good as the exact one.
_MANY = 1000
_MOST_SHOTS_FOR_BETA = 1e9


def rate(hits: float, shots: float) -> sinter.Fit:
    """Clopper and Pearson's interval, which covers at least 95% at few hits too. With none it is an upper bound."""
    if not shots:
        return sinter.Fit(low=0.0, best=math.nan, high=1.0)
    if 2 * hits > shots:
        misses = rate(shots - hits, shots)
        return sinter.Fit(low=1 - misses.high, best=hits / shots, high=1 - misses.low)
    if hits >= _MANY:
        centre, spread = hits + SIGMAS**2 / 2, SIGMAS * math.sqrt(hits * (shots - hits) / shots + SIGMAS**2 / 4)
        low, high = (centre - spread) / (shots + SIGMAS**2), (centre + spread) / (shots + SIGMAS**2)
        return sinter.Fit(low=low, best=hits / shots, high=high)
    # It takes a fifth of a second to load.
    from scipy import special

    if shots > _MOST_SHOTS_FOR_BETA:
        low, high = special.gammaincinv([hits, hits + 1], [0.025, 0.975]) / float(shots)
    else:
        low, high = special.betaincinv([hits, hits + 1], [shots - hits + 1, shots - hits], [0.025, 0.975])
    return sinter.Fit(low=float(low) if hits else 0.0, best=hits / shots, high=float(high))


def standard_error(hits: float, shots: float) -> float:
    """Such that the rate ± 1.96 of it holds the whole interval. With many hits it is the usual one."""
    fit = rate(min(hits, shots - hits), shots)
    return float(fit.high - fit.best) / SIGMAS


def as_text(low: float, high: float, digits: int = 3, is_lower_bound: bool = False) -> str:
    if is_lower_bound:
        return f"above {low:.{digits}e}"
    return f"{low:.{digits}e} to {high:.{digits}e}" if low else f"below {high:.{digits}e}"
