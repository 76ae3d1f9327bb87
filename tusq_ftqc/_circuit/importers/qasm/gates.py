"""Applies gates. Qiskit supplies the definitions that the dialect lacks, and the modifiers."""

import cmath
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tusq_ftqc._circuit.importers import qiskit_gates
from tusq_ftqc._circuit.importers.classical_types import whole
from tusq_ftqc._circuit.importers.commands import AXES, FIXED, GateCall
from tusq_ftqc._circuit.importers.machine import Machine
from tusq_ftqc._circuit.importers.qasm.expressions import check_count
from tusq_ftqc._circuit.importers.qiskit_gates import half_turns, load, standard_gates
from tusq_ftqc._circuit.importers.values import PATH
from tusq_ftqc._circuit.importers.variables import Qubits, indices_of
from tusq_ftqc._support.arguments import suggestion

# Names from stdgates.inc, qelib1.inc and hqslib1.inc that are not Qiskit's.
_ALIASES = {
    **{"U": "u", "CX": "cx", "phase": "p", "cphase": "cp", "gphase": "global_phase", "c3sqrtx": "c3sx"},
    **{"rc3x": "rcccx", "X": "x", "Y": "y", "Z": "z", "Rz": "rz", "U1q": "r", "RZZ": "rzz"},
}
# Gates of those files and of Stim's exports that are one of Qiskit's with these angles.
_WITH_ANGLES = {"id": ("u", [0.0] * 3), "hyz": ("u", [math.pi / 2] * 3), "ZZ": ("rzz", [math.pi / 2])}
# The numbers of angles and of qubits, for the gates that the dialect has.
_DIRECT = {
    **{name: (0, len(turns[0][0]) if turns else 1) for name, (_, turns) in FIXED.items()},
    **{name: (1, len(axis)) for name, axis in AXES.items()},
    **dict.fromkeys(["u", "u3"], (3, 1)),
}
# By how much the phase of the specification's gate is ahead of Qiskit's.
_PHASE_GAPS: dict[str, Callable[..., float]] = {
    "U": lambda theta, phi, lam: theta / 2,
    "u2": lambda phi, lam: -(phi + lam) / 2,
    "u3": lambda theta, phi, lam: -(phi + lam) / 2,
}
# Up to this size, a gate's root is compared with the principal one, which takes its whole matrix.
_MOST_CHECKED_QUBITS = 5
Modifier = tuple[str, Any]


class Definition(NamedTuple):
    num_angles: int
    num_qubits: int
    # Takes the angles and the qubits.
    run: Callable[[Sequence[float], Sequence[int]], None]


class _Unitary(NamedTuple):
    """One of Qiskit's gates, and the phase by which the specification differs."""

    gate: Any
    phase_gap: float


class Gates:
    def __init__(self, machine: Machine) -> None:
        self.definitions = {"Rxxyyzz": Definition(3, 2, self._rxxyyzz), "u0": Definition(1, 1, self._u0)}
        # Qiskit's reader of version 2 has an identity gate, where the libraries define it by U.
        self.has_identity = False
        self._machine, self._known = machine, functools.cache(self._built_in)
        # While a gate is made for a modifier: its parts so far, and the condition under which that began.
        self._parts: list[tuple[_Unitary, Sequence[int]]] | None = None
        self._path = PATH.get()

    def apply(
        self,
        name: str,
        angles: Sequence[float],
        modifiers: Sequence[Modifier],
        operands: Sequence[Any],
        *,
        is_built_in: bool = False,
    ) -> None:
        """The modifiers are in the order in which they act. A built-in gate ignores the program's own of that name."""
        definition = None if is_built_in else self.definitions.get(name)
        if name in _WITH_ANGLES and not definition and not (name == "id" and self.has_identity):
            check_count(name, "angles", 0, len(angles))
            name, angles = _WITH_ANGLES[name]
        if modifiers or self._parts is not None:
            self._apply_unitary(name, definition, angles, modifiers, operands)
            return
        num_angles, num_qubits, run = definition or self._known(name)
        check_count(name, "angles", num_angles, len(angles))
        for qubits in _broadcast(name, num_qubits, operands):
            run(angles, qubits)

    def _rxxyyzz(self, angles: Sequence[float], qubits: Sequence[int]) -> None:
        for name, angle in zip(("rxx", "ryy", "rzz"), angles, strict=True):
            self.apply(name, [angle], (), [Qubits((qubit,), False) for qubit in qubits], is_built_in=True)

    def _u0(self, angles: Sequence[float], qubits: Sequence[int]) -> None:
        """It idles for that many gates."""
        for _ in range(whole(angles[0])):
            self.apply("id", (), (), [Qubits(tuple(qubits))], is_built_in=True)

    def _built_in(self, name: str) -> Definition:
        machine, own = self._machine, _ALIASES.get(name, name)

        def add_directly(angles: Sequence[float], qubits: Sequence[int]) -> None:
            machine.add(GateCall(machine.line, own, tuple([half_turns(own, angle) for angle in angles]), tuple(qubits)))

        def add_parts(angles: Sequence[float], qubits: Sequence[int]) -> None:
            for part in _parts_of(name, tuple(angles)):
                machine.add(GateCall(machine.line, part.name, part.angles, tuple([qubits[at] for at in part.qubits])))

        if own in _DIRECT:
            return Definition(*_DIRECT[own], add_directly)
        if own == "global_phase":
            return Definition(1, 0, lambda angles, qubits: None)
        return Definition(len(_standard(name).params), _standard(name).num_qubits, add_parts)

    def _apply_unitary(
        self,
        name: str,
        definition: Definition | None,
        angles: Sequence[float],
        modifiers: Sequence[Modifier],
        operands: Sequence[Any],
    ) -> None:
        try:
            unitary = self._unitary(name, definition, angles)
            for modifier, argument in modifiers:
                unitary = self._modified(unitary, modifier, argument)
            if name == "gphase":
                # It may also list the qubits whose phase it is.
                operands = operands[: unitary.gate.num_qubits]
            for qubits in _broadcast(name, unitary.gate.num_qubits, operands):
                if self._parts is None:
                    qiskit_gates.add_gate(self._machine, unitary.gate, qubits)
                elif PATH.get() != self._path:
                    raise ValueError("A gate under a modifier can depend on measurements only through its angles.")
                else:
                    self._parts.append((unitary, qubits))
        except load("qiskit").QiskitError as error:
            raise ValueError(str(error)) from None

    def _unitary(self, name: str, definition: Definition | None, angles: Sequence[float]) -> _Unitary:
        if not definition:
            check_count(name, "angles", len(_standard(name).params), len(angles))
            return _Unitary(_qiskit_gate(name, angles), _PHASE_GAPS[name](*angles) if name in _PHASE_GAPS else 0.0)
        check_count(name, "angles", definition.num_angles, len(angles))
        outer, parts = (self._parts, self._path), list[tuple[_Unitary, Sequence[int]]]()
        self._parts, self._path = parts, PATH.get()
        definition.run(angles, range(definition.num_qubits))
        self._parts, self._path = outer
        body = load("qiskit").QuantumCircuit(definition.num_qubits)
        for part, qubits in parts:
            if part.gate.name == "global_phase":
                body.global_phase += part.gate.params[0]
            else:
                body.append(part.gate, qubits)
        # Qiskit's modifiers know a gate by its name alone, so only a gate that equals Qiskit's may keep that name.
        standard: Any = standard_gates().get(name)
        operator = load("qiskit.quantum_info").Operator
        is_alike = isinstance(standard, load("qiskit.circuit").Gate) and standard.num_qubits == body.num_qubits
        keeps_name = is_alike and not standard.params and operator(standard) == operator(body)
        gate = load("qiskit.circuit").Gate(name if keeps_name else f"gate {name}", body.num_qubits, [])
        gate.definition = body
        return _Unitary(gate, sum(part.phase_gap for part, _ in parts))

    def _modified(self, unitary: _Unitary, modifier: str, argument: Any) -> _Unitary:
        gate, gap = unitary
        if modifier == "inv":
            return _Unitary(gate.inverse(), -gap)
        if modifier == "pow" and gate.name == "global_phase":
            return _Unitary(_qiskit_gate("gphase", [gate.params[0] * argument]), 0.0)
        has_gap = not cmath.isclose(cmath.exp(1j * gap), 1)
        if modifier == "pow":
            power = gate.power(argument)
            if argument % 1 and gate.num_qubits <= _MOST_CHECKED_QUBITS:
                self._warn_unless_principal(gate, power, argument)
            if argument % 1 == 0 or not has_gap:
                return _Unitary(power, gap * argument if has_gap else 0.0)
            # A phase can move an eigenvalue across the cut of the root.
            operator = load("qiskit.quantum_info").Operator
            theirs, ours = (operator(gate) * cmath.exp(1j * gap)).power(argument), operator(power)
            if theirs.equiv(ours):
                return _Unitary(power, cmath.phase(np.vdot(ours.data, theirs.data)))
            self._warn_of_phase("pow")
            return _Unitary(power, 0.0)
        if not 0 < (count := 1 if argument is None else whole(argument)) <= 1000:
            raise ValueError(f"The number of controls must be from 1 to 1000, but is {count}.")
        if has_gap:
            self._warn_of_phase(modifier)
        state = (1 << count) - 1 if modifier == "ctrl" else 0
        if qiskit_gates.standard_name(gate) == "cu" and gate.params[3]:
            return _Unitary(_controlled_cu(gate, count, is_negated=not state), 0.0)
        return _Unitary(gate.control(count, ctrl_state=state, annotated=False), 0.0)

    def _warn_unless_principal(self, gate: Any, power: Any, exponent: float) -> None:
        """The specification does not say which root is meant."""
        operator = load("qiskit.quantum_info").Operator
        if not operator(power).equiv(operator(_principal_power(_matrix_of(gate), exponent))):
            self._machine.warn(
                "'pow @' multiplies this gate's angle, as in Qiskit, which does not give the principal root. For that "
                "one, write the angle between -π and π."
            )

    def _warn_of_phase(self, modifier: str) -> None:
        self._machine.warn(
            f"Under '{modifier} @', the global phase of U, u2 or u3 matters here. We use Qiskit's, and the OpenQASM 3 "
            "specification has another. For that one, add gphase(θ/2) to U(θ, φ, λ), and gphase(-(φ+λ)/2) to u2 and "
            "u3. Both agree on rx, ry, rz, p and cu."
        )


def _controlled_cu(gate: Any, count: int, is_negated: bool) -> Any:
    """Made of its parts, since Qiskit's inverse of the whole would drop the last angle."""
    parts = gate.control(count, annotated=False).definition
    flips = parts.copy_empty_like()
    flips.global_phase = 0
    for control in range(count if is_negated else 0):
        flips.x(control)
    return flips.compose(parts).compose(flips).to_gate()


def _matrix_of(gate: Any) -> np.ndarray:
    return np.asarray(load("qiskit.quantum_info").Operator(gate).data)


def _principal_power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """Each eigenvalue's angle is taken above -π and up to π."""
    triangular, vectors = load("scipy.linalg").schur(matrix, output="complex")
    angles = np.angle(np.diag(triangular))
    angles[angles < -math.pi + 1e-12] = math.pi
    return np.asarray(vectors * np.exp(1j * exponent * angles) @ vectors.conj().T)


def _standard(name: str) -> Any:
    """Any of Qiskit's standard gates, as exports use more than stdgates.inc has."""
    if name in ("c3x", "c4x"):
        return getattr(load("qiskit.circuit.library"), f"{name.upper()}Gate")()
    standard = standard_gates().get(_ALIASES.get(name, name))
    if not isinstance(standard, load("qiskit.circuit").Gate):
        raise ValueError(f"The gate '{name}' is not defined.{suggestion(name, standard_gates())}")
    return standard


def _qiskit_gate(name: str, angles: Sequence[float]) -> Any:
    return _standard(name).base_class(*angles)


@functools.lru_cache(maxsize=1 << 12)
def _parts_of(name: str, angles: tuple[float, ...]) -> list[GateCall]:
    machine, gate = Machine(), _qiskit_gate(name, angles)
    qiskit_gates.add_gate(machine, gate, range(gate.num_qubits))
    return [each for each in machine.commands if isinstance(each, GateCall)]


def _broadcast(name: str, num_qubits: int, operands: Sequence[Any]) -> list[list[int]]:
    """The qubits of each application."""
    if num_qubits:
        check_count(name, "qubits", num_qubits, len(operands))
    singles = [each.indices[0] for each in operands if isinstance(each, Qubits) and not each.is_register]
    if len(set(singles)) == len(operands):
        return [singles]
    lists = list(map(indices_of, operands))
    sizes = {len(operand.indices) for operand in operands if operand.is_register}
    if len(sizes) > 1:
        raise ValueError(f"The registers have different sizes: {sorted(sizes)}.")
    applications = [
        [own[at * operand.is_register] for own, operand in zip(lists, operands, strict=True)]
        for at in range(max(sizes, default=1))
    ]
    if any(len(set(qubits)) < len(qubits) for qubits in applications):
        raise ValueError("A gate is given the same qubit twice.")
    return applications
