"""The typed operations of which a circuit is a tree.

Each knows what it means, the line that it came from, and the Stim instruction that carries it in the tagged form.
Only `_compile/segment/lower.py` takes an operation's meaning apart.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import stim

from tusq_ftqc._circuit.formulas import Formula
from tusq_ftqc._circuit.targets import LETTERS, Bit, Factor, Product, Target, qubits_of

# By canonical name. Stim builds this table anew on every call.
GATES = stim.gate_data()
CHAIN_LINKS = ("E", "ELSE_CORRELATED_ERROR")
# A noise model leaves an instruction with this tag alone.
NOISELESS = "noiseless"
# The gates with this tag turn the ideal output onto the measured basis. They are no part of the protocol.
READOUT = f"infidelity:{NOISELESS}"
# Those with this tag measure the stabilizers that a readout leaves unread. Such a detector's tag begins with the
# detector that it is treated like, as in "D12:".
IDEAL_ROUND = f"ideal_round:{NOISELESS}"
_ON_PAIRS = frozenset(name for name, gate in GATES.items() if gate.is_two_qubit_gate)
_RECORDING = frozenset(name for name, gate in GATES.items() if gate.produces_measurements)


@dataclasses.dataclass(frozen=True)
class Instruction:
    """The name, the tag (with its escapes), the arguments and the targets are those of the carrier."""

    name: str
    tag: str
    args: tuple[float, ...]
    targets: tuple[Target, ...]
    line: int
    # What noise models and reports call it, such as "CX", "T" or "AMPLITUDE_DAMPING".
    kind: str

    def replaced(self, **changes: Any) -> Self:
        # dataclasses.replace would be a fifth of the time to read a circuit.
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, **changes)
        return copy

    @property
    def qubits(self) -> list[int]:
        return [] if self.name == "MPAD" else qubits_of(self.targets)

    @property
    def bits(self) -> list[Bit]:
        """The records and sweep bits that it reads."""
        return [target for target in self.targets if isinstance(target, Bit)]

    @property
    def arity(self) -> int:
        """The targets of one application."""
        return 2 if self.name in _ON_PAIRS else 1

    @property
    def num_records(self) -> int:
        return len(self.targets) // self.arity if self.name in _RECORDING else 0

    @property
    def num_rotations(self) -> int:
        return 0

    @property
    def is_noisy(self) -> bool:
        """Whether it can fail."""
        return False

    @property
    def is_readout(self) -> bool:
        return self.tag.endswith(READOUT)

    @property
    def is_in_ideal_round(self) -> bool:
        return self.tag.endswith(IDEAL_ROUND)

    @property
    def acts(self) -> bool:
        """Whether it is a gate, a measurement or a reset."""
        return isinstance(self, Gate | Rotation | Conditional) or (isinstance(self, Measurement) and self.collapses)

    @property
    def takes_noise(self) -> bool:
        """For one application: whether a noise model adds any. Pauli feedback is free."""
        is_feedback = isinstance(self, Gate) and bool(self.bits)
        return self.acts and not is_feedback and NOISELESS not in self.tag.split(":")

    def applications(self) -> list[Self]:
        """One instruction for each independent application."""
        size, targets = self.arity, self.targets
        if self.name in CHAIN_LINKS or len(targets) == size:
            return [self]
        return [self.replaced(targets=targets[at : at + size]) for at in range(0, len(targets), size)]


class Gate(Instruction):
    """A Clifford gate, or a Pauli that a bit controls."""


class Turn(NamedTuple):
    """exp(-iπ · angle · P / 2), where P is the axis on a qubit or, with no axis, a Pauli product."""

    axis: str
    angle: float


@dataclasses.dataclass(frozen=True)
class Turning(Instruction):
    """What rotations and coherent noise share."""

    # In time order.
    turns: tuple[Turn, ...]

    def turned(self) -> Sequence[Target]:
        return self.targets

    @property
    def num_rotations(self) -> int:
        return len(self.turned()) * len(self.turns)

    def rotations(self) -> Iterator[tuple[Product, float]]:
        """In time order."""
        for target in self.turned():
            for axis, angle in self.turns:
                product = Product([Factor(LETTERS[axis], target)]) if isinstance(target, int) else target
                assert isinstance(product, Product)
                yield product, angle


class Rotation(Turning):
    """A T gate, or a rotation by any angle."""


@dataclasses.dataclass(frozen=True)
class Conditional(Instruction):
    """A gate that some bits switch on. Its carrier is an identity on its qubits, and its kind is the gate's."""

    # The gate as rotations whose signs Pauli feedback sets. No noise may come between them.
    steps: tuple[Instruction, ...]
    # From an importer, if all its angles are 0, as the steps then do not show when it runs. No text holds this.
    condition: Formula | None = dataclasses.field(default=None, compare=False)

    @property
    def bits(self) -> list[Bit]:
        return [bit for step in self.steps for bit in step.bits]

    @property
    def num_rotations(self) -> int:
        return sum(step.num_rotations for step in self.steps)


class Measurement(Instruction):
    """A measurement, a reset, both, or a record that MPAD writes."""

    @property
    def collapses(self) -> bool:
        return self.name != "MPAD"

    @property
    def is_noisy(self) -> bool:
        return any(self.args)


class Observation(Instruction):
    """The Pauli targets of an observable, measured where they stand. It writes no record, and spreads no leak."""


class Channel(Instruction):
    """Noise. The reference run leaves it out."""

    @property
    def is_noisy(self) -> bool:
        return any(self.args)


class PauliChannel(Channel):
    @property
    def is_noisy(self) -> bool:
        # A link counts even at probability 0, as it still starts or continues a chain.
        return self.name in CHAIN_LINKS or (self.kind not in ("I_ERROR", "II_ERROR") and any(self.args))


class Damping(Channel):
    """Amplitude damping. Phase damping is a Pauli channel."""

    @property
    def num_rotations(self) -> int:
        return 2 * len(self.targets)


class Leak(Channel):
    pass


@dataclasses.dataclass(frozen=True)
class CoherentNoise(Turning, Channel):
    """A rotation that is an error."""

    # A product stands in the tag, and is turned once for each time that the targets list its qubits.
    product: Product | None

    @property
    def arity(self) -> int:
        return len(self.product) if self.product else 1

    @property
    def is_noisy(self) -> bool:
        return any(angle for _, angle in self.turns)

    def turned(self) -> Sequence[Target]:
        return [self.product] * (len(self.targets) // self.arity) if self.product else self.targets


@dataclasses.dataclass(frozen=True)
class Delay(Instruction):
    """Time that passes, which only a noise model sees."""

    duration: float
    # Whether that is in a device's cycles, as Qiskit counts by default.
    in_dt: bool


@dataclasses.dataclass(frozen=True)
class Probe(Instruction):
    """An EXP_VAL."""

    product: Product

    @property
    def num_values(self) -> int:
        """Stim joins equal neighbours into one instruction, which lists the qubits several times."""
        times, rest = divmod(len(self.targets), len(self.product))
        return 1 if rest else max(1, times)


class Annotation(Instruction):
    """A detector, an observable, a TICK or coordinates."""


@dataclasses.dataclass(frozen=True)
class Require(Instruction):
    """If its condition is 1, the SELECT block around it starts again."""

    condition: Formula

    @property
    def bits(self) -> list[Bit]:
        return list(self.condition.bits())


@dataclasses.dataclass(frozen=True)
class Block:
    tag: str
    body: tuple[Operation, ...]
    line: int

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def contents(self) -> tuple[Operation, ...]:
        """All that it holds, in the order of the records."""
        return self.body

    def with_bodies(self, change: Callable[[Sequence[Operation]], Iterable[Operation]]) -> Self:
        return dataclasses.replace(self, body=tuple(change(self.body)))


@dataclasses.dataclass(frozen=True)
class Repeat(Block):
    name = "REPEAT"
    count: int


@dataclasses.dataclass(frozen=True)
class Branch(Block):
    """Records of the side that does not run keep their places, and read 0."""

    name = "IF"
    condition: Formula
    otherwise: tuple[Operation, ...] = ()

    @property
    def contents(self) -> tuple[Operation, ...]:
        return self.body + self.otherwise

    def with_bodies(self, change: Callable[[Sequence[Operation]], Iterable[Operation]]) -> Self:
        body = tuple(change(self.body))
        return dataclasses.replace(self, body=body, otherwise=tuple(change(self.otherwise) if self.otherwise else ()))


@dataclasses.dataclass(frozen=True)
class Select(Block):
    """Repeats until success. Its outputs are those of the last try, which runs to the end whatever it requires."""

    name = "SELECT"
    most_tries: int


Operation = Instruction | Block


class CircuitError(ValueError):
    """A fault in a circuit, at a line."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(line, problem)
        self.line = line
        self.problem = problem

    def __str__(self) -> str:
        return f"line {self.line}: {self.problem}"


def instructions_of(operations: Sequence[Operation]) -> Iterator[Instruction]:
    """Every instruction, with the body of each block once."""
    for operation in operations:
        if isinstance(operation, Block):
            yield from instructions_of(operation.contents)
        else:
            yield operation


def first_adaptive(operations: Sequence[Operation]) -> Operation | None:
    """The first operation after which shots can take different paths."""
    for op in operations:
        if isinstance(op, Branch | Select | Require):
            return op
        if isinstance(op, Block) and (inner := first_adaptive(op.body)):
            return inner
    return None


def refuse_adaptive(operations: Sequence[Operation], what: str, advice: str = "Sample or count it instead.") -> None:
    if op := first_adaptive(operations):
        raise CircuitError(op.line, f"{what} needs a circuit with one path, and this {op.name} makes several. {advice}")


def unrolled(operations: Sequence[Operation]) -> Iterator[Instruction]:
    """Every instruction, as often as it runs. An adaptive program is refused."""
    for operation in operations:
        if isinstance(operation, Repeat):
            yield from list(unrolled(operation.body)) * operation.count
        elif isinstance(operation, Block):
            refuse_adaptive([operation], "This")
        else:
            yield operation


def with_repeats_opened(operations: Sequence[Operation], is_opened: Callable[[Repeat], object]) -> Iterator[Operation]:
    """Writes out the chosen REPEAT blocks, and any such blocks inside them."""
    for op in operations:
        if isinstance(op, Repeat) and is_opened(op):
            yield from list(with_repeats_opened(op.body, is_opened)) * op.count
        else:
            yield op


def total(operations: Sequence[Operation], count: Callable[[Instruction], int]) -> int:
    """Adds up a count over the instructions, with REPEAT blocks unrolled."""
    return sum(
        (op.count if isinstance(op, Repeat) else 1) * total(op.contents, count) if isinstance(op, Block) else count(op)
        for op in operations
    )


def is_plain_stim(operations: Sequence[Operation]) -> bool:
    """Whether Stim, which ignores tags, sees the same circuit."""
    has_plain_gates = all(op.kind == op.name or isinstance(op, Delay) for op in instructions_of(operations))
    return has_plain_gates and not first_adaptive(operations)


def rewritten(
    operations: Sequence[Operation], rewrite: Callable[[Instruction], Iterable[Instruction]]
) -> list[Operation]:
    """Replaces each instruction, inside blocks too, by any number of others."""
    result: list[Operation] = []
    for operation in operations:
        if isinstance(operation, Block):
            result.append(operation.with_bodies(lambda body: rewritten(body, rewrite)))
        else:
            result += rewrite(operation)
    return result
