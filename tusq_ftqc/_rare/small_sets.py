"""Decodes the small sets of faults one by one. At low noise, a few that fail can outweigh all other failures."""

import collections
import dataclasses
import itertools
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.neighbours import Neighbours
from tusq_ftqc._rare.raised_noise import Noise
from tusq_ftqc._rare.shots import Judge, Shots
from tusq_ftqc._support import intervals

FaultSet = tuple[int, ...]
_LEAST_AT_ONCE, _MOST_AT_ONCE = 64, 1 << 14
# More draws than this for each set would only repeat them.
_MOST_SAMPLED_A_SET = 1000


@dataclasses.dataclass(frozen=True)
class SmallSetSearch:
    """How far the sets of one size were searched. Faults that have the same effect count as one."""

    size: int
    total: int
    # Those that were decoded in turn, and of those the ones that fail although no part of them does.
    tried: int
    failing: int
    # Those that were drawn at random, to bound the rest.
    sampled: int
    # With 95% confidence, the failing sets that were not found have at most this probability together.
    could_add: float


class SmallSets:
    """A search that can be taken up again. Of each size, it tries the sets of near faults first."""

    def __init__(self, judge: Judge, neighbours: Neighbours, is_certain: bool) -> None:
        """`is_certain` says that a set which fails once always does."""
        self._judge, self._neighbours, self.is_certain = judge, neighbours, is_certain
        self._rates = judge.table.rates[: judge.table.num_fixed_faults]
        # A set that fails has to cover much of a logical operator with few faults, so the widest come first.
        self._order = np.lexsort((self._rates, -neighbours.num_symptoms[: len(self._rates)]))
        self.failing: set[FaultSet] = set()
        self.nominal_seconds = 0.0
        self._tried: collections.Counter[int] = collections.Counter()
        # The size that is being searched, and the pairs that had been tried when the latest one failed.
        self.size, self._pairs_at_last_find = 1, 0
        self._pending = self._sets_of(1)

    def total(self, size: int) -> int:
        return math.comb(len(self._rates), size)

    @property
    def is_done(self) -> bool:
        return self.size > len(self._rates)

    def wants_more_pairs(self, is_in_time: bool, is_in_longer_time: bool) -> bool:
        """Where some pairs fail, more do, and each that is left out brings heavy draws. But they come in a cluster."""
        if self.size > 2 or not self._pairs_at_last_find:
            return self.size <= 2 and is_in_time
        return is_in_longer_time and self._tried[2] < tuning.PAST_LAST_PAIR * self._pairs_at_last_find

    @property
    def seconds_a_set(self) -> float:
        return self.nominal_seconds / max(1, self._tried.total())

    def search(self, goes_on: Callable[[], bool]) -> None:
        """It asks before each chunk of sets."""
        while not self.is_done and goes_on():
            parts, count = [], 0
            # Chunks grow, so that a slow decoder overruns by little.
            wanted = min(max(_LEAST_AT_ONCE, self._tried.total() // 8), _MOST_AT_ONCE)
            while count < wanted and (part := next(self._pending, None)) is not None:
                parts.append(part)
                count += len(part)
            if count:
                sets = np.concatenate(parts)
                self._pending = itertools.chain([sets[wanted:]], self._pending) if count > wanted else self._pending
                self._try(sets[:wanted])
            if self._tried[self.size] == self.total(self.size):
                self.size += 1
                self._pending = self._sets_of(self.size)

    def _try(self, sets: np.ndarray) -> None:
        judge, start = self._judge, self._judge.nominal_seconds
        wrong = judge.judge(Shots.of_sets(sets, judge.rng), by_seeds=False).wrong
        found = map(tuple, np.sort(sets[wrong], axis=1).tolist())
        self.failing.update(new := [faults for faults in found if not self._holds_a_known_set(faults)])
        self._tried[self.size] += len(sets)
        if new and self.size == 2:
            self._pairs_at_last_find = self._tried[2]
        self.nominal_seconds += judge.nominal_seconds - start

    def _holds_a_known_set(self, faults: FaultSet) -> bool:
        parts = (itertools.combinations(faults, size) for size in range(1, len(faults) + 1))
        return not self.failing.isdisjoint(itertools.chain(*parts))

    def _sets_of(self, size: int) -> Iterator[np.ndarray]:
        """Each fault in turn, with earlier ones: first with those that are all near it, and then with the others."""
        order = self._order
        if size == 1:
            yield from (part[:, None] for part in np.split(order, range(_MOST_AT_ONCE, len(order), _MOST_AT_ONCE)))
            return
        for wants_near in (True, False):
            for place, fault in enumerate(order.tolist()):
                is_near, earlier = self._neighbours.near(fault), order[:place]
                for others in _combinations(earlier[is_near[earlier]] if wants_near else earlier, size - 1):
                    chosen = others if wants_near else others[~is_near[others].all(axis=1)]
                    yield np.column_stack([chosen, np.full(len(chosen), fault)])

    def likeliest(self, most: int) -> list[FaultSet]:
        """Of the failing sets, without those that are too rare for a float."""
        chances = {faults: math.prod(self._rates[list(faults)].tolist()) for faults in sorted(self.failing)}
        return sorted((faults for faults in chances if chances[faults] > 1e-300), key=lambda s: -chances[s])[:most]

    def summary(self, size: int, deadline: float) -> SmallSetSearch:
        """It draws sets by their probability until the deadline, unless all were tried."""
        judge, total, tried = self._judge, self.total(size), self._tried[size]
        could_add, sampled, missed = 0.0, 0, 0
        if total and (tried < total or not self.is_certain):
            noise = Noise(self._rates)
            while not sampled or (time.monotonic() < deadline and sampled < _MOST_SAMPLED_A_SET * total):
                count = min(max(_LEAST_AT_ONCE // 4, sampled // 2), _MOST_AT_ONCE)
                sets = np.sort(noise.faults(np.zeros(count * size, dtype=int), judge.rng).reshape(count, size), axis=1)
                wrong = judge.judge(Shots.of_sets(sets, judge.rng), by_seeds=False).wrong
                missed += sum(not self._holds_a_known_set(tuple(faults)) for faults in sets[wrong].tolist())
                sampled += count
            of_all_sets = float(self._rates.sum()) ** size / math.factorial(size)
            could_add = min(1.0, of_all_sets * intervals.rate(missed, sampled).high)
        failing = sum(len(faults) == size for faults in self.failing)
        return SmallSetSearch(size, total, tried, failing, sampled, could_add)


def _combinations(values: np.ndarray, size: int) -> Iterator[np.ndarray]:
    if size == 1:
        yield values[:, None]
        return
    for place in range(size - 1, len(values)):
        for others in _combinations(values[:place], size - 1):
            yield np.column_stack([others, np.full(len(others), values[place])])
