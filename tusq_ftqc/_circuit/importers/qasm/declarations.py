"""Reads declarations and assignments. A statement becomes a function that runs it."""

import functools
from collections.abc import Callable
from typing import Any

from tusq_ftqc._circuit.importers import variables
from tusq_ftqc._circuit.importers.classical_types import BOOL, LITERAL, Type, Value
from tusq_ftqc._circuit.importers.machine import Action
from tusq_ftqc._circuit.importers.qasm.expressions import UNSET, Expression, ExpressionReader
from tusq_ftqc._circuit.importers.variables import ClassicalBit, Qubits, Variable


class DeclarationReader(ExpressionReader):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.num_bits = 0

    def new_name(self) -> str:
        name = self.tokens.name()
        if self.is_version_2:
            self.own_names.add(name)
        return name

    def bind(self, name: str, reference: Any) -> None:
        if name in self.scopes[-1]:
            raise ValueError(f"'{name}' is already defined. Give this one another name.")
        self.scopes[-1][name] = reference

    def register(self) -> tuple[bool, str, Expression | None]:
        """After qubit, qreg or creg: whether it is of qubits, its name and its size."""
        keyword = self.tokens.take()
        size = self.designator() if keyword == "qubit" else None
        return keyword != "creg", self.new_name(), size or self.designator()

    def register_declaration(self) -> Action:
        is_quantum, name, size = self.register()
        self.tokens.expect(";")

        def declare() -> None:
            count = self.size(size) if size else 1
            if is_quantum:
                first, self.num_qubits = self.num_qubits, self.num_qubits + count
                self.bind(name, Qubits(tuple(range(first, self.num_qubits)), size is not None))
            else:
                # Quantinuum's dialect of version 2 computes with its registers as with integers.
                self.bind(name, self._bits(Type("uint" if self.is_version_2 else "bit", count) if size else BOOL))

        return declare

    def _bits(self, own: Type) -> Variable:
        """The global bits are the program's classical bits."""
        if self.scopes[-1] is not self.globals:
            return Variable.declared(self.machine, own)
        first, self.num_bits = self.num_bits, self.num_bits + (own.width or 0)
        cells = tuple(map(ClassicalBit, range(first, self.num_bits)))
        for cell in cells:
            self.machine.clear_everywhere(cell)
        return Variable(own, cells)

    def variable_type(self) -> Callable[[], Any]:
        """It gives a new variable, or an array of them."""
        tokens = self.tokens
        if not tokens.skip("array"):
            is_of_bits, own = tokens.next == "bit", self.scalar_type()
            return lambda: self._bits(own()) if is_of_bits else Variable.declared(self.machine, own())
        tokens.expect("[")
        own = self.scalar_type()
        tokens.expect(",")
        if tokens.skip("#dim"):
            tokens.expect("=")
        sizes = tokens.listed(self.expression, "]")

        def array(shape: list[int]) -> Any:
            return [array(shape[1:]) for _ in range(shape[0])] if shape else Variable.declared(self.machine, own())

        return lambda: array(list(map(self.size, sizes)))

    def variable_declaration(self) -> Action:
        is_input = self.tokens.skip("input")
        self.tokens.skip("output")
        new, name = self.variable_type(), self.new_name()
        assign = self.assignment("=") if self.tokens.skip("=") else None
        self.tokens.expect(";")

        def declare() -> None:
            variable = UNSET if is_input else new()
            if assign:
                self.machine.unless_ended(functools.partial(assign, lambda: variable))
            self.bind(name, variable)

        return declare

    def constant_declaration(self) -> Action:
        self.tokens.take()
        own, name = self.scalar_type(), self.new_name()
        self.tokens.expect("=")
        value = self.right_side()
        self.tokens.expect(";")
        return lambda: self.bind(name, self.scalar(value).cast(own()))

    def alias(self) -> Action:
        self.tokens.take()
        name = self.new_name()
        self.tokens.expect("=")
        target = self.right_side()
        self.tokens.expect(";")
        return lambda: self.scopes[-1].update({name: target()})

    def assignment(self, sign: str) -> Callable[[Expression], None]:
        """Reads the right side. The result takes the left one."""
        if sign == "=" and self.tokens.skip("measure"):
            return functools.partial(self.measure_into, self.operand())
        right = self.right_side()

        def assign(left: Expression) -> None:
            target, value = left(), self.value(right)
            if sign != "=":
                value = self.operators.binary(sign[:-1], self.scalar(lambda: target), self.scalar(lambda: value))
            if self.is_version_2 and isinstance(target, Variable) and target.type == BOOL:
                # In Quantinuum's dialect a bit takes the lowest bit of an integer.
                value = self.operators.binary("&", value, Value(LITERAL, 1))
            self.write(target, value)

        return assign

    def measure_into(self, qubits: Expression, left: Expression) -> None:
        target = left()
        is_of_bits = isinstance(target, Variable) and (self.is_version_2 or target.type.name in ("bit", "bool"))
        self.write(target, self.measure(qubits(), target.cells if is_of_bits else ()))

    def write(self, target: Any, value: Any) -> None:
        self.machine.for_each_case(target, lambda own: variables.write(self.machine, own, value))
