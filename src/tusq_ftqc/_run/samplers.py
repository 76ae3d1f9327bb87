"""Samplers that return a row for each shot."""

import collections
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Literal, overload

import numpy as np
import stim

from tusq_ftqc._compile.layout import BITS_A_PROBE
from tusq_ftqc._compile.lower import Run
from tusq_ftqc._compile.program import Goal, Request, Source
from tusq_ftqc._run.loss import Loss, LossTotal, loss_of, marked
from tusq_ftqc._run.runner import Runner, Stream
from tusq_ftqc._run.settings import Settings, random_streams
from tusq_ftqc._support import limits
from tusq_ftqc._support.arguments import whole_number

_MOST_SHOTS_A_BATCH = 1 << 20
_MOST_BITS_A_BATCH = 1 << 28


def batch_sizes(shots: int, columns: int) -> Iterator[int]:
    """For shots that need not be in memory at once. Larger batches share more work. All but the last are in 64s."""
    size = 64 * max(1, min(_MOST_SHOTS_A_BATCH, _MOST_BITS_A_BATCH // max(1, columns)) // 64)
    return (min(size, shots - first) for first in range(0, shots, size))


@dataclasses.dataclass(frozen=True)
class _Part:
    """Some of a program's outputs, which go to one array."""

    first: int
    width: int
    bit_packed: bool


def _empty_rows(shots: int, parts: Sequence[_Part]) -> list[np.ndarray]:
    row_bytes = [(part.width + 7) // 8 if part.bit_packed else part.width for part in parts]
    if (size := shots * max(1, sum(row_bytes))) > limits.memory_bytes():
        raise ValueError(
            f"{shots:,} shots need {limits.format_bytes(size)}, and the limit on this machine is "
            f"{limits.format_bytes(limits.memory_bytes())}. Sample in batches, or count with compile_counter."
        )
    return [
        np.empty((shots, n), np.uint8 if part.bit_packed else np.bool_)
        for n, part in zip(row_bytes, parts, strict=True)
    ]


def _sample(runner: Runner, streams: Iterator[Stream], shots: int, parts: Sequence[_Part]) -> list[np.ndarray]:
    shots = whole_number("shots", shots)
    arrays = _empty_rows(shots, parts)
    targets = [(a.view(np.uint8), p.first, p.width, bool(p.bit_packed)) for a, p in zip(arrays, parts, strict=True)]
    loss = runner.sample(shots, next(streams), targets)
    return [marked(array, loss) for array in arrays]


class Histogram(collections.Counter[str]):
    """The shots for each bit string."""

    loss: Loss | None = None


class CompiledMeasurementSampler:
    """Samples measurement records. `Circuit.compile_sampler` makes one."""

    def __init__(
        self,
        source: Source,
        settings: Settings,
        request: Request | None = None,
        stim_circuit: stim.Circuit | None = None,
        classical_bits: Sequence[int | None] | None = None,
    ) -> None:
        """Stim samples `stim_circuit`, if given. `classical_bits` holds the record that each one ends with."""
        self._num_measurements, self._num_exp_vals = source.sizes.measurements, source.sizes.probes
        self._classical_bits = range(source.sizes.measurements) if classical_bits is None else classical_bits
        self._streams = random_streams(settings.seed)
        self._stim_circuit, self._runner = stim_circuit, None
        if stim_circuit is None:
            self._runner = Runner(source, request or Request(Goal.MEASUREMENTS, with_probes=True), settings)
            self._runner.warn_if_disputed()
        else:
            self._stim_reference = stim_circuit.reference_sample()

    def sample(self, shots: int, *, bit_packed: bool = False) -> np.ndarray:
        """Samples independent shots.

        Returns:
            A bool array of shape (shots, num_measurements). If `bit_packed`, a uint8 array of shape
            (shots, ceil(num_measurements / 8)), with measurement m in bit m % 8 of byte m // 8.
        """
        parts = [_Part(0, self._num_measurements, bit_packed)]
        if self._runner:
            return _sample(self._runner, self._streams, shots, parts)[0]
        (rows,), circuit = _empty_rows(whole_number("shots", shots), parts), self._stim_circuit
        assert circuit is not None
        sampler = circuit.compile_sampler(seed=next(self._streams)[0], reference_sample=self._stim_reference)
        # Stim does not look for Ctrl-C, so it gets batches that take a fraction of a second.
        size = 256 * max(1, (1 << 17) // (self._num_measurements + circuit.num_qubits + len(circuit) + 1))
        for first in range(0, len(rows), size):
            batch = rows[first : first + size]
            batch[:] = sampler.sample(len(batch), bit_packed=bit_packed)
        return rows

    def sample_with_exp_vals(self, shots: int, *, bit_packed: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The records as from `sample`, and a float64 array of shape (shots, num_exp_vals).

        Each value is that of an EXP_VAL in the shot's own state: given its faults, and its outcomes until then.
        """
        if not self._runner or not self._num_exp_vals:
            return self.sample(shots, bit_packed=bit_packed), np.empty((shots, 0))
        count = self._num_measurements
        parts = [_Part(0, count, bit_packed), _Part(count, BITS_A_PROBE * self._num_exp_vals, True)]
        rows, values = _sample(self._runner, self._streams, shots, parts)
        # Adding 0 turns -0.0 into 0.0.
        return rows, values.view(np.float64) + 0.0

    def histogram(self, shots: int, *, bit_order: Literal["records", "qiskit"] = "records") -> Histogram:
        """Counts the shots by bit string.

        Args:
            bit_order: With "records", character m from the left is measurement m. With "qiskit", character c from
                the right is classical bit c of an imported program, or else measurement c.
        """
        if bit_order not in ("records", "qiskit"):
            raise ValueError(f"bit_order must be 'records' or 'qiskit', but is {bit_order!r}.")
        count = self._num_measurements
        chosen = range(count) if bit_order == "records" else reversed(self._classical_bits)
        # A bit that is never measured reads a column of padding.
        columns = [count if record is None else record for record in chosen]
        result, losses = Histogram(), LossTotal()
        for size in batch_sizes(whole_number("shots", shots), count):
            rows = self.sample(size, bit_packed=True)
            losses.add(loss_of(rows), size)
            padded = np.zeros((size, count // 64 * 8 + 8), dtype=np.uint8)
            padded[:, : rows.shape[1]] = rows
            distinct, counts = np.unique(padded.view("u8" if count < 64 else f"V{padded.shape[1]}"), return_counts=True)
            bits = np.unpackbits(distinct.view(np.uint8).reshape(len(counts), -1), axis=1, bitorder="little")
            for text, shots_with_it in zip(bits[:, columns] + ord("0"), counts.tolist(), strict=True):
                result[text.tobytes().decode()] += shots_with_it
        result.loss = losses.loss
        return result


class CompiledDetectorSampler:
    """Samples detection events and observable flips. `Circuit.compile_detector_sampler` makes one."""

    def __init__(self, source: Source, settings: Settings, raw: bool) -> None:
        self._num_detectors, self._num_observables = source.sizes.detectors, source.sizes.observables
        self._runner = Runner(source, Request(Goal.DETECTORS, reference=None if raw else Run.REFERENCE), settings)
        self._runner.warn_if_disputed()
        self._streams = random_streams(settings.seed)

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
        parts = [_Part(0, self._num_detectors + (self._num_observables if append_observables else 0), bit_packed)]
        if separate_observables:
            parts.append(_Part(self._num_detectors, self._num_observables, bit_packed))
        arrays = _sample(self._runner, self._streams, shots, parts)
        return (arrays[0], arrays[1]) if separate_observables else arrays[0]
