"""The records of the reference run, and the conversion of other records into detection events."""

import dataclasses
from collections.abc import Callable
from typing import Any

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


class SweptConverter:
    """As Stim's converter, for a circuit whose sweep bits change its reference run. Each value gets its own run."""

    def __init__(
        self, source: Source, converter_for: Callable[[Source], stim.CompiledMeasurementsToDetectionEventsConverter]
    ) -> None:
        self._source, self._converter_for, self._usual = source, converter_for, converter_for(source)

    def convert(self, *, measurements: np.ndarray, sweep_bits: np.ndarray | None = None, **options: Any) -> Any:
        usual = self._usual.convert(measurements=measurements, **options)
        if sweep_bits is None:
            return usual
        size, bits = self._source.sizes.sweep_bits, np.asarray(sweep_bits)
        if bits.shape != (len(measurements), (size + 7) // 8 if bits.dtype == np.uint8 else size):
            raise ValueError(f"sweep_bits needs a row for each shot, with the circuit's {size}, but has {bits.shape}.")
        if bits.dtype == np.uint8:
            bits = np.unpackbits(bits, axis=1, count=size, bitorder="little")
        values, kinds = np.unique(bits.astype(bool), axis=0, return_inverse=True)
        for kind, value in enumerate(values):
            shots, source = kinds.ravel() == kind, dataclasses.replace(self._source, sweep_bits=value.tolist())
            own = self._converter_for(source).convert(measurements=measurements[shots], **options)
            for whole, part in zip(usual, own, strict=True) if isinstance(own, tuple) else [(usual, own)]:
                whole[shots] = part
        return usual

    def convert_file(self, *, sweep_bits_filepath: Any = None, **options: Any) -> None:
        if sweep_bits_filepath is not None:
            raise ValueError("Only a Clifford circuit can take sweep bits from a file. Read them, and call convert.")
        self._usual.convert_file(**options)
