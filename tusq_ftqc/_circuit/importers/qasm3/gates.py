"""Makes the Qiskit gate that an OpenQASM 3 gate call stands for."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from tusq_ftqc._circuit.importers.qasm3.expressions import indices_of
from tusq_ftqc._circuit.importers.qiskit_gates import load, standard_gates
from tusq_ftqc._support.arguments import suggestion

# Names from stdgates.inc and hqslib1.inc, and from Stim's exports, that are not Qiskit's.
_ALIASES = {
    "U": "u",
    "CX": "cx",
    "phase": "p",
    "cphase": "cp",
    "X": "x",
    "Y": "y",
    "Z": "z",
    "Rz": "rz",
    "U1q": "r",
    "RZZ": "rzz",
}
_COMPOSED: dict[str, tuple[int, Callable[..., list[tuple[str, list[float]]]]]] = {
    "id": (0, lambda: [("u", [0, 0, 0])]),
    "hyz": (0, lambda: [("u", [math.pi / 2] * 3)]),
    "ZZ": (0, lambda: [("rzz", [math.pi / 2])]),
    "Rxxyyzz": (3, lambda xx, yy, zz: [("rxx", [xx]), ("ryy", [yy]), ("rzz", [zz])]),
}


def built_in(name: str, angles: Sequence[float]) -> Any:
    """Any of Qiskit's standard gates, as exports use more than stdgates.inc has."""
    standard: Any = standard_gates().get(_ALIASES.get(name, name))
    if name not in _COMPOSED and not isinstance(standard, load("qiskit.circuit").Gate):
        raise ValueError(f"The gate '{name}' is not defined.{suggestion(name, standard_gates())}")
    check_count(name, "angles", _COMPOSED[name][0] if name in _COMPOSED else len(standard.params), len(angles))
    if name not in _COMPOSED:
        return standard.base_class(*angles)
    parts = [built_in(*part) for part in _COMPOSED[name][1](*angles)]
    if len(parts) == 1:
        return parts[0]
    return composed(name, 2, [(part, (0, 1)) for part in parts])


def composed(name: str, num_qubits: int, parts: Sequence[tuple[Any, Sequence[int]]]) -> Any:
    definition = load("qiskit").QuantumCircuit(num_qubits)
    for gate, qubits in parts:
        if gate.name == "global_phase":
            definition.global_phase += gate.params[0]
        else:
            definition.append(gate, qubits)
    # A user's gate of this name must not be taken for a phase.
    gate = load("qiskit.circuit").Gate("global_phase_" if name == "global_phase" else name, num_qubits, [])
    gate.definition = definition
    return gate


def modified(gate: Any, modifier: str, argument: Any) -> Any:
    if modifier == "inv":
        return gate.inverse()
    if modifier == "pow" and gate.name == "global_phase":
        return built_in("global_phase", [gate.params[0] * argument])
    if modifier == "pow":
        return gate.power(argument)
    count = 1 if argument is None else argument
    if not isinstance(count, int) or not 0 < count <= 1000:
        raise ValueError(f"The number of controls must be from 1 to 1000, but is {count}.")
    return gate.control(count, ctrl_state=(1 << count) - 1 if modifier == "ctrl" else 0, annotated=False)


def check_count(name: str, what: str, wanted: int, given: int) -> None:
    if wanted != given:
        raise ValueError(f"'{name}' takes {wanted} {what}, but has {given}.")


def broadcast(operands: Sequence[Any]) -> Iterator[list[int]]:
    """The qubits of each application."""
    lists = list(map(indices_of, operands))
    sizes = {len(own) for own, operand in zip(lists, operands, strict=True) if operand.is_register}
    if len(sizes) > 1:
        raise ValueError(f"The registers have different sizes: {sorted(sizes)}.")
    for at in range(max(sizes, default=1)):
        qubits = [own[at * operand.is_register] for own, operand in zip(lists, operands, strict=True)]
        if len(set(qubits)) < len(qubits):
            raise ValueError("A gate is given the same qubit twice.")
        yield qubits
