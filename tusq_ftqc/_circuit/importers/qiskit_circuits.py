"""Reads a Qiskit circuit, with its control flow and its classical expressions."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

from tusq_ftqc._circuit.formulas import FALSE, Formula
from tusq_ftqc._circuit.importers import qiskit_gates
from tusq_ftqc._circuit.importers.classical_types import BOOL, FLOAT, LITERAL, Type, Value
from tusq_ftqc._circuit.importers.commands import operations_of
from tusq_ftqc._circuit.importers.machine import Action, Condition, Jump, Machine
from tusq_ftqc._circuit.importers.operators import Operators
from tusq_ftqc._circuit.importers.qiskit_gates import Unsupported, load
from tusq_ftqc._circuit.importers.values import Word, by_cases, truth
from tusq_ftqc._circuit.importers.variables import ClassicalBit, Variable, selected, write
from tusq_ftqc._circuit.operations import CircuitError, Operation
from tusq_ftqc._support.arguments import type_name

_OPERATORS = {
    **{"BIT_AND": "&", "BIT_OR": "|", "BIT_XOR": "^", "BIT_NOT": "~", "SHIFT_LEFT": "<<", "SHIFT_RIGHT": ">>"},
    **{"LOGIC_AND": "&&", "LOGIC_OR": "||", "LOGIC_NOT": "!", "EQUAL": "==", "NOT_EQUAL": "!="},
    **{"LESS": "<", "LESS_EQUAL": "<=", "GREATER": ">", "GREATER_EQUAL": ">="},
    **{"ADD": "+", "SUB": "-", "NEGATE": "-", "MUL": "*", "DIV": "/"},
}


def read_qiskit(circuit: Any) -> tuple[Operation, ...]:
    """Lines are those of the tagged form."""
    if not isinstance(circuit, load("qiskit").QuantumCircuit):
        raise TypeError(f"Circuit takes a Qiskit QuantumCircuit, not a {type_name(circuit)}.")
    machine, index = Machine(), 0
    scope = _Scope.of(machine, circuit, range(circuit.num_qubits), range(circuit.num_clbits))
    for cell in scope.bits.values():
        machine[cell] = FALSE
    try:
        for instruction in circuit.data:
            scope.add(instruction)
            if machine[Jump.CONTINUE] != FALSE:
                raise Unsupported(instruction.operation.name, "it leaves a loop that it is not in.")
            index += 1
    except (ValueError, ArithmeticError, RecursionError, load("qiskit").QiskitError) as error:
        problem = error.problem if isinstance(error, CircuitError) else error
        raise ValueError(f"instruction {index}: {problem}") from None
    bits = [machine[cell] for cell in scope.bits.values()]
    return operations_of(machine.commands, circuit.num_qubits, bits, has_lines=False)


@dataclasses.dataclass(frozen=True)
class _Scope:
    """What the qubits and the bits of a circuit, or of one of its blocks, stand for."""

    machine: Machine
    qubits: dict[Any, int]
    bits: dict[Any, ClassicalBit]

    @staticmethod
    def of(machine: Machine, circuit: Any, qubits: Sequence[int], bits: Sequence[int]) -> "_Scope":
        cells = dict(zip(circuit.clbits, map(ClassicalBit, bits), strict=True))
        return _Scope(machine, dict(zip(circuit.qubits, qubits, strict=True)), cells)

    def _inside(self, instruction: Any, block: Any) -> "_Scope":
        qubits, bits = [self.qubits[q] for q in instruction.qubits], [self.bits[c].number for c in instruction.clbits]
        return _Scope.of(self.machine, block, qubits, bits)

    def _run(self, instruction: Any, block: Any) -> None:
        inner = self._inside(instruction, block)
        self.machine.run(functools.partial(inner.add, part) for part in block.data)

    def add(self, instruction: Any) -> None:
        machine, operation = self.machine, instruction.operation
        qubits = [self.qubits[q] for q in instruction.qubits]
        if qiskit_gates.standard_name(operation) == "measure":
            cell = self.bits[instruction.clbits[0]]
            machine[cell] = qiskit_gates.measured(machine, qubits[0], cell.number)
        elif qiskit_gates.add_directly(machine, operation, qubits):
            pass
        elif getattr(operation, "definition", None) is not None or not self._add_control(instruction):
            self._run(instruction, qiskit_gates.definition_of(operation))

    def _add_control(self, instruction: Any) -> bool:
        machine, operation, name = self.machine, instruction.operation, instruction.operation.name
        if name == "if_else":
            self._add_chain(instruction)
        elif name == "while_loop":
            body = functools.partial(self._run, instruction, operation.blocks[0])
            machine.while_loop(functools.partial(self._condition, operation.condition), body)
        elif name == "for_loop":
            values = operation.params[0]
            machine.for_loop((functools.partial(self._pass, instruction, value) for value in values), None)
        elif name == "switch_case":
            self._add_switch(instruction)
        elif name in ("break_loop", "continue_loop"):
            machine.jump(Jump.BREAK if name == "break_loop" else Jump.CONTINUE)
        elif name == "store":
            self._store(operation.lvalue, self._value(operation.rvalue))
        elif name == "box":
            self._run(instruction, operation.blocks[0])
        else:
            return False
        return True

    def _add_chain(self, instruction: Any) -> None:
        """An else block that holds only another if is the next arm."""
        scope, arms = self, list[tuple[Condition, Action]]()
        while True:
            then, *rest = instruction.operation.blocks
            condition = functools.partial(scope._condition, instruction.operation.condition)
            arms.append((condition, functools.partial(scope._run, instruction, then)))
            if not rest or len(rest[0].data) != 1 or rest[0].data[0].name != "if_else":
                break
            scope, instruction = scope._inside(instruction, rest[0]), rest[0].data[0]
        self.machine.chain(arms, *(functools.partial(scope._run, instruction, block) for block in rest))

    def _add_switch(self, instruction: Any) -> None:
        target, cases, default = self._value(_lifted(instruction.operation.target)), [], None
        for labels, block in instruction.operation.cases_specifier():
            body = functools.partial(self._run, instruction, block)
            if load("qiskit.circuit").CASE_DEFAULT in labels:
                default = body
            else:
                values = [Value(LITERAL, int(label)) for label in labels]
                cases.append((functools.partial(Operators(self.machine).is_among, target, values), body))
        self.machine.switch(cases, default)

    def _pass(self, loop: Any, value: int) -> None:
        _, parameter, body = loop.operation.params
        if type(parameter).__name__ == "Var":
            self._store(parameter, Value(LITERAL, value))
        self._run(loop, body.assign_parameters({parameter: value}) if parameter in set(body.parameters) else body)

    def _condition(self, condition: Any) -> Formula:
        return truth(self._value(_lifted(condition)).number)

    def _variable(self, node: Any) -> Any:
        """The cells of one of Qiskit's own variables are named after it."""
        if type(node).__name__ == "Index":
            return by_cases(functools.partial(selected, self._variable(node.target)), self._value(node.index).number)
        if node.standalone:
            return Variable(_type_of(node), tuple((node, at) for at in range(getattr(node.type, "width", 1))))
        bits = [node.var] if node.var in self.bits else node.var
        return Variable(_type_of(node), tuple(self.bits[bit] for bit in bits))

    def _store(self, node: Any, value: Value) -> None:
        self.machine.for_each_case(self._variable(node), lambda target: write(self.machine, target, value))

    def _value(self, node: Any) -> Value:
        kind, operators = type(node).__name__, Operators(self.machine)
        if kind == "Var":
            variable: Variable = self._variable(node)
            if any(self.machine[cell] is None for cell in variable.cells):
                raise Unsupported(node.name, "the variable has no value. Declare it with one, and not as an input.")
            return variable.read(self.machine)
        if kind == "Value" and isinstance(node.value, int | float):
            result = Value(LITERAL if isinstance(node.value, int) else FLOAT, node.value)
        elif kind == "Cast":
            result = self._value(node.operand)
        elif kind == "Index":
            bits = self._value(node.target).bits
            result = Value(
                BOOL, by_cases(lambda at: Word(bits[at : at + 1] or (FALSE,)), self._value(node.index).number)
            )
        elif kind == "Unary":
            result = operators.unary(_OPERATORS[node.op.name], self._value(node.operand))
        elif kind == "Binary":
            result = operators.binary(_OPERATORS[node.op.name], self._value(node.left), self._value(node.right))
        else:
            raise Unsupported(kind, "an expression can hold only bits, integers and floats.")
        return result.cast(_type_of(node))


def _lifted(target: Any) -> Any:
    expr = load("qiskit.circuit.classical.expr")
    return expr.lift_legacy_condition(target) if isinstance(target, tuple) else expr.lift(target)


def _type_of(node: Any) -> Type:
    kind = type(node.type).__name__
    return BOOL if kind == "Bool" else Type("uint", node.type.width) if kind == "Uint" else FLOAT
