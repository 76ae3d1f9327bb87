"""`tusq_ftqc.verify`: shares the time among the parts of a verification, and puts their results together."""

import collections
import dataclasses
import math
import time
from collections.abc import Iterable, Iterator
from typing import Literal

import stim

from tusq_ftqc._api import Circuit
from tusq_ftqc._backends.choice import Name
from tusq_ftqc._circuit.passes.noise import with_noise_scaled
from tusq_ftqc._circuit.passes.proxy import proxies_with_exact_readout
from tusq_ftqc._compile.program import Goal, Request, Source
from tusq_ftqc._run.runner import Runner, Stream
from tusq_ftqc._run.settings import Settings, random_streams
from tusq_ftqc._support import intervals, limits
from tusq_ftqc._support.arguments import whole_number
from tusq_ftqc._workflows.verification.estimate import BOUNDS_FLOOR, MOST_SHOTS, bound_rate, estimate_rate, reconciled
from tusq_ftqc._workflows.verification.faults import Sites
from tusq_ftqc._workflows.verification.noiseless import check_noiseless
from tusq_ftqc._workflows.verification.report import BudgetLine, FailingFaults, Verification
from tusq_ftqc._workflows.verification.search import Search, search_faults

_MOST_WEIGHT = 12
# The most that each part may take of the time. The estimate gets all that they leave.
_NOISELESS_SHARE, _SEARCH_SHARE, _BOUNDS_SHARE = 0.1, 0.6, 0.1


def verify(
    circuit: Circuit | stim.Circuit,
    *,
    postselect: Literal["all"] | Iterable[int] | None = "all",
    max_weight: int = 3,
    max_seconds: float = 10,
    max_shots: int | None = None,
    max_sets: int = 10,
    proxy: bool = False,
    noise_scales: Iterable[float] = (),
    rotations_as_noise: bool = False,
    seed: int | None = None,
    threads: int | None = None,
    backend: Name = "auto",
    prune: object = None,
) -> Verification:
    """Finds a postselected circuit's fault distance, the faults to blame, and its logical error rate.

    A logical error is a kept shot in which any observable flips. Nothing is decoded.

    Args:
        postselect: As for `Circuit.compile_counter`.
        max_weight: Search all sets of up to this many physical faults.
        max_seconds: The time for one report. The proxy and each noise scale take as long again.
        max_shots: Stop after this many shots, even if time is left.
        max_sets: How many failing sets to list.
        proxy: Also verify the Clifford proxy, in which T is S.
        noise_scales: Also verify with the probability of every fault multiplied by each of these.
        rotations_as_noise: As for `Circuit.compile_counter`.
        seed: Fixes the random streams. How many shots fit in the time still varies from run to run.
        threads: By default, one for each core.
        backend: As for `Circuit`, but not "mps".
        prune: Refused, as pruning would drop the rare faults that matter here.
    """
    circuit = Circuit(circuit)
    if not circuit.num_observables:
        raise ValueError("The circuit has no observable, so nothing can be a logical error. Add OBSERVABLE_INCLUDE.")
    scales = [float(scale) for scale in noise_scales]
    if not 0 < max_seconds < math.inf or not all(0 < scale < math.inf for scale in scales):
        raise ValueError("max_seconds and the noise scales must be finite and above 0.")
    if prune or backend == "mps":
        raise ValueError("Verification must be exact, so it takes neither pruning nor the back end 'mps'.")
    threads = limits.available_cores() if threads is None else threads
    settings = Settings.read({"seed": seed, "threads": threads, "backend": backend})
    verifier = _Verifier(
        circuit._detector_mask(postselect),
        whole_number("max_weight", max_weight, 0, _MOST_WEIGHT),
        max_seconds,
        MOST_SHOTS if max_shots is None else whole_number("max_shots", max_shots, 1),
        whole_number("max_sets", max_sets, 0, 10**6),
        settings,
        random_streams(settings.seed),
    )
    source = circuit._source(rotations_as_noise=rotations_as_noise)
    # The proxy's twirled rotations are not noise that scales, so each proxy is made from its scaled circuit.
    scaled = {s: source.with_operations(with_noise_scaled(source.operations, s)) for s in scales}
    reports = {
        scale: dataclasses.replace(
            verifier.run(each), noise_scale=scale, proxy=verifier.run(verifier.proxy_of(each)) if proxy else None
        )
        for scale, each in (scaled | {1.0: source}).items()
    }
    return dataclasses.replace(reports[1.0], noise_scaling=[reports[scale] for scale in scaled])


@dataclasses.dataclass(frozen=True)
class _Verifier:
    postselected: int
    max_weight: int
    max_seconds: float
    max_shots: int
    max_sets: int
    settings: Settings
    streams: Iterator[Stream]

    def proxy_of(self, source: Source) -> Source:
        """The first proxy that is right without noise, else the first."""
        proxies = list(map(source.with_operations, proxies_with_exact_readout(source.operations)))
        right = (p for p in proxies if not check_noiseless(p, self.postselected, self.settings, 0).uncertain)
        return next(right, proxies[0])

    def run(self, source: Source) -> Verification:
        seconds, settings = self.max_seconds, self.settings
        deadline = time.monotonic() + seconds
        request = Request(Goal.COUNTS, self.postselected, reported=source.outputs.observables)
        runner = Runner(source, request, settings)
        runner.warn_if_disputed()
        noiseless = check_noiseless(source, self.postselected, settings, _NOISELESS_SHARE * seconds)
        if noiseless.uncertain:
            search = Search(0 if noiseless.fails else None, stopped_because="the noiseless check failed")
        else:
            limits = self.max_weight, self.max_sets
            search = search_faults(source, self.postselected, *limits, settings, _SEARCH_SHARE * seconds)
        sites = Sites(source.operations if search.blame else [])
        lower, upper = bound_rate(runner, search.probability, _BOUNDS_SHARE * seconds, self.max_shots)
        estimate = estimate_rate(runner, self.streams, max(deadline - time.monotonic(), seconds / 20), self.max_shots)
        lower, low, best, high, upper = reconciled(intervals.rate(estimate.errors, estimate.kept), lower, upper)

        # Where the estimate is too noisy to cover the sets found, their shares are of their own total.
        total = max(estimate.errors / estimate.shots, search.probability)
        failing = [
            FailingFaults(tuple(map(sites.describe, labels)), found.failure_probability, mass / total, sites, labels)
            for mass, found in search.heaviest
            if total and (labels := tuple(sorted(found.labels)))
        ]
        by_line: dict[tuple[int, str], float] = collections.defaultdict(float)
        for label, mass in search.blame.items() if search.probability else ():
            instruction = sites.instruction_of(label)
            by_line[instruction.line, instruction.kind] += mass / search.probability
        return Verification(
            noiseless_ok=not noiseless.uncertain,
            noiseless_failures=noiseless.uncertain,
            noiseless_shots=noiseless.shots,
            fault_distance=search.distance,
            max_weight=self.max_weight,
            searched_weight=search.searched_weight,
            search_stopped=search.stopped_because,
            failing_faults=failing,
            error_budget=[BudgetLine(*place, share) for place, share in sorted(by_line.items(), key=lambda kv: -kv[1])],
            explained_share=search.probability / total if total else 0.0,
            shots=estimate.shots,
            acceptance=estimate.kept / estimate.shots,
            logical_error_rate=best if estimate.kept else None,
            standard_error=estimate.standard_error,
            lower_bound=lower,
            upper_bound=upper if upper <= 10 * (best if estimate.kept else lower) else None,
            errors=estimate.errors,
            interval=(low, high),
            floor=max(BOUNDS_FLOOR, search.floor),
        )
