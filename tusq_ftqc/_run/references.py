"""The records of the reference run, and the conversion of other records into detection events."""

import numpy as np
import stim

from tusq_ftqc._circuit.operations import unrolled
from tusq_ftqc._circuit.printing import to_stim
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._compile.program import Program
from tusq_ftqc._compile.reference.values import reference_shot
from tusq_ftqc._compile.request import Goal, Request, Source
from tusq_ftqc._run.runner import placed, reference_settings
from tusq_ftqc._run.settings import Settings
from tusq_ftqc._support.bits import to_flags


def reference_records(source: Source, settings: Settings) -> np.ndarray:
    program = Program(source.with_records_as_detectors(), Request(Goal.DETECTORS), settings.state.backend == "mps")
    records = reference_shot(program, reference_settings(placed(program, settings), settings))
    return to_flags(records, source.sizes.measurements)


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
