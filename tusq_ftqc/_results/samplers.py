"""Samplers that return a row for each shot."""

from typing import Literal, overload

import numpy as np
import stim

from tusq_ftqc import _limits
from tusq_ftqc._compile.program import Program
from tusq_ftqc._results.settings import Settings, whole_number, working_bytes


def _empty_rows(shots: int, widths: list[int], bit_packed: bool) -> list[np.ndarray]:
    row_bytes = [(width + 7) // 8 if bit_packed else width for width in widths]
    if (size := shots * max(1, sum(row_bytes))) > _limits.memory_bytes():
        raise ValueError(
            f"{shots:,} shots need {_limits.format_bytes(size)}, and the limit on this machine is "
            f"{_limits.format_bytes(_limits.memory_bytes())}. Sample in batches, or count with compile_counter."
        )
    return [np.empty((shots, n), dtype=np.uint8 if bit_packed else np.bool_) for n in row_bytes]


def _sample(
    program: Program, settings: Settings, shots: int, parts: list[tuple[int, int]], bit_packed: bool
) -> list[np.ndarray]:
    """One array for each part of the outputs, which is given as its first output and its width."""
    shots = whole_number("shots", shots)
    arrays = _empty_rows(shots, [width for _, width in parts], bit_packed)
    destinations = [(array.view(np.uint8), *part) for array, part in zip(arrays, parts, strict=True)]
    program.engine.sample(
        shots, settings.next_stream(), program.threads, program.cache, working_bytes(), destinations, bool(bit_packed)
    )
    return arrays


class CompiledMeasurementSampler:
    """Samples measurement records. `Circuit.compile_sampler` makes one."""

    def __init__(self, program: Program | stim.Circuit, num_measurements: int, settings: Settings) -> None:
        self._program = program
        self._num_measurements = num_measurements
        self._settings = settings
        self._stim_reference = None if isinstance(program, Program) else program.reference_sample()

    def sample(self, shots: int, *, bit_packed: bool = False) -> np.ndarray:
        """Samples independent shots.

        Returns:
            A bool array of shape (shots, num_measurements). If `bit_packed`, a uint8 array of shape
            (shots, ceil(num_measurements / 8)), with measurement m in bit m % 8 of byte m // 8.
        """
        if isinstance(self._program, Program):
            return _sample(self._program, self._settings, shots, [(0, self._num_measurements)], bit_packed)[0]
        (rows,) = _empty_rows(whole_number("shots", shots), [self._num_measurements], bit_packed)
        sampler = self._program.compile_sampler(
            seed=self._settings.next_stream()[0], reference_sample=self._stim_reference
        )
        # Stim does not look for Ctrl-C, so it gets batches that take a fraction of a second.
        size = 256 * max(1, (1 << 17) // (self._num_measurements + self._program.num_qubits + len(self._program) + 1))
        for first in range(0, len(rows), size):
            batch = rows[first : first + size]
            batch[:] = sampler.sample(len(batch), bit_packed=bit_packed)
        return rows


class CompiledDetectorSampler:
    """Samples detection events and observable flips. `Circuit.compile_detector_sampler` makes one."""

    def __init__(self, program: Program, num_detectors: int, num_observables: int, settings: Settings) -> None:
        self._program = program
        self._num_detectors = num_detectors
        self._num_observables = num_observables
        self._settings = settings

    @overload
    def sample(
        self, shots: int, *, separate_observables: Literal[True], append_observables: bool = ..., bit_packed: bool = ...
    ) -> tuple[np.ndarray, np.ndarray]: ...

    @overload
    def sample(
        self,
        shots: int,
        *,
        separate_observables: Literal[False] = ...,
        append_observables: bool = ...,
        bit_packed: bool = ...,
    ) -> np.ndarray: ...

    def sample(
        self,
        shots: int,
        *,
        separate_observables: bool = False,
        append_observables: bool = False,
        bit_packed: bool = False,
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """Samples independent shots.

        Args:
            shots: The number of rows.
            separate_observables: Return a pair of arrays, the second with the observables.
            append_observables: Put the observables after the detectors in each row.
            bit_packed: Return uint8 arrays with column c in bit c % 8 of byte c // 8, in place of bool arrays.

        Returns:
            An array of shape (shots, num_detectors), unless the arguments say otherwise.
        """
        if separate_observables and append_observables:
            raise ValueError("Give only one of separate_observables and append_observables.")
        parts = [(0, self._num_detectors + (self._num_observables if append_observables else 0))]
        if separate_observables:
            parts.append((self._num_detectors, self._num_observables))
        arrays = _sample(self._program, self._settings, shots, parts, bit_packed)
        return (arrays[0], arrays[1]) if separate_observables else arrays[0]
