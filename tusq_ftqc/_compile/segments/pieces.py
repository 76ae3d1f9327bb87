"""Numbers a program's instructions by their content, so that equal stretches of it are compiled once."""

import collections
import functools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import GATES, Instruction, Operation, instructions_of
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import Bit
from tusq_ftqc._compile.request import Source
from tusq_ftqc._compile.segment.lower import MARK, SCRATCH, Lowered

# A straight run of instructions, by their numbers.
Content = tuple[int, ...]
_SILENT = ("TICK", "QUBIT_COORDS", "SHIFT_COORDS", "DELAY")
# What else counts as one rotation in the weight of a segment.
_PIECES_A_ROTATION, _TARGETS_A_ROTATION = 4, 256


class Position(NamedTuple):
    """How many of each there have been."""

    records: int = 0
    detectors: int = 0
    probes: int = 0

    def plus(self, other: "Position") -> "Position":
        return Position(self.records + other.records, self.detectors + other.detectors, self.probes + other.probes)


class Piece(NamedTuple):
    """A distinct instruction, with what cutting needs to know of it."""

    op: Instruction
    size: Position
    # About its rotations.
    weight: float
    # Masks of qubits, by their numbers: all of them, those whose state it reads, and those that it resets or leaks.
    qubits: int
    reads: int
    resets: int
    leaks: int


class Pieces:
    def __init__(self, source: Source, of_records: bool, with_probes: bool) -> None:
        """If `of_records`, the records take the place of the detectors and observables."""
        self.source, self._of_records, self._with_probes = source, of_records, with_probes
        self.num_observables = 0 if of_records else source.sizes.observables
        self.qubits = [*sorted(source.sizes.used_qubits), SCRATCH]
        self.frame_bits = 2 * len(self.qubits)
        self.list: list[Piece] = []
        self._masks = {qubit: 1 << number for number, qubit in enumerate(self.qubits)}
        self._numbers: dict[Hashable, int] = {}
        self._by_identity: dict[int, Content] = {}
        self.lowered = functools.lru_cache(maxsize=64)(self._lowered)
        self.size_of = functools.cache(self._size_of)

    def content_of(self, op: Operation) -> Content:
        """It has one path."""
        if id(op) not in self._by_identity:
            if isinstance(op, ops.Block):
                assert isinstance(op, ops.Repeat)
                content = tuple(piece for part in op.body for piece in self.content_of(part)) * op.count
            else:
                content = tuple(map(self._number, self._needed_of(op)))
            self._by_identity[id(op)] = content
        return self._by_identity[id(op)]

    def mask_of(self, operations: Sequence[Operation]) -> int:
        """The qubits that they act on."""
        qubits = {qubit for op in instructions_of(operations) if op.kind not in _SILENT for qubit in op.qubits}
        return sum(self._masks[qubit] for qubit in qubits)

    def _needed_of(self, op: Instruction) -> list[Instruction]:
        if op.kind in _SILENT or (isinstance(op, ops.Probe) and not self._with_probes):
            return []
        if not self._of_records:
            return [op.replaced(args=(), tag="") if op.name == "DETECTOR" else op]
        if isinstance(op, ops.Annotation):
            return []
        return [op, *(instruction("DETECTOR", [Bit(back)], op.line) for back in range(op.num_records, 0, -1))]

    def _number(self, op: Instruction) -> int:
        parts = [op, *op.steps] if isinstance(op, ops.Conditional) else [op]
        # The tag of a plain instruction changes nothing.
        key = tuple(
            (each.kind, each.name, each.tag * (each.kind != each.name), each.args, each.targets) for each in parts
        )
        if key not in self._numbers:
            self._numbers[key] = len(self.list)
            qubits, is_reset = self.mask_of([op]), op.name in GATES and GATES[op.name].is_reset
            reads = not isinstance(op, ops.Channel) and (op.num_records or not is_reset)
            size = Position(op.num_records, op.name == "DETECTOR", op.num_values if isinstance(op, ops.Probe) else 0)
            weight = op.num_rotations + 1 / _PIECES_A_ROTATION + len(op.targets) / _TARGETS_A_ROTATION
            leaks = isinstance(op, ops.Leak) and op.is_noisy
            self.list.append(Piece(op, size, weight, qubits, qubits * bool(reads), qubits * is_reset, qubits * leaks))
        return self._numbers[key]

    def _size_of(self, content: Content) -> Position:
        counts = collections.Counter(content).items()
        return Position(*(sum(self.list[piece].size[at] * n for piece, n in counts) for at in range(3)))

    def _lowered(self, content: Content, marked: bool = False) -> Lowered:
        """If `marked`, with a mark after each piece. After the program's observables come those of the frame."""
        after = [MARK] if marked else []
        operations = [op for piece in content for op in (self.list[piece].op, *after)]
        return Lowered(operations, self.source.sweep_bits, self.num_observables + self.frame_bits, self.qubits)
