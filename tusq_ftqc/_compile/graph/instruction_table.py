"""Numbers a program's distinct instructions, so that equal parts of it are cheap to find."""

import collections
from collections.abc import Hashable
from typing import NamedTuple

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.faults import num_sites
from tusq_ftqc._circuit.operations import GATES, Instruction, Operation
from tusq_ftqc._compile.request import Source
from tusq_ftqc._compile.segment.lower import MARK, SCRATCH, Lowered
from tusq_ftqc._compile.segment.template import Position
from tusq_ftqc._support.caching import cached_method

# Instructions that run one after the other, by their numbers.
Content = tuple[int, ...]
_SILENT = ("TICK", "QUBIT_COORDS", "SHIFT_COORDS", "DELAY")
# What else costs as much as one rotation.
_INSTRUCTIONS_A_ROTATION, _TARGETS_A_ROTATION = 4, 256


class Facts(NamedTuple):
    """A distinct instruction, with what cutting needs to know of it."""

    op: Instruction
    size: Position
    # In rotations.
    cost: float
    # Masks of qubits: all that it acts on, those whose state it reads, and those that it resets or leaks.
    qubits: int
    reads: int
    resets: int
    leaks: int
    # A mask of the observables that it adds to, and how far back the records are that it reads.
    observables: int
    lookbacks: tuple[int, ...]


class InstructionTable:
    """It also numbers the qubits that are used, from 0. Every mask of qubits in this package is over those numbers."""

    def __init__(self, source: Source, with_probes: bool) -> None:
        self.source, self._with_probes = source, with_probes
        # The circuit's index of each.
        self.qubits = [*sorted(source.sizes.used_qubits), SCRATCH]
        self.facts: list[Facts] = []
        self._number_of_qubit = {qubit: number for number, qubit in enumerate(self.qubits)}
        self._number_of_instruction: dict[Hashable, int] = {}
        self._content_by_identity: dict[int, Content] = {}
        self._longest_lookback = 0
        self._has_t_gates = False

    def content_of(self, op: Operation) -> Content:
        """The operation has one path."""
        if id(op) not in self._content_by_identity:
            if isinstance(op, ops.Block):
                assert isinstance(op, ops.Repeat)
                content = tuple(number for part in op.body for number in self.content_of(part)) * op.count
            elif op.kind in _SILENT or (isinstance(op, ops.Probe) and not self._with_probes):
                content = ()
            else:
                content = (self._number(op),)
            self._content_by_identity[id(op)] = content
        return self._content_by_identity[id(op)]

    def _number(self, op: Instruction) -> int:
        parts = [op, *op.steps] if isinstance(op, ops.Conditional) else [op]
        key = tuple(map(_meaning_of, parts))
        if key not in self._number_of_instruction:
            self._number_of_instruction[key] = len(self.facts)
            self.facts.append(facts := self._facts_of(op, parts))
            self._longest_lookback = max([self._longest_lookback, *facts.lookbacks])
            self._has_t_gates |= isinstance(op, ops.Rotation) and op.kind == "T"
        return self._number_of_instruction[key]

    def _facts_of(self, op: Instruction, parts: list[Instruction]) -> Facts:
        qubits = sum(1 << self._number_of_qubit[qubit] for qubit in set(op.qubits))
        is_reset = op.name in GATES and GATES[op.name].is_reset
        reads_state = not isinstance(op, ops.Channel) and (op.num_records > 0 or not is_reset)
        num_probes = op.num_values if isinstance(op, ops.Probe) else 0
        return Facts(
            op,
            size=Position(op.num_records, op.name == "DETECTOR", num_probes, num_sites(op)),
            cost=op.num_rotations + 1 / _INSTRUCTIONS_A_ROTATION + len(op.targets) / _TARGETS_A_ROTATION,
            qubits=qubits,
            reads=qubits if reads_state else 0,
            resets=qubits if is_reset else 0,
            leaks=qubits if isinstance(op, ops.Leak) and op.is_noisy else 0,
            observables=1 << int(op.args[0]) if op.name == "OBSERVABLE_INCLUDE" else 0,
            lookbacks=tuple(bit.number for part in parts for bit in part.bits if not bit.is_sweep),
        )

    @cached_method
    def size_of(self, content: Content) -> Position:
        total = Position()
        for number, times in collections.Counter(content).items():
            if any(size := self.facts[number].size):
                total = total.plus(Position(*(times * each for each in size)))
        return total

    @cached_method
    def qubits_of(self, content: Content) -> int:
        qubits = 0
        for number in set(content):
            qubits |= self.facts[number].qubits
        return qubits

    @cached_method
    def observables_of(self, content: Content) -> int:
        observables = 0
        for number in set(content):
            observables |= self.facts[number].observables
        return observables

    @cached_method
    def earlier_records_of(self, content: Content) -> frozenset[int]:
        """The lookbacks, from its start, of the records before it that it reads."""
        found: set[int] = set()
        own_records = 0
        for number in content:
            if own_records >= self._longest_lookback:
                break
            facts = self.facts[number]
            if facts.lookbacks:
                found.update(lookback - own_records for lookback in facts.lookbacks if lookback > own_records)
            own_records += facts.size.records
        return frozenset(found)

    @cached_method
    def lowered(self, content: Content, qubits: tuple[int, ...]) -> Lowered:
        """On just these qubits."""
        return self._lowered([self.facts[number].op for number in content], qubits)

    def lowered_with_marks(self, content: Content, qubits: tuple[int, ...]) -> Lowered:
        """With a mark after each instruction."""
        return self._lowered([op for number in content for op in (self.facts[number].op, MARK)], qubits)

    def _lowered(self, operations: list[Instruction], qubits: tuple[int, ...]) -> Lowered:
        # After the program's observables come those of the Pauli frame.
        num_observables = self.source.sizes.observables + 2 * len(qubits)
        indices = [self.qubits[qubit] for qubit in qubits]
        return Lowered(operations, self.source.sweep_bits, num_observables, indices, self._has_t_gates)


def _meaning_of(op: Instruction) -> Hashable:
    """It leaves out what changes no result: the tag of a plain instruction, and the coordinates of a detector."""
    tag = op.tag if op.kind != op.name else ""
    return op.kind, op.name, tag, () if op.name == "DETECTOR" else op.args, op.targets
