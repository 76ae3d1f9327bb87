"""The trial runs that decide how to plant. No result counts them, so what they decide brings no bias."""

import dataclasses
import math
import time
from collections.abc import Iterator

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._rare.drawing import Drawer, Weighed, joined
from tusq_ftqc._run.runner import Runner, Stream
from tusq_ftqc._run.settings import MOST_SHOTS_A_CALL

# Shots with nothing planted keep every weight finite. With a gap they also tell how many shots have each.
_PLAIN_SHARE, _PLAIN_SHARE_WITH_GAP = 0.03, 0.1
# Of the planted shots, this share is spread evenly, whatever the pilot says.
_EVEN_SHARE = 0.1
# For each tilt. Most decoders fail where the score is near 0.
_FIRST_SHARES = [1, 1, 1, 2, 5, 5, 2, 1]
# With a gap, each tilt gets this much of the share of the one above it.
_SPREAD = 0.45
_FIRST_DRAWS, _MOST_DRAWS = 1000, 32_000
# As the effective number, (Σw)² / Σw².
_ENOUGH_FAILURES, LEAST_FAILURES = 90, 8
# Faults that cover several stretches of a path bring heavy draws, which a short pilot would not meet.
_SECONDS_WITH_STRETCHES = 0.3
# With a gap the pilot takes at least this many times as long as it took to link the circuit's own faults.
_LINKINGS_WITH_GAP = 4
# The trial tally of the stages aims at this nominal time, and at this many kept shots in each.
_STAGE_SECONDS, _LEAST_KEPT = 0.1, 10_000
# A stage's cost grows about as a power of its shots: this one until it is measured, and then at least the other.
_USUAL_POWER, _LEAST_POWER = 0.75, 0.55


@dataclasses.dataclass(frozen=True)
class StageCost:
    """What it took to tally every stage once, and the fewest shots that one of them kept."""

    shots: int
    nominal_seconds: float
    least_kept: float
    power: float = _USUAL_POWER

    def shots_in(self, seconds: float) -> int:
        growth = max(1.0, seconds / max(self.nominal_seconds, 1e-9)) ** (1 / self.power)
        return int(min(self.shots * growth, MOST_SHOTS_A_CALL))

    def updated(self, shots: int, proposal: _core.Proposal) -> "StageCost":
        """With the cost of a proposal, which also links the stages' outcomes."""
        power = self.power
        if shots > 3 * self.shots:
            growth = max(1.0, proposal.stage_seconds / max(self.nominal_seconds, 1e-9))
            power = min(1.0, max(_LEAST_POWER, 0.05 + math.log(growth, shots / self.shots)))
        return StageCost(shots, proposal.stage_seconds, proposal.least_kept, power)


def measure_stages(planter: _core.Planter, runner: Runner, streams: Iterator[Stream]) -> StageCost:
    shots = 1000
    while True:
        cost = StageCost(shots, *planter.stage_cost(shots, next(streams), runner.threads, runner.options))
        enough = cost.nominal_seconds > _STAGE_SECONDS / 2 and cost.least_kept >= _LEAST_KEPT
        if enough or shots == MOST_SHOTS_A_CALL or cost.nominal_seconds > 30 * _STAGE_SECONDS:
            return cost
        shots = min(max(cost.shots_in(_STAGE_SECONDS), 3 * shots), 10**4 * shots, MOST_SHOTS_A_CALL)


@dataclasses.dataclass(frozen=True)
class Pilot:
    """What the trial runs found."""

    # The share of the draws that each part gets.
    mixture: np.ndarray
    # For each shot that the stages keep.
    rate: float
    effective_failures: float
    # E[w²] / E[w] over the failing draws: this many draws have the variance of one ordinary shot.
    draws_a_shot: float
    # The same for the shots of a stage's tally. It is 1 if each outcome that matters fails for certain.
    tallied_a_shot: float
    seconds_a_draw: float
    faults_a_chain: float


def run_pilot(
    drawer: Drawer, proposal: _core.Proposal, has_gap: bool, streams: Iterator[Stream], max_seconds: float
) -> Pilot:
    """Draws in rounds, each from the best mixture so far, until enough have failed.

    If the time is up before it has seen a few failures, it takes a few times as long.
    """
    deadline = time.monotonic() + max_seconds
    plain = _PLAIN_SHARE_WITH_GAP if has_gap else _PLAIN_SHARE
    shares = np.resize(_FIRST_SHARES, proposal.num_parts - 1)
    mixture = np.array([plain, *(1 - plain) * shares / shares.sum()])
    rounds: list[Weighed] = []
    # The draws that each part of the mixture was due, over all rounds.
    drawn_from = np.zeros(len(mixture))
    least_seconds = _SECONDS_WITH_STRETCHES if proposal.has_stretches else 0.0
    if has_gap:
        # Each range of gaps needs tilts of its own.
        least_seconds = max(least_seconds, _LINKINGS_WITH_GAP * proposal.own_seconds)
    while True:
        draws = max(_FIRST_DRAWS, int(drawn_from.sum() / 2))
        rounds.append(drawer.weigh(proposal, draws, mixture, streams, deadline))
        drawn_from += rounds[-1].num_draws * mixture
        # All rounds together are one draw from the mean of their mixtures.
        weighed = joined(rounds)
        weighed = dataclasses.replace(weighed, weights=weighed.num_draws / (weighed.likelihoods @ drawn_from))
        weights = weighed.weights
        if len(weights):
            mixture = _best_mixture(weighed, plain)
            mixture = _spread_to_lower_tilts(mixture) if has_gap else mixture
        effective = _effective_number(weights)
        enough = len(rounds) > 1 and effective >= _ENOUGH_FAILURES and weighed.nominal_seconds >= least_seconds
        is_time_up = rounds[-1].num_draws < draws
        if is_time_up and effective < 3 * LEAST_FAILURES and len(rounds) < 8:
            deadline = time.monotonic() + max_seconds
        elif enough or weighed.num_draws >= _MOST_DRAWS or is_time_up:
            break
    total, discards = float(weights.sum()), weighed.discard_weights
    weights_in_mixture = 1 / (weighed.likelihoods @ mixture)
    draws_for_errors = float(weights @ weights_in_mixture) / total if total else math.inf
    draws_for_discards = float(discards @ discards / discards.sum()) if len(discards) else 0.0
    stage_variance = weighed.stage_variances(proposal.stage_counts).sum() / weighed.num_draws
    return Pilot(
        mixture=mixture,
        rate=total / weighed.num_draws,
        effective_failures=effective,
        draws_a_shot=max(draws_for_errors, draws_for_discards),
        tallied_a_shot=min(1.0, stage_variance * proposal.least_kept / total) if stage_variance else 0.0,
        seconds_a_draw=weighed.nominal_seconds / weighed.num_draws,
        faults_a_chain=weighed.planted.shape[1] / max(1, len(weights)),
    )


def _effective_number(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if len(weights) else 0.0


def _best_mixture(weighed: Weighed, plain: float) -> np.ndarray:
    """The mixture for which the rates at all least gaps have the least sum of relative variances."""
    # For each gap, over the failing draws with at least that gap: their weight, and their number.
    weight_from = np.cumsum(np.bincount(weighed.gaps, weighed.weights)[::-1])[::-1]
    number_from = np.cumsum(np.bincount(weighed.gaps)[::-1])[::-1]
    # The last few failures say little about their gaps.
    is_measured = (number_from >= 5) | (number_from == number_from[0])
    # A draw adds to the variance at each least gap up to its own, and that is divided by the squared rate there.
    inverse_squared_rates = np.where(is_measured, (weight_from[0] / weight_from) ** 2, 0)
    # The sum to make least is that of these, each over its draw's likelihood in the mixture.
    numerators = np.cumsum(inverse_squared_rates)[weighed.gaps] * weighed.weights
    by_planting_part = weighed.likelihoods[:, 1:]
    num_parts = by_planting_part.shape[1]
    shares = even = np.full(num_parts, 1 / num_parts)
    for _ in range(20):
        likelihoods = plain + (1 - plain) * by_planting_part @ shares
        # How fast the sum falls with each share. At the least sum it is the same for all shares that are not 0.
        slopes = (numerators / likelihoods) @ (by_planting_part / likelihoods[:, None])
        shares = shares * np.sqrt(slopes)
        shares = shares / shares.sum() if shares.any() else even
    shares = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE * even
    return np.array([plain, *(1 - plain) * shares])


def _spread_to_lower_tilts(mixture: np.ndarray) -> np.ndarray:
    """Gives each tilt some of the share of the one above it.

    A few failures have a much higher gap than their score foretells. They are too rare for the pilot to meet.
    """
    spread, num_tilts = mixture.copy(), len(_FIRST_SHARES)
    # The first part plants nothing, and a last one may plant known sets.
    num_families = (len(spread) - 1) // num_tilts
    families = spread[1 : 1 + num_families * num_tilts].reshape(-1, num_tilts)
    total = families.sum()
    for tilt in reversed(range(num_tilts - 1)):
        families[:, tilt] = np.maximum(families[:, tilt], _SPREAD * families[:, tilt + 1])
    families *= total / families.sum()
    return spread
