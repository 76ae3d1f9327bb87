"""Figures that are derived from collected counts."""

import math

import sinter

from tusq_ftqc._decode.counter import OPERATION_COUNTS


def rate(hits: int, shots: int) -> sinter.Fit:
    """The rate, with Wilson's 95% interval. sinter's own fit is in single precision, too coarse for 1e12 shots."""
    if not shots:
        return sinter.Fit(low=0.0, best=math.nan, high=1.0)
    z = 1.959964
    centre, spread = hits + z * z / 2, z * math.sqrt(hits * (shots - hits) / shots + z * z / 4)
    low, high = (centre - spread) / (shots + z * z), (centre + spread) / (shots + z * z)
    return sinter.Fit(low=low if hits else 0.0, best=hits / shots, high=min(1.0, high))


def alpha(naive_ops: int, ideal_ops: int, cached_ops: int) -> float | None:
    """The share of the tree's saving that the cache recovers; None if the tree saves nothing."""
    return (naive_ops - cached_ops) / (naive_ops - ideal_ops) if ideal_ops < naive_ops else None


def alpha_of(stats: sinter.TaskStats | sinter.AnonTaskStats) -> float | None:
    return alpha(*(stats.custom_counts[name] for name in OPERATION_COUNTS))
