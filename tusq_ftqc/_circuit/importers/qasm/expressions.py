"""Reads expressions and types. An expression becomes a function that gives a value, a variable, qubits or an array."""

import cmath
import functools
import math
import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from tusq_ftqc._circuit.formulas import FALSE
from tusq_ftqc._circuit.importers import variables
from tusq_ftqc._circuit.importers.classical_types import (
    BOOL,
    DEFAULT_WIDTH,
    DURATION,
    FLOAT,
    INT,
    LITERAL,
    Duration,
    Type,
    Value,
    on_plain,
    whole,
)
from tusq_ftqc._circuit.importers.machine import Machine
from tusq_ftqc._circuit.importers.operators import Operators, rotated
from tusq_ftqc._circuit.importers.qasm.tokens import Tokens
from tusq_ftqc._circuit.importers.qiskit_gates import Unsupported, measured
from tusq_ftqc._circuit.importers.values import Choice, Word, by_cases, chosen, truth
from tusq_ftqc._circuit.importers.variables import ClassicalBit, Qubits, indices_of
from tusq_ftqc._support import limits
from tusq_ftqc._support.arguments import suggestion

Expression = Callable[[], Any]
TYPE_NAMES = ("bit", "bool", "int", "uint", "float", "angle", "complex", "duration", "stretch")
# The value of an input.
UNSET = object()

_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "log", "floor")},
    **{f"{arc}{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan") for arc in ("arc", "a")},
    **{"ceiling": math.ceil, "ln": math.log, "real": lambda z: z.real, "imag": lambda z: z.imag},
    "exp": lambda x: cmath.exp(x) if isinstance(x, complex) else math.exp(x),
    "sqrt": lambda x: cmath.sqrt(x) if isinstance(x, complex) else math.sqrt(x),
}
# From the loosest. Signs bind tighter than all these, and powers tighter still.
_LEVELS = ("||", "&&", "|", "^", "&", "== !=", "< <= > >= in", "<< >>", "+ -", "* / %")
_LEVEL_OF = {name: level for level, names in enumerate(_LEVELS) for name in names.split()}
_UNIT = re.compile(r"(.*?)[ \t]*(im|dt|[nuµμm]?s)")


class ExpressionReader:
    def __init__(self, text: str) -> None:
        self.tokens, self.machine, self.num_qubits = Tokens(text), Machine(), 0
        self.operators = Operators(self.machine)
        self.globals: dict[str, Any] = {}
        # From the outermost.
        self.scopes = [{name: Value(FLOAT, value) for name, value in _CONSTANTS.items()}, self.globals]
        self.subroutines: dict[str, Callable[[list[Any]], Any]] = {}
        self.is_version_2 = self._in_angle = False
        # In version 2, the names that the program has declared. They may be keywords of version 3.
        self.own_names: set[str] = set()

    def value(self, expression: Expression) -> Any:
        reference = expression()
        return reference if isinstance(reference, Value) else variables.read(self.machine, reference)

    def scalar(self, expression: Expression) -> Value:
        if not isinstance(value := self.value(expression), Value):
            raise ValueError("A single value is needed here, but an array is given.")
        return value

    def integer(self, expression: Expression) -> Any:
        """A plain one, or a choice of them. Indices and bounds are ints, so a uint 0 less 1 is -1 there."""
        value = self.scalar(expression)
        return on_plain(whole, value.cast(INT) if value.has_wrapped else value)

    def constant(self, expression: Expression) -> int:
        if not isinstance(number := self.integer(expression), int):
            raise ValueError("This value depends on a measurement, but must be known beforehand.")
        return number

    def size(self, expression: Expression, least: int = 0) -> int:
        if not least <= (size := self.constant(expression)) <= limits.MAX_INDEX:
            raise ValueError(f"A size must be a whole number from {least} to {limits.MAX_INDEX:,}, but is {size}.")
        return size

    def enclosed(self, opener: str, closer: str) -> Expression:
        self.tokens.expect(opener)
        inner = self.expression()
        self.tokens.expect(closer)
        return inner

    def designator(self) -> Expression | None:
        return self.enclosed("[", "]") if self.tokens.next == "[" else None

    def scalar_type(self) -> Callable[[], Type]:
        if self.tokens.next not in TYPE_NAMES:
            raise self.tokens.unexpected("a type, such as int")
        name = self.tokens.take()
        if name == "stretch":
            raise Unsupported("stretch", "nothing here lays out a schedule. Give each delay its duration.")
        if name == "complex" and self.tokens.skip("["):
            part = self.scalar_type()
            self.tokens.expect("]")
            return lambda: Type(name, part().width)
        if name not in ("bool", "duration") and (size := self.designator()):
            return lambda: Type(name, self.size(size, least=int(name != "bit")))
        return lambda: BOOL if name in ("bit", "bool") else Type(name)

    def angles(self) -> list[Expression]:
        """Those of a gate, if it has any. In version 2 all their numbers are real, and ^ is a power."""
        if not self.tokens.skip("("):
            return []
        before, self._in_angle = self._in_angle, True
        angles = self.tokens.listed(self.expression, ")")
        self._in_angle = before
        return angles

    def right_side(self) -> Expression:
        """What can be given to a name."""
        if self.tokens.skip("{"):
            items = self.tokens.listed(self.right_side, "}")
            return lambda: list(map(self.value, items))
        if self.tokens.skip("measure"):
            qubits = self.operand()
            return lambda: self.measure(qubits())
        parts = [self.expression()]
        while self.tokens.skip("++"):
            parts.append(self.expression())
        return lambda: functools.reduce(functools.partial(by_cases, variables.joined), [part() for part in parts])

    def expression(self, loosest: int = 0) -> Expression:
        first, rest = self._signed(), []
        while (level := _LEVEL_OF.get(self.tokens.next, -1)) >= loosest:
            name = self.tokens.take()
            rest.append((name, self._set() if name == "in" else self.expression(level + 1)))
        if not rest:
            return first
        in_angle = self._in_angle

        def evaluate() -> Value:
            value = self.scalar(first)
            for name, right in rest:
                value = self._binary(name, value, right, in_angle)
            return value

        return evaluate

    def _set(self) -> Expression:
        self.tokens.expect("{")
        items = self.tokens.listed(self.expression, "}")
        return lambda: list(map(self.scalar, items))

    def _binary(self, name: str, left: Value, expression: Expression, in_angle: bool) -> Value:
        if name in ("&&", "||"):
            # The right side may measure, so it runs only if it is needed.
            holds, results = truth(left.number), [Value(BOOL, 0)]
            self.machine.branch(holds if name == "&&" else ~holds, lambda: results.append(self.scalar(expression)))
            return self.operators.binary(name, left, results[-1])
        if name == "in":
            return Value.of_bit(self.operators.is_among(left, expression()))
        right = self.scalar(expression)
        if name == "/" and in_angle and left.type.is_integer and right.type.is_integer:
            a, b = left.number, right.number
            if isinstance(a, int) and isinstance(b, int) and b and a % b:
                self.machine.warn(
                    f"{a}/{b} is a division of integers, which OpenQASM 3 rounds. For the fraction, write {a}.0/{b}."
                )
        return self.operators.binary(name, left, right)

    def _signed(self) -> Expression:
        tokens = self.tokens
        if tokens.next in ("-", "+", "!", "~"):
            sign, inner = tokens.take(), self._signed()
            return inner if sign == "+" else lambda: self.operators.unary(sign, self.scalar(inner))
        base = self._indexed(self._primary())
        if tokens.next == "**" or (tokens.next == "^" and self.is_version_2 and self._in_angle):
            tokens.take()
            exponent = self._signed()
            return lambda: self.operators.binary("**", self.scalar(base), self.scalar(exponent))
        return base

    def _primary(self) -> Expression:
        tokens, token = self.tokens, self.tokens.next
        if token == "(":
            return self.enclosed("(", ")")
        if token in TYPE_NAMES and token not in self.own_names:
            to, inner = self.scalar_type(), self.enclosed("(", ")")
            return lambda: _cast(self.scalar(inner), to())
        if token == "durationof":
            raise Unsupported("durationof", "gates have no durations here. Write the duration itself.")
        if token[:1] == "$" or (token.isidentifier() and (token not in ("true", "false") or token in self.own_names)):
            tokens.take()
            if tokens.skip("("):
                return functools.partial(self._call, token, tokens.listed(self.expression, ")"))
            return functools.partial(self.named, token)
        try:
            value = _literal(token, is_real=self.is_version_2 and self._in_angle)
        except ValueError:
            raise tokens.unexpected("a value") from None
        tokens.take()
        return lambda: value

    def operand(self) -> Expression:
        """A name with any indices."""
        name = self.tokens.take() if self.tokens.next[:1] == "$" else self.tokens.name()
        return self._indexed(functools.partial(self.named, name))

    def _indexed(self, whole: Expression) -> Expression:
        while self.tokens.skip("["):
            if self.tokens.next == "]":
                raise self.tokens.unexpected("an index")
            whole = functools.partial(_part, whole, self.tokens.listed(self.index, "]"))
        return whole

    def index(self) -> Expression:
        """It gives an integer, a list of them or a slice, or a choice of those."""
        tokens = self.tokens
        if tokens.skip("{"):
            if not (items := tokens.listed(self.expression, "}")):
                raise ValueError("An index set cannot be empty.")
            return lambda: by_cases(lambda *indices: list(indices), *map(self.integer, items))
        parts = [None if tokens.next == ":" else self.expression()]
        while len(parts) < 3 and tokens.skip(":"):
            parts.append(None if tokens.next in (":", ",", "]") else self.expression())
        if len(parts) == 1 and parts[0]:
            return functools.partial(self.integer, parts[0])
        first, *step, last = parts
        return lambda: by_cases(slice, *(end and self.integer(end) for end in (first, last, *step)))

    def named(self, name: str) -> Any:
        for scope in reversed(self.scopes):
            if name in scope:
                if scope[name] is UNSET:
                    raise Unsupported(name, "this input has no value. Declare it as a constant instead.")
                return scope[name]
        if re.fullmatch(r"\$[0-9]{1,7}", name):
            self.num_qubits = max(self.num_qubits, int(name[1:]) + 1)
            return Qubits((int(name[1:]),), False)
        if name == "ms" and "rec" in self.globals:
            # Stim's export calls its records by both names.
            return self.globals["rec"]
        raise ValueError(f"'{name}' is not defined.{suggestion(name, [n for scope in self.scopes for n in scope])}")

    def measure(self, qubits: Any, cells: Sequence[Hashable] = ()) -> Value:
        """The cells are those that the results will go to, if known."""
        machine, result = self.machine, object()

        def measure(register: Any) -> None:
            indices = indices_of(register)
            if cells and len(cells) != len(indices):
                raise ValueError(f"{len(indices)} qubits cannot be measured into {len(cells)} bits.")
            bits = [cell.number if isinstance(cell, ClassicalBit) else None for cell in cells or [None] * len(indices)]
            machine[result] = Word(tuple(map(functools.partial(measured, machine), indices, bits)))

        machine.for_each_case(qubits, measure)
        word = machine[result] or Word((FALSE,))
        return Value(BOOL if len(word.bits) == 1 else Type("bit", len(word.bits)), word.folded())

    def _call(self, name: str, arguments: list[Expression]) -> Any:
        if name in self.subroutines:
            return self.subroutines[name]([argument() for argument in arguments])
        if name == "sizeof":
            array = arguments[0]()
            for _ in range(self.constant(arguments[1]) if arguments[1:] else 0):
                array = array[0]
            if not isinstance(array, list):
                raise ValueError("sizeof takes an array, and one of its dimensions.")
            return Value(LITERAL, len(array))
        takes_two = name in ("mod", "pow", "rotl", "rotr")
        if not takes_two and name != "popcount" and name not in _FUNCTIONS:
            raise ValueError(f"There is no function '{name}'.{suggestion(name, [*self.subroutines, *_FUNCTIONS])}")
        check_count(name, "arguments", 1 + takes_two, len(arguments))
        first, *others = map(self.scalar, arguments)
        if name in ("mod", "pow"):
            return self.operators.binary("%" if name == "mod" else "**", first, *others)
        if takes_two:
            return rotated(first, on_plain(lambda by: by if name == "rotl" else -by, *others))
        if name == "popcount":
            return self.operators.popcount(first)
        result = first.type if first.type.name == "complex" and name in ("exp", "sqrt") else FLOAT
        return Value(result, on_plain(lambda number: result.nearest(_FUNCTIONS[name](number)), first))


def check_count(name: str, what: str, wanted: int, given: int) -> None:
    if wanted != given:
        raise ValueError(f"'{name}' takes {wanted} {what}, but has {given}.")


def _literal(token: str, is_real: bool) -> Value:
    if token in ("true", "false"):
        return Value(BOOL, int(token == "true"))
    if re.fullmatch('"[01_]+"', token):
        return Value(Type("bit", len(token.replace("_", "")) - 2), int(token[1:-1], 2))
    if token[:2] in ("0x", "0X", "0b", "0B", "0o"):
        return Value(LITERAL, int(token, 0))
    if token[-1:].isalpha() and (match := _UNIT.fullmatch(token)):
        number, unit = float(match[1]), match[2]
        return Value(Type("complex"), 1j * number) if unit == "im" else Value(DURATION, Duration(number, unit))
    is_integer = not is_real and token.replace("_", "").isdigit()
    return Value(LITERAL, int(token)) if is_integer else Value(FLOAT, float(token))


def _cast(value: Value, to: Type) -> Value:
    """An angle with no size takes that of the bits that it is cast from."""
    takes_size = to == Type("angle", DEFAULT_WIDTH) and value.type.name in ("bit", "bool")
    return value.cast(Type("angle", value.type.width) if takes_size else to)


def _part(whole: Expression, indices: list[Expression]) -> Any:
    def part(own: Any) -> Any:
        if isinstance(own, Choice):
            return chosen(own.condition, part(own.if_true), part(own.if_false))
        return by_cases(lambda first, *inner: variables.selected(own, first, inner), *values)

    reference, values = whole(), [index() for index in indices]
    return part(reference)
