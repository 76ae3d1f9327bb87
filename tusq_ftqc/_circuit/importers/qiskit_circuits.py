"""Reads a Qiskit circuit, with its control flow and its classical expressions."""

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import Any

from tusq_ftqc._circuit.formulas import FALSE, Formula
from tusq_ftqc._circuit.importers import qiskit_gates
from tusq_ftqc._circuit.importers.machine import Jump, Machine
from tusq_ftqc._circuit.importers.qiskit_gates import Unsupported, load
from tusq_ftqc._circuit.importers.steps import written
from tusq_ftqc._circuit.importers.values import Word, as_word, by_cases, truth
from tusq_ftqc._circuit.operations import Operation
from tusq_ftqc._support.arguments import type_name

# Qiskit's parser keeps no lines, so the OpenQASM 2 reader writes U(line, LINE_MARK, 0) before each statement.
LINE_MARK = 86420.13579
_OPERATORS = {
    **{"BIT_AND": "&", "BIT_OR": "|", "BIT_XOR": "^", "BIT_NOT": "~", "SHIFT_LEFT": "<<", "SHIFT_RIGHT": ">>"},
    **{"LOGIC_AND": "&&", "LOGIC_OR": "||", "LOGIC_NOT": "!", "EQUAL": "==", "NOT_EQUAL": "!="},
    **{"LESS": "<", "LESS_EQUAL": "<=", "GREATER": ">", "GREATER_EQUAL": ">="},
    **{"ADD": "+", "SUB": "-", "NEGATE": "-", "MUL": "*", "DIV": "/"},
}


def read_qiskit(circuit: Any, mark_register: str | None = None) -> tuple[Operation, ...]:
    """Lines are those of the tagged form, unless the circuit has line marks. Their register is not the program's."""
    if not isinstance(circuit, load("qiskit").QuantumCircuit):
        raise TypeError(f"Circuit takes a Qiskit QuantumCircuit, not a {type_name(circuit)}.")
    # The marks' register is declared first.
    extra = sum(register.name == mark_register for register in circuit.qregs)
    machine, num_qubits, place = Machine(), circuit.num_qubits - extra, ""
    scope = _Scope.of(machine, circuit, range(-extra, num_qubits), range(circuit.num_clbits))
    for cell in scope.bits.values():
        machine[cell] = FALSE
    try:
        for index, instruction in enumerate(circuit.data):
            place = f"instruction {index}"
            scope.add(instruction)
            if machine[Jump.CONTINUE] != FALSE:
                raise Unsupported(instruction.operation.name, "it leaves a loop that it is not in.")
    except (ValueError, ArithmeticError, RecursionError, load("qiskit").QiskitError) as error:
        raise ValueError(f"{f'line {machine.line}' if machine.line else place}: {error}") from None
    return written(machine.steps, num_qubits, [machine[cell] for cell in scope.bits.values()], bool(machine.line))


@dataclasses.dataclass(frozen=True)
class _Scope:
    """A classical bit's cell is its index in a tuple, and a variable's is the variable."""

    machine: Machine
    qubits: dict[Any, int]
    bits: dict[Any, tuple[int]]

    @staticmethod
    def of(machine: Machine, circuit: Any, qubits: Sequence[int], bits: Sequence[int]) -> "_Scope":
        cells = {bit: (index,) for bit, index in zip(circuit.clbits, bits, strict=True)}
        return _Scope(machine, dict(zip(circuit.qubits, qubits, strict=True)), cells)

    def add(self, instruction: Any) -> None:
        machine, operation, name = self.machine, instruction.operation, instruction.operation.name
        qubits, bits = [self.qubits[q] for q in instruction.qubits], [self.bits[c][0] for c in instruction.clbits]

        def run(block: Any) -> None:
            inner = _Scope.of(machine, block, qubits, bits)
            machine.run(functools.partial(inner.add, part) for part in block.data)

        standard = qiskit_gates.standard_name(operation)
        if standard == "u" and operation.params[1] == LINE_MARK:
            machine.line = int(operation.params[0])
        elif standard == "measure":
            machine[bits[0],] = qiskit_gates.measured(machine, qubits[0], bits[0])
        elif qiskit_gates.add_directly(machine, operation, qubits):
            pass
        elif getattr(operation, "definition", None) is not None or not self._add_control(operation, name, run):
            run(qiskit_gates.definition_of(operation))

    def _add_control(self, operation: Any, name: str, run: Any) -> bool:
        machine = self.machine
        bodies = [functools.partial(run, block) for block in getattr(operation, "blocks", ())]
        if name == "if_else":
            machine.branch(self._condition(operation.condition), *bodies)
        elif name == "while_loop":
            machine.while_loop(lambda: self._condition(operation.condition), bodies[0])
        elif name == "for_loop":
            machine.for_loop(functools.partial(self._pass, operation, value, run) for value in operation.params[0])
        elif name == "switch_case":
            target, default = self._value(self._lifted(operation.target)), load("qiskit.circuit").CASE_DEFAULT
            cases = [
                (None if default in labels else labels, functools.partial(run, body))
                for labels, body in operation.cases_specifier()
            ]
            machine.switch(target, cases)
        elif name in ("break_loop", "continue_loop"):
            machine.jump(Jump.BREAK if name == "break_loop" else Jump.CONTINUE)
        elif name == "store":
            self._store(operation.lvalue, self._value(operation.rvalue))
        elif name == "box":
            bodies[0]()
        else:
            return False
        return True

    def _pass(self, loop: Any, value: int, run: Any) -> None:
        _, parameter, body = loop.params
        if type(parameter).__name__ == "Var":
            self._store(parameter, value)
        run(body.assign_parameters({parameter: value}) if parameter in set(body.parameters) else body)

    def _lifted(self, target: Any) -> Any:
        expr = load("qiskit.circuit.classical.expr")
        return expr.lift_legacy_condition(target) if isinstance(target, tuple) else expr.lift(target)

    def _condition(self, condition: Any) -> Formula:
        return truth(self._value(self._lifted(condition)))

    def _cells(self, node: Any) -> list[Hashable]:
        if type(node).__name__ == "Index":
            index = by_cases(int, self._value(node.index))
            if not isinstance(index, int):
                raise Unsupported("store", "the index that it stores at depends on a measurement.")
            return [self._cells(node.target)[index]]
        if node.standalone:
            return [(node, at) for at in range(getattr(node.type, "width", 1))]
        return [self.bits[bit] for bit in ([node.var] if node.var in self.bits else node.var)]

    def _store(self, node: Any, value: Any) -> None:
        value = _cast(value, node.type)
        for cell, part in zip(self._cells(node), value.bits if isinstance(value, Word) else [value], strict=True):
            self.machine[cell] = part

    def _value(self, node: Any) -> Any:
        kind, arithmetic = type(node).__name__, self.machine.arithmetic
        if kind == "Var":
            parts = [self.machine[cell] for cell in self._cells(node)]
            if None in parts:
                raise Unsupported(
                    str(node.name), "the variable has no value. Declare it with one, and not as an input."
                )
            return Word(tuple(parts), "uint") if all(isinstance(part, Formula) for part in parts) else parts[0]
        if kind == "Value" and isinstance(node.value, int | float):
            return _cast(node.value, node.type)
        if kind == "Cast":
            return _cast(self._value(node.operand), node.type)
        if kind == "Index":
            bits = self._value(node.target).bits
            return by_cases(lambda at: Word(bits[at : at + 1] or (FALSE,)), self._value(node.index))
        if kind == "Unary":
            return _cast(arithmetic.unary(_OPERATORS[node.op.name], self._value(node.operand)), node.type)
        if kind == "Binary":
            left, right = self._value(node.left), self._value(node.right)
            return _cast(arithmetic.binary(_OPERATORS[node.op.name], left, right), node.type)
        raise Unsupported(kind, "an expression can hold only bits, integers and floats.")


def _cast(value: Any, to: Any) -> Any:
    kind = type(to).__name__
    if kind == "Bool":
        return Word((truth(value),))
    return as_word(value, to.width, "uint") if kind == "Uint" else by_cases(float, value)
