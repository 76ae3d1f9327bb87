"""The classical values of an imported program. A bit is a formula, in which a Bit's number is the index of a record."""

import contextvars
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

from tusq_ftqc._circuit.formulas import FALSE, TRUE, Formula, combined, of_bit

# Of a value that cannot be computed bit by bit, such as an angle or an index that depends on records.
_MOST_CASES = 1 << 12
# The condition under which the present statement runs.
PATH = contextvars.ContextVar("PATH", default=TRUE)
Kind = Literal["bit", "uint", "int", "angle"]


@dataclasses.dataclass(frozen=True)
class Word:
    """The lowest bit is first. An angle is that share of a full turn."""

    bits: tuple[Formula, ...]
    kind: Kind = "bit"

    @staticmethod
    def of(number: int, width: int | None = None, kind: Kind | None = None) -> "Word":
        width = number.bit_length() + (number < 0) if width is None else width
        return Word(
            tuple(TRUE if number >> at & 1 else FALSE for at in range(width)), kind or ("int" if number < 0 else "uint")
        )

    @functools.cached_property
    def pattern(self) -> int | None:
        """Its bits, if they are the same in every shot."""
        if any(bit.operands for bit in self.bits):
            return None
        return sum(bit.negated << at for at, bit in enumerate(self.bits))

    def resized(self, width: int) -> tuple[Formula, ...]:
        padding = self.bits[-1] if self.kind == "int" and self.bits else FALSE
        return self.bits[:width] + (padding,) * (width - len(self.bits))


@dataclasses.dataclass(frozen=True)
class Choice:
    """One of two values that are not words."""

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
    if isinstance(if_true, Word) and isinstance(if_false, Word) and len(if_true.bits) == len(if_false.bits):
        return Word(tuple(map(functools.partial(chosen, condition), if_true.bits, if_false.bits)), if_true.kind)
    num_cases = sum(each.num_cases if isinstance(each, Choice) else 1 for each in (if_true, if_false))
    _check_cases(num_cases)
    return Choice(condition, if_true, if_false, num_cases)


def _check_cases(number: int) -> None:
    if number > _MOST_CASES:
        raise ValueError(f"A value here has more than {_MOST_CASES:,} cases, by the measurements, which is the limit.")


def by_cases(function: Callable[..., Any], *values: Any) -> Any:
    """Applies a function of plain numbers. A case that cannot happen is left out, if a few records show that."""
    if any(isinstance(value, Choice) or (isinstance(value, Word) and value.pattern is None) for value in values):
        result = _split(function, values, PATH.get())
        return _split(function, values, TRUE) if result is None else result
    return function(*map(_plain, values))


def _split(function: Callable[..., Any], values: Sequence[Any], path: Formula) -> Any:
    for at, value in enumerate(values):
        if isinstance(value, Choice):
            sides = (value.condition, value.if_true), (~value.condition, value.if_false)
            cases = [([*values[:at], side, *values[at + 1 :]], path & when) for when, side in sides]
            return chosen(value.condition, *(None if on == FALSE else _split(function, own, on) for own, on in cases))
    bits = list(dict.fromkeys(bit for value in values if isinstance(value, Word) for bit in value.bits if bit.operands))
    if not bits:
        return function(*map(_plain, values))
    records = list(dict.fromkeys(record for bit in bits for record in bit.bits()))
    _check_cases(1 << min(len(bits), len(records)))
    by_record = 1 << len(records) <= _MOST_CASES
    pivot = of_bit(records[0]) if by_record else bits[0]

    def given(side: Formula) -> Any:
        def settled(bit: Formula) -> Formula:
            if by_record:
                return bit.substituted(lambda record: side if record == records[0] else of_bit(record))
            return side if bit == pivot else bit

        own = [Word(tuple(map(settled, each.bits)), each.kind) if isinstance(each, Word) else each for each in values]
        return None if (on := settled(path)) == FALSE else _split(function, own, on)

    return chosen(pivot, given(TRUE), given(FALSE))


def _plain(value: Any) -> Any:
    if not isinstance(value, Word):
        return value
    number, width = value.pattern or 0, len(value.bits)
    if value.kind == "angle":
        return math.tau * number / 2**width
    is_negative = value.kind == "int" and number >> width - 1
    return number - (1 << width) if is_negative else number


def as_word(value: Any, width: int, kind: Kind) -> Word:
    """A cast. Angles keep their highest bits, and all else its lowest."""
    if isinstance(value, Word) and (
        value.kind == kind or "bit" in (value.kind, kind) or "angle" not in (value.kind, kind)
    ):
        is_angle = value.kind == kind == "angle"
        return Word(((FALSE,) * width + value.bits)[-width:] if is_angle else value.resized(width), kind)

    def rounded(number: Any) -> Word:
        return Word.of(round(number / math.tau * 2**width) if kind == "angle" else int(number), width, kind)

    result: Word = by_cases(rounded, value)
    return result


def truth(value: Any) -> Formula:
    if isinstance(value, Word):
        return combined("|", value.bits)
    result: Formula = by_cases(lambda number: TRUE if number else FALSE, value)
    return result
