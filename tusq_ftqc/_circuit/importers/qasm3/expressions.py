"""Evaluates the expressions and the types of an OpenQASM 3 program."""

import cmath
import collections
import functools
import math
from collections.abc import Callable
from typing import Any

from tusq_ftqc._circuit.formulas import FALSE, combined
from tusq_ftqc._circuit.importers.machine import Machine
from tusq_ftqc._circuit.importers.qasm3.variables import Duration, Qubits, Type, Variable, joined, selected
from tusq_ftqc._circuit.importers.qiskit_gates import Unsupported, measured
from tusq_ftqc._circuit.importers.values import Choice, Word, by_cases, chosen, truth
from tusq_ftqc._support import limits
from tusq_ftqc._support.arguments import suggestion, warn

_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "log", "floor")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    **{"ceiling": math.ceil, "ln": math.log, "real": lambda z: z.real, "imag": lambda z: z.imag},
    "exp": lambda x: cmath.exp(x) if isinstance(x, complex) else math.exp(x),
    "sqrt": lambda x: cmath.sqrt(x) if isinstance(x, complex) else math.sqrt(x),
}
_AS_OPERATORS = {"mod": "%", "pow": "**"}
_DEFAULT_WIDTHS = {"bit": 1, "bool": 1, "int": 64, "uint": 64}
# The value of an input.
UNSET = object()


def kind_of(node: Any) -> str:
    return type(node).__name__


class Evaluator:
    """A name is resolved to what it refers to: a variable, qubits, an array of variables, or a constant."""

    def __init__(self) -> None:
        self.machine, self.num_qubits = Machine(), 0
        self.globals: dict[str, Any] = {}
        self.names = collections.ChainMap(self.globals, _CONSTANTS)
        self.subroutines: dict[str, Any] = {}
        # In OpenQASM 2 every number in an angle is real.
        self.has_real_angles = self._in_angle = False

    def call(self, subroutine: Any, arguments: list[Any]) -> Any:
        raise NotImplementedError

    def type_of(self, node: Any) -> Type:
        name = kind_of(node).removesuffix("Type").lower()
        if name == "stretch":
            raise Unsupported("stretch", "nothing here lays out a schedule. Give each delay its duration.")
        if name in ("float", "complex", "duration"):
            return Type(name)
        return Type(name, self.size(node.size) if getattr(node, "size", None) else _DEFAULT_WIDTHS.get(name))

    def size(self, node: Any) -> int:
        size = self.constant(node)
        if not isinstance(size, int) or not 0 <= size <= limits.MAX_INDEX:
            raise ValueError(f"A size must be a whole number up to {limits.MAX_INDEX:,}, but is {size}.")
        return size

    def constant(self, node: Any) -> Any:
        if isinstance(value := by_cases(lambda plain: plain, self.value(node)), Choice):
            raise ValueError("This value depends on a measurement, but must be known beforehand.")
        return value

    def angle(self, node: Any) -> Any:
        before, self._in_angle = self._in_angle, True
        value = self.value(node)
        self._in_angle = before
        return value

    def value(self, node: Any) -> Any:
        return self.read(self.reference(node))

    def read(self, reference: Any) -> Any:
        if isinstance(reference, Choice):
            return chosen(reference.condition, self.read(reference.if_true), self.read(reference.if_false))
        if isinstance(reference, tuple):
            return tuple(map(self.read, reference))
        return reference.read(self.machine) if isinstance(reference, Variable) else reference

    def reference(self, node: Any) -> Any:
        match kind_of(node):
            case "Identifier":
                return self._named(node.name)
            case "IndexExpression":
                return self._indexed(self.reference(node.collection), node.index)
            case "IndexedIdentifier":
                return functools.reduce(self._indexed, node.indices, self._named(node.name.name))
            case "Concatenation":
                return joined(self.reference(node.lhs), self.reference(node.rhs))
            case "IntegerLiteral" | "FloatLiteral" | "BooleanLiteral":
                return node.value
            case "ImaginaryLiteral":
                return 1j * node.value
            case "BitstringLiteral":
                return Word.of(node.value, node.width, "bit")
            case "DurationLiteral":
                return Duration(node.value, node.unit.name)
            case "ArrayLiteral":
                return tuple(map(self.value, node.values))
            case "UnaryExpression":
                return self.machine.arithmetic.unary(node.op.name, self.value(node.expression))
            case "BinaryExpression":
                return self._binary(node.op.name, self.value(node.lhs), node.rhs)
            case "Cast":
                return self._cast(node)
            case "FunctionCall":
                return self._function(node.name.name, node.arguments)
            case "QuantumMeasurement":
                return self.measure(self.reference(node.qubit))
            case "SizeOf":
                array = self.reference(node.target)
                for _ in range(self.constant(node.index) if node.index else 0):
                    array = array[0]
                return len(array)
            case "DurationOf":
                raise Unsupported("durationof", "gates have no durations here. Write the duration itself.")
        raise Unsupported(kind_of(node), "this kind of expression cannot be simulated.")

    def measure(self, qubits: Any, cells: tuple[Any, ...] = ()) -> Word:
        """The cells are those that the results will go to, if known."""
        result = object()

        def measure(register: Any) -> None:
            indices = indices_of(register)
            if cells and len(cells) != len(indices):
                raise ValueError(f"{len(indices)} qubits cannot be measured into {len(cells)} bits.")
            bits = [cell[0] if isinstance(cell, tuple) else None for cell in cells or [None] * len(indices)]
            self.machine[result] = Word(tuple(map(functools.partial(measured, self.machine), indices, bits)))

        self.machine.for_each_case(qubits, measure)
        word: Word = self.machine[result]
        return word

    def _named(self, name: str) -> Any:
        if name.startswith("$") and int(name[1:]) <= limits.MAX_INDEX:
            self.num_qubits = max(self.num_qubits, int(name[1:]) + 1)
            return Qubits((int(name[1:]),), False)
        # Stim's export calls its records by both names.
        name = "rec" if name == "ms" and name not in self.names and "rec" in self.names else name
        if name not in self.names:
            raise ValueError(f"'{name}' is not defined.{suggestion(name, self.names)}")
        if self.names[name] is UNSET:
            raise Unsupported(name, "this input has no value. Declare it as a constant instead.")
        return self.names[name]

    def _indexed(self, whole: Any, element: Any) -> Any:
        def index_of(node: Any) -> Any:
            if kind_of(node) == "RangeDefinition":
                ends = (None if each is None else self.value(each) for each in (node.start, node.end, node.step))
                return by_cases(slice, *ends)
            if kind_of(node) == "DiscreteSet":
                return by_cases(lambda *indices: list(indices), *map(self.value, node.values))
            return self.value(node)

        def part(own: Any, indices: list[Any]) -> Any:
            if isinstance(own, Choice):
                return chosen(own.condition, part(own.if_true, indices), part(own.if_false, indices))
            return by_cases(lambda first, *others: selected(own, first, others), *indices)

        indices = [index_of(node) for node in (element if isinstance(element, list) else [element])]
        return part(Word.of(whole, 64) if isinstance(whole, int) else whole, indices)

    def _binary(self, name: str, left: Any, right_node: Any) -> Any:
        if name in ("&&", "||"):
            # The right side may measure, so it runs only if it is needed.
            first, second = truth(left), [FALSE]
            self.machine.branch(first if name == "&&" else ~first, lambda: second.append(truth(self.value(right_node))))
            return Word((combined(name[0], [first, second[-1]]),))
        right = self.value(right_node)
        are_integers = isinstance(left, int) and isinstance(right, int)
        if name == "/" and self._in_angle and are_integers and right and left % right:
            if self.has_real_angles:
                return left / right
            warn(
                f"line {self.machine.line}: {left}/{right} is a division of integers, which OpenQASM 3 rounds. For "
                f"the fraction, write {left}.0/{right}."
            )
        return self.machine.arithmetic.binary(name, left, right)

    def _cast(self, node: Any) -> Any:
        own, value = self.type_of(node.type), self.value(node.argument)
        if own.name == "angle" and own.width is None and isinstance(value, Word):
            return Word(value.bits, "angle")
        return own.cast(value)

    def _function(self, name: str, nodes: list[Any]) -> Any:
        if name in self.subroutines:
            return self.call(self.subroutines[name], list(map(self.reference, nodes)))
        values = list(map(self.value, nodes))
        if name in _AS_OPERATORS:
            return self.machine.arithmetic.binary(_AS_OPERATORS[name], *values)
        if name == "popcount":
            return self.machine.arithmetic.popcount(values[0] if isinstance(values[0], Word) else Word.of(values[0]))
        if name in ("rotl", "rotr"):
            word, sign = values[0], -1 if name == "rotl" else 1
            return by_cases(
                lambda by: Word((word.bits * 2)[sign * by % len(word.bits) :][: len(word.bits)], word.kind), values[1]
            )
        if name not in _FUNCTIONS:
            raise ValueError(f"There is no function '{name}'.{suggestion(name, [*self.subroutines, *_FUNCTIONS])}")
        return by_cases(_FUNCTIONS[name], *values)


def indices_of(qubits: Any) -> tuple[int, ...]:
    if not isinstance(qubits, Qubits):
        raise ValueError("Qubits are needed here, but a classical value is given.")
    return qubits.indices
