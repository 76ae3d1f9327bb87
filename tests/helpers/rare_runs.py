"""Counts with weighted draws, and checks their rates."""

import math

from tusq_ftqc import Circuit
from tusq_ftqc._rare import custom_counts
from tusq_ftqc._support.lower_bounds import is_lower_bound


def weighted(circuit, rate, errors, postselect=None, by="", seed=1, **options):
    """Enough shots for about this many errors, by a method whose name begins so."""
    counter = Circuit(circuit).compile_counter(postselect, rare=True, seed=seed, threads=1, **options)
    assert counter.method.startswith(by), counter.method
    stats = counter.count(int(errors / rate))
    assert stats.custom_counts["rare_draws"] and not is_lower_bound(stats, options["decoder"])
    return stats


def assert_rate(stats, rate, reference_error=0.0):
    """Within 4.5 of its own standard errors, which must be small enough to mean something."""
    expected = (stats.shots - stats.discards) * rate
    variance = max(expected, custom_counts.weight_sums(stats)[1])
    assert expected**2 / variance > 100, (expected, variance)
    assert abs(stats.errors / expected - 1) < 4.5 * math.hypot(variance**0.5 / expected, reference_error), (
        stats.errors,
        expected,
    )
