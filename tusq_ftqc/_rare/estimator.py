"""Turns independent weighted draws, from any method, into a row of equivalent shots."""

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np
import sinter

from tusq_ftqc._rare import custom_counts, tuning
from tusq_ftqc._rare.shots import Shots


@dataclasses.dataclass(frozen=True)
class Failures:
    """The failing shots of some independent draws. Their weights add up to `num_draws` times a part of the rate."""

    num_draws: int
    # One entry for each shot. A draw on the ladder can end in several.
    draws: np.ndarray
    weights: np.ndarray
    # As in Judged.
    gaps: np.ndarray
    kinds: np.ndarray
    shots: Shots

    @property
    def rate(self) -> float:
        return float(self.weights.sum()) / self.num_draws

    def scaled(self, factors: np.ndarray | float) -> "Failures":
        return dataclasses.replace(self, weights=self.weights * factors)

    def totals(self) -> np.ndarray:
        """The weight of each draw, up to the last that failed."""
        return np.bincount(self.draws, self.weights)

    def squares(self) -> np.ndarray:
        """Each shot's part in the sum of the squares of the draws' total weights."""
        return np.asarray(self.weights**2 + _cross_terms(self.draws, self.gaps, self.weights))

    def tally_variances(self, tally_counts: np.ndarray) -> np.ndarray:
        """What each shot adds to the variance because the rates of a tally's outcomes are only counts.

        An outcome that was counted n times, and whose shots' weights add up to c, adds c² / n. A shot's own square is
        among the `squares`.
        """
        tallied = self.shots.keeping(tally_counts[self.shots.faults] > 0)
        outcomes, owners = tallied.faults, tallied.owners
        return tallied.sums(_cross_terms(outcomes, self.gaps[owners], self.weights[owners]) / tally_counts[outcomes])

    @classmethod
    def joined(cls, parts: Sequence["Failures"]) -> "Failures":
        offsets = np.cumsum([0, *(part.num_draws for part in parts)])
        draws = np.concatenate([part.draws + offset for part, offset in zip(parts, offsets, strict=False)])
        arrays = zip(*((part.weights, part.gaps, part.kinds) for part in parts), strict=True)
        weights, gaps, kinds = map(np.concatenate, arrays)
        return cls(int(offsets[-1]), draws, weights, gaps, kinds, Shots.joined([part.shots for part in parts]))


def _cross_terms(groups: np.ndarray, gaps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Twice each weight times the sum of those in its group with higher gaps.

    With the weights' own squares, they add up to the squares of the groups' totals, also above any least gap.
    """
    order = np.lexsort((-gaps, groups))
    before = np.cumsum(weights[order]) - weights[order]
    is_first = np.diff(groups[order], prepend=-1) != 0
    before -= before[np.flatnonzero(is_first)][np.cumsum(is_first) - 1]
    terms = np.empty(len(order))
    terms[order] = 2 * weights[order] * np.maximum(0, before)
    return terms


def usual_weight(weights: np.ndarray) -> float:
    """Σw² / Σw. The squares of very small weights would be 0, so it divides first."""
    return float(weights @ (weights / total)) if (total := weights.sum()) else 0.0


def effective_number(weights: np.ndarray) -> float:
    """How many equal weights would give their sum as precisely."""
    return float(weights.sum()) / usual_weight(weights) if weights.any() else 0.0


def in_errors(parts: Sequence[Failures], kept: float) -> Failures:
    """The draws of all methods together, with weights that add up to the errors among that many kept shots."""
    return Failures.joined([part.scaled(kept / part.num_draws) for part in parts])


def as_row(
    errors: Failures,
    shots: int,
    kept: int,
    discarded: np.ndarray,
    tally_counts: np.ndarray,
    labels: list[str] | None,
    rng: np.random.Generator,
) -> sinter.AnonTaskStats:
    """The counts are rounded at random, which keeps them unbiased.

    Args:
        errors: From `in_errors`.
        kept: The shots in which no postselected detector fires.
        discarded: The weights of the draws that the decoder discards, in shots.
        labels: Those of an infidelity's parts.
    """
    num_discarded = min(kept, int(discarded.sum() + rng.random()))
    variances = errors.squares() + errors.tally_variances(tally_counts)
    if kept > num_discarded:
        # The rate is for each shot that is left, and that number is an estimate too.
        shares = discarded / float(kept - num_discarded)
        variances += errors.weights * errors.weights.sum() * min(1.0, shares @ shares)
    counts = collections.Counter({custom_counts.SHOTS: shots})
    counts.update(custom_counts.weight_counts(errors.gaps, errors.weights, tuning.MARGIN * variances))
    if labels:
        counts.update(custom_counts.infidelity_counts(labels, errors.kinds, errors.weights))
    wrong = min(kept - num_discarded, int(errors.weights.sum() + rng.random()))
    return sinter.AnonTaskStats(shots=shots, errors=wrong, discards=shots - kept + num_discarded, custom_counts=counts)
