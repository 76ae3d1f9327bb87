"""`tusq_ftqc.verify`: shares the time among the steps of a verification, and puts their results together."""

import collections
import contextlib
import dataclasses
import math
import time
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import sinter
import stim

from tusq_ftqc._api import Circuit
from tusq_ftqc._backends.choice import Name
from tusq_ftqc._circuit.faults import Sites
from tusq_ftqc._circuit.operations import refuse_adaptive
from tusq_ftqc._circuit.passes.noise import with_noise_scaled
from tusq_ftqc._circuit.passes.proxy import has_readout, proxies_with_exact_readout
from tusq_ftqc._compile.request import Goal, Request, Source
from tusq_ftqc._count.counter import Counting
from tusq_ftqc._count.scoring import Rules
from tusq_ftqc._decode.decoders import PERFECTIONIST, needs_model, resolve
from tusq_ftqc._rare import custom_counts
from tusq_ftqc._rare.counting import RareCounting
from tusq_ftqc._run.runner import Runner, Stream
from tusq_ftqc._run.settings import Settings, random_streams
from tusq_ftqc._support import limits, lower_bounds
from tusq_ftqc._support.arguments import whole_number
from tusq_ftqc._workflows.verification.failing_sets import search_decoded
from tusq_ftqc._workflows.verification.noiseless import Noiseless, check_noiseless
from tusq_ftqc._workflows.verification.postselected_rate import (
    BOUNDS_FLOOR,
    MOST_SHOTS,
    bound_rate,
    estimate_rate,
    reconciled,
)
from tusq_ftqc._workflows.verification.report import BudgetLine, FailingFaults, Verification
from tusq_ftqc._workflows.verification.search import SearchResult, search_faults
from tusq_ftqc._workflows.verification.timed_count import count_for
from tusq_ftqc._workflows.verification.watch import Watch

_MOST_WEIGHT = 12
# The default time grows as the square of the time to link the faults, since a larger circuit also has rarer failures.
_USUAL_SECONDS, _SECONDS_A_SQUARED_LINKING_SECOND, _MOST_USUAL_SECONDS = 10.0, 240, 1100
# The most that each step may take of the time. The estimate gets all that they leave.
_NOISELESS_SHARE, _SEARCH_SHARE, _BOUNDS_SHARE = 0.1, 0.6, 0.1
_INFIDELITY_SHARE, _ERRORS_TO_SPLIT = 0.15, 10**6
_PILOT_SHARE, _DECODED_SEARCH_SHARE, _MOST_DECODED_SEARCH_SECONDS = 0.15, 0.15, 20


def verify(
    circuit: Circuit | stim.Circuit,
    *,
    postselect: Literal["all", "auto"] | Iterable[int] | None = "auto",
    decoder: str | sinter.Decoder | None = None,
    dem: stim.DetectorErrorModel | None = None,
    max_weight: int = 3,
    max_seconds: float | None = None,
    max_shots: int | None = None,
    max_sets: int = 10,
    proxy: bool = False,
    noise_scales: Iterable[float] = (),
    rotations_as_noise: bool = False,
    seed: int | None = None,
    threads: int | None = None,
    backend: Name = "auto",
    prune: object = None,
    print_progress: bool = False,
) -> Verification:
    """Finds a circuit's fault distance, the faults to blame, and its logical error rate.

    A logical error is a kept shot in which any observable flips, or in which the decoder gets one wrong. After
    `s_to_t` or `Circuit.with_infidelity_readout`, its rate is the output's infidelity.

    Args:
        postselect: As for `Circuit.compile_counter`. By default all detectors, or with a decoder none but its own.
        decoder: Likewise. Its rate is measured with planted faults, as by `rare=True`, and is only a lower bound
            unless it is plain matching.
        dem: Likewise.
        max_weight: Search all sets of up to this many physical faults.
        max_seconds: The time for one report. The proxy and each noise scale take as long again. By default it is
            10, or some minutes for a decoder on a large circuit with postselection, such as an escape.
        max_shots: Stop after this many shots, even if time is left.
        max_sets: How many failing sets to list.
        proxy: Also verify the Clifford proxy, in which T is S.
        noise_scales: Also verify with the probability of every fault multiplied by each of these.
        rotations_as_noise: As for `Circuit.compile_counter`.
        seed: Fixes the random streams. How many shots fit in the time still varies from run to run.
        threads: By default, one for each core.
        backend: As for `Circuit`, but not "mps".
        prune: Refused, as pruning would drop the rare faults that matter here.
        print_progress: Show what it is doing, on standard error or in a notebook.

    Returns:
        The report. After Ctrl-C it holds what was found until then, and its `is_interrupted` is True.

    Example:
        >>> verify(Circuit.generated("distillation", p=0.001), max_shots=1e9).fault_distance
        3
    """
    circuit = Circuit(circuit)
    refuse_adaptive(circuit._operations, "The fault search", "Count it instead, or verify one try with DETECTORs.")
    if not circuit.num_observables:
        raise ValueError("The circuit has no observable, so nothing can be a logical error. Add OBSERVABLE_INCLUDE.")
    scales = [float(scale) for scale in noise_scales]
    if not all(0 < value < math.inf for value in [*scales, 1 if max_seconds is None else max_seconds]):
        raise ValueError("max_seconds and the noise scales must be finite and above 0.")
    if prune or backend == "mps":
        raise ValueError("Verification must be exact, so it takes neither pruning nor the back end 'mps'.")
    threads = limits.available_cores() if threads is None else threads
    settings = Settings.read({"seed": seed, "threads": threads, "backend": backend})
    chosen: Any = postselect
    if isinstance(postselect, str) and postselect == "auto":
        chosen = "all" if decoder is None else None
    if decoder is not None and resolve(decoder) == PERFECTIONIST:
        chosen = "all"
    rules = circuit._rules(chosen, decoder, dem, rare=True)
    usual_max_shots = 10**40 if needs_model(rules.decoder) else MOST_SHOTS
    verifier = _Verifier(
        rules,
        whole_number("max_weight", max_weight, 0, _MOST_WEIGHT),
        max_seconds,
        usual_max_shots if max_shots is None else whole_number("max_shots", max_shots, 1),
        whole_number("max_sets", max_sets, 0, 10**6),
        settings,
        random_streams(settings.seed),
        watch := Watch(print_progress),
    )
    source = circuit._source(rotations_as_noise=rotations_as_noise)
    # The proxy's twirled rotations are not noise that scales, so each proxy is made from its scaled circuit.
    scaled = {s: source.with_operations(with_noise_scaled(source.operations, s)) for s in scales}
    reports: dict[float, Verification] = {}
    # Ctrl-C leaves out the reports that are not yet begun, or that have nothing to show.
    with contextlib.closing(watch), watch.stopping_at_ctrl_c():
        for scale, each in [(1.0, source), *(pair for pair in scaled.items() if pair[0] != 1)]:
            watch.subject = f"noise × {scale:g}: " if scaled else ""
            reports[scale] = dataclasses.replace(verifier.run(each), noise_scale=scale)
            if proxy and not watch.is_interrupted:
                watch.subject += "proxy: "
                reports[scale] = dataclasses.replace(reports[scale], proxy=verifier.run(verifier.proxy_of(each)))
            if watch.is_interrupted:
                break
    if not reports:
        raise KeyboardInterrupt
    return dataclasses.replace(
        reports[1.0],
        changes=circuit.changes,
        noise_scaling=[reports[scale] for scale in scaled if scale in reports],
        is_interrupted=watch.is_interrupted,
    )


def _infidelity_parts(rate: float, stats: sinter.AnonTaskStats | None) -> dict[str, float]:
    shares = custom_counts.infidelity_shares(stats) if stats else {}
    # One qubit always has its three.
    if any(len(label) == 1 for label in shares):
        shares = dict.fromkeys("XYZ", 0.0) | shares
    return {label: rate * shares[label] for label in sorted(shares)}


@dataclasses.dataclass(frozen=True)
class _Verifier:
    rules: Rules
    max_weight: int
    max_seconds: float | None
    max_shots: int
    max_sets: int
    settings: Settings
    streams: Iterator[Stream]
    watch: Watch

    def proxy_of(self, source: Source) -> Source:
        """The first proxy that is right without noise, else the first."""
        proxies = list(map(source.with_operations, proxies_with_exact_readout(source.operations)))
        right = (
            p for p in proxies if not check_noiseless(p, self.rules.postselected_detectors, self.settings, 0).uncertain
        )
        return next(right, proxies[0])

    def run(self, source: Source) -> Verification:
        self.watch.begin("compiling")
        return self._run_decoded(source) if needs_model(self.rules.decoder) else self._run_postselected(source)

    def _run_postselected(self, source: Source) -> Verification:
        seconds, settings = self.max_seconds or _USUAL_SECONDS, self.settings
        postselected = self.rules.postselected_detectors
        deadline = time.monotonic() + seconds
        runner = Runner(source, Request(Goal.COUNTS, postselected, source.outputs.observables), settings)
        runner.warn_if_disputed()
        watch = self.watch
        noiseless = check_noiseless(source, postselected, settings, watch.begin("checking", _NOISELESS_SHARE * seconds))
        if noiseless.uncertain:
            search = SearchResult(0 if noiseless.fails else None, stopped_because="the noiseless check failed")
        else:
            allowed = watch.begin("searching for failing faults", _SEARCH_SHARE * seconds)
            search = search_faults(source, postselected, self.max_weight, self.max_sets, settings, allowed, watch)
        lower, upper = 0.0, 1.0
        with watch.stopping_at_ctrl_c():
            allowed = watch.begin("bounding the rate", _BOUNDS_SHARE * seconds)
            lower, upper = bound_rate(runner, search.probability, allowed, self.max_shots)
        is_infidelity = has_readout(source.operations) and not noiseless.uncertain
        splitting_seconds = _INFIDELITY_SHARE * seconds if is_infidelity else 0.0
        deadline -= splitting_seconds
        allowed = watch.begin("counting errors", max(deadline - time.monotonic(), seconds / 20))
        estimate = estimate_rate(runner, self.streams, allowed, self.max_shots, watch)
        kept, fit = estimate.shots - estimate.discards, custom_counts.error_rate(estimate)
        lower, low, best, high, upper = reconciled(fit, lower, upper)
        # Where the estimate is too noisy to cover the sets found, their shares are of their own total.
        total = max(estimate.errors / estimate.shots, search.probability)
        return Verification(
            **self._findings(source, noiseless, search, total),
            explained_share=search.probability / total if total else 0.0,
            shots=estimate.shots,
            acceptance=kept / estimate.shots,
            logical_error_rate=best if kept else None,
            standard_error=fit.standard_error if kept else None,
            lower_bound=lower,
            upper_bound=upper if upper <= 10 * (best if kept else lower) else None,
            errors=estimate.errors,
            interval=(low, high),
            infidelity_parts=_infidelity_parts(
                best, self._count_infidelity_parts(source, estimate, splitting_seconds) if splitting_seconds else None
            ),
        )

    def _count_infidelity_parts(
        self, source: Source, estimate: sinter.AnonTaskStats, seconds: float
    ) -> sinter.AnonTaskStats:
        counting = Counting(source, dataclasses.replace(self.rules, splits_infidelity=True), self.settings)
        shots = min(estimate.shots, 1 + estimate.shots * _ERRORS_TO_SPLIT // max(1, estimate.errors))
        seconds = self.watch.begin("splitting the infidelity", seconds)
        return count_for(counting, self.settings.seed, str(next(self.streams)), 1, seconds, shots, self.watch)

    def _run_decoded(self, source: Source) -> Verification:
        seconds, settings, start = self.max_seconds or _USUAL_SECONDS, self.settings, time.monotonic()
        counting = RareCounting(source, self.rules, settings, Goal.RARE_EXPLAINED, _PILOT_SHARE * seconds)
        if self.max_seconds is None:
            for_size = _SECONDS_A_SQUARED_LINKING_SECOND * counting.linking_seconds**2
            seconds = min(max(seconds, for_size), _MOST_USUAL_SECONDS)
        noiseless = check_noiseless(source, counting.rules.postselected_detectors, settings, _NOISELESS_SHARE * seconds)
        search_seconds = min(_DECODED_SEARCH_SHARE * seconds, _MOST_DECODED_SEARCH_SECONDS)
        search, explained, watch = SearchResult(stopped_because="it was interrupted"), 0.0, self.watch
        with watch.stopping_at_ctrl_c():
            allowed = watch.begin("searching for failing faults", search_seconds)
            search, explained = search_decoded(counting, self.max_weight, self.max_sets, self.streams, allowed)
        if counting.rules.postselected_detectors and not (noiseless.uncertain or watch.is_interrupted):
            self._add_undetected_sets(source, search, search_seconds / 2)
        left = watch.begin("counting errors", max(start + seconds - time.monotonic(), seconds / 4))
        stats = count_for(
            counting, settings.seed, str(next(self.streams)), settings.threads, left, self.max_shots, watch
        )
        curve, decoder = custom_counts.gap_curve(stats), self.rules.decoder
        is_lower_bound = lower_bounds.is_lower_bound(stats, decoder)
        if is_lower_bound:
            curve = [dataclasses.replace(point, interval=(point.interval[0], 1.0)) for point in curve]
        rate = curve[0].logical_error_rate if curve else None
        return Verification(
            **self._findings(
                source, noiseless, search, max(rate or 0, sum(found.probability for found in search.likeliest))
            ),
            explained_share=explained,
            shots=stats.shots,
            acceptance=1 - stats.discards / stats.shots,
            logical_error_rate=rate,
            standard_error=curve[0].standard_error if curve else None,
            lower_bound=0.0,
            upper_bound=None,
            errors=stats.errors,
            interval=curve[0].interval if curve else (0.0, 1.0),
            decoder=decoder if isinstance(decoder, str) else type(decoder).__name__,
            planted_shots=stats.custom_counts[lower_bounds.DRAWS],
            is_lower_bound=is_lower_bound,
            gap_curve=curve if custom_counts.has_gaps(stats) else [],
            infidelity_parts=_infidelity_parts(rate or 0.0, stats),
        )

    def _add_undetected_sets(self, source: Source, search: SearchResult, seconds: float) -> None:
        """Chains do not look inside a postselected stage. But faults that fire no detector defeat every decoder."""
        found = search_faults(
            source, source.outputs.detectors, self.max_weight, self.max_sets, self.settings, seconds, self.watch
        )
        if found.distance and found.distance <= (search.distance or found.distance):
            search.distance = found.distance
            sets = {each.labels: each for each in found.likeliest + search.likeliest}
            search.likeliest = sorted(sets.values(), key=lambda each: -each.probability)[: self.max_sets]

    def _findings(self, source: Source, noiseless: Noiseless, search: SearchResult, total: float) -> dict[str, Any]:
        """The fields of the report that tell which faults fail. The sets' shares are of the total."""
        sites = Sites(source.operations if search.blame or search.likeliest else [])
        by_line: collections.Counter[tuple[int, str]] = collections.Counter()
        by_kind: collections.Counter[str] = collections.Counter()
        blame = sum(search.blame.values())
        for label, part in search.blame.items() if blame else ():
            instruction = sites.instruction_of(label)
            by_line.update({(instruction.line, instruction.kind): part / blame})
            by_kind.update({instruction.kind: part / blame})
        return {
            "noiseless_ok": not noiseless.uncertain,
            "noiseless_failures": noiseless.uncertain,
            "noiseless_shots": noiseless.shots,
            "fault_distance": search.distance,
            "max_weight": self.max_weight,
            "searched_weight": search.searched_weight,
            "search_stopped": search.stopped_because,
            "floor": max(BOUNDS_FLOOR, search.floor),
            "failing_faults": [
                FailingFaults(tuple(map(sites.describe, f.labels)), f.failure_probability, f.probability / total, sites)
                for f in search.likeliest
                if total
            ],
            "error_budget": [BudgetLine(*place, float(share)) for place, share in by_line.most_common()],
            "noise_budget": {kind: float(share) for kind, share in by_kind.most_common()},
        }
