"""`tusq_ftqc.verify`: checks the arguments, and puts the reports for each noise scale and for the proxy together."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable
from typing import Any, Literal

import sinter
import stim

from tusq_ftqc._api import Circuit
from tusq_ftqc._backends.choice import Name
from tusq_ftqc._circuit.operations import refuse_adaptive
from tusq_ftqc._circuit.passes.noise import with_noise_scaled
from tusq_ftqc._circuit.passes.proxy import proxies_with_exact_readout
from tusq_ftqc._compile.request import Source
from tusq_ftqc._decode.decoders import PERFECTIONIST, needs_model, resolve
from tusq_ftqc._protocols.conversion import UNCHECKED
from tusq_ftqc._run.settings import Settings, random_streams
from tusq_ftqc._support import limits
from tusq_ftqc._support.arguments import whole_number
from tusq_ftqc._workflows.verification.decoded import DecodedVerifier
from tusq_ftqc._workflows.verification.findings import Job
from tusq_ftqc._workflows.verification.noiseless import check_noiseless
from tusq_ftqc._workflows.verification.postselected import PostselectedVerifier
from tusq_ftqc._workflows.verification.postselected_rate import (
    MOST_SHOTS,
)
from tusq_ftqc._workflows.verification.report import Verification
from tusq_ftqc._workflows.verification.watch import Watch

_MOST_WEIGHT = 12
# A float holds the weights of rates down to about the inverse of this.
_MOST_EQUIVALENT_SHOTS = 10**290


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
        decoder: Likewise. Its rate is measured as by `rare=True`.
        dem: Likewise.
        max_weight: Search all sets of up to this many physical faults.
        max_seconds: The time for one report, with its set-up. It warns if that needs longer. The proxy and each noise
            scale take as long again, but the scales that come from one ladder share theirs. By default it is 10, or
            some minutes for a decoder that needs them.
        max_shots: Stop after this many shots, even if time is left.
        max_sets: How many failing sets to list.
        proxy: Also verify the Clifford proxy, in which T is S.
        noise_scales: Also verify with the probability of every fault multiplied by each of these. A decoder is not
            tuned again.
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
    usual_max_shots = _MOST_EQUIVALENT_SHOTS if needs_model(rules.decoder) else MOST_SHOTS
    job = Job(
        rules,
        whole_number("max_weight", max_weight, 0, _MOST_WEIGHT),
        max_seconds,
        usual_max_shots if max_shots is None else whole_number("max_shots", max_shots, 1),
        whole_number("max_sets", max_sets, 0, 10**6),
        settings,
        random_streams(settings.seed),
        watch := Watch(print_progress),
        UNCHECKED not in circuit.changes,
    )
    source = circuit._source(rotations_as_noise=rotations_as_noise)
    # The proxy's twirled rotations are not noise that scales, so each proxy is made from its scaled circuit.
    scaled = {s: source.with_operations(with_noise_scaled(source.operations, s)) for s in scales}
    reports: dict[float, Verification] = {}
    verifier, proxy_verifier = (
        DecodedVerifier(job, scales) if needs_model(rules.decoder) else PostselectedVerifier(job) for _ in range(2)
    )
    # Ctrl-C leaves out the reports that are not yet begun, or that have nothing to show.
    with contextlib.closing(watch), watch.stopping_at_ctrl_c():
        for scale, each in [(1.0, source), *(pair for pair in scaled.items() if pair[0] != 1)]:
            watch.subject = f"noise × {scale:g}: " if scaled else ""
            watch.begin("compiling")
            reports[scale] = dataclasses.replace(verifier.run(each, scale), noise_scale=scale)
            if proxy and not watch.is_interrupted:
                watch.subject += "proxy: "
                watch.begin("compiling")
                of_proxy = proxy_verifier.run(_proxy_of(each, job), scale)
                reports[scale] = dataclasses.replace(reports[scale], proxy=of_proxy)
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


def _proxy_of(source: Source, job: Job) -> Source:
    """The first proxy that is right without noise, else the first."""
    proxies = list(map(source.with_operations, proxies_with_exact_readout(source.operations)))
    right = (p for p in proxies if not check_noiseless(p, 0, job.settings, 0, may_herald=False).uncertain)
    return next(right, proxies[0])
