"""Checks the chains against failures that direct sampling finds, with the noise raised until it does."""

import time
from collections.abc import Iterator

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._rare.drawing import Drawer, likelihoods_of
from tusq_ftqc._rare.pilot import Pilot
from tusq_ftqc._run.runner import Stream

_AIMED_RATE = 0.03
_ENOUGH_FAILURES, _MOST_SHOTS = 30, 2000
_MOST_SECONDS = 5.0
# A failure that would count as this many errors is one that planting all but never draws.
_MISSED_ERRORS = 100


def audited_weights(
    drawer: Drawer, proposal: _core.Proposal, pilot: Pilot, streams: Iterator[Stream], max_seconds: float
) -> np.ndarray:
    """The weights that planting would give those failures, in equivalent errors."""
    unplanted, found = np.eye(proposal.num_parts)[0], [np.zeros(0)]
    # The rate grows about as the noise to the power of the faults that a failure takes, and then more slowly.
    power = max(1.0, pilot.faults_a_chain)
    most_scale = 0.3 / proposal.rates[proposal.stage_counts == 0].max(initial=1e-9)
    scale = max(1.0, (_AIMED_RATE / pilot.rate) ** (1 / power))
    shots, size, deadline = 0, 8, time.monotonic() + min(max_seconds, _MOST_SECONDS)
    while sum(map(len, found)) < _ENOUGH_FAILURES and shots < _MOST_SHOTS and time.monotonic() < deadline:
        draws, judged = drawer.draw(proposal, size, unplanted, next(streams), max(1.0, min(scale, most_scale)))
        found.append(1 / (likelihoods_of(proposal, draws, np.flatnonzero(judged.wrong)) @ pilot.mixture) / pilot.unit)
        scale *= ((1 + _AIMED_RATE * size) / (1 + len(found[-1]))) ** (1 / power)
        shots, size = shots + size, min(2 * size, 128)
    return np.concatenate(found)


def misses_failures(weights: np.ndarray) -> bool:
    missed = int((weights > _MISSED_ERRORS).sum())
    return missed >= max(3, 0.1 * len(weights))
