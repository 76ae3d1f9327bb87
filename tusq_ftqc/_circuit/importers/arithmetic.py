"""Operators on classical values. Integers are computed bit by bit where that is possible, and else case by case."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from tusq_ftqc._circuit.formulas import FALSE, TRUE, Formula, combined
from tusq_ftqc._circuit.importers.values import Word, as_word, by_cases, truth

_MOST_BITS = 1 << 20


def _quotient(a: Any, b: Any) -> Any:
    """Integers round towards 0, as in C."""
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1) if isinstance(a, int) and isinstance(b, int) else a / b


def _power(a: Any, b: Any) -> Any:
    if isinstance(a, int) and isinstance(b, int) and abs(a) > 1 and b * a.bit_length() > _MOST_BITS:
        raise OverflowError
    return a**b


_BITWISE = {"&": operator.and_, "|": operator.or_, "^": operator.xor}
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_ON_NUMBERS: dict[str, Callable[[Any, Any], Any]] = {
    **_BITWISE,
    **_COMPARISONS,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _quotient,
    "%": lambda a, b: a - b * _quotient(a, b) if isinstance(a, int) and isinstance(b, int) else math.fmod(a, b),
    "**": _power,
    "<<": lambda a, b: a * _power(2, b),
    ">>": operator.rshift,
}


class Arithmetic:
    def __init__(self, shortened: Callable[[Formula], Formula]) -> None:
        """`shortened` gives a small formula of the same value."""
        self._shortened = shortened

    def unary(self, name: str, value: Any) -> Any:
        if name == "!" or (name == "~" and isinstance(value, bool)):
            return Word((~truth(value),))
        if name == "~" and isinstance(value, Word):
            return Word(tuple(~bit for bit in value.bits), value.kind)
        if name == "~":
            return by_cases(operator.invert, value)
        if isinstance(value, Word):
            return self.binary("-", Word((FALSE,), value.kind), value)
        return by_cases(operator.neg, value)

    def binary(self, name: str, a: Any, b: Any) -> Any:
        if name in ("&&", "||"):
            return Word((combined(name[0], [truth(a), truth(b)]),))
        if name in ("<<", ">>") and isinstance(a, Word):
            return by_cases(functools.partial(_shifted, a, 1 if name == "<<" else -1), b)
        if (isinstance(a, Word) or isinstance(b, Word)) and (result := self._on_words(name, a, b)) is not None:
            return result
        return by_cases(_ON_NUMBERS[name], a, b)

    def _on_words(self, name: str, first: Any, second: Any) -> Word | None:
        if not (isinstance(first, Word | int) and isinstance(second, Word | int)):
            return None
        a, b = (each if isinstance(each, Word) else Word.of(int(each)) for each in (first, second))
        width, kind = max(len(a.bits), len(b.bits)), (a if isinstance(first, Word) else b).kind
        if "angle" in (a.kind, b.kind):
            return self._on_angles(name, a, b)
        if name in _BITWISE:
            return Word(tuple(map(_BITWISE[name], a.resized(width), b.resized(width))), kind)
        if name in ("==", "!="):
            # A number that fits a signed word only as a pattern, as in int[2](c) == 3, is meant as that.
            is_pattern = any(
                isinstance(each, int) and 0 <= each < 1 << len(other.bits) for each, other in ((first, b), (second, a))
            )
            pairs = zip(a.resized(width + (not is_pattern)), b.resized(width + (not is_pattern)), strict=True)
            differs = combined("|", [x ^ y for x, y in pairs])
            return Word((differs if name == "!=" else ~differs,))
        if a.pattern is not None and b.pattern is not None:
            return None
        if name in _COMPARISONS:
            is_less = self._sum(*((a, b) if name in ("<", ">=") else (b, a)), width + 2, True).bits[-1]
            return Word((is_less if name in ("<", ">") else ~is_less,))
        if name in ("+", "-"):
            return self._sum(a, b, width + 2, name == "-")
        return self._product(a, b, len(a.bits) + len(b.bits) + 1) if name == "*" else None

    def _on_angles(self, name: str, a: Word, b: Word) -> Word | None:
        """They wrap around."""
        width = max(len(each.bits) for each in (a, b) if each.kind == "angle")
        if a.kind != b.kind:
            return Word(self._product(a, b, width).bits, "angle") if name == "*" else None
        x, y = (Word(as_word(each, width, "angle").bits, "uint") for each in (a, b))
        if name in _COMPARISONS:
            return self._on_words(name, x, y)
        if name in ("+", "-"):
            return Word(self._sum(x, y, width, name == "-").bits, "angle")
        return Word(tuple(map(_BITWISE[name], x.bits, y.bits)), "angle") if name in _BITWISE else None

    def _sum(self, a: Word, b: Word, width: int, subtracts: bool = False) -> Word:
        bits, carry = [], TRUE if subtracts else FALSE
        for x, other in zip(a.resized(width), b.resized(width), strict=True):
            y = ~other if subtracts else other
            bits.append(x ^ y ^ carry)
            carry = self._shortened(x & y | carry & (x ^ y))
        return Word(tuple(bits), "int")

    def _product(self, a: Word, b: Word, width: int) -> Word:
        total = Word.of(0, width)
        for shift, bit in enumerate(b.resized(width)):
            if bit != FALSE:
                part = (FALSE,) * shift + tuple(bit & each for each in a.resized(width - shift))
                total = Word(tuple(map(self._shortened, self._sum(total, Word(part), width).bits)), "int")
        return total

    def popcount(self, word: Word) -> Word:
        width = len(word.bits).bit_length()
        total = Word.of(0, width)
        for bit in word.bits:
            total = Word(tuple(map(self._shortened, self._sum(total, Word((bit,)), width).bits)), "uint")
        return total


def _shifted(word: Word, direction: int, distance: int) -> Word:
    if distance < 0:
        raise ValueError("A shift cannot be by a negative number.")
    width = len(word.bits)
    distance = min(distance, width)
    bits = ((FALSE,) * distance + word.bits)[:width] if direction > 0 else word.resized(width + distance)[distance:]
    return Word(bits, word.kind)
