"""What is left of an imported program once its classical part has run, and the operations that it becomes."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence

from tusq_ftqc._circuit import classical_bits
from tusq_ftqc._circuit.blocks import requirement
from tusq_ftqc._circuit.conditionals import append_identity, carrier_tag, kind_of
from tusq_ftqc._circuit.else_if import within_nesting_limit
from tusq_ftqc._circuit.formulas import FALSE, TRUE, Formula, of_bit
from tusq_ftqc._circuit.operations import NOISELESS, Branch, Conditional, Instruction, Operation, Select
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import LETTERS, Bit, Factor, Product, Target
from tusq_ftqc._support.arguments import warn
from tusq_ftqc._support.bits import lowest_bits, truth_table

_Turns = list[tuple[str, float]]
# Each gate's name here, and the Pauli rotations that make it up to a phase, in time order.
FIXED: dict[str, tuple[str, _Turns]] = {
    "id": ("I", []),
    **{axis.lower(): (axis, [(axis, 1)]) for axis in "XYZ"},
    "h": ("H", [("Z", 1), ("Y", 0.5)]),
    "s": ("S", [("Z", 0.5)]),
    "sdg": ("S_DAG", [("Z", -0.5)]),
    "t": ("T", [("Z", 0.25)]),
    "tdg": ("T_DAG", [("Z", -0.25)]),
    "sx": ("SQRT_X", [("X", 0.5)]),
    "sxdg": ("SQRT_X_DAG", [("X", -0.5)]),
    **{f"c{axis.lower()}": (f"C{axis}", [("ZI", 0.5), (f"I{axis}", 0.5), (f"Z{axis}", -0.5)]) for axis in "XYZ"},
    "swap": ("SWAP", [("XX", 0.5), ("YY", 0.5), ("ZZ", 0.5)]),
    "iswap": ("ISWAP", [("XX", -0.5), ("YY", -0.5)]),
}
AXES = {"rx": "X", "ry": "Y", "rz": "Z", "p": "Z", "u1": "Z", "rxx": "XX", "ryy": "YY", "rzz": "ZZ"}
# A conditional gate on m measured bits can take 2^m rotations for each of its own.
_MOST_CONDITION_BITS = 8
# The condition that always holds, in parities.
_ALWAYS: dict[tuple[int, ...], float] = {(): 1}


@dataclasses.dataclass
class Command:
    line: int


@dataclasses.dataclass
class Plain(Command):
    """One of Stim's instructions."""

    name: str
    targets: tuple[Target, ...] = ()
    tag: str = ""
    args: tuple[float, ...] = ()
    # The classical bit that it measures into.
    bit: int | None = None


@dataclasses.dataclass
class GateCall(Command):
    """One of those above, or "u"."""

    name: str
    # In half-turns.
    angles: tuple[float, ...]
    qubits: tuple[int, ...]


@dataclasses.dataclass
class If(Command):
    condition: Formula
    then: list[Command]
    otherwise: list[Command]


@dataclasses.dataclass
class Until(Command):
    most_tries: int
    body: list[Command]
    fails: Formula


def operations_of(
    commands: Sequence[Command], num_qubits: int, bits: Sequence[Formula], has_lines: bool
) -> tuple[Operation, ...]:
    """`bits` are the final values of the classical bits. Without lines of its own, it has those of the result."""
    emitter = _Emitter(has_blocks=not _has_one_path(commands, TRUE), has_lines=has_lines)
    emitter.emit(1, "SHIFT_COORDS", tag=classical_bits.declaration_tag(len(bits)))
    if num_qubits:
        # So that the number of qubits is the program's, even if the last is idle.
        emitter.emit(1, "QUBIT_COORDS", (num_qubits - 1,))
    emitter.add(commands, TRUE)
    for index, value in enumerate(bits):
        if value != emitter.measured.get(index, FALSE):
            tag = classical_bits.computed_tag(index, emitter.looking_back(value))
            emitter.emit(emitter.line, "QUBIT_COORDS", tag=tag)
    return within_nesting_limit(emitter.block) if emitter.has_blocks else tuple(emitter.block)


def _is_feedback(command: Command, condition: Formula) -> bool:
    return isinstance(command, GateCall) and command.name in ("x", "y", "z") and condition.depth == 1


def _has_one_path(commands: Sequence[Command], condition: Formula) -> bool:
    """Whether all that stands under a condition can be written as conditional gates."""

    def fits(command: Command) -> bool:
        if isinstance(command, If):
            sides = (command.then, command.condition), (command.otherwise, ~command.condition)
            return all(_has_one_path(side, condition & own) for side, own in sides)
        if isinstance(command, Plain) and command.name not in ("TICK", "I"):
            return condition == TRUE
        return not isinstance(command, Until) and (is_small or _is_feedback(command, condition))

    is_small = len(set(condition.bits())) <= _MOST_CONDITION_BITS
    return all(map(fits, commands))


class _Emitter:
    def __init__(self, has_blocks: bool, has_lines: bool) -> None:
        self.block: list[Operation] = []
        # For each classical bit: the last record that was measured into it.
        self.measured: dict[int, Formula] = {}
        self.has_blocks, self._has_lines = has_blocks, has_lines
        self.line = self._num_records = 0

    def looking_back(self, formula: Formula) -> Formula:
        return formula.substituted(lambda bit: of_bit(Bit(self._num_records - bit.number)))

    def _next_line(self, own: int) -> int:
        self.line = own if self._has_lines else self.line + 1
        return self.line

    def emit(
        self, line: int, name: str, targets: tuple[Target, ...] = (), tag: str = "", args: tuple[float, ...] = ()
    ) -> None:
        op = _without_targets(name, tag, args).replaced(targets=targets, line=self._next_line(line))
        if op.kind in ("I", "II"):
            append_identity(self.block, op)
        else:
            self.block.append(op)

    def add(self, commands: Sequence[Command], condition: Formula) -> None:
        for command in commands:
            if isinstance(command, GateCall):
                self._add_gate(command, condition)
            elif isinstance(command, Plain):
                self._add_plain(command, condition)
            elif isinstance(command, If):
                self._add_if(command, condition)
            elif isinstance(command, Until):
                line, body = self._next_line(command.line), self._body(command.body)
                check = requirement(self.looking_back(command.fails), self._next_line(command.line))
                self.block.append(Select("", (*body, check), line, command.most_tries))
                self._next_line(command.line)

    def _body(self, commands: Sequence[Command]) -> tuple[Operation, ...]:
        outer, self.block = self.block, []
        self.add(commands, TRUE)
        body, self.block = tuple(self.block), outer
        return body

    def _add_if(self, command: If, outer: Formula) -> None:
        if not self.has_blocks or all(
            _is_feedback(each, command.condition) for each in command.then + command.otherwise
        ):
            self.add(command.then, outer & command.condition)
            self.add(command.otherwise, outer & ~command.condition)
            return
        line, condition, body = (
            self._next_line(command.line),
            self.looking_back(command.condition),
            self._body(command.then),
        )
        if command.otherwise:
            self._next_line(command.line)
        otherwise = self._body(command.otherwise)
        self.block.append(Branch("", body, line, condition, otherwise))
        self._next_line(command.line)

    def _add_plain(self, command: Plain, condition: Formula) -> None:
        if condition is not TRUE and command.name != "TICK":
            if not (terms := _in_parities(condition)):
                return
            if terms != _ALWAYS:
                warn("A delay stands under a condition. A noise model will let it pass whether or not that holds.")
        self.emit(command.line, command.name, command.targets, command.tag, command.args)
        if command.bit is not None:
            self.measured[command.bit] = of_bit(Bit(self._num_records))
        self._num_records += command.name in ("M", "MPAD")

    def _add_gate(self, gate: GateCall, condition: Formula) -> None:
        line, qubits, terms = gate.line, gate.qubits, _ALWAYS if condition is TRUE else _in_parities(condition)
        written, name, tag, turns = _spelling(gate.name, gate.angles)
        if terms == _ALWAYS:
            self.emit(line, name, (_product(turns[0][0], qubits),) if name == "SPP" else qubits, tag)
        elif gate.name in ("x", "y", "z") and len(terms) == 2 and abs(terms.get((), 0)) == 0.5:
            # The condition is a parity, or its negation.
            records, weight = max(terms.items())
            if weight > 0:
                self.emit(line, name, qubits, NOISELESS)
            self._add_feedback(line, name, records, qubits[0])
        elif terms:
            for (letters, angle), (records, weight) in itertools.product(turns, terms.items()):
                product = _product(letters, qubits)
                flip = "Z" if product[0].letter == LETTERS["X"] else "X"
                self._add_feedback(line, flip, records, product[0].qubit)
                self.emit(line, "SPP", (product,), f"R_PAULI(theta={float(angle * weight)!r}*pi):{NOISELESS}")
                self._add_feedback(line, flip, records, product[0].qubit)
            self.emit(line, "I" * len(qubits), qubits, carrier_tag(kind_of(written)))
            if isinstance(whole := self.block[-1], Conditional) and not any(angle for _, angle in turns):
                self.block[-1] = whole.replaced(condition=self.looking_back(condition))

    def _add_feedback(self, line: int, pauli: str, records: Sequence[int], qubit: int) -> None:
        for record in records:
            self.emit(line, f"C{pauli}", (Bit(self._num_records - record), qubit))


@functools.lru_cache(maxsize=1 << 12)
def _without_targets(name: str, tag: str, args: tuple[float, ...]) -> Instruction:
    return instruction(name, (), 0, args, tag)


def _spelling(name: str, angles: tuple[float, ...]) -> tuple[str, str, str, _Turns]:
    """A gate's written name, the name and the tag of its carrier, and its rotations."""
    if name in FIXED:
        written, turns = FIXED[name]
        is_t = name in ("t", "tdg")
        return written, f"S{written[1:]}" if is_t else written, "T" * is_t, turns
    if name in AXES:
        axis = AXES[name]
        carrier, word = ("I", axis) if len(axis) == 1 else ("SPP", "PAULI")
        return f"R_{axis}", carrier, f"R_{word}(theta={angles[0]!r}*pi)", [(axis, angles[0])]
    theta, phi, lam = angles
    tag = f"U3(theta={theta!r}*pi, phi={phi!r}*pi, lambda={lam!r}*pi)"
    return "U3", "I", tag, [("Z", lam), ("Y", theta), ("Z", phi)]


def _product(letters: str, qubits: Sequence[int]) -> Product:
    return Product(Factor(LETTERS[each], qubit) for each, qubit in zip(letters, qubits, strict=True) if each != "I")


@functools.lru_cache(maxsize=16)
def _in_parities(condition: Formula) -> dict[tuple[int, ...], float]:
    """The weights with which the signs (-1)^(parity of some records) add up to the condition."""
    records = sorted({bit.number for bit in condition.bits()})
    if not records:
        return _ALWAYS if condition == TRUE else {}
    if condition.depth == 1:
        return {(): 0.5, tuple(records): 0.5 if condition.negated else -0.5}
    points = range(1 << len(records))
    columns = dict(zip(records, truth_table(len(records)), strict=True))
    table = condition.value(lambda bit: columns[bit.number], lowest_bits(len(points)))
    # The fast Walsh-Hadamard transform. It is exact, as it only adds and halves.
    weights = [float((table >> point) & 1) for point in points]
    for bit in (1 << i for i in range(len(records))):
        for low in (point for point in points if not point & bit):
            a, b = weights[low], weights[low | bit]
            weights[low], weights[low | bit] = (a + b) / 2, (a - b) / 2
    return {
        tuple(r for i, r in enumerate(records) if (s >> i) & 1): weight for s, weight in enumerate(weights) if weight
    }
