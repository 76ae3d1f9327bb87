"""The error rate of a postselected circuit: an unbiased estimate, and rigorous bounds."""

import dataclasses
import math
import time
from collections.abc import Iterator

import sinter

from tusq_ftqc import _core
from tusq_ftqc._run.runner import Runner, Stream
from tusq_ftqc._run.settings import MOST_SHOTS_A_CALL
from tusq_ftqc._support import intervals
from tusq_ftqc._workflows.verification.watch import Watch

# Stop early at this relative standard error: the angles and probabilities of a circuit are rarely known better.
_ENOUGH_PRECISION = 1e-6
_NEGLIGIBLE_WIDENING = 1e-4
MOST_SHOTS = 64 * MOST_SHOTS_A_CALL
# The walk takes an outcome far rarer than this for the rounding of one that cannot happen.
BOUNDS_FLOOR = 1e-24


@dataclasses.dataclass
class Estimate:
    shots: int = 0
    kept: int = 0
    errors: int = 0

    @property
    def standard_error(self) -> float | None:
        return intervals.standard_error(self.errors, self.kept) if self.kept else None


def _growing_counts(
    runner: Runner, streams: Iterator[Stream] | None, max_seconds: float, most_shots: int
) -> Iterator[tuple[int, _core.Counts]]:
    """Calls of growing size that end within the time, and have at most those shots in all.

    With no streams, their draws are rounded means.
    """
    deadline = time.monotonic() + max_seconds
    shots, exponent, previous = 1, 1.0, (0, 0.0)
    while True:
        start = time.monotonic()
        # The limit is only a net under the prediction below, and the first shot is always taken.
        limit = math.inf if streams and not previous[0] else deadline - start + max_seconds / 20
        try:
            yield shots, runner.count(shots, next(streams) if streams else None, max_seconds=limit)[0]
        except TimeoutError:
            return
        seconds, left = time.monotonic() - start, deadline - time.monotonic()
        most_shots -= shots
        if left < max_seconds / 50 or not most_shots:
            return
        # The cost grows as a power of the shots, which creeps toward 1 as they grow.
        if previous[1] > 0.005 and shots > 4 * previous[0]:
            measured = math.log(seconds / previous[1]) / math.log(shots / previous[0])
            exponent = min(1.0, max(0.6, measured + 0.1))
        previous = shots, seconds
        ratio = 0.7 * left / seconds
        growth = ratio if ratio < 1 else min(ratio, 1e9) ** (1 / exponent)
        # A far goal is approached from a hundredth of it, which costs little and makes the last prediction good.
        growth = growth if growth <= 200 else min(1000.0, max(10.0, growth / 100))
        shots = max(1, min(MOST_SHOTS_A_CALL, most_shots, int(shots * growth)))


def estimate_rate(
    runner: Runner, streams: Iterator[Stream], max_seconds: float, most_shots: int, watch: Watch
) -> Estimate:
    estimate = Estimate()
    with watch.stopping_at_ctrl_c():
        for shots, counts in _growing_counts(runner, streams, max_seconds, most_shots):
            estimate = Estimate(estimate.shots + shots, estimate.kept + counts.kept, estimate.errors + counts.flipped)
            watch.note(estimate.shots, estimate.errors)
            if estimate.errors * _ENOUGH_PRECISION**2 > 1:
                break
    return estimate if estimate.shots else estimate_rate(runner, streams, max_seconds, 1, watch)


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


def reconciled(fit: sinter.Fit, lower: float, upper: float) -> tuple[float, float, float, float, float]:
    """The lower bound, the interval with the rate inside it, and the upper bound, so that they are in that order."""
    best = min(max(fit.best, lower), upper)
    if math.isclose(best, fit.best, rel_tol=_NEGLIGIBLE_WIDENING):
        # Wider bounds are still certain, and the estimate stays unbiased.
        best, lower, upper = fit.best, min(lower, fit.best), max(upper, fit.best)
    low, high = max(fit.low, lower), min(fit.high, upper)
    return (lower, low, best, high, upper) if low < high else (lower, lower, best, upper, upper)
