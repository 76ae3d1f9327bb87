"""The records of the reference run, and the conversion of other records into detection events."""

import numpy as np
import stim

from tusq_ftqc._backends.choice import place
from tusq_ftqc._circuit.operations import rewritten, unrolled
from tusq_ftqc._circuit.printing import to_stim
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import Bit
from tusq_ftqc._compile.planning import planned
from tusq_ftqc._compile.reference import Reference
from tusq_ftqc._compile.request import Goal, Request, Run, Source
from tusq_ftqc._run.settings import Settings


def with_records_as_detectors(source: Source) -> Source:
    """It has no other outputs."""
    count = source.sizes.measurements
    detectors = [instruction("DETECTOR", [Bit(count - index)], 0) for index in range(count)]
    outputs = ("DETECTOR", "OBSERVABLE_INCLUDE", "EXP_VAL")
    return source.with_operations(
        [*rewritten(source.operations, lambda op: [] if op.kind in outputs else [op]), *detectors]
    )


def reference_records(source: Source, settings: Settings) -> np.ndarray:
    literal, count = settings.state.backend == "mps", source.sizes.measurements
    compilation = planned(with_records_as_detectors(source), Request(Goal.DETECTORS), literal)
    placement = place(compilation.k, settings.state, settings.threads, settings.cache)
    reference = Reference(placement.make_for_reference, settings.threads, settings.state.single_precision)
    packed = compilation.reference_parities(reference, Run.REFERENCE).to_bytes((count + 7) // 8, "little")
    return np.unpackbits(np.frombuffer(packed, dtype=np.uint8), count=count, bitorder="little").astype(bool)


def with_fixed_records(source: Source, records: np.ndarray) -> stim.Circuit:
    """A circuit with no qubits, which writes these records and has the same detectors and observables."""
    result, done = [], 0
    for op in unrolled(source.operations):
        if op.num_records:
            result.append(instruction("MPAD", records[done : done + op.num_records].astype(int).tolist(), op.line))
            done += op.num_records
        elif op.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            result.append(op.replaced(targets=tuple(op.bits)))
    return to_stim(result)
