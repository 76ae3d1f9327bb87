"""How the draws are shared between planting and the ladder, and which of them counts each failure."""

import dataclasses
import math

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.estimator import Failures, effective_number, in_errors, usual_weight
from tusq_ftqc._rare.ladder_pilot import LadderPilot
from tusq_ftqc._rare.neighbours import Neighbours
from tusq_ftqc._rare.planting import Planted, if_planted, plant
from tusq_ftqc._rare.planting_pilot import PlantingPilot
from tusq_ftqc._rare.shots import Judge


@dataclasses.dataclass(frozen=True)
class Plan:
    planting: PlantingPilot
    # None if planting counts every failure.
    ladder: LadderPilot | None
    # A failure that planting would give this weight is counted half by each.
    threshold: float
    # The draws of each method that have the variance of one ordinary shot, or less.
    planted_a_shot: float
    climbed_a_shot: float
    # The pilots' failures, each with the share that its method counts.
    trial: list[Failures]
    # Whether failing sets that are smaller than any in the pilot's draws are known, or could well be most of the rate.
    has_unmet_cores: bool = False

    @property
    def rate(self) -> float:
        return sum(part.rate for part in self.trial)

    @property
    def effective_failures(self) -> float:
        return effective_number(in_errors(self.trial, 1).totals())

    @property
    def is_unsettled(self) -> bool:
        """Whether the ladder's pilot may have missed most of the rate."""
        return bool(self.ladder) and (self.has_unmet_cores or self.effective_failures < tuning.LEAST_FAILURES / 2)

    @property
    def seconds_a_shot(self) -> float:
        climbing = self.climbed_a_shot * self.ladder.descent.seconds_a_draw if self.ladder else 0.0
        return climbing + self.planted_a_shot * self.planting.seconds_a_draw

    def tallied_a_shot(self, table: _core.FaultTable) -> float:
        """The kept shots of a tally that add the variance of one ordinary shot: 1 if outcomes fail by themselves."""
        errors = in_errors(self.trial, 1 / self.rate)
        return min(1.0, float(errors.tally_variances(table.tally_counts).sum()) * table.least_kept * self.rate)

    def draw(
        self, shots: float, judge: Judge, proposal: _core.Proposal, neighbours: Neighbours | None
    ) -> tuple[Planted, list[Failures]]:
        """For that many equivalent shots: the planted draws, and each method's failures with its share of them."""
        mixture = self.planting.mixture
        planted = plant(judge, proposal, mixture, max(1, math.ceil(shots * self.planted_a_shot)))
        if not self.ladder:
            return planted, [planted.failures]
        assert neighbours
        climbed = self.ladder.draw(max(1, math.ceil(shots * self.climbed_a_shot)), judge, neighbours)
        return planted, shared_out(
            planted.failures, planted.failures.weights, climbed, proposal, mixture, self.threshold
        )


def shared_out(
    planted: Failures,
    weights_in_mixture: np.ndarray,
    climbed: Failures,
    proposal: _core.Proposal,
    mixture: np.ndarray,
    threshold: float,
) -> list[Failures]:
    """The two methods' shares of any failure add up to 1, and no planted weight is left above the threshold."""
    others = if_planted(climbed.shots, proposal, mixture)
    return [planted.scaled(_share(threshold, weights_in_mixture)), climbed.scaled(_share(others, threshold))]


def _share(own: np.ndarray | float, other: np.ndarray | float) -> np.ndarray:
    """own² / (own² + other²). The squares leave a method next to nothing of the failures that it draws badly."""
    return np.asarray((own / np.hypot(own, other)) ** 2)


def planting_alone(planting: PlantingPilot) -> Plan:
    draws = planting.draws_for_errors()
    return Plan(planting, None, math.inf, _with_discards(draws, planting), 0.0, [planting.failures])


def _with_discards(draws: float, planting: PlantingPilot) -> float:
    """The discards get the precision of the equivalent shots too, unless that would cost several times as much."""
    return min(max(draws, planting.draws_for_discards), tuning.MOST_FOR_DISCARDS * draws)


def _draws_for_errors(climbed: Failures, rate: float) -> float:
    """E[w²] / rate, where w is a root's total weight."""
    return usual_weight(climbed.totals()) * (climbed.rate / rate)


def planting_and_ladder(
    planting: PlantingPilot, ladder: LadderPilot, proposal: _core.Proposal, has_chains: bool, least_unknown: float
) -> Plan:
    """`least_unknown` is the fewest faults on which the decoder may fail in ways that planting does not know."""
    climbed, descent = ladder.failures, ladder.descent
    time_share = tuning.CHAINS_SHARE if has_chains else tuning.NO_CHAINS_SHARE
    planted_a_climbed = time_share / (1 - time_share) * descent.seconds_a_draw / planting.seconds_a_draw
    alone = _draws_for_errors(climbed, climbed.rate)
    # This is what a root weighs at the same cost. If planting has met more of the rate, the ladder must not get that
    # part, as it would draw it no better than its own.
    threshold = alone * planted_a_climbed * max(1.0, planting.failures.rate / climbed.rate)
    trial = shared_out(planting.failures, planting.weights_in_mixture, climbed, proposal, planting.mixture, threshold)
    rate = sum(part.rate for part in trial)

    for_climbed, for_planted = _draws_for_errors(trial[1], rate), 0.0
    if planting.failures.rate:
        shares = _share(threshold, planting.weights_in_mixture)
        for_planted = planting.draws_for_errors(shares) * (planting.failures.rate / rate)
    for_variance = for_climbed + for_planted / planted_a_climbed
    draws_a_root = rate / descent.roots_a_draw
    least = tuning.LEAST_ROOTS_AN_ERROR * draws_a_root
    if least_unknown <= ladder.smallest_core:
        most = min(tuning.MOST_ROOTS_AN_ERROR, tuning.ROOTS_A_SCALE * descent.tops.scale) * draws_a_root
        least = max(least, min(alone, most))
    of_bred = 0.0
    if bred := ladder.bred:
        shares = _share(if_planted(bred.shots, proposal, planting.mixture), threshold)
        of_bred = float(np.median(bred.weights * shares))
        least = max(least, min(of_bred / tuning.HEAVIEST_BRED, tuning.MOST_FOR_BRED * max(least, for_variance)))
    climbed_a_shot, for_heaviest = max(for_variance, least), threshold / 2 / tuning.HEAVIEST_PLANTED
    planted_a_shot = max(for_variance * planted_a_climbed, min(least * planted_a_climbed, for_heaviest))
    planted_a_shot = _with_discards(planted_a_shot, planting)
    has_unmet_cores = ladder.smallest_set < ladder.smallest_core and of_bred > climbed_a_shot
    has_unmet_cores |= least_unknown < ladder.smallest_core and descent.tops.scale > tuning.STEEP_SCALE
    return Plan(planting, ladder, threshold, planted_a_shot, climbed_a_shot, trial, has_unmet_cores)
