"""Tries the likeliest small sets of faults one by one. At low noise a few can outweigh every chain."""

import math
import time
from collections.abc import Iterator

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._rare.drawing import Drawer
from tusq_ftqc._run.runner import Stream

# Larger sets are not tried once there are this many times too many to try them all.
_HOPELESS = 30


def small_failing_sets(
    drawer: Drawer,
    proposal: _core.Proposal,
    max_weight: int,
    most_sets: int,
    streams: Iterator[Stream],
    deadline: float,
) -> tuple[list[tuple[int, ...]], int]:
    """Tries that many of each weight. Gives the failing ones, likeliest first, and the last weight tried in full."""
    own = proposal.rates[proposal.stage_counts == 0]
    by_rate = np.argsort(-own, kind="stable")
    # A set is a row of rising ranks.
    sets, failing, whole_weight = np.zeros((1, 0), dtype=int), list[tuple[int, ...]](), 0
    for weight in range(1, max_weight + 1):
        total = math.comb(len(own), weight)
        if total > _HOPELESS * most_sets or time.monotonic() > deadline:
            break
        sets = _likeliest_extensions(sets, own[by_rate], most_sets, total <= most_sets)
        faults, wrong, tried = np.sort(by_rate[sets], axis=1), np.zeros(len(sets), dtype=bool), 0
        while tried < len(sets) and time.monotonic() < deadline:
            chunk = slice(tried, tried + min(max(64, tried), drawer.chunk))
            wrong[chunk], tried = drawer.run(proposal, faults[chunk], next(streams)).wrong, chunk.stop
        failing += map(tuple, faults[wrong].tolist())
        whole_weight += whole_weight == weight - 1 and total <= most_sets and tried >= len(sets)
        sets = sets[~wrong]
    return sorted(failing, key=lambda faults: -own[list(faults)].prod()), whole_weight


def _likeliest_extensions(sets: np.ndarray, rates: np.ndarray, most: int, takes_all: bool) -> np.ndarray:
    """Both come likeliest first, so the best products have ranks whose own product is at most `most`."""
    firsts = sets.max(axis=1, initial=-1) + 1
    counts = np.minimum(len(rates) - firsts, most if takes_all else most // np.arange(1, len(sets) + 1))
    lasts = np.arange(counts.sum()) + np.repeat(firsts - np.cumsum(counts) + counts, counts)
    longer = np.column_stack([np.repeat(sets, counts, axis=0), lasts])
    return longer[np.argsort(-rates[longer].prod(axis=1), kind="stable")[:most]]
