"""The rates at several higher noises from one ladder. The decoder stays as it was tuned."""

import dataclasses
import math
import time
from collections.abc import Iterator

import numpy as np
import sinter

from tusq_ftqc import _core
from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.counting import RareCounting
from tusq_ftqc._rare.estimator import Failures, as_row, effective_number, in_errors
from tusq_ftqc._rare.ladder import Climbers, Ladder
from tusq_ftqc._rare.ladder_pilot import Descent, failures_of
from tusq_ftqc._rare.method import Method
from tusq_ftqc._rare.planting import Planted, likelihoods_of, plant
from tusq_ftqc._rare.shots import Judge
from tusq_ftqc._run.runner import Stream
from tusq_ftqc._support.lower_bounds import DRAWS, LADDER_DRAWS

# More failures than this add little that a plot could show, and take memory.
_MOST_FAILURES = 100_000


@dataclasses.dataclass
class _Point:
    """One scale. Planting counts its failures that hold a known set, and all of them if it lies above the top."""

    judge: Judge
    proposal: _core.Proposal
    # On the ladder that raises all faults alike.
    height: float
    planted: list[Planted] = dataclasses.field(default_factory=list)
    climbed: list[Failures] = dataclasses.field(default_factory=list)

    def is_planted(self, failures: Failures) -> np.ndarray:
        return np.asarray(likelihoods_of(self.proposal, failures.shots)[:, 1:].any(axis=1) | (self.height > 1))

    def as_row(self, labels: list[str] | None, method: Method) -> sinter.AnonTaskStats:
        planted = Planted.joined(self.planted)
        parts = [planted.failures.scaled(self.is_planted(planted.failures))]
        parts += [Failures.joined(self.climbed)] if self.climbed else []
        one_shot = in_errors(parts, 1)
        totals = one_shot.totals()
        # With no failure, each draw stands for no more than an ordinary shot.
        equivalent = effective_number(totals) / totals.sum() / tuning.MARGIN if totals.any() else parts[-1].num_draws
        shots = max(1, int(equivalent))
        discarded = planted.discard_weights * (shots / planted.failures.num_draws)
        table = self.judge.table
        row = as_row(in_errors(parts, shots), shots, shots, discarded, table.tally_counts, labels, self.judge.rng)
        row.custom_counts.update({DRAWS: one_shot.num_draws, LADDER_DRAWS: parts[-1].num_draws})
        if self.climbed:
            row.custom_counts.update(method.doubts(shots))
        return row


def rows_from_one_ladder(
    counting: RareCounting, scales: list[float], streams: Iterator[Stream], deadline: float
) -> dict[float, sinter.AnonTaskStats]:
    """It leaves out the scales that the ladder cannot serve."""
    method, plan = counting.method, counting.plan
    if not (method and plan and plan.ladder) or method.has_stages or method.judge.scorer.has_gap:
        return {}
    descent, judge = plan.ladder.descent, Judge(method.table, counting.runner, method.judge.scorer, streams)
    points = {scale: point for scale in scales if (point := _point_at(scale, method, descent, streams))}
    ladder = Ladder(judge, method.neighbours, descent.tops)
    num_draws, num_failures = math.ceil(4 / descent.roots_a_draw), 0
    while points and num_failures < _MOST_FAILURES:
        start = time.monotonic()
        num_failures += _descend_once(ladder, descent, list(points.values()), num_draws)
        # The next descent aims at most of the time that is left.
        growth = min(4.0, 0.7 * (deadline - time.monotonic()) / (time.monotonic() - start))
        if growth < 0.2 or not (num_draws := int(num_draws * growth)):
            break
    labels = counting.infidelity.labels if counting.infidelity else None
    return {scale: point.as_row(labels, method) for scale, point in points.items()}


def _point_at(scale: float, method: Method, descent: Descent, streams: Iterator[Stream]) -> _Point | None:
    if not (table := method.scaled_table(scale)):
        return None
    proposal = table.proposal(None, None, next(streams), 1)
    if sets := method.small_sets.likeliest(tuning.MOST_KNOWN_SETS):
        proposal.also_plant(sets)
    height = math.log(scale) / max(descent.tops.each[0].log_scale, 1e-9)
    return _Point(Judge(table, method.judge.runner, method.judge.scorer, streams), proposal, height)


def _descend_once(ladder: Ladder, descent: Descent, points: list[_Point], num_draws: int) -> int:
    """It gives the most failures that a point got."""
    reached = dict(ladder.descend(ladder.roots(num_draws), descent.rungs))
    last_height, most = descent.last_height, 0
    cores = ladder.cores(reached[last_height]) if any(point.height < last_height for point in points) else None
    for point in points:
        rates, num_parts = point.judge.table.rates, point.proposal.num_parts
        num_planted = math.ceil(num_draws * (1 if point.height > 1 else tuning.NO_CHAINS_SHARE) / len(points))
        point.planted.append(plant(point.judge, point.proposal, np.full(num_parts, 1 / num_parts), num_planted))
        most = max(most, len(point.planted[-1].failures.weights))
        if point.height > 1:
            continue
        if cores is not None and point.height < last_height:
            leaves = ladder.jump(cores, last_height, rates, descent.landing_unit(ladder, rates))
        else:
            nearest = min(reached, key=lambda height: abs(height - point.height))
            leaves = _reweighted(reached[nearest], ladder.noise_at(nearest).rates[0], rates)
        failures = failures_of(leaves, num_draws, ladder.judge)
        point.climbed.append(failures.scaled(~point.is_planted(failures)))
        most = max(most, len(leaves))
    return most


def _reweighted(climbers: Climbers, raised: np.ndarray, rates: np.ndarray) -> Climbers:
    """Those of the first top, from its raised rates to others that are close."""
    climbers = climbers.take(np.flatnonzero(climbers.tops == 0))
    faults = climbers.shots.faults
    log_ratios = climbers.shots.sums(np.log(rates[faults] / raised[faults])) + raised.sum() - rates.sum()
    return dataclasses.replace(climbers, weights=climbers.weights * np.exp(log_ratios))
