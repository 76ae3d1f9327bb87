"""Takes shots that fail at raised noise down to the real noise, with weights that keep their sum unbiased.

A height of 1 is the top, and 0 is the real noise. The shots go down rung by rung until their cores can be told from the
faults around them, and those cores then jump the rest of the way.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.cores import cores_of, have_cores
from tusq_ftqc._rare.neighbours import Neighbours
from tusq_ftqc._rare.raised_noise import Noise, Tops, WindowedNoise
from tusq_ftqc._rare.shots import Judge, Shots, marked, places_in_runs, random_words, rounded_at_random

# Of the tries that are made at once for one shot, and of the firings that are drawn at once.
_MOST_TRIES_AT_ONCE, _MOST_FIRINGS_AT_ONCE = 256, 1 << 20


@dataclasses.dataclass(frozen=True)
class Climbers:
    """Failing shots at one height, or their cores. Over the shots drawn at the top, the weights add up to its rate."""

    shots: Shots
    # For each: the shot at the top that it descends from, which top that was, and its window there.
    roots: np.ndarray
    tops: np.ndarray
    windows: np.ndarray
    weights: np.ndarray

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, indices: np.ndarray, factors: np.ndarray | float = 1.0) -> "Climbers":
        """Their weights are multiplied by the factors."""
        origins = self.roots[indices], self.tops[indices], self.windows[indices]
        return Climbers(self.shots.take(indices), *origins, self.weights[indices] * factors)

    def with_shots(self, shots: Shots) -> "Climbers":
        return dataclasses.replace(self, shots=shots)

    @classmethod
    def joined(cls, parts: list["Climbers"]) -> "Climbers":
        arrays = zip(*((part.roots, part.tops, part.windows, part.weights) for part in parts), strict=True)
        return cls(Shots.joined([part.shots for part in parts]), *map(np.concatenate, arrays))


@dataclasses.dataclass(frozen=True)
class Rung:
    height: float
    next_height: float
    # The weight that each copy should have at this height.
    unit: float
    # The number of faults that a failure there depends on.
    slope: float


class Ladder:
    """The steps of a descent, for the faults of one table. Tops with windows can have no rungs."""

    def __init__(self, judge: Judge, neighbours: Neighbours, tops: Tops) -> None:
        self.judge, self.neighbours, self.tops, self._rng = judge, neighbours, tops, judge.rng
        self.rates = judge.table.rates
        self._log_factors = np.array([top.log_factors(self.rates) for top in tops.each])
        self._latest_noise = (0.0, Noise(np.broadcast_to(self.rates, self._log_factors.shape)))

    def noise_at(self, height: float) -> Noise:
        if self._latest_noise[0] != height:
            self._latest_noise = (height, Noise(self.rates * np.exp(height * self._log_factors)))
        return self._latest_noise[1]

    @functools.cached_property
    def at_top(self) -> WindowedNoise:
        widths = np.array([top.width for top in self.tops.each])
        return WindowedNoise(self.noise_at(1.0).rates, widths, self.neighbours)

    def shots_at_top(self, count: int, first_number: int = 0) -> Climbers:
        """Whether they fail or not."""
        rng, shares = self._rng, self.tops.shares
        tops, windows = rng.choice(len(shares), count, p=shares), rng.random(count)
        shots = self.at_top.added_to(Shots.empty(count, rng), tops, windows, rng)
        return Climbers(shots, first_number + np.arange(count), tops, windows, 1 / shares[tops])

    def roots(self, num_shots: int, first_number: int = 0) -> Climbers:
        """Those that fail, of this many shots at the top."""
        parts, at_once = [], 1 + int(_MOST_FIRINGS_AT_ONCE / (1 + self.tops.shares @ self.at_top.totals))
        for start in range(0, num_shots, at_once):
            drawn = self.shots_at_top(min(at_once, num_shots - start), first_number + start)
            parts.append(drawn.take(np.flatnonzero(self.judge.fails(drawn.shots))))
        return Climbers.joined(parts)

    def descend(self, climbers: Climbers, rungs: list[Rung]) -> Iterator[tuple[float, Climbers]]:
        """Each height from the top on, with the shots that reach it."""
        yield 1.0, climbers
        for rung in rungs:
            climbers = self.step_down(self.copied(climbers, rung), rung)
            yield rung.next_height, climbers

    def copied(self, climbers: Climbers, rung: Rung) -> Climbers:
        """Copies with about the rung's unit as their weight, which moves have made differ."""
        expected = _capped_for_each_root(climbers.weights / rung.unit, climbers.roots, tuning.MOST_COPIES)
        sources = np.repeat(np.arange(len(climbers)), rounded_at_random(expected, self._rng))
        climbers = climbers.take(sources, 1 / expected[sources])
        for _ in range(tuning.MOVES_A_RUNG):
            moved = self._moved(climbers, rung)
            standing = np.flatnonzero(self.judge.fails(moved))
            climbers = climbers.with_shots(climbers.shots.replaced(standing, moved.take(standing)))
        return climbers

    @functools.cached_property
    def _sliding(self) -> tuple[np.ndarray, np.ndarray]:
        """Slides are proposed by the rates half way up. It gives their log factors, and their running sums."""
        log_factors = self.tops.shares @ self._log_factors / 2
        return log_factors, self.neighbours.running_rates(self.rates * np.exp(log_factors))

    def _moved(self, climbers: Climbers, rung: Rung) -> Shots:
        """A change that is reversible under the rung's noise. So it may stand whenever the shot still fails."""
        rng, shots = self._rng, climbers.shots
        dropping, sliding = (min(0.5, faults / rung.slope) for faults in (tuning.DROPPED_A_MOVE, tuning.SLID_A_MOVE))
        shots = shots.keeping(rng.random(len(shots.firings)) >= dropping)

        proposed_by, running_rates = self._sliding
        chosen = np.flatnonzero(
            (rng.random(len(shots.firings)) < sliding) & (self.neighbours.num_symptoms[shots.faults] > 0)
        )
        old, tops = shots.faults[chosen], climbers.tops[shots.owners[chosen]]
        new = self.neighbours.slid(old, running_rates, rng)
        # Metropolis's rule makes up for the difference between the proposal's rates and the rung's.
        before, after = (rung.height * self._log_factors[tops, faults] - proposed_by[faults] for faults in (old, new))
        is_slid = rng.standard_exponential(len(chosen)) > before - after
        firings = shots.firings.copy()
        firings[chosen[is_slid]] = marked(new[is_slid], rng)

        seeds = np.where(rng.random(len(shots)) < dropping, random_words(rng, len(shots)), shots.seeds)
        return self.noise_at(rung.height).added_to(Shots(firings, shots.owners, seeds), climbers.tops, rng, dropping)

    def step_down(self, climbers: Climbers, rung: Rung, most_tries: float = math.inf) -> Climbers:
        """Drops faults at random, and keeps the shots that still fail.

        A shot can also fail only without the dropped faults. So each survivor's weight is divided by the chance that it
        would still fail with fresh ones in their place.
        """
        rng, shots = self._rng, climbers.shots
        log_factors = self._log_factors[climbers.tops[shots.owners], shots.faults]
        is_kept = rng.standard_exponential(len(log_factors)) >= (rung.height - rung.next_height) * log_factors
        thinned = shots.keeping(is_kept)
        survivors = climbers.with_shots(thinned).take(np.flatnonzero(self._still_fail(thinned, shots)))
        above = self.noise_at(rung.height).rates
        between = Noise(above - self.noise_at(rung.next_height).rates)

        def fail_refilled(indices: np.ndarray) -> np.ndarray:
            before = survivors.shots.take(indices)
            return self._still_fail(between.added_to(before, survivors.tops[indices], rng), before)

        factors = _tries_a_success(np.ones(len(survivors), dtype=int), fail_refilled, most_tries)
        return dataclasses.replace(survivors, weights=survivors.weights * factors)

    def _still_fail(self, shots: Shots, before: Shots) -> np.ndarray:
        """For shots that have only lost or only gained faults. One that is as before keeps even a random verdict."""
        fails, changed = np.ones(len(shots), dtype=bool), np.flatnonzero(shots.sizes != before.sizes)
        fails[changed] = self.judge.fails(shots.take(changed))
        return fails

    def cores(self, climbers: Climbers) -> Climbers:
        """Each top counts a core by its share of the chance that any top draws it, so the shares add up to 1."""
        cores = cores_of(climbers.shots, self.neighbours, self.judge)
        log_chances = self.log_chances(cores)
        shares = np.exp(log_chances[climbers.tops, np.arange(len(cores))] - np.logaddexp.reduce(log_chances))
        return dataclasses.replace(climbers, shots=cores, weights=climbers.weights * shares)

    def log_chances(self, cores: Shots) -> np.ndarray:
        """For each top and each core: how much likelier a draw is to be of that top and hold the core, than a real
        shot is to hold it."""
        with np.errstate(divide="ignore"):
            log_shares = np.log(self.tops.shares[:, None] * self.at_top.chances_to_hold(cores))
        return np.asarray(log_shares + [cores.sums(of_top[cores.faults]) for of_top in self._log_factors])

    def prospects(self, cores: Climbers, height: float, rates: np.ndarray) -> np.ndarray:
        """The cores' weights at those rates, if other faults made no difference to them."""
        faults = cores.shots.faults
        raised = self.noise_at(height).rates[cores.tops[cores.shots.owners], faults]
        held = self.at_top.chances_to_hold(cores.shots)[cores.tops, np.arange(len(cores))]
        return np.asarray(cores.weights / held * np.exp(cores.shots.sums(np.log(rates[faults] / raised))))

    def landed(self, cores: Shots, rates: np.ndarray) -> tuple[Shots, np.ndarray]:
        """Adds fresh noise to each core. It gives those shots, and whether each fails and has that core again."""
        shots = Noise(rates).added_to(cores, np.zeros(len(cores), dtype=int), self._rng)
        return shots, have_cores(shots, cores, self.neighbours, self.judge)

    def refound(self, cores: Climbers, height: float) -> np.ndarray:
        """The same, with the noise in which each was found."""
        if height == 1:
            shots = self.at_top.added_to(cores.shots, cores.tops, cores.windows, self._rng)
        else:
            shots = self.noise_at(height).added_to(cores.shots, cores.tops, self._rng)
        return have_cores(shots, cores.shots, self.neighbours, self.judge)

    def jump(
        self, cores: Climbers, height: float, rates: np.ndarray, unit: float, most_tries: float = math.inf
    ) -> Climbers:
        """Failing shots at those rates. Each core's weight is multiplied by the chance that it is found again there,
        and divided by that chance at its height."""
        prospects = self.prospects(cores, height, rates)
        expected = _capped_for_each_root(prospects / unit, cores.roots, tuning.MOST_COPIES)
        copies = rounded_at_random(expected, self._rng)
        sources = np.repeat(np.arange(len(cores)), copies)
        shots, is_found = self.landed(cores.shots.take(sources), rates)
        sources = sources[is_found]
        needed = copies * (np.bincount(sources, minlength=len(cores)) > 0)
        factors = _tries_a_success(needed, lambda indices: self.refound(cores.take(indices), height), most_tries)
        weights = prospects[sources] / expected[sources] * factors[sources]
        return dataclasses.replace(cores.take(sources), shots=shots.take(np.flatnonzero(is_found)), weights=weights)


def _capped_for_each_root(copies: np.ndarray, roots: np.ndarray, most: int) -> np.ndarray:
    return np.asarray(copies * (most / np.maximum(most, np.bincount(roots, copies)[roots])))


def _tries_a_success(needed: np.ndarray, succeed: Callable[[np.ndarray], np.ndarray], most_tries: float) -> np.ndarray:
    """Tries each until it has that many successes. The tries for each success are unbiased for one over its chance.

    Args:
        succeed: Makes an independent try for each of some indices.
        most_tries: For each success. A limit brings a bias, so only a pilot may set one.
    """
    tries, successes = np.zeros(len(needed), dtype=int), np.zeros(len(needed), dtype=int)
    while len(trying := np.flatnonzero((successes < needed) & (tries / np.maximum(1, needed) < most_tries))):
        # Those that have failed often get more tries at once. Any after the last success are not counted.
        at_once = (needed - successes + tries // 4)[trying].clip(max=_MOST_TRIES_AT_ONCE)
        indices = np.repeat(trying, at_once)
        is_success = succeed(indices)
        earlier = np.cumsum(is_success) - is_success
        earlier -= earlier[np.arange(len(indices)) - places_in_runs(at_once)]
        is_counted = successes[indices] + earlier < needed[indices]
        tries += np.bincount(indices[is_counted], minlength=len(needed))
        successes += np.bincount(indices[is_counted & is_success], minlength=len(needed))
    return np.asarray(tries / np.maximum(1, needed))
