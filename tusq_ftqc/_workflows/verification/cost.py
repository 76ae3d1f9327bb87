"""What an attempt costs, in qubit-rounds, if it stops at its first postselected detection."""

import dataclasses
import time
from collections.abc import Sequence

import numpy as np

from tusq_ftqc._circuit.operations import GATES, Measurement, Operation, unrolled
from tusq_ftqc._compile.request import Source
from tusq_ftqc._run.detector_sampler import CompiledDetectorSampler
from tusq_ftqc._run.settings import Settings
from tusq_ftqc._support.arguments import collected_warnings
from tusq_ftqc._support.bits import bits_of

# Batches, until the time is up. Together they give each share to 0.2% or better.
_SHOTS = (16, 128, 1024, *[8192] * 8)


@dataclasses.dataclass(frozen=True)
class Round:
    # Those that have been used up to its end.
    qubits: int
    # The share of the attempts in which no postselected detector has fired by then.
    surviving: float


def rounds_of(source: Source, postselected: int, settings: Settings, seconds: float) -> list[Round]:
    qubits, ends = _sizes_of_rounds(source.operations)
    if not postselected:
        return [Round(count, 1.0) for count in qubits]
    deadline, detectors = time.monotonic() + seconds, np.array(list(bits_of(postselected)))
    with collected_warnings():
        sampler = CompiledDetectorSampler(source, settings, raw=False)
    # By the round of their first detection, or after the last if they have none.
    stops, round_of = np.zeros(len(qubits) + 1), np.searchsorted(ends, detectors, "right")
    for shots in _SHOTS:
        fired = sampler.sample(shots)[:, detectors]
        stops += np.bincount(np.where(fired.any(axis=1), round_of[fired.argmax(axis=1)], len(qubits)), None, len(stops))
        if time.monotonic() > deadline:
            break
    return list(map(Round, qubits, (1 - np.cumsum(stops)[:-1] / stops.sum()).tolist()))


def qubit_rounds(rounds: Sequence[Round], acceptance: float) -> float | None:
    """For each kept shot, if there is any."""
    starting = [1.0, *(each.surviving for each in rounds)]
    an_attempt = sum(each.qubits * share for each, share in zip(rounds, starting, strict=False))
    return an_attempt / acceptance if acceptance else None


def _sizes_of_rounds(operations: Sequence[Operation]) -> tuple[list[int], list[int]]:
    """The qubits and the detectors up to the end of each.

    As for Gidney, Shutty and Jones, a round begins with a gate on several qubits after a measurement, or with a reset
    after such a gate.
    """
    sizes, used, detectors, has_entangled, has_measured = [], set[int](), 0, False, False
    for op in unrolled(operations):
        detectors += op.name == "DETECTOR"
        if not op.acts or op.is_readout or op.is_in_ideal_round:
            continue
        is_measurement = isinstance(op, Measurement)
        entangles = not is_measurement and any(len(each.qubits) > 1 for each in op.applications()[:1])
        resets = is_measurement and GATES[op.name].is_reset and not op.num_records
        if (entangles and has_measured) or (resets and has_entangled):
            sizes.append((len(used), detectors))
            has_entangled = has_measured = False
        has_entangled, has_measured = has_entangled or entangles, has_measured or bool(op.num_records)
        used.update(op.qubits)
    sizes.append((len(used), detectors))
    return [qubits for qubits, _ in sizes], [end for _, end in sizes]
