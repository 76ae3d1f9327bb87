"""Checks the chains against failures that direct sampling finds, with the noise raised until it does."""

import time
from collections.abc import Iterator

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._rare.drawing import Drawer, likelihoods_of
from tusq_ftqc._rare.pilot import Pilot
from tusq_ftqc._run.runner import Stream

# The noise is raised until this share of the shots fails, or until one fault has the other rate.
_AIMED_RATE, _MOST_RAISED_RATE = 0.03, 0.3
_ENOUGH_FAILURES, _MOST_SHOTS = 30, 2000
_MOST_SECONDS = 5.0
# A failure that would count as this many errors is one that planting all but never draws.
_MISSED_ERRORS = 100


def audited_weights(
    drawer: Drawer, proposal: _core.Proposal, pilot: Pilot, streams: Iterator[Stream], max_seconds: float
) -> np.ndarray:
    """The weights that planting would give those failures, in equivalent errors."""
    nothing_planted = np.eye(proposal.num_parts)[0]
    # The rate grows about as the noise to the power of the faults that a failure takes, and then more slowly.
    power = max(1.0, pilot.faults_a_chain)
    own_rates = proposal.rates[proposal.stage_counts == 0]
    most_scale = _MOST_RAISED_RATE / own_rates.max(initial=1e-9)
    scale = max(1.0, (_AIMED_RATE / pilot.rate) ** (1 / power))
    deadline = time.monotonic() + min(max_seconds, _MOST_SECONDS)
    found, shots, size = [np.zeros(0)], 0, 8
    while sum(map(len, found)) < _ENOUGH_FAILURES and shots < _MOST_SHOTS and time.monotonic() < deadline:
        noise_scale = max(1.0, min(scale, most_scale))
        draws, judged = drawer.draw(proposal, size, nothing_planted, next(streams), noise_scale)
        failing = np.flatnonzero(judged.wrong)
        weights = 1 / (likelihoods_of(proposal, draws, failing) @ pilot.mixture)
        found.append(weights / pilot.draws_a_shot)
        shortfall = (1 + _AIMED_RATE * size) / (1 + len(failing))
        scale *= shortfall ** (1 / power)
        shots, size = shots + size, min(2 * size, 128)
    return np.concatenate(found)


def misses_failures(weights: np.ndarray) -> bool:
    """Whether planting would miss a tenth of the audited failures, and at least three."""
    missed = int((weights > _MISSED_ERRORS).sum())
    return missed >= max(3, 0.1 * len(weights))
