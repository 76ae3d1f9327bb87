"""Verifies a circuit that has no decoder, in which a kept shot is wrong if an observable flips."""

import dataclasses
import time

import sinter

from tusq_ftqc._circuit.faults import Sites
from tusq_ftqc._circuit.passes.proxy import has_readout
from tusq_ftqc._compile.request import Goal, Request, Source
from tusq_ftqc._count.counter import Counting
from tusq_ftqc._rare import custom_counts
from tusq_ftqc._run.runner import Runner
from tusq_ftqc._workflows.verification.cost import qubit_rounds
from tusq_ftqc._workflows.verification.findings import USUAL_SECONDS, Job, findings, infidelity_parts, output_of
from tusq_ftqc._workflows.verification.postselected_rate import bound_rate, estimate_rate, reconciled
from tusq_ftqc._workflows.verification.report import Verification
from tusq_ftqc._workflows.verification.search import SearchResult, search_faults
from tusq_ftqc._workflows.verification.timed_count import count_for

# The most that each step may take of the time. The estimate gets all that they leave.
_SEARCH_SHARE, _BOUNDS_SHARE = 0.6, 0.1
_INFIDELITY_SHARE, _ERRORS_TO_SPLIT = 0.15, 10**6


class PostselectedVerifier:
    def __init__(self, job: Job) -> None:
        self._job = job

    def run(self, source: Source, scale: float) -> Verification:
        job = self._job
        seconds, settings = job.max_seconds or USUAL_SECONDS, job.settings
        postselected = job.rules.postselected_detectors
        deadline = time.monotonic() + seconds
        runner = Runner(source, Request(Goal.COUNTS, postselected, source.outputs.observables), settings)
        runner.warn_if_disputed()
        watch = job.watch
        noiseless = job.check_noiseless(source, postselected, seconds)
        if noiseless.uncertain:
            search = SearchResult(0 if noiseless.fails else None, stopped_because="the noiseless check failed")
        else:
            allowed = watch.begin("searching for failing faults", _SEARCH_SHARE * seconds)
            search = search_faults(source, postselected, job.max_weight, job.max_sets, settings, allowed, watch)
        lower, upper, rounds = 0.0, 1.0, []
        with watch.stopping_at_ctrl_c():
            rounds = job.rounds(source, postselected, seconds)
            allowed = watch.begin("bounding the rate", _BOUNDS_SHARE * seconds)
            lower, upper = bound_rate(runner, search.probability, allowed, job.max_shots)
        is_infidelity = has_readout(source.operations) and not noiseless.uncertain
        splitting_seconds = _INFIDELITY_SHARE * seconds if is_infidelity else 0.0
        deadline -= splitting_seconds
        allowed = watch.begin("counting errors", max(deadline - time.monotonic(), seconds / 20))
        estimate = estimate_rate(runner, job.streams, allowed, job.max_shots, watch)
        kept, fit = estimate.shots - estimate.discards, custom_counts.error_rate(estimate)
        lower, low, best, high, upper = reconciled(fit, lower, upper)
        # Where the estimate is too noisy to cover the sets found, their shares are of their own total.
        total = max(estimate.errors / estimate.shots, search.probability)
        return Verification(
            **findings(
                job, Sites(source.operations if search.blame or search.likeliest else []), noiseless, search, total
            ),
            explained_share=search.probability / total if total else 0.0,
            shots=estimate.shots,
            acceptance=kept / estimate.shots,
            logical_error_rate=best if kept else None,
            standard_error=fit.standard_error if kept else None,
            lower_bound=lower,
            upper_bound=upper if upper <= 10 * (best if kept else lower) else None,
            errors=estimate.errors,
            output=output_of(source),
            rounds=rounds,
            qubit_rounds=qubit_rounds(rounds, kept / estimate.shots) if rounds else None,
            interval=(low, high),
            infidelity_parts=infidelity_parts(
                best, self._count_infidelity_parts(source, estimate, splitting_seconds) if splitting_seconds else None
            ),
        )

    def _count_infidelity_parts(
        self, source: Source, estimate: sinter.AnonTaskStats, seconds: float
    ) -> sinter.AnonTaskStats:
        job = self._job
        counting = Counting(source, dataclasses.replace(job.rules, splits_infidelity=True), job.settings)
        shots = min(estimate.shots, 1 + estimate.shots * _ERRORS_TO_SPLIT // max(1, estimate.errors))
        seconds = job.watch.begin("splitting the infidelity", seconds)
        return count_for(counting, job.settings.seed, str(next(job.streams)), 1, seconds, shots, job.watch)
