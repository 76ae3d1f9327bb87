"""What is left of an imported program once its classical part has run, and how that is written in the dialect."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

from tusq_ftqc._circuit import classical_bits
from tusq_ftqc._circuit.conditionals import carrier_tag, kind_of
from tusq_ftqc._circuit.formulas import FALSE, TRUE, Formula, of_bit
from tusq_ftqc._circuit.operations import NOISELESS, Operation
from tusq_ftqc._circuit.readers.parser import parse_lines
from tusq_ftqc._circuit.targets import Bit
from tusq_ftqc._support.arguments import warn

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


@dataclasses.dataclass
class Step:
    line: int


@dataclasses.dataclass
class Line(Step):
    text: str
    records: int = 0
    # The classical bit that it measures into.
    bit: int | None = None


@dataclasses.dataclass
class Gate(Step):
    """One of those above, or "u"."""

    name: str
    angles: list[float]
    qubits: list[int]


@dataclasses.dataclass
class If(Step):
    condition: Formula
    then: list[Step]
    otherwise: list[Step]


@dataclasses.dataclass
class Until(Step):
    most_tries: int
    body: list[Step]
    fails: Formula


def written(steps: Sequence[Step], num_qubits: int, bits: Sequence[Formula], has_lines: bool) -> tuple[Operation, ...]:
    """`bits` are the final values of the classical bits. Without lines of its own, it has those of the result."""
    writer = _Writer(has_blocks=not _has_one_path(steps, TRUE))
    # So that the number of qubits is the program's, even if the last is idle.
    writer.lines = [
        (1, classical_bits.declaration(len(bits))),
        *[(1, f"QUBIT_COORDS {num_qubits - 1}")] * bool(num_qubits),
    ]
    writer.add(steps, TRUE)
    for index, value in enumerate(bits):
        if value != writer.measured.get(index, FALSE):
            writer.lines.append((writer.lines[-1][0], classical_bits.computed(index, writer.looking_back(value))))
    return parse_lines(writer.lines if has_lines else enumerate((text for _, text in writer.lines), start=1))


def _is_feedback(step: Step, condition: Formula) -> bool:
    return isinstance(step, Gate) and step.name in ("x", "y", "z") and condition.depth == 1


def _has_one_path(steps: Sequence[Step], condition: Formula) -> bool:
    """Whether all that stands under a condition can be written as conditional gates."""

    def fits(step: Step) -> bool:
        if isinstance(step, If):
            sides = (step.then, step.condition), (step.otherwise, ~step.condition)
            return all(_has_one_path(side, condition & own) for side, own in sides)
        if isinstance(step, Until) or (isinstance(step, Line) and not step.text.startswith(("TICK", "I[DELAY"))):
            return isinstance(step, Line) and condition == TRUE
        return is_small or _is_feedback(step, condition)

    is_small = len(set(condition.bits())) <= _MOST_CONDITION_BITS
    return all(map(fits, steps))


class _Writer:
    def __init__(self, has_blocks: bool) -> None:
        self.lines: list[tuple[int, str]] = []
        self.measured: dict[int, Formula] = {}
        self._has_blocks, self._num_records = has_blocks, 0

    def looking_back(self, formula: Formula) -> Formula:
        return formula.substituted(lambda bit: of_bit(Bit(self._num_records - bit.number)))

    def add(self, steps: Sequence[Step], condition: Formula) -> None:
        for step in steps:
            if isinstance(step, If):
                self._add_if(step, condition)
            elif isinstance(step, Until):
                self.lines.append((step.line, f"SELECT {step.most_tries} {{"))
                self.add(step.body, TRUE)
                self.lines += [(step.line, f"REQUIRE {self.looking_back(step.fails)}"), (step.line, "}")]
            elif isinstance(step, Gate):
                self.lines += [(step.line, text) for text in self._gate_lines(step, condition)]
            elif isinstance(step, Line):
                self._add_line(step, condition)

    def _add_if(self, step: If, outer: Formula) -> None:
        if not self._has_blocks or all(_is_feedback(each, step.condition) for each in step.then + step.otherwise):
            self.add(step.then, outer & step.condition)
            self.add(step.otherwise, outer & ~step.condition)
            return
        self.lines.append((step.line, f"IF {self.looking_back(step.condition)} {{"))
        self.add(step.then, TRUE)
        self.lines += [(step.line, "} ELSE {")] * bool(step.otherwise)
        self.add(step.otherwise, TRUE)
        self.lines.append((step.line, "}"))

    def _add_line(self, step: Line, condition: Formula) -> None:
        if condition != TRUE and step.text != "TICK":
            if not (terms := _in_parities(condition)):
                return
            if terms != {(): 1}:
                warn("A delay stands under a condition. A noise model will let it pass whether or not that holds.")
        self.lines.append((step.line, step.text))
        if step.bit is not None:
            self.measured[step.bit] = of_bit(Bit(self._num_records))
        self._num_records += step.records

    def _gate_lines(self, gate: Gate, condition: Formula) -> Iterator[str]:
        name, angles, qubits = gate.name, gate.angles, gate.qubits
        if name in FIXED:
            head, turns = FIXED[name]
        elif name in AXES:
            head, turns = f"R_{AXES[name]}({angles[0]!r})", [(AXES[name], angles[0])]
        else:
            head, turns = f"U3({', '.join(map(repr, angles))})", [("Z", angles[2]), ("Y", angles[0]), ("Z", angles[1])]
        targets, terms = " ".join(map(str, qubits)), _in_parities(condition)
        if terms == {(): 1}:
            yield f"{head} {targets}"
        elif name in ("x", "y", "z") and len(terms) == 2 and abs(terms.get((), 0)) == 0.5:
            # The condition is a parity, or its negation.
            records, weight = max(terms.items())
            yield from [f"{head}[{NOISELESS}] {targets}"] * (weight > 0) + self._feedback(head, records, qubits[0])
        elif terms:
            for (letters, angle), (records, weight) in itertools.product(turns, terms.items()):
                factors = [(letter, qubit) for letter, qubit in zip(letters, qubits, strict=True) if letter != "I"]
                flips = self._feedback("Z" if factors[0][0] == "X" else "X", records, factors[0][1])
                product = "*".join(f"{letter}{qubit}" for letter, qubit in factors)
                yield from [*flips, f"R_PAULI[{NOISELESS}]({angle * weight!r}) {product}", *flips]
            yield f"{'I' * len(qubits)}[{carrier_tag(kind_of(head.partition('(')[0]))}] {targets}"

    def _feedback(self, pauli: str, records: Sequence[int], qubit: int) -> list[str]:
        return [f"C{pauli} rec[{record - self._num_records}] {qubit}" for record in records]


def _in_parities(condition: Formula) -> dict[tuple[int, ...], float]:
    """The weights with which the signs (-1)^(parity of some records) add up to the condition."""
    records = sorted({bit.number for bit in condition.bits()})
    if not records:
        return {(): 1} if condition == TRUE else {}
    if condition.depth == 1:
        return {(): 0.5, tuple(records): 0.5 if condition.negated else -0.5}
    points = range(1 << len(records))
    columns = {record: sum((point >> i & 1) << point for point in points) for i, record in enumerate(records)}
    table = condition.value(lambda bit: columns[bit.number], (1 << len(points)) - 1)
    holding = [point for point in points if table >> point & 1]
    weights = {s: sum((-1) ** (s & point).bit_count() for point in holding) / len(points) for s in points}
    return {tuple(r for i, r in enumerate(records) if s >> i & 1): weight for s, weight in weights.items() if weight}
