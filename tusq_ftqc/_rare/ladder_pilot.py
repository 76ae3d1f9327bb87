"""The trial descent that fixes a ladder's tops and rungs. No result counts it, so what it decides brings no bias."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.estimator import Failures, effective_number, usual_weight
from tusq_ftqc._rare.ladder import Climbers, Ladder, Rung
from tusq_ftqc._rare.neighbours import Neighbours
from tusq_ftqc._rare.raised_noise import Noise, Tops, surprises
from tusq_ftqc._rare.shots import Judge, Shots

# The search for a top: its first steps in the log of the noise, the shots at each, and those that then refine it.
_STEP, _SHOTS_A_STEP, _REFINING_SHOTS = 0.4, 12, (32, 64, 128)
# A guess at the faults that a failure depends on, until that is measured.
_FIRST_SLOPE = 4.0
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


def leaves_of(
    ladder: Ladder, climbers: Climbers, height: float, unit: float | None, most_tries: float = math.inf
) -> tuple[Climbers, Climbers, float]:
    """The failing shots at the real noise, from those at the end of the rungs.

    It also gives the cores, if it needed them, and the unit of the landings, which a pilot leaves to it.
    """
    if not height and len(ladder.tops.shares) == 1:
        return climbers, climbers, 0.0
    cores = ladder.cores(climbers)
    if not height:
        return cores.with_shots(climbers.shots), cores, 0.0
    unit = unit or _landing_unit(ladder.prospects(cores, height, ladder.rates))
    return ladder.jump(cores, height, ladder.rates, unit, most_tries), cores, unit


@dataclasses.dataclass(frozen=True)
class LadderPilot:
    descent: Descent
    landing_unit: float
    failures: Failures
    # The shots that failed at the top.
    roots: Shots

    @property
    def smallest_core(self) -> int:
        return int(self.descent.cores.shots.sizes.min())

    def draw(self, num_draws: int, judge: Judge, neighbours: Neighbours, most_tries: float = math.inf) -> Failures:
        ladder = Ladder(judge, neighbours, self.descent.tops)
        *_, (height, climbers) = ladder.descend(ladder.roots(num_draws), self.descent.rungs)
        return failures_of(leaves_of(ladder, climbers, height, self.landing_unit, most_tries)[0], num_draws, judge)


def doubled(pilot: LadderPilot, judge: Judge, neighbours: Neighbours) -> LadderPilot:
    """With as many draws again."""
    more = pilot.draw(pilot.failures.num_draws, judge, neighbours, _MOST_TRIES)
    return dataclasses.replace(pilot, failures=Failures.joined([pilot.failures, more]))


def run_ladder_pilot(
    judge: Judge,
    neighbours: Neighbours,
    flatnesses: Sequence[float],
    shares: Sequence[float],
    least_roots: int,
    most_roots: int,
) -> LadderPilot | None:
    """It gives None if no shot fails at any noise."""
    ladder = Ladder(judge, neighbours, _find_tops(judge, neighbours, np.array(flatnesses), np.array(shares)))
    start = judge.nominal_seconds
    roots, num_draws = _enough_roots(ladder, least_roots, most_roots)
    if not (num_roots := len(climbers := roots)):
        return None
    log_scale = float(ladder.tops.shares @ ladder.tops.log_scales)
    height, slope, rungs = 1.0, _FIRST_SLOPE, list[Rung]()
    # With one top, rungs need no cores, and so cost less than a jump.
    next_look = 1.0 if len(shares) > 1 else 0.0
    trial_seconds = 0.0
    while height:
        step = -math.log(tuning.SURVIVAL) / slope / max(log_scale, 1e-9)
        # A jump costs about as much as a few rungs.
        if height <= next_look and height > 4 * step:
            before = judge.nominal_seconds
            is_ready = _can_jump(ladder, ladder.cores(climbers), height)
            trial_seconds += judge.nominal_seconds - before
            if is_ready:
                break
            next_look = height - max(math.log(2) / log_scale, height / 3)
        rung = Rung(height, max(0.0, height - step), float(climbers.weights.sum()) / num_roots, slope)
        survivors = ladder.step_down(copies := ladder.copied(climbers, rung), rung, _MOST_TRIES)
        survival = (len(survivors) + 1) / (len(copies) + 2)
        measured = -math.log(survival) / max((rung.height - rung.next_height) * log_scale, 1e-9)
        # With no survivor, it tries a shorter step.
        slope = max(1.0, (slope + measured) / 2 if len(survivors) else 2 * slope)
        if len(survivors):
            climbers, height = survivors, rung.next_height
            rungs.append(rung)
        elif slope > 1e4:
            return None
    return _finished(ladder, climbers, rungs, roots.shots, num_draws, start + trial_seconds)


def _finished(
    ladder: Ladder, climbers: Climbers, rungs: list[Rung], roots: Shots, num_draws: int, start: float
) -> LadderPilot | None:
    height, judge = rungs[-1].next_height if rungs else 1.0, ladder.judge
    leaves, cores, unit = leaves_of(ladder, climbers, height, None, _MOST_TRIES)
    if not leaves.weights.sum() > 0:
        return None
    descent = Descent(ladder.tops, rungs, cores, len(roots) / num_draws, (judge.nominal_seconds - start) / num_draws)
    return LadderPilot(descent, unit, failures_of(leaves, num_draws, judge), roots)


def _find_tops(judge: Judge, neighbours: Neighbours, flatnesses: np.ndarray, shares: np.ndarray) -> Tops:
    rates = judge.table.rates
    most = surprises(rates)
    usual_surprise = max(1.0, float(rates @ most) / max(float(rates.sum()), 1e-300))
    log_scales: list[float] = []
    for flatness in flatnesses:
        top = Tops(np.array([flatness]), np.ones(1), np.zeros(1), usual_surprise)
        # A flatter top raises most faults further, so it lies lower than the last, but not by half.
        log_scales.append(_find_top(judge, top, log_scales[-1] / 2 if log_scales else 0.0, most.max(initial=0)))
    return Tops(flatnesses, shares, np.array(log_scales), usual_surprise)


def _find_top(judge: Judge, top: Tops, log_scale: float, most_log_scale: float) -> float:
    rates, rng = judge.table.rates, judge.rng

    def try_shots(count: int) -> tuple[int, int]:
        """How many fail, and how many are discarded."""
        noise = Noise(rates * np.exp(dataclasses.replace(top, log_scales=np.array([log_scale])).log_factors(rates)))
        judged = judge.judge(noise.added_to(Shots.empty(count, rng), np.zeros(count, dtype=int), rng))
        return int(judged.wrong.sum()), int(judged.discarded.sum())

    while log_scale < most_log_scale:
        wrong, discarded = try_shots(_SHOTS_A_STEP)
        if discarded == _SHOTS_A_STEP:
            # More noise would only be discarded more.
            most_log_scale = log_scale = max(0.0, log_scale - _STEP)
        elif wrong:
            break
        else:
            log_scale += _STEP
    for count in _REFINING_SHOTS:
        shortfall = (tuning.TOP_FAILURES * count + 0.5) / (try_shots(count)[0] + 0.5)
        log_scale = min(max(0.0, log_scale + math.log(shortfall) / _FIRST_SLOPE), most_log_scale)
    return log_scale


def _enough_roots(ladder: Ladder, least_roots: int, most_roots: int) -> tuple[Climbers, int]:
    """They come with the number of shots that were drawn."""
    parts: list[Climbers] = []
    # A core with one fault fewer gains the top's scale in weight, so low noise needs more roots.
    least_roots = min(max(least_roots, round(ladder.tops.scale * least_roots / tuning.PILOT_ROOTS)), most_roots)
    num_draws, num_roots, judge = 0, 0, ladder.judge
    end = judge.nominal_seconds + tuning.ROOT_SECONDS
    while num_draws < tuning.MOST_PILOT_SHOTS and (
        num_roots < least_roots or (num_roots < most_roots and judge.nominal_seconds < end)
    ):
        size = max(2 * least_roots, num_draws // 4)
        parts.append(ladder.roots(size, num_draws))
        num_draws, num_roots = num_draws + size, num_roots + len(parts[-1])
    return Climbers.joined(parts), num_draws


def _without_the_heaviest(prospects: np.ndarray) -> np.ndarray:
    """One lucky core should not set the course for all others."""
    return np.sort(prospects)[: max(1, len(prospects) - 1)]


def _landing_unit(prospects: np.ndarray) -> float:
    return max(usual_weight(_without_the_heaviest(prospects)) / tuning.LANDINGS, 1e-300)


def _can_jump(ladder: Ladder, cores: Climbers, height: float) -> bool:
    prospects = ladder.prospects(cores, height, ladder.rates)
    usual = _without_the_heaviest(prospects)
    if effective_number(usual) < tuning.LEAST_CORES:
        return False
    chances = np.minimum(prospects, usual[-1])
    trial = cores.take(ladder.judge.rng.choice(len(cores), _TRIAL_CORES, p=chances / chances.sum()))
    noises = (Noise(ladder.rates), np.zeros(len(trial), dtype=int)), (ladder.noise_at(height), trial.tops)
    return all(ladder.refound(trial.shots, *noise)[1].mean() >= tuning.LEAST_REFOUND for noise in noises)
