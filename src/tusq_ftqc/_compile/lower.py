"""Lowers statements to the native core's operations, and runs its forward pass on them."""

import array
import dataclasses
import functools
import math
import operator
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np
import stim

from tusq_ftqc import _core
from tusq_ftqc._circuit.operations import GATES, Instruction, Repeat, Rotation, Statement
from tusq_ftqc._circuit.passes.noise import CHAIN_LINKS, is_channel, is_noisy
from tusq_ftqc._circuit.tags import probed_product
from tusq_ftqc._circuit.targets import CONTROLLED_PAULIS, LETTERS, bit_index, is_bit, multiply
from tusq_ftqc._compile.channels import channel_of
from tusq_ftqc._core import Opcode
from tusq_ftqc._support import limits

# The layout of a factor: see Factor in _native/compile/operations.h.
_NEGATE, _LAST, _SHIFT = 4, 8, 4
# An index that no circuit can use.
_SCRATCH = limits.MAX_INDEX + 1
_Key = TypeVar("_Key")
_NO_EFFECT = {"TICK", "QUBIT_COORDS", "SHIFT_COORDS", "I", "II"}
_all_but_line = operator.attrgetter("name", "tag", "args", "targets", "rotations", "extension")


@dataclasses.dataclass(frozen=True)
class Lowered:
    # The circuit with its Clifford part absorbed, unless it is literal.
    reduction: _core.Reduction
    literal: bool
    # What the numbers in its operations stand for.
    qubits: list[int]
    numbers: list[float]
    gates: list[str]


def lower(
    statements: Sequence[Statement],
    sweep_bits: Sequence[bool],
    num_observables: int,
    *,
    itemized: bool = False,
    literal: bool = False,
    with_probes: bool = False,
) -> Lowered:
    lowering = _Lowering(sweep_bits, with_probes)
    lowering.add_block(statements)
    reduction = _core.reduce(
        np.frombuffer(lowering.stream, dtype=np.uint32),
        list(lowering.numbers),
        [_gate_table(name) for name in lowering.gates],
        [channel_of(name, args, itemized) for name, args in lowering.channels],
        len(lowering.qubits),
        num_observables,
        literal,
        limits.MAX_ROWS,
    )
    return Lowered(reduction, literal, list(map(int, lowering.qubits)), list(lowering.numbers), list(lowering.gates))


def read_factor(factor: int) -> tuple[int, int, bool]:
    """The qubit, the letter, and whether it negates the product."""
    return factor >> _SHIFT, factor & 3, bool(factor & _NEGATE)


@functools.cache
def _gate_table(name: str) -> _core.Gate:
    def images(tableau: stim.Tableau) -> tuple[list[int], list[int]]:
        """For each generator: the mask of its image, and the power of i in front, where Y is iXZ."""
        qubits = range(len(tableau))
        paulis = [output(q) for q in qubits for output in (tableau.x_output, tableau.z_output)]
        masks = [sum((0, 1, 3, 2)[pauli[q]] << 2 * q for q in qubits) for pauli in paulis]
        return masks, [2 * (pauli.sign == -1) + sum(pauli[q] == 2 for q in qubits) for pauli in paulis]

    return _core.Gate(images(GATES[name].tableau)[0], *images(GATES[name].tableau.inverse()))


class _Numbering(dict[_Key, int]):
    """Numbers its keys as they are first looked up."""

    def __missing__(self, key: _Key) -> int:
        self[key] = len(self)
        return self[key]


class _Lowering:
    def __init__(self, sweep_bits: Sequence[bool], with_probes: bool) -> None:
        self.sweep_bits, self.with_probes = sweep_bits, with_probes
        self.stream = array.array("I")
        self.qubits: dict[str, int] = _Numbering()
        self.numbers: dict[float, int] = _Numbering()
        self.gates: dict[str, int] = _Numbering()
        self.channels: dict[tuple[str, tuple[float, ...]], int] = _Numbering()
        # Where in the stream each instruction so far went. Circuits repeat most of theirs.
        self._known: dict[Hashable, slice] = {}

    def add_block(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            if isinstance(statement, Repeat):
                start = len(self.stream)
                self.add_block(statement.body)
                self.stream += self.stream[start:] * (statement.count - 1)
            elif known := self._known.get(content := _all_but_line(statement)):
                self.stream += self.stream[known]
            else:
                start = len(self.stream)
                self._add_instruction(statement)
                self._known[content] = slice(start, len(self.stream))

    def _emit(self, opcode: Opcode, arg: int, factors: list[int]) -> None:
        self.stream.extend([opcode, arg, len(factors), *factors])

    def _on_qubits(self, targets: Sequence[str], letter: int = 0, arity: int = 1) -> list[int]:
        """Factors for targets such as 5 and !5, in groups of `arity`."""
        qubits = self.qubits
        factors = [qubits[t.lstrip("!")] << _SHIFT | letter | _NEGATE * (t[0] == "!") for t in targets]
        factors[arity - 1 :: arity] = [factor | _LAST for factor in factors[arity - 1 :: arity]]
        return factors

    def _product(self, products: Iterable[str]) -> list[int]:
        letters, power = multiply(products)
        factors = [self.qubits[str(qubit)] << _SHIFT | letter for qubit, letter in letters.items()]
        if factors:
            factors[-1] |= _LAST | _NEGATE * (power >= 2)
        return factors

    def _add_instruction(self, instruction: Instruction) -> None:
        name, args, targets = instruction.name, instruction.args, instruction.targets
        gate = GATES[name]
        arity = 2 if gate.is_two_qubit_gate else 1
        if instruction.rotations:
            # A target may be listed twice, or not commute with the next, so each takes all its rotations in turn.
            for target in targets:
                for rotation in instruction.rotations:
                    self._add_rotation(rotation, target)
        elif instruction.extension == "EXP_VAL":
            if self.with_probes:
                self._emit(Opcode.PROBE, 0, self._product([probed_product(instruction.tag)]))
        elif name in _NO_EFFECT or (is_channel(instruction) and not is_noisy(instruction)):
            pass
        elif instruction.extension == "AMPLITUDE_DAMPING":
            for target in targets:
                self._add_damping(target, args[0])
        elif instruction.extension == "LEAKAGE":
            heralded = gate.produces_measurements
            self._emit(Opcode.MEASURE, 0, [self._identity()] * len(targets) * heralded)
            qubits = ["!" * heralded + target.lstrip("!") for target in targets]
            self._emit(Opcode.LEAK, self.numbers[args[0]], self._on_qubits(qubits))
        elif name == "DETECTOR":
            self._emit(Opcode.DETECTOR, 0, _lookbacks(targets))
        elif name == "OBSERVABLE_INCLUDE":
            self._emit(Opcode.OBSERVABLE, int(args[0]), _lookbacks([t for t in targets if is_bit(t)]))
            self._emit(Opcode.PAULI_OBSERVABLE, int(args[0]), self._product(t for t in targets if not is_bit(t)))
        elif name in CHAIN_LINKS:
            opcode = Opcode.CHAIN_START if name == "E" else Opcode.CHAIN_ELSE
            self._emit(opcode, self.numbers[args[0]], self._product(targets))
        elif name in ("SPP", "SPP_DAG"):
            for target in targets:
                self._add_rotation(Rotation("", 0.5 if name == "SPP" else -0.5), target)
        elif name in CONTROLLED_PAULIS and any(map(is_bit, targets)):
            for at in range(0, len(targets), 2):
                self._add_controlled(name, targets[at : at + 2])
        elif gate.is_unitary:
            self._emit(Opcode.GATE, self.gates[name], self._on_qubits(targets, 0, arity))
        elif gate.produces_measurements:
            self._add_measurement(instruction, arity)
        elif gate.is_reset:
            self._emit(Opcode.RESET, 0, self._on_qubits(targets, LETTERS.get(name[-1], LETTERS["Z"])))
        else:
            self._emit(Opcode.NOISE, self.channels[instruction.kind, args], self._on_qubits(targets, 0, arity))

    def _add_rotation(self, rotation: Rotation, target: str) -> None:
        factors = self._on_qubits([target], LETTERS[rotation.axis]) if rotation.axis else self._product([target])
        angle = math.remainder(rotation.angle, 2)
        if (2 * angle).is_integer():
            self._emit(Opcode.QUARTER_TURN, 0, factors * (int(2 * angle) % 4))
        else:
            self._emit(Opcode.ROTATE, self.numbers[angle], factors)

    def _add_damping(self, qubit: str, probability: float) -> None:
        """With that probability, |1> passes its excitation to a scratch qubit, which is then reset."""
        angle = math.asin(math.sqrt(probability)) / math.pi
        self._add_rotation(Rotation("", angle), f"Y{_SCRATCH}")
        self._add_rotation(Rotation("", -angle), f"Z{qubit}*Y{_SCRATCH}")
        self._emit(Opcode.GATE, self.gates["CX"], self._on_qubits([str(_SCRATCH), qubit], 0, 2))
        self._emit(Opcode.RESET, 0, self._on_qubits([str(_SCRATCH)], LETTERS["Z"]))

    def _identity(self) -> int:
        """Measuring the identity records its sign. It is put on a qubit that cannot leak."""
        return self.qubits[str(_SCRATCH)] << _SHIFT | _LAST

    def _add_controlled(self, name: str, pair: Sequence[str]) -> None:
        bit_sides = [side for side in (0, 1) if is_bit(pair[side])]
        if not bit_sides:
            self._emit(Opcode.GATE, self.gates[name], self._on_qubits(pair, 0, 2))
        elif len(bit_sides) == 1:
            (side,) = bit_sides
            pauli, index, qubit = CONTROLLED_PAULIS[name][side], bit_index(pair[side]), pair[1 - side]
            if pair[side].startswith("rec"):
                self._emit(Opcode.FEEDBACK, index, self._on_qubits([qubit], LETTERS[pauli]))
            elif index < len(self.sweep_bits) and self.sweep_bits[index]:
                self._emit(Opcode.GATE, self.gates[pauli], self._on_qubits([qubit]))

    def _add_measurement(self, instruction: Instruction, arity: int) -> None:
        name, args, targets = instruction.name, instruction.args, instruction.targets
        identity = self._identity()
        noisy = [identity] * (len(targets) // arity)
        if name == "MPAD":
            factors = [identity | _NEGATE * int(target) for target in targets]
        elif name.startswith("HERALDED"):
            # Stim ignores a `!` here.
            factors, noisy = noisy, self._on_qubits(targets)
        elif name == "MPP":
            factors = [factor for target in targets for factor in self._product([target])]
        else:
            factors = self._on_qubits(targets, LETTERS.get(name[-1], LETTERS["Z"]), arity)
        self._emit(Opcode.MEASURE_RESET if GATES[name].is_reset else Opcode.MEASURE, 0, factors)
        if is_noisy(instruction):
            self._emit(Opcode.NOISE, self.channels[name, args], noisy)


def _lookbacks(targets: Sequence[str]) -> list[int]:
    factors = [bit_index(target) << _SHIFT for target in targets]
    if factors:
        factors[-1] |= _LAST
    return factors
