"""Boolean functions of bits: the conditions of IF and REQUIRE, and the values of an imported program's variables."""

from __future__ import annotations

import dataclasses
import functools
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from tusq_ftqc._circuit.targets import Bit
from tusq_ftqc._support import limits

_TOKEN = re.compile(r"rec\[-[0-9]{1,8}\]|sweep\[[0-9]{1,8}\]|[=!]=|&&|\|\||\w+(?:\[[^\]]*\]?)?|\S", re.I)
_OPERATORS = {"^": operator.xor, "&": operator.and_, "|": operator.or_}
# From the loosest. The order is Python's.
_LEVELS = [("||",), ("&&",), ("==", "!="), ("|",), ("^",), ("&",)]


@dataclasses.dataclass(frozen=True)
class Formula:
    """The XOR, the AND or the OR of its operands, or the negation of that."""

    operator: str
    operands: tuple[Formula | Bit, ...]
    negated: bool = False

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        # The hash of a string differs between processes, so the cached one must not travel.
        return Formula, (self.operator, self.operands, self.negated)

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.operator, self.operands, self.negated))

    @functools.cached_property
    def size(self) -> int:
        """The bits in its text."""
        return sum(each.size if isinstance(each, Formula) else 1 for each in self.operands)

    @functools.cached_property
    def depth(self) -> int:
        return 1 + max((each.depth for each in self.operands if isinstance(each, Formula)), default=0)

    def value(self, value_of: Callable[[Bit], Any], true: Any = 1) -> Any:
        """On 0 and 1, or on many values at once: the bits of an integer, or an array. `true` has them all set."""
        parts = (each.value(value_of, true) if isinstance(each, Formula) else value_of(each) for each in self.operands)
        result = functools.reduce(_OPERATORS[self.operator], parts, true if self.operator == "&" else true ^ true)
        return result ^ true if self.negated else result

    def bits(self) -> Iterator[Bit]:
        for operand in self.operands:
            yield from operand.bits() if isinstance(operand, Formula) else [operand]

    def substituted(self, value_of: Callable[[Bit], Formula]) -> Formula:
        # The formulas of a calculation share most of their parts.
        known: dict[Formula | Bit, Formula] = {}

        def visit(part: Formula | Bit) -> Formula:
            if (result := known.get(part)) is None:
                if isinstance(part, Formula):
                    result = combined(part.operator, map(visit, part.operands))
                    result = ~result if part.negated else result
                else:
                    result = value_of(part)
                known[part] = result
            return result

        return visit(self)

    def __invert__(self) -> Formula:
        return Formula(self.operator, self.operands, not self.negated)

    def __xor__(self, other: Formula) -> Formula:
        return combined("^", [self, other])

    def __and__(self, other: Formula) -> Formula:
        return combined("&", [self, other])

    def __or__(self, other: Formula) -> Formula:
        return combined("|", [self, other])

    def __str__(self) -> str:
        if not self.operands:
            return str(int(self.negated))
        parts = [
            f"({each})" if isinstance(each, Formula) and len(each.operands) > 1 and not each.negated else str(each)
            for each in self.operands
        ]
        text = f" {self.operator} ".join(parts)
        return text if not self.negated else f"!{text}" if len(parts) == 1 else f"!({text})"


FALSE = Formula("^", ())
TRUE = ~FALSE


@functools.lru_cache(maxsize=4096)
def of_bit(bit: Bit) -> Formula:
    return Formula("^", (bit,))


def combined(operator: str, parts: Iterable[Formula]) -> Formula:
    """Constants and repeats drop out, so a constant is FALSE or TRUE, and a parity holds only bits."""
    operands: dict[Formula | Bit, None] = {}
    if operator == "^":
        negated = False
        for part in parts:
            negated ^= part.negated
            for operand in part.operands if part.operator == "^" else [Formula(part.operator, part.operands)]:
                if operands.pop(operand, True):
                    operands[operand] = None
        if len(operands) == 1 and isinstance(only := next(iter(operands)), Formula):
            return ~only if negated else only
        return Formula("^", tuple(operands), negated)
    deciding = FALSE if operator == "&" else TRUE
    for part in parts:
        for each in part.operands if (part.operator, part.negated) == (operator, False) else [part]:
            assert isinstance(each, Formula)
            if each == deciding or ~each in operands:
                return deciding
            operands[each] = None
    operands.pop(~deciding, None)
    only = next(iter(operands), ~deciding)
    return only if len(operands) <= 1 and isinstance(only, Formula) else Formula(operator, tuple(operands))


def read_formula(text: str) -> Formula:
    """Terms that only spaces separate are XORed, as in a DETECTOR."""
    reader = _Reader(_TOKEN.findall(text)[::-1])
    formula = reader.parity(0)
    if reader.tokens:
        raise ValueError("The condition has a ')' that closes nothing. Remove it.")
    return formula


@dataclasses.dataclass
class _Reader:
    # The next one is last.
    tokens: list[str]

    def parity(self, depth: int) -> Formula:
        terms = [self._level(0, depth)]
        while self.tokens and self.tokens[-1] != ")":
            terms.append(self._level(0, depth))
        return combined("^", terms)

    def _level(self, level: int, depth: int) -> Formula:
        if level == len(_LEVELS):
            return self._term(depth)
        parts = [self._level(level + 1, depth)]
        while self.tokens and self.tokens[-1] in _LEVELS[level]:
            operator, part = self.tokens.pop(), self._level(level + 1, depth)
            parts.append(~part if operator == "==" else part)
        if _LEVELS[level][0] != "==":
            return combined(_LEVELS[level][0][0], parts) if len(parts) > 1 else parts[0]
        if len(parts) > 2:
            raise ValueError("A chain of comparisons can be read in two ways. Add parentheses.")
        return combined("^", parts)

    def _term(self, depth: int) -> Formula:
        if depth > limits.MAX_CONDITION_NESTING:
            raise ValueError(
                f"The condition is nested more than {limits.MAX_CONDITION_NESTING} deep, which is the limit."
            )
        token = self.tokens.pop().lower() if self.tokens else ""
        if token in ("!", "~"):
            return ~self._term(depth + 1)
        if token == "(":
            inner = self.parity(depth + 1)
            if not self.tokens:
                raise ValueError("The condition has a '(' that is never closed. Add ')'.")
            self.tokens.pop()
            return inner
        if token in ("0", "1"):
            return TRUE if token == "1" else FALSE
        if match := re.fullmatch(r"rec\[-([0-9]{1,8})\]|sweep\[([0-9]{1,8})\]", token):
            return of_bit(Bit(int(match[1] or match[2]), not match[1]))
        raise ValueError(
            f"Expected a bit such as rec[-1] in the condition, but found {repr(token) if token else 'its end'}. A "
            "condition joins records and sweep bits with !, &, ^, |, == and parentheses."
        )
