"""Operators on typed values. The types alone say what is converted and where the exact result wraps.

So a constant and a measured value give the same result.
"""

import functools
import operator
from collections.abc import Sequence
from typing import Any

from tusq_ftqc._circuit.formulas import Formula, combined
from tusq_ftqc._circuit.importers.arithmetic import BITWISE, COMPARISONS, ON_NUMBERS, Arithmetic, inverted, shifted
from tusq_ftqc._circuit.importers.classical_types import (
    BOOL,
    DEFAULT_WIDTH,
    DURATION,
    FLOAT,
    INT,
    LITERAL,
    UINT,
    WRAPPED,
    Duration,
    Type,
    Value,
    on_plain,
    whole,
)
from tusq_ftqc._circuit.importers.machine import Machine
from tusq_ftqc._circuit.importers.values import Bounds, Word, as_word, by_cases, truth

# Of 2 ** k and 1 << k, which stand in the angles of Fourier transforms on any number of qubits.
_UNBOUNDED = Type("int", None)


class Operators:
    def __init__(self, machine: Machine) -> None:
        self._machine, self._exact = machine, Arithmetic(machine)

    def unary(self, name: str, value: Value) -> Value:
        own = value.type
        if name == "!" or (name == "~" and own == BOOL):
            return Value.of_bit(~truth(value.number))
        if name == "~":
            return _of_shift(own).holding(inverted(value.number))
        if own == DURATION:
            return self.binary("*", value, Value(LITERAL, -1))
        if not own.has_bits:
            return Value(own, by_cases(operator.neg, value.number))
        return (own if own.name == "angle" else _promoted(own)).holding(self._exact.binary("-", 0, value.number))

    def popcount(self, value: Value) -> Value:
        return Value(UINT, self._exact.popcount(value.bits))

    def is_among(self, value: Value, labels: Sequence[Value]) -> Formula:
        return combined("|", [truth(self.binary("==", value, label).number) for label in labels])

    def binary(self, name: str, a: Value, b: Value) -> Value:
        if name in ("&&", "||"):
            return Value.of_bit(combined(name[0], [truth(a.number), truth(b.number)]))
        if name in ("<<", ">>"):
            result = _UNBOUNDED if a.type == LITERAL != b.type else _of_shift(a.type)
            distance = b.number if b.type.is_integer else on_plain(whole, b)
            return result.holding(shifted(a.number, name, distance, result.width))
        if a.type.is_integer and b.type.is_integer:
            return self._power(a, b) if name == "**" else self._on_integers(name, a, b)
        if DURATION in (a.type, b.type):
            is_ratio = name == "/" and a.type == b.type
            result = BOOL if name in COMPARISONS else FLOAT if is_ratio else DURATION
            return Value(result, on_plain(functools.partial(_on_durations, name), a, b))
        if "angle" in (a.type.name, b.type.name) and (value := self._on_angles(name, a, b)):
            return value
        return self._on_floats(name, a, b)

    def _on_integers(self, name: str, a: Value, b: Value) -> Value:
        common = _without_promotion(name, a, b) or _common(a.type, b.type)
        if common.name == "uint":
            a, b = a.cast(common), b.cast(common)
        if name in ("<", "<=", ">", ">=", "/", "%") and (a.has_wrapped or b.has_wrapped):
            self._machine.warn(WRAPPED)
        exact = self._exact.binary(name, a.number, b.number)
        if name in ("==", "!="):
            self._warn_of_pattern(a, b)
            self._warn_of_pattern(b, a)
        if name in COMPARISONS:
            return Value(BOOL, exact)
        if common.name == "bit" and not Bounds.of_width(common.width or 0, False).holds(as_word(exact).bounds):
            self._machine.warn(
                f"'{name}' on a register of {common.width} bits wraps around, as in Qiskit. For the whole result, "
                "cast the register with int(...)."
            )
        return common.holding(exact)

    def _warn_of_pattern(self, signed: Value, other: Value) -> None:
        width = signed.type.width
        if signed.type.name == "int" and other.type == LITERAL and width and other.number >> width - 1 == 1:
            self._machine.warn(f"An int[{width}] has a sign, so it never equals {other.number}. Use uint[{width}].")

    def _power(self, base: Value, exponent: Value) -> Value:
        if on_plain(lambda number: number < 0, exponent):
            return self._on_floats("**", base, exponent)
        if base.type.width is None:
            result = LITERAL if base.type == exponent.type == LITERAL else _UNBOUNDED
            return Value(result, self._exact.binary("**", base.number, exponent.number))
        result = _common(base.type, exponent.type)
        return result.holding(on_plain(functools.partial(pow, mod=1 << (result.width or 0)), base, exponent))

    def _on_angles(self, name: str, a: Value, b: Value) -> Value | None:
        """As on the unsigned integers with the same bits. None if the angles are to be taken as floats."""
        angle = max(each.type for each in (a, b) if each.type.name == "angle")
        is_scaling = (name in ("*", "/") and b.type.is_integer) or (name == "*" and a.type.is_integer)
        if not is_scaling:
            is_alike = a.type.name == b.type.name and name not in ("*", "**")
            if not (is_alike or name in ("==", "!=") or name in BITWISE):
                return None
            a, b = a.cast(angle), b.cast(angle)
        exact = self._exact.binary(name, a.number, b.number)
        if name in COMPARISONS:
            return Value(BOOL, exact)
        return (Type("uint", angle.width) if name == "/" and not is_scaling else angle).holding(exact)

    def _on_floats(self, name: str, a: Value, b: Value) -> Value:
        if name in BITWISE:
            raise ValueError(f"'{name}' takes integers, not floats. For a power, write **.")
        types = [each.type for each in (a, b) if not each.type.has_bits] or [FLOAT]
        is_complex = any(each.name == "complex" for each in types)
        common = Type("complex" if is_complex else "float", max(each.width or 0 for each in types))
        if a.has_wrapped or b.has_wrapped:
            self._machine.warn(WRAPPED)

        def result(x: Any, y: Any) -> Any:
            exact = ON_NUMBERS[name](common.nearest(x), common.nearest(y))
            return exact if name in COMPARISONS else common.nearest(exact)

        return Value(BOOL if name in COMPARISONS else common, on_plain(result, a, b))


def _promoted(own: Type) -> Type:
    """As in C, an integer that is narrower than an int becomes one."""
    if own.width is not None and own.width < DEFAULT_WIDTH:
        return INT
    return Type("uint", own.width) if own.name == "bit" else own


def _common(a: Type, b: Type) -> Type:
    """C's usual arithmetic conversions: the wider type wins, and of two that are as wide, the unsigned one."""
    sized = [_promoted(each) for each in (a, b) if each.width is not None]
    if not sized:
        return LITERAL if a == b == LITERAL else _UNBOUNDED
    return max(sized, key=lambda each: (each.width, each.name == "uint"))


def _without_promotion(name: str, a: Value, b: Value) -> Type | None:
    """Bitwise operators keep a type. A register is no type of C's, and keeps its width as Qiskit's exports expect."""
    if name in BITWISE and a.type == b.type and a.type.name != "int":
        return a.type
    for register, other in ((a.type, b), (b.type, a)):
        if register.name == "bit":
            is_narrower = other.type.name == "bit" and other.type <= register
            is_small = other.type == LITERAL and other.number >> (register.width or 0) == 0
            if is_narrower or is_small or other.type == Type("uint", register.width):
                return register
    return None


def _of_shift(own: Type) -> Type:
    """The language moves and inverts the bits of a register, a uint or an angle within its own width."""
    if not own.has_bits:
        raise ValueError(f"A {own.name} has no bits. Cast it to an integer first.")
    return own if own.name in ("bit", "uint", "angle") else _promoted(own)


def _on_durations(name: str, a: Any, b: Any) -> Any:
    if isinstance(a, Duration) and isinstance(b, Duration):
        if name in ("+", "-"):
            return Duration(ON_NUMBERS[name](a.length, b.in_unit_of(a)), a.unit)
        if name in COMPARISONS:
            return ON_NUMBERS[name](a.exact(b), b.exact(a))
        if name == "/":
            return float(a.exact(b) / b.exact(a))
    elif name == "*" or (name == "/" and isinstance(a, Duration)):
        duration, number = (a, b) if isinstance(a, Duration) else (b, a)
        return Duration(ON_NUMBERS[name](duration.length, float(number)), duration.unit)
    raise ValueError(f"'{name}' cannot be applied to a duration in this way.")


def rotated(value: Value, places: Any) -> Value:
    """To the left."""
    bits = value.bits
    return value.type.holding(by_cases(lambda by: Word((bits * 2)[-whole(by) % len(bits) :][: len(bits)]), places))
