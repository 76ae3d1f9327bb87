"""The error rate of a postselected circuit: an unbiased estimate, and rigorous bounds."""

import math
import time
from collections.abc import Iterator

import sinter

from tusq_ftqc import _core
from tusq_ftqc._count.counter import Batch
from tusq_ftqc._run.runner import Runner, Stream
from tusq_ftqc._run.settings import MOST_SHOTS_A_CALL
from tusq_ftqc._support.intervals import Rate
from tusq_ftqc._workflows.batch_size import BatchLimits, BatchSizer
from tusq_ftqc._workflows.verification.timed_count import ENOUGH_ERRORS
from tusq_ftqc._workflows.verification.watch import Watch

_NEGLIGIBLE_WIDENING = 1e-4
MOST_SHOTS = 64 * MOST_SHOTS_A_CALL
# The walk takes an outcome far rarer than this for the rounding of one that cannot happen.
BOUNDS_FLOOR = 1e-24


def _growing_counts(
    runner: Runner, streams: Iterator[Stream] | None, max_seconds: float, most_shots: int
) -> Iterator[tuple[int, _core.Counts]]:
    """Calls of growing size that end within the time, and have at most those shots in all.

    With no streams, their draws are rounded means.
    """
    sizer = BatchSizer(BatchLimits(1, MOST_SHOTS_A_CALL, total_seconds=max_seconds, least_cost_power=0.6))
    # A call that the sizer has misjudged is abandoned a little after the time is up.
    deadline, shots_done = time.monotonic() + 1.05 * max_seconds, 0
    while shots := sizer.next_size(most_shots - shots_done):
        start = time.monotonic()
        # An estimate needs at least one shot, however long that takes.
        seconds_allowed = math.inf if streams and not shots_done else deadline - start
        try:
            counts = runner.count(shots, next(streams) if streams else None, max_seconds=seconds_allowed)[0]
        except TimeoutError:
            return
        sizer.learn(Batch(sinter.AnonTaskStats(shots=shots, seconds=time.monotonic() - start), counts.nominal_seconds))
        yield shots, counts
        shots_done += shots


def estimate_rate(
    runner: Runner, streams: Iterator[Stream], max_seconds: float, most_shots: int, watch: Watch
) -> sinter.AnonTaskStats:
    total = sinter.AnonTaskStats()
    with watch.stopping_at_ctrl_c():
        for shots, counts in _growing_counts(runner, streams, max_seconds, most_shots):
            total += sinter.AnonTaskStats(shots=shots, errors=counts.flipped, discards=shots - counts.kept)
            watch.note(total.shots, total.errors)
            if total.errors > ENOUGH_ERRORS:
                break
    return total if total.shots else estimate_rate(runner, streams, max_seconds, 1, watch)


def bound_rate(runner: Runner, failing_probability: float, max_seconds: float, most_shots: int) -> tuple[float, float]:
    """Bounds that hold with certainty, down to BOUNDS_FLOOR.

    Args:
        failing_probability: A lower bound on the probability that a shot is kept and wrong.
    """
    least_errors, most_errors = failing_probability, 1.0
    least_kept, most_kept = 0.0, runner.program.pass_probability_bound
    for shots, counts in _growing_counts(runner, None, max_seconds, most_shots):
        least_errors = max(least_errors, (counts.flipped - counts.misplaced) / shots)
        most_errors = min(most_errors, (counts.flipped + counts.misplaced) / shots)
        least_kept = max(least_kept, (counts.kept - counts.misplaced) / shots)
        most_kept = min(most_kept, (counts.kept + counts.misplaced) / shots)
        if shots == MOST_SHOTS_A_CALL:
            break
    lower = least_errors / most_kept * (1 - 1e-9) if most_kept else 0.0
    return lower, min(1.0, (most_errors + BOUNDS_FLOOR) / least_kept * (1 + 1e-9)) if least_kept else 1.0


def reconciled(fit: Rate, lower: float, upper: float) -> tuple[float, float, float, float, float]:
    """The lower bound, the interval with the rate inside it, and the upper bound, so that they are in that order."""
    best = min(max(fit.best, lower), upper)
    if math.isclose(best, fit.best, rel_tol=_NEGLIGIBLE_WIDENING):
        # Wider bounds are still certain, and the estimate stays unbiased.
        best, lower, upper = fit.best, min(lower, fit.best), max(upper, fit.best)
    low, high = max(fit.low, lower), min(fit.high, upper)
    return (lower, low, best, high, upper) if low < high else (lower, lower, best, upper, upper)
