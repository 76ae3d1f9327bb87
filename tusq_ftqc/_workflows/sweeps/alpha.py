"""α(K), from the counts of operations."""

import sinter

from tusq_ftqc._count.counter import OPERATION_COUNTS


def alpha(naive_ops: int, ideal_ops: int, cached_ops: int) -> float | None:
    """The share of the tree's saving that the cache recovers; None if the tree saves nothing."""
    return (naive_ops - cached_ops) / (naive_ops - ideal_ops) if ideal_ops < naive_ops else None


def alpha_of(stats: sinter.TaskStats | sinter.AnonTaskStats) -> float | None:
    return alpha(*(stats.custom_counts[name] for name in OPERATION_COUNTS))
