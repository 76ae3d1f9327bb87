"""The trial draws that decide how to plant. No result counts them, so what they decide brings no bias."""

import dataclasses

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.estimator import Failures, effective_number, usual_weight
from tusq_ftqc._rare.planting import Planted, plant
from tusq_ftqc._rare.shots import Judge

_NUM_TILTS = len(tuning.FIRST_SHARES)
# With no chains, the pilot has only to tell a draw's cost, and how often the decoder discards.
_DRAWS_WITHOUT_CHAINS = 200


@dataclasses.dataclass(frozen=True)
class PlantingPilot:
    # The share of the draws that each part gets.
    mixture: np.ndarray
    failures: Failures
    # What each of those would weigh if it were drawn from that mixture.
    weights_in_mixture: np.ndarray
    # This many draws tell the discards as well as one ordinary shot does.
    draws_for_discards: float
    seconds_a_draw: float

    @property
    def effective_failures(self) -> float:
        return effective_number(self.failures.weights)

    def draws_for_errors(self, shares: np.ndarray | float = 1.0) -> float:
        """The same for the errors, or for these shares of each failure, beside the whole rate: E[w²] / E[w]."""
        weights = self.failures.weights
        return float((weights / weights.sum()) @ (self.weights_in_mixture * shares**2)) if len(weights) else np.inf


def run_planting_pilot(judge: Judge, proposal: _core.Proposal) -> PlantingPilot:
    """Draws in rounds, each from the best mixture so far, until enough have failed."""
    has_gap, has_chains = judge.scorer.has_gap, proposal.num_parts > _NUM_TILTS
    plain = tuning.PLAIN_SHARE_WITH_GAP if has_gap else tuning.PLAIN_SHARE
    if not has_chains:
        plain = 1 / proposal.num_parts
    shares = np.resize(tuning.FIRST_SHARES, proposal.num_parts - 1)
    mixture = np.array([plain, *(1 - plain) * shares / shares.sum()])
    rounds: list[Planted] = []
    # The draws that each part of the mixture was due, over all rounds.
    drawn_from, start = np.zeros(len(mixture)), judge.nominal_seconds
    least_seconds = tuning.LINKINGS_WITH_GAP * proposal.own_seconds * has_gap
    while True:
        draws = max(tuning.FIRST_DRAWS, int(drawn_from.sum() / 2)) if has_chains else _DRAWS_WITHOUT_CHAINS
        rounds.append(plant(judge, proposal, mixture, draws))
        drawn_from += draws * mixture
        # All rounds together are one draw from the mean of their mixtures.
        planted, seconds = Planted.joined(rounds), judge.nominal_seconds - start
        num_draws = planted.failures.num_draws
        failures = dataclasses.replace(planted.failures, weights=num_draws / (planted.likelihoods @ drawn_from))
        if not has_chains:
            break
        if len(failures.weights):
            mixture = _best_mixture(failures, planted.likelihoods, plain)
            mixture = _spread_to_lower_tilts(mixture) if has_gap else mixture
        enough = effective_number(failures.weights) >= tuning.ENOUGH_FAILURES and seconds >= least_seconds
        if (enough and len(rounds) > 1) or num_draws >= tuning.MOST_DRAWS:
            break
    in_mixture = 1 / (planted.likelihoods @ mixture)
    return PlantingPilot(mixture, failures, in_mixture, usual_weight(planted.discard_weights), seconds / num_draws)


def _best_mixture(failures: Failures, likelihoods_by_part: np.ndarray, plain: float) -> np.ndarray:
    """The mixture for which the rates at all least gaps have the least sum of relative variances."""
    # For each gap, over the failing draws with at least that gap: their weight, and their number.
    weight_from = np.cumsum(np.bincount(failures.gaps, failures.weights)[::-1])[::-1]
    number_from = np.cumsum(np.bincount(failures.gaps)[::-1])[::-1]
    # The last few failures say little about their gaps.
    is_measured = (number_from >= 5) | (number_from == number_from[0])
    # A draw adds to the variance at each least gap up to its own, and that is divided by the squared rate there.
    inverse_squared_rates = np.square(weight_from[0] / np.where(is_measured, weight_from, np.inf))
    # The sum to make least is that of these, each over its draw's likelihood in the mixture. Both are in units of the
    # rate, as their products could be too small for a float.
    numerators = np.cumsum(inverse_squared_rates)[failures.gaps] * (failures.weights / weight_from[0])
    by_planting_part, by_plain_part = likelihoods_by_part[:, 1:] * weight_from[0], plain * weight_from[0]
    num_parts = by_planting_part.shape[1]
    shares = even = np.full(num_parts, 1 / num_parts)
    for _ in range(20):
        likelihoods = by_plain_part + (1 - plain) * by_planting_part @ shares
        # How fast the sum falls with each share. At the least sum it is the same for all shares that are not 0.
        slopes = (numerators / likelihoods) @ (by_planting_part / likelihoods[:, None])
        shares = shares * np.sqrt(slopes)
        shares = shares / shares.sum() if shares.any() else even
    shares = (1 - tuning.EVEN_SHARE) * shares + tuning.EVEN_SHARE * even
    return np.array([plain, *(1 - plain) * shares])


def _spread_to_lower_tilts(mixture: np.ndarray) -> np.ndarray:
    """Gives each tilt some of the share of the one above it."""
    spread = mixture.copy()
    # The first part plants nothing, and a last one may plant known sets.
    num_families = (len(spread) - 1) // _NUM_TILTS
    families = spread[1 : 1 + num_families * _NUM_TILTS].reshape(-1, _NUM_TILTS)
    total = families.sum()
    for tilt in reversed(range(_NUM_TILTS - 1)):
        families[:, tilt] = np.maximum(families[:, tilt], tuning.SPREAD * families[:, tilt + 1])
    families *= total / families.sum()
    return spread
