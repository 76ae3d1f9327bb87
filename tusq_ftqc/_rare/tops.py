"""Finds a ladder's tops: first ones that know nothing of the failures, and then ones that are focused on them."""

import dataclasses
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


def even_tops(judge: Judge, neighbours: Neighbours, flatnesses: Sequence[float], shares: Sequence[float]) -> Tops:
    rates = judge.table.rates
    usual_surprise = max(1.0, float(rates @ surprises(rates)) / max(float(rates.sum()), 1e-300))
    tops: list[Top] = []
    for flatness in flatnesses:
        # A flatter top raises most faults further, so it lies lower than the last, but not by half.
        start = Top(flatness, tops[-1].log_scale / 2 if tops else 0.0, usual_surprise)
        tops.append(_raised_until(tuning.TOP_FAILURES, start, judge, neighbours))
    return Tops(tops, np.array(shares))


class Focus:
    """What the cores so far have shown: which faults they hold more than their share of, and how far they reach.

    Attributes:
        smallest: Failing sets that were bred from the first cores.
    """

    def __init__(self, even: Ladder, cores: Climbers) -> None:
        judge, neighbours = even.judge, even.neighbours
        self._judge, self._neighbours = judge, neighbours
        self._even = self._latest = even.tops.each[0]
        num_flipped = np.diff(judge.table.symptoms(judge.runner.program.num_output_bits)[1])
        self._classes = list(classes_of(neighbours, even.rates, num_flipped > neighbours.num_symptoms))
        self._met = np.zeros(len(even.rates))
        weights = self.add(even, cores)
        usual = cores.shots.take(judge.rng.choice(len(cores), tuning.BRED_SETS, p=weights / weights.sum()))
        # Later cores come from windows, and so would make the span seem shorter.
        width = tuning.WINDOW_SPANS * max(1.0, np.quantile(spans_of(usual, neighbours.places), _USUAL_SPAN))
        # A window of over half the circuit would gain too little.
        self._width = width if width < np.ptp(neighbours.places) / 2 else math.inf
        self.smallest = bred(usual, neighbours, judge)
        self._for_smallest = self._top_for(np.bincount(self.smallest.faults, minlength=len(even.rates)))

    def add(self, ladder: Ladder, cores: Climbers) -> np.ndarray:
        """It gives how much each counts."""
        prospects = ladder.prospects(cores, 1.0, ladder.rates)
        weights = np.minimum(1, prospects / max(np.quantile(prospects, 1 - tuning.FOCUSED_SHARE), 1e-300))
        self._met += np.bincount(cores.shots.faults, weights[cores.shots.owners], len(self._met))
        return np.asarray(weights)

    def tops(self) -> Tops:
        self._latest = self._top_for(self._met)
        tops = [self._even, self._latest, self._for_smallest]
        # A shot takes about the time of its faults, and of one more.
        costs = 1 + Ladder(self._judge, self._neighbours, Tops(tops, np.ones(len(tops)))).at_top.totals
        shares = np.array(tuning.FOCUSED_SHARES) / costs
        return Tops(tops, shares / shares.sum())

    def _top_for(self, met: np.ndarray) -> Top:
        table = self._judge.table
        # For each fault, how much more often than its rate would suggest it was met.
        rates, enrichments = table.rates, np.ones(len(met))
        for classes in self._classes:
            expected = rates * enrichments * (met.sum() / (rates @ enrichments))
            found, foreseen = (np.bincount(classes, counts) + tuning.PRIOR_COUNT for counts in (met, expected))
            enrichments *= (found / foreseen)[classes]
        factors = enrichments**tuning.FOCUS_POWER
        boosts = np.log(factors / np.average(factors, weights=rates))[: table.num_fixed_faults]
        log_scale = max(0.0, self._latest.log_scale - _STEP)
        start = Top(0.0, log_scale, self._even.usual_surprise, boosts, self._width)
        return _raised_until(tuning.FOCUSED_FAILURES, start, self._judge, self._neighbours)


def _raised_until(failing_share: float, top: Top, judge: Judge, neighbours: Neighbours) -> Top:
    log_scale, most_log_scale = top.log_scale, float(surprises(judge.table.rates).max(initial=0))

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
