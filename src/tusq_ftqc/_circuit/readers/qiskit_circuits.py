"""Turns a Qiskit circuit into our text. Gates that we lack are replaced by Qiskit's own definitions of them."""

import dataclasses
import importlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

from tusq_ftqc._circuit import classical_bits
from tusq_ftqc._circuit.readers.dialect import NOISELESS

_Turns = list[tuple[str, float]]
# Each gate's name here, and the Pauli rotations that make it up to a phase, in time order.
_FIXED: dict[str, tuple[str, _Turns]] = {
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
_AXES = {"rx": "X", "ry": "Y", "rz": "Z", "p": "Z", "u1": "Z", "rxx": "XX", "ryy": "YY", "rzz": "ZZ"}
# A condition on m measured bits can take 2^m rotations for each one that it guards.
_MOST_CONDITION_BITS = 8
_MOST_LINES = 5_000_000


class Unsupported(ValueError):
    """A construct that cannot be simulated, by its name in Qiskit."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"'{name}' is not supported: {reason}")
        self.name = name


def load(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(
            "OpenQASM and Qiskit programs need Qiskit. Install tusq-ftqc with its extra 'qiskit'."
        ) from None


def qiskit_to_text(circuit: Any, locate: Callable[[int, Unsupported], str] | None = None) -> str:
    """`locate` names the place of a refusal, given the index of its instruction."""
    if not isinstance(circuit, load("qiskit").QuantumCircuit):
        raise TypeError(f"Circuit takes a Qiskit QuantumCircuit, not {type(circuit).__name__}.")
    writer = _Writer()
    writer.lines = [classical_bits.declaration(circuit.num_clbits)]
    # So that the number of qubits is the program's, even if the last is idle.
    writer.lines += [f"QUBIT_COORDS {circuit.num_qubits - 1}"] * bool(circuit.num_qubits)
    scope = _Scope.of(circuit, range(circuit.num_qubits), range(circuit.num_clbits), ())
    for index, instruction in enumerate(circuit.data):
        try:
            writer.add(instruction, scope)
        except Unsupported as error:
            raise ValueError(f"{locate(index, error) if locate else f'instruction {index}'}: {error}") from None
    return "\n".join(writer.lines) + "\n"


@dataclasses.dataclass(frozen=True)
class _Condition:
    """A function of some records."""

    records: frozenset[int]
    holds: Callable[[dict[int, int]], bool]


@dataclasses.dataclass(frozen=True)
class _Scope:
    qubits: dict[Any, int]
    bits: dict[Any, int]
    conditions: tuple[_Condition, ...]

    @staticmethod
    def of(circuit: Any, qubits: Sequence[int], bits: Sequence[int], conditions: tuple[_Condition, ...]) -> "_Scope":
        return _Scope(
            dict(zip(circuit.qubits, qubits, strict=True)), dict(zip(circuit.clbits, bits, strict=True)), conditions
        )


class _Writer:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self._num_records = 0
        self._record_of_bit: dict[int, int] = {}
        self._standard = load("qiskit.circuit.library").get_standard_gate_name_mapping()

    def add(self, instruction: Any, scope: _Scope) -> None:
        operation, name = instruction.operation, instruction.operation.name
        qubits, bits = [scope.qubits[q] for q in instruction.qubits], [scope.bits[c] for c in instruction.clbits]
        if len(self.lines) > _MOST_LINES:
            raise Unsupported(
                name, f"the program expands to more than {_MOST_LINES:,} instructions, which is the limit."
            )

        def add_block(block: Any, *more: _Condition) -> None:
            inner = _Scope.of(block, qubits, bits, (*scope.conditions, *more))
            for part in block.data:
                self.add(part, inner)

        # A user's own gate may have a standard name.
        is_standard = (
            name in self._standard and getattr(operation, "base_class", None) is self._standard[name].base_class
        )
        if name == "barrier":
            self.lines.append("TICK")
        elif is_standard and name in ("delay", "global_phase"):
            pass
        elif is_standard and name in ("measure", "reset"):
            self._add_collapse(name, qubits, bits, scope.conditions)
        elif is_standard and (name in _FIXED or name in _AXES or name in ("u", "u3")):
            self._add_gate(name, [_half_turns(name, angle) for angle in operation.params], qubits, scope.conditions)
        elif name == "if_else":
            condition = self._read_condition(operation.condition, scope)
            negation = _Condition(condition.records, lambda values: not condition.holds(values))
            for block, guard in zip(operation.blocks, (condition, negation), strict=False):
                add_block(block, guard)
        elif name == "for_loop":
            values, parameter, body = operation.params
            for value in values:
                add_block(body.assign_parameters({parameter: value}) if parameter in body.parameters else body)
        elif name == "box":
            add_block(operation.body)
        elif getattr(operation, "definition", None) is not None:
            add_block(operation.definition)
        else:
            raise Unsupported(name, "it has no definition in gates, measurements, resets, if and for.")

    def _add_collapse(self, name: str, qubits: list[int], bits: list[int], conditions: Sequence[_Condition]) -> None:
        if conditions:
            raise Unsupported(name, "a measurement or a reset cannot stand under a condition. Move it out.")
        self.lines.append(classical_bits.measurement(qubits[0], bits[0]) if bits else f"R {qubits[0]}")
        if bits:
            self._record_of_bit[bits[0]] = self._num_records
            self._num_records += 1

    def _add_gate(self, name: str, angles: list[float], qubits: list[int], conditions: Sequence[_Condition]) -> None:
        if name in _FIXED:
            head, turns = _FIXED[name]
        elif name in _AXES:
            head, turns = f"R_{_AXES[name]}({angles[0]!r})", [(_AXES[name], angles[0])]
        else:
            head, turns = f"U3({', '.join(map(repr, angles))})", [("Z", angles[2]), ("Y", angles[0]), ("Z", angles[1])]
        targets = " ".join(map(str, qubits))
        terms = _in_parities(conditions)
        if terms == {(): 1}:
            self.lines.append(f"{head} {targets}")
        elif name in ("x", "y", "z") and len(terms) == 2 and abs(terms.get((), 0)) == 0.5:
            # The condition is a parity, or its negation.
            records, weight = max(terms.items())
            self.lines += [f"{head}[{NOISELESS}] {targets}"] * (weight > 0) + self._feedback(head, records, qubits[0])
        elif terms:
            for (letters, angle), (records, weight) in itertools.product(turns, terms.items()):
                factors = [(letter, qubit) for letter, qubit in zip(letters, qubits, strict=True) if letter != "I"]
                flips = self._feedback("Z" if factors[0][0] == "X" else "X", records, factors[0][1])
                product = "*".join(f"{letter}{qubit}" for letter, qubit in factors)
                self.lines += [*flips, f"R_PAULI[{NOISELESS}]({angle * weight!r}) {product}", *flips]
            # This takes the gate's noise.
            self.lines.append(f"{'I' * len(qubits)} {targets}")

    def _feedback(self, pauli: str, records: Sequence[int], qubit: int) -> list[str]:
        return [f"C{pauli} rec[{record - self._num_records}] {qubit}" for record in records]

    def _read_condition(self, condition: Any, scope: _Scope) -> _Condition:
        expr = load("qiskit.circuit.classical.expr")
        tree = expr.lift_legacy_condition(condition) if isinstance(condition, tuple) else condition
        records: dict[Any, list[int | None]] = {}
        for variable in expr.iter_vars(tree):
            if getattr(variable, "standalone", True):
                raise Unsupported("if_else", "a condition can read only bits and registers.")
            bits = [variable.var] if variable.var in scope.bits else list(variable.var)
            records[variable] = [self._record_of_bit.get(scope.bits[bit]) for bit in bits]

        def holds(values: dict[int, int]) -> bool:
            # A bit that has not been measured is 0.
            numbers = {v: sum(values[r] << i for i, r in enumerate(own) if r is not None) for v, own in records.items()}
            return bool(_evaluate(tree, numbers))

        return _Condition(frozenset(r for own in records.values() for r in own if r is not None), holds)


_OPERATORS: dict[str, Callable[[int, int], int]] = {
    "BIT_AND": lambda a, b: a & b,
    "BIT_OR": lambda a, b: a | b,
    "BIT_XOR": lambda a, b: a ^ b,
    "LOGIC_AND": lambda a, b: a and b,
    "LOGIC_OR": lambda a, b: a or b,
    "EQUAL": lambda a, b: a == b,
    "NOT_EQUAL": lambda a, b: a != b,
    "LESS": lambda a, b: a < b,
    "LESS_EQUAL": lambda a, b: a <= b,
    "GREATER": lambda a, b: a > b,
    "GREATER_EQUAL": lambda a, b: a >= b,
}


def _evaluate(node: Any, numbers: dict[Any, int]) -> int:
    kind, mask = type(node).__name__, (1 << getattr(node.type, "width", 1)) - 1
    is_bool = type(node.type).__name__ == "Bool"
    if kind == "Var":
        return numbers[node]
    if kind == "Value" and isinstance(node.value, int):
        return int(node.value)
    if kind == "Cast":
        return int(bool(_evaluate(node.operand, numbers))) if is_bool else _evaluate(node.operand, numbers) & mask
    if kind == "Index":
        return _evaluate(node.target, numbers) >> _evaluate(node.index, numbers) & 1
    if kind == "Unary" and node.op.name in ("BIT_NOT", "LOGIC_NOT"):
        return ~_evaluate(node.operand, numbers) & mask
    if kind == "Binary" and node.op.name in _OPERATORS:
        return int(_OPERATORS[node.op.name](_evaluate(node.left, numbers), _evaluate(node.right, numbers)))
    raise Unsupported("if_else", f"a condition can use only comparisons and logic, not {getattr(node, 'op', kind)}.")


def _in_parities(conditions: Sequence[_Condition]) -> dict[tuple[int, ...], float]:
    """The weights with which the signs (-1)^(parity of some records) add up to 1 where all conditions hold, else 0."""
    records = sorted(frozenset[int]().union(*(condition.records for condition in conditions)))
    if len(records) > _MOST_CONDITION_BITS:
        raise Unsupported("if_else", f"a condition can read at most {_MOST_CONDITION_BITS} measured bits.")
    points = range(1 << len(records))
    holding = [
        point
        for point in points
        if all(c.holds({r: point >> i & 1 for i, r in enumerate(records)}) for c in conditions)
    ]
    weights = {s: sum((-1) ** (s & point).bit_count() for point in holding) / len(points) for s in points}
    return {tuple(r for i, r in enumerate(records) if s >> i & 1): weight for s, weight in weights.items() if weight}


def _half_turns(name: str, radians: Any) -> float:
    try:
        angle = float(radians) / math.pi
    except (TypeError, RuntimeError):
        raise Unsupported(name, f"its angle {radians} has no value. Assign the parameters first.") from None
    if not math.isfinite(angle):
        raise Unsupported(name, f"its angle is {radians}.")
    # π/4 in floating point is meant as a T gate.
    nearest = round(4 * angle) / 4
    return nearest if abs(angle - nearest) <= 1e-15 * abs(nearest) else angle
