"""What is to be compiled, and what for."""

import dataclasses
import enum
import functools
from collections.abc import Iterable, Sequence

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._circuit.checks import Sizes, checked_sizes
from tusq_ftqc._circuit.operations import Annotation, Instruction, Operation, instructions_of, rewritten
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import Bit
from tusq_ftqc._support.bits import lowest_bits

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
        return lowest_bits(self.num_detectors)

    @property
    def observables(self) -> int:
        return self.of_observables(lowest_bits(self.num_observables))

    @property
    def parities(self) -> int:
        return lowest_bits(self.num_parities)

    @property
    def probes(self) -> int:
        return lowest_bits(self.num_probes) << self.num_parities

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


class Run(enum.Enum):
    """The runs of one lowered circuit. They differ in their angles."""

    SHOTS = enum.auto()
    # Without damping and coherent noise.
    REFERENCE = enum.auto()
    # The same, with each unmarked rotation as the proxy intends it.
    PROXY_REFERENCE = enum.auto()


class Goal(enum.Enum):
    """Each with what the backward pass follows, and what the engine gets ready for."""

    MEASUREMENTS = (_core.Outputs.RECORDS, _core.Use.RECORDS)
    DETECTORS = (_core.Outputs.DETECTORS, _core.Use.RECORDS)
    COUNTS = (_core.Outputs.DETECTORS, _core.Use.COUNTS)
    # As for counts, but with each physical fault kept apart.
    FAULT_SEARCH = (_core.Outputs.ITEMIZED, _core.Use.SEARCH)
    # As for counts, with the faults kept for weighted draws; and the same with the lines that each comes from.
    RARE = (_core.Outputs.DETECTORS, _core.Use.RARE)
    RARE_EXPLAINED = (_core.Outputs.WITH_ORIGINS, _core.Use.RARE)
    # Detectors of shots whose physical faults are given.
    GIVEN_FAULTS = (_core.Outputs.WITH_ORIGINS, _core.Use.GIVEN_FAULTS)

    def __init__(self, traced: _core.Outputs, use: _core.Use) -> None:
        self.traced, self.use = traced, use

    @property
    def keeps_faults_apart(self) -> bool:
        """Whether each case of a channel stays a fault of its own, and does not become independent mechanisms."""
        return self in (Goal.FAULT_SEARCH, Goal.GIVEN_FAULTS)


@functools.lru_cache(maxsize=1024)
def _detector(lookback: int) -> Instruction:
    return instruction("DETECTOR", [Bit(lookback)], 0)


@dataclasses.dataclass(frozen=True)
class Source:
    """A circuit, with its sweep bits."""

    operations: Sequence[Operation]
    sizes: Sizes
    sweep_bits: Sequence[bool] = ()

    def with_operations(self, operations: Sequence[Operation]) -> "Source":
        return Source(operations, checked_sizes(operations), self.sweep_bits)

    def with_records_as_detectors(self) -> "Source":
        """It has no other detectors, and no observables."""

        def rewrite(op: Instruction) -> list[Instruction]:
            return (
                []
                if op.name in ("DETECTOR", "OBSERVABLE_INCLUDE")
                else [op, *map(_detector, range(op.num_records, 0, -1))]
            )

        sizes = dataclasses.replace(self.sizes, detectors=self.sizes.measurements, observables=0)
        return Source(rewritten(self.operations, rewrite), sizes, self.sweep_bits)

    @property
    def outputs(self) -> Outputs:
        return Outputs(self.sizes.detectors, self.sizes.observables, self.sizes.probes)


@dataclasses.dataclass(frozen=True)
class Request:
    """What a program is for. The masks are sets of `Outputs`."""

    goal: Goal
    # For counts: the outputs that must be 0 and those that are reported. No other is computed.
    postselected: int = 0
    reported: int = -1
    # The run that parities are compared with; None to report them as they are.
    reference: Run | None = Run.REFERENCE
    # Outputs that keep their column among those reported, but are left 0.
    blank: int = 0
    # Add an output for each EXP_VAL.
    with_probes: bool = False
    # For counts: whether the tries of discarded shots are counted too, for which those shots must go on.
    with_tries: bool = False

    def outputs_of(self, source: Source) -> Outputs:
        sizes = source.sizes
        parities = (sizes.measurements, 0) if self.goal == Goal.MEASUREMENTS else (sizes.detectors, sizes.observables)
        return Outputs(*parities, sizes.probes if self.with_probes else 0)

    def pauli_observables(self, source: Source) -> list[int]:
        """Those among the outputs that have Pauli targets, and do not measure them already."""
        annotations = (op for op in instructions_of(source.operations) if isinstance(op, Annotation))
        includes = (op for op in annotations if op.name == "OBSERVABLE_INCLUDE" and op.qubits)
        return [] if self.goal == Goal.MEASUREMENTS else sorted({int(op.args[0]) for op in includes})
