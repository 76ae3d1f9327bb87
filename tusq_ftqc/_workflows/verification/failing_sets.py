"""Explains a decoder's failures: the sets of faults that make it fail, each fault's part in the rate, and the slope."""

import collections
import dataclasses
import math
import operator
import time

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._circuit.operations import instructions_of
from tusq_ftqc._rare.cores import cores_of
from tusq_ftqc._rare.estimator import effective_number, in_errors
from tusq_ftqc._rare.method import Method
from tusq_ftqc._rare.plan import Plan
from tusq_ftqc._rare.raised_noise import Noise
from tusq_ftqc._rare.shots import Judge, Shots, marked, places_in_runs
from tusq_ftqc._rare.small_sets import FaultSet
from tusq_ftqc._workflows.verification.search import FoundSet, SearchResult

# Failures are studied in rounds that double in size. Only the first ones are used for the slope, which costs more.
_FIRST_FAILURES, _MOST_FAILURES, _MOST_FOR_SLOPE = 8, 8000, 500
# For the slope, this many of a failure's other faults are taken out in turn, and as many are added.
_CHANGES = 8
# Below this rate a channel with one probability is as good as linear in it. Otherwise the circuit is compiled again at
# that scale, to see how the rates change.
_LINEAR_RATE, _NEAR_SCALE = 0.01, 0.999
# If the walk or the decoder is random, a set's chance of failing is counted over this many shots.
_TRIALS = 400


@dataclasses.dataclass
class Explanation:
    # Its probabilities are for each kept shot.
    search: SearchResult
    # The failing sets of the fewest faults, likeliest first.
    smallest: list[FoundSet] = dataclasses.field(default_factory=list)
    # The share of the rate that the blame explains.
    explained_share: float = 0.0
    slope: float | None = None
    slope_error: float | None = None


@dataclasses.dataclass
class _Study:
    # Of failures that are drawn by their weight, from that many independent ones.
    cores: list[FaultSet] = dataclasses.field(default_factory=list)
    slopes: list[float] = dataclasses.field(default_factory=list)
    num_independent: float = 0.0
    # Of failures that are bred, or drawn whatever their weight, and so are more often of an unusual kind.
    other_cores: list[FaultSet] = dataclasses.field(default_factory=list)


def explain(method: Method, max_weight: int, num_sets: int, deadline: float) -> Explanation:
    table, small_sets = method.table, method.small_sets
    result = Explanation(search := SearchResult(stopped_because="there are too many sets to decode them all"))
    # The faults of a postselected stage are not among the small sets.
    if small_sets.is_certain and not method.has_stages:
        search.searched_weight = max_weight if small_sets.is_done else min(max_weight, small_sets.size - 1)
    if search.searched_weight == max_weight:
        search.stopped_because = None

    study = _study_failures(method, method.plan, deadline) if method.plan else _Study()
    cores, slopes = study.cores, study.slopes
    if len(slopes) > 1:
        result.slope = float(np.mean(slopes))
        share_of_one = 1 / len(slopes) + 1 / study.num_independent
        # A failure with a fault to spare counts 0, and there may be one such that was not met.
        spread = float(np.std(slopes, ddof=1)) * math.sqrt(share_of_one)
        result.slope_error = math.hypot(spread, result.slope * min(1.0, share_of_one))
    blame = collections.Counter[int]()
    for core in cores:
        blame.update({fault: 1 / len(core) / len(cores) for fault in core if fault < table.num_pauli_faults})
    search.blame, result.explained_share = _by_label(blame, table), min(1.0, blame.total())

    found = {
        faults
        for faults in (*cores, *study.other_cores, *small_sets.failing)
        if faults and faults[-1] < table.num_own_faults
    }
    search.distance = min(map(len, found), default=None)
    rates = table.rates.tolist()
    # A leak has no line of Pauli faults that could replay it.
    listed = (faults for faults in found if faults[-1] < table.num_pauli_faults)
    by_chance = sorted((-math.prod(rates[fault] for fault in faults), faults) for faults in listed)

    def described(faults: FaultSet, probability: float) -> FoundSet:
        chance = 1.0 if small_sets.is_certain else _chance_of_failing(faults, method.judge)
        return FoundSet(probability * chance, chance, _labels(faults, table))

    def likeliest(sets: list[tuple[float, FaultSet]]) -> list[FoundSet]:
        """Sets with the same physical faults add up."""
        merged: dict[tuple[int, ...], FoundSet] = {}
        for each in (described(faults, -negated) for negated, faults in sets[:num_sets]):
            before = merged[each.labels].probability if each.labels in merged else 0.0
            merged[each.labels] = dataclasses.replace(each, probability=before + each.probability)
        return sorted(merged.values(), key=lambda each: -each.probability)

    search.likeliest = likeliest(by_chance)
    result.smallest = likeliest([each for each in by_chance if len(each[1]) == search.distance])
    return result


def _study_failures(method: Method, plan: Plan, deadline: float) -> _Study:
    judge, failures, study = method.judge, in_errors(plan.trial, 1), _Study()
    if plan.ladder and plan.ladder.bred:
        study.other_cores += cores_of(plan.ladder.bred.shots, method.neighbours, judge).as_sets()
    powers = None if method.has_stages else _powers(method)
    count, first_time, first_nominal = _FIRST_FAILURES, time.monotonic(), judge.nominal_seconds
    while True:
        start = time.monotonic()
        chances = failures.weights / failures.weights.sum()
        shots = failures.shots.take(judge.rng.choice(len(chances), count, p=chances))
        cores = cores_of(shots, method.neighbours, judge)
        study.cores += cores.as_sets()
        num_independent = effective_number(failures.totals())
        if len(study.slopes) < _MOST_FOR_SLOPE and powers is not None:
            study.slopes += _slopes(shots, cores, powers, judge).tolist()
            study.num_independent = num_independent
        others = failures.shots.take(judge.rng.permutation(len(chances))[: count // 2])
        study.other_cores += cores_of(others, method.neighbours, judge).as_sets()
        now = time.monotonic()
        spare, count = deadline - now - 2 * (now - start), 2 * count
        if spare < 0 or len(study.cores) >= _MOST_FAILURES:
            return study
        # The pilots' failures serve until there is time to draw several times as many.
        shots_wanted = count / plan.rate
        clock_a_nominal_second = (now - first_time) / (judge.nominal_seconds - first_nominal)
        if count > num_independent and shots_wanted * plan.seconds_a_shot * clock_a_nominal_second < spare / 2:
            drawn = in_errors(plan.draw(shots_wanted, judge, method.proposal, method.neighbours)[1], 1)
            failures = drawn if drawn.weights.any() else failures


def _powers(method: Method) -> np.ndarray | None:
    """How each fault's rate grows with the probabilities in the circuit, as a power of their scale."""
    rates, operations = method.table.rates, instructions_of(method.judge.runner.source.operations)
    if rates.max(initial=0) < _LINEAR_RATE and not any(op.is_noisy and len(op.args) > 1 for op in operations):
        return np.ones(len(rates))
    scaled = method.scaled_table(_NEAR_SCALE)
    return np.asarray(np.log(scaled.rates / rates) / math.log(_NEAR_SCALE)) if scaled else None


def _slopes(shots: Shots, cores: Shots, powers: np.ndarray, judge: Judge) -> np.ndarray:
    """For each failure, a number whose mean is the slope of the log of the rate in the log of the noise.

    By Russo's formula that is the faults whose removal would cure it, less the rate of those whose addition would.
    """
    rng, num_others = judge.rng, shots.sizes - cores.sizes
    chances = np.where(
        np.isin(shots.firings, cores.firings), 1.0, _CHANGES / np.maximum(_CHANGES, num_others)[shots.owners]
    )
    removed = np.flatnonzero(rng.random(len(chances)) < chances)
    owners = shots.owners[removed]
    copies = shots.take(owners)
    is_cured = ~judge.fails(
        copies.keeping(places_in_runs(copies.sizes) != places_in_runs(shots.sizes)[removed][copies.owners])
    )
    slopes = np.bincount(owners, is_cured * powers[shots.faults[removed]] / chances[removed], len(shots))

    noise, owners = Noise(judge.table.rates), np.repeat(np.arange(len(shots)), _CHANGES)
    added = noise.faults(np.zeros(len(owners), dtype=int), rng)
    is_cured = ~judge.fails(shots.take(owners).adding(marked(added, rng), np.arange(len(owners))))
    return np.asarray(slopes - noise.totals[0] * np.bincount(owners, is_cured * powers[added]) / _CHANGES)


def _chance_of_failing(faults: FaultSet, judge: Judge) -> float:
    return max(
        1 / _TRIALS, float(judge.judge(Shots.of_sets([faults] * _TRIALS, judge.rng), by_seeds=False).wrong.mean())
    )


def _labels(faults: FaultSet, table: _core.FaultTable) -> tuple[int, ...]:
    """The likeliest physical fault with each effect, each from a channel of its own where that can be.

    Two that must share a channel are one case of it: their product.
    """
    cases: dict[int, int] = {}
    for fault in faults:
        origins = table.origins(fault)
        at_free_sites = [(label, rate) for label, rate in origins if label // _core.CASES_A_SITE not in cases]
        site, case = divmod(max(at_free_sites or origins, key=operator.itemgetter(1))[0], _core.CASES_A_SITE)
        if cases.get(site) == case:
            del cases[site]
        else:
            cases[site] = cases.get(site, 0) ^ case
    return tuple(sorted(site * _core.CASES_A_SITE + case for site, case in cases.items()))


def _by_label(blame: collections.Counter[int], table: _core.FaultTable) -> dict[int, float]:
    shares: dict[int, float] = collections.defaultdict(float)
    for fault, part in blame.items():
        origins = table.origins(fault)
        total = sum(rate for _, rate in origins)
        for label, rate in origins:
            shares[label] += part * rate / total
    return shares
