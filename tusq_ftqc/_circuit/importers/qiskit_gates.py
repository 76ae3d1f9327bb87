"""Turns Qiskit's gates into commands. Those that we lack are replaced by Qiskit's own definitions of them."""

import functools
import importlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tusq_ftqc._circuit import classical_bits
from tusq_ftqc._circuit.formulas import Formula
from tusq_ftqc._circuit.importers.classical_types import SECONDS
from tusq_ftqc._circuit.importers.commands import AXES, FIXED, GateCall, Plain
from tusq_ftqc._circuit.importers.machine import Machine
from tusq_ftqc._circuit.targets import read_product
from tusq_ftqc._support.arguments import warn

# Up to this many qubits, a gate's definition is compared with its matrix.
_MOST_COMPARED_QUBITS = 3


class Unsupported(ValueError):
    """A construct that cannot be simulated, by its name in the program."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"'{name}' is not supported: {reason}")


def load(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError("This program needs Qiskit. Install tusq-ftqc with its extra 'qiskit'.") from None


@functools.cache
def standard_gates() -> dict[str, Any]:
    return dict(load("qiskit.circuit.library").get_standard_gate_name_mapping())


def standard_name(operation: Any) -> str | None:
    """A user's own gate may have a standard name."""
    standard = standard_gates().get(operation.name)
    is_standard = standard is not None and getattr(operation, "base_class", None) is standard.base_class
    return operation.name if is_standard else None


def measured(machine: Machine, qubit: int, bit: int | None) -> Formula:
    tag = "" if bit is None else classical_bits.measurement_tag(bit)
    return machine.record(Plain(machine.line, "M", (qubit,), tag, bit=bit))


def add_delay(machine: Machine, duration: Any, unit: str, qubit: int) -> None:
    if not isinstance(duration, int | float) or unit not in ("dt", *SECONDS):
        warn(f"The delay {duration} has no value, so a noise model will add no decoherence for it.")
    elif not 0 <= duration < math.inf:
        raise ValueError(f"A delay must be finite and not negative, but is {duration}.")
    else:
        length = f"dt={duration}" if unit == "dt" else f"time={float(duration * SECONDS[unit])!r}"
        machine.add(Plain(machine.line, "I", (qubit,), f"DELAY({length})"))


def add_directly(machine: Machine, operation: Any, qubits: Sequence[int]) -> bool:
    """Whether it is one of the operations on qubits alone that the dialect has."""
    name = standard_name(operation)
    if name in FIXED or name in AXES or name in ("u", "u3"):
        machine.add(
            GateCall(machine.line, name, tuple([half_turns(name, each) for each in operation.params]), tuple(qubits))
        )
    elif name == "delay":
        add_delay(machine, operation.params[0], operation.unit, qubits[0])
    elif name == "reset" or operation.name == "barrier":
        machine.add(Plain(machine.line, "R", (qubits[0],)) if name else Plain(machine.line, "TICK"))
    elif operation.name == "quantum_channel" and hasattr(operation, "_quantum_error"):
        _add_pauli_channel(machine, operation._quantum_error, qubits)
    else:
        return name == "global_phase"
    return True


def add_gate(machine: Machine, gate: Any, qubits: Sequence[int]) -> None:
    if not add_directly(machine, gate, qubits):
        definition = definition_of(gate)
        for part in definition.data:
            add_gate(machine, part.operation, [qubits[definition.find_bit(qubit).index] for qubit in part.qubits])


def definition_of(operation: Any) -> Any:
    if getattr(operation, "definition", None) is not None:
        if not standard_name(operation) and _is_approximate(operation):
            warn(
                f"Qiskit's definition of '{operation.name}', which is what runs here, only approximates that gate. For "
                "a PauliEvolutionGate, give it a synthesis with more steps."
            )
        return operation.definition
    if type(operation).__name__ not in ("PermutationGate", "Clifford", "AnnotatedOperation"):
        raise Unsupported(operation.name, "it has no definition in gates, measurements and resets.")
    alone = load("qiskit").QuantumCircuit(operation.num_qubits)
    alone.append(operation, alone.qubits)
    return load("qiskit.transpiler.passes").HighLevelSynthesis(qubits_initially_zero=False)(alone)


def _add_pauli_channel(machine: Machine, error: Any, qubits: Sequence[int]) -> None:
    """One of Aer's errors."""
    pauli, mixture = load("qiskit.quantum_info").Pauli, getattr(error, "to_quantum_error", lambda: error)()
    try:
        words = [pauli(circuit).to_label().lstrip("-i")[::-1] for circuit in mixture.circuits]
    except load("qiskit").QiskitError:
        raise Unsupported("quantum_channel", "only a mixture of Paulis can stand in a program.") from None
    name, remaining = "E", 1.0
    for word, p in zip(words, map(float, mixture.probabilities), strict=True):
        if factors := [f"{letter}{q}" for letter, q in zip(word, qubits, strict=True) if letter != "I"]:
            given_no_earlier = p / remaining if p < remaining else 1.0
            machine.add(Plain(machine.line, name, tuple(map(read_product, factors)), args=(given_no_earlier,)))
            name, remaining = "ELSE_CORRELATED_ERROR", remaining - p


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


def half_turns(name: str, radians: Any) -> float:
    try:
        angle = float(radians) / math.pi
    except (TypeError, RuntimeError):
        raise Unsupported(name, f"its angle {radians} has no value. Assign the parameters first.") from None
    if not math.isfinite(angle):
        raise Unsupported(name, f"its angle is {radians}.")
    # π/4 in floating point is meant as a T gate.
    nearest = round(4 * angle) / 4
    return nearest if abs(angle - nearest) <= 1e-15 * abs(nearest) else angle
