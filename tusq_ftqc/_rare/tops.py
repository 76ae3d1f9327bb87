"""Finds a ladder's tops: first ones that know nothing of the failures, and then ones that are focused on them."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from tusq_ftqc._rare import tuning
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
    """What the smallest cores so far have shown: which faults they hold more than their share of, and their span."""

    def __init__(self, even: Ladder, cores: Climbers) -> None:
        self._judge, self._neighbours, self._met = even.judge, even.neighbours, [(even, cores)]
        self._even = {top.flatness: top for top in even.tops.each}
        table, places = even.judge.table, even.neighbours.places
        num_flipped = np.diff(table.symptoms(even.judge.runner.program.num_output_bits)[1])
        self._classes = list(classes_of(even.neighbours, even.rates, num_flipped > even.neighbours.num_symptoms))
        # Later cores come from windows, and so would make the span seem shorter.
        spans = spans_of(self._small_cores()[0].shots, places)
        self._span, self._extent = max(1.0, float(np.quantile(spans, _USUAL_SPAN))), float(np.ptp(places))
        self._latest: list[Top] = []

    def add(self, ladder: Ladder, cores: Climbers) -> None:
        self._met.append((ladder, cores))

    def tops(self) -> Tops:
        judge, rates, enrichments = self._judge, self._judge.table.rates, self._enrichments()
        tops = []
        for index, (flatness, power, spans, _) in enumerate(tuning.FOCUSED_TOPS):
            # A window of over half the circuit would gain too little.
            width = spans * self._span if spans * self._span < self._extent / 2 else math.inf
            top = self._latest[index] if self._latest else dataclasses.replace(self._even[flatness], width=width)
            if power:
                boosts = np.log(enrichments**power / np.average(enrichments**power, weights=rates))
                top = dataclasses.replace(top, boosts=boosts[: judge.table.num_fixed_faults])
            if power or (width < math.inf and not self._latest):
                top = dataclasses.replace(top, log_scale=max(0.0, top.log_scale - _STEP))
                top = _raised_until(tuning.FOCUSED_FAILURES, top, judge, self._neighbours)
            tops.append(top)
        self._latest = tops
        # A shot takes about the time of its faults, and of one more.
        costs = 1 + Ladder(judge, self._neighbours, Tops(tops, np.ones(len(tops)))).at_top.totals
        shares = np.array([time_share for *_, time_share in tuning.FOCUSED_TOPS]) / costs
        return Tops(tops, shares / shares.sum())

    def _small_cores(self) -> list[Climbers]:
        sizes = np.concatenate([cores.shots.sizes for _, cores in self._met])
        most = np.sort(sizes)[: tuning.SMALL_CORES][-1]
        return [cores.take(np.flatnonzero(cores.shots.sizes <= most)) for _, cores in self._met]

    def _enrichments(self) -> np.ndarray:
        """For each fault, how much more often than its raised rate would suggest it is in a small core."""
        small, enrichments = self._small_cores(), np.ones(len(self._judge.table.rates))
        met = np.bincount(np.concatenate([cores.shots.faults for cores in small]), minlength=len(enrichments))
        for classes in self._classes:
            expected = np.zeros(len(enrichments))
            for (ladder, _), cores in zip(self._met, small, strict=True):
                chances = ladder.noise_at(1.0).rates * enrichments
                expected += np.bincount(cores.tops, cores.shots.sizes, len(chances)) / chances.sum(axis=1) @ chances
            ratios = [np.bincount(classes, counts) + tuning.PRIOR_COUNT for counts in (met, expected)]
            enrichments *= (ratios[0] / ratios[1])[classes]
        return enrichments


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
