"""Where each bit of a shot is. Inside the engine a shot is its key, its reported outputs, and then its checks."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._compile.link import Linked
from tusq_ftqc._compile.postselect import force_outcomes
from tusq_ftqc._compile.reference import BackendMaker
from tusq_ftqc._support.bits import bits_of

# A probe's output is a whole double, of which an effect flips only the sign.
BITS_A_PROBE = 64


@dataclasses.dataclass(frozen=True)
class Outputs:
    """What a shot can report, in order. A set of outputs is a mask over them, so detectors keep their bits."""

    # Or records, in a program that samples those.
    num_detectors: int
    num_observables: int = 0
    num_probes: int = 0

    @property
    def num_parities(self) -> int:
        return self.num_detectors + self.num_observables

    def __len__(self) -> int:
        return self.num_parities + self.num_probes

    @property
    def detectors(self) -> int:
        return (1 << self.num_detectors) - 1

    @property
    def observables(self) -> int:
        return self.of_observables((1 << self.num_observables) - 1)

    @property
    def parities(self) -> int:
        return (1 << self.num_parities) - 1

    @property
    def probes(self) -> int:
        return (1 << self.num_probes) - 1 << self.num_parities

    def of_observables(self, observables: int | Iterable[int]) -> int:
        """From a mask of observables, or their indices."""
        mask = observables if isinstance(observables, int) else sum(1 << index for index in observables)
        return mask << self.num_detectors

    def name(self, output: int) -> str:
        return f"D{output}" if output < self.num_detectors else f"L{output - self.num_detectors}"

    def split(self, histogram: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bit-packed detectors and observables, and the counts, of a histogram that reports all parities."""
        rows, (whole, rest) = histogram[:, :-1].view(np.uint8), divmod(self.num_detectors, 8)
        detectors = rows[:, : whole + bool(rest)].copy()
        if rest:
            detectors[:, -1] &= (1 << rest) - 1
        tail = np.unpackbits(rows[:, whole:], axis=1, count=rest + self.num_observables, bitorder="little")
        return detectors, np.packbits(tail[:, rest:], axis=1, bitorder="little"), histogram[:, -1]

    def probe_values(self, histogram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and the counts of a histogram that reports all outputs, or only the probes."""
        if histogram.shape[1] == self.num_probes + 1:
            return histogram[:, :-1].view(np.float64), histogram[:, -1]
        first, shift = divmod(self.num_parities, BITS_A_PROBE)
        words = histogram[:, first : first + self.num_probes] >> np.uint64(shift)
        if shift:
            words |= histogram[:, first + 1 : first + 1 + self.num_probes] << np.uint64(BITS_A_PROBE - shift)
        return words.view(np.float64), histogram[:, -1]


class Carried(NamedTuple):
    """The bits that begin a segment's outputs, and those of them that each traced output flips."""

    num_bits: int
    images: dict[int, int]


class Layout:
    """Moves each bit of a linked effect to its place in a shot."""

    def __init__(
        self,
        linked: Linked,
        outputs: Outputs,
        reported: int,
        blank: int,
        postselected: int,
        carried: Carried | None = None,
        unreported: int = 0,
    ) -> None:
        """The masks are those of Request. It forces the outcomes of `linked` that postselection decides.

        The `unreported` outputs have places after the others.
        """
        forcing, carried = force_outcomes(linked, postselected), carried or Carried(0, {})
        self._linked, self._forcing = linked, forcing
        first = linked.first_output
        shown = np.fromiter(bits_of(reported), dtype=int)
        checks = np.array([output for output in bits_of(postselected) if output not in forcing], dtype=int)
        widths = np.where(shown < outputs.num_parities, 1, BITS_A_PROBE)
        self.num_output_bits, self.num_checks = carried.num_bits + int(widths.sum()), len(checks)

        self._places = np.full(len(outputs), -1, dtype=np.int64)
        self._places[shown] = first + carried.num_bits + np.cumsum(widths) - 1
        self._places[np.fromiter(bits_of(blank), dtype=int)] = -1
        self._places[list(bits_of(unreported))] = first + self.num_output_bits + np.arange(unreported.bit_count())
        self.num_output_bits += unreported.bit_count()
        # A postselected output that is also reported keeps its column, which stays 0.
        self._places[checks] = first + self.num_output_bits + np.arange(len(checks))
        self._placing, self._carried = _core.BitMap(0, self._places), carried.images
        for output, image in carried.images.items():
            self._placing.set(output, image << first)

    def place(self, effect: int) -> int:
        first = self._linked.first_output
        outputs = effect >> first
        return effect ^ outputs << first ^ self._placing.image(outputs) if outputs else effect

    def _constant(self, flipped_outputs: int) -> int:
        """The row of a shot with no fault, if these outputs are flipped in every shot."""
        constant = self._linked.constant
        for output in bits_of(flipped_outputs):
            constant ^= self._forcing.get(output, 1 << self._linked.first_output + output)
        return self.place(constant)

    def _map_of_trace(self) -> _core.BitMap:
        """What each bit of a traced effect (the Pauli ops, then the outputs) becomes."""
        pauli_op_effects = self._linked.pauli_op_effects
        result = _core.BitMap(len(pauli_op_effects), self._places)
        for pauli_op, effect in enumerate(pauli_op_effects):
            result.set(pauli_op, self.place(effect))
        for output, effect in self._forcing.items():
            result.set(len(pauli_op_effects) + output, self.place(effect))
        for output, image in self._carried.items():
            result.set(len(pauli_op_effects) + output, image << self._linked.first_output)
        return result

    def engine(
        self,
        trace: _core.Trace,
        flipped_outputs: int,
        backend: BackendMaker,
        use: _core.Use,
        inputs: Sequence[tuple[int, int]] = (),
        flipped_carried: int = 0,
        opening: _core.Opening | None = None,
    ) -> _core.Engine:
        """It takes the trace's faults over. An input is a traced effect, and the carried bits that it flips."""
        linked, mapping = self._linked, self._map_of_trace()
        effects = {action: self.place(effect) for action, effect in linked.outcome_effects.items()}
        return _core.build_engine(
            [step.to_native(effects) for step in linked.steps],
            trace,
            mapping,
            [effect for action, effect in effects.items() if action.kind == _core.ActionKind.COIN],
            [mapping.image(effect) ^ passed << linked.first_output for effect, passed in inputs],
            self._constant(flipped_outputs) ^ flipped_carried << linked.first_output,
            linked.first_output,
            self.num_output_bits,
            self.num_checks,
            backend(linked.steps),
            use,
            opening or _core.Opening(),
        )
