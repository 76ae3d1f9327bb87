"""What rare rows hold in their custom counts. Every entry is a whole number that adds up over rows."""

import collections
import dataclasses
import math
import re

import numpy as np
import sinter

from tusq_ftqc._count.scoring import INFIDELITY_PART
from tusq_ftqc._support import intervals
from tusq_ftqc._support.lower_bounds import DRAWS

# The row's equivalent shots.
SHOTS = "rare_shots"
# The shots of the stages' tallies. An outcome that they all missed may still be as likely as one of them.
TALLIED = "rare_tallied"
# By gap, which is 0 if the decoder has none: ordinary kept shots, the errors' weight, and its variance.
_BY_GAP = re.compile(r"(?:rare_([KWV])|([CE]))([0-9]+)")
# Weights are in errors times this, as those at high gaps are far below one error.
_SCALE = 10**15


def weight_counts(gaps: np.ndarray, weights: np.ndarray, variances: np.ndarray) -> dict[str, int]:
    """Both are in equivalent errors."""
    sums = {"W": np.bincount(gaps, weights) * _SCALE, "V": np.bincount(gaps, variances) * float(_SCALE**2)}
    return {f"rare_{name}{gap}": math.ceil(own[gap]) for name, own in sums.items() for gap in np.flatnonzero(own)}


def part_counts(labels: list[str], kinds: np.ndarray, weights: np.ndarray) -> dict[str, int]:
    sums = np.bincount(kinds, weights) * _SCALE
    return {f"rare_{INFIDELITY_PART}{labels[kind]}": math.ceil(sums[kind]) for kind in np.flatnonzero(sums)}


def infidelity_shares(stats: sinter.AnonTaskStats) -> dict[str, float]:
    """Each Pauli's share of the errors. It takes direct and rare rows."""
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


def has_gaps(stats: sinter.AnonTaskStats | sinter.TaskStats) -> bool:
    return any(key.startswith(("C", "E", "rare_K")) and _BY_GAP.fullmatch(key) for key in stats.custom_counts)


def gap_curve(stats: sinter.AnonTaskStats | sinter.TaskStats) -> list[GapPoint]:
    """For each whole gap from 0 to the highest seen. It takes direct and rare rows, and sums of both."""
    by_gap: dict[str, dict[int, float]] = {name: collections.defaultdict(float) for name in "KWV"}
    for key, count in stats.custom_counts.items():
        if match := _BY_GAP.fullmatch(key):
            # A direct shot has the weight 1.
            for name in match[1] or ("KWV" if match[2] == "E" else "K"):
                by_gap[name][int(match[3])] += count / {"W": _SCALE, "V": _SCALE**2}.get(match[1], 1)
    if not has_gaps(stats):
        direct = {} if stats.custom_counts[SHOTS] else {0: float(stats.errors)}
        by_gap = {"K": {0: math.inf}, "W": by_gap["W"] or direct, "V": by_gap["V"] or direct}
    size, kept = 1 + max(gap for sums in by_gap.values() for gap in sums), stats.shots - stats.discards
    plain, weights, variances = (
        np.cumsum([by_gap[name].get(g, 0.0) for g in reversed(range(size))])[::-1] for name in "KWV"
    )

    points: list[GapPoint] = []
    unit = 1.0
    for gap in range(size if kept else 0):
        if not plain[gap]:
            break
        share = plain[gap] / plain[0] if gap else 1.0
        weight, variance = weights[gap], variances[gap]
        if stats.custom_counts[DRAWS]:
            # The share of the shots that have this gap is only counted, among few.
            variance += weight**2 * (1 - share) / plain[gap]
        # As many hits among as many shots would have this mean and variance. With none, the last unit stands.
        unit = variance / weight if weight else unit
        shots = max(kept * share, weight)
        fit = intervals.rate(weight / unit, shots / unit)
        unseen = intervals.SIGMAS / stats.custom_counts[TALLIED] if stats.custom_counts[TALLIED] else 0.0
        high = min(1.0, float(fit.best + math.hypot(fit.high - fit.best, unseen)))
        error = max(high - fit.best, fit.best - fit.low) / intervals.SIGMAS
        points.append(GapPoint(gap, float(kept * share / stats.shots), float(fit.best), float(error), (fit.low, high)))
    return points
