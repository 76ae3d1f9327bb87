"""The trial descent that fixes a ladder's tops and rungs. No result counts it, so what it decides brings no bias."""

import dataclasses
import functools
import math

import numpy as np

from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.estimator import Failures, effective_number, usual_weight
from tusq_ftqc._rare.ladder import Climbers, Ladder, Rung
from tusq_ftqc._rare.neighbours import Neighbours
from tusq_ftqc._rare.raised_noise import Tops
from tusq_ftqc._rare.shots import Judge, Shots
from tusq_ftqc._rare.tops import Focus

# The pilot needs only a rough weight, and must end.
_MOST_TRIES = 20
_TRIAL_CORES = 32


@dataclasses.dataclass(frozen=True)
class Descent:
    """How shots go down a ladder."""

    tops: Tops
    rungs: list[Rung]
    # The pilot's, where the rungs end.
    cores: Climbers
    # For each shot at the top.
    roots_a_draw: float
    seconds_a_draw: float

    @property
    def last_height(self) -> float:
        return self.rungs[-1].next_height if self.rungs else 1.0

    def landing_unit(self, ladder: Ladder, rates: np.ndarray) -> float:
        return _landing_unit(ladder.prospects(self.cores, self.last_height, rates))


def failures_of(leaves: Climbers, num_draws: int, judge: Judge) -> Failures:
    gaps = kinds = np.zeros(len(leaves), dtype=int)
    if judge.scorer.infidelity or judge.scorer.has_gap:
        judged = judge.judge(leaves.shots, gaps_for=np.ones(len(leaves), dtype=bool))
        gaps, kinds = judged.gaps, judged.kinds
    return Failures(num_draws, leaves.roots, leaves.weights, gaps, kinds, leaves.shots)


def leaves_of(ladder: Ladder, climbers: Climbers, height: float, unit: float, most_tries: float = math.inf) -> Climbers:
    """The failing shots at the real noise, from those at the end of the rungs."""
    if height:
        return ladder.jump(ladder.cores(climbers), height, ladder.rates, unit, most_tries)
    return climbers if len(ladder.tops.each) == 1 else ladder.cores(climbers).with_shots(climbers.shots)


@dataclasses.dataclass(frozen=True)
class LadderPilot:
    descent: Descent
    landing_unit: float
    failures: Failures
    # The shots that failed at the top.
    roots: Shots
    # The smallest failing sets that were bred, if any were. Each has the weight that a draw with that core would have.
    bred: Failures | None = None

    @property
    def smallest_core(self) -> int:
        return int(self.descent.cores.shots.sizes.min())

    @property
    def smallest_set(self) -> int:
        return min(self.smallest_core, int(self.bred.shots.sizes.min())) if self.bred else self.smallest_core

    def draw(self, num_draws: int, judge: Judge, neighbours: Neighbours, most_tries: float = math.inf) -> Failures:
        ladder = Ladder(judge, neighbours, self.descent.tops)
        *_, (height, climbers) = ladder.descend(ladder.roots(num_draws), self.descent.rungs)
        return failures_of(leaves_of(ladder, climbers, height, self.landing_unit, most_tries), num_draws, judge)


def doubled(pilot: LadderPilot, judge: Judge, neighbours: Neighbours) -> LadderPilot:
    """With as many draws again."""
    more = pilot.draw(pilot.failures.num_draws, judge, neighbours, _MOST_TRIES)
    return dataclasses.replace(pilot, failures=Failures.joined([pilot.failures, more]))


def run_ladder_pilot(
    judge: Judge, neighbours: Neighbours, tops: Tops, least_roots: int, most_roots: int
) -> LadderPilot | None:
    """It starts from these tops, and gives None if no shot fails at any noise."""
    ladder = Ladder(judge, neighbours, tops)
    if not (trial := _Trial.at_top(ladder, least_roots, most_roots)):
        return None
    log_scale = max(float(ladder.tops.shares @ [top.log_scale for top in ladder.tops.each]), 1e-9)
    slope, smallest = tuning.FIRST_SLOPE, None
    # With one top, rungs need no cores, and so cost less than a jump.
    next_look = 1.0 if len(tops.each) > 1 else 0.0
    while height := trial.height:
        step = -math.log(tuning.SURVIVAL) / slope / log_scale
        # A jump costs about as much as a few rungs.
        if height <= next_look and height > 4 * step:
            candidate = trial
            if not trial.rungs:
                focus = Focus(ladder, trial.cores)
                candidate, smallest = _focused(trial, focus, least_roots, most_roots), focus.smallest
            if candidate.can_jump():
                return candidate.finished(smallest)
            next_look = height - max(math.log(2) / log_scale, height / 3)
        climbers, start = trial.climbers, judge.nominal_seconds
        rung = Rung(height, max(0.0, height - step), float(climbers.weights.sum()) / len(trial.roots), slope)
        survivors = ladder.step_down(copies := ladder.copied(climbers, rung), rung, _MOST_TRIES)
        survival = (len(survivors) + 1) / (len(copies) + 2)
        measured = -math.log(survival) / max((rung.height - rung.next_height) * log_scale, 1e-9)
        # With no survivor, it tries a shorter step.
        slope = max(1.0, (slope + measured) / 2 if len(survivors) else 2 * slope)
        if len(survivors):
            seconds = trial.seconds + judge.nominal_seconds - start
            trial = dataclasses.replace(trial, climbers=survivors, rungs=[*trial.rungs, rung], seconds=seconds)
        elif slope > 1e4:
            return None
    return trial.finished(smallest)


@dataclasses.dataclass(frozen=True)
class _Trial:
    """A pilot's draws, on their way down."""

    ladder: Ladder
    num_draws: int
    roots: Shots
    rungs: list[Rung]
    climbers: Climbers
    # The nominal time of the steps that a later descent will take too.
    seconds: float

    @classmethod
    def at_top(cls, ladder: Ladder, least_roots: int, most_roots: int) -> "_Trial | None":
        parts: list[Climbers] = []
        # A core with one fault fewer gains the top's scale in weight, so low noise needs more roots.
        least_roots = min(max(least_roots, round(ladder.tops.scale * least_roots / tuning.PILOT_ROOTS)), most_roots)
        num_draws, num_roots, judge = 0, 0, ladder.judge
        start = judge.nominal_seconds
        while num_draws < tuning.MOST_PILOT_SHOTS and (
            num_roots < least_roots or (num_roots < most_roots and judge.nominal_seconds < start + tuning.ROOT_SECONDS)
        ):
            size = max(2 * least_roots, num_draws // 4)
            parts.append(ladder.roots(size, num_draws))
            num_draws, num_roots = num_draws + size, num_roots + len(parts[-1])
        roots = Climbers.joined(parts)
        return cls(ladder, num_draws, roots.shots, [], roots, judge.nominal_seconds - start) if num_roots else None

    @property
    def height(self) -> float:
        return self.rungs[-1].next_height if self.rungs else 1.0

    @functools.cached_property
    def _cores_and_seconds(self) -> tuple[Climbers, float]:
        start = self.ladder.judge.nominal_seconds
        return self.ladder.cores(self.climbers), self.ladder.judge.nominal_seconds - start

    @property
    def cores(self) -> Climbers:
        return self._cores_and_seconds[0]

    @functools.cached_property
    def prospects(self) -> np.ndarray:
        return self.ladder.prospects(self.cores, self.height, self.ladder.rates)

    def can_jump(self) -> bool:
        ladder, usual = self.ladder, _without_the_heaviest(self.prospects)
        if effective_number(usual) < tuning.LEAST_CORES:
            return False
        chances = np.minimum(self.prospects, usual[-1])
        tried = self.cores.take(ladder.judge.rng.choice(len(chances), _TRIAL_CORES, p=chances / chances.sum()))
        found = ladder.landed(tried.shots, ladder.rates)[1], ladder.refound(tried, self.height)
        has_windows = any(math.isfinite(top.width) for top in ladder.tops.each)
        least = tuning.LEAST_REFOUND_IN_WINDOWS if has_windows else tuning.LEAST_REFOUND
        return all(is_found.mean() >= least for is_found in found)

    def finished(self, smallest: Shots | None) -> LadderPilot | None:
        ladder, judge, unit = self.ladder, self.ladder.judge, 0.0
        # An audit has one top and no jump, and so needs no cores.
        cores, seconds = self._cores_and_seconds if len(ladder.tops.each) > 1 else (self.climbers, 0.0)
        leaves, start = cores.with_shots(self.climbers.shots), judge.nominal_seconds
        if self.height:
            unit = _landing_unit(self.prospects)
            leaves = ladder.jump(cores, self.height, ladder.rates, unit, _MOST_TRIES)
        if not leaves.weights.sum() > 0:
            return None
        seconds += self.seconds + judge.nominal_seconds - start
        descent = Descent(ladder.tops, self.rungs, cores, len(self.roots) / self.num_draws, seconds / self.num_draws)
        failures, bred = failures_of(leaves, self.num_draws, judge), None
        # After rungs, a draw's weight depends on its moves.
        if smallest and not self.rungs:
            weights = np.exp(-np.logaddexp.reduce(ladder.log_chances(smallest)))
            weights *= leaves.weights.sum() / self.prospects.sum()
            none = np.zeros(len(smallest), dtype=int)
            bred = Failures(len(smallest), np.arange(len(smallest)), weights, none, none, smallest)
        return LadderPilot(descent, unit, failures, self.roots, bred)


def _focused(trial: _Trial, focus: Focus, least_roots: int, most_roots: int) -> _Trial:
    """A new trial, with focused tops."""
    ladder = trial.ladder
    for _ in range(tuning.MOST_FOCUSINGS):
        ladder = Ladder(ladder.judge, ladder.neighbours, focus.tops())
        trial = _Trial.at_top(ladder, least_roots, most_roots) or trial
        if effective_number(trial.prospects) >= tuning.SETTLED_CORES:
            break
        focus.add(trial.ladder, trial.cores)
    return trial


def _without_the_heaviest(prospects: np.ndarray) -> np.ndarray:
    """One lucky core should not set the course for all others."""
    return np.sort(prospects)[: max(1, len(prospects) - 1)]


def _landing_unit(prospects: np.ndarray) -> float:
    return max(usual_weight(_without_the_heaviest(prospects)) / tuning.LANDINGS, 1e-300)
