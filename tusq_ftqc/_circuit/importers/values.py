"""Numbers that may depend on the records: an integer as bits, and any other value case by case.

A bit is a formula, in which a Bit's number is the index of a record. A constant is a plain Python number.
"""

import contextvars
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

from tusq_ftqc._circuit.formulas import FALSE, TRUE, Formula, combined, of_bit

# Of a value that cannot be computed bit by bit, such as an angle or an index that depends on records.
_MOST_CASES = 1 << 12
# The condition under which the present statement runs.
PATH = contextvars.ContextVar("PATH", default=TRUE)


class TooManyCases(ValueError):
    pass


@dataclasses.dataclass(frozen=True)
class Bounds:
    """The least and the most that an integer can be."""

    least: int
    most: int

    @staticmethod
    def of_width(width: int, is_signed: bool) -> "Bounds":
        least = -(1 << width >> 1) if is_signed else 0
        return Bounds(least, least + (1 << width) - 1)

    @property
    def width(self) -> int:
        """The bits that hold every such integer, with a sign if one is negative."""
        return max(self.most, ~self.least, 0).bit_length() + (self.least < 0)

    def holds(self, other: "Bounds") -> bool:
        return self.least <= other.least and other.most <= self.most


@dataclasses.dataclass(frozen=True)
class Word:
    """An integer in two's complement. The lowest bit is first."""

    bits: tuple[Formula, ...]
    is_signed: bool = False
    # If more is known than the width says.
    known_bounds: Bounds | None = dataclasses.field(default=None, compare=False)

    @staticmethod
    def of(integer: "Word | int") -> "Word":
        if isinstance(integer, Word):
            return integer
        bounds = Bounds(integer, integer)
        return Word(tuple(TRUE if integer >> at & 1 else FALSE for at in range(bounds.width)), integer < 0, bounds)

    @property
    def bounds(self) -> Bounds:
        return self.known_bounds or Bounds.of_width(len(self.bits), self.is_signed)

    def folded(self) -> "Word | int":
        """A plain number, if it is the same in every shot."""
        if any(bit.operands for bit in self.bits):
            return self
        pattern = sum(bit.negated << at for at, bit in enumerate(self.bits))
        return pattern - (1 << len(self.bits)) if self.is_signed and self.bits[-1].negated else pattern

    def resized(self, width: int) -> tuple[Formula, ...]:
        padding = self.bits[-1] if self.is_signed else FALSE
        return self.bits[:width] + (padding,) * (width - len(self.bits))


@dataclasses.dataclass(frozen=True)
class Choice:
    """One of two values that are not both words."""

    condition: Formula
    if_true: Any
    if_false: Any
    num_cases: int


def chosen(condition: Formula, if_true: Any, if_false: Any) -> Any:
    """None is a value that has not been set, and is never read."""
    if if_true is None or if_false is None or if_true == if_false:
        return if_false if if_true is None else if_true
    if not condition.operands:
        return if_true if condition == TRUE else if_false
    if isinstance(if_true, Formula):
        return condition & if_true ^ ~condition & if_false
    if isinstance(if_true, Bounds):
        return Bounds(min(if_true.least, if_false.least), max(if_true.most, if_false.most))
    if isinstance(if_true, Word) and isinstance(if_false, Word):
        width, is_signed = common_width(if_true, if_false)
        bits = map(functools.partial(chosen, condition), if_true.resized(width), if_false.resized(width))
        return Word(tuple(bits), is_signed, chosen(condition, if_true.bounds, if_false.bounds))
    num_cases = sum(each.num_cases if isinstance(each, Choice) else 1 for each in (if_true, if_false))
    _check_cases(num_cases)
    return Choice(condition, if_true, if_false, num_cases)


def common_width(a: Word, b: Word) -> tuple[int, bool]:
    """The width that holds both, and whether it has a sign."""
    is_signed = a.is_signed or b.is_signed
    return max(len(each.bits) + (is_signed and not each.is_signed) for each in (a, b)), is_signed


def _check_cases(number: int) -> None:
    if number > _MOST_CASES:
        raise TooManyCases(
            f"A value here has more than {_MOST_CASES:,} cases, by the measurements, which is the limit."
        )


def by_cases(function: Callable[..., Any], *values: Any) -> Any:
    """Applies a function of plain numbers. A case that cannot happen is left out, if a few records show that."""
    for value in values:
        if isinstance(value, (Choice, Word)):
            result = _split(function, values, PATH.get())
            return _split(function, values, TRUE) if result is None else result
    return function(*values)


def _split(function: Callable[..., Any], values: Sequence[Any], path: Formula) -> Any:
    for at, value in enumerate(values):
        if isinstance(value, Choice):
            sides = (value.condition, value.if_true), (~value.condition, value.if_false)
            cases = [([*values[:at], side, *values[at + 1 :]], path & when) for when, side in sides]
            return chosen(value.condition, *(None if on == FALSE else _split(function, own, on) for own, on in cases))
    bits = list(dict.fromkeys(bit for value in values if isinstance(value, Word) for bit in value.bits if bit.operands))
    if not bits:
        return function(*(value.folded() if isinstance(value, Word) else value for value in values))
    records = list(dict.fromkeys(record for bit in bits for record in bit.bits()))
    _check_cases(1 << min(len(bits), len(records)))
    by_record = 1 << len(records) <= _MOST_CASES
    pivot = of_bit(records[0]) if by_record else bits[0]

    def given(side: Formula) -> Any:
        @functools.cache
        def settled(bit: Formula) -> Formula:
            if by_record:
                return bit.substituted(lambda record: side if record == records[0] else of_bit(record))
            return side if bit == pivot else bit

        own = [Word(tuple(map(settled, v.bits)), v.is_signed) if isinstance(v, Word) else v for v in values]
        return None if (on := settled(path)) == FALSE else _split(function, own, on)

    return chosen(pivot, given(TRUE), given(FALSE))


def as_word(integer: Any) -> Word:
    word: Word = integer if isinstance(integer, Word) else by_cases(Word.of, integer)
    return word


def wrapped(integer: Any, width: int, is_signed: bool) -> Any:
    """The integer that its lowest bits make."""
    if isinstance(integer, Word):
        fits = Bounds.of_width(width, is_signed).holds(integer.bounds)
        return (integer if fits else Word(integer.resized(width), is_signed)).folded()
    least = -(1 << width >> 1) if is_signed else 0
    return by_cases(lambda number: (int(number) - least) % (1 << width) + least, integer)


def truth(value: Any) -> Formula:
    if isinstance(value, Word):
        return combined("|", value.bits)
    result: Formula = by_cases(lambda number: TRUE if number else FALSE, value)
    return result
