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
_SET_UPS_WITH_GAP = 4
_STAGE_SECONDS, _LEAST_KEPT = 0.1, 10_000
# A stage's cost grows about as a power of its shots: this one until it is measured, and then at least the other.
_USUAL_POWER, _LEAST_POWER = 0.75, 0.55


@dataclasses.dataclass(frozen=True)
class StageCost:
    """Of one tally of every stage."""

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
    mixture: np.ndarray
    # For each shot that the stages keep.
    rate: float
    effective_failures: float
    # E[w²] / E[w] over the failing draws: this many draws have the variance of one ordinary shot.
    unit: float
    # The same for the shots of a stage's tally. It is 1 if each outcome that matters fails for certain.
    stage_unit: float
    seconds_a_draw: float
    faults_a_chain: float


def run_pilot(
    drawer: Drawer, proposal: _core.Proposal, has_gap: bool, streams: Iterator[Stream], max_seconds: float
) -> Pilot:
    """If the time is up before it has seen a few failures, it takes a few times as long."""
    deadline = time.monotonic() + max_seconds
    plain = _PLAIN_SHARE_WITH_GAP if has_gap else _PLAIN_SHARE
    shares = np.resize(_FIRST_SHARES, proposal.num_parts - 1)
    mixture = np.array([plain, *(1 - plain) * shares / shares.sum()])
    rounds: list[Weighed] = []
    drawn_from, least_seconds = np.zeros(len(mixture)), _SECONDS_WITH_STRETCHES * proposal.has_stretches
    # Each range of gaps needs tilts of its own.
    least_seconds = max(least_seconds, _SET_UPS_WITH_GAP * proposal.own_seconds * has_gap)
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
        if rounds[-1].num_draws < draws and effective < 3 * LEAST_FAILURES and len(rounds) < 8:
            deadline = time.monotonic() + max_seconds
        elif enough or weighed.num_draws >= _MOST_DRAWS or rounds[-1].num_draws < draws:
            break
    total, discards = float(weights.sum()), weighed.discard_weights
    unit = float(weights @ (1 / (weighed.likelihoods @ mixture))) / total if total else math.inf
    stage_variance = weighed.stage_variances(proposal.stage_counts).sum() / weighed.num_draws
    return Pilot(
        mixture=mixture,
        rate=total / weighed.num_draws,
        effective_failures=effective,
        unit=max(unit, float(discards @ discards / discards.sum()) if len(discards) else 0.0),
        stage_unit=min(1.0, stage_variance * proposal.least_kept / total) if stage_variance else 0.0,
        seconds_a_draw=weighed.nominal_seconds / weighed.num_draws,
        faults_a_chain=weighed.planted.shape[1] / max(1, len(weights)),
    )


def _effective_number(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if len(weights) else 0.0


def _best_mixture(weighed: Weighed, plain: float) -> np.ndarray:
    """It has the least sum of relative variances, over every least gap."""
    at_least = np.cumsum(np.bincount(weighed.gaps, weighed.weights)[::-1])[::-1]
    counted = np.cumsum(np.bincount(weighed.gaps)[::-1])[::-1]
    # The last few failures say little about their gaps.
    concern = np.cumsum(np.where((counted >= 5) | (counted == counted[0]), (at_least[0] / at_least) ** 2, 0))
    stakes, ratios = concern[weighed.gaps] * weighed.weights, weighed.likelihoods
    even = np.full(ratios.shape[1] - 1, 1 / (ratios.shape[1] - 1))
    shares = even
    for _ in range(20):
        likelihood = plain + (1 - plain) * ratios[:, 1:] @ shares
        shares = shares * np.sqrt((stakes / likelihood) @ (ratios[:, 1:] / likelihood[:, None]))
        shares = shares / shares.sum() if shares.any() else even
    return np.array([plain, *(1 - plain) * ((1 - _EVEN_SHARE) * shares + _EVEN_SHARE * even)])


def _spread_to_lower_tilts(mixture: np.ndarray) -> np.ndarray:
    """A few failures have a much higher gap than their score foretells. They are too rare for the pilot to meet."""
    spread, tilts = mixture.copy(), len(_FIRST_SHARES)
    families = spread[1 : 1 + (len(spread) - 1) // tilts * tilts].reshape(-1, tilts)
    total = families.sum()
    for tilt in reversed(range(tilts - 1)):
        families[:, tilt] = np.maximum(families[:, tilt], _SPREAD * families[:, tilt + 1])
    families *= total / families.sum()
    return spread
