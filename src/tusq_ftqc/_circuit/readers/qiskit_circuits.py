"""Reads a Qiskit circuit. Gates that we lack are replaced by Qiskit's own definitions of them."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tusq_ftqc._circuit import classical_bits
from tusq_ftqc._circuit.conditionals import carrier_tag, kind_of
from tusq_ftqc._circuit.operations import NOISELESS, Operation
from tusq_ftqc._circuit.readers.parser import parse_lines
from tusq_ftqc._circuit.readers.qiskit_conditions import Condition, Unsupported, in_parities, load, read_condition
from tusq_ftqc._support.arguments import type_name, warn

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
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
# Up to this many qubits, a gate's definition is compared with its matrix.
_MOST_COMPARED_QUBITS = 3
# Qiskit's parsers keep no lines, so the OpenQASM reader writes U(line, LINE_MARK, 0) before each statement.
LINE_MARK = 86420.13579
_MOST_LINES = 5_000_000


def read_qiskit(circuit: Any, mark_register: str | None = None) -> tuple[Operation, ...]:
    """Lines are those of the tagged form, unless the circuit has line marks. Their register is not the program's."""
    if not isinstance(circuit, load("qiskit").QuantumCircuit):
        raise TypeError(f"Circuit takes a Qiskit QuantumCircuit, not a {type_name(circuit)}.")
    # The marks' register is declared first.
    extra = sum(register.name == mark_register for register in circuit.qregs)
    writer, num_qubits = _Writer(), circuit.num_qubits - extra
    writer.lines = [classical_bits.declaration(circuit.num_clbits)]
    # So that the number of qubits is the program's, even if the last is idle.
    writer.lines += [f"QUBIT_COORDS {num_qubits - 1}"] * bool(num_qubits)
    scope = _Scope.of(circuit, range(-extra, num_qubits), range(circuit.num_clbits), ())
    for index, instruction in enumerate(circuit.data):
        try:
            writer.add(instruction, scope)
        except Unsupported as error:
            raise ValueError(f"{f'line {writer.line}' if writer.line else f'instruction {index}'}: {error}") from None
    numbers: list[int] = []
    for at in range(len(writer.lines)):
        numbers.append(writer.source_lines.get(at, numbers[-1] if numbers else 1) if writer.line else at + 1)
    return parse_lines(zip(numbers, writer.lines, strict=True))


@dataclasses.dataclass(frozen=True)
class _Scope:
    qubits: dict[Any, int]
    bits: dict[Any, int]
    conditions: tuple[Condition, ...]

    @staticmethod
    def of(circuit: Any, qubits: Sequence[int], bits: Sequence[int], conditions: tuple[Condition, ...]) -> "_Scope":
        return _Scope(
            dict(zip(circuit.qubits, qubits, strict=True)), dict(zip(circuit.clbits, bits, strict=True)), conditions
        )


class _Writer:
    def __init__(self) -> None:
        self.lines: list[str] = []
        # For an OpenQASM program: the line of the present statement, and where in `lines` each statement began.
        self.line = 0
        self.source_lines: dict[int, int] = {}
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

        def add_block(block: Any, *more: Condition) -> None:
            inner = _Scope.of(block, qubits, bits, (*scope.conditions, *more))
            for part in block.data:
                self.add(part, inner)

        # A user's own gate may have a standard name.
        is_standard = (
            name in self._standard and getattr(operation, "base_class", None) is self._standard[name].base_class
        )
        if name == "barrier":
            self.lines.append("TICK")
        elif is_standard and name == "u" and operation.params[1] == LINE_MARK:
            self.source_lines[len(self.lines)] = self.line = int(operation.params[0])
        elif is_standard and name == "global_phase":
            pass
        elif is_standard and name == "delay":
            self._add_delay(operation, qubits[0], scope.conditions)
        elif is_standard and name in ("measure", "reset"):
            self._add_collapse(name, qubits, bits, scope.conditions)
        elif is_standard and (name in _FIXED or name in _AXES or name in ("u", "u3")):
            self._add_gate(name, [_half_turns(name, angle) for angle in operation.params], qubits, scope.conditions)
        elif name == "if_else":
            condition = read_condition(
                operation.condition, {b: self._record_of_bit.get(i) for b, i in scope.bits.items()}
            )
            negation = Condition(condition.records, lambda values: not condition.holds(values))
            for block, guard in zip(operation.blocks, (condition, negation), strict=False):
                add_block(block, guard)
        elif name == "for_loop":
            values, parameter, body = operation.params
            for value in values:
                add_block(body.assign_parameters({parameter: value}) if parameter in body.parameters else body)
        elif name == "box":
            add_block(operation.body)
        elif getattr(operation, "definition", None) is not None:
            if not is_standard and _is_approximate(operation):
                warn(
                    f"Qiskit's definition of '{name}', which is what runs here, only approximates that gate. For a "
                    "PauliEvolutionGate, give it a synthesis with more steps."
                )
            add_block(operation.definition)
        else:
            raise Unsupported(name, "it has no definition in gates, measurements, resets, if and for.")

    def _add_delay(self, delay: Any, qubit: int, conditions: Sequence[Condition]) -> None:
        (duration,) = delay.params
        if not isinstance(duration, int | float) or delay.unit not in ("dt", *_SECONDS):
            warn(f"The delay {duration} has no value, so a noise model will add no decoherence for it.")
        elif terms := in_parities(conditions):
            if terms != {(): 1}:
                warn("A delay stands under a condition. A noise model will let it pass whether or not that holds.")
            length = f"dt={duration}" if delay.unit == "dt" else f"time={float(duration * _SECONDS[delay.unit])!r}"
            self.lines.append(f"I[DELAY({length})] {qubit}")

    def _add_collapse(self, name: str, qubits: list[int], bits: list[int], conditions: Sequence[Condition]) -> None:
        if conditions:
            raise Unsupported(name, "a measurement or a reset cannot stand under a condition. Move it out.")
        self.lines.append(classical_bits.measurement(qubits[0], bits[0]) if bits else f"R {qubits[0]}")
        if bits:
            self._record_of_bit[bits[0]] = self._num_records
            self._num_records += 1

    def _add_gate(self, name: str, angles: list[float], qubits: list[int], conditions: Sequence[Condition]) -> None:
        if name in _FIXED:
            head, turns = _FIXED[name]
        elif name in _AXES:
            head, turns = f"R_{_AXES[name]}({angles[0]!r})", [(_AXES[name], angles[0])]
        else:
            head, turns = f"U3({', '.join(map(repr, angles))})", [("Z", angles[2]), ("Y", angles[0]), ("Z", angles[1])]
        targets = " ".join(map(str, qubits))
        terms = in_parities(conditions)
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
            self.lines.append(f"{'I' * len(qubits)}[{carrier_tag(kind_of(head.partition('(')[0]))}] {targets}")

    def _feedback(self, pauli: str, records: Sequence[int], qubit: int) -> list[str]:
        return [f"C{pauli} rec[{record - self._num_records}] {qubit}" for record in records]


def _is_approximate(gate: Any) -> bool:
    """Whether its definition is not the gate itself, as for a Trotter step."""
    if gate.name == "PauliEvolution":
        parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
        info = load("qiskit.quantum_info")
        sums = [p if isinstance(p, info.SparsePauliOp) else info.SparsePauliOp.from_sparse_observable(p) for p in parts]
        paulis = info.SparsePauliOp.sum(sums).paulis
        is_random = type(gate.synthesis).__name__ == "QDrift"
        is_exact = type(gate.synthesis).__name__ == "MatrixExponential"
        return is_random or not (is_exact or all(paulis.commutes(pauli).all() for pauli in paulis))
    if (base := getattr(gate, "base_gate", None)) is not None and base.name == "PauliEvolution":
        return _is_approximate(base)
    if gate.num_qubits > _MOST_COMPARED_QUBITS or not hasattr(gate, "__array__") or gate.is_parameterized():
        return False
    exact, defined = np.asarray(gate), load("qiskit.quantum_info").Operator(gate.definition).data
    overlap = np.vdot(defined, exact)
    return not np.allclose(defined * overlap, exact * abs(overlap), rtol=0, atol=1e-7 * len(exact)) or not overlap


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
