"""Observables with Pauli targets whose values only the amplitudes can give."""

import dataclasses
import itertools
from collections.abc import Sequence

from tusq_ftqc._circuit.operations import CircuitError, Instruction, Repeat, Statement, instructions_of
from tusq_ftqc._circuit.targets import is_bit, multiply, qubits_of

_ANNOTATIONS = ("OBSERVABLE_INCLUDE", "QUBIT_COORDS")


def pauli_observables(statements: Sequence[Statement]) -> set[int]:
    """The observables that have Pauli targets."""
    return {int(instruction.args[0]) for instruction in instructions_of(statements) if _pauli_targets(instruction)}


def measure_at_end(statements: Sequence[Statement], observables: Sequence[int]) -> list[Statement]:
    """Replaces these observables' Pauli targets by a noiseless measurement of their product, after all else.

    Raises:
        CircuitError: That would not be the same, as something later acts on their qubits.
    """
    result: list[Statement] = []
    paulis: dict[int, list[str]] = {}
    lines: dict[int, int] = {}
    observable_on_qubit: dict[int, int] = {}
    for statement in statements:
        for instruction in instructions_of([statement]):
            if instruction.name not in _ANNOTATIONS:
                for qubit in observable_on_qubit.keys() & qubits_of(instruction):
                    index = observable_on_qubit[qubit]
                    raise _refusal(index, lines[index], f"line {instruction.line} acts on qubit {qubit} afterwards")
            if _pauli_targets(instruction) and (index := int(instruction.args[0])) in observables:
                if isinstance(statement, Repeat):
                    raise _refusal(index, instruction.line, "they stand in a REPEAT block")
                paulis.setdefault(index, []).extend(_pauli_targets(instruction))
                lines[index] = instruction.line
                observable_on_qubit.update(dict.fromkeys(qubits_of(instruction), index))
                statement = dataclasses.replace(instruction, targets=tuple(filter(is_bit, instruction.targets)))
        result.append(statement)

    for first, second in itertools.combinations(paulis, 2):
        if multiply(paulis[first] + paulis[second]) != multiply(paulis[second] + paulis[first]):
            raise _refusal(second, lines[second], f"they anticommute with those of observable {first}")
    for index, targets in paulis.items():
        result.append(Instruction("MPP", "", (), ("*".join(targets),), lines[index]))
        result.append(Instruction("OBSERVABLE_INCLUDE", "", (float(index),), ("rec[-1]",), lines[index]))
    return result


def _pauli_targets(instruction: Instruction) -> list[str]:
    if instruction.name != "OBSERVABLE_INCLUDE":
        return []
    return [target for target in instruction.targets if not is_bit(target)]


def _refusal(observable: int, line: int, obstacle: str) -> CircuitError:
    return CircuitError(
        line,
        f"In this non-Clifford circuit the Pauli targets of observable {observable} have no value unless they are "
        f"measured, and {obstacle}. Measure them with MPP, and include that record instead.",
    )
