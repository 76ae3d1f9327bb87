"""Verifies a circuit with a decoder, at its own noise and at scales of it."""

import dataclasses
import time
from typing import Any

import sinter

from tusq_ftqc._circuit.faults import Sites
from tusq_ftqc._compile.request import Goal, Source
from tusq_ftqc._decode.decoders import APPROXIMATE_GAPS
from tusq_ftqc._rare import custom_counts, tuning
from tusq_ftqc._rare.counting import RareCounting
from tusq_ftqc._rare.curve import rows_from_one_ladder
from tusq_ftqc._rare.method import LADDER, Method
from tusq_ftqc._rare.small_sets import SmallSetSearch
from tusq_ftqc._support import lower_bounds
from tusq_ftqc._support.arguments import warn
from tusq_ftqc._workflows.verification.cost import Round, qubit_rounds
from tusq_ftqc._workflows.verification.failing_sets import Explanation, explain
from tusq_ftqc._workflows.verification.findings import (
    USUAL_SECONDS,
    Job,
    described,
    findings,
    infidelity_parts,
    output_of,
)
from tusq_ftqc._workflows.verification.report import Verification
from tusq_ftqc._workflows.verification.search import SearchResult, search_faults
from tusq_ftqc._workflows.verification.timed_count import count_for

# The default time grows as the square of the time to link the faults, since a larger circuit also has rarer failures.
# With a ladder it is that for some errors.
_SECONDS_A_SQUARED_LINKING_SECOND, _USUAL_ERRORS, _MOST_USUAL_SECONDS = 240, 100, 1100
# Shares of the time that the set-up leaves. Each step that only explains the rate also has a limit.
_SEARCH_SHARE, _BOUNDS_SHARE, _EXPLAINING_SHARE, _MOST_STEP_SECONDS = 0.05, 0.03, 0.07, 10
# Where pairs may fail, they get this share, and that once one has.
_PAIRS_SHARE, _FAILING_PAIRS_SHARE = 0.25, 0.45
# A run may take this share more than its time. It leaves that to the other steps if the set-up has taken the rest.
_MOST_OVERRUN, _LEAST_SHARE_LEFT = 0.2, 0.1


class DecodedVerifier:
    """The first report is that of the circuit's own noise. The decoder stays tuned for it."""

    def __init__(self, job: Job, scales: list[float]) -> None:
        self._job, self._higher_scales = job, [scale for scale in scales if scale > 1]
        self._first: tuple[RareCounting, Verification, float] | None = None
        self._from_ladder: dict[float, sinter.AnonTaskStats] = {}

    def run(self, source: Source, scale: float) -> Verification:
        job = self._job
        if not self._first:
            self._first = self._verify(source)
            counting = self._first[0]
            rules = dataclasses.replace(job.rules, model=counting.model, is_model_derived=job.rules.model is None)
            self._job = dataclasses.replace(job, rules=rules)
            return self._first[1]
        counting, first, seconds = self._first
        if scales := self._higher_scales:
            self._higher_scales, deadline = [], time.monotonic() + job.watch.begin("going down the ladder", seconds)
            self._from_ladder = rows_from_one_ladder(counting, scales, job.streams, deadline)
        if scale not in self._from_ladder:
            return self._verify(source)[1]
        unexplained: dict[str, Any] = {"failing_faults": [], "smallest_failing_faults": [], "error_budget": []}
        return dataclasses.replace(
            first,
            **self._rate_fields(self._from_ladder[scale], first.rounds) | unexplained,
            method=LADDER,
            method_reason="one ladder passes every higher noise",
            noise_budget={},
            explained_share=0.0,
            small_sets=[],
            slope=None,
            slope_error=None,
        )

    def _verify(self, source: Source) -> tuple[RareCounting, Verification, float]:
        """It also gives the time that it aimed at."""
        job, watch, start = self._job, self._job.watch, time.monotonic()
        settings = job.settings
        watch.start_report()
        counting = RareCounting(source, job.rules, settings, Goal.RARE_EXPLAINED, watch.begin, watch.note_decoded)
        seconds = job.max_seconds or _usual_seconds(counting, time.monotonic() - start, settings.threads)
        end = max(start + seconds, time.monotonic() + _LEAST_SHARE_LEFT * seconds)
        left, postselected = end - time.monotonic(), counting.rules.postselected_detectors
        noiseless = job.check_noiseless(source, postselected, left)

        explanation, small_sets, rounds = Explanation(SearchResult(stopped_because="it was interrupted")), [], []
        with watch.stopping_at_ctrl_c():
            # Without postselection or a gap nothing is tried again, and a long circuit is spared the count.
            if postselected or (counting.decoder and counting.decoder.has_gap):
                rounds = job.rounds(source, postselected, left)
            if (method := counting.method) and method.table.least_kept:
                small_sets = self._search_small_sets(method, left, bool(counting.plan))
                allowed = watch.begin("studying the failures", min(_EXPLAINING_SHARE * left, _MOST_STEP_SECONDS))
                explanation = explain(method, job.max_weight, job.max_sets, time.monotonic() + allowed)
            else:
                explanation.search.stopped_because = counting.obstacle
        search = explanation.search
        if postselected and not (noiseless.uncertain or watch.is_interrupted):
            self._add_undetected_sets(source, explanation, min(_EXPLAINING_SHARE * left, _MOST_STEP_SECONDS))
        allowed = watch.begin("counting errors", max(end - time.monotonic(), left / 4))
        stats = count_for(
            counting, settings.seed, str(next(job.streams)), settings.threads, allowed, job.max_shots, watch
        )

        fields, sites = (
            self._rate_fields(stats, rounds),
            Sites(source.operations if search.blame or search.likeliest else []),
        )
        total = max(fields["logical_error_rate"] or 0, sum(found.probability for found in search.likeliest))
        decoder = job.rules.decoder
        report = Verification(
            **findings(job, sites, noiseless, search, total) | fields,
            explained_share=explanation.explained_share,
            lower_bound=0.0,
            upper_bound=None,
            decoder=decoder if isinstance(decoder, str) else type(decoder).__name__,
            method=counting.method_name,
            method_reason=counting.reason,
            slope=explanation.slope,
            slope_error=explanation.slope_error,
            smallest_failing_faults=described(explanation.smallest, sites, total),
            small_sets=small_sets,
            output=output_of(source),
        )
        if job.max_seconds and (taken := time.monotonic() - start) > (1 + _MOST_OVERRUN) * seconds:
            warn(
                f"This took {taken:.1f} s, although max_seconds is {seconds:g}. The longest steps were "
                f"{watch.longest_steps()}. The set-up is never cut short, so that the method does not depend on the "
                "machine's speed. Raise max_seconds for a narrower interval."
            )
        return counting, report, seconds

    def _rate_fields(self, stats: sinter.AnonTaskStats, rounds: list[Round]) -> dict[str, Any]:
        curve = custom_counts.gap_curve(stats)
        if rounds:
            curve = [dataclasses.replace(each, qubit_rounds=qubit_rounds(rounds, each.acceptance)) for each in curve]
        is_lower_bound = lower_bounds.is_lower_bound(stats, self._job.rules.decoder)
        if is_lower_bound:
            curve = [dataclasses.replace(point, interval=(point.interval[0], 1.0)) for point in curve]
        rate = curve[0].logical_error_rate if curve else None
        return {
            "shots": stats.shots,
            "acceptance": 1 - stats.discards / stats.shots,
            "logical_error_rate": rate,
            "standard_error": curve[0].standard_error if curve else None,
            "errors": stats.errors,
            "rounds": rounds,
            "qubit_rounds": curve[0].qubit_rounds if curve else None,
            "gap_approximation": "lightest cycle" if stats.custom_counts[APPROXIMATE_GAPS] else None,
            "interval": curve[0].interval if curve else (0.0, 1.0),
            "planted_shots": stats.custom_counts[lower_bounds.DRAWS],
            "is_lower_bound": is_lower_bound,
            "gap_curve": curve if custom_counts.has_gaps(stats) else [],
            "infidelity_parts": infidelity_parts(rate or 0.0, stats),
        }

    def _search_small_sets(self, method: Method, seconds: float, is_used: bool) -> list[SmallSetSearch]:
        sets, watch, start = method.small_sets, self._job.watch, time.monotonic()
        end = start + watch.begin("decoding the small sets", min(_SEARCH_SHARE * seconds, _MOST_STEP_SECONDS))
        sets.search(lambda: sets.size <= self._job.max_weight and time.monotonic() < end)
        if is_used and method.pairs_may_fail and sets.size <= 2:
            watch.begin("decoding pairs of faults", _FAILING_PAIRS_SHARE * seconds)
            ends = start + _PAIRS_SHARE * seconds, start + _FAILING_PAIRS_SHARE * seconds
            sets.search(lambda: sets.wants_more_pairs(*(time.monotonic() < end for end in ends)))
        if is_used and method.plan and method.plan.ladder:
            method.use_known_sets()
        allowed = watch.begin("sampling the other small sets", min(_BOUNDS_SHARE * seconds, _MOST_STEP_SECONDS))
        sizes = range(1, 1 + tuning.SMALL_SIZE)
        return [sets.summary(size, time.monotonic() + allowed / len(sizes)) for size in sizes]

    def _add_undetected_sets(self, source: Source, explanation: Explanation, seconds: float) -> None:
        """No core looks inside a postselected stage. But faults that fire no detector defeat every decoder."""
        job, search = self._job, explanation.search
        job.watch.begin("searching for undetected faults", seconds)
        found = search_faults(
            source, source.outputs.detectors, job.max_weight, job.max_sets, job.settings, seconds, job.watch
        )
        if found.distance and found.distance <= (search.distance or found.distance):
            search.distance = found.distance
            sets = {each.labels: each for each in found.likeliest + explanation.smallest + search.likeliest}
            by_chance = sorted(sets.values(), key=lambda each: -each.probability)
            search.likeliest = by_chance[: job.max_sets]
            explanation.smallest = [each for each in by_chance if len(each.labels) == found.distance][: job.max_sets]


def _usual_seconds(counting: RareCounting, set_up_seconds: float, cores: int) -> float:
    seconds = max(USUAL_SECONDS, 2 * set_up_seconds, _SECONDS_A_SQUARED_LINKING_SECOND * counting.linking_seconds**2)
    if counting.method and (plan := counting.method.plan) and plan.ladder and not counting.is_common:
        clock_a_nominal_second = set_up_seconds / counting.method.judge.nominal_seconds
        seconds = max(seconds, _USUAL_ERRORS / plan.rate * plan.seconds_a_shot * clock_a_nominal_second / cores)
    return max(min(seconds, _MOST_USUAL_SECONDS), 2 * set_up_seconds)
