"""Writes the custom counts of rare results, and reads rates and intervals from any result.

Every entry is a whole number that adds up over results.
"""

import collections
import dataclasses
import itertools
import math
import re

import numpy as np
import sinter

from tusq_ftqc._count.scoring import INFIDELITY_PART
from tusq_ftqc._rare import tuning
from tusq_ftqc._support import intervals
from tusq_ftqc._support.lower_bounds import DRAWS

# The result's equivalent shots.
SHOTS = "rare_shots"
# The shots of the stages' tallies. An outcome that they all missed may still be as likely as one of them.
TALLIED = "rare_tallied"
# The counts by gap, which is 0 if the decoder has none. Planting gives the unplanted kept shots (K), the errors' weight
# (W) and its variance (V). Direct sampling gives the correct shots (C) and the errors (E).
_BY_GAP = re.compile(r"(?P<name>rare_[KWV]|[CE])(?P<gap>[0-9]+)")
# Weights are in errors times this, as those at high gaps are far below one error.
_SCALE = 10**15


def weight_counts(gaps: np.ndarray, weights: np.ndarray, variances: np.ndarray) -> dict[str, int]:
    """The sums of the failing draws' weights and variances, by gap. Both are in equivalent errors."""
    sums = {"W": np.bincount(gaps, weights) * _SCALE, "V": np.bincount(gaps, variances) * float(_SCALE**2)}
    return {f"rare_{name}{gap}": math.ceil(own[gap]) for name, own in sums.items() for gap in np.flatnonzero(own)}


def weight_sums(stats: sinter.AnonTaskStats) -> tuple[float, float]:
    """The errors before they were rounded, and their variance."""
    sums = _sums_by_least_gap(stats)[0]
    return sums.errors, sums.variance


def effective_errors(stats: sinter.AnonTaskStats) -> int:
    """The errors, or fewer if heavy draws leave the rate less precise than that many would."""
    if not stats.custom_counts[DRAWS]:
        return int(stats.errors)
    # The margin on the stored variance is for the interval alone.
    return int(stats.errors / max(1.0, _sums_by_least_gap(stats)[0].safe_errors_a_hit / tuning.MARGIN))


def infidelity_counts(labels: list[str], kinds: np.ndarray, weights: np.ndarray) -> dict[str, int]:
    sums = np.bincount(kinds, weights) * _SCALE
    return {f"rare_{INFIDELITY_PART}{labels[kind]}": math.ceil(sums[kind]) for kind in np.flatnonzero(sums)}


def infidelity_shares(stats: sinter.AnonTaskStats) -> dict[str, float]:
    """Each Pauli's share of the errors. It takes direct and rare results."""
    parts: dict[str, float] = collections.defaultdict(float)
    for key, count in stats.custom_counts.items():
        prefix, found, label = key.partition(INFIDELITY_PART)
        if found:
            parts[label] += count / (_SCALE if prefix else 1)
    return {label: part / sum(parts.values()) for label, part in parts.items()}


def kept_counts(gaps: np.ndarray) -> dict[str, int]:
    return {f"rare_K{gap}": int(count) for gap, count in enumerate(np.bincount(gaps)) if count}


@dataclasses.dataclass(frozen=True)
class GapPoint:
    """What is left if the shots with a gap below `least_gap` are discarded too."""

    least_gap: int
    # A share of all shots.
    acceptance: float
    logical_error_rate: float
    standard_error: float
    # It covers the rate 95% of the time. With no error seen it is an upper bound. In a report whose rate is only a
    # lower bound, it ends at 1.
    interval: tuple[float, float]
    # In a report: the expected cost of each shot that is left.
    qubit_rounds: float | None = None


def has_gaps(stats: sinter.AnonTaskStats | sinter.TaskStats) -> bool:
    return any(key.startswith(("C", "E", "rare_K")) and _BY_GAP.fullmatch(key) for key in stats.custom_counts)


def error_rate(stats: sinter.AnonTaskStats | sinter.TaskStats) -> intervals.Rate:
    """The whole errors for each kept shot. It takes direct and rare results."""
    kept = stats.shots - stats.discards
    if not (kept and stats.custom_counts[DRAWS]):
        return intervals.rate(stats.errors, kept)
    return _weighted_rate(stats, stats.errors, _sums_by_least_gap(stats)[0].safe_errors_a_hit, kept)


def gap_curve(stats: sinter.AnonTaskStats | sinter.TaskStats) -> list[GapPoint]:
    """For each whole gap from 0 to the highest seen. It takes direct and rare results, and sums of both.

    Planted errors count with their unrounded weight, which at high gaps is far below one error.
    """
    if not (kept := stats.shots - stats.discards):
        return []
    all_gaps, *higher_gaps = _sums_by_least_gap(stats)
    is_planted = bool(stats.custom_counts[DRAWS])
    errors_a_hit = all_gaps.safe_errors_a_hit
    fit = _weighted_rate(stats, all_gaps.errors, errors_a_hit, kept) if is_planted else error_rate(stats)
    points = [GapPoint(0, kept / stats.shots, fit.best, fit.standard_error, (fit.low, fit.high))]
    for gap, sums in enumerate(higher_gaps, start=1):
        if not sums.unplanted_shots:
            break
        share, variance = sums.unplanted_shots / all_gaps.unplanted_shots, sums.variance
        if is_planted:
            # The share of the shots that have this gap is only counted, among few, and has a binomial variance too.
            variance += sums.errors**2 * (1 - share) / sums.unplanted_shots
        # With no errors left, the last gap's ratio stands.
        errors_a_hit = variance / sums.errors if sums.errors else errors_a_hit
        fit = _weighted_rate(stats, sums.errors, errors_a_hit, kept * share)
        points.append(GapPoint(gap, kept * share / stats.shots, fit.best, fit.standard_error, (fit.low, fit.high)))
    return points


@dataclasses.dataclass
class _Sums:
    # The kept shots in which nothing was planted.
    unplanted_shots: float = 0.0
    # In equivalent errors, and their squares.
    errors: float = 0.0
    variance: float = 0.0

    @property
    def safe_errors_a_hit(self) -> float:
        """At least 1, as a variance from a few draws is low more often than high."""
        return max(1.0, self.variance / self.errors) if self.errors else 1.0


def _sums_by_least_gap(stats: sinter.AnonTaskStats | sinter.TaskStats) -> list[_Sums]:
    """For each gap from 0, the sums over the shots that have at least that gap."""
    by_gap: dict[int, _Sums] = collections.defaultdict(_Sums)
    for key, count in stats.custom_counts.items():
        if match := _BY_GAP.fullmatch(key):
            name, sums = match["name"], by_gap[int(match["gap"])]
            if name == "rare_W":
                sums.errors += count / _SCALE
            elif name == "rare_V":
                sums.variance += count / _SCALE**2
            else:
                sums.unplanted_shots += count
            if name == "E":
                # A direct shot has the weight 1.
                sums.errors += count
                sums.variance += count
    result = [by_gap[gap] for gap in range(1 + max(by_gap, default=0))]
    for higher, lower in itertools.pairwise(reversed(result)):
        lower.unplanted_shots += higher.unplanted_shots
        lower.errors += higher.errors
        lower.variance += higher.variance
    return result


def _weighted_rate(
    stats: sinter.AnonTaskStats | sinter.TaskStats, errors: float, errors_a_hit: float, shots: float
) -> intervals.Rate:
    """The interval of a plain count with the same mean and variance, in which each hit stands for `errors_a_hit`."""
    fit = intervals.rate(errors / errors_a_hit, max(shots, errors) / errors_a_hit)
    if not (tallied := stats.custom_counts[TALLIED]):
        return fit
    # An outcome that the stages' tallies all missed adds a standard error of one of their shots, upward.
    high = min(1.0, fit.best + math.hypot(fit.high - fit.best, intervals.SIGMAS / tallied))
    return intervals.Rate(fit.low, fit.best, high, max(high - fit.best, fit.best - fit.low) / intervals.SIGMAS)
