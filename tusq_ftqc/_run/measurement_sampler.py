"""The sampler of measurement records."""

import collections
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

import numpy as np
import stim

from tusq_ftqc._circuit.faults import Fault
from tusq_ftqc._circuit.formulas import Formula
from tusq_ftqc._compile.request import BITS_A_PROBE, Goal, Request, Source
from tusq_ftqc._run.given_faults import FaultRunner
from tusq_ftqc._run.loss import Loss, LossTotal, loss_of
from tusq_ftqc._run.references import reference_records
from tusq_ftqc._run.runner import Runner
from tusq_ftqc._run.settings import Settings, random_streams
from tusq_ftqc._run.shot_arrays import Columns, batch_sizes, empty_rows, no_tries, sampled, sampled_with_tries
from tusq_ftqc._run.shot_files import check_format, shot_writer
from tusq_ftqc._support.arguments import warn, whole_number
from tusq_ftqc._support.bits import from_flags
from tusq_ftqc._support.text_files import Path

# From here on, a histogram is counted by the tally, with no row for any shot.
_LEAST_COUNTED_SHOTS, _SHOTS_AN_OUTCOME = 1 << 20, 256


def _as_records(given: np.ndarray, count: int) -> np.ndarray:
    given = np.asarray(given)
    if given.dtype == np.uint8 and given.shape == ((count + 7) // 8,):
        return np.unpackbits(given, count=count, bitorder="little").view(bool)
    if given.dtype != bool or given.shape != (count,):
        raise ValueError(f"reference_sample must be {count} bools, or those bit-packed as uint8.")
    return given


class Histogram(collections.Counter[str]):
    """The shots for each bit string."""

    loss: Loss | None = None


class CompiledMeasurementSampler:
    """Samples measurement records. `Circuit.compile_sampler` makes one."""

    def __init__(
        self,
        source: Source,
        settings: Settings,
        reference: np.ndarray | None = None,
        stim_circuit: stim.Circuit | None = None,
        classical_bits: Sequence[Formula] | None = None,
    ) -> None:
        """Stim samples `stim_circuit`, if given. `classical_bits` holds the value that each one ends with.

        `reference` takes the place of the records of the reference run.
        """
        self._source, self._settings = source, settings
        self._num_measurements, self._num_exp_vals = source.sizes.measurements, source.sizes.probes
        self._classical_bits = classical_bits
        self._streams = random_streams(settings.seed)
        self._stim_circuit, self._runner = stim_circuit, None
        # What every row is XORed with.
        self._offset = np.zeros(self._num_measurements, dtype=bool)
        if stim_circuit is None:
            self._runner = Runner(source, Request(Goal.MEASUREMENTS, with_probes=True), settings)
            self._runner.warn_if_disputed()
        else:
            self._stim_reference = stim_circuit.reference_sample()
        if reference is not None:
            own = reference_records(source, settings) if self._runner else self._stim_reference
            self._offset = own ^ _as_records(reference, self._num_measurements)

    def _with_offset(self, rows: np.ndarray) -> np.ndarray:
        if self._offset.any():
            rows ^= self._offset if rows.dtype == bool else np.packbits(self._offset, bitorder="little")
        return rows

    def sample(self, shots: int, *, bit_packed: bool = False) -> np.ndarray:
        """Samples independent shots.

        Returns:
            A bool array of shape (shots, num_measurements). If `bit_packed`, a uint8 array of shape
            (shots, ceil(num_measurements / 8)), with measurement m in bit m % 8 of byte m // 8.

        Example:
            >>> Circuit("X 1\\nT 1\\nM 0 1").compile_sampler().sample(2, bit_packed=True)
            array([[2],
                   [2]], dtype=uint8)
        """
        parts = [Columns(0, self._num_measurements, bit_packed)]
        if self._runner:
            return self._with_offset(sampled(self._runner, self._streams, shots, parts)[0])
        (rows,), circuit = empty_rows(whole_number("shots", shots), parts), self._stim_circuit
        assert circuit is not None
        sampler = circuit.compile_sampler(seed=next(self._streams)[0], reference_sample=self._stim_reference)
        # Stim does not look for Ctrl-C, so it gets batches that take a fraction of a second.
        size = 256 * max(1, (1 << 17) // (self._num_measurements + circuit.num_qubits + len(circuit) + 1))
        for first in range(0, len(rows), size):
            batch = rows[first : first + size]
            batch[:] = sampler.sample(len(batch), bit_packed=bit_packed)
        return self._with_offset(rows)

    def sample_bit_packed(self, shots: int) -> np.ndarray:
        """The same as `sample(shots, bit_packed=True)`.

        Example:
            >>> Circuit("X 2\\nM 0 1 2").compile_sampler().sample_bit_packed(1)
            array([[4]], dtype=uint8)
        """
        return self.sample(shots, bit_packed=True)

    def sample_write(self, shots: int, *, filepath: Path, format: str = "01") -> None:
        """Writes shots in one of Stim's formats, in bounded memory. A lossy setting gives a warning.

        Example:
            >>> Circuit("X 1\\nT 1\\nM 0 1").compile_sampler().sample_write(2, filepath="shots.01")
            >>> pathlib.Path("shots.01").read_text().split()
            ['01', '01']
        """
        shots, losses = check_format(format, shots), LossTotal()
        with shot_writer(filepath, format, num_measurements=self._num_measurements) as write:
            for size in batch_sizes(shots, self._num_measurements):
                write(rows := self.sample(size, bit_packed=True))
                losses.add(loss_of(rows), size)
        if losses.loss:
            warn(str(losses.loss))

    @functools.cached_property
    def _fault_runner(self) -> FaultRunner:
        return FaultRunner(self._source.with_records_as_detectors(), None, self._settings)

    def sample_with_faults(self, shots: int) -> tuple[np.ndarray, list[tuple[Fault, ...]]]:
        """The records as from `sample`, and each shot's Pauli faults and wrong results, harmless ones too.

        Example:
            >>> records, faults = Circuit("T 0\\nY_ERROR(1) 0\\nM 0").compile_sampler().sample_with_faults(1)
            >>> [(fault.line, fault.qubits, fault.pauli) for fault in faults[0]]
            [(2, (0,), 'Y')]
        """
        rows, faults = self._fault_runner.sample(shots, self._streams)
        return self._with_offset(rows), faults

    def replay(self, faults: Iterable[Fault], shots: int = 1) -> np.ndarray:
        """Shots with just these faults. Outcomes that the faults leave random are drawn anew.

        Example:
            >>> sampler = Circuit("T 0\\nX_ERROR(0.5) 0\\nM 0").compile_sampler()
            >>> records, faults = sampler.sample_with_faults(10)
            >>> bool(sampler.replay(faults[7]) == records[7])
            True
        """
        return self._with_offset(self._fault_runner.replay(faults, shots, self._streams))

    def sample_with_tries(self, shots: int, *, bit_packed: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The records as from `sample`, the tries, and whether each shot reached a limit without success.

        The tries are a uint32 array with a column for each SELECT block, with REPEAT unrolled. A block that did not run
        has 0, and one inside another has its tries in the last try of that.

        Example:
            >>> sampler = Circuit("SELECT 3 {\\nX 0\\nM 0\\nREQUIRE rec[-1]\\n}").compile_sampler()
            >>> sampler.sample_with_tries(1)
            (array([[False]]), array([[2]], dtype=uint32), array([False]))
        """
        if not self._runner:
            return (rows := self.sample(shots, bit_packed=bit_packed)), *no_tries(len(rows))
        parts = [Columns(0, self._num_measurements, bit_packed)]
        rows, tries, ran_out = sampled_with_tries(self._runner, self._streams, shots, parts)
        return self._with_offset(rows), tries, ran_out

    def sample_with_exp_vals(self, shots: int, *, bit_packed: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The records as from `sample`, and a float64 array of shape (shots, num_exp_vals).

        Each value is that of an EXP_VAL in the shot's own state: given its faults, and its outcomes until then.

        Example:
            >>> Circuit("RX 0\\nT 0\\nEXP_VAL Y0").compile_sampler().sample_with_exp_vals(1)[1].round(4)
            array([[0.7071]])
        """
        if not self._runner or not self._num_exp_vals:
            return self.sample(shots, bit_packed=bit_packed), np.empty((shots, 0))
        count = self._num_measurements
        parts = [Columns(0, count, bit_packed), Columns(count, BITS_A_PROBE * self._num_exp_vals, True)]
        rows, values = sampled(self._runner, self._streams, shots, parts)
        # Adding 0 turns -0.0 into 0.0.
        return self._with_offset(rows), values.view(np.float64) + 0.0

    def histogram(self, shots: int, *, bit_order: Literal["records", "qiskit"] = "records") -> Histogram:
        """Counts the shots by bit string. With few measurements, 10^12 shots take about as long as 10^6.

        Args:
            bit_order: With "records", character m from the left is measurement m. With "qiskit", character c from
                the right is classical bit c of an imported program, or else measurement c.

        Example:
            >>> dict(Circuit("X 0\\nT 0\\nM 0 1").compile_sampler().histogram(100))
            {'10': 100}
        """
        if bit_order not in ("records", "qiskit"):
            raise ValueError(f"bit_order must be 'records' or 'qiskit', but is {bit_order!r}.")
        shots, result, losses = whole_number("shots", shots), Histogram(), LossTotal()
        count, settings = self._num_measurements, self._settings
        # The tally would discard a shot that runs out of tries, and would prune by other keys.
        can_count = not (settings.approximations() or settings.state.backend == "mps" or self._source.sizes.loops)
        counts_them = can_count and count < 64 and shots >= max(_LEAST_COUNTED_SHOTS, _SHOTS_AN_OUTCOME << count)
        for distinct, counts in self._counted(shots) if counts_them else self._sampled_and_sorted(shots, losses):
            bits = np.unpackbits(
                distinct.view(np.uint8).reshape(len(counts), -1), axis=1, count=count, bitorder="little"
            )
            for text, shots_with_it in zip(self._in_order(bits, bit_order) + ord("0"), counts.tolist(), strict=True):
                result[text.tobytes().decode()] += shots_with_it
        result.loss = losses.loss
        return result

    @functools.cached_property
    def _counting_runner(self) -> Runner:
        return Runner(self._source.with_records_as_detectors(), Request(Goal.COUNTS, reference=None), self._settings)

    def _counted(self, shots: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for _, counts, _ in self._counting_runner.count_in_parts(shots, self._streams, histogram=True):
            yield counts.histogram[:, 0] ^ np.uint64(from_flags(self._offset)), counts.histogram[:, 1]

    def _sampled_and_sorted(self, shots: int, losses: LossTotal) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        count = self._num_measurements
        for size in batch_sizes(shots, count):
            rows = self.sample(size, bit_packed=True)
            losses.add(loss_of(rows), size)
            padded = np.zeros((size, count // 64 * 8 + 8), dtype=np.uint8)
            padded[:, : rows.shape[1]] = rows
            yield np.unique(padded.view("u8" if count < 64 else f"V{padded.shape[1]}"), return_counts=True)

    def _in_order(self, records: np.ndarray, bit_order: str) -> np.ndarray:
        if bit_order == "records":
            return records
        if self._classical_bits is None:
            return records[:, ::-1]
        ones = np.ones(len(records), dtype=np.uint8)
        columns = [value.value(lambda bit: records[:, bit.number], ones) for value in reversed(self._classical_bits)]
        return np.array(columns, dtype=np.uint8).reshape(-1, len(records)).T
