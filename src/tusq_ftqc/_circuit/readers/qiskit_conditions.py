"""Reads Qiskit's classical conditions as functions of the records."""

import dataclasses
import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

# A condition on m measured bits can take 2^m rotations for each one that it guards.
_MOST_CONDITION_BITS = 8


class Unsupported(ValueError):
    """A construct that cannot be simulated, by its name in Qiskit."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"'{name}' is not supported: {reason}")


def load(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(
            "OpenQASM and Qiskit programs need Qiskit. Install tusq-ftqc with its extra 'qiskit'."
        ) from None


@dataclasses.dataclass(frozen=True)
class Condition:
    """A function of some records."""

    records: frozenset[int]
    holds: Callable[[dict[int, int]], bool]


def read_condition(condition: Any, record_of_bit: Mapping[Any, int | None]) -> Condition:
    """A bit that has not been measured has no record, and is 0."""
    expr = load("qiskit.circuit.classical.expr")
    tree = expr.lift_legacy_condition(condition) if isinstance(condition, tuple) else condition
    records: dict[Any, list[int | None]] = {}
    for variable in expr.iter_vars(tree):
        if getattr(variable, "standalone", True):
            raise Unsupported("if_else", "a condition can read only bits and registers.")
        bits = [variable.var] if variable.var in record_of_bit else list(variable.var)
        records[variable] = [record_of_bit[bit] for bit in bits]

    def holds(values: dict[int, int]) -> bool:
        numbers = {v: sum(values[r] << i for i, r in enumerate(own) if r is not None) for v, own in records.items()}
        return bool(_evaluate(tree, numbers))

    return Condition(frozenset(r for own in records.values() for r in own if r is not None), holds)


_OPERATORS: dict[str, Callable[[int, int], int]] = {
    "BIT_AND": lambda a, b: a & b,
    "BIT_OR": lambda a, b: a | b,
    "BIT_XOR": lambda a, b: a ^ b,
    "LOGIC_AND": lambda a, b: a and b,
    "LOGIC_OR": lambda a, b: a or b,
    "EQUAL": lambda a, b: a == b,
    "NOT_EQUAL": lambda a, b: a != b,
    "LESS": lambda a, b: a < b,
    "LESS_EQUAL": lambda a, b: a <= b,
    "GREATER": lambda a, b: a > b,
    "GREATER_EQUAL": lambda a, b: a >= b,
}


def _evaluate(node: Any, numbers: dict[Any, int]) -> int:
    kind, mask = type(node).__name__, (1 << getattr(node.type, "width", 1)) - 1
    is_bool = type(node.type).__name__ == "Bool"
    if kind == "Var":
        return numbers[node]
    if kind == "Value" and isinstance(node.value, int):
        return int(node.value)
    if kind == "Cast":
        return int(bool(_evaluate(node.operand, numbers))) if is_bool else _evaluate(node.operand, numbers) & mask
    if kind == "Index":
        return _evaluate(node.target, numbers) >> _evaluate(node.index, numbers) & 1
    if kind == "Unary" and node.op.name in ("BIT_NOT", "LOGIC_NOT"):
        return ~_evaluate(node.operand, numbers) & mask
    if kind == "Binary" and node.op.name in _OPERATORS:
        return int(_OPERATORS[node.op.name](_evaluate(node.left, numbers), _evaluate(node.right, numbers)))
    raise Unsupported("if_else", f"a condition can use only comparisons and logic, not {getattr(node, 'op', kind)}.")


def in_parities(conditions: Sequence[Condition]) -> dict[tuple[int, ...], float]:
    """The weights with which the signs (-1)^(parity of some records) add up to 1 where all conditions hold, else 0."""
    records = sorted(frozenset[int]().union(*(condition.records for condition in conditions)))
    if len(records) > _MOST_CONDITION_BITS:
        raise Unsupported("if_else", f"a condition can read at most {_MOST_CONDITION_BITS} measured bits.")
    points = range(1 << len(records))
    holding = [
        point
        for point in points
        if all(c.holds({r: point >> i & 1 for i, r in enumerate(records)}) for c in conditions)
    ]
    weights = {s: sum((-1) ** (s & point).bit_count() for point in holding) / len(points) for s in points}
    return {tuple(r for i, r in enumerate(records) if s >> i & 1): weight for s, weight in weights.items() if weight}
