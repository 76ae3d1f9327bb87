"""The classical types of OpenQASM 3, and the casts between them."""

import dataclasses
import fractions
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tusq_ftqc._circuit.formulas import FALSE, Formula
from tusq_ftqc._circuit.importers.arithmetic import shifted
from tusq_ftqc._circuit.importers.values import Word, as_word, by_cases, truth, wrapped

WRAPPED = "A uint here goes below 0, and wraps around to nearly 2^64. Use an int."
SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
# Of an int, a uint, an angle or a float that is declared with no size.
DEFAULT_WIDTH = 64
_SHORT_FLOATS: dict[int, Any] = {16: np.float16, 32: np.float32}


class Type(NamedTuple):
    """A "bit" is a register. A single bit is a "bool", and an integer as it is written is a "literal"."""

    name: str
    # None for an integer that never wraps.
    width: int | None = DEFAULT_WIDTH

    @property
    def has_bits(self) -> bool:
        return self.name not in ("float", "complex", "duration")

    @property
    def is_integer(self) -> bool:
        return self.has_bits and self.name != "angle"

    def plain(self, number: Any) -> Any:
        """What a constant of this type means: an angle is in radians."""
        if self.name != "angle":
            return number
        return float(fractions.Fraction(math.tau) * number / (1 << (self.width or 0)))

    def nearest(self, plain: Any) -> Any:
        """The inverse of that, for a type that is not an integer. An angle has yet to be wrapped."""
        if self.name == "angle":
            return round(plain / math.tau * 2 ** (self.width or 0))
        if self.name == "complex":
            part = Type("float", self.width).nearest
            return complex(part(plain.real), part(plain.imag))
        return float(_SHORT_FLOATS[self.width](plain) if self.width in _SHORT_FLOATS else plain)

    def holding(self, integer: Any) -> "Value":
        """Keeps the bits for which the type has room."""
        return Value(self, integer if self.width is None else wrapped(integer, self.width, self.name == "int"))


BOOL, INT, UINT, FLOAT = Type("bool", 1), Type("int"), Type("uint"), Type("float")
LITERAL, DURATION = Type("literal", None), Type("duration")


class Value(NamedTuple):
    type: Type
    # A constant, a Word or a Choice. An angle is its bits, read as an unsigned integer.
    number: Any

    @staticmethod
    def of_bit(bit: Formula) -> "Value":
        return Value(BOOL, Word((bit,)).folded())

    @property
    def bits(self) -> tuple[Formula, ...]:
        if not self.type.has_bits:
            raise ValueError(f"A {self.type.name} has no bits. Cast it to an integer first.")
        return as_word(self.number).resized(DEFAULT_WIDTH if self.type.width is None else self.type.width)

    @property
    def has_wrapped(self) -> bool:
        """Whether it is a uint with no size that can be 2^63 or more, which nearly always comes from going below 0."""
        if self.type != UINT:
            return False
        return as_word(self.number).bounds.most >> (DEFAULT_WIDTH - 1) > 0 and self.bits[-1] != FALSE

    def cast(self, to: Type) -> "Value":
        own = self.type
        if own == to:
            return self
        if DURATION in (own, to):
            raise ValueError("A duration and a number cannot be cast to each other. Divide or multiply by 1ns.")
        if to == BOOL:
            return Value.of_bit(truth(self.number))
        if own.name == to.name == "angle":
            # Angles line up at their highest bits.
            growth = (to.width or 0) - (own.width or 0)
            return Value(to, shifted(self.number, "<<" if growth > 0 else ">>", abs(growth), None))
        names = {own.name, to.name}
        if (own.is_integer and to.is_integer) or names in ({"angle", "bit"}, {"angle", "bool"}):
            return to.holding(self.number)
        if to.name == "angle":
            return to.holding(on_plain(to.nearest, self))
        return to.holding(on_plain(int, self)) if to.has_bits else Value(to, on_plain(to.nearest, self))


def on_plain(function: Callable[..., Any], *values: Value) -> Any:
    """Applies a function of Python's numbers, case by case."""
    return by_cases(
        lambda *numbers: function(*[value.type.plain(n) for value, n in zip(values, numbers, strict=True)]),
        *[value.number for value in values],
    )


def whole(number: Any) -> int:
    """For a size, an index or a count. It may be a float, such as `floor` gives."""
    if not isinstance(number, int) and not (isinstance(number, float) and number.is_integer()):
        raise ValueError(f"A whole number is needed here, but {number} is given.")
    return int(number)


@dataclasses.dataclass(frozen=True)
class Duration:
    length: float
    unit: str

    def exact(self, beside: "Duration") -> fractions.Fraction:
        """As its decimal digits say, so that 1us is 1000ns."""
        self.in_unit_of(beside)
        return fractions.Fraction(repr(self.length)) * fractions.Fraction(repr(SECONDS.get(self.unit, 1)))

    def in_unit_of(self, other: "Duration") -> float:
        if self.unit != other.unit and "dt" in (self.unit, other.unit):
            raise ValueError("Durations in dt and in seconds cannot be mixed.")
        return self.length if self.unit == other.unit else self.length * SECONDS[self.unit] / SECONDS[other.unit]
