"""Tries the likeliest small sets of faults one by one. At low noise a few can outweigh every chain."""

import math
import time
from collections.abc import Iterator

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._rare.drawing import Drawer, places_in_runs
from tusq_ftqc._run.runner import Stream

# Larger sets are not tried once there are this many times too many to try them all.
_MOST_EXCESS = 30


def small_failing_sets(
    drawer: Drawer,
    proposal: _core.Proposal,
    max_faults: int,
    most_sets: int,
    streams: Iterator[Stream],
    deadline: float,
) -> tuple[list[tuple[int, ...]], int]:
    """Tries that many sets of each size. Gives the failing ones, likeliest first, and the last size tried in full."""
    own_rates = proposal.rates[proposal.stage_counts == 0]
    by_rate = np.argsort(-own_rates, kind="stable")
    # The sets that have not failed, each as its faults' rising places in `by_rate`. The first is the empty set.
    sets = np.zeros((1, 0), dtype=int)
    failing: list[tuple[int, ...]] = []
    complete_size = 0
    for size in range(1, max_faults + 1):
        num_sets = math.comb(len(own_rates), size)
        if num_sets > _MOST_EXCESS * most_sets or time.monotonic() > deadline:
            break
        takes_all = num_sets <= most_sets
        sets = _likeliest_extensions(sets, own_rates[by_rate], most_sets, takes_all)
        faults, wrong, tried = np.sort(by_rate[sets], axis=1), np.zeros(len(sets), dtype=bool), 0
        while tried < len(sets) and time.monotonic() < deadline:
            chunk = slice(tried, tried + min(max(64, tried), drawer.chunk))
            wrong[chunk] = drawer.run(proposal, faults[chunk], next(streams)).wrong
            tried = chunk.stop
        failing += map(tuple, faults[wrong].tolist())
        if complete_size == size - 1 and takes_all and tried >= len(sets):
            complete_size = size
        sets = sets[~wrong]
    return sorted(failing, key=lambda faults: -own_rates[list(faults)].prod()), complete_size


def _likeliest_extensions(sets: np.ndarray, rates: np.ndarray, most: int, takes_all: bool) -> np.ndarray:
    """The likeliest sets that are one of these and one later fault.

    The sets and the rates both come likeliest first. So the n-th set needs only its first `most / n` extensions.
    """
    first_added = sets.max(axis=1, initial=-1) + 1
    most_extensions = most if takes_all else most // np.arange(1, len(sets) + 1)
    num_extensions = np.minimum(len(rates) - first_added, most_extensions)
    added = np.repeat(first_added, num_extensions) + places_in_runs(num_extensions)
    longer = np.column_stack([np.repeat(sets, num_extensions, axis=0), added])
    likeliest_first = np.argsort(-rates[longer].prod(axis=1), kind="stable")
    return longer[likeliest_first[:most]]
