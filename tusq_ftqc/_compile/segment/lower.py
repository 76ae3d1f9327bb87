"""The last pass: lowers operations to those of the native core, and runs its forward pass on them."""

import array
import dataclasses
import enum
import functools
import math
import operator
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np
import stim

from tusq_ftqc import _core
from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import CHAIN_LINKS, GATES, Instruction, Operation
from tusq_ftqc._circuit.passes.proxy import intended_angle
from tusq_ftqc._circuit.targets import (
    CONTROLLED_PAULIS,
    IXYZ,
    LETTERS,
    Bit,
    Factor,
    Inverted,
    Product,
    Target,
    product_of,
)
from tusq_ftqc._compile.request import Run
from tusq_ftqc._compile.segment.channels import channel_of
from tusq_ftqc._core import Opcode
from tusq_ftqc._support import limits
from tusq_ftqc._support.bits import bits_of

# The layout of a factor: see Factor in _native/compile/operations.h.
_NEGATE, _LAST, _SHIFT = 4, 8, 4
# An index that no circuit can use.
SCRATCH = limits.MAX_INDEX + 1
# Where it stands, the forward pass notes how many qubits are active.
MARK = ops.Annotation("MARK", "", (), (), 0, "MARK")
_Key = TypeVar("_Key")
_NOT_BY_CONTENT = ops.Block, ops.Conditional, ops.Observation
_all_but_line = operator.attrgetter("name", "tag", "args", "targets")


class _Role(enum.IntEnum):
    """What a number is, which decides its value in each run."""

    FIXED = enum.auto()
    NOISE_ANGLE = enum.auto()
    UNMARKED_ANGLE = enum.auto()


@dataclasses.dataclass(frozen=True)
class Reduced:
    # The circuit with its Clifford part absorbed, unless it is literal.
    reduction: _core.Reduction
    literal: bool
    # What the numbers in its operations stand for.
    qubits: list[int]
    numbers: list[float]
    gates: list[str]


def read_factor(factor: int) -> tuple[int, int, bool]:
    """The qubit, the letter, and whether it negates the product."""
    return factor >> _SHIFT, factor & 3, bool(factor & _NEGATE)


def on_paulis(opcode: Opcode, arg: int, paulis: Iterable[int]) -> bytes:
    """One lowered instruction. In a Pauli, bit 2q is X on the qubit with the number q, and bit 2q + 1 is Z."""
    factors: list[int] = []
    for pauli in paulis:
        factors += [q << _SHIFT | pauli >> 2 * q & 3 for q in sorted({bit // 2 for bit in bits_of(pauli)})]
        factors[-1] |= _LAST
    return array.array("I", [opcode, arg, len(factors), *factors]).tobytes()


def as_detectors(parities: Iterable[Sequence[int]]) -> bytes:
    """A lowered detector for each list of lookbacks."""
    words = array.array("I")
    for lookbacks in parities:
        factors = [back << _SHIFT | _LAST * (at + 1 == len(lookbacks)) for at, back in enumerate(lookbacks)]
        words.extend([Opcode.DETECTOR, 0, len(factors), *factors])
    return words.tobytes()


@functools.cache
def _gate_table(name: str) -> _core.Gate:
    def images(tableau: stim.Tableau) -> tuple[list[int], list[int]]:
        """For each generator: the mask of its image, and the power of i in front, where Y is iXZ."""
        qubits = range(len(tableau))
        paulis = [output(q) for q in qubits for output in (tableau.x_output, tableau.z_output)]
        masks = [sum(IXYZ[pauli[q]] << 2 * q for q in qubits) for pauli in paulis]
        return masks, [2 * (pauli.sign == -1) + sum(pauli[q] == 2 for q in qubits) for pauli in paulis]

    return _core.Gate(images(GATES[name].tableau)[0], *images(GATES[name].tableau.inverse()))


class _Numbering(dict[_Key, int]):
    """Numbers its keys as they are first looked up."""

    def __missing__(self, key: _Key) -> int:
        self[key] = len(self)
        return self[key]


class Lowered:
    def __init__(
        self,
        operations: Sequence[Operation],
        sweep_bits: Sequence[bool],
        num_observables: int,
        qubits: Sequence[int] = (),
        has_t_gates: bool = False,
    ) -> None:
        """A segment gives its qubits in their order, and says whether the rest of its program has T gates."""
        self._sweep_bits, self._num_observables = sweep_bits, num_observables
        self._stream = array.array("I")
        self._qubits: dict[int, int] = _Numbering(zip(qubits, range(len(qubits)), strict=True))
        self._numbers: dict[tuple[float, _Role], int] = _Numbering()
        self._gates: dict[str, int] = _Numbering()
        self._channels: dict[tuple[str, tuple[float, ...]], int] = _Numbering()
        # Where in the stream each instruction so far went. Circuits repeat most of theirs.
        self._known: dict[Hashable, slice] = {}
        self._has_t_gates = has_t_gates
        # Those that have Pauli targets.
        self.pauli_observables: set[int] = set()
        self.is_clifford, self.smallest_angle = True, math.inf
        self._add_block(operations)
        written = [number for number, _ in self._numbers]
        quiet = [0.0 if role == _Role.NOISE_ANGLE else number for number, role in self._numbers]
        intended = [
            intended_angle(number, self._has_t_gates) if role == _Role.UNMARKED_ANGLE else number
            for number, (_, role) in zip(quiet, self._numbers, strict=True)
        ]
        self.numbers = {Run.SHOTS: written, Run.REFERENCE: quiet, Run.PROXY_REFERENCE: intended}

    def reduced(
        self,
        run: Run,
        *,
        literal: bool = False,
        itemized: bool = False,
        with_probes: bool = False,
        ends: tuple[bytes, bytes] = (b"", b""),
    ) -> Reduced:
        """For a segment, `ends` holds what comes before and after, from `on_paulis` and `as_detectors`."""
        numbers = self.numbers[run]
        reduction = _core.reduce(
            np.frombuffer(self._stream.tobytes().join(ends) if any(ends) else self._stream, dtype=np.uint32),
            numbers,
            [_gate_table(name) for name in self._gates],
            [channel_of(kind, args, itemized) for kind, args in self._channels],
            len(self._qubits),
            self._num_observables,
            with_probes,
            literal,
            limits.MAX_PAULI_OPS,
        )
        return Reduced(reduction, literal, list(self._qubits), numbers, list(self._gates))

    def _add_block(self, operations: Sequence[Operation]) -> None:
        for op in operations:
            start = len(self._stream)
            if not isinstance(op, _NOT_BY_CONTENT):
                if known := self._known.get(content := _all_but_line(op)):
                    self._stream += self._stream[known]
                else:
                    self._add_instruction(op, _Role.UNMARKED_ANGLE)
                    self._known[content] = slice(start, len(self._stream))
            elif isinstance(op, ops.Repeat):
                self._add_block(op.body)
                self._stream += self._stream[start:] * (op.count - 1)
            elif isinstance(op, ops.Block):
                ops.refuse_adaptive([op], "This")
            elif isinstance(op, ops.Conditional):
                for step in op.steps:
                    self._add_instruction(step, _Role.FIXED)
            else:
                self._emit(Opcode.OBSERVE, int(op.args[0]), self._product(product_of(op.targets)))

    def _emit(self, opcode: Opcode, arg: int, factors: list[int]) -> None:
        self._stream.extend([opcode, arg, len(factors), *factors])

    def _on_qubits(self, targets: Sequence[Target], letter: int = 0, arity: int = 1) -> list[int]:
        """Factors for targets such as 5 and !5, in groups of `arity`."""
        qubits, flags = self._qubits, letter | _LAST * (arity == 1)
        factors = [
            qubits[t] << _SHIFT | flags if isinstance(t, int) else qubits[t.qubit] << _SHIFT | flags | _NEGATE
            for t in targets
            if isinstance(t, int | Inverted)
        ]
        if arity == 2:
            factors[1::2] = [factor | _LAST for factor in factors[1::2]]
        return factors

    def _product(self, product: Product) -> list[int]:
        letters, power = product.simplified()
        factors = [self._qubits[qubit] << _SHIFT | letter for qubit, letter in letters.items()]
        if factors:
            factors[-1] |= _LAST | _NEGATE * (power >= 2)
        return factors

    def _products(self, targets: Sequence[Target]) -> list[int]:
        return [factor for target in targets if isinstance(target, Product) for factor in self._product(target)]

    def _add_instruction(self, op: Instruction, role_of_angles: _Role) -> None:
        match op:
            case ops.Gate():
                self._add_gate(op)
            case ops.Rotation():
                self._has_t_gates |= op.kind == "T"
                self._add_turns(op, _Role.FIXED if op.kind == "T" or op.is_readout else role_of_angles)
            case ops.Annotation():
                self._add_annotation(op)
            case ops.Probe():
                self._emit(Opcode.PROBE, 0, self._product(op.product) * op.num_values)
            case ops.Measurement():
                self._add_measurement(op)
            case ops.Channel():
                self._add_channel(op)

    def _add_gate(self, gate: ops.Gate) -> None:
        if gate.name in ("SPP", "SPP_DAG"):
            self._add_rotation(self._products(gate.targets), 0.5 if gate.name == "SPP" else -0.5, _Role.FIXED)
        elif gate.name in CONTROLLED_PAULIS and gate.bits:
            for part in gate.applications():
                self._add_controlled(gate.name, part.targets)
        elif gate.name not in ("I", "II"):
            self._emit(Opcode.GATE, self._gates[gate.name], self._on_qubits(gate.targets, 0, gate.arity))

    def _add_controlled(self, name: str, pair: Sequence[Target]) -> None:
        bits = {side: target for side, target in enumerate(pair) if isinstance(target, Bit)}
        if not bits:
            self._emit(Opcode.GATE, self._gates[name], self._on_qubits(pair, 0, 2))
        elif len(bits) == 1:
            ((side, bit),) = bits.items()
            pauli, qubit = CONTROLLED_PAULIS[name][side], [pair[1 - side]]
            if not bit.is_sweep:
                self._emit(Opcode.FEEDBACK, bit.number, self._on_qubits(qubit, LETTERS[pauli]))
            elif bit.number < len(self._sweep_bits) and self._sweep_bits[bit.number]:
                self._emit(Opcode.GATE, self._gates[pauli], self._on_qubits(qubit))

    def _add_turns(self, op: ops.Turning, role: _Role) -> None:
        if len(op.turns) == 1 and op.turns[0].axis:
            self._add_rotation(self._on_qubits(op.targets, LETTERS[op.turns[0].axis]), op.turns[0].angle, role)
        else:
            # A target may be listed twice, or not commute with the next, so each takes all its turns first.
            for target in op.turned():
                qubit = self._on_qubits([target])
                for axis, angle in op.turns:
                    factors = [qubit[0] | LETTERS[axis]] if axis else self._products([target])
                    self._add_rotation(factors, angle, role)

    def _add_rotation(self, factors: list[int], angle: float, role: _Role) -> None:
        angle, is_noise = math.remainder(angle, 2), role == _Role.NOISE_ANGLE
        self.smallest_angle = min(self.smallest_angle, abs(angle) or math.inf)
        self.is_clifford &= not angle if is_noise else (2 * angle).is_integer()
        self._emit(Opcode.NOISY_ROTATE if is_noise else Opcode.ROTATE, self._numbers[angle, role], factors)

    def _add_annotation(self, op: ops.Annotation) -> None:
        if op is MARK:
            self._emit(Opcode.MARK, 0, [])
        elif op.name == "DETECTOR":
            self._emit(Opcode.DETECTOR, 0, _lookbacks(op))
        elif op.name == "OBSERVABLE_INCLUDE":
            self._emit(Opcode.OBSERVABLE, int(op.args[0]), _lookbacks(op))
            if paulis := product_of(op.targets):
                self.pauli_observables.add(int(op.args[0]))
                self._emit(Opcode.PAULI_OBSERVABLE, int(op.args[0]), self._product(paulis))

    def _identity(self) -> int:
        """Measuring the identity records its sign. It is put on a qubit that cannot leak."""
        return self._qubits[SCRATCH] << _SHIFT | _LAST

    def _add_measurement(self, op: ops.Measurement) -> None:
        if op.name == "MPAD":
            factors = [self._identity() | _NEGATE * bool(target) for target in op.targets]
        elif op.name == "MPP":
            factors = self._products(op.targets)
        else:
            factors = self._on_qubits(op.targets, LETTERS.get(op.name[-1], LETTERS["Z"]), op.arity)
        opcode = Opcode.MEASURE_RESET if GATES[op.name].is_reset else Opcode.MEASURE
        self._emit(opcode if op.name[0] == "M" else Opcode.RESET, 0, factors)
        if op.is_noisy:
            self._emit(Opcode.NOISE, self._channels[op.name, op.args], [self._identity()] * op.num_records)

    def _add_channel(self, op: ops.Channel) -> None:
        if op.num_records:
            self._emit(Opcode.MEASURE, 0, [self._identity()] * op.num_records)
        if not op.is_noisy:
            return
        if isinstance(op, ops.CoherentNoise):
            self._add_turns(op, _Role.NOISE_ANGLE)
        elif isinstance(op, ops.Damping):
            for qubit in op.qubits:
                self._add_damping(qubit, op.args[0])
        elif isinstance(op, ops.Leak):
            # The sign of a factor asks for a herald.
            factors = [factor | _NEGATE * bool(op.num_records) for factor in self._on_qubits(op.qubits)]
            self._emit(Opcode.LEAK, self._numbers[op.args[0], _Role.FIXED], factors)
        elif op.name in CHAIN_LINKS:
            opcode = Opcode.CHAIN_START if op.name == "E" else Opcode.CHAIN_ELSE
            self._emit(opcode, self._numbers[op.args[0], _Role.FIXED], self._product(product_of(op.targets)))
        else:
            self._emit(Opcode.NOISE, self._channels[op.kind, op.args], self._on_qubits(op.targets, 0, op.arity))

    def _add_damping(self, qubit: int, probability: float) -> None:
        """With that probability, |1> passes its excitation to a scratch qubit, which is then reset."""
        angle, turn = math.asin(math.sqrt(probability)) / math.pi, Factor(LETTERS["Y"], SCRATCH)
        self._add_rotation(self._product(Product([turn])), angle, _Role.NOISE_ANGLE)
        self._add_rotation(self._product(Product([Factor(LETTERS["Z"], qubit), turn])), -angle, _Role.NOISE_ANGLE)
        self._emit(Opcode.GATE, self._gates["CX"], self._on_qubits([SCRATCH, qubit], 0, 2))
        self._emit(Opcode.RESET, 0, self._on_qubits([SCRATCH], LETTERS["Z"]))


def _lookbacks(op: Instruction) -> list[int]:
    factors = [bit.number << _SHIFT for bit in op.bits]
    if factors:
        factors[-1] |= _LAST
    return factors
