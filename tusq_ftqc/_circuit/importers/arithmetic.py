"""Exact arithmetic, in which nothing wraps. Integers are computed bit by bit where possible, and else case by case."""

import contextlib
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from tusq_ftqc._circuit.formulas import FALSE, TRUE, Formula, combined
from tusq_ftqc._circuit.importers.machine import Machine
from tusq_ftqc._circuit.importers.values import Bounds, Choice, TooManyCases, Word, as_word, by_cases, common_width

_MOST_BITS, _MOST_NARROW_BITS = 1 << 20, 16
_MAY_DIVIDE_BY_ZERO = "A divisor here depends on measurements. In any shot where it is 0, the result is taken as 0."


def _quotient(a: Any, b: Any) -> Any:
    """Integers round towards 0, as in C."""
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1) if isinstance(a, int) and isinstance(b, int) else a / b


def _is_wide(number: Any) -> bool:
    """A product of two such words takes so many gates that its cases are cheaper, if there are few."""
    return isinstance(number, Word) and sum(bool(bit.operands) for bit in number.bits) > _MOST_NARROW_BITS


def _power(a: Any, b: Any) -> Any:
    if isinstance(a, int) and isinstance(b, int) and abs(a) > 1 and b * a.bit_length() > _MOST_BITS:
        raise OverflowError
    return a**b


BITWISE = {"&": operator.and_, "|": operator.or_, "^": operator.xor}
COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
ON_NUMBERS: dict[str, Callable[[Any, Any], Any]] = {
    **BITWISE,
    **COMPARISONS,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _quotient,
    "%": lambda a, b: a - b * _quotient(a, b) if isinstance(a, int) and isinstance(b, int) else math.fmod(a, b),
    "**": _power,
}


class Arithmetic:
    def __init__(self, machine: Machine) -> None:
        self._shortened, self._warn = machine.shortened, machine.warn

    def binary(self, name: str, a: Any, b: Any) -> Any:
        """On integers."""
        if isinstance(a, int) and isinstance(b, int):
            return ON_NUMBERS[name](a, b)
        if name == "**" or (name in ("/", "%") and b == 0):
            return by_cases(ON_NUMBERS[name], a, b)
        has_cases = isinstance(a, Choice) or isinstance(b, Choice)
        if name in ("/", "%") or has_cases or (name == "*" and _is_wide(a) and _is_wide(b)):
            with contextlib.suppress(TooManyCases):
                return by_cases(functools.partial(self._in_one_case, name), a, b)
        if name in ("/", "%"):
            return self._divided(name, as_word(a), as_word(b)).folded()
        return self._on_words(name, as_word(a), as_word(b)).folded()

    def _in_one_case(self, name: str, a: int, b: int) -> Any:
        if name in ("/", "%") and not b:
            self._warn(_MAY_DIVIDE_BY_ZERO)
            return 0
        return ON_NUMBERS[name](a, b)

    def _on_words(self, name: str, a: Word, b: Word) -> Word:
        if name in BITWISE or name in ("==", "!="):
            width, is_signed = common_width(a, b)
            bits = tuple(map(BITWISE.get(name, operator.xor), a.resized(width), b.resized(width)))
            if name in BITWISE:
                return Word(bits, is_signed)
            return Word((combined("|", bits) if name == "!=" else ~combined("|", bits),))
        # With room for a carry and a sign.
        width = max(len(a.bits), len(b.bits)) + 2
        if name in COMPARISONS:
            is_less = self._sum(*((a, b) if name in ("<", ">=") else (b, a)), width, subtracts=True)[-1]
            return Word((is_less if name in ("<", ">") else ~is_less,))
        bits = self._product(a, b) if name == "*" else self._sum(a, b, width, subtracts=name == "-")
        ends = [
            ON_NUMBERS[name](x, y) for x in (a.bounds.least, a.bounds.most) for y in (b.bounds.least, b.bounds.most)
        ]
        return Word(bits, True, Bounds(min(ends), max(ends)))

    def _sum(self, a: Word, b: Word, width: int, subtracts: bool = False) -> tuple[Formula, ...]:
        bits, carry = [], TRUE if subtracts else FALSE
        for x, other in zip(a.resized(width), b.resized(width), strict=True):
            y = ~other if subtracts else other
            bits.append(x ^ y ^ carry)
            carry = self._shortened(x & y | carry & (x ^ y))
        return tuple(bits)

    def _total(self, parts: list[Word], width: int) -> tuple[Formula, ...]:
        total = (FALSE,) * width
        for part in parts:
            total = tuple(map(self._shortened, self._sum(Word(total), part, width)))
        return total

    def _product(self, a: Word, b: Word) -> tuple[Formula, ...]:
        width = len(a.bits) + len(b.bits) + 1
        rows = [
            Word((FALSE,) * shift + tuple(bit & each for each in a.resized(width - shift)))
            for shift, bit in enumerate(b.resized(width))
            if bit != FALSE
        ]
        return self._total(rows, width)

    def _divided(self, name: str, a: Word, b: Word) -> Word:
        """Long division of the magnitudes."""
        signs = [each.bits[-1] if each.is_signed else FALSE for each in (a, b)]
        dividend, divisor = (Word(self._negated_if(sign, each)[:-1]) for sign, each in zip(signs, (a, b), strict=True))
        is_defined = self._shortened(combined("|", divisor.bits))
        if is_defined != TRUE:
            self._warn(_MAY_DIVIDE_BY_ZERO)
        quotient, remainder = list[Formula](), (FALSE,) * len(divisor.bits)
        for bit in reversed(dividend.bits):
            lowered = Word((bit, *remainder))
            *difference, is_less = self._sum(lowered, divisor, len(remainder) + 2, subtracts=True)
            quotient.insert(0, fits := self._shortened(~is_less))
            pairs = zip(difference[:-1], lowered.bits[:-1], strict=True)
            remainder = tuple(self._shortened(old ^ fits & (new ^ old)) for new, old in pairs)
        bits, sign = (quotient, signs[0] ^ signs[1]) if name == "/" else (list(remainder), signs[0])
        return Word(self._negated_if(sign, Word(tuple(bit & is_defined for bit in bits))), True)

    def _negated_if(self, condition: Formula, word: Word) -> tuple[Formula, ...]:
        """With one more bit."""
        width = len(word.bits) + 1
        flipped = Word(tuple(bit ^ condition for bit in word.resized(width)))
        return tuple(map(self._shortened, self._sum(flipped, Word((condition,)), width)))

    def popcount(self, bits: tuple[Formula, ...]) -> Word | int:
        total = self._total([Word((bit,)) for bit in bits], len(bits).bit_length())
        return Word(total, False, Bounds(0, len(bits))).folded()


def inverted(integer: Any) -> Any:
    """-1 - integer, whose bits are the opposite ones."""
    if not isinstance(integer, Word):
        return by_cases(operator.invert, integer)
    bits = integer.resized(len(integer.bits) + (not integer.is_signed))
    return Word(tuple(~bit for bit in bits), True, Bounds(~integer.bounds.most, ~integer.bounds.least))


def shifted(integer: Any, name: str, distance: Any, width: int | None) -> Any:
    """Only that many of the lowest bits need be right, if a width is given."""

    def shift(number: Word | int, places: int) -> Word | int:
        if places < 0:
            raise ValueError("A shift cannot be by a negative number.")
        if name == ">>":
            if isinstance(number, int):
                return number >> places
            return Word(number.bits[places:] or number.resized(len(number.bits) + 1)[-1:], number.is_signed)
        if (places := min(places, width or places)) > _MOST_BITS:
            raise OverflowError
        return number << places if isinstance(number, int) else Word((FALSE,) * places + number.bits, number.is_signed)

    if isinstance(integer, Word):
        return by_cases(functools.partial(shift, integer), distance)
    return by_cases(shift, integer, distance)
