"""Finds a ladder's tops: first ones that know nothing of the failures, and then ones that are focused on them."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.cores import bred
from tusq_ftqc._rare.ladder import Climbers, Ladder
from tusq_ftqc._rare.likeness import classes_of
from tusq_ftqc._rare.neighbours import Neighbours
from tusq_ftqc._rare.raised_noise import Top, Tops, spans_of, surprises
from tusq_ftqc._rare.shots import Judge

# The search for a top's height: its first steps in the log of the noise. At the right height it would see one failure
# at each of them, and then these numbers as it refines it.
_STEP, _REFINING_FAILURES = 0.4, (2.5, 5, 10)
# A span that this share of the small cores keep within.
_USUAL_SPAN = 0.8
# So many of the ways to sort faults have few classes.
_COARSE_LEVELS = 2


def first_tops(judge: Judge, neighbours: Neighbours) -> Tops:
    tops = even_tops(judge, neighbours, tuning.FLATNESSES, tuning.TOP_SHARES)
    if not (wide := wide_top(judge, neighbours, tops.each[1])):
        return tops
    return Tops([*tops.each, wide], np.array([*tops.shares * (1 - tuning.WIDE_SHARE), tuning.WIDE_SHARE]))


def even_tops(judge: Judge, neighbours: Neighbours, flatnesses: Sequence[float], shares: Sequence[float]) -> Tops:
    rates = judge.table.rates
    usual_surprise = max(1.0, float(rates @ surprises(rates)) / max(float(rates.sum()), 1e-300))
    tops: list[Top] = []
    for flatness in flatnesses:
        # A flatter top raises most faults further, so it lies lower than the last, but not by half.
        start = Top(flatness, tops[-1].log_scale / 2 if tops else 0.0, usual_surprise)
        tops.append(_raised_until(tuning.TOP_FAILURES, start, judge, neighbours))
    return Tops(tops, np.array(shares))


def wide_top(judge: Judge, neighbours: Neighbours, usual: Top) -> Top | None:
    """One that raises the unusually wide faults, if there are any, and other faults only around those."""
    rates, places, num_fixed = judge.table.rates, neighbours.places, judge.table.num_fixed_faults
    if neighbours.has_only_edges:
        return None
    widths, classes = itertools.islice(classes_of(judge, neighbours), 2)
    usual_width = np.searchsorted(np.cumsum(np.bincount(widths, rates)), tuning.USUAL_WIDTHS * rates.sum())
    if not len(wide := np.flatnonzero(widths[:num_fixed] > max(2, usual_width))):
        return None
    reach = np.ptp(places[neighbours.near(wide[0])]) / 2

    def around(faults: np.ndarray) -> np.ndarray:
        centres = np.sort(places[faults])
        return np.asarray(np.searchsorted(centres, places - reach) < np.searchsorted(centres, places + reach, "right"))

    # The other tops serve a class that is everywhere, and here it would crowd out one that is not.
    regions = [around(wide[classes[wide] == each]) for each in np.unique(classes[wide])]
    is_raised = np.any([region for region in regions if region.mean() < 0.5] or regions, axis=0)
    top = dataclasses.replace(usual, flatness=1.0, boosts=np.where(is_raised, 0.0, -np.inf)[:num_fixed])

    def with_wide_boosted(top: Top) -> Top:
        totals, boosts = np.bincount(classes, rates * np.exp(top.log_factors(rates))), top.boosts.copy()
        boosts[wide] += np.log(np.maximum(1, tuning.WIDE_RATE / len(regions) / totals[classes[wide]]))
        return dataclasses.replace(top, boosts=boosts)

    return with_wide_boosted(_focused_height(with_wide_boosted(top), usual, judge, neighbours))


class Focus:
    """What the cores so far have shown: which faults they hold more than their share of, and how far they reach.

    Attributes:
        smallest: Failing sets that were bred from the first cores.
    """

    def __init__(self, even: Ladder, cores: Climbers) -> None:
        judge, neighbours = even.judge, even.neighbours
        self._judge, self._neighbours = judge, neighbours
        self._even = self._latest = even.tops.each[0]
        self._wide = even.tops.each[len(tuning.FLATNESSES) :]
        self._classes = list(classes_of(judge, neighbours))
        self._met = np.zeros(len(even.rates))
        weights = self.add(even, cores)
        usual = cores.shots.take(judge.rng.choice(len(cores), tuning.BRED_SETS, p=weights / weights.sum()))
        # Later cores come from windows, and so would make the span seem shorter.
        width = tuning.WINDOW_SPANS * max(1.0, np.quantile(spans_of(usual, neighbours.places), _USUAL_SPAN))
        # A window of over half the circuit would gain too little.
        self._width = width if width < np.ptp(neighbours.places) / 2 else math.inf
        steps = math.ceil(tuning.BREEDING_STEPS * min(1, even.tops.scale / tuning.BREEDING_SCALE) ** 2)
        self.smallest = bred(usual, steps, neighbours, judge)
        self._for_smallest = self._top_for(np.bincount(self.smallest.faults, minlength=len(even.rates)))

    def add(self, ladder: Ladder, cores: Climbers) -> np.ndarray:
        """It gives how much each counts."""
        prospects = ladder.prospects(cores, 1.0, ladder.rates)
        weights = np.minimum(1, prospects / max(np.quantile(prospects, 1 - tuning.FOCUSED_SHARE), 1e-300))
        self._met += np.bincount(cores.shots.faults, weights[cores.shots.owners], len(self._met))
        return np.asarray(weights)

    def tops(self) -> Tops:
        self._latest = self._top_for(self._met)
        tops = [self._even, self._latest, self._for_smallest, *self._wide]
        # A shot takes about the time of its faults, and of one more.
        costs = 1 + Ladder(self._judge, self._neighbours, Tops(tops, np.ones(len(tops)))).at_top.totals
        shares = np.array([*tuning.FOCUSED_SHARES, tuning.WIDE_SHARE][: len(tops)]) / costs
        return Tops(tops, shares / shares.sum())

    def _top_for(self, met: np.ndarray) -> Top:
        table = self._judge.table
        # For each fault, how much more often than its rate would suggest it was met.
        rates, enrichments = table.rates, np.ones(len(met))
        for level, classes in enumerate(self._classes):
            expected = rates * enrichments * (met.sum() / (rates @ enrichments))
            found, foreseen = (np.bincount(classes, counts) for counts in (met, expected))
            ratios = (found + tuning.PRIOR_COUNT) / (foreseen + tuning.PRIOR_COUNT)
            if level < _COARSE_LEVELS:
                # A class that is met far more often than foreseen is no fluke, however seldom that was.
                ratios = np.maximum(ratios, (found - 2 * np.sqrt(found)) / np.maximum(foreseen, 1e-100))
            enrichments *= ratios[classes]
        factors = enrichments**tuning.FOCUS_POWER
        boosts = np.log(factors / np.average(factors, weights=rates))[: table.num_fixed_faults]
        log_scale = max(0.0, self._latest.log_scale - _STEP)
        start = Top(0.0, log_scale, self._even.usual_surprise, boosts, width=self._width)
        return _focused_height(start, self._even, self._judge, self._neighbours)


def _focused_height(top: Top, even: Top, judge: Judge, neighbours: Neighbours) -> Top:
    return _raised_until(tuning.FOCUSED_FAILURES, top, judge, neighbours, even.log_scale + tuning.MOST_CROWDING)


def _raised_until(failing_share: float, top: Top, judge: Judge, neighbours: Neighbours, most: float = math.inf) -> Top:
    log_scale, most_log_scale = top.log_scale, min(most, float(surprises(judge.table.rates).max(initial=0)))

    def try_shots(failures: float) -> tuple[int, bool]:
        """As many as should have so many failures. It gives how many do fail, and whether all are discarded."""
        ladder = Ladder(judge, neighbours, Tops([dataclasses.replace(top, log_scale=log_scale)], np.ones(1)))
        judged = judge.judge(ladder.shots_at_top(round(failures / failing_share)).shots)
        return int(judged.wrong.sum()), bool(judged.discarded.all())

    while log_scale < most_log_scale:
        wrong, are_all_discarded = try_shots(1)
        if are_all_discarded:
            # More noise would only be discarded more.
            most_log_scale = log_scale = max(0.0, log_scale - _STEP)
        elif wrong:
            break
        else:
            log_scale += _STEP
    for failures in _REFINING_FAILURES:
        shortfall = (failures + 0.5) / (try_shots(failures)[0] + 0.5)
        log_scale = min(max(0.0, log_scale + math.log(shortfall) / tuning.FIRST_SLOPE), most_log_scale)
    return dataclasses.replace(top, log_scale=log_scale)
