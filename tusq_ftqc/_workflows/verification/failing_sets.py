"""Finds the faults to blame when a decoder fails: small sets that make it fail, and each fault's part in the rate."""

import collections
import dataclasses
import itertools
import math
import operator
import time
from collections.abc import Iterable, Iterator

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._rare.counting import RareCounting
from tusq_ftqc._rare.small_sets import small_failing_sets
from tusq_ftqc._run.runner import Stream
from tusq_ftqc._workflows.verification.search import FoundSet, SearchResult

# Every set of a size is tried if there are no more than this.
_MOST_ENUMERATED = 200_000
_MOST_DRAWS = 30_000
# This many of the smallest sets are shrunk, and as many of the likeliest.
_SHRUNK = 100
# If the walk or the decoder is random, a set's chance of failing is counted over this many shots.
_TRIALS = 400
_Set = tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class _Finder:
    counting: RareCounting
    proposal: _core.Proposal
    streams: Iterator[Stream]

    def fail(self, sets: list[_Set]) -> np.ndarray:
        return self.counting.drawer.run(self.proposal, sets, next(self.streams)).wrong

    def probability(self, faults: _Set) -> float:
        return float(self.proposal.rates[list(faults)].prod())

    def planted(self, mixture: np.ndarray, own: range, deadline: float) -> set[_Set]:
        """Chains that fail with no other noise beside them."""
        found: set[_Set] = set()
        size, drawn = 16, 0
        while drawn < _MOST_DRAWS and (not drawn or time.monotonic() < deadline):
            draws, judged = self.counting.drawer.draw(self.proposal, size, mixture, next(self.streams), noise_scale=0)
            firings, firsts = draws.firings.tolist(), draws.first_firing
            found.update(tuple(sorted(firings[firsts[at] : firsts[at + 1]])) for at in np.flatnonzero(judged.wrong))
            drawn, size = drawn + size, min(2 * size, 2048)
        return {faults for faults in found if faults and len(set(faults)) == len(faults) and faults[-1] in own}

    def shrunk(self, sets: set[_Set]) -> set[_Set]:
        """Takes faults out while the set still fails."""
        chosen = {
            faults
            for key in (len, lambda faults: -self.probability(faults))
            for faults in sorted(sorted(sets), key=key)[:_SHRUNK]
        }
        least: set[_Set] = set()
        while chosen:
            pairs = [(faults, faults[:at] + faults[at + 1 :]) for faults in sorted(chosen) for at in range(len(faults))]
            smaller = dict(itertools.compress(pairs, self.fail([less for _, less in pairs])))
            least |= chosen - smaller.keys()
            chosen = set(smaller.values()) - {()}
        return least

    def labels(self, faults: _Set) -> tuple[int, ...]:
        """The likeliest physical fault with each effect, each from a channel of its own where that can be."""
        chosen: list[int] = []
        for fault in faults:
            taken = {label // _core.CASES_A_SITE for label in chosen}
            origins = self.proposal.origins(fault)
            at_free_sites = [(label, rate) for label, rate in origins if label // _core.CASES_A_SITE not in taken]
            likeliest, _ = max(at_free_sites or origins, key=operator.itemgetter(1))
            chosen.append(likeliest)
        return tuple(sorted(chosen))

    def by_label(self, blame: Iterable[tuple[int, float]]) -> dict[int, float]:
        shares: dict[int, float] = collections.defaultdict(float)
        for fault, part in blame:
            origins = self.proposal.origins(fault)
            total = sum(rate for _, rate in origins)
            for label, rate in origins:
                shares[label] += part * rate / total
        return shares


def search_decoded(
    counting: RareCounting, max_weight: int, num_sets: int, streams: Iterator[Stream], max_seconds: float
) -> tuple[SearchResult, float]:
    """The failing sets, with probabilities for each kept shot, and the share of the rate that the blame explains."""
    proposal, pilot, start = counting.proposal, counting.pilot, time.monotonic()
    if not proposal or not pilot:
        return SearchResult(stopped_because="no shot passes the postselection"), 0.0
    finder = _Finder(counting, proposal, streams)
    # The circuit's own faults come before the stages' outcomes.
    own = range(int((proposal.stage_counts == 0).sum()))
    is_certain = not counting.runner.k and not (counting.decoder and counting.decoder.is_random)
    small, complete_size = small_failing_sets(
        counting.drawer, proposal, max_weight, _MOST_ENUMERATED, streams, start + max_seconds / 3
    )
    result = SearchResult(stopped_because="there are too many sets to decode them all")
    # The faults of a postselected stage are not among these.
    result.searched_weight = complete_size if is_certain and proposal.least_kept == math.inf else 0
    if result.searched_weight == max_weight:
        result.stopped_because = None

    sets = finder.shrunk(set(small) | finder.planted(pilot.mixture, own, start + max_seconds * 2 / 3))
    result.distance = min(map(len, sets), default=None)
    for faults in sorted(sets, key=lambda faults: (-finder.probability(faults), faults))[:num_sets]:
        chance = 1.0 if is_certain else max(1 / _TRIALS, float(finder.fail([faults] * _TRIALS).mean()))
        result.likeliest.append(FoundSet(finder.probability(faults) * chance, chance, finder.labels(faults)))

    # Given a shot, the chain that was planted in it is a fair draw from those that could have made it fail.
    weighed = counting.drawer.weigh(proposal, _MOST_DRAWS, pilot.mixture, streams, start + max_seconds)
    draws, faults_planted = weighed.planted
    chain_lengths = np.bincount(draws)[draws]
    totals = np.bincount(faults_planted, weighed.weights[draws] / chain_lengths, len(own))[: len(own)]
    if totals.any():
        result.blame = finder.by_label((int(fault), totals[fault]) for fault in np.flatnonzero(totals))
        return result, float(totals.sum() / weighed.weights.sum())
    result.blame = finder.by_label((f, finder.probability(faults) / len(faults)) for faults in sets for f in faults)
    return result, min(1.0, sum(result.blame.values()) / pilot.rate) if pilot.rate else 0.0
